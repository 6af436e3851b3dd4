"""Read the table of tracks, from a file or from memory: its columns, and the UE of each row."""

import collections
import itertools
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io import reading
from cfenv.io.plausibility import add_warning
from cfenv.io.reading import Columns, Options, check_limit, existing, listed, suggestion
from cfenv.io.tables.positions import DEGREES, METRES, has_position
from cfenv.io.tables.sheets import FIRST_ROWS, ExactNumber, Row, Sheet, read_sheet
from cfenv.io.tables.sites import COLUMNS, SiteIndex
from cfenv.io.tables.table import Table, known_headings, meanings, name_key, to_number
from cfenv.io.tables.times import read_times
from cfenv.io.tables.traces import VISIT, SizeCheck, read_trace

_PERSONS = {"ue": "person_id", "x_m": "person_x", "y_m": "person_y"}
"""SUMO's xml2csv lists persons in columns of their own."""
_SPELLINGS = {
    "time": ["time (s)", "t", "t (s)", "seconds", "timestamp", "datetime", "timestep_time"],
    "ue": ["ue id", "ue name", "user", "user id", "vehicle", "vehicle_id", "track id"],
    **{name: [] for name in ("date", "name", "id", *_PERSONS.values())},
    **{name: COLUMNS[name] for name in ("lat", "lon", "operator", "se")},
    "x_m": ["x", "vehicle_x"],
    "y_m": ["y", "vehicle_y"],
}
_HOW_TO_NAME = (
    "name the columns by heading or by number from 0, as in columns={'ue': 0, 'time': 1, "
    "'lon': 2, 'lat': 3} or --columns ue=0,time=1,lon=2,lat=3"
)
_ADVICE = f"tracks need time, ue, and x_m and y_m or lat and lon; {_HOW_TO_NAME}"

_NAMEABLE = ("time", "date", "ue", "x_m", "y_m", "x", "y", "lat", "lon", "se", "operator")
_COORDINATES = {*METRES, *DEGREES, "x", "y"}
_Named = dict[str, str | int]
"""The heading or the number of each column that the user named."""
_UE_COLUMNS = ("ue", "name", "id")
FARTHEST_REPEAT_M = 100
"""Two positions at the same time that are farther apart than this belong to different UEs."""
_OTHER_HEADINGS = ("uid", "trajectory id", "traj id", "device id", "taxi id", "node", "node id")
"""Headings for the UE that are used only if no column of `_UE_COLUMNS` tells the UEs apart."""
_TIME_HEADINGS = ("tracked at", "recorded at", "time utc", "utc", "gps time")
"""Headings for the time that are used only if the table has no other."""


def _checked_columns(columns: Columns | None) -> _Named:
    """Parse `columns`: a mapping, names in order, or the text of --columns."""
    if columns is None:
        return {}
    pairs: list[tuple[Any, Any]] = []
    if isinstance(columns, str):
        for place, part in enumerate(columns.split(",")):
            name, equals, where = map(str.strip, part.partition("="))
            pairs.append((name, (int(where) if where.isdecimal() else where) if equals else place))
    elif isinstance(columns, Mapping):
        pairs = list(columns.items())
    elif isinstance(columns, Sequence):
        pairs = [(name, place) for place, name in enumerate(columns)]
    else:
        raise TypeError(f"columns must be a dict, a list or a string: {_HOW_TO_NAME}")
    named: _Named = {}
    for name, where in pairs:
        if name in (None, "", "-", "_"):
            continue
        if name not in _NAMEABLE:
            raise ValueError(
                f"columns has {name!r}, which is none of {', '.join(_NAMEABLE)}"
                f"{suggestion(str(name), _NAMEABLE)}"
            )
        is_number = isinstance(where, numbers.Integral) and 0 <= int(where) < 2**16
        if not (is_number or (isinstance(where, str) and where)):
            raise ValueError(f"columns gives {where!r} for {name}: {_HOW_TO_NAME}")
        if name in named:
            raise ValueError(f"columns has {name} twice")
        named[name] = int(where) if is_number else where
    return named


def _place(row: Row, where: str | int) -> int | None:
    """Return the index of the cell with this heading or number, or None."""
    if isinstance(where, int):
        return where if where < len(row.cells) else None
    if where in row.cells:
        return row.cells.index(where)
    return next((n for n, cell in enumerate(row.cells) if cell.lower() == where.lower()), None)


def _is_data(row: Row, named: _Named) -> bool:
    """Return whether a row has the columns named as coordinates, with a number in one of them."""
    places = [_place(row, named[name]) for name in named.keys() & _COORDINATES]
    cells = [row.cells[place] for place in places if place is not None]
    return len(cells) == len(places) and any(to_number(cell) is not None for cell in cells)


