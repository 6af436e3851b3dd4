"""Close in on the optimum: prove ever higher powers too low, and find ever cheaper plans."""

import itertools
import math
import sys
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools
from cfenv.compiled import call_unchecked
from cfenv.links.branching import EXHAUSTED, FOUND
from cfenv.links.workspace import new_workspace
from cfenv.model.objectives import TOLERANCE_W
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.model.problem import Problem

from .partitions import ENDLESS, Goal, new_walk, rewind, walk_on
from .power_table import below, new_table

_SLICE = 2_000_000
"""The effort between two looks at the clock and at Ctrl-C: a few milliseconds."""
_FIRST_ROUND = 3_000_000
"""The effort of the first round. Problems of the paper's size end within it."""
_NO_CAP_W = sys.float_info.max  # Finite, so that an infinite power never fits.


class Plan(NamedTuple):
    """A feasible plan."""

    max_power_w: float
    total_power_w: float
    links: Bools


def _steps_w(problem: Problem, aps: int) -> list[float]:
    """Rising levels to ask about: the values if one operator had 1, 2, … APs with a link each.

    No plan with a link is below the first. The rest only set the pace.
    """
    of_max, of_total = problem.criterion.value_w
    costs = problem.costs
    idle_w, *powers_w = (call_unchecked(operator_power_w, costs, n, n) for n in range(aps + 1))
    others_w = (problem.network.config.operators - 1) * idle_w
    return [*(of_max * each + of_total * (each + others_w) for each in powers_w), _NO_CAP_W]


class Optimiser:
    """The best plan and the bound so far. Its work is in generators, which yield after each slice.

    Between two slices, it may be offered a plan from elsewhere.
    """

    def __init__(self, problem: Problem) -> None:
        ues, aps, operators = problem.network.size
        self.problem = problem
        self._objective = objective = problem.criterion
        self._table = new_table(problem.network.ap_operator, ues, operators)
        self._walk = new_walk(problem, self._table.owned)
        work = new_workspace(ues, int(np.bincount(problem.network.ap_operator).max()))
        self._arrays = problem.network.terms, problem.rules, work, self._table, self._walk
        self._weights = objective.value_w, objective.tie_w
        # With a total, what one operator draws limits the others, so each must draw its least.
        self._coupled = objective.value_w.of_total > 0
        self._steps = _steps_w(problem, aps if self._coupled else len(work.aps))
        self._least_w, self._settled = math.inf, True
        self._ties: list[Plan] = []
        self.bound_w = self._steps[0]
        self.spent = 0  # The effort so far, in counted operations.
        self.best: Plan | None = None

    @property
    def goal(self) -> Goal:
        """What a plan must reach to beat the best."""
        if self.best is None:
            return Goal(_NO_CAP_W, _NO_CAP_W, _NO_CAP_W, True, ENDLESS)
        least_w, tie_w = self._least_w, self._objective.tie_w(self.best)
        return Goal(least_w + TOLERANCE_W, below(least_w), below(tie_w), True, ENDLESS)

    def offer(self, plan: Plan) -> None:
        """Take in a plan, which may or may not be the best."""
        value_w = self._objective.value_w
        if value_w(plan) < below(self._least_w):
            # After a step within the tolerance, a tie that was passed over may be the best.
            self._settled &= self._least_w - value_w(plan) > 2 * TOLERANCE_W
            self._least_w = value_w(plan)
        level_w = self._least_w + TOLERANCE_W
        self._ties = [each for each in (*self._ties, plan) if value_w(each) <= level_w]
        self.best = self._objective.best(self._ties)

    def prove(self) -> Iterator[None]:
        """Go up through the steps to the first that has a plan, and finish there."""
        costs, capacity = self.problem.costs, self.problem.rules.capacity.tolist()
        if any(cloud_overload(costs, dus, cards, 0, 0) > 0 for dus, cards in capacity):
            self.bound_w = math.inf
            return
        if not len(self._walk.ues):
            self._keep()
            self.bound_w = self._least_w
            return
        for step_w in self._steps:
            if step_w > self.bound_w:
                if (yield from self._find(below(step_w), ENDLESS)):
                    break
                self.bound_w = step_w
        self._settled = self.best is None
        while not self._settled:
            yield from self._finish()
        self.bound_w = self._least_w

    def prove_and_descend(self) -> Iterator[None]:
        """Work from below and from above, in ever longer rounds, until all is proved."""
        for number in itertools.count():
            effort = _FIRST_ROUND * 3**number
            if (yield from self.within(effort, self.prove())):
                return
            yield from self.within(effort // 2, self._descend(patience=effort // 50))

    def within(self, effort: float, work: Iterator[None]) -> Generator[None, None, bool]:
        """Go on with some of its work for so much effort. Returns whether that work is done."""
        until = self.spent + effort
        for _ in work:
            yield
            if self.spent > until:
                return False
        return True

    def _descend(self, patience: int) -> Iterator[None]:
        """Look for plans with fewer APs than the best has, passing over hard questions."""
        for step_w in reversed(self._steps):
            open_step = self.bound_w < step_w <= self._least_w
            if open_step and not (yield from self._find(below(step_w), patience)):
                return

    def _find(self, level_w: float, patience: int) -> Generator[None, None, bool]:
        """Whether there is a plan whose value is within a level."""
        call_unchecked(rewind, self._walk, self._table)
        goal = Goal(level_w, level_w, -math.inf, self._coupled, patience)
        while True:
            yield
            if self._least_w <= level_w:
                return True
            if (outcome := self._walk_on(goal)) in (FOUND, EXHAUSTED):
                return outcome == FOUND

    def _finish(self) -> Iterator[None]:
        """Walk through all plans that beat the best."""
        call_unchecked(rewind, self._walk, self._table)
        self._settled = True
        while self._walk_on(self.goal) != EXHAUSTED:
            yield

    def _walk_on(self, goal: Goal) -> int:
        """One slice, which ends early at a plan."""
        until = self.spent + _SLICE
        outcome: int = call_unchecked(walk_on, *self._arrays, *self._weights, goal, until)
        self.spent = int(self._table.effort.spent)
        if outcome == FOUND:
            self._keep()
        return outcome

    def _keep(self) -> None:
        """Take in the plan at the end of the walk."""
        powers = self._walk.power_w[-1].tolist()
        self.offer(Plan(max(powers), sum(powers), np.array(self._walk.links[-1])))
