"""A column of times: seconds, times of day, or timestamps."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io.doubts import doubt
from cfenv.io.tables.cells import to_number, without_unit
from cfenv.io.tables.sheets import Row

_DAY_S = 86400
_CLOCK = r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?([AP])M)?"
_SPAN = re.compile(r"(?:(\d{1,4})(?: days?,? |:(?=\d+:\d+:)))?" + _CLOCK)
"""A time of day, or a duration as SUMO and pandas write it."""
_LOCAL_DATE = re.compile(r"(\d{1,4})([./-])(\d\d?)\2(\d{1,4}),?[ T]+(.*)")
_DIGITS = re.compile(
    r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)[_ -]?(\d{4}|\d{6})((?<=\d{6})\.\d+)?"
)
"""Such as 203105140958, with or without seconds."""
_DOTTED_CLOCK = re.compile(r"(?<=\d)[_ T](\d\d)[.:-](\d\d)[.:-](\d\d(?:\.\d+)?)$")
"""As drive-test apps write it: 2031.05.14_09.58.00."""
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_EPOCH_UNITS = {"nanoseconds": 1e9, "microseconds": 1e6, "milliseconds": 1e3}
_ADVICE = "give seconds, or timestamps such as 2025-03-14 09:30:00"


def _clock_s(cell: str) -> float | None:
    if not (match := _SPAN.fullmatch(cell)):
        return None
    days, hours, minutes, seconds = (to_number(part or "0") or 0 for part in match.groups()[:4])
    if match[5]:
        hours = hours % 12 + 12 * (match[5] == "P")
    return days * _DAY_S + hours * 3600 + minutes * 60 + seconds


def _with_month_number(cell: str) -> str:
    """4 MAR 2025 as 4.3.2025."""
    match = re.match(r"(\d\d?)[ -]([A-Z]{3})[A-Z]*[ -](.*)", cell)
    if match and match[2] in _MONTHS:
        return f"{match[1]}.{_MONTHS.index(match[2]) + 1}.{match[3]}"
    return cell


def _parsed(cell: str, day_first: bool) -> tuple[str, float]:
    """The form of a time, and its seconds. Raises ValueError."""
    if (number := to_number(without_unit(cell, "s"))) is not None and abs(number) < 1e20:
        return "a number", number
    cell = cell.upper().replace(" DAY", " day").replace("dayS", "days")
    if (clock := _clock_s(cell)) is not None:
        return "a time of day", clock
    cell = _DOTTED_CLOCK.sub(r" \1:\2:\3", cell)
    local = _LOCAL_DATE.fullmatch(_with_month_number(cell))
    if local and (clock := _clock_s(local[5])) is not None:
        first, second, third = (int(local[n]) for n in (1, 3, 4))
        year = third + 2000 * (third < 100)
        date = (year, second, first) if day_first or local[2] == "." else (year, first, second)
        date = (first, second, third) if len(local[1]) == 4 else date
        return "a timestamp", datetime(*date, tzinfo=UTC).timestamp() + clock
    stamp = datetime.fromisoformat(re.sub(" ?(UTC|GMT)$", "Z", cell))
    if stamp.tzinfo:
        return "a timestamp with a time zone", stamp.timestamp()
    return "a timestamp", stamp.replace(tzinfo=UTC).timestamp()


def _column(where: dict[str, Row], day_first: bool) -> tuple[str, Floats]:
    forms: dict[str, Row] = {}
    seconds = []
    for cell, row in where.items():
        try:
            form, value = _parsed(cell, day_first)
        except ValueError:
            found = repr(cell[:40]) if cell else "empty"
            raise ValueError(f"row {row.number}: time is {found}: {_ADVICE}") from None
        if forms.setdefault(form, row) and len(forms) > 1:
            other = next(iter(forms))
            raise ValueError(
                f"row {row.number}: time is {form}, but in row {forms[other].number} it is "
                f"{other}: use one form"
            )
        seconds.append(value)
    return form, np.array(seconds)


def _either_order(where: dict[str, Row]) -> tuple[str, Floats]:
    """Of day first and month first, the reading that is valid and has the shorter span."""
    readings, errors = [], []
    local = (match for cell in where if (match := _LOCAL_DATE.fullmatch(cell)))
    for day_first in (True, False)[: 1 + any(len(match[1]) < 4 for match in local)]:
        try:
            readings.append(_column(where, day_first))
        except ValueError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    return min(readings, key=lambda reading: float(np.ptp(reading[1])))


def _digits_as_dates(where: dict[str, Row]) -> dict[str, Row]:
    """The same times in ISO 8601 if all are valid dates in digits alone, else as they are."""
    dates = {}
    for cell, row in where.items():
        if not (match := _DIGITS.fullmatch(cell)):
            return where
        dates[f"{match[1]}T{match[2]}{match[3] or ''}"] = row
    try:
        _column(dates, day_first=True)
    except ValueError:
        return where
    return dates if len(dates) == len(where) else where


def seconds_in(cell: str, row: int) -> float:
    """The seconds of one time on its own."""
    return float(_column({cell: Row(row, [])}, day_first=True)[1][0])


def check_clock_change(
    cells: Sequence[str], rows: Sequence[Row], time_s: Floats, ues: Iterable[Ints], notes: list[str]
) -> None:
    """Warn where local time, in a UE's rows that are otherwise in order, goes back an hour."""
    if to_number(cells[0]) is not None and not _DIGITS.fullmatch(cells[0]):
        return
    if re.search(r":\d\d(\.\d+)? ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)$", cells[0]):
        return
    for own in ues:
        steps_s = np.diff(time_s[own])
        if np.sign(steps_s).sum() < 0:  # The newest row comes first.
            steps_s = -steps_s
        back = np.flatnonzero(steps_s < 0)
        if len(back) == 1 and len(steps_s) > 2 and -3600 <= steps_s[back[0]] <= -1800:
            text = (
                f"row {rows[own[back[0] + 1]].number}: the time goes back by about an hour, as "
                "when summer time ends, which puts the rows in the wrong order: give the times "
                "in UTC, or with UTC offsets such as +02:00 and +01:00."
            )
            notes.append(doubt(text))
            return


def read_times(cells: Sequence[str], rows: Sequence[Row], notes: list[str]) -> Floats:
    """Each row's seconds since the earliest."""
    where: dict[str, Row] = {}
    for cell, row in zip(cells, rows, strict=True):
        where.setdefault(cell, row)
    form, seconds = _either_order(_digits_as_dates(where))
    for unit, per_second in _EPOCH_UNITS.items():
        if 1e8 < seconds.min() / per_second < 1e10 and form == "a number":
            notes.append(f"Took the times as {unit} since 1970.")
            seconds = (seconds - seconds.min()) / per_second
    if form == "a time of day" and np.diff(np.sort(seconds)).max(initial=0) > _DAY_S / 2:
        notes.append(
            doubt("the times have a gap of over 12 hours: add dates if they pass midnight.")
        )
    # Timestamps are good to a microsecond, and an error beyond that could cost a slot.
    elapsed = dict(zip(where, (seconds - seconds.min()).round(6), strict=True))
    return np.array([elapsed[cell] for cell in cells])
