"""Write the MILP to a file that any solver reads."""

import zlib
from pathlib import Path

import highspy

from cfenv.io.atomic import PathLike, atomic_path
from cfenv.model.problem import Problem

from .formulation import build
from .highs import load


def _signature(model: bytes) -> bytes:
    return b" Written by cfenv; checksum %08x\n" % zlib.crc32(model)


def _is_ours(file: Path) -> bool:
    """Whether it is an export that nobody has edited."""
    with file.open("rb") as stream:
        first = stream.readline(80)
        return b"cfenv" in first and first[1:] == _signature(stream.read())


def export_milp(problem: Problem, path: PathLike, formulation: str = "compact") -> None:
    """Write the MILP of the objective's value in watts, without its tie-break.

    `x_k_l` is the link of UE k and AP l.

    Args:
        problem: What to state.
        path: Ends in .mps or .lp, which chooses the format.
        formulation: "compact", or "paper" for (15)–(35) as printed.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a cfenv.Problem, not a {type(problem).__name__}")
    if Path(path).suffix.lower() not in (".mps", ".lp"):
        raise ValueError(f"cannot export to {path}: the name must end in .mps or .lp")
    program, variables = build(problem, formulation)
    matrices = program.matrices(*variables.weighted(problem.criterion.value_w))
    highs = load(matrices, (program.column_names(), program.row_names()))
    with atomic_path(path, _is_ours) as draft:
        draft.touch()  # HiGHS would not say why it cannot.
        status = highs.writeModel(str(draft))
        # Nor does it notice a full disk, but both formats close with a keyword.
        model = draft.read_bytes()
        ending = model[-16:].split()[-1:]
        if status == highspy.HighsStatus.kError or ending not in ([b"ENDATA"], [b"end"]):
            raise OSError(f"cannot write {path}: the file was cut short; is the disk full?")
        comment = b"*" if ending == [b"ENDATA"] else b"\\"
        draft.write_bytes(comment + _signature(model) + model)
