"""Tracks, with a row for each time and UE, interpolated to the slots of a timeline."""

import collections
import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.io.doubts import doubt
from cfenv.io.reading import Options, existing, nearest
from cfenv.io.tables import presence, track_table
from cfenv.io.tables.columns import Table
from cfenv.io.tables.identities import (
    FARTHEST_REPEAT_M,
    UE_COLUMNS,
    check_one_ue,
    is_sumo,
    read_ues,
)
from cfenv.io.tables.positions import Positions, beside, check_marks, with_a_fix
from cfenv.io.tables.presence import Visit
from cfenv.io.tables.sheets import Row
from cfenv.io.tables.sites import Sites, owners, target
from cfenv.io.tables.times import check_clock_change, read_times
from cfenv.io.tables.traces import VISIT, SizeCheck, read_trace
from cfenv.model.limits import check_size, check_slots
from cfenv.model.network import NO_OPERATOR
from cfenv.model.problem import DEFAULT_SE
from cfenv.text import counted

_TIME_HEADINGS = ("tracked at", "recorded at", "time utc", "utc", "gps time")
"""These count only where the table has no column time."""
_FASTEST_M_PER_S = 150
_SERIAL_DATES = "A spreadsheet's serial dates count days: format them as dates."


class Tracks(NamedTuple):
    """The sites with a UE for each column, and for each slot and column who is there and where."""

    sites: Sites
    ue_position_m: Floats
    se: Floats
    present: Bools
    ue_names: list[list[str]]


class _Track(NamedTuple):
    """One UE's fixes, one for each time and in order, and the row that each comes from."""

    time_s: Floats
    position_m: Floats
    se: Floats
    row: Ints


def _slot_count(span_s: float, ues: int, *, aps: int, slot_s: float) -> int:
    """Refuses what is past the limits, for so many UEs present at once."""
    check_size(ues, aps)
    slots = int(min(span_s / slot_s + 1e-9, 1e18)) + 1
    try:
        check_slots(slots, ues, aps)
    except ValueError as error:
        raise ValueError(
            f"{error}. The times span {span_s:,.0f} s: shorten the tracks, or raise "
            f"slot_s (--slot-s) from {slot_s:g}"
        ) from None
    return slots


def _rows(table: Table) -> tuple[list[Row], list[Row]]:
    """The rows of UEs, and SUMO's rows for time steps without any."""
    for name, persons in track_table.PERSONS.items():
        table.merge(name, persons, "person " if name == "ue" else "")
    if "time" not in table and (heading := table.unknown(*_TIME_HEADINGS)):
        table.adopt("time", heading)
    table.check_spelling("se")
    rows = table.without_remarks(UE_COLUMNS)
    if not rows:
        raise ValueError("it has no row below its header")
    table.require(["time"], track_table.ADVICE)
    lone = [row for row in table.rows if sum(map(bool, row.cells)) == 1] if is_sumo(table) else []
    return rows, [row for row in lone if table.text(row, "time")[:1].isdecimal()]


def _time_cells(table: Table, rows: Sequence[Row]) -> list[str]:
    cells = [table.text(row, "time") for row in rows]
    if "date" in table and ":" in cells[0][:3]:
        dates = (table.text(row, "date").removesuffix(" 00:00:00") for row in rows)
        cells = [f"{date} {cell}" for date, cell in zip(dates, cells, strict=True)]
    return cells


def _most_at_one_time(time_s: Floats, ue: Ints) -> int:
    pairs = set(zip(time_s.tolist(), ue.tolist(), strict=True))
    return max(collections.Counter(time for time, _ in pairs).values())


