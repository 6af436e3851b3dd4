"""One `solve` for every kind of problem and every solver."""

import dataclasses
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Collection
from typing import Any, overload

from cfenv.model.config import Config
from cfenv.model.problem import Problem

from .clock import clock
from .kinds import kind_of
from .kinds.kind import Kind
from .result import Result


@overload
def solve(
    problem: Problem,
    solver: Any = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Result: ...
@overload
def solve(
    problem: object,
    solver: Any = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Any: ...
def solve(
    problem: Any,
    solver: Any = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Any:
    """Find the best plan by the problem's objective.

    Args:
        problem: What to solve, of any kind.
        solver: "auto" or another solver's name; or any method that `bench` takes.
        time_limit: In seconds, without compilation. At the limit, or on Ctrl-C, the best plan so
            far is returned.
        seed: Fixes a heuristic's random choices.
        **options: Settings of the chosen solver; docs/solvers.md lists them.
    """
    kind = kind_of(problem)
    limit = math.inf if time_limit is None else time_limit
    if not (isinstance(limit, numbers.Real) and limit >= 0):
        raise ValueError(f"time_limit must be 0 or more seconds, or None, not {time_limit!r}")
    if not (isinstance(solver, str) and solver in kind.solvers):
        from .methods.solving import solve_by_method

        _check_options(solver, lambda problem: None, options)
        return solve_by_method(kind, problem, solver, float(limit), seed)
    function = kind.solvers[solver].load()
    if options:
        _check_options(solver, function, options)
    started = clock()
    result = function(problem, time_limit=float(limit), seed=seed, **options)
    if result.status == "infeasible":
        try:
            causes = kind.causes(problem, started + limit - clock())
            result = dataclasses.replace(result, notes=(*result.notes, *causes))
        except KeyboardInterrupt:
            result = dataclasses.replace(result, interrupted=True)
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


@functools.cache
def tiny_instance(kind: Kind) -> Any:
    """One on which parameters and solvers can be tried at once."""
    return kind.draw(Config(aps=4, ues=2, side_m=200, realisations=20), 0)


@functools.cache
def warm_up(kind: Kind, solver: str) -> None:
    """Solve a tiny problem, so that a missing solver shows before a long run."""
    if solve(kind.problem(tiny_instance(kind)), solver).interrupted:
        raise KeyboardInterrupt
