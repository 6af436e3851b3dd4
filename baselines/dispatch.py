"""One `solve` for every kind of problem and every solver."""

import dataclasses
import inspect
import math
import numbers
from collections.abc import Callable, Collection
from typing import Any, overload

from cfenv.model.problem import Problem

from .clock import clock
from .kinds import kind_of
from .result import Result


@overload
def solve(
    problem: Problem,
    solver: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Result: ...
@overload
def solve(
    problem: object,
    solver: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Any: ...
def solve(
    problem: Any,
    solver: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Any:
    """Find the best plan by the problem's objective.

    Args:
        problem: What to solve, of any kind.
        solver: "auto", or another name in docs/solvers.md.
        time_limit: In seconds, without compilation. At the limit, or on Ctrl-C, the best plan so
            far is returned.
        seed: Fixes a heuristic's random choices.
        **options: Settings of the chosen solver; docs/solvers.md lists them.
    """
    kind = kind_of(problem)
    if solver not in kind.solvers:
        raise ValueError(f"unknown solver {solver!r}: choose from {', '.join(kind.solvers)}")
    limit = math.inf if time_limit is None else time_limit
    if not (isinstance(limit, numbers.Real) and limit >= 0):
        raise ValueError(f"time_limit must be 0 or more seconds, or None, not {time_limit!r}")
    function = kind.solvers[solver].load()
    if options:
        _check_options(solver, function, options)
    started = clock()
    result = function(problem, time_limit=float(limit), seed=seed, **options)
    return dataclasses.replace(result, seconds=clock() - started, solver=result.solver or solver)


def _check_options(solver: str, function: Callable[..., Any], options: Collection[str]) -> None:
    _, *parameters = inspect.signature(function).parameters.values()
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return  # It passes them on, to a solver that names its own.
    own = [each.name for each in parameters if each.name not in ("time_limit", "seed")]
    for option in options:
        if option not in own:
            has = f"its options are {', '.join(own)}" if own else "it has no options"
            raise TypeError(
                f"the solver {solver!r} has no option {option!r}: beside time_limit and seed, {has}"
            )
