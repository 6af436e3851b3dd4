"""Read the positions in a table of sites or of tracks, and project degrees to metres on a plane."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from cfenv.arrays import Floats
from cfenv.io.plausibility import add_warning
from cfenv.io.reading import listed
from cfenv.io.tables.sheets import Row
from cfenv.io.tables.table import (
    MISSING,
    Table,
    ambiguous_number,
    number_in,
    to_number,
    without_unit,
)
from cfenv.text import counted

METRES, DEGREES = ("x_m", "y_m"), ("lat", "lon")
MAX_RADIUS_M = 200e3
"""Within it, the plane shortens no distance by more than 0.05 %."""
_DEGREE_M = 111e3
_LIMITS = {"x_m": 1e8, "y_m": 1e8, "lat": 90.0, "lon": 360.0}
_EQUATOR_M, _FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84
_PROJECTED = "Projected lat and lon (WGS 84) to metres east and north of the sites' centre."


class Positions(NamedTuple):
    """The positions of the sites.

    Attributes:
        metres: (sites, 2), x and y, with NaN where a site has none.
        degrees: (sites, 2), latitude and longitude, with NaN where a site has none.
        projected: Whether the metres were computed from the degrees.
    """

    metres: Floats
    degrees: Floats
    projected: bool


def _geocentric_m(degrees: Floats) -> Floats:
    """Return Earth-centred coordinates (sites, 3) for latitudes and longitudes (sites, 2)."""
    lat, lon = np.radians(degrees).T
    squashed = (1 - _FLATTENING) ** 2
    normal = _EQUATOR_M / np.sqrt(1 - (1 - squashed) * np.sin(lat) ** 2)
    directions = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), squashed * np.sin(lat)]
    return np.asarray((normal * directions).T)


def _east_and_north_m(points: Floats, sites: Floats) -> Floats:
    """Project onto the plane that touches the ellipsoid at the sites' centre."""
    centre = np.nanmean(sites, axis=0)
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


def check_decimal_marks(
    table: Table, rows: Sequence[Row], names: Sequence[str], others: Sequence[str]
) -> None:
    """Refuse a number such as 1.234 in `names`, unless the table settles its mark."""
    cells = dict.fromkeys(_cell(table, row, name) for row in rows for name in names)
    other_cells = (table.text(row, name) for row in rows for name in others)
    if cell := ambiguous_number(cells, other_cells, table.delimiter):
        row, name = next((r, name) for r in rows for name in names if _cell(table, r, name) == cell)
        raise ValueError(
            f"row {row.number}: {name} is {cell!r}, which is ambiguous: the mark may be a decimal "
            "one or group thousands; write numbers without grouping, and with one kind of mark"
        )


def _coordinates_or_nan(table: Table, rows: Sequence[Row], pair: Sequence[str]) -> Floats:
    """Return a pair of columns as (rows, 2), with NaN for what is no coordinate."""
    values = np.array([[to_number(_cell(table, r, name)) for name in pair] for r in rows], float)
    limits = [_LIMITS[name] for name in pair] if pair == DEGREES else 1e12
    return np.where(abs(values) <= limits, values, np.nan)


def _rms(offsets: Floats) -> float:
    return float(np.linalg.norm(offsets) / np.sqrt(len(offsets)))


def _compare_with_degrees(plane: Floats, degrees: Floats) -> Literal["same", "scaled", "unrelated"]:
    """Say whether x and y are the same places in metres, in other units, or not."""
    digits = next((n for n in range(8) if np.allclose(degrees.round(n), degrees, 0, 1e-9)), 8)
    plane = plane - plane.mean(axis=0)
    for order in (degrees[:, ::-1], degrees):  # Metres are good beside swapped lat and lon too.
        points = _geocentric_m(order)
        true = _east_and_north_m(points, points)
        slack = 0.01 * _rms(true) + 0.5 * _DEGREE_M / 10**digits + 0.5
        left, _, right = np.linalg.svd(plane.T @ true)
        if _rms(plane @ left @ right - true) <= slack:
            return "same"
    fitted = plane @ np.linalg.lstsq(plane, true, rcond=None)[0]
    return "scaled" if _rms(fitted - true) <= slack else "unrelated"


def _in_metres(table: Table) -> bool:
    """Return whether the headings name the unit, as x_m does and a bare x does not."""
    return all(table.heading(name).endswith("m") for name in METRES)


