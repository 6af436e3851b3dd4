"""The HiGHS back end."""

import math
import threading
from typing import Any

import highspy
import numpy as np

from cfenv.arrays import Floats
from cfenv.baselines.milp.backend import Answer, Request, run_in_thread, seconds_left
from cfenv.baselines.milp.program import Matrices

_Status = highspy.HighsModelStatus
# The objective is never negative, so "unbounded or infeasible" is the latter.
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt)
_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
}


def load(program: Matrices, names: tuple[list[str], list[str]] | None = None) -> Any:
    """A silent HiGHS that holds the program, with the names of its columns and rows if given."""
    lp: Any = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = program.matrix.shape
    lp.col_cost_ = program.cost
    lp.col_lower_, lp.col_upper_ = np.zeros(len(program.upper)), program.upper
    lp.row_lower_, lp.row_upper_ = np.where(program.equal, program.limit, -np.inf), program.limit
    kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
    lp.integrality_ = [kinds[integer] for integer in program.integer.tolist()]
    matrix = program.matrix.tocsc()
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    if names is not None:
        lp.col_names_, lp.row_names_ = names
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refuses the MILP: the configuration's numbers are out of its range")
    return highs


def run_highs(request: Request) -> Answer:
    """Solve one program."""
    highs = load(request.program)
    solutions: list[Floats] = []
    bound, cancelled = -math.inf, threading.Event()

    def keep(event: Any) -> None:
        solutions.append(np.array(event.data_out.mip_solution))

    def check(event: Any) -> None:
        nonlocal bound
        bound = event.data_out.mip_dual_bound
        if cancelled.is_set():
            event.interrupt()

    def run() -> Answer:
        options = _OPTIONS | {
            "time_limit": seconds_left(request),
            "random_seed": request.seed,
            "threads": request.threads,
            "presolve": "off" if request.careful else "on",
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        if request.start is not None:
            columns, values = request.start
            highs.setSolution(len(columns), columns.astype(np.int32), values)
        highs.cbMipImprovingSolution.subscribe(keep)
        highs.cbMipInterrupt.subscribe(check)
        highs.run()
        # Each thread has its own pool of workers, which must end before the thread does.
        highs.resetGlobalScheduler(True)
        status, solution = highs.getModelStatus(), highs.getSolution()
        if solution.value_valid:
            solutions.append(np.array(solution.col_value))
        if status in _INFEASIBLE:
            return Answer([], math.inf, finished=True)
        if status == _Status.kOptimal:
            return Answer(solutions, highs.getInfo().mip_dual_bound, finished=True)
        if status in _STOPPED:
            return Answer(solutions, highs.getInfo().mip_dual_bound, finished=False)
        trouble = f"HiGHS ended with {highs.modelStatusToString(status)!r}"
        return Answer(solutions, -math.inf, finished=False, trouble=trouble)

    def so_far() -> Answer:
        return Answer(solutions.copy(), bound, finished=False)

    return run_in_thread(run, cancelled.set, so_far, request.deadline)
