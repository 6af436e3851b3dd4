"""A table of APs and UEs."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.io.doubts import doubt
from cfenv.io.reading import Options, check_limit, suggestion
from cfenv.io.tables.cells import MISSING, identity, to_number
from cfenv.io.tables.columns import Table, read_table
from cfenv.io.tables.positions import DEGREES, METRES, Positions, has_position, read_positions
from cfenv.io.tables.sheets import Row
from cfenv.model.limits import MAX_OPERATORS, check_size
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


def _by_kind(table: Table, notes: list[str], *, need_ues: bool) -> tuple[list[Row], list[Row]]:
    kinds: dict[str, list[Row]] = {"ap": [], "ue": []}
    remarks, data = [], {row.number for row in table.without_remarks(["name"])}
    for row in table.rows:
        remark = row.number not in data
        kind = table.text(row, "kind") if "kind" in table or remark else "ap"
        if identity(kind) in kinds:
            kinds[identity(kind)].append(row)
        elif remark:
            remarks.append(str(row.number))
        else:
            found = repr(kind[:40]) if kind else "empty"
            raise ValueError(f"row {row.number}: kind is {found}, but must be ap or ue")
    if remarks:
        notes.append(f"Skipped as remarks: row {', '.join(remarks[:20])}.")
    for kind, rows in kinds.items():
        if not rows and (need_ues or kind == "ap"):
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


def _operators(table: Table, aps: Sequence[Row]) -> list[str]:
    """The names, in numerical order or that of their first APs."""
    names: dict[str, str] = {}
    for row in aps:
        if not (name := table.text(row, "operator")):
            raise ValueError(f"row {row.number}: operator is empty, but every AP needs one")
        key = identity(name)
        names.setdefault(key, key if key.isdecimal() else str(name))
    check_limit("operators", len(names), MAX_OPERATORS)
    numbered = all(key.isdecimal() and len(key) < 20 for key in names)
    return [names[key] for key in (sorted(names, key=int) if numbered else names)]


def owners(table: Table, rows: Sequence[Row], operators: Sequence[str]) -> Ints:
    """Each row's operator."""
    index = dict.fromkeys(MISSING, NO_OPERATOR)
    index |= {identity(name): m for m, name in enumerate(operators)}
    found = []
    for row in rows:
        name = table.text(row, "operator")
        if (key := identity(name)) not in index:
            raise ValueError(
                f"row {row.number}: operator {name!r} has UEs and no AP"
                f"{suggestion(name, operators)}"
            )
        found.append(index[key])
    return np.array(found, dtype=np.int64)


def target(table: Table, row: Row) -> float:
    """A row's se, or NaN."""
    if identity(table.text(row, "se")) in MISSING:
        return math.nan
    if not is_valid_se(se := table.number(row, "se")):
        raise ValueError(f"row {row.number}: se is {se:g}, but must be {SE_RULE}")
    return se


def _targets(
    table: Table, aps: Sequence[Row], ues: Sequence[Row], notes: list[str]
) -> Floats | None:
    # Words there would mean that a row's cells have slipped, so they are read all the same.
    if [table.number(r, "se") for r in aps if identity(table.text(r, "se")) not in MISSING]:
        notes.append("Ignored se in the rows of APs.")
    if close := table.lookalike("se"):
        values = [to_number(cell) for cell in table.below(close, ues) if cell]
        if values and None not in values and not any(map(to_number, table.below(close, aps))):
            notes.append(doubt(f"Ignored the column {close!r}: head it se if it holds targets."))
    se = np.array([target(table, row) for row in ues])
    if (lacking := int(np.isnan(se).sum())) == len(se):
        return None
    rest = f"; {DEFAULT_SE:g} bit/s/Hz for the {counted(lacking, 'UE')} without" if lacking else ""
    notes.append(f"The column se gives the default targets{rest}.")
    return se


def _check_places(points: Floats, table: Table, aps: Sequence[Row], notes: list[str]) -> None:
    """Regulators list a mast once for each band or sector."""
    owner = np.array([identity(table.text(row, "operator")) for row in aps])
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    together = (apart <= min(5.0, apart.max() / 100)) & (owner[:, None] == owner)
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


def _positions(
    table: Table, aps: list[Row], ues: list[Row], notes: list[str], *, tracked: bool
) -> Positions | None:
    """Of the APs and then the UEs. A UE that may have a track needs none."""
    placed = [True] * len(aps) + [not tracked or has_position(table, row) for row in ues]
    found = read_positions(table, list(itertools.compress(aps + ues, placed)), notes)
    if found is None:
        return None
    _check_places(found.metres[: len(aps)], table, aps, notes)
    metres, degrees = np.full((2, len(placed), 2), np.nan)
    metres[placed], degrees[placed] = found.metres, found.degrees
    return Positions(metres, degrees, found.projected)


def read_sites(file: Path, options: Options, notes: list[str]) -> tuple[Sites, Positions | None]:
    """Read and check the table. Beside tracks, it may list APs alone."""
    table = read_table(file, COLUMNS, options.encoding, _ADVICE)
    tracked = options.tracks is not None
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
        notes.append(f"Ignored the columns {', '.join(map(repr, table.others[:20]))}.")
    operators = _operators(table, aps)
    sites = Sites(
        _names(table, aps, "AP"),
        _names(table, ues, "UE"),
        operators,
        owners(table, aps, operators),
        owners(table, ues, operators),
        None if positions is None else positions.metres[: len(aps)],
        None if positions is None else positions.metres[len(aps) :],
        _targets(table, aps, ues, notes),
    )
    return sites, positions
