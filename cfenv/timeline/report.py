"""The evaluator's report on a schedule."""

from dataclasses import dataclass

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.timeline.prices import Prices, State, restarted
from cfenv.timeline.timeline import Timeline

TERMS = ("energy_j", "wake_j", "handover_j", "outage_j")
"""The four parts of a schedule's cost."""


@dataclass(frozen=True, eq=False, repr=False)
class TimelineEvaluation:
    """What `TimelineProblem.evaluate` finds.

    Attributes:
        timeline: The timeline that the schedule is for.
        prices: `slot_s` and the three penalties.
        start: The state before slot 0.
        active: (T, L).
        ue_operator: (T, K).
        links: (T, K, L).
        power_w: (T, M).
        effort_limited: Whether a search for links was cut short. The links then still meet the
            served UEs' targets, but more UEs or fewer links might be possible.
        scenario: The problem's.
    """

    timeline: Timeline
    prices: Prices
    start: State
    active: Bools
    ue_operator: Ints
    links: Bools
    power_w: Floats
    effort_limited: bool
    scenario: str

    def __repr__(self) -> str:
        terms = ", ".join(f"{name[:-2]} {getattr(self, name):,.0f}" for name in TERMS)
        return f"<TimelineEvaluation: {self.total_j:,.0f} J ({terms})>"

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
        return self.active > self.last.active

    @property
    def handovers(self) -> Bools:
        """(T, K): the UEs whose operator differs from the slot before, or from their start."""
        moved: Bools = self.ue_operator != self.last.ue_operator
        return moved

    @property
    def terms_j(self) -> Floats:
        """(T, 4): each slot's energy, wakes, handovers and outages, in joules."""
        amounts = self.power_w, self.wakes, self.handovers, self.unserved
        terms: Floats = np.column_stack([each.sum(axis=1) for each in amounts]) * self.prices
        return terms

    @property
    def total_j(self) -> float:
        """The schedule's cost: the sum of the four terms."""
        return float(self.terms_j.sum())

    @property
    def energy_j(self) -> float:
        """What all operators draw."""
        return float(self.prices.slot_s * self.power_w.sum())

    @property
    def wake_j(self) -> float:
        """The penalty for all wakes."""
        return float(self.prices.wake_j * self.wakes.sum())

    @property
    def handover_j(self) -> float:
        """The penalty for all handovers."""
        return float(self.prices.handover_j * self.handovers.sum())

    @property
    def outage_j(self) -> float:
        """The penalty for all unserved UEs."""
        return float(self.prices.outage_j * self.unserved.sum())
