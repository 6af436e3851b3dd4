"""Read a CSV file, a workbook or a .npy matrix as rows of text."""

import contextlib
import csv
import io
import itertools
import math
import random
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfenv.io import reading
from cfenv.io.decoding import ZIP, decoded, table_bytes
from cfenv.io.reading import check_limit, parsing

_DELIMITERS = "\t;|, "
FIRST_ROWS = 100
"""The header and the delimiter are sought within this many rows."""
_PREVIEW_ROWS = 5000
_BOOK, _STRICT = "xl/workbook.xml", b"purl.oclc.org/ooxml/spreadsheetml"
_END = "\x00end"
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\u200b\u200e\u200f\u2060\ufeff")


class ExactNumber(str):
    """The text of a stored number. Unlike in typed text, its point is a decimal point."""

    __slots__ = ()


class Row(NamedTuple):
    """A row that is not empty, numbered from 1 as an editor or a spreadsheet shows it."""

    number: int
    cells: list[str]


class Sheet(NamedTuple):
    """A file's rows, before any header is known.

    Attributes:
        rows: The rows that are not empty.
        delimiter: What separated the cells, or "" if the source was not text.
        open_ended: Whether the last line has no line end, so that the file may be cut off.
        notes: What was assumed in reading it.
    """

    rows: list[Row]
    delimiter: str
    open_ended: bool
    notes: list[str]


Score = Callable[[Sequence[Row]], float]
"""Rates how much a file's first rows look like the expected table. The highest score wins."""


def _tidy(text: str) -> str:
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def _non_empty(rows: Iterable[Row]) -> Iterator[Row]:
    """Yield the rows that have content, and enforce the limit on cells."""
    cells = 0
    for row in rows:
        cells += len(row.cells) + 1
        check_limit("cells or more", cells, reading.MAX_TABLE_CELLS)
        if any(row.cells):
            yield row


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    # A quote that is never closed swallows the extra last line, and so gives itself away.
    lines = itertools.chain(io.StringIO(text), [_END])
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if reader.line_num > number:  # A quotation runs over several lines.
                if any(_END in cell for cell in cells):
                    raise csv.Error("a quotation mark is never closed, or the file is cut off")
                least = max(len(cells) - 1, 3)
                if any("\n" in cell and cell.count(delimiter) >= least for cell in cells):
                    raise csv.Error("a stray quotation mark joins it to the next rows")
            yield Row(number, [_tidy(cell) for cell in cells])
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"row {number}: {error}") from None


def _first_rows(rows: Iterable[Row]) -> list[Row]:
    """Return the first rows, as far as they can be read."""
    sample = []
    with contextlib.suppress(ValueError):
        for row in itertools.islice(_non_empty(rows), FIRST_ROWS):
            sample.append(row)
    return sample


def _preview_text(text: str) -> str:
    """Return the first lines, a random sample of the others, and the last line."""
    lines = text.split("\n")
    rest = lines[_PREVIEW_ROWS:]
    # At random, since rows that cycle through the UEs would defeat a stride.
    some = random.Random(0).sample(rest, min(len(rest), _PREVIEW_ROWS))
    return "\n".join([*lines[:_PREVIEW_ROWS], *some, *rest[-2:], ""])


def _read_delimited(
    name: str, data: bytes, score: Score, encoding: str | None, preview: bool
) -> Sheet:
    """Read CSV or the like, with the delimiter that gives the best score."""
    text, assumed = decoded(data, encoding)
    check_limit("cells", max(map(text.count, _DELIMITERS[:-1])), reading.MAX_TABLE_CELLS)
    text = _preview_text(text) if preview else text
    present = [each for each in _DELIMITERS if each in text] or [","]
    delimiter = max(present, key=lambda each: score(_first_rows(_text_rows(text, each))))
    open_ended, notes = not text.rstrip(" ").endswith("\n"), []
    if assumed and encoding:
        notes.append(f"Read {name} as UTF-8, which it is, and not as {encoding}.")
    elif assumed:
        notes.append(
            f"Read {name} as {assumed}; if its names look wrong, give its encoding (--encoding)."
        )
    if open_ended:
        notes.append(f"{name} has no final line end: assumed that its last row is complete.")
    return Sheet(list(_non_empty(_text_rows(text, delimiter))), delimiter, open_ended, notes)


