"""The rows of cases.csv: one method's answer on one case, scored against the reference."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np

from cfenv.io.atomic import atomic_path
from cfenv.text import counted

from ...methods.calling import Answer, has_flag
from ...problem_type import AnyProblemType, Metric
from ...registry import type_of
from ..runs.folder import Folder
from ..runs.rows import Field, from_line, row_type, to_csv
from .cases import CaseSet

BEATS_A_PROOF = "it is below a proved bound"
STOPPED = "it is the best plan so far at the time limit"
SERVICE = {name: f"reference_{name}" for name in ("served_share", "energy_kwh", "mbit_per_j")}
"""A schedule's results in the field's units, each with the name of the reference's column."""
NEWER_COLUMNS = (
    *("served_share", "gap_to_bound", "effort_limited", "energy_kwh", "mbit_per_j"),
    *(*SERVICE.values(), "untightened_gap"),
)
"""Version 0.2.0 lacked these. They come last, in this order, so that all keep their places."""


def _reference_columns(problem_type: AnyProblemType) -> dict[str, str]:
    """Map each column that is also recorded of the reference's plan to its name there."""
    return {
        **problem_type.reporting.reference_columns,
        **(SERVICE if problem_type.over_time else {}),
    }


def case_fields(problem_type: AnyProblemType, *extra: Field) -> tuple[Field, ...]:
    """List the columns of cases.csv, with their types."""
    of_reference = (*_reference_columns(problem_type).values(), problem_type.bound_key)
    fields: tuple[Field, ...] = (
        ("method", str),
        *([("foresight", str), ("untightened_gap", float | None)] * problem_type.over_time),
        *(("case", int), ("network", int), ("scenario", str), ("se", float | None)),
        *(("seed", int), ("outcome", str), ("gap", float | None)),
        *((name, column.type | None) for name, column in problem_type.reporting.columns.items()),
        *(("seconds", float | None), ("reference", str)),
        *((name, float | None) for name in of_reference),
        *(("reason", str), *extra, ("gap_to_bound", float | None), ("effort_limited", bool | None)),
    )
    places = {name: n for n, name in enumerate(NEWER_COLUMNS)}
    return tuple(sorted(fields, key=lambda field: places.get(field[0], -1)))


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
        "untightened_gap": gap,
        "gap_to_bound": gap_to_bound,
        "effort_limited": None if evaluation is None else limited,
        **plan_columns(problem_type, evaluation),
        "seconds": answer.seconds,
        "reference": reference.status,
        **{new: of_reference[old] for old, new in _reference_columns(problem_type).items()},
        problem_type.bound_key: None if bound is None else float(bound),
        "reason": reason,
    }
    return row, evaluation if is_feasible(outcome) else None


def tighten(problem: Any, rows: Sequence[dict[str, Any]]) -> None:
    """If a method's schedule beats an unproved reference, score a case's rows against that.

    A schedule that beats a proved bound is a sign of a bug, and never becomes the reference.
    """
    problem_type = type_of(problem)
    better = [row for row in rows if (row["gap"] or 0) < 0 and row["reason"] != BEATS_A_PROOF]
    if problem_type.over_time and better:
        best = min(better, key=lambda row: row["gap"])
        metric = problem_type.metric(problem.parameters)
        for row in rows:
            row |= {new: best[old] for old, new in _reference_columns(problem_type).items()}
            if row["gap"] is not None:
                row["gap"] = metric.gap(row["total_j"], best["total_j"])


def upgrade_rows(
    folder: Folder, fields: tuple[Field, ...], cases: CaseSet, time_limit: float
) -> None:
    """Add the newer columns to a cases.csv that an earlier version of cfenv wrote.

    Every stored cell stays. What does not follow from those, such as `effort_limited`, is left
    empty.
    """
    names = [name for name, _ in fields]
    with folder.rows.open("rb") as file:
        header = file.readline().decode("utf-8-sig", "replace").rstrip().split(",")
    added = names[len(header) :]
    if not added or header + added != names or not set(added) <= set(NEWER_COLUMNS):
        return
    old_type = row_type("CaseRow", fields[: len(header)])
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
                cells = _newer_cells(row, cases) | cells
                at_limit[row.method] += "served_share" in added and (row.seconds or 0) >= time_limit
            new.write(to_csv([[cells.get(name) for name in names]]).encode())
        for method, count in (+at_limit).items():
            folder.note(
                f"WARNING: {method} reached the time limit in {counted(count, 'case')}, which an "
                "earlier version of cfenv scored as finished. Run it again with --overwrite."
            )


def _newer_cells(row: Any, cases: CaseSet) -> dict[str, Any]:
    problem_type, proved = cases.problem_type, row.reference == "optimal"
    if proved and not problem_type.over_time:
        return {"gap_to_bound": row.gap}
    problem, bound = cases.case(row.case).problem(), getattr(row, problem_type.bound_key)
    metric, gap = problem_type.metric(problem.parameters), row.gap if proved else None
    cells = {"gap_to_bound": _gap_to_bound(metric, metric.of(row), bound, gap)}
    if problem_type.over_time:
        cells["served_share"] = 1 - row.unserved / max(
            int(np.count_nonzero(problem.timeline.se)), 1
        )
        cells |= {"energy_kwh": row.energy_j / 3.6e6, "untightened_gap": row.gap}
    return cells
