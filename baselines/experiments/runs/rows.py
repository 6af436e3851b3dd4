"""Write and read rows as CSV. A row is a named tuple of numbers and text, on a single line."""

import csv
import functools
import io
import typing
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from cfenv.text import printable

Row = TypeVar("Row", bound=tuple[Any, ...])
Field = tuple[str, Any]
"""A column's name and type."""

_ESCAPED_STARTS = ("=", "+", "-", "@", "'")
"""A spreadsheet runs a cell that starts with one of the first four; an apostrophe prevents that."""


@functools.cache
def row_type(name: str, fields: tuple[Field, ...]) -> Any:
    """Make a named tuple with these columns, whose instances can be pickled."""
    made = typing.cast("Any", NamedTuple)(name, fields)
    made.__reduce__ = lambda row: (_rebuilt, (name, fields, tuple(row)))
    return made


def _rebuilt(name: str, fields: tuple[Field, ...], values: tuple[Any, ...]) -> Any:
    return row_type(name, fields)(*values)


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_ESCAPED_STARTS) else text


def to_csv(rows: Iterable[Sequence[object]]) -> str:
    """Format rows as lines of CSV. None becomes an empty cell, and floats keep every digit."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a whole table with its header."""
    path.write_bytes(to_csv([header, *rows]).encode())


def columns(row_class: type[Row]) -> list[str]:
    """Return the column names of a row type."""
    return list(typing.get_type_hints(row_class))


def _reader(hint: Any) -> Callable[[str], Any]:
    if hint is str:
        return lambda cell: cell.removeprefix("'")
    if hint is bool:
        return lambda cell: bool(("False", "True").index(cell))
    if optional := typing.get_args(hint):
        read = _reader(optional[0])
        return lambda cell: read(cell) if cell else None
    return typing.cast("Callable[[str], Any]", hint)


@functools.cache
def _readers(row_class: type) -> list[Callable[[str], Any]]:
    return [_reader(hint) for hint in typing.get_type_hints(row_class).values()]


def from_line(row_class: type[Row], line: bytes) -> Row | None:
    """Parse a line, or return None if it is cut off or does not fit the row type."""
    try:
        (cells,) = csv.reader([line.decode()], strict=True)
        row = row_class(
            *(read(cell) for read, cell in zip(_readers(row_class), cells, strict=True))
        )
    except (ValueError, csv.Error):
        return None
    return row if line.endswith(b"\n") else None


def read_rows(row_class: type[Row], path: Path) -> Iterator[Row]:
    """Read the rows of a finished table, one at a time."""
    with path.open("rb") as file:
        file.readline()
        for number, line in enumerate(file, start=2):
            if (row := from_line(row_class, line)) is None:
                raise ValueError(f"{path}, line {number}: this is not a row that cfenv wrote")
            yield row
