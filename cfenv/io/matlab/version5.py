"""Read numeric arrays from MATLAB's versions 5 to 7, following MathWorks' "MAT-File Format".

SciPy is not used, not even in a separate process. Its `loadmat` unpacks as many bytes as a field
declares, whatever the variable's shape, so no size limit would hold, and a damaged type code can
crash it. Its `whosmat` fails on a workspace with a string or a table. The tests compare the two
readers.
"""

import math
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cfenv.io.matlab.variables import MAX_ENTRIES, UNUSED, Array, Variables, too_large

_MATRIX, _COMPRESSED = 14, 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_NUMERIC_CLASSES, _OPAQUE, _COMPLEX = range(6, 16), 17, 0x800
_CLASSES = {1: "a cell array", 2: "a struct", 4: "text", 5: "sparse (use full)"}
_CHUNK = 2**16


class _Element:
    """A stream over the bytes of one variable, which decompresses only as far as it is read."""

    def __init__(self, stream: BinaryIO, size: int, order: str, compressed: bool) -> None:
        self._stream, self._left, self.order = stream, size, order
        self._inflater = zlib.decompressobj() if compressed else None

    def _read_raw(self, count: int) -> bytes:
        data = self._stream.read(min(count, self._left))
        self._left -= len(data)
        return data

    def _read_up_to(self, count: int) -> bytes:
        if self._inflater is None:
            return self._read_raw(count)
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._read_raw(_CHUNK)
            if (data := self._inflater.decompress(packed, count)) or not packed:
                return data
        return b""

    def read(self, count: int) -> bytearray:
        """Read exactly `count` bytes."""
        data = bytearray()
        while len(data) < count:
            if not (more := self._read_up_to(min(count - len(data), 16 * _CHUNK))):
                raise ValueError("its data end early")
            data += more
        return data

    def field(self, max_bytes: int) -> tuple[int, bytearray]:
        """Read the next field, of at most `max_bytes`, and return its type code and its data."""
        tag = self.read(8)
        kind, size = struct.unpack(f"{self.order}II", tag)
        if 0 < kind >> 16 <= 4:  # The small form holds its data in the tag.
            return kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        if size > max_bytes:
            raise ValueError("a field is longer than it can be")
        data = self.read(size)
        for _ in range(-size % 8):  # Some writers leave out the last field's padding.
            self._read_up_to(1)
        return kind, data

    def array(self, shape: tuple[int, ...]) -> Array:
        """Read the next field as an array of this shape."""
        kind, data = self.field(8 * math.prod(shape))
        if kind not in _TYPES:
            raise ValueError(f"it has the unknown data type {kind}")
        return np.frombuffer(data, self.order + _TYPES[kind]).reshape(shape, order="F")

    def finish(self) -> None:
        """Check that no data are left. Reaching the end also makes zlib test its checksum."""
        if self._read_up_to(1) or (self._inflater is not None and not self._inflater.eof):
            raise ValueError("its length does not fit its data")


def _read_header(element: _Element) -> tuple[str, int, tuple[int, ...]]:
    """Read a variable's name, flags and shape."""
    (flags,) = struct.unpack_from(f"{element.order}I", element.field(8)[1])
    shape: tuple[int, ...] = ()
    if flags & 0xFF != _OPAQUE:  # Strings, tables and other objects store no shape.
        shape = tuple(np.frombuffer(element.field(1024)[1], f"{element.order}u4").tolist())
    return element.field(4096)[1].decode("latin-1"), flags, shape


def _read_value(element: _Element, name: str, flags: int, shape: tuple[int, ...]) -> Array | str:
    """Read a variable's array, or return a description of why it is not read."""
    if flags & 0xFF not in _NUMERIC_CLASSES:
        return _CLASSES.get(flags & 0xFF, "an object")
    if name not in MAX_ENTRIES:
        return UNUSED
    if len(shape) < 2:
        raise ValueError("it has no shape")
    if refusal := too_large(name, shape):
        return refusal
    array = element.array(shape)
    if flags & _COMPLEX:
        with np.errstate(invalid="ignore"):
            array = array.astype(np.complex128)
            array.imag = element.array(shape)
    element.finish()
    return array


def read_version5(file: Path) -> Variables:
    """Read a file's variables. Those that we do not use are skipped without being decompressed."""
    variables: Variables = {}
    end = file.stat().st_size
    with file.open("rb") as stream:
        order = "<" if stream.read(128)[126:] == b"IM" else ">"
        while (start := stream.tell()) < end:
            name = f"the variable at byte {start}"
            try:
                kind, size = struct.unpack(f"{order}II", stream.read(8))
                element = _Element(stream, size, order, kind == _COMPRESSED)
                if kind == _COMPRESSED:
                    kind, _ = struct.unpack(f"{order}II", element.read(8))
                if kind != _MATRIX:
                    raise ValueError("it is not a MATLAB array")
                name, flags, shape = _read_header(element)
                if start + 8 + size > end:
                    raise ValueError("its data end early")
                # An appended variable must come last in the dict, even if its name is not new.
                variables.pop(name, None)
                variables[name] = _read_value(element, name, flags, shape)
            except (ValueError, struct.error, zlib.error) as error:
                raise ValueError(f"the file is damaged or cut off in {name}: {error}") from None
            stream.seek(start + 8 + size)
    return variables
