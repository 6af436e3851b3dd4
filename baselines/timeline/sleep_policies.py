"""The reference policies for a problem with a lead, which choose APs before the demand is known.

Each supposes what the slot that it decides will be like, and chooses the APs that are best for
that. `persistence` supposes the present slot, `margin` a harder one, `sampled` many possible
futures, and `static` many slots of other timelines. None of them sees a later slot.
"""

import collections
import functools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from cfenv.arrays import Bools, Floats
from cfenv.checks import whole
from cfenv.model.config import Config
from cfenv.model.network import NO_PATH_DB, Network
from cfenv.model.problem import MAX_SE, MIN_SE
from cfenv.timeline.costs import SlotCosts, SlotSnapshot, State
from cfenv.timeline.demand import demand_ahead, hour_of_day
from cfenv.timeline.generator import build_timeline
from cfenv.timeline.mobility import channels_ahead
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.slot import Slot
from cfenv.timeline.slot_statistics import with_busy

from ..deadline import Deadline
from .best_set import best_set
from .policies import policy_result
from .result import TimelineResult

MARGINS = {"excluded": (1.0, 1.25), "counted": (1.5, 2.0)}
"""The default `margin_se` and `reserve_se` by `idle_ues`, from `benchmarks.sleep_tuning`."""
SAMPLES, STATIC_SAMPLES = 32, 512
"""The default numbers of futures for `sampled`, and of other timelines' slots for `static`."""
_REALISATIONS = 64
"""The size of the Monte Carlo run for the statistics of a future."""
_BACK_OFFS, _BACK_OFF_SHARE = 3, 0.7
_TIE_J = 1e-3
_POOL = 8
"""`sampled` draws this many futures for each one that it prices."""
_MEMORY = 16
"""Without positions, `sampled` draws from the changes of the gains in this many past slots."""
_STREAM = 0x51EE9
"""Keeps the policies' random numbers apart from those of a timeline with the same seed."""


def _supposed(slot: Slot, network: Network, se: Floats) -> SlotCosts:
    """Return the costs of a slot of this problem that has another network or other targets."""
    return SlotCosts(SlotSnapshot(network, se, slot.scenario, slot.sleep_w), slot.penalties)


def _before(slot: Slot) -> State:
    """Return what is known of the state from which the decided slot will begin."""
    return State(slot.pending[-1], slot.last.ue_operator) if slot.lead_slots else slot.last


def _laws(slot: Slot) -> Config:
    """Return the configuration whose laws the timeline is taken to follow."""
    config, slot_s = slot.network.config, slot.penalties.slot_s
    return config if config.slot_s == slot_s else config.replace(slot_s=slot_s)


def _best_state(slot: Slot, costs: SlotCosts, ap_price_j: Floats | int = 0) -> State:
    """Solve a supposed slot as if it were the decided one."""
    ahead = Slot(costs, slot.index, slot.slots_left, _before(slot), slot.mean_gain_db)
    state = ahead.solve(ap_price_j)
    slot.effort_limited |= ahead.effort_limited
    return state


def persistence(slot: Slot) -> Bools:
    """Choose the APs that would be best if the decided slot were like this one."""
    return _best_state(slot, slot.costs).active


def margin(slot: Slot, margin_se: float | None = None, reserve_se: float | None = None) -> Bools:
    """Choose the best APs for this slot's gains, at raised targets.

    Each target is raised by `margin_se`, and each idle UE gets the target `reserve_se`. The best
    APs give up on a UE whose raised target is out of reach, which would cause the very outage that
    the margin is to prevent. So such a UE's raise is cut, and the slot is solved again. Among
    equally cheap sets, the one that is nearest to the UEs is taken.
    """
    usual = MARGINS[slot.network.config.idle_ues]
    margin_se = usual[0] if margin_se is None else margin_se
    reserve_se = usual[1] if reserve_se is None else reserve_se
    raise_se = np.where(slot.se > 0, margin_se, reserve_se) * ~slot.network.absent
    if not raise_se.any():
        return persistence(slot)
    network = with_busy(slot.network, slot.se + raise_se > 0)
    gain = 10 ** ((slot.mean_gain_db - slot.mean_gain_db.max(axis=1, keepdims=True)) / 10)
    nearness = (gain / gain.sum(axis=1, keepdims=True))[~network.absent].sum(axis=0)
    for _ in range(1 + _BACK_OFFS):
        se = slot.se + raise_se
        costs = _supposed(slot, network, np.clip(se, MIN_SE, MAX_SE) * (se > 0))
        state, links = _best_state(slot, costs, -_TIE_J * nearness), np.zeros(gain.shape, np.bool_)
        costs.services(state, links)
        if not (given_up := (raise_se > 0) & ~links.any(axis=1)).any():
            break
        raise_se = np.where(given_up, _BACK_OFF_SHARE * raise_se, raise_se)
    return state.active


