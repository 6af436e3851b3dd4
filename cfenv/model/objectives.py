"""The objectives, by which every solver, reward, wrapper and score compares two plans."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, TypeVar

TOLERANCE_W = 1e-5
"""Objective values that are this close count as equal, and the tie-break decides between them."""


class Powers(Protocol):
    """The two figures of a plan on which an objective depends."""

    @property
    def max_power_w(self) -> float:
        """The busiest operator's power."""

    @property
    def total_power_w(self) -> float:
        """The power of all operators together."""


_Plan = TypeVar("_Plan", bound=Powers)


class ObjectiveWeights(NamedTuple):
    """The weighted sum of_max · (maximum power) + of_total · (total power).

    Neither weight may be negative. The sum then never falls when an operator draws more, which
    the bounds of the exact search rely on. It is also linear, as the MILP requires.
    """

    of_max: float
    of_total: float

    def __call__(self, plan: Powers) -> float:
        """Return the weighted sum for a plan, in watts."""
        return self.of_max * plan.max_power_w + self.of_total * plan.total_power_w

    def of_operators(self, powers_w: list[float]) -> float:
        """Return the weighted sum for the power of each operator, in watts."""
        return self.of_max * max(powers_w) + self.of_total * sum(powers_w)


class Objective(NamedTuple):
    """A lexicographic objective: minimise `value_w(plan)`, and break ties by `tie_w(plan)`.

    A plan is tied for best if its value is within `TOLERANCE_W` of the least value.
    """

    label: str  # The name of the value in a sentence, such as "total power".
    value_w: ObjectiveWeights
    tie_w: ObjectiveWeights

    def best(self, plans: Iterable[_Plan]) -> _Plan | None:
        """Return the best of some feasible plans, the first among equals, or None of no plans."""
        valued = [(self.value_w(plan), plan) for plan in plans]
        level_w = min((value_w for value_w, _ in valued), default=0.0) + TOLERANCE_W
        ties = [plan for value_w, plan in valued if value_w <= level_w]
        return min(ties, key=lambda plan: self.tie_w(plan), default=None)

    def beats(self, plan: Powers, other: Powers | None) -> bool:
        """Return whether one feasible plan is better than another. Any plan beats None."""
        if other is None:
            return True
        lead_w = self.value_w(other) - self.value_w(plan)
        return lead_w > 0 if abs(lead_w) > TOLERANCE_W else self.tie_w(plan) < self.tie_w(other)


def gap(value: float, reference: float) -> float:
    """Compute the relative gap, value / reference − 1.

    Args:
        value: A plan's objective value, in watts or joules.
        reference: The optimum or a bound on it, in the same unit.

    Returns:
        The gap as a fraction. It is exactly 0 if the two are within `TOLERANCE_W` of each other.

    Example:
        >>> gap(375.0, 300.0)
        0.25
    """
    if abs(value - reference) <= TOLERANCE_W:
        return 0.0
    return value / reference - 1 if reference > 0 else float("inf")


_MAXIMUM, _TOTAL = ObjectiveWeights(1.0, 0.0), ObjectiveWeights(0.0, 1.0)
OBJECTIVES = {
    "max": Objective("maximum power", value_w=_MAXIMUM, tie_w=_TOTAL),
    "total": Objective("total power", value_w=_TOTAL, tie_w=_MAXIMUM),
}
