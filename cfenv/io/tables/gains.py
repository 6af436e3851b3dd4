"""Read measured or ray-traced path gains: a table with a row for each UE and AP, or a matrix."""

import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io.plausibility import add_warning
from cfenv.io.tables.sheets import Row, Sheet, read_sheet
from cfenv.io.tables.sites import SiteIndex
from cfenv.io.tables.table import (
    Table,
    known_headings,
    meanings,
    number_in,
    to_number,
    without_unit,
)
from cfenv.text import counted

_NO_PATH_DB = -300.0
_NO_PATH_ADVICE = "write -inf where there is no path"
_NO_NUMBER = {"nan", "-nan", "na", "n/a", "#n/a", "#num!", "null", "none", "inf", "+inf"}
"""What programs write where they find no path."""
_POWER = re.compile(
    r"^(?!.*(tx|transmit|eirp|noise)).*(?<![\d\s])\s*db[mw](?![a-z])"
    r"|rsrp|rssi|(received?|rx|signal)[ _]?(power|level|strength)"
    r"|^(rss|rsrq|si?nr|p_?rx?|power|level)([ _]?[(\[]?db[)\]]?)?$",
    re.IGNORECASE,
)
"""Received power's name or unit, but not a figure such as "30 dBm" in a title."""
_GAIN = "path_gain_db"
_COLUMNS = {"ue": ["ue name"], "ap": ["ap name"], _GAIN: ["gain_db", "path gain"]}
_ADVICE = "gains need the columns ue, ap and path_gain_db, or a matrix"


def _decibels(cell: str) -> float | None:
    """Return a cell's number, which may be followed by "dB", or None."""
    return to_number(without_unit(cell, "db"))


def _is_gain(cell: str) -> bool:
    """Return whether a cell is a negative number, which a label never is."""
    return (_decibels(cell) or 0) < 0


def gain_in(row: Row, what: str, cell: str) -> float:
    """Return a cell's finite value or minus infinity, or raise an error that names the cell."""
    if not cell or cell.lower() in _NO_NUMBER:
        found = repr(cell) if cell else "empty"
        raise ValueError(f"row {row.number}: {what} is {found}: {_NO_PATH_ADVICE}")
    return number_in(row, what, without_unit(cell, "db"), or_minus_infinity=True)


def received_power_advice(headings: Iterable[str]) -> str | None:
    """Return advice if a heading speaks of received power or SNR, or else None."""
    if heading := next((each for each in headings if _POWER.search(each[:200])), None):
        return (
            f"{heading[:60]!r} suggests received power or an SNR, but path gains in dB are "
            "expected: subtract the transmit power in dBm, and head them as gains"
        )
    return None


def _check_units(gain: Floats, row_of: Ints, power: str | None) -> None:
    """Refuse values that are linear, losses, or gains over noise, in place of path gains in dB.

    Path gains are about −60 to −160 dB, and gains over noise about 94 dB more. `row_of` has
    the row of each gain, and `power` is the `received_power_advice` for the table's headings.
    """
    real = gain[(gain > _NO_PATH_DB) & (gain != 0)]  # Some programs write 0 for no path.
    if real.size == 0:
        raise ValueError(f"no gain is above {_NO_PATH_DB:g} dB and other than 0")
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
            f"row {row_of.flat[gain.argmax()]}: {gain.max():g} is too high for a path gain in dB, "
            f"which is below -25; {power or _NO_PATH_ADVICE}"
        )
    else:
        return
    raise ValueError(
        power
        or f"path gains in dB are expected, but the values run from {low:.3g} to {high:.3g} and "
        f"look {looks}"
    )


def _is_word(cell: str) -> bool:
    return bool(cell) and _decibels(cell) is None and cell.lower() not in _NO_NUMBER


