"""Measured or ray-traced path gains: one row for each pair, or a matrix."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io.reading import suggestion
from cfenv.io.tables.cells import identity, to_number, without_unit
from cfenv.io.tables.columns import Table, known_headings, number_in
from cfenv.io.tables.sheets import Row, Sheet, read_sheet
from cfenv.text import counted

NO_PATH_DB = -300.0
_COLUMNS = {"ue": ["ue name"], "ap": ["ap name"], "path_gain_db": ["gain_db", "path gain"]}


class _Sites:
    """The APs or the UEs of the table of sites, to be found by their labels."""

    def __init__(self, kind: str, names: Sequence[str]) -> None:
        self.kind, self.names = kind, names
        self._places = {identity(name): place for place, name in enumerate(names)}
        self._unnamed = list(names) == [f"{kind} {place}" for place in range(len(names))]

    def find(self, labels: Sequence[str]) -> list[int | None]:
        """Each label's site. Sites without names go by number: from 0 if 0 occurs, else from 1."""
        keys, places = [identity(label) for label in labels], self._places
        if self._unnamed:
            bare = [key.removeprefix(self.kind.lower()).lstrip(" _") for key in keys]
            first = 0 if "0" in bare else 1
            keys, places = bare, {str(first + place): place for place in range(len(self.names))}
        return [places.get(key) for key in keys]

    def hits(self, labels: Sequence[str]) -> float:
        """The share of labels and sites that match."""
        return len(set(self.find(labels)) - {None}) / max(len(labels), len(self.names))

    def places(self, labels: Sequence[str], rows: Sequence[Row]) -> Ints:
        found = self.find(labels)
        if None in found:
            label, row = labels[found.index(None)], rows[found.index(None)]
            raise ValueError(
                f"row {row.number}: the table of sites has no {self.kind} {label[:40]!r}"
                f"{suggestion(label, self.names)}"
            )
        return np.array(found, dtype=np.int64)

    def order(self, labels: Sequence[str], rows: Sequence[Row]) -> Ints:
        """For each site, the place of its label, which must occur once."""
        places = self.places(labels, rows)
        counts = np.bincount(places, minlength=len(self.names))
        if counts.max() > 1:
            again = np.flatnonzero(places == counts.argmax())[1]
            raise ValueError(f"row {rows[again].number}: duplicate {self.kind} {labels[again]!r}")
        if counts.min() == 0:
            raise ValueError(f"no gains for the {self.kind} {self.names[int(counts.argmin())]!r}")
        return np.argsort(places)


def _value(cell: str) -> float | None:
    return to_number(without_unit(cell, "db"))


def _gain(row: Row, what: str, cell: str) -> float:
    return number_in(row, what, without_unit(cell, "db"), or_minus_infinity=True)


def _from_pairs(sheet: Sheet, ues: _Sites, aps: _Sites) -> tuple[Floats, Ints]:
    table = Table(sheet, _COLUMNS)
    if "path_gain_db" not in table and (loss := [h for h in table.others if "loss" in h.lower()]):
        raise ValueError(f"the column {loss[0]!r} holds losses: negate them, as path_gain_db")
    table.require(list(_COLUMNS), "gains need the columns ue, ap and path_gain_db, or a matrix")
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
        gain[k, ap] = _gain(row, "path_gain_db", table.text(row, "path_gain_db"))
        source[k, ap] = row.number
    if not source.all():
        k, ap = np.argwhere(source == 0)[0]
        raise ValueError(
            f"{counted(int((source == 0).sum()), 'pair')} missing, such as {ues.names[k]!r} and "
            f"{aps.names[ap]!r}: the file may be cut off; write -inf where there is no path"
        )
    return gain, source


def _matrix_rows(rows: Sequence[Row], ues: _Sites, aps: _Sites) -> list[Row]:
    """The rows without titles and remarks, and without the empty columns around them."""
    least = min(len(ues.names), len(aps.names))

    def belongs(row: Row) -> bool:
        values = [value for value in map(_value, row.cells) if value is not None]
        if any(value < 0 for value in values) or len(values) >= least:
            return True
        return any(set(sites.find(row.cells)) - {None} for sites in (ues, aps))

    kept = list(filter(belongs, rows))
    used = [place for row in kept for place, cell in enumerate(row.cells) if cell]
    first, end = min(used, default=0), max(used, default=0) + 1
    return [Row(row.number, (row.cells + [""] * end)[first:end]) for row in kept]


