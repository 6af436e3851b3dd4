"""The top level of the exact search, which raises the lower bound until it meets the best plan."""

import itertools
import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from cfenv.compiled import call_unchecked
from cfenv.links.branching import EXHAUSTED, FOUND, PAUSED
from cfenv.links.state import new_link_search
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.model.problem import Problem

from ...deadline import Deadline
from ...result import Result, checked_start, status_of
from ..incumbent import NO_CAP_W, Goal, Incumbent, Plan, just_below
from .assignment import UNLIMITED, find_plan, new_search_state
from .power_cache import new_power_cache

_SLICE = 2_000_000
"""The effort between two checks of the clock and of Ctrl-C, which takes a few milliseconds."""
_FIRST_ROUND = 3_000_000
"""The effort of the first round of `prove_and_dive`. Problems of the paper's size end within it."""


def solve_search(
    problem: Problem, *, time_limit: float, seed: int = 0, start: Any = None
) -> Result:
    """Solve a problem with the exact search alone.

    Args:
        problem: What to solve.
        time_limit: In seconds. At the limit, the result has the best plan and bound so far.
        seed: Ignored, because the search is deterministic.
        start: A feasible plan to start from: a `Result`, an `Evaluation` or links (K, L).
    """
    deadline, search = Deadline(time_limit), ExactSearch(problem, start)
    return search.run(search.prove_and_dive(), deadline)


class ExactSearch:
    """The exact search for one problem.

    Its methods are generators that yield after each slice of work. Between two slices, the caller
    can check the clock, or offer the incumbent a plan from elsewhere.

    Attributes:
        incumbent: The best plan so far.
        bound_w: No plan has a lower objective value.
        effort: The effort so far, in counted operations.
    """

    def __init__(self, problem: Problem, start: Any = None) -> None:
        network, (of_max, of_total) = problem.network, problem.criterion.value_w
        ues, aps, operators = network.size
        most_aps = int(np.bincount(network.ap_operator).max())
        self._problem, self.incumbent = problem, Incumbent(problem, checked_start(problem, start))
        # With a total, what one operator draws limits the others, so each must draw its least.
        self._is_coupled = of_total > 0
        # The levels are the objective's values if one operator had 1, 2, … APs with a link each.
        # No plan with a link is below the first. The others only set the pace of the search.
        counts = range((aps if self._is_coupled else most_aps) + 1)
        idle_w, *powers_w = (
            call_unchecked(operator_power_w, problem.costs, n, n, None) for n in counts
        )
        others_w = (operators - 1) * idle_w
        self._levels_w = [*(of_max * w + of_total * (w + others_w) for w in powers_w), NO_CAP_W]
        cache = new_power_cache(network.ap_operator, ues, operators)
        self._state = new_search_state(problem, cache.owned, idle_w)
        links = new_link_search(ues, most_aps)
        self._arrays = network.terms, problem.constraints, links, cache, self._state
        self.bound_w: float = self._levels_w[0]
        self.effort = 0

    def run(self, work: Iterator[None], deadline: Deadline) -> Result:
        """Do some work that ends with a proof, or as much of it as the deadline allows."""
        deadline.run(work, lambda: self.incumbent.describe(self.bound_w))
        best, notes = self.incumbent.evaluation(), deadline.notes
        status = status_of(best, proved=not notes)
        return Result(status, best, self.bound_w, 0.0, "search", notes, deadline.interrupted)

    def prove(self) -> Iterator[None]:
        """Rule out one level after another until one has a plan, and then find the optimum."""
        costs, incumbent = self._problem.costs, self.incumbent
        for dus, line_cards in self._problem.constraints.capacity.tolist():
            if call_unchecked(cloud_overload, costs, dus, line_cards, 0, 0) > 0:
                self.bound_w = math.inf
                return
        if not len(self._state.ues):
            self._offer_plan()
            self.bound_w = incumbent.least_w
            return
        for level_w in self._levels_w:
            if level_w > self.bound_w:
                if (yield from self._find_below(level_w, UNLIMITED)):
                    break
                self.bound_w = level_w
        # A step within the tolerance shifts the set of ties, so a plan that was pruned earlier may
        # have become the best. The enumeration is then repeated.
        small_steps = -1
        while incumbent.best is not None and small_steps != incumbent.small_steps:
            small_steps, restart = incumbent.small_steps, True
            while self._run_slice(incumbent.goal, restart, True, UNLIMITED) != EXHAUSTED:
                restart = False
                yield
        self.bound_w = incumbent.least_w

    def prove_and_dive(self) -> Iterator[None]:
        """Alternate between the proof and a dive for plans, in rounds that triple in length."""
        for number in itertools.count():
            effort = _FIRST_ROUND * 3**number
            if (yield from self.work_for(effort, self.prove())):
                return
            yield from self.work_for(effort // 2, self._dive(effort_limit=effort // 50))

    def work_for(self, effort: float, work: Iterator[None]) -> Generator[None, None, bool]:
        """Continue some work for about this much effort, and return whether it is finished."""
        until = self.effort + effort
        for _ in work:
            yield
            if self.effort > until:
                return False
        return True

    def _dive(self, effort_limit: int) -> Iterator[None]:
        """Look for plans below ever lower levels. Hard link searches are cut short: no proof."""
        for level_w in reversed(self._levels_w):
            is_open = self.bound_w < level_w <= self.incumbent.least_w
            if is_open and not (yield from self._find_below(level_w, effort_limit)):
                return

    def _find_below(self, level_w: float, effort_limit: int) -> Generator[None, None, bool]:
        """Return whether a plan was found whose objective value is below a level."""
        cap_w, objective = just_below(level_w), self._problem.criterion
        goal, restart = Goal(objective.value_w, objective.tie_w, cap_w, cap_w, -math.inf), True
        while True:
            yield
            if self.incumbent.least_w <= cap_w:
                return True
            outcome = self._run_slice(goal, restart, self._is_coupled, effort_limit)
            if outcome != PAUSED:
                return outcome == FOUND
            restart = False

    def _run_slice(self, goal: Goal, restart: bool, minimise: bool, effort_limit: int) -> int:
        """Run `find_plan` for one slice, or until it finds a plan, and return its outcome."""
        outcome, self.effort = call_unchecked(
            find_plan, *self._arrays, goal, restart, minimise, effort_limit, self.effort + _SLICE
        )
        if outcome == FOUND:
            self._offer_plan()
        return int(outcome)

    def _offer_plan(self) -> None:
        """Offer the incumbent the plan at the end of the search's path."""
        powers_w = self._state.power_w[-1].tolist()
        self.incumbent.offer(Plan(max(powers_w), sum(powers_w), self._state.links[-1].copy()))
