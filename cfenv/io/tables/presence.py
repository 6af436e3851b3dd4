"""When a UE is present, and which column of the timeline it takes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.model.limits import check_size, check_slots

GAP_STEPS = 5
"""A regular log has a gap where it is silent for more than this many of its usual steps."""
_SMALL_TERMS = 2**22
"""Slots × UEs² × APs, up to which a column for each UE costs little."""


class Visit(NamedTuple):
    """A UE is present from the slot `start` up to the slot before `stop`."""

    start: int
    stop: int
    ue: int


def gaps_in_log(steps_s: Floats) -> Bools:
    """Which steps are pauses. Waypoints at irregular times have none."""
    usual_s = np.median(steps_s) if len(steps_s) else 0
    usual = np.count_nonzero(abs(steps_s - usual_s) <= usual_s / 4)
    regular = usual >= max(3, 2 * len(steps_s) / 3)
    return np.asarray(regular & (steps_s > GAP_STEPS * usual_s + 1e-6))


def visits_of(ue: int, time_s: Floats, gaps: Bools, slots_s: Floats) -> list[Visit]:
    """The runs of slots that a track covers. A gap between two slots does not end a run."""
    starts = np.searchsorted(slots_s, time_s[np.append(True, gaps)], side="left")
    stops = np.searchsorted(slots_s, time_s[np.append(gaps, True)], side="right")
    visits: list[Visit] = []
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        if visits and visits[-1].stop == start:
            visits[-1] = visits[-1]._replace(stop=stop)
        elif start < stop:
            visits.append(Visit(start, stop, ue))
    return visits


def shared_columns(visits: Sequence[Visit], homes: Ints) -> tuple[list[int], list[int]]:
    """Each visit's column and each column's home, for visits in the order of their starts.

    A visit takes the first column of its home that was empty in the slot before. That empty slot
    makes the UE a newcomer, which inherits no operator and no shadowing.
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


def keeps_own_columns(ues: int, shared: int, slots: int, aps: int) -> bool:
    """Whether a column for each UE is within the limits, and sharing columns would save little."""
    if ues > 2 * shared and slots * ues**2 * aps > _SMALL_TERMS:
        return False
    try:
        check_size(ues, aps)
        check_slots(slots, ues, aps)
    except ValueError:
        return False
    return True
