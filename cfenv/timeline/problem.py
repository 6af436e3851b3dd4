"""A timeline with a scenario and prices: what environments play and solvers solve."""

import dataclasses
import numbers
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import as_floats, as_switches, read_only
from cfenv.checks import warn
from cfenv.model.problem import SCENARIO, Problem, Scenario
from cfenv.parameters import Parameter, values_of
from cfenv.timeline.costs import SlotCosts
from cfenv.timeline.prices import Prices, State, restarted
from cfenv.timeline.report import TimelineEvaluation
from cfenv.timeline.slot import Slot, checked_state
from cfenv.timeline.timeline import Timeline

WAKE_J, HANDOVER_J, OUTAGE_J = 2000.0, 200.0, 10000.0
"""The default prices. They are declared penalties, not measurements."""
MAX_PRICE_J = 1e12

SlotPolicy = Callable[[Slot], tuple[ArrayLike, ArrayLike | None]]


def checked_price(name: str, value: Any) -> float:
    """A penalty in joules."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number of joules, not {value!r}")
    if not 0 <= float(value) <= MAX_PRICE_J:
        raise ValueError(f"{name} must be from 0 to {MAX_PRICE_J:g} J, not {value!r}")
    return float(value)


class TimelineProblem:
    """Choose each slot's APs and UEs' operators for the least cost in joules. Immutable.

    Args:
        timeline: The networks and targets.
        scenario: "fixed" keeps each UE at its home operator; "flexible" lets any one take it.
        wake_j: The penalty for an AP that is on, and was off in the slot before.
        handover_j: The penalty for a UE, idle or not, that changes its operator.
        outage_j: The penalty for a UE that is unserved in a slot.
    """

    PARAMETERS: ClassVar[tuple[Parameter, ...]] = (
        SCENARIO,
        Parameter("wake_j", float, WAKE_J, "The joules for waking an AP.", checked_price),
        Parameter("handover_j", float, HANDOVER_J, "The joules for a handover.", checked_price),
        Parameter("outage_j", float, OUTAGE_J, "The joules for an unserved UE.", checked_price),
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
        self._prices = Prices(timeline.slot_s, *map(checked_price, penalties, penalties.values()))
        self._first = Problem(timeline.networks[0], timeline.se[0], scenario, "total")
        self._costs: dict[int, SlotCosts] = {}
        if 0 < self.outage_j < (ap_j := timeline.slot_s * self._first.costs.ap_w):
            warn(
                f"outage_j = {self.outage_j:g} J is less than the {ap_j:,.0f} J that one AP draws "
                f"in a slot of {timeline.slot_s:g} s, so the cheapest schedule switches APs off "
                "and leaves UEs unserved. Scale outage_j with slot_s: the default's 1,000 W make "
                f"{1000 * timeline.slot_s:,.0f} J"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.timeline, self.scenario, *self.prices[1:])

    def __repr__(self) -> str:
        prices = "wake {:g}, handover {:g}, outage {:g} J".format(*self.prices[1:])
        return f"<TimelineProblem: {self.scenario}, {prices}, on {self.timeline!r}>"

    @property
    def parameters(self) -> dict[str, Any]:
        """The values of `PARAMETERS`, as keywords for the constructor. Internal."""
        return values_of(self, self.PARAMETERS)

    @property
    def timeline(self) -> Timeline:
        """The networks and targets."""
        return self._timeline

    @property
    def scenario(self) -> Scenario:
        """Either "fixed" or "flexible"."""
        return self._first.scenario

    @property
    def prices(self) -> Prices:
        """`slot_s` and the three penalties together."""
        return self._prices

    @property
    def wake_j(self) -> float:
        """The penalty for a wake."""
        return self._prices.wake_j

    @property
    def handover_j(self) -> float:
        """The penalty for a handover."""
        return self._prices.handover_j

    @property
    def outage_j(self) -> float:
        """The penalty for an unserved UE in a slot."""
        return self._prices.outage_j

    @property
    def start(self) -> State:
        """Before slot 0: every AP off, and each UE at home or else at its strongest AP's owner."""
        off = np.zeros(self._timeline.config.aps, np.bool_)
        return State(read_only(off), self._first.start_operator)

    def costs(self, t: int) -> SlotCosts:
        """What any state costs in slot t, switching aside. Internal."""
        if t not in self._costs:
            snapshot = Problem(
                self._timeline.networks[t], self._timeline.se[t], self.scenario, "total"
            )
            self._costs[t] = SlotCosts(snapshot, self._prices)
        return self._costs[t]

    def slot(self, t: int, last: State) -> Slot:
        """Slot t as a causal policy sees it, after a state that is not checked. Internal."""
        mean_gain_db = self._timeline.mean_gain_db[t].copy()  # A view would lead to the future.
        last = restarted(last, self._timeline.restart_at[t])
        return Slot(self.costs(t), t, len(self._timeline) - t, last, mean_gain_db)

    def evaluate(
        self, active: ArrayLike, ue_operator: ArrayLike | None = None
    ) -> TimelineEvaluation:
        """Price a schedule.

        Args:
            active: (T, L), whether each AP is on in each slot.
            ue_operator: (T, K), each UE's operator. With fixed operators it may be left out.
                The entries of absent UEs have no effect.
        """
        on, places = self.checked_schedule(active, ue_operator)
        slots, (ues, aps, operators) = len(self._timeline), self._timeline.size
        links, power_w = np.zeros((slots, ues, aps), np.bool_), np.empty((slots, operators))
        exact = True
        for t in range(slots):
            services = self.costs(t).services(State(on[t], places[t]), links[t])
            power_w[t] = [each.power_w for each in services]
            exact &= all(each.exact for each in services)
        found = on, places, read_only(links), read_only(power_w)
        return TimelineEvaluation(
            self._timeline, self._prices, self.start, *found, not exact, self.scenario
        )

    def checked_schedule(self, active: ArrayLike, ue_operator: ArrayLike | None) -> State:
        """What `evaluate` takes, as read-only arrays with a row for each slot. Internal."""
        slots, (ues, aps, _) = len(self._timeline), self._timeline.size
        on = as_switches("active", active, (slots, aps))
        given = None if ue_operator is None else as_floats("ue_operator", ue_operator, (slots, ues))
        states = [
            self._checked(t, on[t], None if given is None else given[t]) for t in range(slots)
        ]
        return State(on, read_only(np.array([state.ue_operator for state in states])))

    def play(self, policy: SlotPolicy) -> TimelineEvaluation:
        """Call `policy(slot)` once a slot for its (`active`, `ue_operator`), and price the result.

        The report is also `effort_limited` if one of the policy's calls on a slot was.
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
        report = self.evaluate(*zip(*states[1:], strict=True))
        return dataclasses.replace(report, effort_limited=report.effort_limited or limited)

    def _checked(self, t: int, active: ArrayLike, ue_operator: ArrayLike | None) -> State:
        try:
            return checked_state(self.costs(t).snapshot, active, ue_operator)
        except ValueError as error:
            raise ValueError(f"in slot {t}, {error}") from None
