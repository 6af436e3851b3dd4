"""The reference policies for a problem with a lead, which choose APs before the demand is known.

Each supposes what the slot that it decides will be like, and chooses the APs that are best for
that. `persistence` supposes the present slot, `margin` a harder one, `sampled` many possible
futures, and `static` many slots of other timelines. None of them sees a later slot.
"""

import collections
import functools
import numbers
from collections.abc import Callable, Sequence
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
from .best_set import (
    MAX_APS,
    SetSearch,
    can_price_every_set,
    cheapest_set,
    set_prices,
    summed_set_costs,
)
from .policies import policy_result
from .result import TimelineResult

MARGINS = {"excluded": (1.05, 1.4), "counted": (1.1, 1.5)}
"""The default `margin_se` and `reserve_se` by `idle_ues`, from `benchmarks.sleep_tuning`."""
SAMPLES = 32
"""The default number of futures for `sampled`."""
STATIC_SAMPLES, LARGE_STATIC_SAMPLES = 512, 64
"""The default numbers of other timelines' slots for `static`, up to `MAX_APS` and past it."""
_REALISATIONS = 64
"""The size of the Monte Carlo run for the statistics of a future."""
_BACK_OFFS, _BACK_OFF_SHARE = 3, 0.7
_TIE_J = 1e-3
_FOLDS, _EARLIER_SAMPLES = 4, 20
"""The folds of `sampled`'s cross-validation, and the most futures that earlier ones count as."""
_COVERED = 8
"""In a large network, the search of `static` starts from APs that serve this many slots."""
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
    if min(config.session_s, config.pause_s) < slot_s:
        raise ValueError(
            "static and sampled draw demand by the timeline's configuration, whose session_s and "
            f"pause_s must last at least a slot of {slot_s:g} s, not {config.session_s:g} and "
            f"{config.pause_s:g} s: build the timeline with values that describe your demand"
        )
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

    The best of all sets on a few futures is often one that was merely lucky on them. Where little
    changes from slot to slot, the costs on the futures of earlier decisions are further evidence,
    at no further work. They are blended in as long as cross-validation says that they help.

    Args:
        samples: The number of futures that are drawn for each decision.
        seed: Fixes the futures.
        deadline: Checked regularly.
    """

    def __init__(self, samples: int, seed: int, deadline: Deadline) -> None:
        self._samples, self._deadline = samples, deadline
        self._rng = np.random.default_rng([_STREAM, seed])
        self._seen: collections.deque[tuple[Network, Floats]] = collections.deque()
        self._earlier_j: Floats | None = None  # (2^L,): a running mean of the sets' costs
        self._saved_j = 0.0  # what blending that in has saved so far, on held-out futures

    def __call__(self, slot: Slot) -> Bools:
        if slot.lead_slots == 0:
            return persistence(slot)
        futures, before, check = self._futures(slot), _before(slot), self._deadline.check
        wake_j = np.where(before.active, 0.0, slot.penalties.wake_j)
        if not can_price_every_set(futures):
            self._earlier_j, slot.effort_limited = None, True
            return SetSearch(futures, wake_j, State(margin(slot), before.ue_operator), check).run()
        folds = [futures[n::_FOLDS] for n in range(min(_FOLDS, self._samples))]
        sums_j, exact = zip(*(summed_set_costs(each, check) for each in folds), strict=True)
        slot.effort_limited |= not all(exact)
        return cheapest_set(self._blended(sums_j, list(map(len, folds)), set_prices(wake_j)))

    def _blended(self, sums_j: Sequence[Floats], counts: list[int], wake_j: Floats) -> Floats:
        """Estimate each set's cost (2^L,) from its summed costs on the folds of the futures."""
        total_j, earlier_j, samples = np.sum(sums_j, axis=0), self._earlier_j, self._samples
        if earlier_j is None or samples == 1:
            self._earlier_j = total_j / samples
            return np.asarray(self._earlier_j + wake_j)
        past = min(_EARLIER_SAMPLES, samples)
        for held_j, count in zip(sums_j, counts, strict=True):
            rest_j, rest = total_j - held_j, samples - count
            alone, blended = (
                ((rest_j + weight * earlier_j) / (rest + weight) + wake_j).argmin()
                for weight in (0, past)
            )
            self._saved_j += held_j[alone] - held_j[blended]
            self._saved_j += count * (wake_j[alone] - wake_j[blended])
        self._earlier_j = (total_j + past * earlier_j) / (samples + past)
        return np.asarray((self._earlier_j if self._saved_j > 0 else total_j / samples) + wake_j)

    def _futures(self, slot: Slot) -> list[SlotCosts]:
        """Observe a slot, and draw what the decided one may be like."""
        self._seen.append((slot.network, slot.mean_gain_db))
        if len(self._seen) > _MEMORY + slot.lead_slots:
            self._seen.popleft()
        config, ahead = _laws(slot), (slot.lead_slots, self._samples, self._rng)
        targets = demand_ahead(config, slot.se, slot.index, *ahead) * ~slot.network.absent
        position_m, gain_db = channels_ahead(config, [each for each, _ in self._seen], *ahead)
        if position_m is None:
            gain_db = self._gains_like_past(slot, gain_db)
        futures = []
        for n, se in enumerate(targets):
            self._deadline.check()
            moved: dict[str, Any] = {"gain_over_noise_db": gain_db[n]}
            moved |= {} if position_m is None else {"ue_position_m": position_m[n]}
            network = with_busy(slot.network, se > 0, realisations=_REALISATIONS, **moved)
            futures.append(_supposed(slot, network, se))
        return futures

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
        if can_price_every_set(others):
            cost_j, exact = summed_set_costs(others, deadline.check)
            active = cheapest_set(cost_j / samples)
        else:
            start = State(
                _covering(slot, others[:: -(-samples // _COVERED)], deadline), slot.last.ue_operator
            )
            active = SetSearch(others, np.zeros(config.aps), start, deadline.check).run()
            exact = False
        if len(_static_sets) == 16:
            _static_sets.clear()
        _static_sets[key] = active, exact
    active, exact = _static_sets[key]
    slot.effort_limited |= not exact
    return active


def _covering(slot: Slot, slots: Sequence[SlotCosts], deadline: Deadline) -> Bools:
    """Solve the slots in turn, each with the APs of those before it for free, and return all."""
    active = np.zeros_like(slot.last.active)
    for costs in slots:
        deadline.check()
        ap_j = slot.penalties.slot_s * costs.snapshot.costs.ap_w
        active = active | _best_state(slot, costs, np.where(active, -ap_j, 0.0)).active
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
    problem: TimelineProblem, *, time_limit: float, seed: int, samples: int | None = None
) -> TimelineResult:
    """Play `static`, whose set is the best on `samples` slots. The seed does not change it."""
    usual = STATIC_SAMPLES if problem.timeline.config.aps <= MAX_APS else LARGE_STATIC_SAMPLES
    count = whole("samples", usual if samples is None else samples, 1)
    deadline, first = Deadline(time_limit), problem.slot(0, problem.start)
    active = functools.cache(lambda: static(first, count, deadline))

    def policy(slot: Slot) -> Bools:
        chosen = active()
        slot.effort_limited |= first.effort_limited
        return chosen

    return _played(problem, policy, deadline)