def _from_matrix(sheet: Sheet, ues: _Sites, aps: _Sites) -> tuple[Floats, Ints]:
    rows = _matrix_rows(sheet.rows, ues, aps)
    if not rows:
        raise ValueError("found neither the columns ue, ap and path_gain_db nor a matrix of gains")
    height, width = len(rows), len(rows[0].cells)

    def is_labels(cells: Sequence[str]) -> bool:
        """Gains are negative, so whole numbers that all name sites are labels too."""
        words = sum(bool(cell) and _value(cell) is None for cell in cells)
        return words > len(cells) / 2 or any(None not in s.find(cells) for s in (ues, aps))

    headed = height > 1 and is_labels(rows[0].cells[1:] or rows[0].cells)
    header, body = rows[0], rows[headed:]
    sided = width > 1 and is_labels([row.cells[0] for row in body])
    top = header.cells[sided:] if headed else []
    side = [row.cells[0] for row in body] if sided else []
    shape = (len(body), width - sided)

    def fit(down: _Sites, across: _Sites) -> tuple[float, bool, bool]:
        corner = re.split(r"[\W_]", header.cells[0].upper())[0] if headed and sided else ""
        sized = shape == (len(down.names), len(across.names))
        return down.hits(side) + across.hits(top), sized, corner == down.kind

    straight, turned = fit(ues, aps), fit(aps, ues)
    down, across = (ues, aps) if straight >= turned else (aps, ues)
    if straight == turned and straight[1] and shape != (1, 1):
        raise ValueError(
            "the matrix is ambiguous: with as many UEs as APs, its rows may be either; put the "
            "sites' names in a first row and column, with ue or ap in the corner for the rows"
        )
    down_order = down.order(side, body) if sided else np.arange(shape[0])
    across_order = across.order(top, [header] * len(top)) if headed else np.arange(shape[1])
    if shape != (len(down.names), len(across.names)):
        raise ValueError(
            f"the matrix has {counted(shape[0], 'row')} and {counted(shape[1], 'column')}, but the "
            f"sites are {counted(len(ues.names), 'UE')} and {counted(len(aps.names), 'AP')}"
        )
    gain = np.array(
        [[_gain(row, f"column {n + 1}", row.cells[n]) for n in range(sided, width)] for row in body]
    )[np.ix_(down_order, across_order)]
    source = np.broadcast_to(np.array([[row.number] for row in body])[down_order], shape)
    return (gain, source) if down is ues else (gain.T, source.T)


def _check_units(gain: Floats, source: Ints) -> None:
    """Path gains are about -60 to -160 dB, and gains over noise about 94 dB more."""
    real = gain[gain > NO_PATH_DB]
    if real.size == 0:
        raise ValueError(f"no gain is above {NO_PATH_DB:g} dB")
    low, middle, high = real.min(), np.median(real), real.max()
    if low >= 0 and middle <= 1:
        looks = "linear: use 10 log10 of them"
    elif low > 0 and middle > 40:
        looks = "like losses: negate them"
    elif middle > -45 or (high > -25 and middle > -65):
        looks = "like gains over noise: add the noise power in dBm"
    elif high > -25:
        raise ValueError(
            f"row {source.flat[gain.argmax()]}: {high:g} is too high for a path gain in dB, which "
            "is below -25; write -inf where there is no path"
        )
    else:
        return
    raise ValueError(
        f"path gains in dB are expected, but the values run from {low:.3g} to {high:.3g} and "
        f"look {looks}"
    )


def _score(rows: Sequence[Row]) -> float:
    """A header of pairs wins; else the largest share of negative numbers, then of any numbers."""
    if (named := known_headings(rows, _COLUMNS)) >= 2:
        return 10 + named
    values = [_value(cell) for row in rows for cell in row.cells[:50] if cell]
    points = sum(2 if value < 0 else 1 for value in values if value is not None)
    return points / (len(values) + 1)


def read_gains(
    file: Path,
    encoding: str | None,
    ue_names: Sequence[str],
    ap_names: Sequence[str],
    notes: list[str],
) -> Floats:
    """(K, L): path gains in dB, in the order of the names."""
    sheet = read_sheet(file, _score, encoding)
    pairs = known_headings(sheet.rows, _COLUMNS) >= 2
    reader = _from_pairs if pairs else _from_matrix
    gain, source = reader(sheet, _Sites("UE", ue_names), _Sites("AP", ap_names))
    _check_units(gain, source)
    notes += sheet.notes
    if blocked := int((gain < NO_PATH_DB).sum()):
        notes.append(f"Took {NO_PATH_DB:g} dB for {counted(blocked, 'pair')} with no path.")
    return np.maximum(gain, NO_PATH_DB)
