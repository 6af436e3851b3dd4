"""A table with a header: find the header, read cells by column, and parse numbers and names."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from cfenv.io.reading import nearest
from cfenv.io.tables.sheets import FIRST_ROWS, ExactNumber, Row, Sheet

MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-", "–", "—")
"""What people and programs write where there is no value."""
_SIGNS = str.maketrans("\u2212\u2013’", "--'")
_UNGROUPED = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|-inf(inity)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
"""Such as 1.234, which is a little over one or a little over a thousand."""
Spellings = Mapping[str, Sequence[str]]
"""Each column's name, with the other headings that mean it."""

_UNITS = re.compile("|s|sec(onds)?|m|met(re|er)s|deg(rees)?|db|(bits?|bps|bitss|bs)hz")
"""What a row of units below the header may say. Other units would change the numbers' meaning."""
_SPREADSHEET_ERROR = re.compile(r"N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?")
"""After a "#", these stand in for a value, and do not start a remark."""
_ANY_UNITS = re.compile(f"{_UNITS.pattern}|km|cm|ft|feet|rad|ms|min|dbm")


def _as_ascii(cell: str) -> str:
    """Return a cell in ASCII, without the apostrophe that marks a spreadsheet's cell as text."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    return text.removeprefix("'")


def without_unit(cell: str, unit: str) -> str:
    """Return the cell without the unit, if that was typed after the number."""
    return cell[: -len(unit)].rstrip() or cell if cell.lower().endswith(unit) else cell


def to_number(cell: str) -> float | None:
    """Return a cell's value, or None. A single point or comma is the decimal mark."""
    text = _as_ascii(cell)
    if len(text) > 60:
        return None
    if _UNGROUPED.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return None


def ambiguous_number(cells: Iterable[str], others: Iterable[str], delimiter: str) -> str | None:
    """Return a cell such as 1.234 whose mark may group thousands, or None.

    The other numbers in `cells` and `others` show which mark is the decimal one. If they do not,
    the delimiter decides: files with semicolons have decimal commas.
    """
    typed = [cell for cell in cells if cell and not isinstance(cell, ExactNumber)]
    unsure = {cell: match[1] for cell in typed if (match := _AMBIGUOUS.fullmatch(_as_ascii(cell)))}
    if not unsure:
        return None
    marks: set[str | None] = set()
    for cell in {*typed, *(each for each in others if not isinstance(each, ExactNumber))}:
        if cell not in unsure and to_number(cell) is not None:
            grouped = _GROUPED.fullmatch(_as_ascii(cell))
            marks |= {grouped[2]} - {None} if grouped else set(_as_ascii(cell)) & set(".,")
    if not marks:
        uniform = all(cell in unsure for cell in typed) and len(set(unsure.values())) == 1
        usual = {";": ",", "": ""}.get(delimiter, ".")
        marks = set(unsure.values()) if uniform and delimiter != "," else {usual}
    return next((cell for cell, mark in unsure.items() if marks != {mark}), None)


def name_key(name: str) -> str:
    """Return a key that two spellings of a name share: 1 and 1.0, or "A b" and "a  B"."""
    key = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    whole = re.fullmatch(r"(\d+)[.,]0{1,2}", key)
    return whole[1] if whole else key


def heading_key(heading: str) -> str:
    """Return a heading in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", heading.casefold())


def meanings(row: Row, spellings: Spellings) -> list[str | None]:
    """Return the name of the column that each cell stands for, or None."""
    known = {heading_key(each): name for name, more in spellings.items() for each in (name, *more)}
    return [known.get(heading_key(cell)) for cell in row.cells]


def known_headings(rows: Sequence[Row], spellings: Spellings) -> int:
    """Return the largest number of columns that one of the first rows names."""
    counts = (len(set(meanings(row, spellings)) - {None}) for row in rows[:FIRST_ROWS])
    return max(counts, default=0)


def number_in(row: Row, what: str, cell: str, *, or_minus_infinity: bool = False) -> float:
    """Return a cell's finite value, or raise an error that names its row and column."""
    value = to_number(cell)
    if value is None or not (math.isfinite(value) or (or_minus_infinity and value < 0)):
        found = repr(cell[:40]) if cell else "empty"
        formula = "; open and save the workbook to compute it" if cell.startswith("=") else ""
        raise ValueError(f"row {row.number}: {what} is {found}, but must be a number{formula}")
    return value


def _may_be_split(cells: Sequence[str]) -> bool:
    """Return whether two neighbouring cells may be one number with a decimal comma."""
    pairs = itertools.pairwise(cells)
    return any(whole.lstrip("+-").isdecimal() and part.isdecimal() for whole, part in pairs)


