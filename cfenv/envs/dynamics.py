"""The compiled step of a batch of snapshot episodes, and the arrays that it works on.

A step applies the action, completes the links, evaluates the plan and writes the observation.
Operators do not interfere with each other, so links and features are recomputed only for the
operators that the action changed. B is the number of episodes; a single environment has B = 1.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, Records, records
from cfenv.compiled import inline_kernel, kernel
from cfenv.envs.discrete_actions import DiscreteActions, Plan
from cfenv.envs.features import (
    FeatureBuffers,
    observe_channels,
    observe_evaluation,
    observe_operator,
    observe_power,
)
from cfenv.envs.observation import FeatureRecords
from cfenv.envs.reward import default_score, reference_power_w
from cfenv.links.service import Workspace, complete_links
from cfenv.model.evaluator import Constraints, EvaluationBuffers, Summary, evaluate
from cfenv.model.network import Terms
from cfenv.model.power import Costs
from cfenv.model.problem import Problem

WAIT, STEP, RESTART, START = range(4)
"""The commands for one episode. RESTART resets it on the same problem, and START on a new one."""


class Scalars:
    """The fields of a record that holds a problem's scalars, apart from its `Costs`."""

    data_share: float
    of_max: float  # The objective's weight on the busiest operator's power
    of_total: float  # The objective's weight on the total power
    reference_power_w: float  # P₁ of `default_reward`


class ProblemArrays(NamedTuple):
    """The `Terms` and `Constraints` of problems, one in each row. Episodes may share a row."""

    amplitude: Floats
    variance: Floats
    factor: Floats
    rank: Ints
    gain_db: Floats  # (rows, K, L)
    se: Floats
    min_sinr: Floats
    ap_operator: Ints
    fixed_operator: Ints
    start_operator: Ints  # (rows, K)
    capacity: Ints
    costs: Records[Costs]
    scalars: Records[Scalars]


def new_problem_arrays(rows: int, ues: int, aps: int, operators: int) -> ProblemArrays:
    """Allocate the arrays for problems of one size."""
    return ProblemArrays(
        amplitude=np.zeros((rows, ues, aps)),
        variance=np.zeros((rows, ues, ues, aps)),
        factor=np.zeros((rows, ues, ues, 0, aps)),
        rank=np.zeros((rows, ues, ues), dtype=np.int64),
        gain_db=np.zeros((rows, ues, aps)),
        se=np.zeros((rows, ues)),
        min_sinr=np.zeros((rows, ues)),
        ap_operator=np.zeros((rows, aps), dtype=np.int64),
        fixed_operator=np.zeros((rows, ues), dtype=np.int64),
        start_operator=np.zeros((rows, ues), dtype=np.int64),
        capacity=np.zeros((rows, operators, 2), dtype=np.int64),
        costs=records(Costs, rows),
        scalars=records(Scalars, rows),
    )


def store_problem(problems: ProblemArrays, row: int, problem: Problem) -> ProblemArrays:
    """Copy a problem into a row. The result is a new tuple only if `factor` had to grow."""
    terms, constraints = problem.network.terms, problem.constraints
    needed, allocated = terms.factor.shape[2], problems.factor.shape[3]
    if needed > allocated:
        padding = [(0, 0), (0, 0), (0, 0), (0, needed - allocated), (0, 0)]
        problems = problems._replace(factor=np.pad(problems.factor, padding))
    if needed > 0:
        problems.factor[row, :, :, :needed] = terms.factor
    problems.amplitude[row] = terms.amplitude
    problems.variance[row] = terms.variance
    problems.rank[row] = terms.rank
    problems.gain_db[row] = problem.network.gain_over_noise_db
    problems.se[row] = constraints.se
    problems.min_sinr[row] = constraints.min_sinr
    problems.ap_operator[row] = constraints.ap_operator
    problems.fixed_operator[row] = constraints.fixed_operator
    problems.start_operator[row] = problem.start_operator
    problems.capacity[row] = constraints.capacity
    problems.costs[row] = constraints.costs
    weights = problem.criterion.value_w
    problems.scalars[row] = (constraints.data_share, *weights, reference_power_w(problem))
    return problems