def _matrix_rows(sheet: Sheet, kinds: Sequence[SiteIndex], notes: list[str]) -> list[Row]:
    """Return a matrix's rows, without titles, remarks and the empty columns around it."""
    least = min(len(sites.names) for sites in kinds)
    kept: list[Row] = []
    for row in sheet.rows:
        values = sum(bool(cell) and not _is_word(cell) for cell in row.cells)
        blank = kept and row.cells[0].isdecimal() and not any(row.cells[1:])
        if (
            values >= least
            or any(map(_is_gain, row.cells))
            or (blank and len(row.cells) > least)
            or any(set(sites.find(row.cells)) - {None} for sites in kinds)
        ):
            kept.append(row)
    if not kept:
        raise ValueError("found neither the columns ue, ap and path_gain_db nor a matrix of gains")

    # Words that differ, one above each column, are a header even if they name no site.
    gains = sum(map(_is_gain, kept[0].cells))
    above = [r for r in sheet.rows if r.number < kept[0].number and len({"", *r.cells}) > 2]
    if above and gains:
        words = set(filter(None, above[-1].cells))
        if len(words) >= max(gains, least, 2):
            if sheet.delimiter != " ":
                kept.insert(0, above[-1])
            elif above[-1].cells[0] != "#" and len(words) <= len(kept[0].cells):
                add_warning(notes, f"Took row {above[-1].number} for a title: it names no site.")
    used = [place for row in kept for place, cell in enumerate(row.cells) if cell]
    first, end = min(used), max(used) + 1
    return [Row(row.number, (row.cells + [""] * end)[first:end]) for row in kept]


def _is_labels(cells: Sequence[str], kinds: Sequence[SiteIndex]) -> bool:
    """Return whether cells are labels: words, or numbers that name or count the sites."""
    if sum(map(_is_word, cells)) > len(cells) / 2:
        return True
    return any(None not in sites.find(cells) or sites.are_row_numbers(cells) for sites in kinds)


def _without_other_columns(
    rows: list[Row], kinds: Sequence[SiteIndex], notes: list[str]
) -> list[Row]:
    """Drop the columns that hold neither gains nor the rows' labels."""
    columns = list(zip(*(row.cells for row in rows), strict=True))
    gains = [n for n, cells in enumerate(columns) if any(map(_is_gain, cells))]
    if not gains:
        return rows
    has_header = not any(map(_is_gain, rows[0].cells)) and any(map(_is_word, rows[0].cells))
    found = [sites.find(rows[0].cells) for sites in kinds]
    spare = [
        n
        for n, cells in enumerate(columns)
        if n not in gains
        and all(places[n] is None for places in found)
        and (n < gains[0] or any(map(_is_word, cells[has_header:])) or _is_word(cells[0]))
    ]
    if any(sites.are_row_numbers(rows[0].cells[skip:]) for sites in kinds for skip in (0, 1)):
        return rows

    def label_score(n: int) -> tuple[float, bool]:
        return max(sites.match_share(columns[n][has_header:]) for sites in kinds), n < gains[0]

    side = [n for n in [max(spare, key=label_score, default=-1)] if n >= 0 and any(label_score(n))]
    if others := [n for n in spare if n not in side]:
        names = [repr(columns[n][0]) if has_header else str(n + 1) for n in others[:20]]
        notes.append(f"Ignored the columns {', '.join(names)} beside the gains.")
    order = side + [n for n in range(len(columns)) if n not in spare]
    return [Row(row.number, [row.cells[n] for n in order]) for row in rows]


