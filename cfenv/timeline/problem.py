"""The problem of scheduling APs and UEs over a timeline, and the evaluation of a schedule."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats, Ints, as_floats, as_switches, read_only
from cfenv.checks import warn, whole
from cfenv.model.config import Config
from cfenv.model.power import costs_for
from cfenv.model.problem import SCENARIO, Scenario
from cfenv.parameters import Parameter, choice, values_of
from cfenv.text import counted
from cfenv.timeline.costs import (
    Penalties,
    Service,
    SlotCosts,
    SlotSnapshot,
    State,
    restarted,
    switches,
)
from cfenv.timeline.slot import Slot, checked_state
from cfenv.timeline.timeline import Timeline

WAKE_J, HANDOVER_J, OUTAGE_J = 2000.0, 200.0, 10000.0
"""The default penalties. They are modelling choices, not measurements."""
MAX_PENALTY_J = 1e12
TERMS = ("energy_j", "wake_j", "handover_j", "outage_j")
"""The four parts of a schedule's cost, in the order of the fields of `Penalties`."""

# Category 2 of the power model in 3GPP TR 38.864, with an idle AP as its micro sleep.
DEEP_SLEEP_SHARE = 1 / 5.5
"""The power in deep sleep, over that of a radio unit that is on and silent."""
DEEP_SLEEP_LEAD_S, DEEP_SLEEP_WAKE_S = 10.0, 17.0
"""The time to go down and up again, and the energy for that in seconds of deep sleep."""
OUTAGE_W = 1000.0
"""The penalty for each second of an outage under deep sleep. It is a choice, not from 3GPP."""
SLEEP_KEYS = ("sleep", "lead_slots", "sleep_w")

SlotPolicy = Callable[[Slot], Any]
"""Returns (`active`, `ue_operator`) or, if the problem has a lead, `active` alone."""


