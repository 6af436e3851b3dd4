"""Path gains as a matrix, with or without the sites' names."""

import re
from collections.abc import Sequence

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io.doubts import doubt
from cfenv.io.tables.decibels import NO_NUMBER, NO_PATH_ADVICE, gain_in, is_gain, value_of
from cfenv.io.tables.labels import Labels
from cfenv.io.tables.sheets import Row, Sheet
from cfenv.text import counted


def _is_word(cell: str) -> bool:
    return bool(cell) and value_of(cell) is None and cell.lower() not in NO_NUMBER


def _rows(sheet: Sheet, kinds: Sequence[Labels], notes: list[str]) -> list[Row]:
    """The rows without titles and remarks, and without the empty columns around them."""
    least = min(len(sites.names) for sites in kinds)
    kept: list[Row] = []
    for row in sheet.rows:
        values = sum(bool(cell) and not _is_word(cell) for cell in row.cells)
        blank = kept and row.cells[0].isdecimal() and not any(row.cells[1:])
        if (
            values >= least
            or any(map(is_gain, row.cells))
            or (blank and len(row.cells) > least)
            or any(set(sites.find(row.cells)) - {None} for sites in kinds)
        ):
            kept.append(row)
    if not kept:
        raise ValueError("found neither the columns ue, ap and path_gain_db nor a matrix of gains")

    # Words that differ, one above each column, are a header even if they name no site.
    gains = sum(map(is_gain, kept[0].cells))
    above = [r for r in sheet.rows if r.number < kept[0].number and len({"", *r.cells}) > 2]
    if above and gains:
        words = set(filter(None, above[-1].cells))
        if len(words) >= max(gains, least, 2):
            if sheet.delimiter != " ":
                kept.insert(0, above[-1])
            elif above[-1].cells[0] != "#" and len(words) <= len(kept[0].cells):
                notes.append(doubt(f"Took row {above[-1].number} for a title: it names no site."))
    used = [place for row in kept for place, cell in enumerate(row.cells) if cell]
    first, end = min(used), max(used) + 1
    return [Row(row.number, (row.cells + [""] * end)[first:end]) for row in kept]


def _is_labels(cells: Sequence[str], kinds: Sequence[Labels]) -> bool:
    """Gains are negative, so whole numbers that name or count the sites are labels too."""
    if sum(map(_is_word, cells)) > len(cells) / 2:
        return True
    return any(None not in sites.find(cells) or sites.counted_by(cells) for sites in kinds)


def _without_others(rows: list[Row], kinds: Sequence[Labels], notes: list[str]) -> list[Row]:
    """Without columns that hold neither gains nor the rows' names, such as one of remarks."""
    columns = list(zip(*(row.cells for row in rows), strict=True))
    gains = [n for n, cells in enumerate(columns) if any(map(is_gain, cells))]
    if not gains:
        return rows
    headed = not any(map(is_gain, rows[0].cells)) and any(map(_is_word, rows[0].cells))
    found = [sites.find(rows[0].cells) for sites in kinds]
    spare = [
        n
        for n, cells in enumerate(columns)
        if n not in gains
        and all(places[n] is None for places in found)
        and (n < gains[0] or any(map(_is_word, cells[headed:])) or _is_word(cells[0]))
    ]
    if any(sites.counted_by(rows[0].cells[skip:]) for sites in kinds for skip in (0, 1)):
        return rows

    def naming(n: int) -> tuple[float, bool]:
        return max(sites.hits(columns[n][headed:]) for sites in kinds), n < gains[0]

    side = [n for n in [max(spare, key=naming, default=-1)] if n >= 0 and any(naming(n))]
    if others := [n for n in spare if n not in side]:
        names = [repr(columns[n][0]) if headed else str(n + 1) for n in others[:20]]
        notes.append(f"Ignored the columns {', '.join(names)} beside the gains.")
    order = side + [n for n in range(len(columns)) if n not in spare]
    return [Row(row.number, [row.cells[n] for n in order]) for row in rows]


def read_matrix(sheet: Sheet, ues: Labels, aps: Labels, notes: list[str]) -> tuple[Floats, Ints]:
    """(K, L) each: the gains, and the rows that they are in."""
    kinds = (ues, aps)
    rows = _without_others(_rows(sheet, kinds, notes), kinds, notes)
    header, width = rows[0], len(rows[0].cells)
    corner, *rest = header.cells
    numbers = len(set(header.cells)) == width > 1 and all(map(str.isdecimal, rest))
    numbers = numbers and not is_gain(corner) and any(map(is_gain, rows[-1].cells))
    headed = len(rows) > 1 and (numbers or _is_labels(rest or [corner], kinds))
    body = rows[headed:]
    sided = width > 1 and _is_labels([row.cells[0] for row in body], kinds)
    top = header.cells[sided:] if headed else []
    side = [row.cells[0] for row in body] if sided else []
    shape = (len(body), width - sided)

    def fit(down: Labels, across: Labels) -> tuple[float, bool, bool]:
        word = re.split(r"[\W_]", corner.upper())[0] if headed and sided else ""
        sized = shape == (len(down.names), len(across.names))
        hits = [0 if s.counted_by(e) else s.hits(e) for s, e in ((down, side), (across, top))]
        counting = sized and (down.counted_by(side) or across.counted_by(top))
        return sum(hits) + counting * (shape[0] != shape[1]), sized, word == down.kind

    straight, turned = fit(ues, aps), fit(aps, ues)
    down, across = (ues, aps) if straight >= turned else (aps, ues)
    down_order = down.order(side, body) if sided else np.arange(shape[0])
    across_order = across.order(top, [header] * len(top)) if headed else np.arange(shape[1])
    if straight == turned and straight[1] and shape != (1, 1):
        raise ValueError(
            "the matrix is ambiguous: with as many UEs as APs, its rows may be either; put the "
            "sites' names in a first row and column, with ue or ap in the corner for the rows"
        )
    gain = np.array(
        [[gain_in(r, f"column {n + 1}", r.cells[n]) for n in range(sided, width)] for r in body]
    )
    if shape != (len(down.names), len(across.names)):
        gap = body[-1].number - body[0].number >= len(body) or body[0].number > 1 + headed
        raise ValueError(
            f"the matrix has {counted(shape[0], 'row')} and {counted(shape[1], 'column')}, but the "
            f"sites are {counted(len(ues.names), 'UE')} and {counted(len(aps.names), 'AP')}"
            + (f"; empty rows do not count: {NO_PATH_ADVICE}" if gap else "")
        )
    for sites, labels in ((down, side), (across, top)):
        if sites.counted_by(labels):
            notes.append(f"Took the gains' {sites.kind}s in the order of the table of sites.")
    source = np.broadcast_to(np.array([[row.number] for row in body])[down_order], shape)
    gain = gain[np.ix_(down_order, across_order)]
    return (gain, source) if down is ues else (gain.T, source.T)