def _read_matrix(
    sheet: Sheet, ues: SiteIndex, aps: SiteIndex, notes: list[str]
) -> tuple[Floats, Ints]:
    """Read a matrix whose rows are the UEs or the APs, as its labels or its shape show.

    Returns:
        The gains (K, L), and the number of the row that each is in (K, L).
    """
    kinds = (ues, aps)
    rows = _without_other_columns(_matrix_rows(sheet, kinds, notes), kinds, notes)
    header, width = rows[0], len(rows[0].cells)
    corner, *rest = header.cells
    numbers = len(set(header.cells)) == width > 1 and all(map(str.isdecimal, rest))
    numbers = numbers and not _is_gain(corner) and any(map(_is_gain, rows[-1].cells))
    has_header = len(rows) > 1 and (numbers or _is_labels(rest or [corner], kinds))
    body = rows[has_header:]
    has_row_labels = width > 1 and _is_labels([row.cells[0] for row in body], kinds)
    top = header.cells[has_row_labels:] if has_header else []
    side = [row.cells[0] for row in body] if has_row_labels else []
    shape = (len(body), width - has_row_labels)

    def fit(down: SiteIndex, across: SiteIndex) -> tuple[float, bool, bool]:
        """Rate an orientation by its labels, then its shape, then the word in the corner."""
        word = re.split(r"[\W_]", corner.upper())[0] if has_header and has_row_labels else ""
        sized = shape == (len(down.names), len(across.names))
        axes = (down, side), (across, top)
        hits = [s.match_share(labels) for s, labels in axes if not s.are_row_numbers(labels)]
        counting = sized and (down.are_row_numbers(side) or across.are_row_numbers(top))
        return sum(hits) + counting * (shape[0] != shape[1]), sized, word == down.kind

    straight, transposed = fit(ues, aps), fit(aps, ues)
    down, across = (ues, aps) if straight >= transposed else (aps, ues)
    down_order = down.order(side, body) if has_row_labels else np.arange(shape[0])
    across_order = across.order(top, [header] * len(top)) if has_header else np.arange(shape[1])
    if straight == transposed and straight[1] and shape != (1, 1):
        raise ValueError(
            "the matrix is ambiguous: with as many UEs as APs, its rows may be either; put the "
            "sites' names in a first row and column, with ue or ap in the corner for the rows"
        )
    places = range(has_row_labels, width)
    gain = np.array([[gain_in(r, f"column {n + 1}", r.cells[n]) for n in places] for r in body])
    if shape != (len(down.names), len(across.names)):
        gap = body[-1].number - body[0].number >= len(body) or body[0].number > 1 + has_header
        raise ValueError(
            f"the matrix has {counted(shape[0], 'row')} and {counted(shape[1], 'column')}, but the "
            f"sites are {counted(len(ues.names), 'UE')} and {counted(len(aps.names), 'AP')}"
            + (f"; empty rows do not count: {_NO_PATH_ADVICE}" if gap else "")
        )
    for sites, labels in ((down, side), (across, top)):
        if sites.are_row_numbers(labels):
            notes.append(f"Took the gains' {sites.kind}s in the order of the table of sites.")
    row_of = np.broadcast_to(np.array([[row.number] for row in body])[down_order], shape)
    gain = gain[np.ix_(down_order, across_order)]
    return (gain, row_of) if down is ues else (gain.T, row_of.T)


def _with_pair_header(
    sheet: Sheet, ues: SiteIndex, aps: SiteIndex, notes: list[str]
) -> Sheet | None:
    """Give a header to pairs that have other headings, such as rx and tx, or none.

    The columns of UEs and APs are those whose cells name the sites. The result is None if the rows
    are not pairs.
    """
    starts = (n for n, row in enumerate(sheet.rows) if _is_pair(row.cells, ues, aps))
    start = next(starts, len(sheet.rows))
    body = [row for row in sheet.rows[start:] if sum(map(bool, row.cells)) > 1]
    if (
        len(body) <= max(len(ues.names), len(aps.names)) + 1
        and min(map(len, (ues.names, aps.names))) > 1
    ):
        return None
    columns = list(itertools.zip_longest(*(row.cells[:50] for row in body), fillvalue=""))
    header = sheet.rows[start - 1] if start else Row(0, [])
    headings = (header.cells + [""] * len(columns))[: len(columns)]
    known = meanings(Row(0, headings), _COLUMNS)

    def shares(sites: SiteIndex) -> dict[int, float]:
        kind = sites.kind.lower()
        hits = {n: sites.match_share(list(set(cells))) for n, cells in enumerate(columns)}
        named = {n: 1.0 for n in hits if known[n] == kind}
        return named or {n: hit for n, hit in hits.items() if hit > 0.5 and not known[n]}

    options = itertools.product(shares(ues).items(), shares(aps).items())
    fits = sorted(((a + b, k, n) for (k, a), (n, b) in options if k != n), reverse=True)
    if not fits:
        return None
    if len(fits) > 1 and fits[0][0] == fits[1][0]:
        raise ValueError("its names fit UEs and APs alike: head their columns ue and ap")
    _, k, n = fits[0]
    rest = [place for place in range(len(columns)) if place not in (k, n)]
    values = [place for place in rest if known[place] == _GAIN] or (
        rest if len(rest) == 1 else [p for p in rest if all(map(_is_gain, columns[p]))]
    )
    if len(values) != 1:
        raise ValueError(f"cannot tell which column holds the gains: {_ADVICE}")
    if "loss" in (heading := headings[values[0]]).lower():
        raise ValueError(f"the column {heading!r} holds losses: negate them, as {_GAIN}")
    if power := received_power_advice([heading]):
        raise ValueError(power)
    cells, taken = ["" if name else cell for cell, name in zip(headings, known, strict=True)], []
    for name, place in zip(_COLUMNS, (k, n, values[0]), strict=True):
        cells[place] = name
        taken.append(
            f"{name} from column {repr(headings[place]) if headings[place] else place + 1}"
        )
    notes.append(f"Took {', '.join(taken)}.")
    titles = sheet.rows[: max(start - 1, 0)]
    return sheet._replace(rows=[*titles, Row(header.number, cells), *sheet.rows[start:]])


