"""Interpolate the UEs' tracks to the slots of a timeline.

A UE is present only along its track. A run of slots in which it is present is a visit. Each visit
is placed in a column of the timeline's arrays: the UE's own, or one that it shares with others.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.io.plausibility import add_warning
from cfenv.io.reading import Options, listed, nearest
from cfenv.io.tables.positions import (
    Positions,
    check_decimal_marks,
    on_common_plane,
    rows_with_position,
)
from cfenv.io.tables.sheets import Row
from cfenv.io.tables.sites import Sites, operator_indices, se_target
from cfenv.io.tables.table import Table
from cfenv.io.tables.times import check_clock_change, read_times
from cfenv.io.tables.traces import VISIT, SizeCheck
from cfenv.io.tables.track_table import (
    FARTHEST_REPEAT_M,
    check_one_ue,
    data_rows,
    is_sumo,
    most_at_one_time,
    read_track_table,
    read_ues,
    time_cells,
)
from cfenv.model.config import check_size, check_slots
from cfenv.model.network import NO_OPERATOR
from cfenv.model.problem import DEFAULT_SE
from cfenv.text import counted

_GAP_STEPS = 5
"""A regular log has a gap where it is silent for more than this many of its usual steps."""
_SMALL_TERMS = 2**22
"""Up to this value of slots × UEs² × APs, a column for each UE costs little time and memory."""
_FASTEST_M_PER_S = 150
_SERIAL_DATES = "A spreadsheet's serial dates count days: format them as dates."


class _Visit(NamedTuple):
    """A run of slots, from `start` to `stop - 1`, in which a UE is present."""

    start: int
    stop: int
    ue: int


def _gaps_in_log(steps_s: Floats) -> Bools:
    """Return which steps of a regular log are gaps. Waypoints at irregular times have none."""
    usual_s = np.median(steps_s) if len(steps_s) else 0
    usual = np.count_nonzero(abs(steps_s - usual_s) <= usual_s / 4)
    regular = usual >= max(3, 2 * len(steps_s) / 3)
    return np.asarray(regular & (steps_s > _GAP_STEPS * usual_s + 1e-6))


def _visits_of(ue: int, time_s: Floats, gaps: Bools, slots_s: Floats) -> list[_Visit]:
    """Return the runs of slots that a track covers. A gap between two slots does not count."""
    starts = np.searchsorted(slots_s, time_s[np.append(True, gaps)], side="left")
    stops = np.searchsorted(slots_s, time_s[np.append(gaps, True)], side="right")
    visits: list[_Visit] = []
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        if visits and visits[-1].stop == start:
            visits[-1] = visits[-1]._replace(stop=stop)
        elif start < stop:
            visits.append(_Visit(start, stop, ue))
    return visits


def _shared_columns(visits: Sequence[_Visit], homes: Ints) -> tuple[list[int], list[int]]:
    """Return each visit's column and each column's home, for visits in the order of their starts.

    A visit takes the first column of its home operator that was empty in the slot before. That
    empty slot makes the UE a newcomer, which inherits no operator and no shadowing.
    """
    columns, column_homes, stops = [], list[int](), list[int]()
    for visit in visits:
        home = int(homes[visit.ue])
        free = (k for k, stop in enumerate(stops) if stop < visit.start and column_homes[k] == home)
        if (column := next(free, len(stops))) == len(stops):
            check_size(column + 1, 1)
            column_homes.append(home)
            stops.append(0)
        stops[column] = visit.stop
        columns.append(column)
    return columns, column_homes


def _keeps_own_columns(ues: int, shared: int, slots: int, aps: int) -> bool:
    """Return whether a column for each UE fits the limits and wastes little."""
    if ues > 2 * shared and slots * ues**2 * aps > _SMALL_TERMS:
        return False
    try:
        check_size(ues, aps)
        check_slots(slots, ues, aps)
    except ValueError:
        return False
    return True


class Tracks(NamedTuple):
    """The tracks in T slots and K columns.

    Attributes:
        sites: The sites, with a UE for each column.
        ue_position_m: (T, K, 2).
        se: (T, K), the targets in bit/s/Hz, with 0 for an idle or absent UE.
        present: (T, K), whether a UE is in the column.
        ue_names: (T, K), the name of the UE that is in the column.
    """

    sites: Sites
    ue_position_m: Floats
    se: Floats
    present: Bools
    ue_names: list[list[str]]


class _Track(NamedTuple):
    """One UE's fixes in order of time, with the index of the row that each comes from."""

    time_s: Floats
    position_m: Floats
    se: Floats
    row: Ints


def _slot_count(span_s: float, ues: int, *, aps: int, slot_s: float) -> int:
    """Return the number of slots, or refuse a timeline that is past the size limits."""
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


def _one_ue(sites: Sites, rows: int, notes: list[str]) -> tuple[list[str], Ints]:
    """Assign all rows to one UE: the only one in the table of sites, or else a new one."""
    names = sites.ue_names if len(sites.ue_names) == 1 else [*sites.ue_names, "tracked UE"]
    notes.append(f"The tracks have no column ue, so all their rows are one UE, {names[-1]!r}.")
    return names, np.full(rows, len(names) - 1)