class Table:
    """The rows below a header, which is the first row that names the most known columns.

    `has_remarks` is false for arrays in memory, in which nobody comments a row out.

    Attributes:
        header: The header's row.
        rows: The rows below it, without repeats of the header or a row of units.
        others: The headings that name no known column.
        delimiter: As in the `Sheet`.
        notes: As in the `Sheet`.
    """

    def __init__(self, sheet: Sheet, spellings: Spellings, *, has_remarks: bool = True) -> None:
        self.delimiter, self.notes = sheet.delimiter, sheet.notes
        self._has_remarks = has_remarks
        first = sheet.rows[:FIRST_ROWS]
        self.header = header = max(first, key=lambda row: known_headings([row], spellings))
        meant = meanings(header, spellings)
        self._places: dict[str, int] = {}
        self.others = [h for h, name in zip(header.cells, meant, strict=True) if h and not name]
        # A column's own name outranks another heading for it, as "kind" does "type".
        own = {heading_key(cell) for cell in header.cells}
        for place, (cell, name) in enumerate(zip(header.cells, meant, strict=True)):
            if name and heading_key(name) in own and heading_key(cell) != heading_key(name):
                self.others.append(cell)
            elif name and self._places.setdefault(name, place) != place:
                raise ValueError(f"row {header.number}: the column {name} is there twice")
        self.rows = [
            row for row in sheet.rows if row.number > header.number and row.cells != header.cells
        ]
        if self.rows and all(_UNITS.fullmatch(heading_key(cell)) for cell in self.rows[0].cells):
            del self.rows[0]
        elif self.rows and all(
            _ANY_UNITS.fullmatch(heading_key(cell)) for cell in self.rows[0].cells
        ):
            units = ", ".join(dict.fromkeys(filter(None, self.rows[0].cells)))
            raise ValueError(
                f"row {self.rows[0].number} gives the units {units}: convert to metres, degrees, "
                "seconds and dB"
            )
        if sheet.delimiter:
            self._check_widths(sheet)

    def _check_widths(self, sheet: Sheet) -> None:
        """Refuse a row with more cells than the header, or a last row that is cut off."""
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
        """Return the `heading_key` of the heading that a column has in the file."""
        return heading_key(self.header.cells[self._places[name]])

    def with_word(self, words: str) -> str | None:
        """Return the only unknown heading with such a word, as LAT_DD has "lat", or None."""
        spaced = {h: re.sub(r"[\W\d_]|(?<=[a-z])(?=[A-Z])", " ", h).lower() for h in self.others}
        found = [heading for heading, text in spaced.items() if re.search(rf"\b({words})\b", text)]
        return found[0] if len(found) == 1 else None

    def unknown_heading(self, *headings: str) -> str | None:
        """Return the first of these that the table has, in the table's spelling."""
        found = (
            other
            for each in headings
            for other in self.others
            if heading_key(other) == heading_key(each)
        )
        return next(found, None)

    def without_remarks(self, *labels: str) -> list[Row]:
        """Return the rows, leaving out those with a single cell or with "#" in front.

        If the first column is one of `labels`, by its name or its heading, then "#1" in a row with
        a position is a name. But "#bus" beside "bus" marks a row that was commented out.
        """
        first = heading_key(self.header.cells[0])
        named = any(self._places.get(each) == 0 or heading_key(each) == first for each in labels)
        firsts = {row.cells[0] for row in self.rows}

        def is_data(row: Row) -> bool:
            name = row.cells[0][1:]
            if not row.cells[0].startswith("#") or _SPREADSHEET_ERROR.fullmatch(name):
                return True
            placed = any(to_number(self.text(row, x)) is not None for x in ("x_m", "lat"))
            return named and placed and not name.startswith(" ") and name not in firsts

        rows = (row for row in self.rows if sum(map(bool, row.cells)) > 1)
        return [row for row in rows if not self._has_remarks or is_data(row)]

    def adopt(self, name: str, heading: str) -> None:
        """Treat the cells under an unknown heading as the column `name`."""
        self._places[name] = self.header.cells.index(heading)
        self.others.remove(heading)

    def merge(self, name: str, other: str, prefix: str = "") -> None:
        """Copy each cell of the column `other` that is not empty into the column `name`."""
        if other in self:
            place = self._places.setdefault(name, self._places[other])
            for row in self.rows:
                if (cell := self.text(row, other)) and place != self._places[other]:
                    row.cells.extend([""] * (place + 1 - len(row.cells)))
                    row.cells[place] = prefix + cell

    def lookalike(self, name: str) -> str | None:
        """Return an unknown heading that resembles a column which the table lacks."""
        return None if name in self else nearest(name, self.others, cutoff=0.75)

    def cells_under(self, heading: str, rows: Sequence[Row]) -> list[str]:
        """Return the cells under one of the unknown headings."""
        place = self.header.cells.index(heading)
        return [row.cells[place] if place < len(row.cells) else "" for row in rows]

    def check_spelling(self, name: str) -> None:
        """Refuse a misspelt heading with only the name's letters: "nmae", not "Use"."""
        if (close := self.lookalike(name)) and set(heading_key(close)) <= set(name):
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
        """Return a cell, which is empty if the row or the table has no such column."""
        place = self._places.get(name, len(row.cells))
        return row.cells[place] if place < len(row.cells) else ""

    def column(self, name: str, rows: Sequence[Row]) -> list[str]:
        """Return `text` for each of the rows."""
        return [self.text(row, name) for row in rows]

    def number(self, row: Row, name: str) -> float:
        """Return a cell that must hold a finite number."""
        return number_in(row, name, self.text(row, name))
