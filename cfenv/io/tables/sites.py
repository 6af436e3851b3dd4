"""Read a table of APs and UEs, and find its sites by the labels that a second table uses."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io.plausibility import add_warning
from cfenv.io.reading import Options, check_limit, listed, suggestion
from cfenv.io.tables.positions import DEGREES, METRES, Positions, has_position, read_positions
from cfenv.io.tables.sheets import Row, read_sheet
from cfenv.io.tables.table import MISSING, Table, known_headings, name_key, to_number
from cfenv.model.config import MAX_OPERATORS, check_size
from cfenv.model.network import NO_OPERATOR
from cfenv.model.problem import DEFAULT_SE, SE_RULE, is_valid_se
from cfenv.text import counted

COLUMNS = {
    "kind": ["type"],
    "x_m": ["x"],
    "y_m": ["y"],
    "lat": ["latitude", "lat (deg)", "latitude (deg)"],
    "lon": ["longitude", "lng", "long", "lon (deg)", "longitude (deg)"],
    "operator": ["mno"],
    "name": [],
    "se": ["se (bit/s/Hz)", "se (bps/Hz)", "se target", "target se"],
}
_ADVICE = "a table of sites needs kind (ap or ue), operator, and x_m and y_m or lat and lon"
_DIGITS = "0123456789"


class Sites(NamedTuple):
    """What a table of sites holds, under the names of `Network`'s fields."""

    ap_names: list[str]
    ue_names: list[str]
    operator_names: list[str]
    ap_operator: Ints
    ue_operator: Ints
    ap_position_m: Floats | None
    ue_position_m: Floats | None
    se: Floats | None


def _by_kind(table: Table, notes: list[str], *, need_ues: bool) -> tuple[list[Row], list[Row]]:
    """Return the rows of the APs and those of the UEs. Without a column kind, all are APs."""
    kinds: dict[str, list[Row]] = {"ap": [], "ue": []}
    remarks, data = [], {row.number for row in table.without_remarks("name")}
    for row in table.rows:
        remark = row.number not in data
        kind = table.text(row, "kind") if "kind" in table or remark else "ap"
        if name_key(kind) in kinds:
            kinds[name_key(kind)].append(row)
        elif remark:
            remarks.append(row.number)
        else:
            found = repr(kind[:40]) if kind else "empty"
            raise ValueError(f"row {row.number}: kind is {found}, but must be ap or ue")
    if remarks:
        notes.append(f"Skipped as remarks: row {listed(remarks)}.")
    for kind, rows in kinds.items():
        if not rows and (need_ues or kind == "ap"):
            raise ValueError(f"no row has the kind {kind}: at least one AP and one UE are needed")
    return kinds["ap"], kinds["ue"]


def _names(table: Table, rows: Sequence[Row], kind: str) -> list[str]:
    names = [str(table.text(row, "name")) or f"{kind} {index}" for index, row in enumerate(rows)]
    first: dict[str, int] = {}
    for name, row in zip(names, rows, strict=True):
        if (earlier := first.setdefault(name_key(name), row.number)) != row.number:
            raise ValueError(
                f"row {row.number}: duplicate name {name!r}; the {kind} in row {earlier} has it too"
            )
    return names


def _operators(table: Table, aps: Sequence[Row]) -> list[str]:
    """Return the operators' names, in numerical order or else in that of their first APs."""
    names: dict[str, str] = {}
    for row in aps:
        if not (name := table.text(row, "operator")):
            raise ValueError(f"row {row.number}: operator is empty, but every AP needs one")
        key = name_key(name)
        names.setdefault(key, key if key.isdecimal() else str(name))
    check_limit("operators", len(names), MAX_OPERATORS)
    numbered = all(key.isdecimal() and len(key) < 20 for key in names)
    return [names[key] for key in (sorted(names, key=int) if numbered else names)]


def operator_indices(table: Table, rows: Sequence[Row], operators: Sequence[str]) -> Ints:
    """Return each row's operator as an index, with `NO_OPERATOR` for an empty cell."""
    index = dict.fromkeys(MISSING, NO_OPERATOR)
    index |= {name_key(name): m for m, name in enumerate(operators)}
    found = []
    for row in rows:
        name = table.text(row, "operator")
        if (key := name_key(name)) not in index:
            raise ValueError(
                f"row {row.number}: operator {name!r} has UEs and no AP"
                f"{suggestion(name, operators)}"
            )
        found.append(index[key])
    return np.array(found, dtype=np.int64)


