"""One `solve` for every type of problem and every solver."""

import dataclasses
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Collection
from typing import Any, overload

from cfenv.model.problem import Problem

from .deadline import clock
from .methods import solve_with_method
from .methods.loading import find_method, has_options
from .methods.options import options_of, parse_options
from .problem_type import AnyProblemType
from .registry import tiny_instance, type_of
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
    """Find the best plan for a problem.

    Args:
        problem: A `Problem`, a `RateProblem` or a `TimelineProblem`.
        solver: The name of a built-in solver, or any method that `bench` takes. "auto" is exact.
        time_limit: In seconds, not counting compilation. At the limit, or on Ctrl-C, the best plan
            so far is returned. None sets no limit.
        seed: Fixes a heuristic's random choices.
        **options: Settings of the chosen solver, such as `threads` for "highs".

    Returns:
        A `Result`, a `RateResult` or a `TimelineResult`. Its status is "optimal" or "infeasible"
        only with a proof.

    Raises:
        ValueError: If the solver is unknown, or the time limit is negative.
        TypeError: If the solver does not have one of the options.

    Example:
        >>> import cfenv
        >>> from cfenv.baselines import solve
        >>> network = cfenv.generate({"aps": 4, "ues": 2, "side_m": 200}, seed=0)
        >>> result = solve(cfenv.Problem(network, se=1.0))
        >>> result.status, result.links.shape
        ('optimal', (2, 4))
    """
    problem_type = type_of(problem)
    limit = math.inf if time_limit is None else time_limit
    if not (isinstance(limit, numbers.Real) and limit >= 0):
        raise ValueError(f"time_limit must be 0 or more seconds, or None, not {time_limit!r}")
    if isinstance(solver, str) and has_options(solver, problem_type):
        method = find_method(solver, problem_type, noun="solver")
        solver, options = method.target, parse_options(method.options) | options
    if not (isinstance(solver, str) and solver in problem_type.solvers):
        _check_options(solver, lambda problem: None, options)
        return solve_with_method(problem, solver, float(limit), seed)
    function = problem_type.solver(problem, solver)
    if options:
        _check_options(solver, function, options)
    started = clock()
    result = function(problem, time_limit=float(limit), seed=seed, **options)
    if result.status == "infeasible":
        try:
            causes = problem_type.infeasibility_causes(problem, started + limit - clock())
            result = dataclasses.replace(result, notes=(*result.notes, *causes))
        except KeyboardInterrupt:
            result = dataclasses.replace(result, interrupted=True)
    return dataclasses.replace(result, seconds=clock() - started, solver=result.solver or solver)


def _check_options(solver: str, function: Callable[..., Any], options: Collection[str]) -> None:
    if any(p.kind is p.VAR_KEYWORD for p in inspect.signature(function).parameters.values()):
        return  # This solver passes its options on to another, which checks them.
    own = options_of(function)
    for option in options:
        if option not in own:
            has = f"its options are {', '.join(own)}" if own else "it has no options"
            raise TypeError(
                f"the solver {solver!r} has no option {option!r}: beside time_limit and seed, {has}"
            )


def solve_in_full(problem: Any, *arguments: Any, **options: Any) -> Any:
    """Like `solve`, but raise KeyboardInterrupt on Ctrl-C, so that a loop records no half solve."""
    result = solve(problem, *arguments, **options)
    if result.interrupted:
        raise KeyboardInterrupt
    return result


@functools.cache
def warm_up(problem_type: AnyProblemType, solver: str) -> None:
    """Solve a tiny problem, to load a solver's kernels and to find out early if it is missing."""
    solve_in_full(problem_type.problem(tiny_instance(problem_type)), solver)
