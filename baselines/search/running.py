"""Run an optimiser's work against the clock and Ctrl-C, and report what it has."""

from collections.abc import Iterator
from typing import Any

from cfenv.model.problem import Problem

from ..clock import clock
from ..result import Result, Status, checked_start
from .optimiser import Optimiser, Plan
from .status_line import StatusLine


def started_from(problem: Problem, start: Any) -> Optimiser:
    """An optimiser that holds the caller's plan, if there is one."""
    optimiser = Optimiser(problem)
    if (plan := checked_start(problem, start)) is not None:
        optimiser.offer(Plan(plan.max_power_w, plan.total_power_w, plan.links))
    return optimiser


def run(optimiser: Optimiser, work: Iterator[None], started: float, time_limit: float) -> Result:
    """Do the work, which ends with a proof, or as much of it as there is time for."""
    line, interrupted = StatusLine(optimiser), False
    notes: tuple[str, ...] = ()
    try:
        for _ in work:
            seconds = clock() - started
            if seconds >= time_limit:
                notes = (f"stopped at the time limit of {time_limit:g} s",)
                break
            line.show(seconds)
    except KeyboardInterrupt:
        notes, interrupted = ("interrupted",), True
    finally:
        line.clear()
    best = None if optimiser.best is None else optimiser.problem.evaluate(optimiser.best.links)
    statuses: tuple[Status, Status]
    statuses = ("unknown", "feasible") if notes else ("infeasible", "optimal")
    return Result(
        statuses[best is not None], best, optimiser.bound_w, 0.0, "search", notes, interrupted
    )


def solve_search(
    problem: Problem, *, time_limit: float, seed: int = 0, start: Any = None
) -> Result:
    """The exact search. It draws no random numbers, so `seed` changes nothing."""
    started, optimiser = clock(), started_from(problem, start)
    return run(optimiser, optimiser.prove_and_descend(), started, time_limit)
