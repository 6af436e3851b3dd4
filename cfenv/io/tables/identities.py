"""Which UE each row of a table of tracks belongs to."""

import re
from collections.abc import Sequence

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io.doubts import doubt
from cfenv.io.tables.cells import identity
from cfenv.io.tables.columns import Table
from cfenv.io.tables.labels import Labels
from cfenv.io.tables.sheets import Row
from cfenv.io.tables.track_table import HOW_TO_NAME

UE_COLUMNS = ("ue", "name", "id")
FARTHEST_REPEAT_M = 100
"""Two positions at one time that are farther apart are not those of one UE."""
_OTHER_HEADINGS = ("uid", "trajectory id", "traj id", "device id", "taxi id", "node", "node id")
"""These count only where no column of `UE_COLUMNS` tells the UEs apart."""


def is_sumo(table: Table) -> bool:
    """Whether the headings are SUMO's, with its prefixes or without."""
    plain = "id" in table and table.unknown("lane") and table.unknown("edge")
    return bool(plain) or ("time" in table and table.heading("time") == "timesteptime")


def _with_persons_apart(table: Table, rows: Sequence[Row], names: list[str]) -> list[str]:
    """SUMO's own CSV has persons and vehicles in one column, and may number both from 0."""

    def cells(word: str) -> list[str]:
        heading = table.unknown(word, f"vehicle {word}", f"person {word}")
        return table.below(heading, rows) if heading else [""] * len(rows)

    lanes = cells("lane")
    has_lanes = any(lanes)  # In a mesoscopic simulation, vehicles too have only an edge.
    persons = [
        tag == "person" or kind == "DEFAULT_PEDTYPE" or bool(has_lanes and edge and not lane)
        for tag, kind, edge, lane in zip(
            cells("tag"), cells("type"), cells("edge"), lanes, strict=True
        )
    ]
    pairs = list(zip(names, persons, strict=True))
    if len(set(pairs)) == len(set(names)):
        return names
    return [f"person {name}" if person else name for name, person in pairs]


def _labels(table: Table, rows: Sequence[Row], notes: list[str]) -> list[str] | None:
    column = next((name for name in UE_COLUMNS if name in table), None)
    cells = [table.text(row, column) for row in rows] if column else None
    if cells and is_sumo(table):
        return _with_persons_apart(table, rows, cells)
    times = [table.text(row, "time") for row in rows]
    counts_rows = column != "ue" and cells and len(set(cells)) == len(rows) and len(set(times)) > 1
    if cells and not counts_rows:
        return cells
    for heading in filter(None, map(table.unknown, _OTHER_HEADINGS)):
        other = table.below(heading, rows)
        if not cells or len(set(other)) < len(set(zip(other, times, strict=True))):
            notes.append(f"Took the column {heading!r} as ue.")
            table.others.remove(heading)
            return other
    if cells and len(rows) > 2:
        text = f"the column {column!r} differs in every row, which makes each row a UE"
        notes.append(doubt(f"{text}: if another column holds the UEs, {HOW_TO_NAME}."))
    return cells


def _natural(name: str) -> list[tuple[int, str]]:
    """Sorts "bus 9" before "bus 10"."""
    return [(len(part) * part.isdecimal(), part) for part in re.split(r"(\d+)", name)]


def read_ues(
    table: Table, rows: Sequence[Row], listed: list[str], notes: list[str]
) -> tuple[list[str], Ints] | None:
    """The names, first those that the sites list, and each row's UE; None if no column has them."""
    if (cells := _labels(table, rows, notes)) is None:
        return None
    if "" in cells:
        raise ValueError(f"row {rows[cells.index('')].number}: ue is empty")
    labels = sorted(set(cells), key=lambda label: (_natural(identity(label)), label))
    # To SUMO, 1.0 is the first vehicle of flow 1, and not vehicle 1.
    exact = is_sumo(table) or ("ue" in table and table.heading("ue") in ("vehicleid", "personid"))
    key = str if exact else identity
    names, added, places = list(listed), dict[str, int](), {}
    for label, place in zip(labels, Labels("UE", listed).find(labels), strict=True):
        if place is None and (place := added.setdefault(key(label), len(names))) == len(names):
            names.append(str(label))
        places[label] = place
    return names, np.array([places[cell] for cell in cells])


def check_one_ue(table: Table, rows: Sequence[Row], time_s: Floats, position_m: Floats) -> None:
    """Refuse a table without a column of UEs if its rows jump to and fro between several."""
    order = np.argsort(time_s, kind="stable")
    position_m = position_m[order]
    step_m = np.hypot(*np.diff(position_m, axis=0).T)
    cause = None
    if (step_m[np.diff(time_s[order]) == 0] > FARTHEST_REPEAT_M).any():
        cause = "one time has several places"
    for heading in table.others:
        values, group = np.unique(np.array(table.below(heading, rows))[order], return_inverse=True)
        grouped = np.argsort(group, kind="stable")
        within_m = np.hypot(*np.diff(position_m[grouped], axis=0).T)[np.diff(group[grouped]) == 0]
        take_turns = np.count_nonzero(np.diff(group)) > len(values)
        if take_turns and 3 * within_m.mean() < step_m.mean():
            cause = f"the column {heading!r} seems to tell them apart"
            break
    if cause:
        raise ValueError(
            f"no column 'ue', but the rows look like several UEs, as {cause}: {HOW_TO_NAME}"
        )
