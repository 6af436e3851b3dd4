"""The problem of scheduling APs and UEs over a timeline, and the evaluation of a schedule."""

import dataclasses
import numbers
from collections.abc import Callable
from itertools import starmap
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats, Ints, as_floats, as_switches, read_only
from cfenv.checks import warn
from cfenv.model.problem import SCENARIO, Problem, Scenario
from cfenv.parameters import Parameter, values_of
from cfenv.timeline.costs import Penalties, SlotCosts, State, restarted, switches
from cfenv.timeline.slot import Slot, checked_state
from cfenv.timeline.timeline import Timeline

WAKE_J, HANDOVER_J, OUTAGE_J = 2000.0, 200.0, 10000.0
"""The default penalties. They are modelling choices, not measurements."""
MAX_PENALTY_J = 1e12
TERMS = ("energy_j", "wake_j", "handover_j", "outage_j")
"""The four parts of a schedule's cost, in the order of the fields of `Penalties`."""

SlotPolicy = Callable[[Slot], tuple[ArrayLike, ArrayLike | None]]


def checked_joules(name: str, value: Any) -> float:
    """Check for a penalty or a discount: a number of joules from 0 to `MAX_PENALTY_J`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number of joules, not {value!r}")
    if not 0 <= float(value) <= MAX_PENALTY_J:
        raise ValueError(f"{name} must be from 0 to {MAX_PENALTY_J:g} J, not {value!r}")
    return float(value)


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


class TimelineProblem:
    """Choose the active APs and the UEs' operators of every slot, for the least cost in joules.

    The cost is the energy of all operators plus three penalties. In each slot, each operator serves
    as many of its UEs as it can, with the fewest links. So every schedule is feasible. A problem is
    immutable.

    Args:
        timeline: The network and the targets of each slot.
        scenario: "fixed" keeps each UE at its home operator; "flexible" lets any one take it.
        wake_j: The penalty for an AP that is on, and was off in the slot before.
        handover_j: The penalty for a UE, idle or not, that changes its operator.
        outage_j: The penalty for a UE that is unserved in a slot.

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
    )

    def __init__(
        self,
        timeline: Timeline,
        scenario: str = "flexible",
        wake_j: float = WAKE_J,
        handover_j: float = HANDOVER_J,
        outage_j: float = OUTAGE_J,
    ) -> None:
        if not isinstance(timeline, Timeline):
            raise TypeError(
                "timeline must come from cfenv.generate_timeline, cfenv.load_timeline or "
                f"cfenv.Timeline, not be a {type(timeline).__name__}"
            )
        penalties = {"wake_j": wake_j, "handover_j": handover_j, "outage_j": outage_j}
        self._timeline = timeline
        self._penalties = Penalties(timeline.slot_s, *starmap(checked_joules, penalties.items()))
        self._first = Problem(timeline.networks[0], timeline.se[0], scenario, "total")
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
        return type(self), (self.timeline, *self.parameters.values())

    def __repr__(self) -> str:
        penalties = f"wake {self.wake_j:g}, handover {self.handover_j:g}, outage {self.outage_j:g}"
        return f"<TimelineProblem: {self.scenario}, {penalties} J, on {self.timeline!r}>"

    @property
    def parameters(self) -> dict[str, Any]:
        """The values of `PARAMETERS`, as keywords for the constructor. Internal."""
        return values_of(self, self.PARAMETERS)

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
    def start(self) -> State:
        """The state before slot 0: all APs off, and each UE at home or its strongest AP's owner."""
        off = np.zeros(self._timeline.config.aps, np.bool_)
        return State(read_only(off), self._first.start_operator)

    def costs(self, t: int) -> SlotCosts:
        """Return the costs of the states of slot t, without switching. Internal."""
        if t not in self._costs:
            snapshot = Problem(
                self._timeline.networks[t], self._timeline.se[t], self.scenario, "total"
            )
            self._costs[t] = SlotCosts(snapshot, self._penalties)
        return self._costs[t]

    def slot(self, t: int, last: State) -> Slot:
        """Return slot t as a causal policy sees it. `last` is not validated. Internal."""
        mean_gain_db = self._timeline.mean_gain_db[t].copy()  # A view would expose later slots.
        last = restarted(last, self._timeline.restart_at[t])
        return Slot(self.costs(t), t, len(self._timeline) - t, last, mean_gain_db)

    def evaluate(
        self, active: ArrayLike, ue_operator: ArrayLike | None = None
    ) -> TimelineEvaluation:
        """Compute the links, the power and the cost of a schedule.

        Args:
            active: (T, L), whether each AP is on in each slot.
            ue_operator: (T, K), each UE's operator. With fixed operators it may be left out.
                The entries of absent UEs have no effect.

        Returns:
            The evaluation, with `total_j` and its four terms.

        Raises:
            ValueError: If a shape is wrong, or a UE leaves its home in the fixed scenario.

        Example:
            >>> import numpy as np
            >>> import cfenv
            >>> config = {"aps": 4, "ues": 2, "side_m": 300, "slots": 3}
            >>> timeline = cfenv.generate_timeline(config, seed=0)
            >>> all_on = cfenv.TimelineProblem(timeline, "fixed").evaluate(np.ones((3, 4)))
            >>> all_on.wake_j, all_on.handover_j
            (8000.0, 0.0)
        """
        schedule = self.checked_schedule(active, ue_operator)
        slots, (ues, aps, operators) = len(self._timeline), self._timeline.size
        links, power_w = np.zeros((slots, ues, aps), np.bool_), np.empty((slots, operators))
        exact = True
        for t, state in enumerate(map(State, *schedule)):
            services = self.costs(t).services(state, links[t])
            power_w[t] = [each.power_w for each in services]
            exact &= all(each.exact for each in services)
        setting = self._timeline, self.parameters, self._penalties, self.start
        found = schedule.active, schedule.ue_operator, read_only(links), read_only(power_w)
        return TimelineEvaluation(*setting, *found, effort_limited=not exact)

    def checked_schedule(self, active: ArrayLike, ue_operator: ArrayLike | None) -> State:
        """Validate the arguments of `evaluate`, and return them as read-only arrays. Internal."""
        slots, (ues, aps, _) = len(self._timeline), self._timeline.size
        on = as_switches("active", active, (slots, aps))
        given = None if ue_operator is None else as_floats("ue_operator", ue_operator, (slots, ues))
        states = [
            self._checked(t, on[t], None if given is None else given[t]) for t in range(slots)
        ]
        return State(on, read_only(np.array([state.ue_operator for state in states])))

    def play(self, policy: SlotPolicy) -> TimelineEvaluation:
        """Run a causal policy through the timeline, and evaluate its schedule.

        Args:
            policy: A function that is called with each `Slot` in turn, and returns `active` (L,)
                and `ue_operator` (K,) for it. With fixed operators, the second may be None.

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
        states, limited = [self.start], False
        for t in range(len(self._timeline)):
            slot = self.slot(t, states[-1])
            choice = policy(slot)
            if not isinstance(choice, tuple | list) or len(choice) != 2:
                raise ValueError(
                    f"in slot {t}, the policy must return (active, ue_operator), not "
                    f"{repr(choice)[:60]}"
                )
            states.append(self._checked(t, *choice))
            limited |= slot.effort_limited
        played = self.evaluate(*zip(*states[1:], strict=True))
        return dataclasses.replace(played, effort_limited=played.effort_limited or limited)

    def _checked(self, t: int, active: ArrayLike, ue_operator: ArrayLike | None) -> State:
        try:
            return checked_state(self.costs(t).snapshot, active, ue_operator)
        except ValueError as error:
            raise ValueError(f"in slot {t}, {error}") from None
