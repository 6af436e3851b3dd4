"""Read a radio map from a long table, with a row for each AP and cell."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.checks import warn
from cfenv.io.tables.gains import gain_in, received_power_advice
from cfenv.io.tables.positions import METRES, read_coordinates
from cfenv.io.tables.sheets import Row, read_sheet
from cfenv.io.tables.sites import SiteIndex, Sites
from cfenv.io.tables.table import Table, known_headings
from cfenv.maps.radio_map import OPTIONAL, RadioMap, check_map_size, negative_db_rule

_GAIN = "path_gain_db"
_COLUMNS = {"ap": ["ap name"], "x_m": ["x"], "y_m": ["y"], _GAIN: ["gain_db", "path gain"]}
_ADVICE = "a radio map needs the columns ap, x_m, y_m and path_gain_db"
_OFF_GRID = 0.02
"""How far, in cells, a rounded coordinate may be from a cell's centre."""
_NOISE_M = 0.01
"""Coordinates that are closer than this differ only by their precision."""


def read_map_table(file: Path, sites: Sites, encoding: str | None) -> RadioMap:
    """Read the table, whose x and y are the centres of cells. A missing row means no path."""
    assert sites.ap_position_m is not None
    sheet = read_sheet(file, lambda rows: known_headings(rows, _COLUMNS), encoding)
    if known_headings(sheet.rows, _COLUMNS) < 2:
        raise ValueError(f"found no header: {_ADVICE}")
    table = Table(sheet, _COLUMNS)
    power = None if _GAIN in table else received_power_advice(table.header.cells)
    table.require(list(_COLUMNS), power or _ADVICE)
    if not (rows := table.without_remarks("ap")):
        raise ValueError("it has no rows below its header")
    for heading in sorted({each.lower() for each in table.others} & {*OPTIONAL}):
        warn(f"{file}: ignored the column {heading}, which only an .npz file or a RadioMap takes")
    ap = SiteIndex("AP", sites.ap_names).places(table.column("ap", rows), rows)
    if missing := sorted(set(range(len(sites.ap_names))) - set(ap.tolist())):
        raise ValueError(
            f"it has {len(set(ap.tolist()))} APs, but the table of sites has "
            f"{len(sites.ap_names)}: there are no gains for {sites.ap_names[missing[0]]!r}"
        )
    gain = np.array([gain_in(row, _GAIN, table.text(row, _GAIN)) for row in rows])
    if gain.max() >= 0:
        n = int((gain >= 0).argmax())
        raise ValueError(
            f"row {rows[n].number}: {_GAIN} is {gain[n]:g}, but must be {negative_db_rule(gain)}"
        )
    cell, cell_m, origin_m = _grid(read_coordinates(table, rows, METRES), rows, len(sites.ap_names))
    shape = (len(sites.ap_names), *(cell.max(axis=0)[::-1] + 1).tolist())
    index = np.ravel_multi_index((ap, *cell.T[::-1]), shape)
    gain_db = np.full(shape, -np.inf)
    gain_db.flat[index] = gain
    if (differs := gain_db.flat[index] != gain).any():
        first, *_, last = np.flatnonzero(index == index[differs.argmax()])
        raise ValueError(
            f"rows {rows[first].number} and {rows[last].number} repeat an AP and a cell, with "
            "different gains: keep one height, band and sector"
        )
    if sheet.open_ended and (lacking := gain_db.size - len(rows)) > 0:
        warn(f"{file}: it has no final line end and lacks {lacking:,} rows: is it cut off?")
    return RadioMap(gain_db, sites.ap_position_m, cell_m, origin_m, ap_operator=sites.ap_operator)


def _grid(centre_m: Floats, rows: Sequence[Row], aps: int) -> tuple[Ints, float, Floats]:
    """Return each row's cell (rows, 2) as column and row, the cells' side and the grid's corner."""
    offset_m = centre_m - centre_m.min(axis=0)
    lines = [np.unique(axis) for axis in offset_m.T]
    steps = [np.diff(each[np.diff(each, prepend=-np.inf) > _NOISE_M]) for each in lines]
    # The usual step, not the least, so that a stray point is the one that gets the blame.
    usual = [np.sort(each)[(len(each) - 1) // 2] for each in steps if len(each)]
    if not usual:
        raise ValueError("all rows have the same x_m and y_m, so the size of a cell is unknown")
    if max(usual) > (1 + 2 * _OFF_GRID) * min(usual):
        raise ValueError(
            f"the grid is irregular: x_m steps by {usual[0]:g} m and y_m by {usual[1]:g} m, but "
            "the cells must be squares of one size. If most cells are left out, list them with -inf"
        )
    every = np.concatenate(steps)
    cell_m = float(every[abs(every / usual[0] - 1) <= 2 * _OFF_GRID].mean().round(9))
    cell = (offset_m / cell_m).round()
    shift = np.median(offset_m / cell_m - cell, axis=0)
    if (off := abs(offset_m / cell_m - cell - shift) > _OFF_GRID).any():
        n, axis = np.argwhere(off)[0]
        raise ValueError(
            f"row {rows[n].number}: the grid is irregular: {METRES[axis]} is "
            f"{centre_m[n, axis]:.10g}, which is off the other rows' steps of {cell_m:.6g} m"
        )
    check_map_size(aps, int((cell.max(axis=0) + 1).prod()))
    return cell.astype(np.int64), cell_m, centre_m.min(axis=0) - cell_m / 2
