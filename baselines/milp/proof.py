"""Least maximum power, then least total, with every answer of a back end put to the evaluator."""

import bisect
import functools
import math
import time

import numpy as np

from cfenv.arrays import Floats
from cfenv.model.evaluation import Evaluation
from cfenv.model.objectives import TOLERANCE_W
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.model.problem import Problem

from .backend import Answer, Backend, Request
from .cuts import cut_counts, cut_missed_target
from .formulation import build
from .program import Program

_BOUND_ERROR = 2e-6
"""How far a back end's bound is distrusted, in the program's unit of power."""
_CONTRADICTION = 1e-4
"""A bound this far above a known plan, in the same unit, is no rounding error."""


class OutOfTimeError(Exception):
    """The deadline passed."""


class BackendError(Exception):
    """The back end gave up, or claimed what a known plan refutes."""


def round_up_w(problem: Problem, power_w: float) -> float:
    """The least power, from `power_w` up, that any counts of APs and links give an operator."""
    least = math.inf
    for aps in range(1, int(np.bincount(problem.network.ap_operator).max()) + 1):
        links = range(aps, aps * len(problem.se) + 1)
        power = functools.partial(operator_power_w, problem.costs, aps)
        place = bisect.bisect_left(links, power_w, key=power)
        if place < len(links):
            least = min(least, power(links[place]))
    return least


class Proof:
    """The feasible plans seen and the bound proved so far, which outlive any one run."""

    def __init__(self, problem: Problem, formulation: str, start: Evaluation | None) -> None:
        self._problem, self._formulation = problem, formulation
        self._plans = [] if start is None else [start]
        self.bound_w = round_up_w(problem, 0.0)
        costs = problem.costs
        prices_w = (costs.ap_w, costs.link_w, costs.line_card_w, costs.du_w, costs.fixed_w / 16)
        # Solvers' tolerances are absolute, so power is put on the scale of the paper's costs.
        self._unit_w = 2.0 ** round(math.log2((max(prices_w) or 64) / 64))

    @property
    def _least_max_w(self) -> float:
        return min((plan.max_power_w for plan in self._plans), default=math.inf)

    def best(self) -> Evaluation | None:
        """The least total among the plans that tie for the least maximum."""
        tie_w = self._least_max_w + TOLERANCE_W
        ties = [plan for plan in self._plans if plan.max_power_w <= tie_w]
        return min(ties, key=lambda plan: plan.total_power_w, default=None)

    def run(self, backend: Backend, deadline: float, seed: int, threads: int, care: bool) -> None:
        """Return once `best` is proved optimal or, if it is None, the problem infeasible."""
        program, self._variables = build(
            self._problem, self._formulation, unit_w=self._unit_w, ease=True
        )

        def ask(program: Program, minimise: np.ndarray, hint: bool) -> Answer:
            matrices, best, start = program.matrices(minimise), self.best(), None
            if time.perf_counter() >= deadline:
                raise OutOfTimeError
            if hint and best is not None:
                start = self._variables.links.ravel(), best.links.ravel().astype(np.float64)
            return backend(Request(matrices, start, deadline, seed, threads, care))

        self._ask = ask
        try:
            self._minimise(program.copy(), total=False)
            if self._plans and self._problem.network.config.operators > 1:
                cap_w = self._least_max_w + TOLERANCE_W
                program.upper[self._variables.power] = cap_w / self._unit_w + _CONTRADICTION
                self._minimise(program, total=True)
        except BackendError:
            self.bound_w = round_up_w(self._problem, 0.0)
            raise

    def _minimise(self, program: Program, *, total: bool) -> None:
        """One stage: solve, and cut off the answer, until the bound reaches the best plan."""
        variables = self._variables
        holds_best = True  # Whether the best plan is still a solution of the program.
        while True:
            answer = self._ask(program, variables.power if total else variables.highest, holds_best)
            plans = [self._evaluate(solution) for solution in answer.solutions]
            self._plans += [plan for plan in plans if plan.feasible]
            closed = self._take_bound(answer.bound * self._unit_w, holds_best, total=total)
            if answer.interrupted:
                raise KeyboardInterrupt
            if not answer.finished:
                raise BackendError(answer.trouble) if answer.trouble else OutOfTimeError
            if closed:
                return
            if not plans:
                raise BackendError("the back end claimed an optimum, but gave no solution")
            self._cut_off(program, plans[-1], total=total)
            holds_best &= not plans[-1].feasible

    def _evaluate(self, solution: Floats) -> Evaluation:
        return self._problem.evaluate(solution[self._variables.links] > 0.5)

    def _take_bound(self, bound_w: float, holds_best: bool, *, total: bool) -> bool:
        """Check a back end's bound against the known plans. Returns whether it ends the stage."""
        best, least_w = self.best(), self._least_max_w
        value_w = best.total_power_w if total and best is not None else least_w
        refuted = holds_best and bound_w > value_w + _CONTRADICTION * self._unit_w
        if refuted or least_w < self.bound_w - TOLERANCE_W:
            raise BackendError("a known plan refutes the back end's bound")
        bound_w -= _BOUND_ERROR * self._unit_w
        if total:
            return bound_w >= value_w - TOLERANCE_W
        self.bound_w = min(max(self.bound_w, round_up_w(self._problem, bound_w)), least_w)
        return self.bound_w >= least_w

    def _cut_off(self, program: Program, plan: Evaluation, *, total: bool) -> None:
        """Remove a plan, and with it none that is feasible and better than the best."""
        variables, problem = self._variables, self._problem
        if plan.feasible:
            ties = total and plan.max_power_w <= self._least_max_w + TOLERANCE_W
            operators = range(len(plan.power_w)) if ties else [int(plan.power_w.argmax())]
            cut_counts(program, variables, plan, operators)
            return
        missed = np.flatnonzero(~plan.meets_target & (plan.ue_operator >= 0)).tolist()
        counts = np.column_stack([problem.rules.capacity, plan.ap_count, plan.link_count]).tolist()
        overloaded = [m for m, row in enumerate(counts) if cloud_overload(problem.costs, *row) > 0]
        if not (missed or overloaded):
            raise BackendError(f"the back end's plan breaks a rule: {plan.violations[0]}")
        for k in missed:
            cut_missed_target(program, variables, plan, k)
        for m in overloaded:
            cut_counts(program, variables, plan, [m])
