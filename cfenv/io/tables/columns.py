"""A table with a header: finding it, and reading its cells by column."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from cfenv.io.reading import nearest
from cfenv.io.tables.cells import to_number
from cfenv.io.tables.sheets import Row, Sheet, read_sheet

Spellings = Mapping[str, Sequence[str]]
"""Each column's name, with the other headings that mean it."""

_HEADER_ROWS = 100
_UNITS = re.compile("|s|sec(onds)?|m|met(re|er)s|deg(rees)?|db|(bits?|bps|bitss|bs)hz")
"""What a row of units below the header may say. Other units would change the numbers' meaning."""
_ANY_UNITS = re.compile(f"{_UNITS.pattern}|km|cm|ft|feet|rad|ms|min|dbm")


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())


def meanings(row: Row, spellings: Spellings) -> list[str | None]:
    """The column that each cell names, if any."""
    known = {_key(each): name for name, more in spellings.items() for each in (name, *more)}
    return [known.get(_key(cell)) for cell in row.cells]


def known_headings(rows: Sequence[Row], spellings: Spellings) -> int:
    """The most columns that one of the first rows names."""
    counts = (len(set(meanings(row, spellings)) - {None}) for row in rows[:_HEADER_ROWS])
    return max(counts, default=0)


def number_in(row: Row, what: str, cell: str, *, or_minus_infinity: bool = False) -> float:
    """A cell's finite value, or an error that names it."""
    value = to_number(cell)
    if value is None or not (math.isfinite(value) or (or_minus_infinity and value < 0)):
        found = repr(cell[:40]) if cell else "empty"
        formula = "; open and save the workbook to compute it" if cell.startswith("=") else ""
        raise ValueError(f"row {row.number}: {what} is {found}, but must be a number{formula}")
    return value


def _may_be_split(cells: Sequence[str]) -> bool:
    pairs = itertools.pairwise(cells)
    return any(whole.lstrip("+-").isdecimal() and part.isdecimal() for whole, part in pairs)


