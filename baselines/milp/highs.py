"""The HiGHS back end."""

import math
import threading
from typing import Any

import highspy
import numpy as np

from cfenv.arrays import Floats

from ..clock import clock
from .backend import Answer, Request, run_in_thread, seconds_left
from .program import Matrices

_Status = highspy.HighsModelStatus
# The objective is never negative, so "unbounded or infeasible" is the latter.
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt)
_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "presolve": "off",  # It can cut the optimum off, and then calls a worse plan optimal.
}
_PATIENCE_S = 10.0
_PATIENCE_PER_COEFFICIENT_S = 1e-3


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
    """Solve one program. A run that stalls starts again, with the next seed and more patience."""
    if request.careful:  # No setting is safer than ours, so take another path.
        request = request._replace(seed=request.seed // 2 + 2**30, start=None)
    cancelled = threading.Event()
    patience_s = max(_PATIENCE_S, _PATIENCE_PER_COEFFICIENT_S * request.program.matrix.nnz)
    runs = [_Run(request, patience_s, cancelled)]

    def merged(last: Answer) -> Answer:
        if last.finished:
            return last
        solutions = [solution for run in runs for solution in run.solutions]
        return last._replace(solutions=solutions)

    def solve() -> Answer:
        while True:
            answer = runs[-1].solve()
            if not runs[-1].stalled or cancelled.is_set() or not seconds_left(request):
                return merged(answer)
            reseeded = request._replace(seed=request.seed + len(runs))
            runs.append(_Run(reseeded, 4 * runs[-1].patience_s, cancelled))

    def so_far() -> Answer:
        return merged(Answer([], runs[-1].bound, finished=False))

    return run_in_thread(solve, cancelled.set, so_far, request.deadline)


class _Run:
    """One run of HiGHS, which ends if it gives no sign of life for about `patience_s`.

    The simplex can cycle for ever on one LP, where it calls no callback and heeds only the time
    limit. So that limit is kept short, and each callback moves it on.
    """

    def __init__(self, request: Request, patience_s: float, cancelled: threading.Event) -> None:
        self._request, self._cancelled, self.patience_s = request, cancelled, patience_s
        self._highs = load(request.program)
        self._started = self._expires = math.inf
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
        self._started = clock()
        self._move_limit(self._started)
        highs.run()
        # Each thread has its own pool of workers, which must end before the thread does.
        highs.resetGlobalScheduler(True)
        return self._answer()

    def _move_limit(self, now: float) -> None:
        self._expires = min(now + self.patience_s, self._request.deadline)
        self._highs.setOptionValue("time_limit", max(self._expires - self._started, 0.0))

    def _keep(self, event: Any) -> None:
        self.solutions.append(np.array(event.data_out.mip_solution))

    def _check(self, event: Any) -> None:
        now = clock()
        self.bound = event.data_out.mip_dual_bound
        if self._cancelled.is_set() or now >= self._expires:
            event.interrupt()
        else:
            self._move_limit(now)

    def _answer(self) -> Answer:
        highs = self._highs
        status, solution = highs.getModelStatus(), highs.getSolution()
        if solution.value_valid:
            self.solutions.append(np.array(solution.col_value))
        self.stalled = self._expires < min(clock(), self._request.deadline)
        if self.stalled:  # Its plans can be checked, but not its claims.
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
