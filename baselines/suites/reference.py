# SHIM
"""The answer that methods are measured against."""

from typing import Any

from ..dispatch import solve


def solve_in_full(
    problem: Any, solver: str, time_limit: float | None, seed: int = 0, **options: Any
) -> Any:
    """`solve`, for loops: Ctrl-C ends the loop, so that no half-solved case is ever written."""
    result = solve(problem, solver, time_limit, seed, **options)
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def find_reference(problem: Any, time_limit: float, **options: Any) -> Any:
    """A proof within the limit; else the best plan found, with a bound."""
    return solve_in_full(problem, "auto", time_limit, **options)