def _check_at_a_glance(
    file: Path, named: dict[str, str | int], encoding: str | None, check: SizeCheck
) -> None:
    """A million rows take many seconds to read, but a sample shows if they are far too many."""
    try:
        table = track_table.table_in_file(file, named, encoding, glance=True)
        rows = _rows(table)[0]
        ues, time_s = read_ues(table, rows, [], []), read_times(_time_cells(table, rows), rows, [])
    except ValueError:
        return  # The full reading names the right row.
    try:
        check(time_s.max(), _most_at_one_time(time_s, ues[1]) if ues else 1)
    except ValueError as error:
        if len(table.rows) > 2000:  # A short table is soon read in full, for the exact count.
            raise ValueError(f"already in a sample of its rows, {error}") from None


def _table(options: Options, check: SizeCheck) -> Table:
    named = track_table.checked_columns(options.columns)
    if not isinstance(options.tracks, str | os.PathLike):
        return track_table.table_in_memory(options.tracks, named)
    file = existing(options.tracks)
    if trace := read_trace(file, options.config.slot_s, check):
        return track_table.table_in_trace(trace, named)
    _check_at_a_glance(file, named, options.encoding, check)
    return track_table.table_in_file(file, named, options.encoding)


def _some(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:20])) + (", …" if names[20:] else "")


def _one_ue(sites: Sites, rows: int, notes: list[str]) -> tuple[list[str], Ints]:
    """Without a column of UEs, all rows are those of the sites' only UE, or of a further one."""
    names = sites.ue_names if len(sites.ue_names) == 1 else [*sites.ue_names, "tracked UE"]
    notes.append(f"The tracks have no column ue, so all their rows are one UE, {names[-1]!r}.")
    return names, np.full(rows, len(names) - 1)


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


def _track(name: str, values: Floats, doubts: list[str]) -> _Track:
    """From one UE's rows of time, x, y, se and row index. Those of one time are merged."""
    values = values[np.lexsort(values.T[::-1])]
    time_s, starts, counts = np.unique(values[:, 0], return_index=True, return_counts=True)
    position_m = np.add.reduceat(values[:, 1:3], starts) / counts[:, None]
    apart_m = 2 * np.hypot(*(values[:, 1:3] - position_m.repeat(counts, axis=0)).T).max()
    if apart_m > FARTHEST_REPEAT_M:
        text = f"at one time is {apart_m:.0f} m from itself: do UEs share a name, or are times cut?"
        doubts.append(doubt(f"the UE {name!r} {text}"))
    se = np.fmax.reduceat(values[:, 3], starts)
    return _Track(time_s, position_m, se, values[starts, 4].astype(np.int64))


def _gaps(
    tracks: dict[int, _Track],
    table: Table,
    rows: Sequence[Row],
    empty_s: Floats,
    max_gap_s: float | None,
) -> dict[int, Bools]:
    """For each UE, the steps from one fix to the next during which it is absent."""
    steps = {k: np.diff(track.time_s).round(6) for k, track in tracks.items()}
    if VISIT in table:
        visit = np.array([table.text(row, VISIT) for row in rows])
        return {
            k: (visit[track.row[1:]] != visit[track.row[:-1]]) & (steps[k] > (max_gap_s or 0))
            for k, track in tracks.items()
        }
    if max_gap_s is not None:
        return {k: step_s > max_gap_s for k, step_s in steps.items()}
    if is_sumo(table):  # It lists all that are present, in every time step.
        period_s = min(step_s.min(initial=np.inf) for step_s in steps.values())
        return {
            k: (steps[k] > 1.5 * period_s) | (np.diff(np.searchsorted(empty_s, track.time_s)) > 0)
            for k, track in tracks.items()
        }
    return {k: presence.gaps_in_log(step_s) for k, step_s in steps.items()}


