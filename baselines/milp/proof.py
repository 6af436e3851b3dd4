"""The objective's least value, then its tie-break, with every solution put to the evaluator."""

import bisect
import functools
import math
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats
from cfenv.model.objectives import TOLERANCE_W, Weights
from cfenv.model.power import operator_power_w
from cfenv.model.problem import Evaluation, Problem

from ..clock import clock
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


class _Powers(NamedTuple):
    max_power_w: float
    total_power_w: float


def trivial_bound_w(problem: Problem) -> float:
    """The objective's value with one AP and one link in all, or none if every UE is idle."""
    needed = int(not problem.idle.all())
    unused_w, used_w = (operator_power_w(problem.costs, n, n) for n in (0, needed))
    others = problem.network.config.operators - 1
    return problem.criterion.value_w(_Powers(used_w, used_w + others * unused_w))


def round_up_w(problem: Problem, power_w: float) -> float:
    """The least power, from `power_w` up, that any counts of APs and links give an operator."""
    least, ues = math.inf, int((~problem.idle).sum())
    for aps in range(int(np.bincount(problem.network.ap_operator).max()) + 1):
        links = range(aps, aps * ues + 1)
        power = functools.partial(operator_power_w, problem.costs, aps)
        place = bisect.bisect_left(links, power_w, key=power)
        if place < len(links):
            least = min(least, power(links[place]))
    return least


class Proof:
    """The feasible plans seen and the bound proved so far, which outlive any one run."""

    def __init__(self, problem: Problem, formulation: str, start: Evaluation | None) -> None:
        self._problem, self._formulation = problem, formulation
        self._objective = problem.criterion
        self._plans = [] if start is None else [start]
        self.bound_w = trivial_bound_w(problem)
        costs = problem.costs
        prices_w = (costs.ap_w, costs.link_w, costs.line_card_w, costs.du_w, costs.fixed_w / 16)
        # Solvers' tolerances are absolute, so power is put on the scale of the paper's costs.
        self._unit_w = 2.0 ** round(math.log2((max(prices_w) or 64) / 64))

    @property
    def _least_w(self) -> float:
        return min((self._objective.value_w(plan) for plan in self._plans), default=math.inf)

    @property
    def incumbent(self) -> Evaluation | None:
        """The best plan so far."""
        return self._objective.best(self._plans)

    def run(
        self, backend: Backend, deadline: float, seed: int, threads: int, careful: bool
    ) -> None:
        """Return once `incumbent` is proved optimal or, if it is None, the problem infeasible."""
        program, self._variables = build(
            self._problem, self._formulation, unit_w=self._unit_w, relax=True
        )

        def solve(program: Program, weights: Weights, warm_start: bool) -> Answer:
            matrices = program.matrices(*self._variables.weighted(weights))
            best, start = self.incumbent, None
            if clock() >= deadline:
                raise OutOfTimeError
            if warm_start and best is not None:
                start = self._variables.links.ravel(), best.links.ravel().astype(np.float64)
            return backend(Request(matrices, start, deadline, seed, threads, careful))

        self._solve = solve
        try:
            # The tolerance for ties counts from the least value. Closing the last millionths of
            # the gap takes more solves, and matters only if the incumbent lies at that edge.
            for gap_w in (TOLERANCE_W, 0.0):
                self._minimise(program.copy(), gap_w, tie_break=False)
                if self._plans and self._problem.network.config.operators > 1:
                    self._minimise(self._among_ties(program), TOLERANCE_W, tie_break=True)
                best = self.incumbent
                if best is None or self._objective.value_w(best) <= self.bound_w + TOLERANCE_W:
                    return
        except BackendError:
            self.bound_w = trivial_bound_w(self._problem)
            raise

    def _among_ties(self, program: Program) -> Program:
        """A copy that holds the plans within the tolerance of the least value, and few more."""
        ties, value_w = program.copy(), self._objective.value_w
        limit = (self._least_w + TOLERANCE_W) / self._unit_w + _CONTRADICTION
        ties.upper[self._variables.power] = limit / sum(value_w)
        if value_w.of_total:
            columns, coefficients = self._variables.weighted(value_w)
            ties.add_rows("ties", (coefficients, columns), limit=limit)
        return ties

    def _minimise(self, program: Program, gap_w: float, *, tie_break: bool) -> None:
        """One stage: solve, and cut off the solution, until the bound is within `gap_w`."""
        weights = self._objective.tie_w if tie_break else self._objective.value_w
        holds_best = True  # Whether the incumbent is still a solution of the program.
        while True:
            answer = self._solve(program, weights, holds_best)
            plans = [self._evaluate(solution) for solution in answer.solutions]
            self._plans += [plan for plan in plans if plan.feasible]
            best = self.incumbent
            upper_w = weights(best) if tie_break and best is not None else self._least_w
            lower_w = self._checked_bound_w(answer, upper_w if holds_best else math.inf)
            if not tie_break:
                self.bound_w = lower_w = min(max(self.bound_w, self._rounded_w(lower_w)), upper_w)
            if answer.interrupted:
                raise KeyboardInterrupt
            if not answer.finished:
                raise BackendError(answer.failure) if answer.failure else OutOfTimeError
            if lower_w >= upper_w - gap_w:
                return
            if not plans:
                raise BackendError("the back end claimed an optimum, but gave no solution")
            self._cut_off(program, plans[-1], tie_break=tie_break)
            holds_best &= not plans[-1].feasible

    def _evaluate(self, solution: Floats) -> Evaluation:
        return self._problem.evaluate(solution[self._variables.links] > 0.5)

    def _checked_bound_w(self, answer: Answer, known_w: float) -> float:
        """What can be trusted of a back end's bound, given a solution of value `known_w`."""
        refuted = answer.bound > known_w / self._unit_w + _CONTRADICTION
        if refuted or self._least_w < self.bound_w - TOLERANCE_W:
            raise BackendError("a known plan refutes the back end's bound")
        return (answer.bound - _BOUND_ERROR) * self._unit_w

    def _rounded_w(self, bound_w: float) -> float:
        """A maximum takes few values, so its bound rises to the next. A total takes too many."""
        of_max, of_total = self._objective.value_w
        return bound_w if of_total else of_max * round_up_w(self._problem, bound_w / of_max)

    def _cut_off(self, program: Program, plan: Evaluation, *, tie_break: bool) -> None:
        """Remove a plan, and with it none that is feasible and better than the incumbent."""
        variables, value_w = self._variables, self._objective.value_w
        if plan.feasible:
            ties = tie_break and value_w(plan) <= self._least_w + TOLERANCE_W
            all_count = ties or value_w.of_total > 0
            operators = range(len(plan.power_w)) if all_count else [int(plan.power_w.argmax())]
            cut_counts(program, variables, plan, operators)
            return
        missed = np.flatnonzero(plan.misses_target & (plan.ue_operator >= 0)).tolist()
        overloaded = np.flatnonzero(plan.overloaded).tolist()
        if not (missed or overloaded):
            raise BackendError(f"the back end's plan breaks a rule: {plan.violations[0]}")
        for k in missed:
            cut_missed_target(program, variables, plan, k)
        for m in overloaded:
            cut_counts(program, variables, plan, [m])
