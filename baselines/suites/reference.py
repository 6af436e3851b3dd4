"""The answer that methods are measured against."""

import dataclasses
import functools

import cfenv
from cfenv.model.objectives import TOLERANCE_W
from cfenv.model.problem import Problem

from ..dispatch import solve
from ..result import Result


@functools.cache
def warm_up(solver: str) -> None:
    """Solve a tiny problem, so that compiling uses up no time limit and a missing solver shows."""
    network = cfenv.generate({"aps": 4, "ues": 2, "side_m": 200, "realisations": 20}, seed=0)
    if solve(Problem(network), solver).interrupted:
        raise KeyboardInterrupt


def solve_in_full(problem: Problem, solver: str, time_limit: float, seed: int = 0) -> Result:
    """`solve`, for loops: Ctrl-C ends the loop, so that no half-solved case is ever written."""
    warm_up(solver)
    result = solve(problem, solver, time_limit, seed)
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def find_reference(problem: Problem, time_limit: float) -> Result:
    """A proof within the limit; else the exact solver's bound, with its plan or a better one."""
    exact = solve_in_full(problem, "auto", time_limit)
    if exact.status in ("optimal", "infeasible"):
        return exact
    found = solve_in_full(problem, "local-search", time_limit).evaluation
    if found is None:
        return exact
    if (known := exact.evaluation) is not None:
        lead_w = known.max_power_w - found.max_power_w
        if abs(lead_w) <= TOLERANCE_W:
            lead_w = known.total_power_w - found.total_power_w
        if lead_w <= 0:
            return exact
    return dataclasses.replace(exact, status="feasible", evaluation=found)