class Sampled:
    """Choose the APs of least mean cost over futures that are drawn from what has been observed.

    Outages are rare and dear, so it draws many more futures than it can price, and prices the
    risky ones more often than the others. Each is weighted to undo that preference.

    Args:
        samples: The number of futures that are priced for each decision.
        seed: Fixes the futures.
        deadline: Checked regularly.
    """

    def __init__(self, samples: int, seed: int, deadline: Deadline) -> None:
        self._samples, self._deadline = samples, deadline
        self._rng = np.random.default_rng([_STREAM, seed])
        self._seen: collections.deque[tuple[Network, Floats]] = collections.deque()

    def __call__(self, slot: Slot) -> Bools:
        if slot.lead_slots == 0:
            return persistence(slot)
        self._seen.append((slot.network, slot.mean_gain_db))
        if len(self._seen) > _MEMORY + slot.lead_slots:
            self._seen.popleft()
        config, ahead = _laws(slot), (slot.lead_slots, _POOL * self._samples, self._rng)
        se = demand_ahead(config, slot.se, slot.index, *ahead) * ~slot.network.absent
        position_m, gain_db = channels_ahead(config, [each for each, _ in self._seen], *ahead)
        if position_m is None:
            gain_db = self._gains_like_past(slot, gain_db)
        chosen, weights = self._risky_first(slot, se, gain_db)
        futures = []
        for n in chosen:
            self._deadline.check()
            moved: dict[str, Any] = {"gain_over_noise_db": gain_db[n]}
            moved |= {} if position_m is None else {"ue_position_m": position_m[n]}
            network = with_busy(slot.network, se[n] > 0, realisations=_REALISATIONS, **moved)
            futures.append(_supposed(slot, network, se[n]))
        before = _before(slot)
        active, exact = best_set(
            futures,
            weights,
            slot.penalties.wake_j * ~before.active,
            lambda: State(margin(slot), before.ue_operator),
            self._deadline.check,
        )
        slot.effort_limited |= not exact
        return active

    def _gains_like_past(self, slot: Slot, gain_db: Floats) -> Floats:
        """Draw gains (n, K, L) as the running mean, plus the errors that it made as a forecast."""
        seen = list(self._seen)
        errors_db = [np.empty(0)]
        for (then, mean_db), (later, _) in zip(seen, seen[slot.lead_slots :], strict=False):
            has_path = np.minimum(then.gain_over_noise_db, later.gain_over_noise_db) > NO_PATH_DB
            errors_db.append((later.gain_over_noise_db - mean_db)[has_path])
        if len(pool_db := np.concatenate(errors_db)) == 0:
            return gain_db
        drawn_db = slot.mean_gain_db + self._rng.choice(pool_db, gain_db.shape)
        return np.where(gain_db > NO_PATH_DB, drawn_db, NO_PATH_DB)

    def _risky_first(self, slot: Slot, se: Floats, gain_db: Floats) -> tuple[list[int], Floats]:
        """Pick futures by systematic importance sampling, and return them with their weights.

        A future's risk is the most that a UE needs, relative to its gain from the APs now on.
        """
        gain = (10 ** (gain_db / 10) * _before(slot).active).sum(axis=2)
        order = np.argsort(((2**se - 1) / (gain + 1e-30)).max(axis=1), kind="stable")
        chance = 0.25 + 3 * ((np.arange(len(se)) + 0.5) / len(se)) ** 3
        points = (np.arange(self._samples) + self._rng.random()) / self._samples
        ranks = np.searchsorted(chance.cumsum() / chance.sum(), points).clip(max=len(se) - 1)
        return order[ranks].tolist(), 1 / chance[ranks] / (1 / chance[ranks]).sum()


_static_sets: dict[Any, tuple[Bools, bool]] = {}
"""The last few sets of `static`, since all timelines of an experiment tend to share theirs."""