def checked_joules(name: str, value: Any) -> float:
    """Check for a penalty or a discount: a number of joules from 0 to `MAX_PENALTY_J`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number of joules, not {value!r}")
    if not 0 <= float(value) <= MAX_PENALTY_J:
        raise ValueError(f"{name} must be from 0 to {MAX_PENALTY_J:g} J, not {value!r}")
    return float(value)


def _checked_watts(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise ValueError(f"{name} must be a number of watts from 0 up, not {value!r}")
    return float(value)


def _checked_lead(name: str, value: Any) -> int:
    return whole(name, value, 0)


def check_lead(lead_slots: int, slots: int, slot_s: float) -> None:
    """Refuse a lead that lasts for the whole timeline."""
    if lead_slots >= slots:
        raise ValueError(
            f"lead_slots = {lead_slots} leaves nothing to decide, since every AP is on "
            f"during the lead and the timeline has {counted(slots, 'slot')} of "
            f"{slot_s:g} s: use a shorter lead or a longer timeline"
        )


def has_lead(parameters: Mapping[str, Any]) -> bool:
    """Return whether a `TimelineProblem` with these keywords has a lead, on any timeline."""
    lead_slots = parameters.get("lead_slots")
    return bool(parameters.get("sleep") == "deep" if lead_slots is None else lead_slots)


def resolved_parameters(config: Config, slot_s: float, **given: Any) -> dict[str, Any]:
    """Check a `TimelineProblem`'s keywords, and fill in those that are missing or None.

    A value that is given wins over the group that `sleep` sets, and that wins over the default.
    """
    declared = {each.name: each for each in TimelineProblem.PARAMETERS}
    given = {name: declared[name].checked(v) for name, v in given.items() if v is not None}
    values = {name: each.default for name, each in declared.items()}
    if given.get("sleep") == "deep":
        sleep_w = given.get("sleep_w", DEEP_SLEEP_SHARE * config.antenna_idle_w * config.antennas)
        values |= {
            "lead_slots": max(math.ceil(round(DEEP_SLEEP_LEAD_S / slot_s, 9)), 1),
            "sleep_w": sleep_w,
            "wake_j": DEEP_SLEEP_WAKE_S * sleep_w,
            "handover_j": 0.0,
            "outage_j": OUTAGE_W * slot_s,
        }
    values |= given
    if values["sleep_w"] and values["sleep_w"] > (ap_w := costs_for(config, np.zeros(1)).ap_w):
        raise ValueError(
            f"sleep_w = {values['sleep_w']:g} W is more than the {ap_w:.4g} W that an active AP "
            "draws, so switching an AP off would cost power"
        )
    return values


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TimelineEvaluation:
    """A schedule with its links, power and costs, as `TimelineProblem.evaluate` returns it.

    Attributes:
        timeline: The timeline that the schedule is for.
        parameters: The problem's keywords, such as `scenario`.
        penalties: The problem's `slot_s`, `wake_j`, `handover_j` and `outage_j`.
        start: The state before slot 0.
        active: (T, L), whether each AP is on in each slot.
        ue_operator: (T, K), each UE's operator in each slot.
        links: (T, K, L), the links that the operators use.
        power_w: (T, M), each operator's power in each slot.
        effort_limited: Whether a search for links was cut short. The links then still meet the
            served UEs' targets, but more UEs or fewer links might be possible.
    """

    timeline: Timeline
    parameters: dict[str, Any]
    penalties: Penalties
    start: State
    active: Bools
    ue_operator: Ints
    links: Bools
    power_w: Floats
    effort_limited: bool

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. Version 0.2 stored `scenario` and `prices` in place of two of the fields."""
        if "prices" in state:
            state["penalties"] = penalties = state.pop("prices")
            state["parameters"] = {"scenario": state.pop("scenario"), **penalties._asdict()}
            del state["parameters"]["slot_s"]
        vars(self).update(state)

    def __repr__(self) -> str:
        terms = ", ".join(f"{name[:-2]} {getattr(self, name):,.0f}" for name in TERMS)
        return f"<TimelineEvaluation: {self.total_j:,.0f} J ({terms})>"

    @property
    def scenario(self) -> Scenario:
        """The problem's scenario, "fixed" or "flexible"."""
        scenario: Scenario = self.parameters["scenario"]
        return scenario

    @property
    def prices(self) -> Penalties:
        """Another name for `penalties`."""
        return self.penalties

    @property
    def unserved(self) -> Bools:
        """(T, K): the UEs that have a target and no link."""
        unserved: Bools = (self.timeline.se > 0) & ~self.links.any(axis=2)
        return unserved

    @property
    def last(self) -> State:
        """The state from which each slot began, in arrays with a row for each slot. Internal."""
        active = np.vstack([self.start.active, self.active[:-1]])
        ue_operator = np.vstack([self.start.ue_operator, self.ue_operator[:-1]])
        return restarted(State(active, ue_operator), self.timeline.restart_at)

    @property
    def wakes(self) -> Bools:
        """(T, L): the APs that are on, and were off in the slot before."""
        return switches(self.last, State(self.active, self.ue_operator))[0]

    @property
    def handovers(self) -> Bools:
        """(T, K): the UEs whose operator differs from the slot before, or from their start."""
        return switches(self.last, State(self.active, self.ue_operator))[1]

    @property
    def terms_j(self) -> Floats:
        """(T, 4): each slot's energy, wakes, handovers and outages, in joules."""
        amounts = self.power_w, self.wakes, self.handovers, self.unserved
        terms: Floats = np.column_stack([each.sum(axis=1) for each in amounts]) * self.penalties
        return terms

    @property
    def total_j(self) -> float:
        """The schedule's cost in joules: `energy_j` + `wake_j` + `handover_j` + `outage_j`."""
        return float(self.terms_j.sum())

    @property
    def energy_j(self) -> float:
        """The energy that all operators use."""
        return float(self.penalties.slot_s * self.power_w.sum())

    @property
    def wake_j(self) -> float:
        """The penalty for all wakes."""
        return float(self.penalties.wake_j * self.wakes.sum())

    @property
    def handover_j(self) -> float:
        """The penalty for all handovers."""
        return float(self.penalties.handover_j * self.handovers.sum())

    @property
    def outage_j(self) -> float:
        """The penalty for all outages."""
        return float(self.penalties.outage_j * self.unserved.sum())

    @property
    def energy_kwh(self) -> float:
        """`energy_j` in kilowatt-hours. It includes sleeping APs, and none of the penalties."""
        return self.energy_j / 3.6e6

    @property
    def served_share(self) -> float:
        """The share of demands that were served. A demand is a UE with a target in one slot."""
        return 1 - int(self.unserved.sum()) / max(int(np.count_nonzero(self.timeline.se)), 1)

    @property
    def mbit_per_j(self) -> float:
        """The served targets × bandwidth × time in Mbit, over `energy_j` + `wake_j`."""
        timeline = self.timeline
        bits = timeline.se[~self.unserved].sum() * timeline.config.bandwidth_hz * timeline.slot_s
        used_j = self.energy_j + self.wake_j
        return float(bits / 1e6 / used_j) if used_j else math.inf if bits else 0.0


