"""From a method's answer to a row of cases.csv."""

from typing import NamedTuple

import numpy as np

from cfenv.model.evaluation import Evaluation
from cfenv.model.objectives import TOLERANCE_W
from cfenv.model.problem import Problem

from ...suites.suite import Case
from .answers import Answer


class CaseRow(NamedTuple):
    """One method on one case. docs/benchmarking.md explains the columns."""

    method: str
    case: int
    network: int
    scenario: str
    se: float | None
    seed: int
    outcome: str
    gap: float | None
    max_power_w: float | None
    total_power_w: float | None
    active_aps: int | None
    links: int | None
    seconds: float | None
    reference: str
    reference_max_w: float | None
    reference_total_w: float | None
    bound_w: float | None
    reason: str


def _evaluate(problem: Problem, answer: Answer) -> Evaluation | None:
    if answer.links is None or answer.active is None:
        return None
    ues, aps, _ = problem.network.size
    links, active = np.zeros((ues, aps), dtype=np.bool_), np.zeros(aps, dtype=np.bool_)
    links.flat[answer.links] = active[answer.active] = True
    return problem.evaluate(links, active)


def judge(method: str, number: int, case: Case, seed: int, answer: Answer) -> CaseRow:
    """Have the evaluator score the plan, and set it beside the case's reference."""
    problem, best = case.problem, case.reference
    report = _evaluate(problem, answer)
    outcome, reason, gap = answer.outcome, answer.reason, None
    if report is not None and not report.feasible:
        first, *others = report.violations
        outcome, reason = "violation", f"{first}; and {len(others)} more" if others else first
    elif report is not None:
        outcome = "feasible"
        if best.max_power_w is not None:
            level = abs(report.max_power_w - best.max_power_w) <= TOLERANCE_W
            gap = 0.0 if level else report.max_power_w / best.max_power_w - 1
            if level and best.status == "optimal":
                outcome = "optimal"
    return CaseRow(
        method=method,
        case=number,
        network=case.network,
        scenario=problem.scenario,
        se=float(problem.se[0]) if (problem.se == problem.se[0]).all() else None,
        seed=seed,
        outcome=outcome,
        gap=gap,
        max_power_w=None if report is None else report.max_power_w,
        total_power_w=None if report is None else report.total_power_w,
        active_aps=None if report is None else int(report.active.sum()),
        links=None if report is None else int(report.links.sum()),
        seconds=answer.seconds,
        reference=best.status,
        reference_max_w=best.max_power_w,
        reference_total_w=best.total_power_w,
        bound_w=None if best.status == "infeasible" else best.bound_w,
        reason=reason,
    )