def static(slot: Slot, samples: int, deadline: Deadline) -> Bools:
    """Choose the APs of least mean cost on slots of other timelines, with the same APs and laws.

    Of this timeline it uses only the length and what never changes: the APs' sites and owners, and
    the UEs' homes. If the sites are unknown, the other slots have the gains of its first one.
    """
    network, config, slots = slot.network, _laws(slot), slot.index + slot.slots_left
    given: dict[str, Any] = {"ap_operator": network.ap_operator, "ue_operator": network.ue_operator}
    if network.ap_position_m is None:
        given["gain_over_noise_db"] = network.gain_over_noise_db[None]
    else:
        given["ap_position_m"] = network.ap_position_m
    task = config, slots, samples, slot.scenario, slot.sleep_w, slot.penalties
    if (key := (*task, *(each.tobytes() for each in given.values()))) not in _static_sets:
        others = []
        for n, t in enumerate((np.arange(samples) * slots // samples).tolist()):
            deadline.check()
            then = _starting_at(config, t).replace(slots=1, realisations=_REALISATIONS)
            other = build_timeline(then, seed=np.random.default_rng([_STREAM, 0, n]), **given)
            others.append(_supposed(slot, other.networks[0], other.se[0]))
        start = State(np.ones(config.aps, np.bool_), slot.last.ue_operator)
        found = best_set(others, np.full(samples, 1 / samples), 0, lambda: start, deadline.check)
        if len(_static_sets) == 16:
            _static_sets.clear()
        _static_sets[key] = found
    active, exact = _static_sets[key]
    slot.effort_limited |= not exact
    return active


def _starting_at(config: Config, t: int) -> Config:
    """Return the configuration whose first slot has the load of slot t."""
    if config.day_profile is None:
        return config.replace(load_profile=config.load_profile[t % len(config.load_profile)])
    hour = hour_of_day(config.start_hour, config.slot_s, np.array(t))
    return config.replace(start_hour=float(hour))


def _checked_se(name: str, value: Any) -> float | None:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if value is not None and not (is_number and 0 <= value <= MAX_SE):
        raise ValueError(f"{name} must be from 0 to {MAX_SE:g} bit/s/Hz, not {value!r}")
    return None if value is None else float(value)


def _played(
    problem: TimelineProblem, policy: Callable[[Slot], Bools], deadline: Deadline
) -> TimelineResult:
    """Play a policy that chooses APs. Without a lead, they are for the slot that it sees."""
    if problem.lead_slots:
        return policy_result(deadline, problem, policy)
    return policy_result(deadline, problem, lambda slot: slot.assign(policy(slot)))


# The solvers. Their keywords after `seed` are the options of `solve`.


def solve_persistence(problem: TimelineProblem, *, time_limit: float, seed: int) -> TimelineResult:
    """Play `persistence`."""
    return _played(problem, persistence, Deadline(time_limit))


def solve_margin(
    problem: TimelineProblem,
    *,
    time_limit: float,
    seed: int,
    margin_se: float | None = None,
    reserve_se: float | None = None,
) -> TimelineResult:
    """Play `margin`. Its options are in bit/s/Hz, and None means the tuned value."""
    options = _checked_se("margin_se", margin_se), _checked_se("reserve_se", reserve_se)
    return _played(problem, lambda slot: margin(slot, *options), Deadline(time_limit))


def solve_sampled(
    problem: TimelineProblem, *, time_limit: float, seed: int, samples: int = SAMPLES
) -> TimelineResult:
    """Play `Sampled`, which prices `samples` futures for each decision."""
    deadline = Deadline(time_limit)
    return _played(problem, Sampled(whole("samples", samples, 1), seed, deadline), deadline)


def solve_static(
    problem: TimelineProblem, *, time_limit: float, seed: int, samples: int = STATIC_SAMPLES
) -> TimelineResult:
    """Play `static`, whose set is the best on `samples` slots. The seed does not change it."""
    deadline, samples = Deadline(time_limit), whole("samples", samples, 1)
    first = problem.slot(0, problem.start)
    active = functools.cache(lambda: static(first, samples, deadline))

    def policy(slot: Slot) -> Bools:
        chosen = active()
        slot.effort_limited |= first.effort_limited
        return chosen

    return _played(problem, policy, deadline)
