"""The HiGHS back end."""

import math
import threading
from typing import Any

import highspy
import numpy as np

from cfenv.arrays import Floats

from .backend import Answer, Request, run_in_thread
from .program import Matrices

_Status = highspy.HighsModelStatus
# The objective is never negative, so "unbounded or infeasible" means infeasible.
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt)
_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "presolve": "off",  # It can cut the optimum off, and then calls a worse plan optimal.
}
_STALL_S, _STALL_PER_COEFFICIENT_S = 10.0, 1e-3
"""A run has stalled if it calls no callback for the longer of these two times."""


def load(program: Matrices, names: tuple[list[str], list[str]] | None = None) -> Any:
    """Load a program into a silent HiGHS instance, with names for its columns and rows if given."""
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
    """Solve one program on HiGHS. A run that stalls restarts with a new seed and a longer wait."""
    if request.careful:  # No setting is safer than ours, so change the seed and drop the start.
        request = request._replace(seed=request.seed // 2 + 2**30, start=None)
    cancelled = threading.Event()
    stall_s = max(_STALL_S, _STALL_PER_COEFFICIENT_S * request.program.matrix.nnz)
    runs = [_Run(request, stall_s, cancelled)]

    def merged(last: Answer) -> Answer:
        if last.finished:
            return last
        solutions = [solution for run in runs for solution in run.solutions]
        return last._replace(solutions=solutions)

    def solve() -> Answer:
        while True:
            answer = runs[-1].solve()
            if not runs[-1].stalled or cancelled.is_set() or not request.deadline.remaining_s:
                return merged(answer)
            reseeded = request._replace(seed=request.seed + len(runs))
            runs.append(_Run(reseeded, 4 * runs[-1].stall_s, cancelled))

    def so_far() -> Answer:
        return merged(Answer([], runs[-1].bound, finished=False))

    return run_in_thread(solve, cancelled.set, so_far, request.deadline)


class _Run:
    """One run of HiGHS, which ends if it calls no callback for about `stall_s` seconds.

    The simplex can cycle for ever on one LP, where it calls no callback and obeys only HiGHS's own
    time limit. That limit is therefore kept short, and each callback extends it.
    """

    def __init__(self, request: Request, stall_s: float, cancelled: threading.Event) -> None:
        self._request, self._cancelled, self.stall_s = request, cancelled, stall_s
        self._highs = load(request.program)
        self._started = self._expires = math.inf  # Both are in seconds since the solve began.
        self.solutions: list[Floats] = []
        self.bound, self.stalled = -math.inf, False

    def solve(self) -> Answer:
        request, highs = self._request, self._highs
        options = _OPTIONS | {"random_seed": request.seed, "threads": request.threads}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        if request.start is not None:
            columns, values = request.start
            highs.setSolution(len(columns), columns.astype(np.int32), values)
        highs.cbMipImprovingSolution.subscribe(self._keep)
        highs.cbMipInterrupt.subscribe(self._check)
        self._started = request.deadline.elapsed_s
        self._extend_limit(self._started)
        highs.run()
        # Each thread has its own pool of workers, which must end before the thread does.
        highs.resetGlobalScheduler(True)
        return self._answer()

    def _extend_limit(self, now: float) -> None:
        self._expires = min(now + self.stall_s, self._request.deadline.time_limit)
        self._highs.setOptionValue("time_limit", max(self._expires - self._started, 0.0))

    def _keep(self, event: Any) -> None:
        self.solutions.append(np.array(event.data_out.mip_solution))

    def _check(self, event: Any) -> None:
        now = self._request.deadline.elapsed_s
        self.bound = event.data_out.mip_dual_bound
        if self._cancelled.is_set() or now >= self._expires:
            event.interrupt()
        else:
            self._extend_limit(now)

    def _answer(self) -> Answer:
        highs, deadline = self._highs, self._request.deadline
        status, solution = highs.getModelStatus(), highs.getSolution()
        if solution.value_valid:
            self.solutions.append(np.array(solution.col_value))
        self.stalled = self._expires < min(deadline.elapsed_s, deadline.time_limit)
        if self.stalled:  # Its plans can be checked, but its bound and status cannot be trusted.
            self.bound = -math.inf
            return Answer(self.solutions, self.bound, finished=False)
        if status in _INFEASIBLE:
            return Answer([], math.inf, finished=True)
        if status == _Status.kOptimal or status in _STOPPED:
            self.bound = highs.getInfo().mip_dual_bound
            return Answer(self.solutions, self.bound, finished=status == _Status.kOptimal)
        self.bound = -math.inf
        failure = f"HiGHS ended with {highs.modelStatusToString(status)!r}"
        return Answer(self.solutions, self.bound, finished=False, failure=failure)