def _is_pair(cells: Sequence[str], ues: SiteIndex, aps: SiteIndex) -> bool:
    """Return whether a row names both a UE and an AP, or one of them beside a gain."""
    named = [set(sites.find(cells)) - {None} for sites in (ues, aps)]
    return len(cells) >= 3 and any(named) and (all(named) or any(map(_is_gain, cells)))


def _read_pairs(table: Table, ues: SiteIndex, aps: SiteIndex) -> tuple[Floats, Ints]:
    """Read a row for each UE and AP. Return the gains (K, L) and their row numbers (K, L)."""
    table.require(list(_COLUMNS), _ADVICE)
    rows = [row for row in table.rows if any(row.cells[1:]) or not row.cells[0].startswith("#")]
    ks, ls = (s.places(table.column(s.kind.lower(), rows), rows) for s in (ues, aps))
    gain = np.zeros((len(ues.names), len(aps.names)))
    row_of = np.zeros(gain.shape, dtype=np.int64)
    for row, k, ap in zip(rows, ks, ls, strict=True):
        if row_of[k, ap]:
            raise ValueError(
                f"row {row.number}: duplicate pair {ues.names[k]!r} and {aps.names[ap]!r}, "
                f"as in row {row_of[k, ap]}"
            )
        gain[k, ap] = gain_in(row, _GAIN, table.text(row, _GAIN))
        row_of[k, ap] = row.number
    if not row_of.all():
        k, ap = np.argwhere(row_of == 0)[0]
        raise ValueError(
            f"{counted(int((row_of == 0).sum()), 'pair')} missing, such as {ues.names[k]!r} and "
            f"{aps.names[ap]!r}: the file may be cut off; {_NO_PATH_ADVICE}"
        )
    return gain, row_of


def _score(rows: Sequence[Row]) -> float:
    """Rate rows: a header of pairs wins, and otherwise the largest share of negative numbers."""
    if (named := known_headings(rows, _COLUMNS)) >= 2:
        return 10 + named
    values = [_decibels(cell) for row in rows for cell in row.cells[:50] if cell]
    points = sum(2 if value < 0 else 1 for value in values if value is not None)
    return points / (len(values) + 1)


def read_gains(
    file: Path, encoding: str | None, ues: SiteIndex, aps: SiteIndex, notes: list[str]
) -> Floats:
    """Read the path gains (K, L) in dB, in the order of the table of sites."""
    sheet = read_sheet(file, _score, encoding)
    notes += sheet.notes
    if known_headings(sheet.rows, _COLUMNS) < len(_COLUMNS):
        sheet = _with_pair_header(sheet, ues, aps, notes) or sheet
    if known_headings(sheet.rows, _COLUMNS) >= 2:
        table = Table(sheet, _COLUMNS)
        gain, row_of = _read_pairs(table, ues, aps)
        above = [cell for r in sheet.rows if r.number < table.header.number for cell in r.cells]
    else:
        gain, row_of = _read_matrix(sheet, ues, aps, notes)
        above = [cell for r in sheet.rows if r.number < row_of.min() for cell in r.cells]
    power = received_power_advice(above)
    _check_units(gain, row_of, power)
    if power:
        add_warning(notes, f"{power}.")
    if blocked := int((gain < _NO_PATH_DB).sum()):
        notes.append(f"Took {_NO_PATH_DB:g} dB for {counted(blocked, 'pair')} with no path.")
    return np.maximum(gain, _NO_PATH_DB)
