"""Add the newest columns to a cases.csv that an earlier version of cfenv wrote."""

import collections
from typing import Any

from cfenv.io.atomic import atomic_path
from cfenv.text import counted

from ...timeline.reporting import served_share
from ..runs.folder import Folder
from ..runs.rows import Field, from_line, row_type, to_csv
from .judging import NEWEST_COLUMNS, gap_to_bound, is_feasible
from .sources import Source


def upgrade_rows(folder: Folder, fields: tuple[Field, ...], source: Source, limit: float) -> None:
    """Every stored cell stays. `effort_limited` was not recorded, and so is left empty."""
    old_fields = tuple(field for field in fields if field[0] not in NEWEST_COLUMNS)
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
            if row is None or not 0 <= row.case < source.size:
                new.write(line)  # The runner drops half a last row, and refuses anything else.
                continue
            cells = row._asdict()
            if is_feasible(row.outcome):
                cells |= _new_cells(row, source)
                at_limit[row.method] += source.kind.over_time and (row.seconds or 0) >= limit
            new.write(to_csv([[cells.get(name) for name in names]]).encode())
        for method, count in (+at_limit).items():
            folder.note(
                f"WARNING: {method} reached the time limit in {counted(count, 'case')}, which an "
                "earlier version of cfenv scored as finished. Run it again with --overwrite."
            )


def _new_cells(row: Any, source: Source) -> dict[str, Any]:
    kind, proved = source.kind, row.reference == "optimal"
    if proved and not kind.over_time:
        return {"gap_to_bound": row.gap}
    problem = source.case(row.case).problem()
    value, bound = kind.value(problem, row), getattr(row, kind.bound_key)
    cells = {"gap_to_bound": gap_to_bound(value, bound, row.gap if proved else None)}
    if kind.over_time:
        cells["served_share"] = served_share(problem.timeline, row.unserved)
    return cells
