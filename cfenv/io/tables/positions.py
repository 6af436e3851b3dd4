"""The positions in a table of sites, in metres on a plane."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from cfenv.arrays import Floats
from cfenv.io.doubts import doubt
from cfenv.io.tables.cells import doubtful, to_number, without_unit
from cfenv.io.tables.columns import Table, number_in
from cfenv.io.tables.sheets import Row

METRES, DEGREES = ("x_m", "y_m"), ("lat", "lon")
MAX_RADIUS_M = 200e3
"""Within it, the plane shortens no distance by more than 0.05 %."""
_DEGREE_M = 111e3
_LIMITS = {"x_m": 1e8, "y_m": 1e8, "lat": 90.0, "lon": 360.0}
_EQUATOR_M, _FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84


def _geocentric_m(degrees: Floats) -> Floats:
    """(sites, 3) from (sites, 2) latitudes and longitudes."""
    lat, lon = np.radians(degrees).T
    squashed = (1 - _FLATTENING) ** 2
    normal = _EQUATOR_M / np.sqrt(1 - (1 - squashed) * np.sin(lat) ** 2)
    directions = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), squashed * np.sin(lat)]
    return np.asarray((normal * directions).T)


def _east_and_north_m(points: Floats) -> Floats:
    """Project onto the plane that touches the ellipsoid at the sites' centre."""
    centre = points.mean(axis=0)
    lon = np.arctan2(centre[1], centre[0])
    lat = np.arctan2(centre[2], (1 - _FLATTENING) ** 2 * np.hypot(centre[0], centre[1]))
    east = [-np.sin(lon), np.cos(lon), 0]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    return np.asarray((points - centre) @ np.array([east, north]).T)


def _cell(table: Table, row: Row, name: str) -> str:
    return without_unit(table.text(row, name), "°" if name in DEGREES else "m")


def _coordinate(table: Table, row: Row, name: str) -> float:
    cell = _cell(table, row, name)
    value = number_in(row, name, cell)
    if abs(value) > _LIMITS[name]:
        swapped = ": are lat and lon swapped?" if name == "lat" and abs(value) <= 180 else ""
        raise ValueError(
            f"row {row.number}: {name} is {cell}, but must be within ±{_LIMITS[name]:g}{swapped}"
        )
    return value


def _check_marks(table: Table, rows: Sequence[Row], delimiter: str) -> None:
    where = {_cell(table, row, name): (row, name) for row in reversed(rows) for name in METRES}
    cells = [_cell(table, row, name) for row in rows for name in METRES]
    if cell := doubtful(cells, (table.text(row, "se") for row in rows), delimiter):
        row, name = where[cell]
        raise ValueError(
            f"row {row.number}: {name} is {cell!r}, which is ambiguous: the mark may be a decimal "
            "one or group thousands; write numbers without grouping, and with one kind of mark"
        )


def _lenient(table: Table, rows: Sequence[Row], pair: Sequence[str]) -> Floats:
    """(rows, 2), with NaN for what is not a coordinate."""
    values = np.array([[to_number(_cell(table, r, name)) for name in pair] for r in rows], float)
    limits = [_LIMITS[name] for name in pair] if pair == DEGREES else 1e12
    return np.where(abs(values) <= limits, values, np.nan)


def _rms(offsets: Floats) -> float:
    return float(np.linalg.norm(offsets) / np.sqrt(len(offsets)))


def _compared(plane: Floats, degrees: Floats) -> Literal["same", "scaled", "unrelated"]:
    """Whether x and y are the sites' places in metres, in other units, or neither."""
    digits = next((n for n in range(8) if np.allclose(degrees.round(n), degrees, 0, 1e-9)), 8)
    plane = plane - plane.mean(axis=0)
    for order in (degrees[:, ::-1], degrees):  # Metres are good beside swapped lat and lon too.
        true = _east_and_north_m(_geocentric_m(order))
        slack = 0.01 * _rms(true) + 0.5 * _DEGREE_M / 10**digits + 0.5
        left, _, right = np.linalg.svd(plane.T @ true)
        if _rms(plane @ left @ right - true) <= slack:
            return "same"
    fitted = plane @ np.linalg.lstsq(plane, true, rcond=None)[0]
    return "scaled" if _rms(fitted - true) <= slack else "unrelated"


def _in_metres(table: Table) -> bool:
    """Whether the headings say so, as against a bare x and y."""
    return all(table.heading(name) != name[0] for name in METRES)


def _better_pair(table: Table, rows: Sequence[Row], notes: list[str]) -> tuple[str, str]:
    """Of a table with both. A GIS adds X and Y in its own units, such as feet or Web Mercator."""
    plane, degrees = _lenient(table, rows, METRES), _lenient(table, rows, DEGREES)
    has_plane, has_degrees = (~np.isnan(each).any(axis=1) for each in (plane, degrees))
    both = has_plane & has_degrees
    varied = len(np.unique(degrees[both], axis=0)) > 1
    verdict = _compared(plane[both], degrees[both]) if varied else "same"
    converted = verdict == "scaled" and not _in_metres(table)
    if converted and not has_degrees.all():
        raise ValueError(
            f"row {rows[has_degrees.argmin()].number} has no valid lat and lon, and the other "
            "rows show that x and y are not metres on the ground"
        )
    if verdict == "same":
        pair = DEGREES if has_degrees.all() and not has_plane.all() else METRES
    else:
        trusted = _in_metres(table) and verdict == "unrelated" and has_plane.all()
        pair = DEGREES if has_degrees.all() and not trusted else METRES
    text = "Used lat and lon, and ignored x and y"
    if pair == METRES:
        text = "Used x_m and y_m, and ignored lat and lon"
    if verdict == "same":
        notes.append(f"{text}.")
    elif converted:
        notes.append(f"{text}, which are not metres on the ground.")
    else:
        notes.append(doubt(f"{text}, but they disagree on the distances: remove the wrong pair."))
    return pair


def read_positions(
    table: Table, rows: Sequence[Row], delimiter: str, notes: list[str]
) -> Floats | None:
    """(rows, 2), or None if the table has no coordinates."""
    filled = [
        pair
        for pair in (METRES, DEGREES)
        if any(table.text(row, name) for row in rows for name in pair)
    ]
    if not filled:
        return None
    pair = next((each for each in filled if all(name in table for name in each)), filled[0])
    table.require(pair, f"positions need both {' and '.join(pair)}")
    if len(filled) == 2 and pair == METRES:
        pair = _better_pair(table, rows, notes)
    values = np.array([[_coordinate(table, row, name) for name in pair] for row in rows])
    points = values if pair == METRES else _geocentric_m(values)
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    if pair == METRES:
        _check_marks(table, rows, delimiter)
        if 0 < distance.max() < 0.5:
            raise ValueError(
                "by x_m and y_m all sites are within a metre of each other: give metres, not "
                "kilometres, or head the columns lat and lon if they hold degrees"
            )
    if distance.max() > MAX_RADIUS_M:
        raise ValueError(
            f"row {rows[distance.argmax()].number}: by its {' and '.join(pair)} the site is "
            f"{distance.max() / 1e3:,.0f} km from the middle of the others; "
            f"the limit is {MAX_RADIUS_M / 1e3:.0f} km"
        )
    if pair == METRES:
        return values
    notes.append("Projected lat and lon (WGS 84) to metres east and north of the sites' centre.")
    return _east_and_north_m(points)
