"""The rows of a CSV file or a workbook as text, however it was saved."""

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
from cfenv.io.decoding import decoded
from cfenv.io.reading import check_limit, unpacking
from cfenv.io.tables.packing import ZIP, table_bytes

_DELIMITERS = "\t;|, "
_SAMPLE_ROWS, _GLANCE_ROWS = 100, 5000
_BOOK, _STRICT = "xl/workbook.xml", b"purl.oclc.org/ooxml/spreadsheetml"
_END = "\x00end"
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\u200b\u200e\u200f\u2060\ufeff")


class Exact(str):
    """A number from a workbook. Unlike typed text, its point can only be a decimal point."""

    __slots__ = ()


class Row(NamedTuple):
    """A row that is not empty, numbered from 1 as an editor or a spreadsheet shows it."""

    number: int
    cells: list[str]


class Sheet(NamedTuple):
    """The rows, the delimiter ("" in a workbook), and whether the last line has no end."""

    rows: list[Row]
    delimiter: str
    open_ended: bool
    notes: list[str]


Score = Callable[[Sequence[Row]], float]
"""How much some first rows look like the table that is wanted."""


def _tidy(text: str) -> str:
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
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


def _sample(rows: Iterable[Row]) -> list[Row]:
    """The first rows, as far as they can be read."""
    sample = []
    with contextlib.suppress(ValueError):
        for row in itertools.islice(_filled(rows), _SAMPLE_ROWS):
            sample.append(row)
    return sample


def _thinned(text: str) -> str:
    """The first lines, the last, and some from all over."""
    lines = text.split("\n")
    rest = lines[_GLANCE_ROWS:]
    # At random, since rows that cycle through the UEs would defeat a stride.
    some = random.Random(0).sample(rest, min(len(rest), _GLANCE_ROWS))
    return "\n".join([*lines[:_GLANCE_ROWS], *some, *rest[-2:], ""])


def _read_delimited(
    name: str, data: bytes, score: Score, encoding: str | None, glance: bool
) -> Sheet:
    text, assumed = decoded(data, encoding)
    check_limit("cells", max(map(text.count, _DELIMITERS[:-1])), reading.MAX_TABLE_CELLS)
    text = _thinned(text) if glance else text
    present = [each for each in _DELIMITERS if each in text] or [","]
    delimiter = max(present, key=lambda each: score(_sample(_text_rows(text, each))))
    open_ended, notes = not text.rstrip(" ").endswith("\n"), []
    if assumed and encoding:
        notes.append(f"Read {name} as UTF-8, which it is, and not as {encoding}.")
    elif assumed:
        notes.append(
            f"Read {name} as {assumed}; if its names look wrong, give its encoding (--encoding)."
        )
    if open_ended:
        notes.append(f"{name} has no final line end: assumed that its last row is complete.")
    return Sheet(list(_filled(_text_rows(text, delimiter))), delimiter, open_ended, notes)


def _cell_text(cell: Any, source: Any) -> str:
    value = cell.value
    if value is None:
        # No spreadsheet has computed this formula, so the text as typed is all there is.
        uncomputed = source.data_type == "f" and cell.data_type == "n"
        return _tidy(str(source.value)) if uncomputed else ""
    if type(value) in (int, float):
        return Exact(repr(value).removesuffix(".0"))
    return _tidy(str(value))


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    values.reset_dimensions()  # Some programs state a wrong size.
    formulas.reset_dimensions()
    with unpacking("workbook"):
        for number, pair in enumerate(zip(values.rows, formulas.rows, strict=True), start=1):
            yield Row(number, list(map(_cell_text, *pair)))


def _read_workbook(name: str, data: bytes, score: Score, glance: bool) -> Sheet:
    import openpyxl

    with unpacking("workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        parts = archive.namelist()
        strict = _BOOK in parts and _STRICT in archive.open(_BOOK).read(4096)
    check_limit("bytes when unpacked", unpacked, reading.MAX_TEXT_BYTES)
    if parts and all(name.endswith(".npy") for name in parts):
        raise ValueError("it is an archive of arrays: save the matrix alone, with numpy.save")
    if strict or "xl/workbook.bin" in parts:
        saved = "Strict Open XML" if strict else "a binary workbook (.xlsb)"
        raise ValueError(f"it was saved as {saved}: save it as a plain Excel Workbook or as CSV")
    with unpacking("workbook"):
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed).worksheets
            for computed in (True, False)
        )
        pairs = list(zip(values, formulas, strict=True))
    if not pairs:
        raise ValueError("the workbook has no sheet")
    pairs.sort(key=lambda pair: pair[0].sheet_state != "visible")
    scores = [score(_sample(_sheet_rows(*pair))) for pair in pairs]
    best = pairs[scores.index(max(scores))]
    note = f"Read only the sheet {best[0].title!r} of the {len(pairs)} in {name}."
    rows = itertools.islice(_filled(_sheet_rows(*best)), _GLANCE_ROWS if glance else None)
    return Sheet(list(rows), "", False, [note] if len(pairs) > 1 else [])


def _read_array(data: bytes) -> Sheet:
    """NumPy's .npy. The header is read first, as it may claim any size."""
    stream, npy = io.BytesIO(data), np.lib.format
    with unpacking("array"):
        first = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            stream
        )
    if dtype.kind not in "fiu" or sum(size != 1 for size in shape) > 2:
        raise ValueError(
            f"it is an array of {dtype} and shape {shape}, not a matrix of real numbers"
        )
    check_limit("cells", math.prod(shape), reading.MAX_TABLE_CELLS)
    with unpacking("array"):
        matrix = np.atleast_2d(np.load(io.BytesIO(data)).squeeze()).astype(float)
    rows = (Row(n, [Exact(value) for value in row.tolist()]) for n, row in enumerate(matrix, 1))
    return Sheet(list(_filled(rows)), "", False, [])


def read_sheet(file: Path, score: Score, encoding: str | None, glance: bool = False) -> Sheet:
    """The table, split by the delimiter or taken from the sheet that scores best.

    A `glance` gives a few thousand of its rows, whose numbers mean nothing.
    """
    data = table_bytes(file)
    if data.startswith(b"\xd0\xcf\x11\xe0") or b"opendocument" in data[:100]:
        raise ValueError("it is .xls, .ods or has a password: save it as plain .xlsx or as CSV")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # They are about styles and charts.
        if data.startswith(ZIP):
            sheet = _read_workbook(file.name, data, score, glance)
        elif data.startswith(np.lib.format.MAGIC_PREFIX):
            sheet = _read_array(data)
        else:
            sheet = _read_delimited(file.name, data, score, encoding, glance)
    if not sheet.rows:
        raise ValueError("the file is empty")
    return sheet