class Table:
    """The rows below the header, which is the first row that names the most columns."""

    def __init__(self, sheet: Sheet, spellings: Spellings) -> None:
        self.delimiter, self.notes = sheet.delimiter, sheet.notes
        first = sheet.rows[:_HEADER_ROWS]
        self.header = header = max(first, key=lambda row: known_headings([row], spellings))
        meant = meanings(header, spellings)
        self._places: dict[str, int] = {}
        self.others = [h for h, name in zip(header.cells, meant, strict=True) if h and not name]
        # A column's own name outranks another heading for it, as "kind" does "type".
        own = {_key(cell) for cell in header.cells}
        for place, (cell, name) in enumerate(zip(header.cells, meant, strict=True)):
            if name and _key(name) in own and _key(cell) != _key(name):
                self.others.append(cell)
            elif name and self._places.setdefault(name, place) != place:
                raise ValueError(f"row {header.number}: the column {name} is there twice")
        self.rows = [
            row for row in sheet.rows if row.number > header.number and row.cells != header.cells
        ]
        if self.rows and all(_UNITS.fullmatch(_key(cell)) for cell in self.rows[0].cells):
            del self.rows[0]
        elif self.rows and all(_ANY_UNITS.fullmatch(_key(cell)) for cell in self.rows[0].cells):
            units = ", ".join(dict.fromkeys(filter(None, self.rows[0].cells)))
            raise ValueError(
                f"row {self.rows[0].number} gives the units {units}: convert to metres, degrees, "
                "seconds and dB"
            )
        if sheet.delimiter:
            self._check_widths(sheet)

    def _check_widths(self, sheet: Sheet) -> None:
        width = len(self.header.cells)
        ragged = sheet.delimiter == "," and len({len(row.cells) for row in self.rows}) > 1
        for row in self.rows:
            # A decimal comma may push no more than an empty last cell past the header.
            pushed = (
                ragged
                and len(row.cells) > width
                and row.cells[width - 1]
                and _may_be_split(row.cells)
            )
            if (pushed or any(row.cells[width:])) and not row.cells[0].startswith("#"):
                raise ValueError(
                    f"row {row.number} has {len(row.cells)} cells, but the header has {width}: "
                    f"put quotation marks around a number or a name that holds {sheet.delimiter!r}"
                )
        # Rows typed by hand may all leave out their empty last cells.
        if sheet.open_ended and self.rows and not self.rows[-1].cells[0].startswith("#"):
            *earlier, last = (len(row.cells) for row in self.rows)
            if last < min([max(self._places.values(), default=0) + 1, *earlier]):
                raise ValueError(
                    f"row {self.rows[-1].number} has only {last} of {width} cells and no line "
                    "end: the file looks cut off"
                )

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def heading(self, name: str) -> str:
        """How a column is headed, in lower case and without marks."""
        return _key(self.header.cells[self._places[name]])

    def with_word(self, words: str) -> str | None:
        """The one unknown heading that has such a word, as LAT_DD and siteLat have "lat"."""
        spaced = {h: re.sub(r"[\W\d_]|(?<=[a-z])(?=[A-Z])", " ", h).lower() for h in self.others}
        found = [heading for heading, text in spaced.items() if re.search(rf"\b({words})\b", text)]
        return found[0] if len(found) == 1 else None

    def unknown(self, *headings: str) -> str | None:
        """The first of these that is among the unknown headings, as the table spells it."""
        found = (other for each in headings for other in self.others if _key(other) == _key(each))
        return next(found, None)

    def without_remarks(self, labels: Sequence[str]) -> list[Row]:
        """The rows, less those with a lone cell or with "#" in front.

        Where one of the columns `labels` comes first, "#1" is a name if the row has a position.
        But "#bus" beside "bus" is a row that was commented out.
        """
        named = any(self._places.get(label) == 0 for label in labels)
        firsts = {row.cells[0] for row in self.rows}

        def is_name(row: Row) -> bool:
            name = row.cells[0][1:]
            placed = any(to_number(self.text(row, x)) is not None for x in ("x_m", "lat"))
            return named and placed and not name.startswith(" ") and name not in firsts

        rows = (row for row in self.rows if sum(map(bool, row.cells)) > 1)
        return [row for row in rows if not row.cells[0].startswith("#") or is_name(row)]

    def adopt(self, name: str, heading: str) -> None:
        """Take an unknown heading for a column."""
        self._places[name] = self.header.cells.index(heading)
        self.others.remove(heading)

    def merge(self, name: str, other: str, prefix: str = "") -> None:
        """Where the other column has a cell, that counts as this one's."""
        if other in self:
            place = self._places.setdefault(name, self._places[other])
            for row in self.rows:
                if (cell := self.text(row, other)) and place != self._places[other]:
                    row.cells.extend([""] * (place + 1 - len(row.cells)))
                    row.cells[place] = prefix + cell

    def lookalike(self, name: str) -> str | None:
        """An unknown heading that is close to a column which the table lacks."""
        return None if name in self else nearest(name, self.others, cutoff=0.75)

    def below(self, heading: str, rows: Sequence[Row]) -> list[str]:
        """The cells under an unknown heading."""
        place = self.header.cells.index(heading)
        return [row.cells[place] if place < len(row.cells) else "" for row in rows]

    def check_spelling(self, name: str) -> None:
        """Refuse a lookalike that has no letter but those of the name, as "nmae" but not "Use"."""
        if (close := self.lookalike(name)) and set(_key(close)) <= set(name):
            raise ValueError(
                f"row {self.header.number}: unknown column {close!r}: did you mean {name!r}?"
            )

    def require(self, names: Sequence[str], advice: str) -> None:
        """Refuse a table that lacks one of these columns."""
        if missing := [name for name in names if name not in self]:
            found = ", ".join(filter(None, self.header.cells))[:100]
            guesses = [
                f"; {close!r}: did you mean {name!r}?"
                for name in missing
                if (close := self.lookalike(name))
            ]
            raise ValueError(
                f"no column {' or '.join(map(repr, missing))} in row {self.header.number} "
                f"({found}): {advice}{''.join(guesses[:1])}"
            )

    def text(self, row: Row, name: str) -> str:
        """A cell, which is empty if the row or the table has no such column."""
        place = self._places.get(name, len(row.cells))
        return row.cells[place] if place < len(row.cells) else ""

    def number(self, row: Row, name: str) -> float:
        """A cell that must hold a finite number."""
        return number_in(row, name, self.text(row, name))


def read_table(file: Path, spellings: Spellings, encoding: str | None, advice: str) -> Table:
    """The table in a file, which must have a header."""
    sheet = read_sheet(file, lambda rows: known_headings(rows, spellings), encoding)
    if known_headings(sheet.rows, spellings) < 2:
        raise ValueError(f"found no header: {advice}")
    return Table(sheet, spellings)
