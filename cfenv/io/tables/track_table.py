"""The table that holds the tracks, from a file or from arrays, with its columns named."""

import collections
import numbers
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfenv.io import reading
from cfenv.io.reading import Columns, check_limit, suggestion
from cfenv.io.tables.cells import to_number
from cfenv.io.tables.columns import Table, known_headings, meanings
from cfenv.io.tables.positions import DEGREES, METRES
from cfenv.io.tables.sheets import Exact, Row, Sheet, read_sheet
from cfenv.io.tables.sites import COLUMNS
from cfenv.io.tables.traces import VISIT

PERSONS = {"ue": "person_id", "x_m": "person_x", "y_m": "person_y"}
"""SUMO's xml2csv lists persons in columns of their own."""
SPELLINGS = {
    "time": ["time (s)", "t", "t (s)", "seconds", "timestamp", "datetime", "timestep_time"],
    "ue": ["ue id", "ue name", "user", "user id", "vehicle", "vehicle_id", "track id"],
    **{name: [] for name in ("date", "name", "id", *PERSONS.values())},
    **{name: COLUMNS[name] for name in ("lat", "lon", "operator", "se")},
    "x_m": ["x", "vehicle_x"],
    "y_m": ["y", "vehicle_y"],
}
HOW_TO_NAME = (
    "name the columns by heading or by number from 0, as in columns={'ue': 0, 'time': 1, "
    "'lon': 2, 'lat': 3} or --columns ue=0,time=1,lon=2,lat=3"
)
ADVICE = f"tracks need time, ue, and x_m and y_m or lat and lon; {HOW_TO_NAME}"

_NAMEABLE = ("time", "date", "ue", "x_m", "y_m", "x", "y", "lat", "lon", "se", "operator")
_COORDINATES = {*METRES, *DEGREES, "x", "y"}
_FIRST_ROWS = 100
_Named = dict[str, str | int]


def checked_columns(columns: Columns | None) -> _Named:
    """Each column's heading or number, from a mapping, from names in order, or from --columns."""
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
        raise TypeError(f"columns must be a dict, a list or a string: {HOW_TO_NAME}")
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
            raise ValueError(f"columns gives {where!r} for {name}: {HOW_TO_NAME}")
        if name in named:
            raise ValueError(f"columns has {name} twice")
        named[name] = int(where) if is_number else where
    return named


def _place(row: Row, where: str | int) -> int | None:
    if isinstance(where, int):
        return where if where < len(row.cells) else None
    if where in row.cells:
        return row.cells.index(where)
    return next((n for n, cell in enumerate(row.cells) if cell.lower() == where.lower()), None)


def _is_data(row: Row, named: _Named) -> bool:
    """Whether the row has numbers where the numbered coordinates are."""
    places = [_place(row, named[name]) for name in named.keys() & _COORDINATES]
    return bool(places) and all(
        place is not None and to_number(row.cells[place]) is not None for place in places
    )


def _header_score(row: Row, named: _Named) -> int:
    found = sum(isinstance(each, str) and _place(row, each) is not None for each in named.values())
    return len(SPELLINGS) * found + known_headings([row], SPELLINGS)


def _score(rows: Sequence[Row], named: _Named) -> int:
    best = max((_header_score(row, named) for row in rows), default=0)
    return best + sum(_is_data(row, named) for row in rows)


def _below_blank_header(sheet: Sheet, named: _Named) -> Sheet:
    """For a table without known headings. Titles and the like come before its first position."""
    first = sheet.rows[:_FIRST_ROWS]
    widths = collections.Counter(len(row.cells) for row in reversed(first))
    width = max(widths.most_common(1)[0][0], *(int(place) + 1 for place in named.values()))
    data = (n for n, row in enumerate(first) if len(row.cells) <= width and _is_data(row, named))
    if (start := next(data, None)) is None:
        raise ValueError(f"found no row with a position in the columns given: {HOW_TO_NAME}")
    notes = [f"Skipped what is above row {first[start].number}."] if start else []
    rows = [Row(0, [""] * width), *sheet.rows[start:]]
    return sheet._replace(rows=rows, notes=sheet.notes + notes)


def _renamed(sheet: Sheet, at: int, named: _Named) -> Sheet:
    """The sheet from its header on. The user's names displace headings of the same meaning."""
    header = sheet.rows[at]
    meant = meanings(header, SPELLINGS)
    wanted = dict(zip(named, meanings(Row(0, list(named)), SPELLINGS), strict=True))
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
    return ValueError(f"found no header: {ADVICE}")


def table_in_file(file: Path, named: _Named, encoding: str | None, glance: bool = False) -> Table:
    """The table in a CSV file or a workbook."""
    sheet = read_sheet(file, lambda rows: _score(rows, named), encoding, glance)
    scores = [_header_score(row, named) for row in sheet.rows[:_FIRST_ROWS]]
    at = scores.index(max(scores))
    if not named and max(scores) < 2:
        raise _no_header(file, sheet)
    if max(scores) < 2 and all(isinstance(where, int) for where in named.values()):
        sheet, at = _below_blank_header(sheet, named), 0
    return Table(_renamed(sheet, at, named) if named else sheet, SPELLINGS)


def table_in_trace(sheet: Sheet, named: _Named) -> Table:
    """The table that a trace was turned into."""
    if named:
        raise ValueError("it is not a table, so it has no columns to name: leave out columns")
    return Table(sheet, {**SPELLINGS, VISIT: []})


def _cell(value: object) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value).strip()
    if isinstance(value, str | bytes):
        return text
    if text in ("nan", "None", "NaT", "<NA>"):
        return ""
    return Exact(text.removesuffix(".0")) if isinstance(value, numbers.Real) else text


def table_in_memory(source: Any, named: _Named) -> Table:
    """The table in a dict of arrays, or in a DataFrame of pandas or a library like it."""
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
    rows = [Row(n, list(map(_cell, row))) for n, row in enumerate(zip(*arrays, strict=True), 1)]
    sheet = Sheet([Row(0, list(map(str, headings))), *rows], "", False, [])
    return Table(_renamed(sheet, 0, named), SPELLINGS)
