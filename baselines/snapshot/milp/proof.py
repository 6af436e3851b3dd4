"""Prove an optimum with a MILP solver: first the objective's value, and then its tie-break.

A floating-point solver can accept a plan that is infeasible within its tolerances. Every solution
therefore goes through the evaluator. One that fails is removed by a cut with integer data, and the
program is solved again.
"""

import bisect
import functools
import math
from collections.abc import Iterable

import numpy as np

from cfenv.arrays import Floats
from cfenv.model.objectives import TOLERANCE_W, ObjectiveWeights
from cfenv.model.power import operator_power_w
from cfenv.model.problem import Evaluation, Problem

from ...deadline import Deadline, DeadlineError
from .backend import Answer, Backend, Request
from .components import Variables
from .formulations import build
from .program import Program

_BOUND_ERROR = 2e-6
"""The margin that is subtracted from a back end's bound, in the program's unit of power."""
_CONTRADICTION = 1e-4
"""A bound that is this far above a known plan, in the same unit, is wrong beyond rounding."""


class BackendError(Exception):
    """The back end gave up, or claimed what a known plan refutes."""


def _trivial_bound_w(problem: Problem) -> float:
    """Return the objective's value with a single AP and link, or with none if every UE is idle."""
    needed = int(not problem.idle.all())
    unused_w, used_w = (operator_power_w(problem.costs, n, n) for n in (0, needed))
    others = problem.network.config.operators - 1
    return problem.criterion.value_w.of_operators([used_w] + others * [unused_w])


def _round_up_w(problem: Problem, power_w: float) -> float:
    """Round a power up to the next that an operator can draw with some numbers of APs and links."""
    least, ues = math.inf, int((~problem.idle).sum())
    for aps in range(int(np.bincount(problem.network.ap_operator).max()) + 1):
        links = range(aps, aps * ues + 1)
        power = functools.partial(operator_power_w, problem.costs, aps)
        place = bisect.bisect_left(links, power_w, key=power)
        if place < len(links):
            least = min(least, power(links[place]))
    return least


