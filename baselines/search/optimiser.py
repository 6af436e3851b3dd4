"""Close in on the optimum: prove ever higher powers too low, and find ever cheaper plans."""

import contextlib
import itertools
import math
import sys
from time import perf_counter
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools
from cfenv.links.branching import FOUND, PAUSED
from cfenv.links.completion import workspace_for
from cfenv.model.objectives import TOLERANCE_W
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.model.problem import Problem

from ..result import Result, Status
from .partitions import Goal, new_walk, rewind, walk_on
from .services import SPENT, below, new_services

_SLICE = 2_000_000
"""The effort between two looks at the clock and at Ctrl-C: a few milliseconds."""
_FIRST_TURN = 3_000_000
"""The effort of the first turn. Problems of the paper's size end within it."""
_ENDLESS = 2**62
_NO_CAP_W = sys.float_info.max  # Finite, so that an infinite power never fits.


class _OutOfTimeError(Exception):
    """The time limit has passed."""


class _OutOfEffortError(Exception):
    """The effort allowed for this turn is spent."""


class _Plan(NamedTuple):
    max_w: float
    total_w: float
    links: Bools


class _Optimiser:
    def __init__(self, problem: Problem) -> None:
        ues, _, operators = problem.network.size
        self._problem, self._deadline, self._allowed = problem, math.inf, 0
        self._services = new_services(problem.network.ap_operator, ues, operators)
        self._walk = new_walk(problem, self._services.owned)
        work = workspace_for(problem)
        self._arrays = problem.network.terms, problem.rules, work, self._services, self._walk
        # Whoever uses n APs has n links or more, and so draws at least _steps[n − 1].
        self._steps = [operator_power_w(problem.costs, n, n) for n in range(1, len(work.aps) + 1)]
        self._steps.append(_NO_CAP_W)
        self._least_max_w = math.inf
        self.bound_w = self._steps[0]
        self.best: _Plan | None = None

    def run(self, time_limit: float) -> None:
        """Take turns from below and from above, each longer than the last, until all is proved."""
        walk_on(*self._arrays, Goal(0.0, False, 0.0, 0.0, 0), 0)  # Compiling is not searching.
        self._deadline = perf_counter() + time_limit
        costs, capacity = self._problem.costs, self._problem.rules.capacity.tolist()
        if any(cloud_overload(costs, dus, cards, 0, 0) > 0 for dus, cards in capacity):
            self.bound_w = math.inf
            return
        for turn in itertools.count():
            effort = _FIRST_TURN * 3**turn
            self._allowed = self._spent + effort
            with contextlib.suppress(_OutOfEffortError):
                self._climb()
                return
            self._allowed = self._spent + effort // 2
            with contextlib.suppress(_OutOfEffortError):
                self._descend(patience=effort // 50)

    @property
    def _spent(self) -> int:
        return int(self._services.counts[SPENT])

    def _climb(self) -> None:
        """Go up through the AP counts to the first that has a plan, and finish there."""
        for step_w in self._steps:
            if step_w > self.bound_w:
                if self._least_max_w <= below(step_w) or self._find(below(step_w), _ENDLESS):
                    break
                self.bound_w = step_w
        while self.best is not None and not self._finish():
            pass
        self.bound_w = self._least_max_w

    def _descend(self, patience: int) -> None:
        """Look for plans with fewer APs than the best has, passing over hard questions."""
        for step_w in reversed(self._steps):
            open_step = self.bound_w < step_w <= self._least_max_w
            if open_step and not self._find(below(step_w), patience):
                return

    def _find(self, cap_w: float, patience: int) -> bool:
        """Whether there is a plan within a cap."""
        rewind(self._walk, self._services)
        return self._next_plan(Goal(cap_w, False, math.inf, math.inf, patience))

    def _finish(self) -> bool:
        """Walk through all plans that beat the best. False if the walk must be repeated."""
        rewind(self._walk, self._services)
        settled = True
        while self.best is not None:
            least_w = self._least_max_w
            goal = Goal(least_w + TOLERANCE_W, True, least_w, self.best.total_w, _ENDLESS)
            if not self._next_plan(goal):
                break
            # After a step within the tolerance, a tie that was passed over may be the best.
            settled &= not 0 < least_w - self._least_max_w <= 2 * TOLERANCE_W
        return settled

    def _next_plan(self, goal: Goal) -> bool:
        """Walk on to the next plan, if there is one, and keep it if it is the best."""
        outcome = PAUSED
        while outcome == PAUSED:
            if perf_counter() > self._deadline:
                raise _OutOfTimeError
            if (spent := self._spent) > self._allowed:
                raise _OutOfEffortError
            outcome = walk_on(*self._arrays, goal, spent + _SLICE)
        if outcome != FOUND:
            return False
        powers, best = self._walk.power_w[-1].tolist(), self.best
        max_w, total_w = max(powers), sum(powers)
        if max_w < below(self._least_max_w):
            self._least_max_w = max_w
        tie_w = self._least_max_w + TOLERANCE_W
        if best is None or (max_w <= tie_w and (best.max_w > tie_w or total_w < best.total_w)):
            self.best = _Plan(max_w, total_w, np.array(self._walk.links[-1]))
        return True


def solve_search(problem: Problem, *, time_limit: float, seed: int = 0) -> Result:
    """The exact search. It draws no random numbers, so `seed` changes nothing."""
    optimiser, interrupted = _Optimiser(problem), False
    notes: tuple[str, ...] = ()
    try:
        optimiser.run(time_limit)
    except _OutOfTimeError:
        notes = (f"stopped at the time limit of {time_limit:g} s",)
    except KeyboardInterrupt:
        notes, interrupted = ("interrupted",), True
    best = None if optimiser.best is None else problem.evaluate(optimiser.best.links)
    statuses: tuple[Status, Status]
    statuses = ("unknown", "feasible") if notes else ("infeasible", "optimal")
    return Result(
        statuses[best is not None], best, optimiser.bound_w, 0.0, "search", notes, interrupted
    )
