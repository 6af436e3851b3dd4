"""The whole problem as one mixed-integer second-order cone program, for SCIP or Gurobi.

It is the independent check of the search, and shares none of its branching or its bounds. Its
continuous variables are the amplitudes a = ρ / √pmax. A solver meets the cones only within its
tolerances, so Clarabel recomputes the powers on each solution's links, and the evaluator judges
them. Where the solver had promised too little power, a cut corrects that and it runs again.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from cfenv.arrays import Bools, Ints
from cfenv.links.controlled import PROOF_TOLERANCE_W
from cfenv.model.objectives import ObjectiveWeights
from cfenv.model.power import operator_power_w
from cfenv.model.power_control import CONE_MARGINS, PowerControl
from cfenv.model.problem import Evaluation, Problem

from ...deadline import Deadline, DeadlineError
from ..incumbent import Incumbent
from .backend import Backend, Request
from .components import Cloud, Variables, add_cloud, add_variables, allowed_ues, operator_aps
from .formulations import MAX_COEFFICIENTS, ModelTooLargeError
from .program import Program
from .proof import BackendError

_GAP_W = PROOF_TOLERANCE_W / 4
"""The gap at which the solver may stop."""
_RELAXED = 1 - 1e-5
"""The factor on the targets. SCIP wrongly rejects a plan that meets them with no slack."""
_ERROR_W = 1e-5
"""The accuracy of the recomputed powers, and the margin that is taken from the solver's bound."""


def build(problem: Problem) -> tuple[Program, Variables, Ints]:
    """Build the program. The last result holds the columns (K, M) of the UEs' operators."""
    (ues, aps, operators), program = problem.network.size, Program()
    size = problem.network.statistics.factor.size + problem.network.statistics.variance.size
    if size > MAX_COEFFICIENTS // 10:
        raise ModelTooLargeError(
            f"the cone program of {aps} APs and {ues} UEs is too large: it has {size:,} "
            f"coefficients, and the limit is {MAX_COEFFICIENTS // 10:,}. Use solver 'auto'"
        )
    variables = add_variables(program, problem)
    x, z = variables.links, variables.active
    amplitude = program.add_grid("amplitude", (ues, aps), integer=False)
    load = program.add_grid("load", (aps,), integer=False)  # The share of pmax that an AP radiates
    joined = program.add_grid("rho", (ues, operators))
    program.add_rows("one_operator", (1, joined[~problem.idle]), limit=1, equal=True)
    program.add_rows("linked", (1, amplitude[..., None]), (-1, x[..., None]))
    program.add_rows("c19", (1, x[..., None]), (-1, z[:, None]))
    program.add_rows("limit", (1, load[:, None]), (-1, z[:, None]))
    for ap in range(aps):
        program.add_squares(np.ones(ues), amplitude[:, ap], load[ap], is_cone=False)
    for m, own in enumerate(operator_aps(problem)):
        members = allowed_ues(problem, m)
        excluded = np.setdiff1d(np.arange(ues), members)
        program.upper[x[np.ix_(excluded, own)]] = program.upper[joined[excluded, m]] = 0
        links = x[np.ix_(members, own)]
        program.add_rows("c33", (1, links[..., None]), (-1, joined[members, m, None, None]))
        program.add_rows("c34", (1, joined[members, m, None]), (-1, links))
        for k in members if len(own) else ():
            _add_sinr_cone(program, problem, k, members, own, amplitude, joined[k, m])
        dus, cards = problem.constraints.capacity[m].tolist()
        line_cards = program.add_columns("line_cards", [[m]], cards)
        cloud = Cloud(z[own], links.ravel(), line_cards, program.add_columns("dus", [[m]], dus))
        add_cloud(program, problem, cloud, variables.power[m], 1.0, load[own])
    return program, variables, joined


def _add_sinr_cone(
    program: Program, problem: Problem, k: int, ues: Ints, aps: Ints, amplitude: Ints, joined: int
) -> None:
    """Add ‖(y, all that UE k hears)‖ ≤ b_kᵀρ_k / √γ_k + M (1 − y), where y says that k is here."""
    statistics, limit_mw = problem.network.statistics, problem.network.config.ap_power_mw
    columns = amplitude[np.ix_(ues, aps)]
    variance = limit_mw * statistics.variance[k][np.ix_(ues, aps)]
    factor = math.sqrt(limit_mw) * statistics.factor[k][ues][:, :, aps]
    speaker, row = factor.any(axis=2).nonzero()
    coherent = program.add_grid(f"coherent_{k}", (len(row),), np.inf, integer=False)
    for sign in (1, -1):
        terms = (sign * factor[speaker, row], columns[speaker]), (-1, coherent[:, None])
        program.add_rows("coherent", *terms)
    others = ues != k
    loudest = variance[others].max(axis=0, initial=0).sum()
    big_m = math.sqrt(loudest + (np.abs(factor[others]).sum(axis=2) ** 2).sum())
    big_m *= problem.scenario == "flexible"
    (head,) = program.add_columns("head", [[k, aps[0]]], np.inf, integer=False)
    signal = math.sqrt(limit_mw / (problem.min_sinr[k] * _RELAXED)) * statistics.signal[k, aps]
    parts = (1, head), (-signal, amplitude[k, aps]), (big_m, joined)
    program.add_rows("head", *parts, limit=big_m, equal=True)
    weights = np.concatenate([variance.ravel(), np.ones(len(row) + 1)])
    program.add_squares(weights, np.concatenate([columns.ravel(), coherent, [joined]]), head)


