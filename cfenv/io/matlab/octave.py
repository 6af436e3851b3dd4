"""Read the text format that Octave's `save` writes by default."""

import math
import re
from pathlib import Path

import numpy as np

from cfenv.io.decoding import read_text
from cfenv.io.matlab.variables import MAX_ENTRIES, UNUSED, Array, Variables, shape_text, too_large
from cfenv.io.reading import MAX_TEXT_BYTES

_HEADING = re.compile(rb"^ *# name: (.*)\n\s*# type: (?:global )?(.*)\n", re.MULTILINE)
_LENGTH = re.compile(rb"^ *# length: (\d+) *\n", re.MULTILINE)
_SHAPE = re.compile(rb"\s*# (?:rows: (\d+)\s+# columns: (\d+)|ndims: \d+\s+(\d[\d ]*))\s")
_ELEMENTS = re.compile(rb"\s*# elements: (\d+) *\n")
_NUMERIC = re.compile(r"bool|((float )?(complex )?|bool |u?int\d+ )(scalar|matrix)|(double_)?range")
_KINDS = {
    "cell": "a cell array",
    "scalar struct": "a struct",
    "string": "text",
    "sq_string": "text",
}


def _shape(body: bytes) -> tuple[tuple[int, ...], bytes]:
    """Split a variable's body into the shape at its start and the data after that."""
    if (match := _SHAPE.match(body)) is None:
        raise ValueError("its size is missing")
    return tuple(map(int, b" ".join(filter(None, match.groups())).split())), body[match.end() :]


def _floats(data: bytes) -> Array:
    words = re.finditer(rb"[^\s(),]+", re.sub(rb"#.*", b"", data).replace(b"NA", b"NaN"))
    return np.fromiter((float(word[0]) for word in words), dtype=np.float64)


def _range(name: str, body: bytes) -> Array | str:
    """Expand a range, which Octave stores as its first value, its limit and its step."""
    first, last, step = _floats(body)[:3].tolist()
    if step == 0 or not math.isfinite(steps := (last - first) / step):
        raise ValueError("it is an endless range")
    count = max(math.floor(steps + 1e-9) + 1, 0)
    return too_large(name, (1, count)) or first + step * np.arange(count)[None]


def _read_value(name: str, kind: str, body: bytes) -> Array | str:
    """Read a variable's array, or return a description of why it is not read."""
    if not _NUMERIC.fullmatch(kind):
        return _KINDS.get(kind, f"of the type {kind[:40]!r}")
    if name not in MAX_ENTRIES:
        return UNUSED
    if kind.endswith("range"):
        return _range(name, body)
    shape, data = _shape(body) if kind.endswith("matrix") else ((1, 1), body)
    if refusal := too_large(name, shape):
        return refusal
    values = _floats(data)
    if "complex" in kind:
        values = values.view(np.complex128)
    if values.size != math.prod(shape) or len(shape) < 2:
        raise ValueError(f"it has {values.size} numbers, but its size is {shape_text(shape)}")
    return values.reshape(shape, order="C" if body.lstrip().startswith(b"# rows") else "F")


def _after_strings(text: bytes, at: int) -> int:
    """Return the offset after a variable's strings, whose text could be mistaken for a heading."""
    elements = _ELEMENTS.match(text, at)
    at = elements.end() if elements else at
    for _ in range(int(elements[1]) if elements else 0):
        if (length := _LENGTH.match(text, min(at, len(text)))) is None:
            break
        at = length.end() + int(length[1]) + 1
    return min(at, len(text))


def _member_count(kind: str, body: bytes) -> int:
    """Count the following headings that are this variable's cells or fields."""
    if kind == "cell":
        return math.prod(_shape(body)[0])
    length = None if kind.endswith("string") else _LENGTH.search(body)
    return int(length[1]) if length else 0


def read_octave_text(file: Path) -> Variables:
    """Read the variables at the top level. The fields of a struct are skipped."""
    text = read_text(file, MAX_TEXT_BYTES).content.encode()
    variables: Variables = {}
    pending_members, name, heading = 0, "its header", _HEADING.search(text)
    try:
        while heading is not None:
            label, kind = (part.decode().strip() for part in heading.groups())
            name = name if pending_members else label
            start = heading.end()
            heading = _HEADING.search(text, _after_strings(text, start))
            body = text[start : heading.start() if heading else None]
            if not kind.endswith("string") and re.search(rb"# (name|type):", body):
                raise ValueError("the next variable's heading is incomplete")
            if not pending_members:
                variables[name] = _read_value(name, kind, body)
            pending_members = max(pending_members - 1, 0) + _member_count(kind, body)
        if pending_members or not text.rstrip(b" \t").endswith(b"\n"):
            raise ValueError("it ends early")
    except ValueError as error:
        raise ValueError(f"the file is damaged or cut off in {name}: {error}") from None
    return variables
