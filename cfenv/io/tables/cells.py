"""Numbers and names as people type them."""

import re
import unicodedata
from collections.abc import Iterable

from cfenv.io.tables.sheets import Exact

MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-", "–", "—")
"""What people and programs write where there is no value."""
_SIGNS = str.maketrans("\u2212\u2013’", "--'")
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|-inf(inity)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
"""Such as 1.234, which is a little over one or a little over a thousand."""


def _plain(cell: str) -> str:
    """In ASCII, and without the apostrophe that keeps a spreadsheet's cell as text."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    return text.removeprefix("'")


def without_unit(cell: str, unit: str) -> str:
    """The cell, less the unit if that was typed behind the number."""
    return cell[: -len(unit)].rstrip() or cell if cell.lower().endswith(unit) else cell


def to_number(cell: str) -> float | None:
    """The value, or None. A lone point or comma is the decimal mark."""
    text = _plain(cell)
    if len(text) > 60:
        return None
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return None


def doubtful(cells: Iterable[str], others: Iterable[str], delimiter: str) -> str | None:
    """A cell whose mark may group thousands, if neither `cells` nor `others` settle that."""
    typed = [cell for cell in cells if cell and not isinstance(cell, Exact)]
    unsure = {cell: match[1] for cell in typed if (match := _EITHER.fullmatch(_plain(cell)))}
    if not unsure:
        return None
    marks: set[str | None] = set()
    for cell in {*typed, *(each for each in others if not isinstance(each, Exact))}:
        if cell not in unsure and to_number(cell) is not None:
            grouped = _GROUPED.fullmatch(_plain(cell))
            marks |= {grouped[2]} - {None} if grouped else set(_plain(cell)) & set(".,")
    if not marks:
        uniform = all(cell in unsure for cell in typed) and len(set(unsure.values())) == 1
        usual = {";": ",", "": ""}.get(delimiter, ".")
        marks = set(unsure.values()) if uniform and delimiter != "," else {usual}
    return next((cell for cell, mark in unsure.items() if marks != {mark}), None)


def identity(name: str) -> str:
    """What two spellings of a name share: 1 and 1.0, or "North Hill" and "north  hill"."""
    key = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    whole = re.fullmatch(r"(\d+)[.,]0{1,2}", key)
    return whole[1] if whole else key
