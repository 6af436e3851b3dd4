"""The rows of cases.csv: one method's answer on one case, scored against the reference."""

import collections
from typing import Any

from cfenv.io.atomic import atomic_path
from cfenv.text import counted

from ...methods import Answer, has_flag
from ...problem_type import AnyProblemType, Metric
from ...registry import type_of
from ...timeline.reporting import served_share
from ..runs.folder import Folder
from ..runs.rows import Field, from_line, row_type, to_csv
from .cases import CaseSet

BEATS_A_PROOF = "it is below a proved bound"
STOPPED = "it is the best plan so far at the time limit"
_NEWEST_COLUMNS = ("served_share", "gap_to_bound", "effort_limited")
"""Version 0.2.0 lacked these. They come last, so that the others keep their places."""


def case_fields(problem_type: AnyProblemType, *extra: Field) -> tuple[Field, ...]:
    """List the columns of cases.csv, with their types."""
    reporting = problem_type.reporting
    of_reference = (*reporting.reference_columns.values(), problem_type.bound_key)
    fields: tuple[Field, ...] = (
        ("method", str),
        *([("foresight", str)] if problem_type.over_time else []),
        *(("case", int), ("network", int), ("scenario", str), ("se", float | None)),
        *(("seed", int), ("outcome", str), ("gap", float | None)),
        *((name, column.type | None) for name, column in reporting.columns.items()),
        *(("seconds", float | None), ("reference", str)),
        *((name, float | None) for name in of_reference),
        *(("reason", str), *extra, ("gap_to_bound", float | None), ("effort_limited", bool | None)),
    )
    return tuple(sorted(fields, key=lambda field: field[0] in _NEWEST_COLUMNS))


def is_feasible(outcome: str) -> bool:
    """Return whether a row's outcome, or its reference's status, stands for a feasible plan."""
    return outcome in ("optimal", "feasible")


def plan_columns(problem_type: AnyProblemType, evaluation: Any) -> dict[str, Any]:
    """Read the type's columns from an evaluation. They are all None if there is none."""
    return {
        name: None if evaluation is None else column.type(column.of(evaluation))
        for name, column in problem_type.reporting.columns.items()
    }


def _gap_to_bound(
    metric: Metric, value: float, bound: float | None, gap_to_optimum: float | None
) -> float | None:
    """Return the largest gap to the optimum that is possible. If that is proved, it is the gap."""
    if gap_to_optimum is not None or bound is None:
        return gap_to_optimum
    return metric.gap(value, bound)


def score_answer(problem: Any, reference: Any, answer: Answer) -> tuple[dict[str, Any], Any]:
    """Evaluate a method's plan, and compare it with the reference's.

    Returns:
        The columns that follow from that, and the plan's evaluation if it is feasible.
    """
    problem_type = type_of(problem)
    metric, proved = problem_type.metric(problem.parameters), reference.status == "optimal"
    evaluation = None if answer.plan is None else problem_type.evaluate(problem, answer.plan)
    bound = None if reference.status == "infeasible" else getattr(reference, problem_type.bound_key)
    outcome, reason, gap, gap_to_bound = answer.outcome, answer.reason, None, None
    if evaluation is not None and (violations := problem_type.violations(evaluation)):
        first, *others = violations
        outcome, reason = "violation", f"{first}; and {len(others)} more" if others else first
    elif evaluation is not None:
        value = metric.of(evaluation)
        if reference.evaluation is not None:
            gap = metric.gap(value, metric.of(reference.evaluation))
        gap_to_bound = _gap_to_bound(metric, value, bound, gap if proved else None)
        outcome = "optimal" if gap == 0 and proved else "feasible"
        beats_bound = gap != 0 and bound is not None and metric.gap(value, bound) < 0
        if reference.status == "infeasible" or beats_bound:
            reason = BEATS_A_PROOF
    limited = answer.effort_limited or has_flag(evaluation, "effort_limited")
    of_reference = plan_columns(problem_type, reference.evaluation)
    row = {
        "scenario": problem.parameters.get("scenario", ""),
        "se": problem_type.targets and problem_type.targets.common(problem),
        "outcome": outcome,
        "gap": gap,
        "gap_to_bound": gap_to_bound,
        "effort_limited": None if evaluation is None else limited,
        **plan_columns(problem_type, evaluation),
        "seconds": answer.seconds,
        "reference": reference.status,
        **{new: of_reference[old] for old, new in problem_type.reporting.reference_columns.items()},
        problem_type.bound_key: None if bound is None else float(bound),
        "reason": reason,
    }
    return row, evaluation if is_feasible(outcome) else None


def upgrade_rows(
    folder: Folder, fields: tuple[Field, ...], cases: CaseSet, time_limit: float
) -> None:
    """Add the newest columns to a cases.csv that an earlier version of cfenv wrote.

    Every stored cell stays. `effort_limited` was not recorded, and so is left empty.
    """
    old_fields = tuple(field for field in fields if field[0] not in _NEWEST_COLUMNS)
    with folder.rows.open("rb") as file:
        header = file.readline().decode("utf-8-sig", "replace").rstrip().split(",")
    if header != [name for name, _ in old_fields]:
        return
    old_type, names = row_type("CaseRow", old_fields), [name for name, _ in fields]
    at_limit: collections.Counter[str] = collections.Counter()
    with atomic_path(folder.rows) as draft, draft.open("wb") as new, folder.rows.open("rb") as old:
        old.readline()
        new.write(to_csv([names]).encode())
        for line in old:
            row = from_line(old_type, line)
            if row is None or not 0 <= row.case < cases.size:
                new.write(line)  # The runner drops half a last row, and refuses anything else.
                continue
            cells = row._asdict()
            if is_feasible(row.outcome):
                cells |= _newest_cells(row, cases)
                at_limit[row.method] += "served_share" in cells and (row.seconds or 0) >= time_limit
            new.write(to_csv([[cells.get(name) for name in names]]).encode())
        for method, count in (+at_limit).items():
            folder.note(
                f"WARNING: {method} reached the time limit in {counted(count, 'case')}, which an "
                "earlier version of cfenv scored as finished. Run it again with --overwrite."
            )


def _newest_cells(row: Any, cases: CaseSet) -> dict[str, Any]:
    problem_type, proved = cases.problem_type, row.reference == "optimal"
    if proved and not problem_type.over_time:
        return {"gap_to_bound": row.gap}
    problem, bound = cases.case(row.case).problem(), getattr(row, problem_type.bound_key)
    metric, gap = problem_type.metric(problem.parameters), row.gap if proved else None
    cells = {"gap_to_bound": _gap_to_bound(metric, metric.of(row), bound, gap)}
    if problem_type.over_time:
        cells["served_share"] = served_share(problem.timeline, row.unserved)
    return cells
