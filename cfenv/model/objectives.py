"""What makes one plan better than another. Every solver, reward, wrapper and score asks here."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, TypeVar

TOLERANCE_W = 1e-5
"""Values this close count as equal, and the tie-break decides between them."""


class Powers(Protocol):
    """A plan, as far as an objective sees it."""

    @property
    def max_power_w(self) -> float:
        """The busiest operator's power."""

    @property
    def total_power_w(self) -> float:
        """The power of all operators together."""


_Plan = TypeVar("_Plan", bound=Powers)


class Weights(NamedTuple):
    """A sum of the maximum and the total power. Neither weight is negative.

    So it never falls when an operator draws more, which the search's bounds rest on, and it is
    linear, which the MILP needs. Kernels take it as it is.
    """

    of_max: float
    of_total: float

    def __call__(self, plan: Powers) -> float:
        """The sum for a plan, in watts."""
        return self.of_max * plan.max_power_w + self.of_total * plan.total_power_w


class Objective(NamedTuple):
    """The least `value_w(plan)` and, among plans within the tolerance of it, the least `tie_w`."""

    words: str  # The value's name in a sentence.
    value_w: Weights
    tie_w: Weights

    def best(self, plans: Iterable[_Plan]) -> _Plan | None:
        """The best of some feasible plans, the first of equals; None if there are none."""
        valued = [(self.value_w(plan), plan) for plan in plans]
        level_w = min((value_w for value_w, _ in valued), default=0.0) + TOLERANCE_W
        ties = [plan for value_w, plan in valued if value_w <= level_w]
        return min(ties, key=lambda plan: self.tie_w(plan), default=None)

    def beats(self, plan: Powers, other: Powers | None) -> bool:
        """Whether a feasible plan is better than another, or than none."""
        if other is None:
            return True
        lead_w = self.value_w(other) - self.value_w(plan)
        return lead_w > 0 if abs(lead_w) > TOLERANCE_W else self.tie_w(plan) < self.tie_w(other)


def gap(value: float, reference: float) -> float:
    """value / reference − 1, and exactly 0 within the tolerance."""
    if abs(value - reference) <= TOLERANCE_W:
        return 0.0
    return value / reference - 1 if reference > 0 else float("inf")


OBJECTIVES = {
    "max": Objective("maximum power", value_w=Weights(1.0, 0.0), tie_w=Weights(0.0, 1.0)),
    "total": Objective("total power", value_w=Weights(0.0, 1.0), tie_w=Weights(1.0, 0.0)),
}
