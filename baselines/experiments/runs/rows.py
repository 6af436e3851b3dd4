"""Rows as lines of CSV. A row is a named tuple of numbers and text, and always fits one line."""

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

_GUARDED = ("=", "+", "-", "@", "'")
"""A spreadsheet runs a cell that starts with one of the first four; an apostrophe prevents that."""


@functools.cache
def row_type(name: str, fields: tuple[Field, ...]) -> Any:
    """A named tuple with these columns, whose rows can be pickled."""
    made = typing.cast("Any", NamedTuple)(name, fields)
    made.__reduce__ = lambda row: (_rebuilt, (name, fields, tuple(row)))
    return made


def _rebuilt(name: str, fields: tuple[Field, ...], values: tuple[Any, ...]) -> Any:
    return row_type(name, fields)(*values)


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_GUARDED) else text


def to_csv(rows: Iterable[Sequence[object]]) -> str:
    """One line a row. None is an empty cell, and floats keep every digit."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A whole table."""
    path.write_bytes(to_csv([header, *rows]).encode())


def columns(kind: type[Row]) -> list[str]:
    """The header of a table of such rows."""
    return list(typing.get_type_hints(kind))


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
def _readers(kind: type) -> list[Callable[[str], Any]]:
    return [_reader(hint) for hint in typing.get_type_hints(kind).values()]


def from_line(kind: type[Row], line: bytes) -> Row | None:
    """The row on a line, or None if the line is cut off or is no such row."""
    try:
        (cells,) = csv.reader([line.decode()], strict=True)
        row = kind(*(read(cell) for read, cell in zip(_readers(kind), cells, strict=True)))
    except (ValueError, csv.Error):
        return None
    return row if line.endswith(b"\n") else None


def read_rows(kind: type[Row], path: Path) -> Iterator[Row]:
    """The rows of a finished table, one at a time."""
    with path.open("rb") as file:
        file.readline()
        for number, line in enumerate(file, start=2):
            if (row := from_line(kind, line)) is None:
                raise ValueError(f"{path}, line {number}: this is not a row that cfenv wrote")
            yield row