def _check_speed(
    name: str, track: _Track, gaps: Bools, rows: Sequence[Row], doubts: list[str]
) -> None:
    distance_m = np.hypot(*np.diff(track.position_m, axis=0).T) * ~gaps
    speed = distance_m / np.diff(track.time_s)
    # Between fixes that are milliseconds apart, a receiver's noise alone would be too fast.
    jumps = np.flatnonzero((speed > _FASTEST_M_PER_S) & (distance_m > FARTHEST_REPEAT_M))
    if speed.size and np.median(speed) > _FASTEST_M_PER_S:
        text = f"moves at {np.median(speed):.0f} m/s: are the times seconds and the places metres?"
        first = rows[track.row[1 + (speed > _FASTEST_M_PER_S).argmax()]].number
        doubts.append(doubt(f"from row {first}, the UE {name!r} {text} {_SERIAL_DATES}"))
    elif jumps.size:
        text = f"the UE {name!r} gets there at {speed[jumps[0]]:.0f} m/s: is the position wrong?"
        doubts.append(doubt(f"row {rows[track.row[1 + jumps[0]]].number}: {text}"))


def _standing(
    name: str, place: Floats, span_s: float, added: Sequence[str], doubts: list[str]
) -> _Track:
    """The track of a UE that only the sites list."""
    close = nearest(name, added, cutoff=0.8)
    guess = f": is {close!r} the same UE?" if close else ""
    if np.isnan(place).any():
        raise ValueError(f"the UE {name!r} has neither a track nor a position{guess}")
    if added:
        doubts.append(doubt(f"the sites' UE {name!r} has no track, and stands still{guess or '.'}"))
    time_s = np.array([0, span_s])
    return _Track(time_s, np.array([place, place]), np.full(2, np.nan), np.zeros(2, np.int64))


def _at(track: _Track, time_s: Floats) -> Floats:
    """(times, 2). A UE moves in straight lines."""
    return np.stack([np.interp(time_s, track.time_s, each) for each in track.position_m.T], axis=-1)


def _in_columns(
    sites: Sites,
    tracks: dict[int, _Track],
    visits: list[Visit],
    slots_s: Floats,
    check: SizeCheck,
    notes: list[str],
) -> Tracks:
    """Give each UE of `sites` a column, or let UEs that are there at different times share one."""
    slots, aps, names = len(slots_s), len(sites.ap_names), sites.ue_names
    assert sites.se is not None
    columns, homes = presence.shared_columns(visits, sites.ue_operator)
    own = presence.keeps_own_columns(len(names), len(homes), slots, aps)
    if own:
        columns, homes = [visit.ue for visit in visits], sites.ue_operator.tolist()
        places = np.stack([_at(tracks[k], slots_s) for k in range(len(names))], axis=1)
        empty = names
    else:
        check(slots_s[-1], len(homes))
        notes.append(
            f"The {len(names):,} UEs share {counted(len(homes), 'column')}: each slot's ue_names "
            "say who is in which."
        )
        places = np.full((slots, len(homes), 2), np.nan)
        empty = [f"(empty {k})" for k in range(len(homes))]
    se, present = np.zeros((slots, len(homes))), np.zeros((slots, len(homes)), bool)
    occupants = np.tile(np.array(empty, object), (slots, 1))
    for (start, stop, ue), k in zip(visits, columns, strict=True):
        track, time_s = tracks[ue], slots_s[start:stop]
        wanted = track.se[np.searchsorted(track.time_s, time_s, side="right") - 1]
        se[start:stop, k] = np.nan_to_num(wanted, nan=sites.se[ue])
        present[start:stop, k], occupants[start:stop, k] = True, names[ue]
        if not own:  # An empty column needs a position too, and keeps its nearest occupant's.
            path = _at(track, time_s)
            if np.isnan(places[0, k, 0]):
                places[:start, k] = path[0]
            places[start:stop, k], places[stop:, k] = path, path[-1]
    by_column = sites._replace(ue_names=empty, ue_operator=np.array(homes, np.int64))
    return Tracks(by_column, places, se, present, occupants.tolist())


