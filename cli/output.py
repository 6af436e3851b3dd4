"""What subcommands print: results on standard output, all else on standard error.

Rich's markup is switched off, so that users' names are printed as they are.
"""

import contextlib
import json
import math
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, TextIO

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cfenv.text import printable

BAD_INPUT = 2
INTERRUPTED = 130
"""Exit statuses. A subcommand may return one; returning None means 0."""

_json_stream: ContextVar[TextIO | None] = ContextVar("json_stream", default=None)


@contextlib.contextmanager
def only_json() -> Iterator[None]:
    """Keep standard output for `print_json`: whatever else is printed goes to standard error."""
    token = _json_stream.set(sys.stdout)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _json_stream.reset(token)


def _strict(value: Any) -> Any:
    """Convert a value to the types that standard JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def print_json(document: Any) -> None:
    """Print strict JSON. Arrays become lists, named tuples objects, and NaN and infinities null."""
    print(json.dumps(_strict(document), allow_nan=False), file=_json_stream.get() or sys.stdout)


def console(*, stderr: bool = False) -> Console:
    """Make a console for tables or a progress bar. It wraps lines only on a terminal."""
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = 10_000
    return made


def say(text: str = "") -> None:
    """Print one line of the result."""
    print(printable(text))


def note(text: str) -> None:
    """Print one line on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def number(value: float | None, spec: str = ".2f") -> str:
    """Format a number for a table, or give "-" if it is missing or not finite."""
    return "-" if value is None or not math.isfinite(value) else format(value, spec)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], *, left: Collection[int] = (0,)
) -> None:
    """Print a table. The columns in `left` hold text; the others are aligned as numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(
            Text(printable(title)), justify="left" if index in left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console().print(table)


def print_sections(sections: Iterable[tuple[str, Any, Sequence[str]]]) -> None:
    """Print tables, each with its title and notes."""
    for n, (title, table, notes) in enumerate(sections):
        if n:
            say()
        say(title)
        say()
        print_table(table.header, table.rows, left=table.left)
        for line in ["", *notes] if notes else []:
            say(line)
