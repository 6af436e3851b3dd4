"""One step of a batch of episodes: act, add the links, judge, observe."""

from cfenv.arrays import Ints
from cfenv.compiled import kernel
from cfenv.envs.reward import default_score
from cfenv.envs.snapshot.features import observe_plan, observe_problem
from cfenv.envs.snapshot.margins import observe_operator
from cfenv.envs.snapshot.moves import LINKS, SWITCH_AND_MOVE, act, write_mask
from cfenv.envs.snapshot.state import Observed, Problems, Scratch, State, rules_of, terms_of
from cfenv.links.completion import complete
from cfenv.links.workspace import Workspace
from cfenv.model.judge import Findings, judge

WAIT, STEP, RESTART, START = range(4)
"""Orders for one episode. RESTART keeps its problem, and START comes with a new one."""


@kernel
def run(
    kind: int,
    step_limit: int,
    effort: int,
    problems: Problems,
    state: State,
    observed: Observed,
    scratch: Scratch,
    found: Findings,
    work: Workspace,
    orders: Ints,
    actions: Ints,
) -> None:
    """Carry out each episode's order (B,), with its action (B, ·).

    Operators share nothing, so only those that an action touched are worked out anew.
    """
    changed = scratch.changed
    ues, aps, operators = len(scratch.ues), len(scratch.aps), len(changed)
    for b in range(len(orders)):
        if orders[b] == WAIT:
            continue
        row, report = state.row[b], state.report[b]
        terms, rules = terms_of(problems, row), rules_of(problems, row)
        active, ue_operator, links = state.active[b], state.ue_operator[b], state.links[b]
        start, mask = problems.start_operator[row], state.mask[b]
        if orders[b] == STEP:
            stop = act(
                kind,
                actions[b],
                mask,
                rules.ap_operator,
                start,
                active,
                ue_operator,
                links,
                changed,
            )
            report.steps += 1
            report.done = stop or report.steps == step_limit
        else:
            report.steps, report.done = 0, False
            for ap in range(aps):
                active[ap] = False
            for k in range(ues):
                ue_operator[k] = start[k]
                for ap in range(aps):
                    links[k, ap] = False
            for m in range(operators):
                changed[m] = True
        if orders[b] == START:
            observe_problem(
                terms,
                rules.min_sinr,
                problems.gain_db[row],
                scratch.rows,
                observed.ues[b],
                observed.links[b],
            )
        report.reward, observed.network[b].steps_left = 0.0, 1 - report.steps / step_limit

        any_changed = limited = False
        for m in range(operators):
            if changed[m] and kind != LINKS:
                for k in range(ues):
                    scratch.ues[k] = ue_operator[k] == m and rules.se[k] > 0
                for ap in range(aps):
                    scratch.aps[ap] = active[ap] and rules.ap_operator[ap] == m
                done = complete(
                    terms, rules.min_sinr, work, scratch.ues, scratch.aps, effort, links
                )
                state.limited[b, m] = not done[1]
            any_changed, limited = any_changed or changed[m], limited or state.limited[b, m]
        report.cost = report.violation * report.done
        if not any_changed:
            continue

        verdict = judge(terms, rules, links, active, found)
        aim = problems.numbers[row]
        value_w = aim.of_max * verdict.max_power_w + aim.of_total * verdict.total_power_w
        score = default_score(verdict.violation, value_w, aim.least_value_w)
        if orders[b] == STEP:
            report.reward = score - report.score
        report.score, report.effort_limited, report.violation = score, limited, verdict.violation
        report.max_power_w, report.total_power_w = verdict.max_power_w, verdict.total_power_w
        report.se_shortfall, report.feasible = verdict.se_shortfall, verdict.violation == 0
        report.cost = report.violation * report.done

        write_mask(kind, rules, operators, ue_operator, links, mask)
        out = observed.links[b]
        moved = orders[b] == STEP and kind == SWITCH_AND_MOVE and actions[b, 0] >= aps
        for m in range(operators):
            if changed[m]:
                observe_operator(
                    terms, rules, m, kind == LINKS, moved, active, ue_operator, links, scratch, out
                )
        observe_plan(rules, found, verdict, active, ue_operator, links, observed, b)
