"""A table of tracks, with a row for each time and UE."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io.doubts import doubt
from cfenv.io.reading import nearest
from cfenv.io.tables.cells import identity
from cfenv.io.tables.columns import Table, read_table
from cfenv.io.tables.labels import Labels
from cfenv.io.tables.positions import Positions, beside, check_marks
from cfenv.io.tables.sheets import Row
from cfenv.io.tables.sites import COLUMNS, Sites, owners, target
from cfenv.io.tables.times import read_times
from cfenv.model.limits import check_size, check_slots
from cfenv.model.network import NO_OPERATOR
from cfenv.model.problem import DEFAULT_SE
from cfenv.text import counted

_PERSONS = {"ue": "person_id", "x_m": "person_x", "y_m": "person_y"}
"""SUMO lists persons in columns of their own, and may number them as it does vehicles."""
_COLUMNS = {
    "time": ["time (s)", "t", "t (s)", "seconds", "timestamp", "datetime", "timestep_time"],
    "ue": ["ue id", "ue name", "user", "user id", "vehicle", "vehicle_id", "track id"],
    **{name: [] for name in ("date", "name", "id", *_PERSONS.values())},
    **{name: COLUMNS[name] for name in ("lat", "lon", "operator", "se")},
    "x_m": ["x", "vehicle_x"],
    "y_m": ["y", "vehicle_y"],
}
_ADVICE = "a table of tracks needs time, ue, and x_m and y_m or lat and lon"
_FASTEST_M_PER_S = 150
_FARTHEST_REPEAT_M = 100


class Tracks(NamedTuple):
    """The sites with all their UEs, and for each slot their positions (T, K, 2) and targets."""

    sites: Sites
    ue_position_m: Floats
    se: Floats


def _rows(file: Path, encoding: str | None, glance: bool = False) -> tuple[Table, list[Row]]:
    table = read_table(file, _COLUMNS, encoding, _ADVICE, glance)
    for name, persons in _PERSONS.items():
        table.merge(name, persons, "person " if name == "ue" else "")
    table.check_spelling("se")
    # A lone cell is a remark, or SUMO's row for a time without vehicles.
    rows = [r for r in table.rows if sum(map(bool, r.cells)) > 1 and r.cells[0][:1] != "#"]
    if not rows:
        raise ValueError("it has no row below its header")
    return table, rows


def _times(table: Table, rows: Sequence[Row], notes: list[str]) -> Floats:
    cells = [table.text(row, "time") for row in rows]
    if "date" in table and ":" in cells[0][:3]:
        dates = (table.text(row, "date").removesuffix(" 00:00:00") for row in rows)
        cells = [f"{date} {cell}" for date, cell in zip(dates, cells, strict=True)]
    return read_times(cells, rows, notes)


def _natural(name: str) -> list[tuple[int, str]]:
    """Sorts "bus 9" before "bus 10"."""
    return [(len(part) * part.isdecimal(), part) for part in re.split(r"(\d+)", name)]


def _ues(table: Table, rows: Sequence[Row], listed: list[str]) -> tuple[list[str], Ints]:
    """The names, first those that the sites list, and each row's UE. No row's place matters."""
    column = next((name for name in ("ue", "name", "id") if name in table), "ue")
    table.require(["time", column], _ADVICE)
    cells = [table.text(row, column) for row in rows]
    if "" in cells:
        raise ValueError(f"row {rows[cells.index('')].number}: ue is empty")
    labels = sorted(set(cells), key=lambda label: (_natural(identity(label)), label))
    # To SUMO, 1.0 is the first vehicle of flow 1, and not vehicle 1.
    key = str if table.heading(column) == "vehicleid" else identity
    names, added, places = list(listed), dict[str, int](), {}
    for label, place in zip(labels, Labels("UE", listed).find(labels), strict=True):
        if place is None and (place := added.setdefault(key(label), len(names))) == len(names):
            names.append(str(label))
        places[label] = place
    return names, np.array([places[cell] for cell in cells])


def _slot_times(time_s: Floats, slot_s: float, ues: int, aps: int) -> Floats:
    check_size(ues, aps)
    slots = int(min(time_s.max() / slot_s + 1e-9, 1e18)) + 1
    try:
        check_slots(slots, ues, aps)
    except ValueError as error:
        raise ValueError(
            f"{error}. The times span {time_s.max():,.0f} s: shorten the tracks, or raise "
            f"slot_s from {slot_s:g}"
        ) from None
    return np.asarray(slot_s * np.arange(slots), float).round(6)


def _check_at_a_glance(file: Path, encoding: str | None, sites: Sites, slot_s: float) -> None:
    """A million rows take many seconds to read, but a sample shows if they are far too many."""
    try:
        table, rows = _rows(file, encoding, glance=True)
        names, time_s = _ues(table, rows, sites.ue_names)[0], _times(table, rows, [])
    except ValueError:
        return  # The full reading names the right row.
    try:
        _slot_times(time_s, slot_s, len(names), len(sites.ap_names))
    except ValueError as error:
        if len(table.rows) > 2000:  # A short table is soon read in full, for the exact count.
            raise ValueError(f"already in a sample of its rows, {error}") from None


def _homes(table: Table, rows: Sequence[Row], ue: Ints, sites: Sites, ues: int) -> Ints:
    homes = np.append(sites.ue_operator, np.full(ues - len(sites.ue_names), NO_OPERATOR))
    named = owners(table, rows if "operator" in table else [], sites.operator_names)
    for n in np.flatnonzero(named != NO_OPERATOR).tolist():
        if homes[ue[n]] not in (NO_OPERATOR, named[n]):
            raise ValueError(
                f"row {rows[n].number}: operator is {sites.operator_names[named[n]]!r}, but this "
                f"UE's is {sites.operator_names[homes[ue[n]]]!r} elsewhere, and cannot change"
            )
        homes[ue[n]] = named[n]
    return homes


def _fixes(name: str, rows: Floats, notes: list[str]) -> Floats:
    """One UE's rows of time, x, y and se, in order and one for each time."""
    rows = rows[np.lexsort(rows.T[::-1])]
    _, starts, counts = np.unique(rows[:, 0], return_index=True, return_counts=True)
    fixes = rows[starts]
    fixes[:, 1:3] = np.add.reduceat(rows[:, 1:3], starts) / counts[:, None]
    fixes[:, 3] = np.fmax.reduceat(rows[:, 3], starts)
    apart_m = 2 * np.hypot(*(rows - fixes.repeat(counts, axis=0))[:, 1:3].T).max()
    steps = np.diff(fixes, axis=0)
    speed = np.hypot(*steps[:, 1:3].T) / steps[:, 0]
    if apart_m > _FARTHEST_REPEAT_M:
        text = f"at one time is {apart_m:.0f} m from itself: do UEs share a name, or are times cut?"
        notes.append(doubt(f"the UE {name!r} {text}"))
    elif speed.size and np.median(speed) > _FASTEST_M_PER_S:
        text = f"moves at {np.median(speed):.0f} m/s: are the times seconds and the places metres?"
        notes.append(doubt(f"the UE {name!r} {text}"))
    return fixes