class Proof:
    """The feasible plans and the lower bound that all runs of the back end have produced so far."""

    def __init__(self, problem: Problem, formulation: str, start: Evaluation | None) -> None:
        self._problem, self._formulation = problem, formulation
        self._objective = problem.criterion
        self._plans = [] if start is None else [start]
        self.bound_w = _trivial_bound_w(problem)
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
        self, backend: Backend, deadline: Deadline, seed: int, threads: int, careful: bool
    ) -> None:
        """Return once `incumbent` is proved optimal or, if it is None, the problem infeasible."""
        program, self._variables = build(
            self._problem, self._formulation, unit_w=self._unit_w, relax=True
        )

        def solve(program: Program, weights: ObjectiveWeights, warm_start: bool) -> Answer:
            matrices = program.matrices(*self._variables.weighted(weights))
            best, start = self.incumbent, None
            deadline.check()
            if warm_start and best is not None:
                start = self._variables.links.ravel(), best.links.ravel().astype(np.float64)
            return backend(Request(matrices, start, deadline, seed, threads, careful))

        self._solve, self._deadline = solve, deadline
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
            self.bound_w = _trivial_bound_w(self._problem)
            raise

    def _among_ties(self, program: Program) -> Program:
        """Copy the program, restricted to about the plans that tie with the least value."""
        ties, value_w = program.copy(), self._objective.value_w
        limit = (self._least_w + TOLERANCE_W) / self._unit_w + _CONTRADICTION
        ties.upper[self._variables.power] = limit / sum(value_w)
        if value_w.of_total:
            columns, coefficients = self._variables.weighted(value_w)
            ties.add_rows("ties", (coefficients, columns), limit=limit)
        return ties

    def _minimise(self, program: Program, gap_w: float, *, tie_break: bool) -> None:
        """Solve and add cuts until the bound is within `gap_w` of the best feasible plan."""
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
            if self._deadline.interrupted or not (answer.finished or answer.failure):
                raise DeadlineError
            if not answer.finished:
                raise BackendError(answer.failure)
            if lower_w >= upper_w - gap_w:
                return
            if not plans:
                raise BackendError("the back end claimed an optimum, but gave no solution")
            self._cut_off(program, plans[-1], tie_break=tie_break)
            holds_best &= not plans[-1].feasible

    def _evaluate(self, solution: Floats) -> Evaluation:
        return self._problem.evaluate(solution[self._variables.links] > 0.5)

    def _checked_bound_w(self, answer: Answer, known_w: float) -> float:
        """Return a back end's bound less its margin, unless a solution of `known_w` refutes it."""
        refuted = answer.bound > known_w / self._unit_w + _CONTRADICTION
        if refuted or self._least_w < self.bound_w - TOLERANCE_W:
            raise BackendError("a known plan refutes the back end's bound")
        return (answer.bound - _BOUND_ERROR) * self._unit_w

    def _rounded_w(self, bound_w: float) -> float:
        """Round a bound on the maximum up to an attainable power. Totals are too many for that."""
        of_max, of_total = self._objective.value_w
        return bound_w if of_total else of_max * _round_up_w(self._problem, bound_w / of_max)

    def _cut_off(self, program: Program, plan: Evaluation, *, tie_break: bool) -> None:
        """Cut off a plan, without losing any feasible plan that is better than the incumbent."""
        variables, value_w = self._variables, self._objective.value_w
        if plan.feasible:
            ties = tie_break and value_w(plan) <= self._least_w + TOLERANCE_W
            all_count = ties or value_w.of_total > 0
            operators = range(len(plan.power_w)) if all_count else [int(plan.power_w.argmax())]
            _cut_counts(program, variables, plan, operators)
            return
        missed = np.flatnonzero(plan.misses_target & (plan.ue_operator >= 0)).tolist()
        overloaded = np.flatnonzero(plan.overloaded).tolist()
        if not (missed or overloaded):
            raise BackendError(f"the back end's plan breaks a rule: {plan.violations[0]}")
        for k in missed:
            _cut_missed_target(program, variables, plan, k)
        for m in overloaded:
            _cut_counts(program, variables, plan, [m])


def _cut_missed_target(program: Program, variables: Variables, plan: Evaluation, k: int) -> None:
    """Add a no-good cut for a plan in which UE k misses its target.

    It forbids UE k's links together with a minimal set of the other links that still make the UE
    miss. This is valid because a further UE never lowers another's interference. Neither does a
    further link, unless the pair has coherent interference.
    """
    problem, network = plan.problem, plan.problem.network
    own_aps = network.ap_operator == plan.ue_operator[k]
    links = plan.links & own_aps
    must_stay_off = np.zeros_like(links)
    must_stay_off[k] = own_aps
    for i in np.flatnonzero(links.any(axis=1)):
        if i == k:
            continue
        coherent = network.terms.rank[k, i] > 0
        for aps in [own_aps] if coherent else np.flatnonzero(links[i]).tolist():
            fewer = links.copy()
            fewer[i, aps] = False
            if problem.evaluate(fewer).misses_target[k]:
                links = fewer
        must_stay_off[i] = own_aps & coherent & links[i].any()
    on, off = variables.links[links], variables.links[must_stay_off & ~links]
    program.add_rows("missed_target", (1, on), (-1, off), limit=len(on) - 1)


def _cut_counts(
    program: Program, variables: Variables, plan: Evaluation, operators: Iterable[int]
) -> None:
    """Add a cut that makes one of the operators use fewer APs or fewer links than in the plan.

    Load and power never fall as either count grows, so no cheaper plan is cut off.
    """
    switches = []
    for m in operators:
        aps = plan.problem.network.ap_operator == m
        for columns, count in (
            (variables.active[aps], plan.ap_count[m]),
            (variables.links[:, aps].ravel(), plan.link_count[m]),
        ):
            fewer = program.add_columns("fewer", [[len(program.upper)]])
            most = len(columns)
            program.add_rows("fewer", (1, columns), (most - count + 1, fewer), limit=most)
            switches.append(fewer)
    program.add_rows("cheaper", (-1, np.concatenate(switches)), limit=-1)
