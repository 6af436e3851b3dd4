"""The MILP's entry points: solve it on Gurobi or HiGHS, or export it to a file."""

import dataclasses
import numbers
import zlib
from pathlib import Path
from typing import Any

import highspy

from cfenv.io.atomic import PathLike, atomic_path
from cfenv.model.generator import as_rng
from cfenv.model.problem import Evaluation, Problem

from ...deadline import Deadline
from ...result import Result, checked_start, status_of
from .backend import Backend
from .cone_program import ConeProof
from .formulations import build
from .gurobi import GurobiMissingError, GurobiRefusedError, import_gurobi, run_gurobi
from .highs import load, run_highs
from .proof import BackendError, Proof
from .scip import import_scip, run_scip

_MAX_THREADS = 1024


def solve_gurobi(problem: Problem, *, time_limit: float, seed: int = 0, **options: Any) -> Result:
    """Solve the MILP on Gurobi. Raises ImportError or OSError if Gurobi cannot run it."""
    import_gurobi()
    return _solve("gurobi", run_gurobi, problem, Deadline(time_limit), seed, **options)


def solve_highs(problem: Problem, *, time_limit: float, seed: int = 0, **options: Any) -> Result:
    """Solve the MILP on HiGHS."""
    if problem.power == "controlled":
        raise ValueError(
            "HiGHS cannot solve the cones of power='controlled': use 'auto', 'scip' or 'gurobi'"
        )
    return _solve("highs", run_highs, problem, Deadline(time_limit), seed, **options)


def solve_scip(problem: Problem, *, time_limit: float, seed: int = 0, **options: Any) -> Result:
    """Solve the MILP, or the mixed-integer cone program of power control, on SCIP."""
    import_scip()
    return _solve("scip", run_scip, problem, Deadline(time_limit), seed, **options)


def solve_milp(problem: Problem, *, time_limit: float, seed: int = 0, **options: Any) -> Result:
    """Solve the MILP on Gurobi if it can run, and otherwise on HiGHS with a note that says why."""
    deadline = Deadline(time_limit)
    try:
        return solve_gurobi(problem, time_limit=time_limit, seed=seed, **options)
    except (GurobiMissingError, GurobiRefusedError) as error:
        note = f"fell back to HiGHS: {error}"
    result = _solve("highs", run_highs, problem, deadline, seed, **options)
    return dataclasses.replace(result, notes=(note, *result.notes))


def _solve(
    name: str,
    backend: Backend,
    problem: Problem,
    deadline: Deadline,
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
    settings = (backend, deadline, int(as_rng(seed).integers(2**30)), int(threads))
    first = checked_start(problem, start)
    if problem.power == "controlled" and formulation != "compact":
        raise ValueError(f"power='controlled' has one formulation, 'compact', not {formulation!r}")
    proof = (
        Proof(problem, formulation, first)
        if problem.power == "fixed"
        else ConeProof(problem, first)
    )
    notes, proved = [], False
    with deadline:
        for careful, remark in (
            (False, "solved again with safer settings"),
            (True, "nothing is proved"),
        ):
            try:
                proof.run(*settings, careful=careful)
                proved = True
                break
            except BackendError as error:
                notes.append(f"{remark}: {error}")
    best, why = proof.incumbent, (*notes, *(() if proved else deadline.notes))
    status = status_of(best, proved=proved)
    return Result(status, best, proof.bound_w, 0.0, name, why, deadline.interrupted)


def _signature(model: bytes) -> bytes:
    return b" Written by cfenv; checksum %08x\n" % zlib.crc32(model)


def _is_ours(file: Path) -> bool:
    """Return whether a file is an export that nobody has edited, and so may be overwritten."""
    with file.open("rb") as stream:
        first = stream.readline(80)
        return b"cfenv" in first and first[1:] == _signature(stream.read())


def export_milp(problem: Problem, path: PathLike, formulation: str = "compact") -> None:
    """Write a problem's MILP to a file that any MILP solver can read.

    The objective is the problem's, in watts and without its tie-break. The binary variable `x_k_l`
    is the link of UE k and AP l.

    Args:
        problem: The problem to write.
        path: The file. Its ending, .mps or .lp, chooses the format.
        formulation: "compact", or "paper" for (15)–(35) as printed.

    Example:
        >>> import tempfile, cfenv
        >>> from cfenv.baselines import export_milp
        >>> problem = cfenv.Problem(cfenv.generate(seed=0), se=1.0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     export_milp(problem, f"{folder}/problem.mps")
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a cfenv.Problem, not a {type(problem).__name__}")
    if problem.power == "controlled":
        raise ValueError("only a problem with power='fixed' is a MILP that can be exported")
    if Path(path).suffix.lower() not in (".mps", ".lp"):
        raise ValueError(f"cannot export to {path}: the name must end in .mps or .lp")
    program, variables = build(problem, formulation)
    matrices = program.matrices(*variables.weighted(problem.criterion.value_w))
    highs = load(matrices, (program.column_names(), program.row_names()))
    with atomic_path(path, _is_ours) as draft:
        draft.touch()  # This raises an error that names the cause, which HiGHS would not.
        status = highs.writeModel(str(draft))
        # HiGHS does not notice a full disk, but both formats end with a keyword.
        model = draft.read_bytes()
        ending = model[-16:].split()[-1:]
        if status == highspy.HighsStatus.kError or ending not in ([b"ENDATA"], [b"end"]):
            raise OSError(f"cannot write {path}: the file was cut short; is the disk full?")
        comment = b"*" if ending == [b"ENDATA"] else b"\\"
        draft.write_bytes(comment + _signature(model) + model)