def read_tracks(options: Options, sites: Sites, positions: Positions, notes: list[str]) -> Tracks:
    """Read the tracks, and interpolate them to slots that start at their earliest time."""
    aps, listed, slot_s = len(sites.ap_names), len(sites.ue_names), options.config.slot_s
    check = functools.partial(_slot_count, aps=aps, slot_s=slot_s)
    table = _table(options, check)
    notes += table.notes
    rows, empty_steps = _rows(table)
    rows = with_a_fix(positions, table, rows, notes)
    found = read_ues(table, rows, sites.ue_names, notes)
    cells = _time_cells(table, [*rows, *empty_steps])
    time_s, empty_s = np.split(read_times(cells, [*rows, *empty_steps], notes), [len(rows)])
    time_s, empty_s = (time_s - time_s.min()).round(6), np.sort(empty_s - time_s.min())
    names, ue = found or _one_ue(sites, len(rows), notes)
    slots_s = (slot_s * np.arange(check(time_s.max(), _most_at_one_time(time_s, ue)))).round(6)
    fixed_m, moving_m = beside(positions, table, rows, notes)
    check_marks(table, rows, ["time"], ["se", "x_m", "y_m", "lat", "lon"])
    if not found:
        check_one_ue(table, rows, time_s, moving_m)
    own_se = [target(table, row) for row in rows] if "se" in table else np.full(len(rows), np.nan)
    values = np.column_stack([time_s, moving_m, own_se, np.arange(len(rows))])

    doubts: list[str] = []
    order = np.argsort(ue, kind="stable")
    groups = {int(ue[g[0]]): g for g in np.split(order, 1 + np.flatnonzero(np.diff(ue[order])))}
    check_clock_change(cells, rows, time_s, groups.values(), doubts)
    tracks = {k: _track(names[k], values[group], doubts) for k, group in groups.items()}
    gaps = _gaps(tracks, table, rows, empty_s, options.max_gap_s)
    for k, track in tracks.items():
        _check_speed(names[k], track, gaps[k], rows, doubts)
    for k in sorted(set(range(listed)) - groups.keys()):
        tracks[k] = _standing(names[k], fixed_m[aps + k], slots_s[-1], names[listed:], doubts)
        gaps[k] = np.zeros(1, bool)
    visits = [v for k in tracks for v in presence.visits_of(k, tracks[k].time_s, gaps[k], slots_s)]

    notes.append(
        f"Interpolated {counted(len(groups), 'track')} to {counted(len(slots_s), 'slot')} of "
        f"{slot_s:g} s from the time {cells[time_s.argmin()]}; outside its track a UE is absent."
    )
    if paused := [names[k] for k in gaps if gaps[k].any()]:
        text = "Absent during a gap in the track (max_gap_s sets the longest that is bridged)"
        notes.append(f"{text}: {_some(paused)}.")
    if missed := sorted(tracks.keys() - {visit.ue for visit in visits}):
        notes.append(f"Idle in every slot: {_some([names[k] for k in missed])}.")
    if np.isnan(own_se).any():
        notes.append(
            f"Where the tracks give no se, it is the sites', else {DEFAULT_SE:g} bit/s/Hz."
        )
    if len(slots_s) == 1 and time_s.any():
        text = f"the times span only {time_s.max():.3g} s: are they in seconds?"
        notes.append(doubt(f"{text} {_SERIAL_DATES}"))
    if table.others and VISIT not in table:
        notes.append(f"Ignored the tracks' columns {_some(table.others)}.")
    notes += doubts[:3]
    usual_se = np.full(len(names), DEFAULT_SE)
    if sites.se is not None:
        usual_se[:listed] = np.nan_to_num(sites.se, nan=DEFAULT_SE)
    everyone = sites._replace(
        ue_names=names,
        ue_operator=_homes(table, rows, ue, sites, len(names)),
        ap_position_m=fixed_m[:aps],
        se=usual_se,
    )
    return _in_columns(everyone, tracks, sorted(visits), slots_s, check, notes)