def _in_slots(fixes: Floats, slots_s: Floats) -> tuple[Floats, Floats]:
    """A UE moves in straight lines and keeps its last target. Outside its track it is idle."""
    time_s, x, y, se = fixes.T
    latest = np.searchsorted(time_s, slots_s, side="right") - 1
    present = (latest >= 0) & (slots_s <= time_s[-1])
    places = np.stack([np.interp(slots_s, time_s, each) for each in (x, y)], axis=-1)
    return places, np.where(present, se[latest], 0)


def _check_untracked(name: str, place: Floats, added: Sequence[str], notes: list[str]) -> None:
    close = nearest(name, added, cutoff=0.8)
    guess = f": is {close!r} the same UE?" if close else ""
    if np.isnan(place).any():
        raise ValueError(f"the UE {name!r} has neither a track nor a position{guess}")
    if added:
        notes.append(doubt(f"the sites' UE {name!r} has no track, and stands still{guess or '.'}"))


def read_tracks(
    file: Path,
    encoding: str | None,
    sites: Sites,
    positions: Positions,
    slot_s: float,
    notes: list[str],
) -> Tracks:
    """Read the table, and interpolate it to slots that start at its earliest time."""
    aps, listed = len(sites.ap_names), len(sites.ue_names)
    _check_at_a_glance(file, encoding, sites, slot_s)
    table, rows = _rows(file, encoding)
    notes += table.notes
    names, ue = _ues(table, rows, sites.ue_names)
    time_s = _times(table, rows, notes)
    slots_s = _slot_times(time_s, slot_s, len(names), aps)
    fixed_m, moving_m = beside(positions, table, rows, notes)
    check_marks(table, rows, ["time"], ["se", "x_m", "y_m", "lat", "lon"])
    usual_se = np.full(len(names), DEFAULT_SE)
    if sites.se is not None:
        usual_se[:listed] = np.nan_to_num(sites.se, nan=DEFAULT_SE)
    own_se = [target(table, row) for row in rows] if "se" in table else np.full(len(rows), np.nan)
    values = np.column_stack([time_s, moving_m, own_se])

    places, se = np.empty((len(slots_s), len(names), 2)), np.tile(usual_se, (len(slots_s), 1))
    doubts: list[str] = []
    for k, name in enumerate(names):
        if (ue == k).any():
            places[:, k], wanted = _in_slots(_fixes(name, values[ue == k], doubts), slots_s)
            se[:, k] = np.nan_to_num(wanted, nan=usual_se[k])
        else:
            places[:, k] = fixed_m[aps + k]
            _check_untracked(name, places[0, k], names[listed:], doubts)
    start = table.text(rows[int(time_s.argmin())], "time")
    notes.append(
        f"Interpolated {counted(len(np.unique(ue)), 'track')} to {counted(len(slots_s), 'slot')} "
        f"of {slot_s:g} s from the time {start}; outside its track a UE is idle."
    )
    if missed := [repr(name) for k, name in enumerate(names) if not se[:, k].any()]:
        notes.append(f"Idle in every slot: {', '.join(missed[:20])}.")
    if np.isnan(own_se).any():
        notes.append(
            f"Where the tracks give no se, it is the sites', else {DEFAULT_SE:g} bit/s/Hz."
        )
    if len(slots_s) == 1 and time_s.any():
        notes.append(doubt(f"the times span only {time_s.max():.3g} s: are they in seconds?"))
    if table.others:
        notes.append(f"Ignored the tracks' columns {', '.join(map(repr, table.others[:20]))}.")
    notes += doubts[:3]
    homes = _homes(table, rows, ue, sites, len(names))
    everyone = sites._replace(ue_names=names, ue_operator=homes, ap_position_m=fixed_m[:aps])
    return Tracks(everyone, places, se)
