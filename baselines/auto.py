"""`solver="auto"`: the search with annealing beside it, or the MILP where that wins."""

import dataclasses
from typing import Any

from cfenv.model.problem import Problem

from .anytime import solve_anytime
from .result import Result

_CROWDED = 5
"""UEs per AP from which the MILP's relaxation beats a walk over the ways to share them out."""
_HEAD_START_S = 1.0
"""Even there the search settles many problems before a MILP solver has loaded."""


def _is_crowded(problem: Problem) -> bool:
    ues, aps, operators = problem.network.size
    return problem.scenario == "flexible" and operators > 1 and ues >= _CROWDED * aps


def solve_auto(
    problem: Problem,
    *,
    time_limit: float,
    seed: int = 0,
    start: Any = None,
    formulation: str | None = None,
    threads: int | None = None,
) -> Result:
    """The exact solver that suits a problem. `formulation` or `threads` asks for the MILP."""
    given = {"formulation": formulation, "threads": threads}
    options: dict[str, Any] = {name: each for name, each in given.items() if each is not None}
    if not options and not _is_crowded(problem):
        return solve_anytime(problem, time_limit, seed, start)
    from .milp import ModelTooLargeError, solve_milp

    if options:
        return solve_milp(problem, time_limit=time_limit, seed=seed, start=start, **options)
    first = solve_anytime(problem, min(_HEAD_START_S, time_limit), seed, start)
    left_s = time_limit - _HEAD_START_S
    if first.status in ("optimal", "infeasible") or first.interrupted or left_s <= 0:
        return first
    try:
        result = solve_milp(problem, time_limit=left_s, seed=seed, start=first)
    except ModelTooLargeError:
        return solve_anytime(problem, left_s, seed, first)
    why = f"with {_CROWDED} or more UEs per AP, the MILP took over after {_HEAD_START_S:g} s"
    bound_w = max(first.bound_w or 0.0, result.bound_w or 0.0)
    return dataclasses.replace(result, bound_w=bound_w, notes=(why, *result.notes))