def se_target(table: Table, row: Row) -> float:
    """Return a row's target in bit/s/Hz, or NaN if it has none."""
    if name_key(table.text(row, "se")) in MISSING:
        return math.nan
    if not is_valid_se(se := table.number(row, "se")):
        raise ValueError(f"row {row.number}: se is {se:g}, but must be {SE_RULE}")
    return se


def _targets(
    table: Table, aps: Sequence[Row], ues: Sequence[Row], notes: list[str]
) -> Floats | None:
    """Return the UEs' targets (K,), with NaN for a UE without one, or None if none has one."""
    # Words there would mean that a row's cells have slipped, so they are read all the same.
    if [table.number(r, "se") for r in aps if name_key(table.text(r, "se")) not in MISSING]:
        notes.append("Ignored se in the rows of APs.")
    if close := table.lookalike("se"):
        values = [to_number(cell) for cell in table.cells_under(close, ues) if cell]
        if values and None not in values and not any(map(to_number, table.cells_under(close, aps))):
            add_warning(notes, f"Ignored the column {close!r}: head it se if it holds targets.")
    se = np.array([se_target(table, row) for row in ues])
    if (lacking := int(np.isnan(se).sum())) == len(se):
        return None
    rest = f"; {DEFAULT_SE:g} bit/s/Hz for the {counted(lacking, 'UE')} without" if lacking else ""
    notes.append(f"The column se gives the default targets{rest}.")
    return se


def _warn_of_shared_masts(
    points: Floats, table: Table, aps: Sequence[Row], notes: list[str]
) -> None:
    """Warn of APs in one place: regulators list a mast once per band or sector."""
    owner = np.array([name_key(table.text(row, "operator")) for row in aps])
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    together = (apart <= min(5.0, apart.max() / 100)) & (owner[:, None] == owner)
    if sharing := int((together.sum(axis=1) > 1).sum()):
        repeats = np.tril(together, -1)
        later, earlier = np.argwhere(repeats)[0]
        add_warning(
            notes,
            f"{sharing} APs share a place and an operator with another, as in rows "
            f"{aps[earlier].number} and {aps[later].number}. If rows are bands or sectors, "
            f"keep one per mast: {counted(int((~repeats.any(axis=1)).sum()), 'AP')}, "
            f"not {len(aps)}.",
        )


def _positions(
    table: Table, aps: list[Row], ues: list[Row], notes: list[str], *, tracked: bool
) -> Positions | None:
    """Read the positions of the APs and then the UEs. With tracks, a UE needs none."""
    placed = [True] * len(aps) + [not tracked or has_position(table, row) for row in ues]
    found = read_positions(table, list(itertools.compress(aps + ues, placed)), notes)
    if found is None:
        return None
    _warn_of_shared_masts(found.metres[: len(aps)], table, aps, notes)
    metres, degrees = np.full((2, len(placed), 2), np.nan)
    metres[placed], degrees[placed] = found.metres, found.degrees
    return Positions(metres, degrees, found.projected)


def read_sites(
    file: Path, options: Options, notes: list[str], *, map_only: bool = False
) -> tuple[Sites, Positions | None]:
    """Read and check a table of sites. With tracks or for a `map_only`, it may list APs alone."""
    by_ap = map_only or (options.config.radio_map and options.config.radio_map.is_table)
    columns = COLUMNS | {"name": ["ap", "ap name"]} if by_ap else COLUMNS  # As in the map's table
    sheet = read_sheet(file, lambda rows: known_headings(rows, columns), options.encoding)
    if known_headings(sheet.rows, columns) < 2:
        raise ValueError(f"found no header: {_ADVICE}")
    table = Table(sheet, columns)
    tracked = options.tracks is not None or map_only
    table.require(
        ["operator"] if tracked and not table.lookalike("kind") else ["kind", "operator"], _ADVICE
    )
    for name in ("name", "se"):
        table.check_spelling(name)
    notes += table.notes
    aps, ues = _by_kind(table, notes, need_ues=not tracked)
    check_size(0 if tracked else len(ues), len(aps))  # Tracks say how many are present at once.
    positions = _positions(table, aps, ues, notes, tracked=tracked)
    if positions is None and options.gains is None:
        cause = f"found no positions: without a file of gains, {_ADVICE}"
        degrees = any(name in table or table.lookalike(name) for name in DEGREES)
        table.require(DEGREES if degrees else METRES, cause)
        raise ValueError(cause)
    if table.others:
        notes.append(f"Ignored the columns {listed(table.others)}.")
    operators = _operators(table, aps)
    sites = Sites(
        _names(table, aps, "AP"),
        _names(table, ues, "UE"),
        operators,
        operator_indices(table, aps, operators),
        operator_indices(table, ues, operators),
        None if positions is None else positions.metres[: len(aps)],
        None if positions is None else positions.metres[len(aps) :],
        _targets(table, aps, ues, notes),
    )
    return sites, positions