def _header_score(row: Row, named: _Named) -> int:
    """Rate a row as the header. A heading that the user named outweighs all known ones."""
    found = sum(isinstance(each, str) and _place(row, each) is not None for each in named.values())
    return len(_SPELLINGS) * found + known_headings([row], _SPELLINGS)


def _score(rows: Sequence[Row], named: _Named) -> int:
    best = max((_header_score(row, named) for row in rows), default=0)
    return best + sum(_is_data(row, named) for row in rows)


def _below_blank_header(sheet: Sheet, named: _Named) -> Sheet:
    """Give an empty header to a table without one, and skip any titles above it."""
    first = sheet.rows[:FIRST_ROWS]
    widths = collections.Counter(len(row.cells) for row in reversed(first))
    width = max(widths.most_common(1)[0][0], *(int(place) + 1 for place in named.values()))
    data = (n for n, row in enumerate(first) if len(row.cells) <= width and _is_data(row, named))
    if (start := next(data, None)) is None:
        raise ValueError(f"found no row with a position in the columns given: {_HOW_TO_NAME}")
    notes = [f"Skipped what is above row {first[start].number}."] if start else []
    rows = [Row(0, [""] * width), *sheet.rows[start:]]
    return sheet._replace(rows=rows, notes=sheet.notes + notes)


def _renamed(sheet: Sheet, at: int, named: _Named) -> Sheet:
    """Return the sheet from row `at` on, with the user's names written into that header."""
    header = sheet.rows[at]
    meant = meanings(header, _SPELLINGS)
    wanted = dict(zip(named, meanings(Row(0, list(named)), _SPELLINGS), strict=True))
    displaced = set(wanted.values())
    for pair, other in ((METRES, DEGREES), (DEGREES, METRES)):
        displaced |= set(other) if set(pair) <= set(wanted.values()) else set()
    cells = ["" if m in displaced else c for c, m in zip(header.cells, meant, strict=True)]
    taken: dict[int, str] = {}
    for name, where in named.items():
        if (place := _place(header, where)) is None:
            found = ", ".join(header.cells)[:100]
            raise ValueError(f"columns gives {where!r} for {name}, but the columns are {found}")
        if taken.setdefault(place, name) != name:
            raise ValueError(f"columns gives {where!r} for both {taken[place]} and {name}")
        unchanged = meant[place] == wanted[name] and name not in METRES
        cells[place] = header.cells[place] if unchanged else name
    return sheet._replace(rows=[Row(header.number, cells), *sheet.rows[at + 1 :]])


def _no_header(file: Path, sheet: Sheet) -> ValueError:
    """Return the error for a file without a header, which names its format if that is known."""
    if ".movements" in file.suffixes:
        return ValueError(
            "it is in BonnMotion's own format: export it with `bm NSFile -f NAME`, and give the "
            ".ns_movements file"
        )
    if ".plt" in file.suffixes or any(" ".join(r.cells) == "Reserved 3" for r in sheet.rows[:6]):
        return ValueError(
            "it is a GeoLife log, which has no header: give its columns, as in "
            "columns='lat=0,lon=1,date=5,time=6' or --columns lat=0,lon=1,date=5,time=6"
        )
    return ValueError(f"found no header: {_ADVICE}")


def _table_in_file(file: Path, named: _Named, encoding: str | None, preview: bool = False) -> Table:
    """Read a CSV file or a workbook."""
    sheet = read_sheet(file, lambda rows: _score(rows, named), encoding, preview)
    scores = [_header_score(row, named) for row in sheet.rows[:FIRST_ROWS]]
    at = scores.index(max(scores))
    if not named and max(scores) < 2:
        raise _no_header(file, sheet)
    if max(scores) < 2 and all(isinstance(where, int) for where in named.values()):
        sheet, at = _below_blank_header(sheet, named), 0
    return Table(_renamed(sheet, at, named) if named else sheet, _SPELLINGS)