def _homes(table: Table, rows: Sequence[Row], ue: Ints, sites: Sites, ues: int) -> Ints:
    """Return each UE's home operator, from the table of sites or from the tracks."""
    homes = np.append(sites.ue_operator, np.full(ues - len(sites.ue_names), NO_OPERATOR))
    named = operator_indices(table, rows if "operator" in table else [], sites.operator_names)
    for n in np.flatnonzero(named != NO_OPERATOR).tolist():
        if homes[ue[n]] not in (NO_OPERATOR, named[n]):
            raise ValueError(
                f"row {rows[n].number}: operator is {sites.operator_names[named[n]]!r}, but this "
                f"UE's is {sites.operator_names[homes[ue[n]]]!r} elsewhere, and cannot change"
            )
        homes[ue[n]] = named[n]
    return homes


def _merged_track(name: str, values: Floats, warnings: list[str]) -> _Track:
    """Make a track from rows of time, x, y, se and row index. Rows of one time are merged."""
    values = values[np.lexsort(values.T[::-1])]
    time_s, starts, counts = np.unique(values[:, 0], return_index=True, return_counts=True)
    position_m = np.add.reduceat(values[:, 1:3], starts) / counts[:, None]
    apart_m = 2 * np.hypot(*(values[:, 1:3] - position_m.repeat(counts, axis=0)).T).max()
    if apart_m > FARTHEST_REPEAT_M:
        text = f"at one time is {apart_m:.0f} m from itself: do UEs share a name, or are times cut?"
        add_warning(warnings, f"the UE {name!r} {text}")
    se = np.fmax.reduceat(values[:, 3], starts)
    return _Track(time_s, position_m, se, values[starts, 4].astype(np.int64))


def _gaps(
    tracks: dict[int, _Track],
    table: Table,
    rows: Sequence[Row],
    empty_s: Floats,
    max_gap_s: float | None,
) -> dict[int, Bools]:
    """Return for each UE whether it is absent during each step from one fix to the next."""
    steps = {k: np.diff(track.time_s).round(6) for k, track in tracks.items()}
    if VISIT in table:
        visit = np.array(table.column(VISIT, rows))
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
    return {k: _gaps_in_log(step_s) for k, step_s in steps.items()}


def _warn_of_speed(
    name: str, track: _Track, gaps: Bools, rows: Sequence[Row], warnings: list[str]
) -> None:
    """Warn if a UE is usually too fast, as with a wrong unit, or if one fix is far off."""
    distance_m = np.hypot(*np.diff(track.position_m, axis=0).T) * ~gaps
    speed = distance_m / np.diff(track.time_s)
    # Between fixes that are milliseconds apart, a receiver's noise alone would be too fast.
    jumps = np.flatnonzero((speed > _FASTEST_M_PER_S) & (distance_m > FARTHEST_REPEAT_M))
    if speed.size and np.median(speed) > _FASTEST_M_PER_S:
        text = f"moves at {np.median(speed):.0f} m/s: are the times seconds and the places metres?"
        first = rows[track.row[1 + (speed > _FASTEST_M_PER_S).argmax()]].number
        add_warning(warnings, f"from row {first}, the UE {name!r} {text} {_SERIAL_DATES}")
    elif jumps.size:
        text = f"the UE {name!r} gets there at {speed[jumps[0]]:.0f} m/s: is the position wrong?"
        add_warning(warnings, f"row {rows[track.row[1 + jumps[0]]].number}: {text}")


def _standing_track(
    name: str, place: Floats, span_s: float, added: Sequence[str], warnings: list[str]
) -> _Track:
    """Return the track of a UE that is in the table of sites but not in the tracks."""
    close = nearest(name, added, cutoff=0.8)
    guess = f": is {close!r} the same UE?" if close else ""
    if np.isnan(place).any():
        raise ValueError(f"the UE {name!r} has neither a track nor a position{guess}")
    if added:
        add_warning(
            warnings, f"the sites' UE {name!r} has no track, and stands still{guess or '.'}"
        )
    time_s = np.array([0, span_s])
    return _Track(time_s, np.array([place, place]), np.full(2, np.nan), np.zeros(2, np.int64))


def _positions_at(track: _Track, time_s: Floats) -> Floats:
    """Return the positions (times, 2), on straight lines between the fixes."""
    return np.stack([np.interp(time_s, track.time_s, each) for each in track.position_m.T], axis=-1)


