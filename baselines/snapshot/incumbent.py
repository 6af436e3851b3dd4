"""The incumbent, which is the best feasible plan so far, and what a plan must reach to beat it.

The exact search and the local search share one incumbent when they take turns.
"""

import math
import sys
from typing import NamedTuple

from cfenv.arrays import Bools
from cfenv.compiled import kernel
from cfenv.model.objectives import TOLERANCE_W, ObjectiveWeights, gap
from cfenv.model.problem import Evaluation, Problem

NO_CAP_W = sys.float_info.max
"""A cap that every plan meets. It is finite, so that the infinite power of no plan exceeds it."""


@kernel
def just_below(power_w: float) -> float:
    """Return the highest power that counts as lower. Closer ones differ only by rounding."""
    return power_w * (1 - 1e-12) - 1e-12


class Plan(NamedTuple):
    """A feasible plan, without the cost of a full evaluation."""

    max_power_w: float
    total_power_w: float
    links: Bools


class Goal(NamedTuple):
    """The plans that a search looks for.

    A plan reaches the goal if value ≤ `cap_w`, and either value ≤ `value_w` or tie ≤ `tie_w`.
    """

    value: ObjectiveWeights
    tie: ObjectiveWeights
    cap_w: float
    value_w: float
    tie_w: float


class Incumbent:
    """The best of the feasible plans that have been offered.

    Attributes:
        problem: The problem.
        best: The best plan by the objective and its tie-break, or None before the first.
        least_w: The least objective value so far. That of `best` is within the tolerance of it.
        goal: What a plan must reach to be better than `best`.
        small_steps: How often `least_w` has fallen by no more than twice the tolerance.
    """

    def __init__(self, problem: Problem, start: Evaluation | None = None) -> None:
        self.problem, self._objective = problem, problem.criterion
        self.best: Plan | Evaluation | None = None
        self.least_w, self.small_steps = math.inf, 0
        self.goal = Goal(problem.criterion.value_w, problem.criterion.tie_w, *[NO_CAP_W] * 3)
        self._ties: list[Plan | Evaluation] = []
        if start is not None:
            self.offer(start)

    def offer(self, plan: Plan | Evaluation) -> None:
        """Take in a feasible plan, which may or may not be the best."""
        _, value, tie = self._objective
        if (value_w := value(plan)) < just_below(self.least_w):
            self.small_steps += self.least_w - value_w <= 2 * TOLERANCE_W
            self.least_w = value_w
        cap_w = self.least_w + TOLERANCE_W
        self._ties = [each for each in (*self._ties, plan) if value(each) <= cap_w]
        self.best = best = min(self._ties, key=lambda each: tie(each))
        self.goal = Goal(value, tie, cap_w, just_below(self.least_w), just_below(tie(best)))

    def evaluation(self) -> Evaluation | None:
        """Return the evaluator's report on the best plan, if there is one."""
        return self.problem.evaluate(self.best.links) if isinstance(self.best, Plan) else self.best

    def describe(self, bound_w: float) -> str:
        """Describe the best plan and its gap to a lower bound, for a status line."""
        if self.best is None:
            return f"no plan yet, bound {bound_w:.2f} W"
        value_w = self._objective.value_w(self.best)
        return (
            f"best {self._objective.label} {value_w:.2f} W, bound {bound_w:.2f} W, "
            f"gap {gap(value_w, bound_w):.1%}"
        )
