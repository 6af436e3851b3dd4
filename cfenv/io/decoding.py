"""Turn a file into text: unpack it if it is compressed, and detect its encoding."""

import codecs
import contextlib
import importlib
import io
import locale
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from cfenv.io import reading
from cfenv.io.reading import check_limit, first_bytes, parsing

ZIP = b"PK\x03\x04"
_COMPRESSED = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9]1AY&SY", "lzma": rb"\xfd7zXZ\x00"}
_UNSUPPORTED = {
    "compressed by Zstandard": rb"\x28\xb5\x2f\xfd",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb"(?s).{257}ustar[ \x00]+0*\x00",
}
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_BYTE_ORDER_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def tables_in(archive: zipfile.ZipFile) -> list[str]:
    """Return the members that are tables. A .txt beside another table is its description."""
    names = [
        name
        for name in archive.namelist()
        if name.lower().endswith(_SUFFIXES) and not name.startswith("__MACOSX/")
    ]
    return [name for name in names if not name.lower().endswith(".txt")] or names


def _from_zip(data: bytes, most: int) -> bytes:
    """Return up to `most` bytes of an archive's one table. A workbook is returned as it is."""
    with parsing("file"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    names = tables_in(archive)
    if not names or "[Content_Types].xml" in archive.namelist():
        return data
    if len(names) > 1:
        raise ValueError(f"it holds {len(names)} tables ({', '.join(names)[:100]}): unpack one")
    entry = archive.getinfo(names[0])
    if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{names[0]} has a password or is packed in an unusual way: unpack it")
    with parsing("file"), archive.open(entry) as stream:
        return stream.read(most)


def chunks(file: Path, limit: int) -> Iterator[bytes]:
    """Yield a file of at most `limit` bytes in pieces, unpacked if it is gzip, bzip2 or xz."""
    check_limit("bytes", file.stat().st_size, limit)
    head, size = first_bytes(file), 0
    module = next((name for name, mark in _COMPRESSED.items() if re.match(mark, head)), "io")
    with parsing("compressed file"), importlib.import_module(module).open(file, "rb") as stream:
        while size <= limit and (chunk := stream.read(2**18)):
            size += len(chunk)
            yield chunk
    check_limit("bytes or more when unpacked", size, limit)


def table_bytes(file: Path) -> bytes:
    """Return a table's bytes, unpacked if it is gzip, bzip2, xz or a zip archive of one table."""
    data = b"".join(chunks(file, reading.MAX_TABLE_BYTES))
    if data.startswith(ZIP):
        data = _from_zip(data, reading.MAX_TABLE_BYTES + 1)
        check_limit("bytes or more when unpacked", len(data), reading.MAX_TABLE_BYTES)
    if re.match(rb"MATLAB \d\.\d MAT-file|# Created by Octave", data):
        raise ValueError("it holds a MATLAB or Octave file, not a table: unpack it if it is packed")
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        raise ValueError(
            "it is a Parquet file: save it as CSV, or in Python give tracks as a DataFrame, with "
            "tracks=pandas.read_parquet(FILE)"
        )
    for what, mark in _UNSUPPORTED.items():
        if re.match(mark, data):
            raise ValueError(f"it is {what}: unpack it first")
    return data


class Text(NamedTuple):
    """A file's text with "\\n" for line ends, and the encoding if one had to be assumed."""

    content: str
    assumed_encoding: str | None


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark or UTF-16's zero bytes show, or None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) / 5 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def check_encoding(encoding: str | None) -> None:
    """Raise an error if Python does not know the encoding."""
    try:
        "".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError, ValueError):
        raise ValueError(
            f"encoding must be a name such as 'utf-8', 'cp1254' or 'shift_jis', not {encoding!r}"
        ) from None


def _from_code_page(data: bytes) -> tuple[str, str]:
    """Decode in this computer's Windows code page, or else in cp1252. Return it too."""
    local = locale.getencoding().lower()
    if local.startswith("cp") and local != "cp1252":
        with contextlib.suppress(UnicodeDecodeError, LookupError):
            return data.decode(local), local

    def western(match: re.Match[str]) -> str:
        code = ord(match[0]) - 0xDC00
        return bytes([code]).decode("cp1252", "ignore") or chr(code)

    # What is valid UTF-8 stays so: a file edited in two programs may spell one name both ways.
    return re.sub("[\udc80-\udcff]", western, data.decode("utf-8", "surrogateescape")), "cp1252"


def _in_given_encoding(data: bytes, encoding: str) -> tuple[str, str | None]:
    """Decode in the user's encoding, unless the data is evidently UTF-8.

    One `encoding` applies to several tables, which may have been saved by different programs.
    """
    try:
        plain = data.decode()
    except UnicodeError:
        plain = None
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        if plain is None:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise ValueError(f"line {line} is not {encoding} text: check the encoding") from None
        return plain, "utf-8"
    # A code page makes several characters of one in UTF-8.
    return (plain, "utf-8") if plain is not None and len(plain) < len(text) else (text, None)


def _in_detected_encoding(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    try:
        return data.decode(encoding or "utf-8"), None
    except UnicodeDecodeError as error:
        if encoding or (error.reason == "unexpected end of data" and not data[:-3].isascii()):
            raise ValueError(
                f"the {error.encoding.upper()} text is damaged or cut off at byte {error.start}"
            ) from None
        return _from_code_page(data)


def decoded(data: bytes, encoding: str | None = None) -> Text:
    """Decode UTF-8, UTF-16 or UTF-32, and failing those `encoding` or a Windows code page."""
    marked = marked_encoding(data)
    text, assumed = (
        _in_given_encoding(data, encoding)
        if encoding and not marked
        else _in_detected_encoding(data, marked)
    )
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in text:
        raise ValueError("it holds zero bytes, so it is damaged or not a text file")
    return Text(text.replace("\r\n", "\n").replace("\r", "\n"), assumed)


def read_text(file: Path, limit: int) -> Text:
    """Read and decode a file of at most `limit` bytes."""
    check_limit("bytes", file.stat().st_size, limit)
    return decoded(file.read_bytes())
