"""Write the MILP to a file that any solver reads."""

from pathlib import Path

import highspy

from cfenv.io.atomic import PathLike, atomic_path
from cfenv.model.problem import Problem

from .formulation import build
from .highs import load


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
    with atomic_path(path) as draft:
        draft.touch()  # HiGHS would not say why it cannot.
        status = highs.writeModel(str(draft))
        # Nor does it notice a full disk, but both formats close with a keyword.
        ending = draft.read_bytes()[-16:].split()[-1:]
        if status == highspy.HighsStatus.kError or ending not in ([b"ENDATA"], [b"end"]):
            raise OSError(f"cannot write {path}: the file was cut short; is the disk full?")
