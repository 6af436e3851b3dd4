"""Whether cells are path gains in dB."""

import re
from collections.abc import Iterable

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io.tables.cells import to_number, without_unit
from cfenv.io.tables.columns import number_in
from cfenv.io.tables.sheets import Row

NO_PATH_DB = -300.0
NO_PATH_ADVICE = "write -inf where there is no path"
NO_NUMBER = {"nan", "-nan", "na", "n/a", "#n/a", "#num!", "null", "none", "inf", "+inf"}
"""What programs write where they find no path."""
_POWER = re.compile(
    r"^(?!.*(tx|transmit|eirp|noise)).*(?<![\d\s])\s*db[mw](?![a-z])"
    r"|rsrp|rssi|(received?|rx|signal)[ _]?(power|level|strength)"
    r"|^(rss|rsrq|si?nr|p_?rx?|power|level)([ _]?[(\[]?db[)\]]?)?$",
    re.IGNORECASE,
)
"""Received power's name or unit, but not a figure such as "30 dBm" in a title."""


def value_of(cell: str) -> float | None:
    """The number, if the cell holds one."""
    return to_number(without_unit(cell, "db"))


def is_gain(cell: str) -> bool:
    """Whether it is a negative number, which no label is."""
    return (value_of(cell) or 0) < 0


def gain_in(row: Row, what: str, cell: str) -> float:
    """A cell's finite value or minus infinity, or an error that names it."""
    if not cell or cell.lower() in NO_NUMBER:
        found = repr(cell) if cell else "empty"
        raise ValueError(f"row {row.number}: {what} is {found}: {NO_PATH_ADVICE}")
    return number_in(row, what, without_unit(cell, "db"), or_minus_infinity=True)


def power_in(headings: Iterable[str]) -> str | None:
    """What to say if a heading speaks of received power."""
    if heading := next((each for each in headings if _POWER.search(each[:200])), None):
        return (
            f"{heading[:60]!r} suggests received power or an SNR, but path gains in dB are "
            "expected: subtract the transmit power in dBm, and head them as gains"
        )
    return None


def check_units(gain: Floats, source: Ints, power: str | None) -> None:
    """Path gains are about -60 to -160 dB, and gains over noise about 94 dB more."""
    real = gain[(gain > NO_PATH_DB) & (gain != 0)]  # Some programs write 0 for no path.
    if real.size == 0:
        raise ValueError(f"no gain is above {NO_PATH_DB:g} dB and other than 0")
    low, middle, high = real.min(), np.median(real), real.max()
    zeros = ", and write -inf for 0 where there is no path" if (gain == 0).any() else ""
    if low > 0 and middle <= 1:
        looks = f"linear: use 10 log10 of them{zeros}"
    elif middle > 40:
        looks = f"like losses: negate them{zeros}"
    elif middle > -45 or (high > -25 and middle > -65):
        looks = f"like gains over noise: add the noise power in dBm{zeros}"
    elif gain.max() > -25:
        raise ValueError(
            f"row {source.flat[gain.argmax()]}: {gain.max():g} is too high for a path gain in dB, "
            f"which is below -25; {power or NO_PATH_ADVICE}"
        )
    else:
        return
    raise ValueError(
        power
        or f"path gains in dB are expected, but the values run from {low:.3g} to {high:.3g} and "
        f"look {looks}"
    )