class TimelineProblem:
    """Choose the active APs and the UEs' operators of every slot, for the least cost in joules.

    The cost is the energy of all operators plus three penalties. In each slot, each operator serves
    as many of its UEs as it can, with the fewest links. So every schedule is feasible. A problem is
    immutable.

    Args:
        timeline: The network and the targets of each slot.
        scenario: "fixed" keeps each UE at its home operator; "flexible" lets any one take it.
        wake_j: The penalty for an AP that is on, and was off in the slot before. By default 2,000.
        handover_j: The penalty for a UE, idle or not, that changes its operator. By default 200.
        outage_j: The penalty for a UE that is unserved in a slot. By default 10,000.
        sleep: With "instant" an AP wakes at once. "deep" is 3GPP's deep sleep, and changes the
            defaults: a lead of 10 s, `sleep_w` = P_AP,0 / 5.5, `wake_j` = 17 s × `sleep_w`, free
            handovers, and `outage_j` = 1,000 W × `slot_s`.
        lead_slots: d, by default 0. A policy chooses the APs of slot t having seen the slots up to
            t − d. If d > 0, every AP is on before slot 0 and in the first d slots.
        sleep_w: The watts that an AP draws while it is off. By default 0.

    Raises:
        ValueError: If a value is out of range, the lead is as long as the timeline, or `sleep_w`
            is more than an active AP draws.

    Example:
        >>> import cfenv
        >>> config = {"aps": 4, "ues": 2, "side_m": 300, "slots": 3}
        >>> timeline = cfenv.generate_timeline(config, seed=0)
        >>> problem = cfenv.TimelineProblem(timeline, "fixed", wake_j=500)
        >>> problem.penalties
        Penalties(slot_s=10.0, wake_j=500.0, handover_j=200.0, outage_j=10000.0)
    """

    PARAMETERS: ClassVar[tuple[Parameter, ...]] = (
        SCENARIO,
        Parameter("wake_j", float, WAKE_J, "The joules for waking an AP.", checked_joules),
        Parameter("handover_j", float, HANDOVER_J, "The joules for a handover.", checked_joules),
        Parameter("outage_j", float, OUTAGE_J, "The joules for an unserved UE.", checked_joules),
        choice(
            "sleep",
            ("instant", "deep"),
            "instant",
            "How APs sleep. deep is 3GPP's deep sleep, which takes 10 s to wake, and sets the "
            "defaults of the lead, the sleep power and the three penalties.",
        ),
        Parameter("lead_slots", int, 0, "The slots by which APs are decided ahead.", _checked_lead),
        Parameter("sleep_w", float, 0.0, "The watts that an AP draws while off.", _checked_watts),
    )

    def __init__(
        self,
        timeline: Timeline,
        scenario: str = "flexible",
        wake_j: float | None = None,
        handover_j: float | None = None,
        outage_j: float | None = None,
        sleep: str | None = "instant",
        lead_slots: int | None = None,
        sleep_w: float | None = None,
    ) -> None:
        if not isinstance(timeline, Timeline):
            raise TypeError(
                "timeline must come from cfenv.generate_timeline, cfenv.load_timeline or "
                f"cfenv.Timeline, not be a {type(timeline).__name__}"
            )
        penalties = {"wake_j": wake_j, "handover_j": handover_j, "outage_j": outage_j}
        sleeping = {"sleep": sleep, "lead_slots": lead_slots, "sleep_w": sleep_w}
        self._values = resolved_parameters(
            timeline.config, timeline.slot_s, **penalties, **sleeping
        )
        check_lead(self.lead_slots, len(timeline), timeline.slot_s)
        self._timeline = timeline
        self._penalties = Penalties(timeline.slot_s, *(self._values[name] for name in penalties))
        self._first = SlotSnapshot(timeline.networks[0], timeline.se[0], scenario, self.sleep_w)
        self._costs: dict[int, SlotCosts] = {}
        costs = self._first.costs
        serving_j = timeline.slot_s * (costs.ap_w + costs.link_w + costs.line_card_w)
        if 0 < self.outage_j < serving_j:
            warn(
                f"outage_j = {self.outage_j:g} J is less than the {serving_j:,.0f} J that one AP "
                f"and its line card draw to serve a UE for a slot of {timeline.slot_s:g} s, so the "
                "cheapest schedule can switch APs off and leave UEs unserved. Scale outage_j with "
                f"slot_s: the default's 1,000 W make {1000 * timeline.slot_s:,.0f} J"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.timeline, *values_of(self, self.PARAMETERS).values())

    def __repr__(self) -> str:
        penalties = f"wake {self.wake_j:g}, handover {self.handover_j:g}, outage {self.outage_j:g}"
        sleep = f", lead {self.lead_slots}" if self.lead_slots else ""
        sleep += f", asleep {self.sleep_w:.3g} W" if self.sleep_w else ""
        return f"<TimelineProblem: {self.scenario}, {penalties} J{sleep}, on {self.timeline!r}>"

    @property
    def parameters(self) -> dict[str, Any]:
        """The values of `PARAMETERS`, as keywords for the constructor. Internal.

        The `SLEEP_KEYS` are left out at their defaults, so that files do not change for them.
        """
        values = values_of(self, self.PARAMETERS)
        for each in self.PARAMETERS if self.sleep == "instant" else ():
            if each.name in SLEEP_KEYS and values[each.name] == each.default:
                del values[each.name]
        return values

    @property
    def timeline(self) -> Timeline:
        """The network and the targets of each slot."""
        return self._timeline

    @property
    def scenario(self) -> Scenario:
        """Either "fixed" or "flexible"."""
        return self._first.scenario

    @property
    def penalties(self) -> Penalties:
        """`slot_s`, `wake_j`, `handover_j` and `outage_j` in one tuple."""
        return self._penalties

    @property
    def prices(self) -> Penalties:
        """Another name for `penalties`."""
        return self._penalties

    @property
    def wake_j(self) -> float:
        """The penalty for a wake."""
        return self._penalties.wake_j

    @property
    def handover_j(self) -> float:
        """The penalty for a handover."""
        return self._penalties.handover_j

    @property
    def outage_j(self) -> float:
        """The penalty for an unserved UE in a slot."""
        return self._penalties.outage_j

    @property
    def sleep(self) -> str:
        """Either "instant" or "deep"."""
        return str(self._values["sleep"])

    @property
    def lead_slots(self) -> int:
        """The number of slots by which a policy decides the APs ahead."""
        return int(self._values["lead_slots"])

    @property
    def sleep_w(self) -> float:
        """The power of an AP that is off, in watts."""
        return float(self._values["sleep_w"])

    @property
    def start(self) -> State:
        """The state before slot 0.

        Each UE is at home or at its strongest AP's owner. The APs are on only if there is a lead.
        """
        active = np.full(self._timeline.config.aps, self.lead_slots > 0)
        return State(read_only(active), self._first.start_operator)

    def costs(self, t: int) -> SlotCosts:
        """Return the costs of the states of slot t, without switching. Internal."""
        if t not in self._costs:
            network, se = self._timeline.networks[t], self._timeline.se[t]
            snapshot = SlotSnapshot(network, se, self.scenario, self.sleep_w)
            self._costs[t] = SlotCosts(snapshot, self._penalties)
        return self._costs[t]

    def slot(self, t: int, last: State, pending: Bools | None = None) -> Slot:
        """Return slot t as a causal policy sees it. `last` is not validated. Internal."""
        mean_gain_db = self._timeline.mean_gain_db[t].copy()  # A view would expose later slots.
        last = restarted(last, self._timeline.restart_at[t])
        return Slot(self.costs(t), t, len(self._timeline) - t, last, mean_gain_db, pending)

    def evaluate(
        self, active: ArrayLike, ue_operator: ArrayLike | None = None
    ) -> TimelineEvaluation:
        """Compute the links, the power and the cost of a schedule.

        Args:
            active: (T, L), whether each AP is on in each slot.
            ue_operator: (T, K), each UE's operator. The entries of absent UEs have no effect.
                By default each slot in turn takes its cheapest, as `Slot.assign` finds them.

        Returns:
            The evaluation, with `total_j` and its four terms.

        Raises:
            ValueError: If a shape is wrong, a UE leaves its home in the fixed scenario, or an AP is
                off during the lead.

        Example:
            >>> import numpy as np
            >>> import cfenv
            >>> config = {"aps": 4, "ues": 2, "side_m": 300, "slots": 3}
            >>> timeline = cfenv.generate_timeline(config, seed=0)
            >>> all_on = cfenv.TimelineProblem(timeline, "fixed").evaluate(np.ones((3, 4)))
            >>> all_on.wake_j, all_on.handover_j
            (8000.0, 0.0)
        """
        schedule, exact = self._completed(active, ue_operator)
        links = np.zeros((len(self._timeline), *self._timeline.size[:2]), np.bool_)
        states = enumerate(map(State, *schedule))
        services = [self.costs(t).services(state, links[t]) for t, state in states]
        return self.evaluation(schedule, services, links, exact)

    def evaluation(
        self, schedule: State, services: Sequence[list[Service]], links: Bools, exact: bool = True
    ) -> TimelineEvaluation:
        """Assemble a valid schedule's evaluation from its slots' services and links. Internal."""
        power_w = np.array([[each.power_w for each in slot] for slot in services])
        exact &= all(each.exact for slot in services for each in slot)
        setting = self._timeline, self.parameters, self._penalties, self.start
        chosen = read_only(schedule.active), read_only(schedule.ue_operator)
        found = read_only(links), read_only(power_w + self._first.correction_w)
        return TimelineEvaluation(*setting, *chosen, *found, effort_limited=not exact)

    def checked_schedule(self, active: ArrayLike, ue_operator: ArrayLike | None) -> State:
        """Validate the arguments of `evaluate`, and return them as read-only arrays. Internal."""
        return self._completed(active, ue_operator)[0]

    def _completed(self, active: ArrayLike, ue_operator: ArrayLike | None) -> tuple[State, bool]:
        """Return the checked schedule, and whether the operators that were left out are proved."""
        slots, (ues, aps, _) = len(self._timeline), self._timeline.size
        on = as_switches("active", active, (slots, aps))
        if not on[: self.lead_slots].all():
            t, ap = np.argwhere(~on)[0].tolist()
            raise ValueError(
                f"in slot {t}, {self._first.network.ap_names[ap]} is off, but with lead_slots = "
                f"{self.lead_slots} every AP is on until slot {self.lead_slots}, where the first "
                "decision takes effect"
            )
        given = None if ue_operator is None else as_floats("ue_operator", ue_operator, (slots, ues))
        states, exact = [self.start], True
        for t in range(slots):
            if given is None:
                slot = self.slot(t, states[-1])
                states.append(slot.assign(on[t]))
                exact &= not slot.effort_limited
            else:
                states.append(self._checked(t, on[t], given[t]))
        return State(on, read_only(np.array([state.ue_operator for state in states[1:]]))), exact

    def play(self, policy: SlotPolicy) -> TimelineEvaluation:
        """Run a causal policy through the timeline, and evaluate its schedule.

        Args:
            policy: A function that is called with each `Slot` in turn, and returns `active` (L,)
                and `ue_operator` (K,) for it. With fixed operators, the second may be None.
                With a lead of d slots it returns `active` alone, for slot t + d, and is not called
                in the last d slots. The UEs are then assigned as in `evaluate`.

        Returns:
            The evaluation. It is also `effort_limited` if any of the policy's calls on a slot was.

        Example:
            >>> import cfenv
            >>> config = {"aps": 4, "ues": 2, "side_m": 300, "slots": 3}
            >>> timeline = cfenv.generate_timeline(config, seed=0)
            >>> never_wake = cfenv.TimelineProblem(timeline).play(lambda slot: slot.last)
            >>> never_wake.wake_j, never_wake.outage_j == 10_000 * int((timeline.se > 0).sum())
            (0.0, True)
        """
        states, limited, lead = [self.start], False, self.lead_slots
        decided = np.ones((len(self._timeline), self._timeline.config.aps), np.bool_)
        for t in range(len(self._timeline)):
            slot = self.slot(t, states[-1], read_only(decided[t : t + lead].copy()))
            if lead == 0:
                states.append(self._checked(t, *_checked_pair(t, policy(slot))))
            else:
                if t + lead < len(decided):
                    decided[t + lead] = _checked_ahead(slot, policy(slot))
                states.append(slot.assign(decided[t]))
            limited |= slot.effort_limited
        played = self.evaluate(*zip(*states[1:], strict=True))
        return dataclasses.replace(played, effort_limited=played.effort_limited or limited)

    def _checked(self, t: int, active: ArrayLike, ue_operator: ArrayLike | None) -> State:
        try:
            return checked_state(self.costs(t).snapshot, active, ue_operator)
        except ValueError as error:
            raise ValueError(f"in slot {t}, {error}") from None


def _checked_pair(t: int, choice: Any) -> tuple[ArrayLike, ArrayLike | None]:
    """Validate the form of a policy's answer in a problem without a lead."""
    if not isinstance(choice, tuple | list) or len(choice) != 2:
        raise ValueError(
            f"in slot {t}, the policy must return (active, ue_operator), not {repr(choice)[:60]}"
        )
    return choice[0], choice[1]


def _checked_ahead(slot: Slot, choice: Any) -> Bools:
    """Validate a policy's answer in a problem with a lead."""
    if isinstance(choice, tuple | list) and len(choice) == 2 and np.ndim(choice[0]) > 0:
        raise ValueError(
            f"in slot {slot.index}, the policy returned (active, ue_operator), but with lead_slots "
            f"= {slot.lead_slots} it must return active alone, for slot "
            f"{slot.index + slot.lead_slots}"
        )
    return as_switches(f"in slot {slot.index}, active", choice, slot.last.active.shape)