@inline_kernel
def _load_problem(problems: ProblemArrays, row: int) -> tuple[Terms, Constraints]:
    """Return views of the problem in a row."""
    p, c = problems, problems.costs[row]
    costs = Costs(
        c.dispatcher_w, c.radio_w, c.onu_w, c.line_card_w, c.du_w, c.w_per_gops, c.ap_gops,
        c.link_gops, c.fixed_gops, c.du_gops, c.aps_per_line_card, c.radio_idle_w, c.transmit_slope,
    )  # fmt: skip
    constraints = Constraints(
        p.se[row], p.min_sinr[row], p.scalars[row].data_share, p.ap_operator[row],
        p.fixed_operator[row], p.capacity[row], costs,
    )  # fmt: skip
    return Terms(p.amplitude[row], p.variance[row], p.factor[row], p.rank[row]), constraints


class Status:
    """The fields of a record that holds an episode's progress and its plan's evaluation."""

    steps: int
    done: bool
    reward: float
    score: float
    violation: float
    feasible: bool
    max_power_w: float
    total_power_w: float
    se_shortfall: float
    cost: float
    effort_limited: bool


class BatchState(NamedTuple):
    """Everything that changes during the episodes."""

    row: Ints  # (B,): each episode's row in `ProblemArrays`
    active: Bools  # (B, L)
    ue_operator: Ints  # (B, K)
    links: Bools  # (B, K, L)
    limited: Bools  # (B, M): whether an operator's link search reached the effort limit
    mask: Bools  # (B, actions)
    status: Any  # (B,): records of `Status`


def new_batch_state(copies: int, ues: int, aps: int, operators: int, actions: int) -> BatchState:
    """Allocate the state. An episode counts as done until its first reset."""
    state = BatchState(
        row=np.arange(copies),
        active=np.zeros((copies, aps), dtype=np.bool_),
        ue_operator=np.zeros((copies, ues), dtype=np.int64),
        links=np.zeros((copies, ues, aps), dtype=np.bool_),
        limited=np.zeros((copies, operators), dtype=np.bool_),
        mask=np.ones((copies, actions), dtype=np.bool_),
        status=records(Status, copies),
    )
    state.status["done"] = True
    return state


class Changes(NamedTuple):
    """Buffers for finding out which operators one action changed."""

    changed: Bools  # (M,): the operators whose APs, UEs or links changed
    switched: Bools  # (M,): the operators that switched an AP on or off
    old_active: Bools  # (L,): this and the next two hold the plan before the action
    old_operator: Ints  # (K,)
    old_links: Bools  # (K, L)


def new_changes(ues: int, aps: int, operators: int) -> Changes:
    """Allocate the buffers."""
    return Changes(
        changed=np.zeros(operators, np.bool_),
        switched=np.zeros(operators, np.bool_),
        old_active=np.zeros(aps, np.bool_),
        old_operator=np.zeros(ues, np.int64),
        old_links=np.zeros((ues, aps), np.bool_),
    )


@functools.cache
def step_kernel(action_type: type[DiscreteActions]) -> Callable[..., None]:
    """Build the kernel that carries out each episode's command (B,) with its action (B, parts)."""
    act, write_mask, picks_links = action_type.act, action_type.write_mask, action_type.picks_links

    def step(
        step_limit: int,
        effort_limit: int,
        problems: ProblemArrays,
        state: BatchState,
        observations: FeatureRecords,
        changes: Changes,
        buffers: FeatureBuffers,
        results: EvaluationBuffers,
        workspace: Workspace,
        commands: Ints,
        actions: Ints,
    ) -> None:
        for b in range(len(commands)):
            if commands[b] == WAIT:
                continue
            row, status = state.row[b], state.status[b]
            terms, constraints = _load_problem(problems, row)
            active, ue_operator, links = state.active[b], state.ue_operator[b], state.links[b]
            plan = Plan(active, ue_operator, links, state.mask[b], problems.start_operator[row])
            out = _observation_of(observations, b)

            # Apply the action, or reset the plan.
            if commands[b] == STEP:
                _save_plan(plan, picks_links, changes)
                stop = act(actions[b], constraints, plan)
                status.steps += 1
                status.done = stop or status.steps == step_limit
                any_changed = _mark_changes(constraints, plan, picks_links, changes)
            else:
                _clear_plan(plan, changes)
                status.steps, status.done, any_changed = 0, False, True
            status.reward, status.cost = 0.0, status.violation * status.done
            out.network[0].steps_left = 1 - status.steps / step_limit
            if not any_changed:
                continue

            # Give each changed operator the fewest links that meet its UEs' targets.
            status.effort_limited = False
            for m in range(0 if picks_links else len(changes.changed)):
                if changes.changed[m]:
                    _, exact = complete_links(
                        terms, constraints, workspace, m, active, ue_operator, effort_limit, links
                    )
                    state.limited[b, m] = not exact
                status.effort_limited |= state.limited[b, m]

            # Evaluate the plan.
            summary = evaluate(terms, constraints, links, active, results)
            _update_status(summary, problems.scalars[row], status)

            # Write the observation and the mask.
            if commands[b] == START:
                observe_channels(terms, constraints, problems.gain_db[row], buffers, out)
            for m in range(len(changes.changed)):
                if changes.changed[m]:
                    observe_operator(
                        terms, constraints, m, picks_links, changes.switched[m],
                        active, ue_operator, links, buffers, out,
                    )  # fmt: skip
            observe_evaluation(constraints, results, summary, ue_operator, out)
            write_mask(constraints, plan)

    step.__qualname__ = f"step_{action_type.__name__}"  # numba tells kernels apart by this name.
    return kernel(step)