def _better_pair(table: Table, rows: Sequence[Row], notes: list[str]) -> tuple[str, str]:
    """Choose between x and y, and lat and lon, in a table that has both.

    A GIS adds X and Y in its own units, such as feet or Web Mercator, so they are checked against
    the degrees.
    """
    plane = _coordinates_or_nan(table, rows, METRES)
    degrees = _coordinates_or_nan(table, rows, DEGREES)
    has_plane, has_degrees = (~np.isnan(each).any(axis=1) for each in (plane, degrees))
    both = has_plane & has_degrees
    varied = len(np.unique(degrees[both], axis=0)) > 1
    verdict = _compare_with_degrees(plane[both], degrees[both]) if varied else "same"
    converted = verdict == "scaled" and not _in_metres(table)
    if converted and not has_degrees.all():
        raise ValueError(
            f"row {rows[int(has_degrees.argmin())].number} has no valid lat and lon, and the other "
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
        add_warning(notes, f"{text}, but they disagree on the distances: remove the wrong pair.")
    return pair


def _adopt_degrees(table: Table, rows: Sequence[Row], notes: list[str]) -> None:
    """Use columns such as LAT_DD and LON_DD if they show that x and y are not metres."""
    lat, lon = table.with_word("lat(itude)?"), table.with_word("lon|lng|long(itude)?")
    if not (lat and lon) or lat == lon or len(rows) < 4:
        return
    cells = [table.cells_under(heading, rows) for heading in (lat, lon)]
    degrees = np.array([list(map(to_number, column)) for column in cells], float).T
    plane = _coordinates_or_nan(table, rows, METRES)
    valid = (abs(degrees) <= (90, 360)).all() and np.isfinite(plane).all()
    if (
        valid
        and np.ptp(degrees, axis=0).all()
        and _compare_with_degrees(plane, degrees) == "scaled"
    ):
        table.adopt("lat", lat)
        table.adopt("lon", lon)
        notes.append(f"Took {lat!r} as lat and {lon!r} as lon.")


def _coordinate_pairs(table: Table, rows: Sequence[Row]) -> list[tuple[str, str]]:
    """Return the pairs of columns that hold coordinates, metres first."""
    pairs = [p for p in (METRES, DEGREES) if any(table.text(r, name) for r in rows for name in p)]
    complete = [pair for pair in pairs if all(name in table for name in pair)]
    if pairs and not complete:
        table.require(pairs[0], f"positions need both {' and '.join(pairs[0])}")
    return complete


def read_coordinates(table: Table, rows: Sequence[Row], pair: Sequence[str]) -> Floats:
    """Return a pair of columns as (rows, 2), or raise an error that names a bad cell."""
    values = np.array([[_coordinate(table, row, name) for name in pair] for row in rows])
    if pair == METRES:
        check_decimal_marks(table, rows, METRES, ["se", "time"])
    return values


def _distance_m(points: Floats, sites: Floats) -> Floats:
    """Return each point's distance from the middle of the sites."""
    return np.asarray(np.linalg.norm(points - np.nanmedian(sites, axis=0), axis=1))


def _check_reach(distance: Floats, rows: Sequence[Row], pair: Sequence[str], what: str) -> None:
    """Refuse a position that is too far away for one plane to hold it and the sites."""
    if distance.max() > MAX_RADIUS_M:
        raise ValueError(
            f"row {rows[int(distance.argmax())].number}: by its {' and '.join(pair)} "
            f"{what.format(f'{distance.max() / 1e3:,.0f} km')}; "
            f"the limit is {MAX_RADIUS_M / 1e3:.0f} km"
        )


def has_position(table: Table, row: Row) -> bool:
    """Return whether a row has any coordinate."""
    return any(table.text(row, name) for name in (*METRES, *DEGREES))


def read_positions(table: Table, rows: Sequence[Row], notes: list[str]) -> Positions | None:
    """Read the sites' positions. Return None if the table has no coordinates."""
    if _coordinate_pairs(table, rows) == [METRES] and not _in_metres(table):
        _adopt_degrees(table, rows, notes)
    if not (pairs := _coordinate_pairs(table, rows)):
        return None
    pair = pairs[0] if len(pairs) == 1 else _better_pair(table, rows, notes)
    values = read_coordinates(table, rows, pair)
    points = values if pair == METRES else _geocentric_m(values)
    distance = _distance_m(points, points)
    _check_reach(distance, rows, pair, "the site is {} from the middle of the others")
    if pair == DEGREES:
        notes.append(_PROJECTED)
        return Positions(_east_and_north_m(points, points), values, projected=True)
    if 0 < distance.max() < 0.5:
        raise ValueError(
            "by x_m and y_m all sites are within a metre of each other: give metres, not "
            "kilometres, or head the columns lat and lon if they hold degrees"
        )
    if len(pairs) == 1 and not _in_metres(table) and abs(values[:, 0]).min() > 1e6:  # Not UTM
        text = "x and y look like a map's: feet or Web Mercator would stretch all distances"
        add_warning(notes, f"{text}. Add lat and lon, or head them x_m and y_m if they are metres.")
    return Positions(values, _coordinates_or_nan(table, rows, DEGREES), projected=False)


def _are_degrees(table: Table, xy: Floats, sites: Positions) -> bool:
    """Return whether a bare x and y are lon and lat, as with SUMO's --fcd-output.geo."""
    if _in_metres(table) or (abs(xy) > (180, 90)).any():
        return False
    if np.isnan(sites.degrees).all():
        return bool(0 < np.ptp(xy, axis=0).max() < 0.5)
    distance = _distance_m(_geocentric_m(xy[:, ::-1]), _geocentric_m(sites.degrees))
    return sites.projected or bool(np.median(distance) < MAX_RADIUS_M)


def _track_pair(sites: Positions, table: Table, rows: Sequence[Row]) -> tuple[str, str]:
    """Return the tracks' columns of coordinates. Of two pairs, it is the one that the sites use."""
    if not (pairs := _coordinate_pairs(table, rows)):
        table.require(DEGREES if sites.projected else METRES, "tracks need positions")
        raise ValueError("found no positions")
    return pairs[-1] if sites.projected else pairs[0]


def rows_with_position(
    sites: Positions, table: Table, rows: list[Row], notes: list[str]
) -> list[Row]:
    """Drop the rows of tracks where a receiver wrote no position, or 0° and 0°."""
    pair = _track_pair(sites, table, rows)
    in_degrees = pair == DEGREES or (sites.projected and not _in_metres(table))
    zero_is_lost = in_degrees and not (abs(sites.degrees) < 2).all(axis=1).any()

    def is_lost(cell: str) -> bool:
        return cell.lower() in (*MISSING, "nan") or (zero_is_lost and to_number(cell) == 0)

    kept, lost = list[Row](), list[Row]()
    for row in rows:
        (lost if all(is_lost(table.text(row, name)) for name in pair) else kept).append(row)
    if not kept:
        raise ValueError("found no positions")
    if lost:
        numbers = listed([row.number for row in lost])
        notes.append(f"Skipped {counted(len(lost), 'row')} without a position: row {numbers}.")
    return kept


def on_common_plane(
    sites: Positions, table: Table, rows: Sequence[Row], notes: list[str]
) -> tuple[Floats, Floats]:
    """Return the positions of the sites and of the tracks' rows, in metres on one plane."""
    pair = _track_pair(sites, table, rows)
    values = read_coordinates(table, rows, pair)
    far = "the UE is {} from the middle of the sites"
    if pair == METRES and _are_degrees(table, values, sites):
        notes.append("Took the tracks' x and y as lon and lat.")
        values, far = values[:, ::-1], f"taken as lon and lat, {far}"
    elif pair == METRES:
        if sites.projected:
            raise ValueError(
                "its positions are metres, but the sites' are lat and lon: use one kind"
            )
        _check_reach(_distance_m(values, sites.metres), rows, pair, far)
        extent = np.ptp(values, axis=0).max()
        if 0 < 200 * extent < np.nanmax(_distance_m(sites.metres, sites.metres)) * 2:
            add_warning(notes, f"all tracks lie within {extent:.2g} m: are they in km or degrees?")
        return sites.metres, values
    if (np.isnan(sites.degrees) > np.isnan(sites.metres)).any():
        raise ValueError(
            "its positions look like degrees, but the sites' are metres: give every site a lat and "
            "lon, or head the tracks' columns x_m and y_m if they are metres"
        )
    fixed, moving = _geocentric_m(sites.degrees), _geocentric_m(values)
    _check_reach(_distance_m(moving, fixed), rows, pair, far)
    if not sites.projected:
        notes.append(
            f"Used the sites' lat and lon after all, as the tracks have them. {_PROJECTED}"
        )
    return _east_and_north_m(fixed, fixed), _east_and_north_m(moving, fixed)
