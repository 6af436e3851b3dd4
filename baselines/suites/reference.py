"""The answer that methods are measured against."""

import dataclasses
from typing import Any

from ..dispatch import solve
from ..kinds import kind_of


def solve_in_full(problem: Any, solver: str, time_limit: float | None, seed: int = 0) -> Any:
    """`solve`, for loops: Ctrl-C ends the loop, so that no half-solved case is ever written."""
    result = solve(problem, solver, time_limit, seed)
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def find_reference(problem: Any, time_limit: float) -> Any:
    """A proof within the limit; else the exact solver's bound, with its plan or a better one."""
    kind, exact = kind_of(problem), solve_in_full(problem, "auto", time_limit)
    if exact.status in ("optimal", "infeasible") or kind.fallback is None:
        return exact
    found = solve_in_full(problem, kind.fallback, time_limit).evaluation
    if found is None or not kind.beats(problem, found, exact.evaluation):
        return exact
    return dataclasses.replace(exact, status="feasible", evaluation=found)
