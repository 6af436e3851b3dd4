"""The MILP as a solver: on Gurobi, on HiGHS, or on the first of them that can run."""

import dataclasses
import numbers
from typing import Any

from cfenv.model.generator import as_rng
from cfenv.model.problem import Evaluation, Problem

from ..clock import clock
from ..result import Result, checked_start
from .backend import Backend
from .gurobi import (
    GurobiMissingError,
    GurobiRefusedError,
    import_gurobi,
    run_gurobi,
)
from .highs import run_highs
from .proof import BackendError, OutOfTimeError, Proof

_MAX_THREADS = 1024


def solve_gurobi(problem: Problem, *, time_limit: float, seed: int = 0, **options: Any) -> Result:
    """The MILP on Gurobi. Raises ImportError or OSError where Gurobi cannot solve it."""
    import_gurobi()
    return _solve("gurobi", run_gurobi, problem, clock(), time_limit, seed, **options)


def solve_highs(problem: Problem, *, time_limit: float, seed: int = 0, **options: Any) -> Result:
    """The MILP on HiGHS."""
    return _solve("highs", run_highs, problem, clock(), time_limit, seed, **options)


def solve_milp(problem: Problem, *, time_limit: float, seed: int = 0, **options: Any) -> Result:
    """The MILP on Gurobi where that can run, and else on HiGHS, with the reason in the notes."""
    started = clock()
    try:
        return solve_gurobi(problem, time_limit=time_limit, seed=seed, **options)
    except (GurobiMissingError, GurobiRefusedError) as error:
        note = f"fell back to HiGHS: {error}"
    result = _solve("highs", run_highs, problem, started, time_limit, seed, **options)
    return dataclasses.replace(result, notes=(note, *result.notes))


def _solve(
    name: str,
    backend: Backend,
    problem: Problem,
    started: float,
    time_limit: float,
    seed: int,
    *,
    formulation: str = "compact",
    threads: int = 1,
    start: Evaluation | None = None,
    **unknown: Any,
) -> Result:
    if unknown:
        raise TypeError(
            f"the MILP has no option {next(iter(unknown))!r}: it takes formulation, threads "
            "and start"
        )
    if not (isinstance(threads, numbers.Integral) and 0 <= int(threads) <= _MAX_THREADS):
        raise ValueError(f"threads must be 1 to {_MAX_THREADS}, or 0 for all, not {threads!r}")
    settings = (backend, started + time_limit, int(as_rng(seed).integers(2**30)), int(threads))
    proof = Proof(problem, formulation, checked_start(problem, start))
    notes, proved, interrupted = [], False, False
    try:
        try:
            proof.run(*settings, careful=False)
        except BackendError as error:
            notes.append(f"solved again with safer settings: {error}")
            proof.run(*settings, careful=True)
        proved = True
    except BackendError as error:
        notes.append(f"nothing is proved: {error}")
    except OutOfTimeError:
        notes.append(f"stopped at the limit of {time_limit:g} s")
    except KeyboardInterrupt:
        notes.append("interrupted")
        interrupted = True
    best = proof.incumbent
    result = Result("unknown" if best is None else "feasible", best, proof.bound_w, solver=name)
    status = ("infeasible" if best is None else "optimal") if proved else result.status
    return dataclasses.replace(result, status=status, notes=tuple(notes), interrupted=interrupted)