def _examples(names: Sequence[str]) -> str:
    return listed([name[:40] for name in dict.fromkeys(names)], 4)


class SiteIndex:
    """Finds the APs, or the UEs, of a table of sites by the labels in another table."""

    def __init__(self, kind: str, names: Sequence[str]) -> None:
        self.kind, self.names = kind, names
        self._places = {name_key(name): place for place, name in enumerate(names)}
        self._unnamed = list(names) == [f"{kind} {place}" for place in range(len(names))]

    def find(self, labels: Sequence[str]) -> list[int | None]:
        """Return each label's site, or None.

        Sites without names are found by number, counted from 0 if a label is 0 and otherwise from
        1.
        """
        keys, places = [name_key(label) for label in labels], self._places
        if self._unnamed:
            bare = [key.removeprefix(self.kind.lower()).lstrip(" _") for key in keys]
            first = 0 if "0" in bare else 1
            keys, places = bare, {str(first + place): place for place in range(len(self.names))}
        return [places.get(key) for key in keys]

    def are_row_numbers(self, labels: Sequence[str]) -> bool:
        """Return whether labels only count the sites, like 0, 1 or R's V1, V2."""
        keys, names = [name_key(label) for label in labels], list(self._places)
        stem = keys[0].rstrip(_DIGITS) if keys else ""
        numbers = [key.removeprefix(stem).lstrip("0") or "0" for key in keys]
        runs = [[str(first + n) for n in range(len(names))] for first in (0, 1)]
        if numbers not in runs or None not in self.find(labels):
            return False
        if keys[0] == "0":
            return True
        # Such labels may be meant as names, if the sites' own are numbered in another way.
        own = [name[len(name.rstrip(_DIGITS)) :].lstrip("0") or "0" for name in names]
        shuffled = own != numbers and set(own) == set(numbers)
        return not shuffled and set(self.find(labels)) == {None}

    def match_share(self, labels: Sequence[str]) -> float:
        """Return the share of the labels and the sites that match each other."""
        return len(set(self.find(labels)) - {None}) / max(len(labels), len(self.names))

    def places(self, labels: Sequence[str], rows: Sequence[Row]) -> Ints:
        """Return each label's site, or raise an error that names an unknown label's row."""
        found = self.find(labels)
        if len(set(labels)) > 1 and set(found) == {None}:
            raise ValueError(
                f"row {rows[0].number}: none of {_examples(labels)} is among the table of sites' "
                f"{self.kind}s, which are {_examples(self.names)}"
            )
        if None in found:
            label, row = labels[found.index(None)], rows[found.index(None)]
            raise ValueError(
                f"row {row.number}: the table of sites has no {self.kind} {label[:40]!r}"
                f"{suggestion(label, self.names)}"
            )
        return np.array(found, dtype=np.int64)

    def order(self, labels: Sequence[str], rows: Sequence[Row]) -> Ints:
        """Return the index of each site's label, which must occur exactly once."""
        if self.are_row_numbers(labels):
            return np.arange(len(labels))
        places = self.places(labels, rows)
        counts = np.bincount(places, minlength=len(self.names))
        if counts.max() > 1:
            again = np.flatnonzero(places == counts.argmax())[1]
            raise ValueError(f"row {rows[again].number}: duplicate {self.kind} {labels[again]!r}")
        if counts.min() == 0:
            raise ValueError(f"no gains for the {self.kind} {self.names[int(counts.argmin())]!r}")
        return np.argsort(places)