@kernel
def record_plan(
    problems: ProblemArrays,
    state: BatchState,
    observations: FeatureRecords,
    buffers: FeatureBuffers,
    results: EvaluationBuffers,
    summary: Summary,
    b: int,
) -> None:
    """Rewrite episode b's status and observation, once power control has replaced its links.

    Of the plan's evaluation in `results`, only `sinr`, `se` and `power_w` are read.
    """
    terms, constraints = _load_problem(problems, state.row[b])
    out, ue_operator = _observation_of(observations, b), state.ue_operator[b]
    _update_status(summary, problems.scalars[state.row[b]], state.status[b])
    for m in range(len(results.power_w)):
        observe_operator(
            terms, constraints, m, False, False,
            state.active[b], ue_operator, state.links[b], buffers, out,
        )  # fmt: skip
        observe_power(constraints.costs, results.power_w[m], out.operators[m])
    observe_evaluation(constraints, results, summary, ue_operator, out)


@inline_kernel
def _observation_of(batch: FeatureRecords, b: int) -> FeatureRecords:
    """Return views of episode b's tables. numba cannot return a record, so `network` has a row."""
    network = batch.network[b : b + 1]
    return FeatureRecords(batch.aps[b], batch.links[b], network, batch.operators[b], batch.ues[b])


@inline_kernel
def _clear_plan(plan: Plan, changes: Changes) -> None:
    """Switch every AP off, and put every UE at its starting operator."""
    for ap in range(len(plan.active)):
        plan.active[ap] = False
    for k in range(len(plan.ue_operator)):
        plan.ue_operator[k] = plan.start_operator[k]
        for ap in range(len(plan.active)):
            plan.links[k, ap] = False
    for m in range(len(changes.changed)):
        changes.changed[m] = changes.switched[m] = True


@inline_kernel
def _save_plan(plan: Plan, with_links: bool, changes: Changes) -> None:
    for ap in range(len(plan.active)):
        changes.old_active[ap] = plan.active[ap]
    for k in range(len(plan.ue_operator)):
        changes.old_operator[k] = plan.ue_operator[k]
        for ap in range(len(plan.active) if with_links else 0):
            changes.old_links[k, ap] = plan.links[k, ap]


@inline_kernel
def _mark_changes(constraints: Constraints, plan: Plan, with_links: bool, changes: Changes) -> bool:
    """Mark the operators whose part differs from the saved plan. Return whether any does."""
    changed, switched, owner = changes.changed, changes.switched, constraints.ap_operator
    any_changed = False
    for m in range(len(changed)):
        changed[m] = switched[m] = False
    for ap in range(len(plan.active)):
        if plan.active[ap] != changes.old_active[ap]:
            changed[owner[ap]] = switched[owner[ap]] = any_changed = True
    for k in range(len(plan.ue_operator)):
        if plan.ue_operator[k] != changes.old_operator[k]:
            changed[plan.ue_operator[k]] = changed[changes.old_operator[k]] = any_changed = True
        for ap in range(len(plan.active) if with_links else 0):
            if plan.links[k, ap] != changes.old_links[k, ap]:
                changed[owner[ap]] = any_changed = True
    return any_changed


@inline_kernel
def _update_status(summary: Summary, scalars: Scalars, status: Status) -> None:
    """Record the evaluation, and the default reward: the change in the plan's score."""
    power_w = scalars.of_max * summary.max_power_w + scalars.of_total * summary.total_power_w
    score = default_score(summary.violation, power_w, scalars.reference_power_w)
    status.reward = score - status.score if status.steps > 0 else 0.0
    status.score, status.se_shortfall = score, summary.se_shortfall
    status.max_power_w, status.total_power_w = summary.max_power_w, summary.total_power_w
    status.violation, status.feasible = summary.violation, summary.violation == 0
    status.cost = summary.violation * status.done
