"""The positions in a table of sites, in metres on a plane."""

from collections.abc import Sequence

import numpy as np

from cfenv.arrays import Floats
from cfenv.io.tables.cells import doubtful, without_unit
from cfenv.io.tables.columns import Table, number_in
from cfenv.io.tables.sheets import Row

METRES, DEGREES = ("x_m", "y_m"), ("lat", "lon")
MAX_RADIUS_M = 200e3
"""Within it, the plane shortens no distance by more than 0.05 %."""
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
    values = np.array([[_coordinate(table, row, name) for name in pair] for row in rows])
    points = values if pair == METRES else _geocentric_m(values)
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    if pair == METRES:
        _check_marks(table, rows, delimiter)
        if 0 < distance.max() < 0.5:
            raise ValueError(
                "by x_m and y_m all sites are within a metre of each other: give metres, "
                "or head the columns lat and lon if they hold degrees"
            )
    if distance.max() > MAX_RADIUS_M:
        raise ValueError(
            f"row {rows[distance.argmax()].number}: by its {' and '.join(pair)} the site is "
            f"{distance.max() / 1e3:,.0f} km from the middle of the others; "
            f"the limit is {MAX_RADIUS_M / 1e3:.0f} km"
        )
    if pair == DEGREES:
        notes.append(
            "Projected lat and lon (WGS 84) to metres east and north of the sites' centre."
        )
        return _east_and_north_m(points)
    if len(filled) == 2:
        notes.append("Used x_m and y_m, and ignored lat and lon.")
    return values