def _cell_text(value: object) -> str:
    """Return an array's entry as the text of a cell, which is empty for a missing value."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value).strip()
    if isinstance(value, str | bytes):
        return text
    if text in ("nan", "None", "NaT", "<NA>"):
        return ""
    return ExactNumber(text.removesuffix(".0")) if isinstance(value, numbers.Real) else text


def _table_in_memory(source: Any, named: _Named) -> Table:
    """Read a dict of arrays, or a DataFrame of pandas or a library like it."""
    if any(getattr(getattr(source, "index", None), "names", ())):  # An index may hold the times.
        index = [name for name in source.index.names if name and name not in source.columns]
        source = source.reset_index(index) if index else source
    headings = source if isinstance(source, Mapping) else getattr(source, "columns", None)
    if headings is None:
        raise TypeError(
            "tracks must be a file's path, a DataFrame or a dict of arrays, not a "
            f"{type(source).__name__}"
        )
    headings = list(getattr(source, "column_names", headings))
    arrays = [np.asarray(source[heading]) for heading in headings]
    if len({array.shape for array in arrays}) != 1 or arrays[0].ndim != 1:
        shapes = ", ".join(f"{h} {array.shape}" for h, array in zip(headings, arrays, strict=True))
        raise ValueError(f"its columns must be 1-D and equally long, but are: {shapes[:200]}")
    check_limit("cells", len(arrays) * len(arrays[0]), reading.MAX_TABLE_CELLS)
    arrays = [a / np.timedelta64(1, "s") if a.dtype.kind == "m" else a for a in arrays]
    rows = [
        Row(n, list(map(_cell_text, row))) for n, row in enumerate(zip(*arrays, strict=True), 1)
    ]
    sheet = Sheet([Row(0, list(map(str, headings))), *rows], "", False, [])
    return Table(_renamed(sheet, 0, named), _SPELLINGS, has_remarks=False)


def data_rows(table: Table) -> tuple[list[Row], list[Row]]:
    """Return the rows of UEs, and SUMO's rows for the time steps that have none."""
    for name, persons in _PERSONS.items():
        table.merge(name, persons, "person " if name == "ue" else "")
    if "time" not in table and (heading := table.unknown_heading(*_TIME_HEADINGS)):
        table.adopt("time", heading)
    table.check_spelling("se")
    rows = table.without_remarks(*_UE_COLUMNS, *_OTHER_HEADINGS)
    if not rows:
        raise ValueError("it has no row below its header")
    table.require(["time"], _ADVICE)
    kept = {row.number for row in rows}
    if remarks := [r.number for r in table.rows if r.number not in kept and has_position(table, r)]:
        table.notes.append(f"Skipped as remarks in the tracks: row {listed(remarks)}.")
    single = (row for row in table.rows if sum(map(bool, row.cells)) == 1)
    time_only = [row for row in single if table.text(row, "time")[:1].isdecimal()]
    # In any other log, a row with only a time is a lost fix, which is later skipped with a note.
    return (rows, time_only) if is_sumo(table) else (sorted(rows + time_only), [])


def time_cells(table: Table, rows: Sequence[Row]) -> list[str]:
    """Return the rows' times, joined to their dates if those have a column of their own."""
    cells = table.column("time", rows)
    if "date" in table and ":" in cells[0][:3]:
        dates = (date.removesuffix(" 00:00:00") for date in table.column("date", rows))
        cells = [f"{date} {cell}" for date, cell in zip(dates, cells, strict=True)]
    return cells


def is_sumo(table: Table) -> bool:
    """Return whether the headings are SUMO's, with its prefixes or without."""
    plain = "id" in table and table.unknown_heading("lane") and table.unknown_heading("edge")
    return bool(plain) or ("time" in table and table.heading("time") == "timesteptime")


def _with_persons_apart(table: Table, rows: Sequence[Row], names: list[str]) -> list[str]:
    """Prefix the persons' names with "person" if a vehicle shares a name with one.

    SUMO's own CSV has persons and vehicles in one column, and may number both from 0.
    """

    def cells(word: str) -> list[str]:
        heading = table.unknown_heading(word, f"vehicle {word}", f"person {word}")
        return table.cells_under(heading, rows) if heading else [""] * len(rows)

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


def _ue_cells(table: Table, rows: Sequence[Row], notes: list[str]) -> list[str] | None:
    """Return the cells of the column that tells the UEs apart, or None if there is none."""
    column = next((name for name in _UE_COLUMNS if name in table), None)
    cells = table.column(column, rows) if column else None
    if cells and is_sumo(table):
        return _with_persons_apart(table, rows, cells)
    times = table.column("time", rows)
    counts_rows = column != "ue" and cells and len(set(cells)) == len(rows) and len(set(times)) > 1
    if cells and not counts_rows:
        return cells
    for heading in filter(None, map(table.unknown_heading, _OTHER_HEADINGS)):
        other = table.cells_under(heading, rows)
        if not cells or len(set(other)) < len(set(zip(other, times, strict=True))):
            notes.append(f"Took the column {heading!r} as ue.")
            table.others.remove(heading)
            return other
    if cells and len(rows) > 2:
        text = f"the column {column!r} differs in every row, which makes each row a UE"
        add_warning(notes, f"{text}: if another column holds the UEs, {_HOW_TO_NAME}.")
    return cells


