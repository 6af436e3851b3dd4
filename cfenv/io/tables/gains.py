"""Measured or ray-traced path gains: one row for each pair, or a matrix."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io.doubts import doubt
from cfenv.io.tables import decibels
from cfenv.io.tables.columns import Table, known_headings, meanings
from cfenv.io.tables.decibels import NO_PATH_ADVICE, NO_PATH_DB, gain_in, is_gain, value_of
from cfenv.io.tables.labels import Labels
from cfenv.io.tables.matrix import read_matrix
from cfenv.io.tables.sheets import Row, Sheet, read_sheet
from cfenv.text import counted

_GAIN = "path_gain_db"
_COLUMNS = {"ue": ["ue name"], "ap": ["ap name"], _GAIN: ["gain_db", "path gain"]}
_ADVICE = "gains need the columns ue, ap and path_gain_db, or a matrix"


def _headed_anew(sheet: Sheet, ues: Labels, aps: Labels, notes: list[str]) -> Sheet | None:
    """Pairs under other headings or none, such as rx and tx: the cells show which is which."""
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

    def shares(sites: Labels) -> dict[int, float]:
        kind = sites.kind.lower()
        hits = {n: sites.hits(list(set(cells))) for n, cells in enumerate(columns)}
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
        rest if len(rest) == 1 else [p for p in rest if all(map(is_gain, columns[p]))]
    )
    if len(values) != 1:
        raise ValueError(f"cannot tell which column holds the gains: {_ADVICE}")
    if "loss" in (heading := headings[values[0]]).lower():
        raise ValueError(f"the column {heading!r} holds losses: negate them, as {_GAIN}")
    if power := decibels.power_in([heading]):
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


def _is_pair(cells: Sequence[str], ues: Labels, aps: Labels) -> bool:
    named = [set(sites.find(cells)) - {None} for sites in (ues, aps)]
    return len(cells) >= 3 and any(named) and (all(named) or any(map(is_gain, cells)))


def _read_pairs(table: Table, ues: Labels, aps: Labels) -> tuple[Floats, Ints]:
    table.require(list(_COLUMNS), _ADVICE)
    rows = [row for row in table.rows if any(row.cells[1:]) or not row.cells[0].startswith("#")]
    ks, ls = (s.places([table.text(r, s.kind.lower()) for r in rows], rows) for s in (ues, aps))
    gain = np.zeros((len(ues.names), len(aps.names)))
    source = np.zeros(gain.shape, dtype=np.int64)
    for row, k, ap in zip(rows, ks, ls, strict=True):
        if source[k, ap]:
            raise ValueError(
                f"row {row.number}: duplicate pair {ues.names[k]!r} and {aps.names[ap]!r}, "
                f"as in row {source[k, ap]}"
            )
        gain[k, ap] = gain_in(row, _GAIN, table.text(row, _GAIN))
        source[k, ap] = row.number
    if not source.all():
        k, ap = np.argwhere(source == 0)[0]
        raise ValueError(
            f"{counted(int((source == 0).sum()), 'pair')} missing, such as {ues.names[k]!r} and "
            f"{aps.names[ap]!r}: the file may be cut off; {NO_PATH_ADVICE}"
        )
    return gain, source


def _score(rows: Sequence[Row]) -> float:
    """A header of pairs wins; else the largest share of negative numbers, then of any numbers."""
    if (named := known_headings(rows, _COLUMNS)) >= 2:
        return 10 + named
    values = [value_of(cell) for row in rows for cell in row.cells[:50] if cell]
    points = sum(2 if value < 0 else 1 for value in values if value is not None)
    return points / (len(values) + 1)


def read_gains(
    file: Path, encoding: str | None, ues: Labels, aps: Labels, notes: list[str]
) -> Floats:
    """(K, L): path gains in dB, in the order of the sites."""
    sheet = read_sheet(file, _score, encoding)
    notes += sheet.notes
    if known_headings(sheet.rows, _COLUMNS) < len(_COLUMNS):
        sheet = _headed_anew(sheet, ues, aps, notes) or sheet
    if known_headings(sheet.rows, _COLUMNS) >= 2:
        table = Table(sheet, _COLUMNS)
        gain, source = _read_pairs(table, ues, aps)
        above = [cell for r in sheet.rows if r.number < table.header.number for cell in r.cells]
    else:
        gain, source = read_matrix(sheet, ues, aps, notes)
        above = [cell for r in sheet.rows if r.number < source.min() for cell in r.cells]
    power = decibels.power_in(above)
    decibels.check_units(gain, source, power)
    if power:
        notes.append(doubt(f"In {file.name}, {power}."))
    if blocked := int((gain < NO_PATH_DB).sum()):
        notes.append(f"Took {NO_PATH_DB:g} dB for {counted(blocked, 'pair')} with no path.")
    return np.maximum(gain, NO_PATH_DB)