def _cell_text(cell: Any, source: Any) -> str:
    """Return a workbook cell's text. `source` is the same cell with its formula."""
    value = cell.value
    if value is None:
        # No spreadsheet has computed this formula, so the text as typed is all there is.
        uncomputed = source.data_type == "f" and cell.data_type == "n"
        return _tidy(str(source.value)) if uncomputed else ""
    if type(value) in (int, float):
        return ExactNumber(repr(value).removesuffix(".0"))
    return _tidy(str(value))


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    values.reset_dimensions()  # Some programs state a wrong size.
    formulas.reset_dimensions()
    with parsing("workbook"):
        for number, pair in enumerate(zip(values.rows, formulas.rows, strict=True), start=1):
            yield Row(number, list(map(_cell_text, *pair)))


def _read_workbook(name: str, data: bytes, score: Score, preview: bool) -> Sheet:
    """Read the sheet with the best score. A visible sheet wins a tie."""
    import openpyxl

    with parsing("workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        parts = archive.namelist()
        strict = _BOOK in parts and _STRICT in archive.open(_BOOK).read(4096)
    check_limit("bytes when unpacked", unpacked, reading.MAX_TEXT_BYTES)
    if parts and all(name.endswith(".npy") for name in parts):
        raise ValueError("it is an archive of arrays: save the matrix alone, with numpy.save")
    if strict or "xl/workbook.bin" in parts:
        saved = "Strict Open XML" if strict else "a binary workbook (.xlsb)"
        raise ValueError(f"it was saved as {saved}: save it as a plain Excel Workbook or as CSV")
    with parsing("workbook"):
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed).worksheets
            for computed in (True, False)
        )
        pairs = list(zip(values, formulas, strict=True))
    if not pairs:
        raise ValueError("the workbook has no sheet")
    pairs.sort(key=lambda pair: pair[0].sheet_state != "visible")
    scores = [score(_first_rows(_sheet_rows(*pair))) for pair in pairs]
    best = pairs[scores.index(max(scores))]
    note = f"Read only the sheet {best[0].title!r} of the {len(pairs)} in {name}."
    rows = itertools.islice(_non_empty(_sheet_rows(*best)), _PREVIEW_ROWS if preview else None)
    return Sheet(list(rows), "", False, [note] if len(pairs) > 1 else [])


def _read_array(data: bytes) -> Sheet:
    """Read NumPy's .npy. Its header is checked first, since it may claim any size."""
    stream, npy = io.BytesIO(data), np.lib.format
    with parsing("array"):
        is_version_1 = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    if dtype.kind not in "fiu" or sum(size != 1 for size in shape) > 2:
        raise ValueError(
            f"it is an array of {dtype} and shape {shape}, not a matrix of real numbers"
        )
    check_limit("cells", math.prod(shape), reading.MAX_TABLE_CELLS)
    with parsing("array"):
        matrix = np.atleast_2d(np.load(io.BytesIO(data)).squeeze()).astype(float)
    rows = (
        Row(n, [ExactNumber(value) for value in row.tolist()]) for n, row in enumerate(matrix, 1)
    )
    return Sheet(list(_non_empty(rows)), "", False, [])


def read_sheet(file: Path, score: Score, encoding: str | None, preview: bool = False) -> Sheet:
    """Read a file's rows, with the delimiter or from the sheet that gives the best score.

    With `preview`, only a few thousand rows are read, and their numbers mean nothing.
    """
    data = table_bytes(file)
    if data.startswith(b"\xd0\xcf\x11\xe0") or b"opendocument" in data[:100]:
        raise ValueError("it is .xls, .ods or has a password: save it as plain .xlsx or as CSV")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # They are about styles and charts.
        if data.startswith(ZIP):
            sheet = _read_workbook(file.name, data, score, preview)
        elif data.startswith(np.lib.format.MAGIC_PREFIX):
            sheet = _read_array(data)
        else:
            sheet = _read_delimited(file.name, data, score, encoding, preview)
    if not sheet.rows:
        raise ValueError("the file is empty")
    return sheet