def _natural_order(name: str) -> list[tuple[int, str]]:
    """Return a key that sorts "bus 9" before "bus 10"."""
    return [(len(part) * part.isdecimal(), part) for part in re.split(r"(\d+)", name)]


def read_ues(
    table: Table, rows: Sequence[Row], site_ues: list[str], notes: list[str]
) -> tuple[list[str], Ints] | None:
    """Return the UEs' names and each row's UE, or None if no column holds the UEs.

    The names start with `site_ues`, those in the table of sites. The others follow in natural
    order.
    """
    if (cells := _ue_cells(table, rows, notes)) is None:
        return None
    if "" in cells:
        raise ValueError(f"row {rows[cells.index('')].number}: ue is empty")
    labels = sorted(set(cells), key=lambda label: (_natural_order(name_key(label)), label))
    # To SUMO, 1.0 is the first vehicle of flow 1, and not vehicle 1.
    exact = is_sumo(table) or ("ue" in table and table.heading("ue") in ("vehicleid", "personid"))
    key = str if exact else name_key
    names, added, places = list(site_ues), dict[str, int](), {}
    for label, place in zip(labels, SiteIndex("UE", site_ues).find(labels), strict=True):
        if place is None and (place := added.setdefault(key(label), len(names))) == len(names):
            names.append(str(label))
        places[label] = place
    return names, np.array([places[cell] for cell in cells])


def check_one_ue(table: Table, rows: Sequence[Row], time_s: Floats, position_m: Floats) -> None:
    """Refuse a table without a column of UEs if its rows look like several UEs.

    They do if one time has two distant positions, or if the values of an unknown column take turns
    in time while the file is sorted by that column or each value's path is much smoother than the
    whole.
    """
    order = np.argsort(time_s, kind="stable")
    position_m = position_m[order]
    step_m = np.hypot(*np.diff(position_m, axis=0).T)
    cause = None
    if (step_m[np.diff(time_s[order]) == 0] > FARTHEST_REPEAT_M).any():
        cause = "one time has several places"
    for heading in table.others:
        cells = table.cells_under(heading, rows)
        values, group = np.unique(np.array(cells)[order], return_inverse=True)
        grouped = np.argsort(group, kind="stable")
        within_m = np.hypot(*np.diff(position_m[grouped], axis=0).T)[np.diff(group[grouped]) == 0]
        take_turns = np.count_nonzero(np.diff(group)) > len(values)
        sorted_by_it = len(list(itertools.groupby(cells))) == len(values)
        if take_turns and (sorted_by_it or 3 * within_m.mean() < step_m.mean()):
            cause = f"the column {heading!r} seems to tell them apart"
            break
    if cause:
        raise ValueError(
            f"no column 'ue', but the rows look like several UEs, as {cause}: {_HOW_TO_NAME}"
        )


def most_at_one_time(time_s: Floats, ue: Ints) -> int:
    """Return the largest number of UEs that have a row for the same time."""
    pairs = set(zip(time_s.tolist(), ue.tolist(), strict=True))
    return max(collections.Counter(time for time, _ in pairs).values())


def _check_preview(file: Path, named: _Named, encoding: str | None, check: SizeCheck) -> None:
    """Refuse a table that a sample shows to be too large, as a million rows are slow to read."""
    try:
        table = _table_in_file(file, named, encoding, preview=True)
        rows = data_rows(table)[0]
        ues, time_s = read_ues(table, rows, [], []), read_times(time_cells(table, rows), rows, [])
    except ValueError:
        return  # The full reading names the right row.
    try:
        check(time_s.max(), most_at_one_time(time_s, ues[1]) if ues else 1)
    except ValueError as error:
        if len(table.rows) > 2000:  # A short table is soon read in full, for the exact count.
            raise ValueError(f"already in a sample of its rows, {error}") from None


def read_track_table(options: Options, check: SizeCheck) -> Table:
    """Return `options.tracks` as a table, whether it is in memory, a trace or a table's file."""
    named = _checked_columns(options.columns)
    if not isinstance(options.tracks, str | os.PathLike):
        return _table_in_memory(options.tracks, named)
    file = existing(options.tracks)
    if trace := read_trace(file, options.config.slot_s, check):
        if named:
            raise ValueError("it is not a table, so it has no columns to name: leave out columns")
        return Table(trace, {**_SPELLINGS, VISIT: []})
    _check_preview(file, named, options.encoding, check)
    return _table_in_file(file, named, options.encoding)
