"""Parse a column of times: seconds, times of day, or timestamps."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io.plausibility import add_warning
from cfenv.io.tables.sheets import Row
from cfenv.io.tables.table import to_number, without_unit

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
    """Return the seconds in a time of day or a duration, or None if the cell is neither."""
    if not (match := _SPAN.fullmatch(cell)):
        return None
    days, hours, minutes, seconds = (to_number(part or "0") or 0 for part in match.groups()[:4])
    if match[5]:
        hours = hours % 12 + 12 * (match[5] == "P")
    return days * _DAY_S + hours * 3600 + minutes * 60 + seconds


def _with_month_number(cell: str) -> str:
    """Rewrite a date such as 4 MAR 2025 as 4.3.2025."""
    match = re.match(r"(\d\d?)[ -]([A-Z]{3})[A-Z]*[ -](.*)", cell)
    if match and match[2] in _MONTHS:
        return f"{match[1]}.{_MONTHS.index(match[2]) + 1}.{match[3]}"
    return cell


def _parsed(cell: str, day_first: bool) -> tuple[str, float]:
    """Return a time's form in words, and its seconds. Raise ValueError if it is no time."""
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


def _parsed_column(first_rows: dict[str, Row], day_first: bool) -> tuple[str, Floats]:
    """Return the form that all times share, and their seconds.

    `first_rows` maps each distinct cell to the first row that has it, for error messages.
    """
    forms: dict[str, Row] = {}
    seconds = []
    for cell, row in first_rows.items():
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


def _in_likelier_date_order(first_rows: dict[str, Row]) -> tuple[str, Floats]:
    """Parse day first and month first, and keep the valid one that spans less."""
    readings, errors = [], []
    local = (match for cell in first_rows if (match := _LOCAL_DATE.fullmatch(cell)))
    for day_first in (True, False)[: 1 + any(len(match[1]) < 4 for match in local)]:
        try:
            readings.append(_parsed_column(first_rows, day_first))
        except ValueError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    return min(readings, key=lambda reading: float(np.ptp(reading[1])))


def _digits_as_dates(first_rows: dict[str, Row]) -> dict[str, Row]:
    """Rewrite times such as 203105140958 in ISO 8601, if all of them are valid dates."""
    dates = {}
    for cell, row in first_rows.items():
        if not (match := _DIGITS.fullmatch(cell)):
            return first_rows
        dates[f"{match[1]}T{match[2]}{match[3] or ''}"] = row
    try:
        _parsed_column(dates, day_first=True)
    except ValueError:
        return first_rows
    return dates if len(dates) == len(first_rows) else first_rows


def seconds_in(cell: str, row: int) -> float:
    """Return the seconds of a single time."""
    return float(_parsed_column({cell: Row(row, [])}, day_first=True)[1][0])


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
            add_warning(notes, text)
            return


def read_times(cells: Sequence[str], rows: Sequence[Row], notes: list[str]) -> Floats:
    """Return each row's seconds since the earliest time."""
    first_rows: dict[str, Row] = {}
    for cell, row in zip(cells, rows, strict=True):
        first_rows.setdefault(cell, row)
    form, seconds = _in_likelier_date_order(_digits_as_dates(first_rows))
    for unit, per_second in _EPOCH_UNITS.items():
        if 1e8 < seconds.min() / per_second < 1e10 and form == "a number":
            notes.append(f"Took the times as {unit} since 1970.")
            seconds = (seconds - seconds.min()) / per_second
    if form == "a time of day" and np.diff(np.sort(seconds)).max(initial=0) > _DAY_S / 2:
        add_warning(
            notes, "the times have a gap of over 12 hours: add dates if they pass midnight."
        )
    # Timestamps are good to a microsecond, and an error beyond that could cost a slot.
    elapsed = dict(zip(first_rows, (seconds - seconds.min()).round(6), strict=True))
    return np.array([elapsed[cell] for cell in cells])
