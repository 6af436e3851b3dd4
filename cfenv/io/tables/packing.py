"""The bytes of a table, which may have been compressed for publishing."""

import importlib
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from cfenv.io import reading
from cfenv.io.reading import check_limit, first_bytes, unpacking

ZIP = b"PK\x03\x04"
_STREAMS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9]1AY&SY", "lzma": rb"\xfd7zXZ\x00"}
_UNREAD = {
    "compressed by Zstandard": rb"\x28\xb5\x2f\xfd",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb"(?s).{257}ustar[ \x00]+0*\x00",
}
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


def tables_in(archive: zipfile.ZipFile) -> list[str]:
    """The members that are tables. A .txt beside one is taken for its description."""
    names = [
        name
        for name in archive.namelist()
        if name.lower().endswith(_SUFFIXES) and not name.startswith("__MACOSX/")
    ]
    return [name for name in names if not name.lower().endswith(".txt")] or names


def _from_zip(data: bytes, most: int) -> bytes:
    with unpacking("file"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    names = tables_in(archive)
    if not names or "[Content_Types].xml" in archive.namelist():
        return data
    if len(names) > 1:
        raise ValueError(f"it holds {len(names)} tables ({', '.join(names)[:100]}): unpack one")
    entry = archive.getinfo(names[0])
    if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{names[0]} has a password or is packed in an unusual way: unpack it")
    with unpacking("file"), archive.open(entry) as stream:
        return stream.read(most)


def _compression(head: bytes) -> str | None:
    return next((module for module, mark in _STREAMS.items() if re.match(mark, head)), None)


def chunks(file: Path) -> Iterator[bytes]:
    """The file piece by piece, unpacked if it is gzip, bzip2 or xz."""
    opener = importlib.import_module(_compression(first_bytes(file)) or "io").open
    with unpacking("compressed file"), opener(file, "rb") as stream:
        while chunk := stream.read(2**18):
            yield chunk


def table_bytes(file: Path) -> bytes:
    """The file, unpacked if it is gzip, bzip2, xz or a zip archive of one table."""
    limit = reading.MAX_TABLE_BYTES
    check_limit("bytes", file.stat().st_size, limit)
    data = file.read_bytes()
    if module := _compression(data):
        opener = importlib.import_module(module).open
        with unpacking("compressed file"), opener(io.BytesIO(data)) as stream:
            data = stream.read(limit + 1)
    elif data.startswith(ZIP):
        data = _from_zip(data, limit + 1)
    check_limit("bytes or more when unpacked", len(data), limit)
    if re.match(rb"MATLAB \d\.\d MAT-file|# Created by Octave", data):
        raise ValueError("it holds a MATLAB or Octave file, not a table: unpack it if it is packed")
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        raise ValueError(
            "it is a Parquet file: save it as CSV, or in Python give tracks as a DataFrame, with "
            "tracks=pandas.read_parquet(FILE)"
        )
    for what, mark in _UNREAD.items():
        if re.match(mark, data):
            raise ValueError(f"it is {what}: unpack it first")
    return data
