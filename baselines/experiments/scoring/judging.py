"""From a method's answer to a row of cases.csv. docs/benchmarking.md explains the columns."""

from typing import Any

from cfenv.model.objectives import gap

from ...kinds import kind_of
from ...kinds.kind import Kind
from ...methods.answers import Answer, said
from ...suites.suite import Case
from ..runs.rows import Field

BEATS_A_PROOF = "it is below a proved bound"
STOPPED = "it is the best plan so far at the time limit"
NEWEST_COLUMNS = ("served_share", "gap_to_bound", "effort_limited")
"""Version 0.2.0 lacked these. They come last, so that the others keep their places."""


def case_fields(kind: Kind, *extra: Field) -> tuple[Field, ...]:
    """The columns for one method on one case."""
    label: list[Field] = [("foresight", str)] if kind.over_time else []
    fields: tuple[Field, ...] = (
        *(("method", str), *label, ("case", int), ("network", int), ("scenario", str)),
        *(("se", float | None), ("seed", int), ("outcome", str), ("gap", float | None)),
        *((name, column.type | None) for name, column in kind.columns.items()),
        *(("seconds", float | None), ("reference", str)),
        *((name, float | None) for name in (*kind.reference_columns.values(), kind.bound_key)),
        *(("reason", str), *extra, ("gap_to_bound", float | None), ("effort_limited", bool | None)),
    )
    return tuple(sorted(fields, key=lambda field: field[0] in NEWEST_COLUMNS))


def gap_to_bound(value: float, bound: float | None, proved_gap: float | None) -> float | None:
    """The most that a plan can lie above the optimum. With a proved optimum it is the gap."""
    if proved_gap is not None or bound is None:
        return proved_gap
    return gap(value, bound)


def measures(kind: Kind, plan: Any) -> dict[str, Any]:
    """The kind's columns for an evaluation, or for None."""
    return {
        name: None if plan is None else column.type(column.of(plan))
        for name, column in kind.columns.items()
    }


def judge(case: Case, answer: Answer) -> tuple[dict[str, Any], Any]:
    """The columns that set a plan beside the case's reference; and the plan, if it is feasible."""
    problem, best = case.problem, case.reference
    kind = kind_of(problem)
    plan = None if answer.plan is None else kind.evaluate(problem, answer.plan)
    bound = None if best.status == "infeasible" else getattr(best, kind.bound_key)
    outcome, reason, to_best, to_bound = answer.outcome, answer.reason, None, None
    if plan is not None and (violations := kind.violations(plan)):
        first, *others = violations
        outcome, reason = "violation", f"{first}; and {len(others)} more" if others else first
    elif plan is not None:
        value = kind.value(problem, plan)
        if best.evaluation is not None:
            to_best = gap(value, kind.value(problem, best.evaluation))
        to_bound = gap_to_bound(value, bound, to_best if best.status == "optimal" else None)
        outcome = "optimal" if to_best == 0 and best.status == "optimal" else "feasible"
        if best.status == "infeasible" or (to_best != 0 and gap(value, bound or 0) < 0):
            reason = BEATS_A_PROOF
    of_best = measures(kind, best.evaluation)
    row = {
        **problem.parameters,
        "se": kind.targets.common(problem),
        "network": case.network,
        "outcome": outcome,
        "gap": to_best,
        "gap_to_bound": to_bound,
        "effort_limited": plan and (answer.effort_limited or said(plan, "effort_limited")),
        **measures(kind, plan),
        "seconds": answer.seconds,
        "reference": best.status,
        **{name: of_best[column] for column, name in kind.reference_columns.items()},
        kind.bound_key: None if bound is None else float(bound),
        "reason": reason,
    }
    return row, plan if is_feasible(outcome) else None


def is_feasible(outcome: str) -> bool:
    """Whether a row holds a feasible plan."""
    return outcome in ("optimal", "feasible")