def _in_columns(
    sites: Sites,
    tracks: dict[int, _Track],
    visits: list[_Visit],
    slots_s: Floats,
    check: SizeCheck,
    notes: list[str],
) -> Tracks:
    """Place the visits in columns: one for each UE, or shared if that saves much memory."""
    slots, aps, names = len(slots_s), len(sites.ap_names), sites.ue_names
    assert sites.se is not None
    columns, homes = _shared_columns(visits, sites.ue_operator)
    own = _keeps_own_columns(len(names), len(homes), slots, aps)
    if own:
        columns, homes = [visit.ue for visit in visits], sites.ue_operator.tolist()
        places = np.stack([_positions_at(tracks[k], slots_s) for k in range(len(names))], axis=1)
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
            path = _positions_at(track, time_s)
            if np.isnan(places[0, k, 0]):
                places[:start, k] = path[0]
            places[start:stop, k], places[stop:, k] = path, path[-1]
    by_column = sites._replace(ue_names=empty, ue_operator=np.array(homes, np.int64))
    return Tracks(by_column, places, se, present, occupants.tolist())


def read_tracks(options: Options, sites: Sites, positions: Positions, notes: list[str]) -> Tracks:
    """Read the tracks, and interpolate them to slots that start at their earliest time."""
    aps, site_ues, slot_s = len(sites.ap_names), len(sites.ue_names), options.config.slot_s
    check = functools.partial(_slot_count, aps=aps, slot_s=slot_s)
    table = read_track_table(options, check)
    rows, empty_steps = data_rows(table)
    notes += table.notes
    rows = rows_with_position(positions, table, rows, notes)
    found = read_ues(table, rows, sites.ue_names, notes)
    cells = time_cells(table, [*rows, *empty_steps])
    time_s, empty_s = np.split(read_times(cells, [*rows, *empty_steps], notes), [len(rows)])
    time_s, empty_s = (time_s - time_s.min()).round(6), np.sort(empty_s - time_s.min())
    names, ue = found or _one_ue(sites, len(rows), notes)
    slots = check(time_s.max(), most_at_one_time(time_s, ue))
    slots_s: Floats = (slot_s * np.arange(slots, dtype=np.float64)).round(6)
    fixed_m, moving_m = on_common_plane(positions, table, rows, notes)
    check_decimal_marks(table, rows, ["time"], ["se", "x_m", "y_m", "lat", "lon"])
    if not found:
        check_one_ue(table, rows, time_s, moving_m)
    own_se = (
        [se_target(table, row) for row in rows] if "se" in table else np.full(len(rows), np.nan)
    )
    values = np.column_stack([time_s, moving_m, own_se, np.arange(len(rows))])

    # Make each UE's track, and find the slots in which it is present.
    warnings: list[str] = []
    order = np.argsort(ue, kind="stable")
    groups = {int(ue[g[0]]): g for g in np.split(order, 1 + np.flatnonzero(np.diff(ue[order])))}
    check_clock_change(cells, rows, time_s, groups.values(), warnings)
    tracks = {k: _merged_track(names[k], values[group], warnings) for k, group in groups.items()}
    gaps = _gaps(tracks, table, rows, empty_s, options.max_gap_s)
    for k, track in tracks.items():
        _warn_of_speed(names[k], track, gaps[k], rows, warnings)
    for k in sorted(set(range(site_ues)) - groups.keys()):
        tracks[k] = _standing_track(
            names[k], fixed_m[aps + k], slots_s[-1], names[site_ues:], warnings
        )
        gaps[k] = np.zeros(1, bool)
    visits = [v for k in tracks for v in _visits_of(k, tracks[k].time_s, gaps[k], slots_s)]

    # Say what was done and assumed.
    notes.append(
        f"Interpolated {counted(len(groups), 'track')} to {counted(len(slots_s), 'slot')} of "
        f"{slot_s:g} s from the time {cells[time_s.argmin()]}; outside its track a UE is absent."
    )
    if paused := [names[k] for k in gaps if gaps[k].any()]:
        text = "Absent during a gap in the track (max_gap_s sets the longest that is bridged)"
        notes.append(f"{text}: {listed(paused)}.")
    if missed := sorted(tracks.keys() - {visit.ue for visit in visits}):
        notes.append(f"Tracked only between two slots: {listed([names[k] for k in missed])}.")
    if np.isnan(own_se).any():
        notes.append(
            f"Where the tracks give no se, it is the sites', else {DEFAULT_SE:g} bit/s/Hz."
        )
    if len(slots_s) == 1 and time_s.any():
        text = f"the times span only {time_s.max():.3g} s: are they in seconds?"
        add_warning(notes, f"{text} {_SERIAL_DATES}")
    if table.others and VISIT not in table:
        notes.append(f"Ignored the tracks' columns {listed(table.others)}.")
    notes += warnings[:3]

    usual_se = np.full(len(names), DEFAULT_SE)
    if sites.se is not None:
        usual_se[:site_ues] = np.nan_to_num(sites.se, nan=DEFAULT_SE)
    everyone = sites._replace(
        ue_names=names,
        ue_operator=_homes(table, rows, ue, sites, len(names)),
        ap_position_m=fixed_m[:aps],
        se=usual_se,
    )
    return _in_columns(everyone, tracks, sorted(visits), slots_s, check, notes)
