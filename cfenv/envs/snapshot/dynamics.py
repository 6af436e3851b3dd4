"""One step of a batch of episodes: act, complete the links, judge, observe.

Operators share nothing, so only those that an action changed are worked out anew.
"""

import functools
from collections.abc import Callable

from cfenv.arrays import Ints
from cfenv.compiled import inline_kernel, kernel, pasted_kernel
from cfenv.envs.reward import default_score
from cfenv.envs.snapshot.actions import Actions
from cfenv.envs.snapshot.features import observe_plan, observe_problem
from cfenv.envs.snapshot.margins import observe_operator
from cfenv.envs.snapshot.state import (
    Numbers,
    Observed,
    Plan,
    Problems,
    Report,
    Scratch,
    State,
    plan_of,
    rules_of,
    terms_of,
)
from cfenv.links.service import Workspace, complete_links
from cfenv.model.evaluator import Constraints, EvaluationBuffers, Summary, evaluate
from cfenv.model.network import Terms

WAIT, STEP, RESTART, START = range(4)
"""Orders for one episode. RESTART keeps its problem, and START comes with a new one."""


@functools.cache
def stepper(actions: type[Actions]) -> Callable[..., None]:
    """The kernel that carries out each episode's order (B,), with its action (B, ·)."""
    act, write_mask, picks_links = actions.act, actions.write_mask, actions.picks_links

    def run(
        step_limit: int,
        effort: int,
        problems: Problems,
        state: State,
        observed: Observed,
        scratch: Scratch,
        found: EvaluationBuffers,
        work: Workspace,
        orders: Ints,
        chosen: Ints,
    ) -> None:
        for b in range(len(orders)):
            if orders[b] == WAIT:
                continue
            row, report, plan = state.row[b], state.report[b], plan_of(problems, state, b)
            terms, rules = terms_of(problems, row), rules_of(problems, row)

            # Act
            if orders[b] == STEP:
                _remember(plan, picks_links, scratch)
                stop = act(chosen[b], rules, plan)
                report.steps += 1
                report.done = stop or report.steps == step_limit
                changed = _mark_changes(rules, plan, picks_links, scratch)
            else:
                _clear(plan, scratch)
                report.steps, report.done, changed = 0, False, True
            report.reward, report.cost = 0.0, report.violation * report.done
            observed.network[b].steps_left = 1 - report.steps / step_limit
            if not changed:
                continue

            # Complete
            if not picks_links:
                report.effort_limited = _complete(terms, rules, plan, scratch, work, effort)

            # Judge
            verdict = evaluate(terms, rules, plan.links, plan.active, found)
            _record(verdict, problems.numbers[row], report)

            # Observe
            ues, links = observed.ues[b], observed.links[b]
            if orders[b] == START:
                gain_db = problems.gain_db[row]
                observe_problem(terms, rules.min_sinr, gain_db, scratch.rows, ues, links)
            for m in range(len(scratch.changed)):
                if scratch.changed[m]:
                    observe_operator(
                        terms, rules, m, picks_links, not scratch.switched[m],
                        plan.active, plan.ue_operator, plan.links, scratch, links,
                    )  # fmt: skip
            observe_plan(
                rules, found, verdict, plan.active, plan.ue_operator, plan.links, observed, b
            )
            write_mask(rules, plan)

    run.__qualname__ = f"run_{actions.__name__}"  # numba tells machine code apart by this name.
    return kernel(run)


@inline_kernel
def _clear(plan: Plan, scratch: Scratch) -> None:
    """Go back to the empty plan."""
    for ap in range(len(plan.active)):
        plan.active[ap] = False
    for k in range(len(plan.ue_operator)):
        plan.ue_operator[k] = plan.start_operator[k]
        for ap in range(len(plan.active)):
            plan.links[k, ap] = False
    for m in range(len(scratch.changed)):
        scratch.changed[m] = scratch.switched[m] = True


@inline_kernel
def _remember(plan: Plan, with_links: bool, scratch: Scratch) -> None:
    for ap in range(len(plan.active)):
        scratch.last_active[ap] = plan.active[ap]
    for k in range(len(plan.ue_operator)):
        scratch.last_operator[k] = plan.ue_operator[k]
        for ap in range(len(plan.active) if with_links else 0):
            scratch.last_links[k, ap] = plan.links[k, ap]


@inline_kernel
def _mark_changes(rules: Constraints, plan: Plan, with_links: bool, scratch: Scratch) -> bool:
    """Mark the operators whose part of the plan is not as remembered. Returns whether any is."""
    changed, switched, some = scratch.changed, scratch.switched, False
    for m in range(len(changed)):
        changed[m] = switched[m] = False
    for ap in range(len(plan.active)):
        if plan.active[ap] != scratch.last_active[ap]:
            changed[rules.ap_operator[ap]] = switched[rules.ap_operator[ap]] = some = True
    for k in range(len(plan.ue_operator)):
        if plan.ue_operator[k] != scratch.last_operator[k]:
            changed[plan.ue_operator[k]] = changed[scratch.last_operator[k]] = some = True
        for ap in range(len(plan.active) if with_links else 0):
            if plan.links[k, ap] != scratch.last_links[k, ap]:
                changed[rules.ap_operator[ap]] = some = True
    return some


@pasted_kernel
def _complete(
    terms: Terms, rules: Constraints, plan: Plan, scratch: Scratch, work: Workspace, effort: int
) -> bool:
    """Give the changed operators their fewest links. Returns whether any are in doubt."""
    limited = False
    for m in range(len(scratch.changed)):
        if scratch.changed[m]:
            _, exact = complete_links(
                terms, rules, work, m, plan.active, plan.ue_operator, effort, plan.links
            )
            plan.limited[m] = not exact
        limited |= plan.limited[m]
    return limited


@inline_kernel
def _record(verdict: Summary, numbers: Numbers, report: Report) -> None:
    """Write down the judge's figures, and the default reward for them."""
    value_w = numbers.of_max * verdict.max_power_w + numbers.of_total * verdict.total_power_w
    score = default_score(verdict.violation, value_w, numbers.least_value_w)
    report.reward = score - report.score if report.steps > 0 else 0.0
    report.score, report.se_shortfall = score, verdict.se_shortfall
    report.max_power_w, report.total_power_w = verdict.max_power_w, verdict.total_power_w
    report.violation, report.feasible = verdict.violation, verdict.violation == 0
    report.cost = verdict.violation * report.done
