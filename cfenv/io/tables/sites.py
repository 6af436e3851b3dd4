"""A table of APs and UEs."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io.doubts import doubt
from cfenv.io.reading import check_limit, suggestion
from cfenv.io.tables.cells import identity, to_number
from cfenv.io.tables.columns import Table, known_headings
from cfenv.io.tables.positions import DEGREES, METRES, read_positions
from cfenv.io.tables.sheets import Row, read_sheet
from cfenv.model.limits import MAX_OPERATORS, check_size
from cfenv.model.network import NO_OPERATOR
from cfenv.model.problem import DEFAULT_SE, SE_RULE, is_valid_se
from cfenv.text import counted

_COLUMNS = {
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
_MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-", "–", "—")
"""What people and programs write for a UE's operator or target where there is none."""


class Sites(NamedTuple):
    """What a table says, under the names of `Network`'s fields."""

    ap_names: list[str]
    ue_names: list[str]
    operator_names: list[str]
    ap_operator: Ints
    ue_operator: Ints
    ap_position_m: Floats | None
    ue_position_m: Floats | None
    se: Floats | None


def _by_kind(table: Table, notes: list[str]) -> tuple[list[Row], list[Row]]:
    kinds: dict[str, list[Row]] = {"ap": [], "ue": []}
    remarks = []
    for row in table.rows:
        kind = table.text(row, "kind")
        if identity(kind) in kinds:
            kinds[identity(kind)].append(row)
        elif row.cells[0].startswith("#") or sum(map(bool, row.cells)) == 1:
            remarks.append(str(row.number))
        else:
            found = repr(kind[:40]) if kind else "empty"
            raise ValueError(f"row {row.number}: kind is {found}, but must be ap or ue")
    if remarks:
        notes.append(f"Skipped as remarks: row {', '.join(remarks[:20])}.")
    for kind, rows in kinds.items():
        if not rows:
            raise ValueError(f"no row has the kind {kind}: at least one AP and one UE are needed")
    return kinds["ap"], kinds["ue"]


def _names(table: Table, rows: Sequence[Row], kind: str) -> list[str]:
    names = [str(table.text(row, "name")) or f"{kind} {index}" for index, row in enumerate(rows)]
    first: dict[str, int] = {}
    for name, row in zip(names, rows, strict=True):
        if (earlier := first.setdefault(identity(name), row.number)) != row.number:
            raise ValueError(
                f"row {row.number}: duplicate name {name!r}; the {kind} in row {earlier} has it too"
            )
    return names


def _operators(
    table: Table, aps: Sequence[Row], ues: Sequence[Row]
) -> tuple[list[str], Ints, Ints]:
    """The names, in numerical order or that of their first APs, and each site's operator."""
    names: dict[str, str] = {}
    for row in aps:
        if not (name := table.text(row, "operator")):
            raise ValueError(f"row {row.number}: operator is empty, but every AP needs one")
        key = identity(name)
        names.setdefault(key, key if key.isdecimal() else str(name))
    check_limit("operators", len(names), MAX_OPERATORS)
    numbered = all(key.isdecimal() and len(key) < 20 for key in names)
    index = {key: m for m, key in enumerate(sorted(names, key=int) if numbered else names)}
    for row in ues:
        name = table.text(row, "operator")
        if identity(name) not in index and identity(name) not in _MISSING:
            raise ValueError(
                f"row {row.number}: operator {name!r} has UEs and no AP"
                f"{suggestion(name, names.values())}"
            )

    def owners(rows: Sequence[Row]) -> Ints:
        return np.array([index.get(identity(table.text(r, "operator")), NO_OPERATOR) for r in rows])

    return [names[key] for key in index], owners(aps), owners(ues)


def _target(table: Table, row: Row) -> float:
    if identity(table.text(row, "se")) in _MISSING:
        return math.nan
    if not is_valid_se(se := table.number(row, "se")):
        raise ValueError(f"row {row.number}: se is {se:g}, but must be {SE_RULE}")
    return se


def _targets(
    table: Table, aps: Sequence[Row], ues: Sequence[Row], notes: list[str]
) -> Floats | None:
    # Words there would mean that a row's cells have slipped, so they are read all the same.
    if [table.number(r, "se") for r in aps if identity(table.text(r, "se")) not in _MISSING]:
        notes.append("Ignored se in the rows of APs.")
    if close := table.lookalike("se"):
        values = [to_number(cell) for cell in table.below(close, ues) if cell]
        if values and None not in values and not any(map(to_number, table.below(close, aps))):
            notes.append(doubt(f"Ignored the column {close!r}: head it se if it holds targets."))
    se = np.array([_target(table, row) for row in ues])
    if (lacking := int(np.isnan(se).sum())) == len(se):
        return None
    rest = f"; {DEFAULT_SE:g} bit/s/Hz for the {counted(lacking, 'UE')} without" if lacking else ""
    notes.append(f"The column se gives the default targets{rest}.")
    return se


def _check_places(points: Floats, table: Table, aps: Sequence[Row], notes: list[str]) -> None:
    """Regulators list a mast once for each band or sector."""
    owners = np.array([identity(table.text(row, "operator")) for row in aps])
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    together = (apart <= min(1.0, apart.max() / 100)) & (owners[:, None] == owners)
    if sharing := int((together.sum(axis=1) > 1).sum()):
        repeats = np.tril(together, -1)
        later, earlier = np.argwhere(repeats)[0]
        notes.append(
            doubt(
                f"{sharing} APs share a place and an operator with another, as in rows "
                f"{aps[earlier].number} and {aps[later].number}. If rows are bands or sectors, "
                f"keep one per mast: {counted(int((~repeats.any(axis=1)).sum()), 'AP')}, "
                f"not {len(aps)}."
            )
        )


def read_sites(
    file: Path, encoding: str | None, notes: list[str], *, need_positions: bool
) -> Sites:
    """Read and check the table."""
    sheet = read_sheet(file, lambda rows: known_headings(rows, _COLUMNS), encoding)
    if known_headings(sheet.rows, _COLUMNS) < 2:
        raise ValueError(f"found no header: {_ADVICE}")
    table = Table(sheet, _COLUMNS)
    table.require(["kind", "operator"], _ADVICE)
    for name in ("name", "se"):
        table.check_spelling(name)
    notes += sheet.notes
    aps, ues = _by_kind(table, notes)
    check_size(len(ues), len(aps))
    points = read_positions(table, aps + ues, sheet.delimiter, notes)
    if points is None and need_positions:
        cause = f"found no positions: without a file of gains, {_ADVICE}"
        degrees = any(name in table or table.lookalike(name) for name in DEGREES)
        table.require(DEGREES if degrees else METRES, cause)
        raise ValueError(cause)
    if points is not None:
        _check_places(points[: len(aps)], table, aps, notes)
    if table.others:
        notes.append(f"Ignored the columns {', '.join(map(repr, table.others[:20]))}.")
    return Sites(
        _names(table, aps, "AP"),
        _names(table, ues, "UE"),
        *_operators(table, aps, ues),
        None if points is None else points[: len(aps)],
        None if points is None else points[len(aps) :],
        _targets(table, aps, ues, notes),
    )
