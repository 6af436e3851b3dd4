"""The reference policies as solvers: each is played through a problem, within the time limit."""

import functools
from collections.abc import Callable

from cfenv.checks import whole
from cfenv.timeline.prices import State
from cfenv.timeline.problem import SlotPolicy, TimelineProblem, checked_price

from ..deadline import Deadline
from . import policies
from .planners import FORECAST_SLOTS, LOOKAHEAD_SLOTS, Planner
from .result import TimelineResult


def _played(problem: TimelineProblem, policy: SlotPolicy, deadline: Deadline) -> TimelineResult:
    report = policies.play_until(deadline, problem, policy)
    notes = tuple(f"{note}, and held its last state from there" for note in deadline.notes)
    return TimelineResult(
        "feasible",
        report,
        notes=notes,
        interrupted=deadline.interrupted,
        timed_out=deadline.timed_out,
    )


def _plain(policy: SlotPolicy) -> Callable[..., TimelineResult]:
    def solve(problem: TimelineProblem, *, time_limit: float, seed: int) -> TimelineResult:
        return _played(problem, policy, Deadline(time_limit))

    return solve


def _discounted(policy: Callable[..., State], default_j: float) -> Callable[..., TimelineResult]:
    def solve(
        problem: TimelineProblem, *, time_limit: float, seed: int, discount_j: float = default_j
    ) -> TimelineResult:
        tuned = functools.partial(policy, discount_j=checked_price("discount_j", discount_j))
        return _played(problem, tuned, Deadline(time_limit))

    return solve


def _planning(default: int, clairvoyant: bool) -> Callable[..., TimelineResult]:
    def solve(
        problem: TimelineProblem, *, time_limit: float, seed: int, horizon: int = default
    ) -> TimelineResult:
        deadline, future = Deadline(time_limit), problem if clairvoyant else None
        planner = Planner(whole("horizon", horizon, 1), deadline.check, future)
        return _played(problem, planner, deadline)

    return solve


solve_all_on = _plain(policies.all_on)
solve_snapshot = _plain(policies.snapshot)
solve_myopic = _plain(policies.myopic)
solve_hysteresis = _discounted(policies.hysteresis, policies.HYSTERESIS_J)
solve_coverage = _discounted(policies.coverage, policies.COVERAGE_J)
solve_forecast = _planning(FORECAST_SLOTS, clairvoyant=False)
solve_lookahead = _planning(LOOKAHEAD_SLOTS, clairvoyant=True)
