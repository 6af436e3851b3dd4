"""One `solve` for every solver."""

import dataclasses
import importlib
import math
import numbers
import time
from typing import Any

from cfenv.model.problem import Problem

from .result import Result

# Each is `function(problem, *, time_limit, seed, **options) -> Result`, imported on first use.
EXACT_SOLVERS = {
    "auto": "auto:solve_auto",
    "search": "search:solve_search",
    "gurobi": "milp:solve_gurobi",
    "highs": "milp:solve_highs",
}
HEURISTICS = {
    "random": "heuristics:solve_random",
    "all-on": "heuristics:solve_all_on",
    "greedy": "heuristics:solve_greedy",
    "local-search": "heuristics:solve_local_search",
    "annealing": "heuristics:solve_annealing",
    "genetic": "heuristics:solve_genetic",
}
SOLVERS = EXACT_SOLVERS | HEURISTICS


def solve(
    problem: Problem,
    solver: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Result:
    """Find the plan with the least maximum power and, among those, the least total.

    Args:
        problem: What to solve.
        solver: "auto", "search", "gurobi", "highs" or a heuristic's name.
        time_limit: In seconds. At the limit, or on Ctrl-C, the best plan so far is returned.
        seed: Fixes a heuristic's random choices.
        **options: Settings of the chosen solver; docs/solvers.md lists them.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a cfenv.Problem, not a {type(problem).__name__}")
    if solver not in SOLVERS:
        raise ValueError(f"unknown solver {solver!r}: choose from {', '.join(SOLVERS)}")
    limit = math.inf if time_limit is None else time_limit
    if not (isinstance(limit, numbers.Real) and limit >= 0):
        raise ValueError(f"time_limit must be 0 or more seconds, or None, not {time_limit!r}")
    module, name = SOLVERS[solver].split(":")
    function = getattr(importlib.import_module(f"cfenv.baselines.{module}"), name)
    started = time.perf_counter()
    result: Result = function(problem, time_limit=float(limit), seed=seed, **options)
    seconds = time.perf_counter() - started
    return dataclasses.replace(result, seconds=seconds, solver=result.solver or solver)