class ConeProof:
    """Solves the program until the evaluator confirms a plan at the solver's bound.

    Attributes:
        incumbent: The best plan so far.
        bound_w: No plan has a lower objective value.
    """

    def __init__(self, problem: Problem, start: Evaluation | None) -> None:
        self._problem, self._control = problem, PowerControl(problem.network)
        self._program, self._variables, self._joined = build(problem)
        self._best, self.bound_w = Incumbent(problem, start), 0.0

    @property
    def incumbent(self) -> Evaluation | None:
        """The best plan so far."""
        return self._best.evaluation()

    def run(
        self, backend: Backend, deadline: Deadline, seed: int, threads: int, careful: bool
    ) -> None:
        """Return once `incumbent` is proved optimal or, if it is None, the problem infeasible."""
        self._request = functools.partial(
            Request, start=None, deadline=deadline, seed=seed, threads=threads, careful=careful
        )
        self._backend, self._deadline, objective = backend, deadline, self._problem.criterion
        for lower_w in self._minimise(self._program.copy(), objective.value_w):
            least_w = self._best.least_w
            if lower_w > least_w + PROOF_TOLERANCE_W:
                self.bound_w = 0.0
                raise BackendError("a known plan refutes the back end's bound")
            self.bound_w = min(max(self.bound_w, lower_w), least_w)
            if self.bound_w >= least_w - PROOF_TOLERANCE_W:
                break
        best = self.incumbent
        if best is None or objective.value_w.of_total or self._problem.network.size[2] == 1:
            return
        # The maximum leaves the other operators free, so each is minimised for its own UEs.
        program, assigned = self._program.copy(), best.ue_operator
        program.upper = program.upper.copy()
        program.upper[self._joined[assigned[:, None] != np.arange(self._joined.shape[1])]] = 0
        for lower_w in self._minimise(program, ObjectiveWeights(0.0, 1.0), best):
            if lower_w >= (self.incumbent or best).total_power_w - PROOF_TOLERANCE_W:
                return

    def _minimise(
        self, program: Program, weights: ObjectiveWeights, same_ues: Evaluation | None = None
    ) -> Iterator[float]:
        """Solve again and again, with cuts in between, and yield the solver's bound each time.

        With `same_ues`, all solutions assign the UEs as that plan does, so the cheapest part of
        each operator can be kept.
        """
        owner, seen = self._problem.network.ap_operator, set()
        while True:
            self._deadline.check()
            matrices = program.matrices(*self._variables.weighted(weights))
            answer = self._backend(self._request(matrices, gap=_GAP_W))
            for solution in answer.solutions:
                plan = self._recompute_powers(program, solution[self._variables.links] > 0.5)
                if plan is not None and same_ues is not None:
                    is_cheaper = (plan.power_w < same_ues.power_w)[owner]
                    power_mw = np.where(is_cheaper, plan.power_mw, same_ues.power_mw)
                    plan = same_ues = self._problem.evaluate(power_mw=power_mw)
                if plan is not None:
                    self._best.offer(plan)
            yield answer.bound - _ERROR_W
            if self._deadline.interrupted or not (answer.finished or answer.failure):
                raise DeadlineError
            if not (answer.finished and answer.solutions):
                raise BackendError(answer.failure or "the back end finds a known plan infeasible")
            if (key := (answer.solutions[-1][self._variables.links] > 0.5).tobytes()) in seen:
                raise BackendError("the back end keeps a solution that a cut excludes")
            seen.add(key)

    def _recompute_powers(self, program: Program, links: Bools) -> Evaluation | None:
        """Return the plan with the least powers on these links, if it is feasible.

        For each operator, a cut records what these links really cost, or that they do not serve.
        """
        problem, control, costs = self._problem, self._control, self._problem.costs
        network, tolerance_mw = problem.network, 1000 * _ERROR_W / max(costs.transmit_slope, 1e-6)
        power_mw, is_feasible = np.zeros(links.shape), True
        for cluster in control.clusters(links, problem.min_sinr):
            m = network.ap_operator[cluster.aps[0]]
            found = control.by_clarabel(cluster, tolerance_mw, CONE_MARGINS[0])
            if found.lower < math.inf and found.upper - found.lower > tolerance_mw:
                found = control.least_power(cluster, tolerance_mw)
            if found.power_mw is None:
                is_feasible = False
            else:
                power_mw[np.ix_(cluster.ues, cluster.aps)] = found.power_mw
            own, columns = network.ap_operator == m, self._variables.links
            on, off = columns[links & own], columns[~links & own]
            # The sum of these two terms is len(on) for exactly these links, and less for others.
            pattern = (1, on), (-1, off)
            if found.lower == math.inf:
                program.add_rows("no_good", *pattern, limit=len(on) - 1)
            elif least_w := operator_power_w(costs, len(cluster.aps), len(on), found.lower / 1000):
                drawn = (-1 / least_w, self._variables.power[m])
                program.add_rows("least_power", *pattern, drawn, limit=len(on) - 1)
        plan = problem.evaluate(power_mw=power_mw)
        return plan if is_feasible and plan.feasible else None
