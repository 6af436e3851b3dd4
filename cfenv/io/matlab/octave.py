"""The text that Octave's `save` writes by default."""

import math
import re
from pathlib import Path

import numpy as np

from cfenv.io.decoding import read_text
from cfenv.io.matlab.variables import UNRELATED, WANTED, Array, Variables, dimensions, too_large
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
    """The dimensions that a body starts with, and the rest of it."""
    if (match := _SHAPE.match(body)) is None:
        raise ValueError("its size is missing")
    return tuple(map(int, b" ".join(filter(None, match.groups())).split())), body[match.end() :]


def _floats(data: bytes) -> Array:
    words = re.finditer(rb"[^\s(),]+", re.sub(rb"#.*", b"", data).replace(b"NA", b"NaN"))
    return np.fromiter((float(word[0]) for word in words), dtype=np.float64)


def _range(name: str, body: bytes) -> Array | str:
    first, last, step = _floats(body)[:3].tolist()
    if step == 0 or not math.isfinite(steps := (last - first) / step):
        raise ValueError("it is an endless range")
    count = max(math.floor(steps + 1e-9) + 1, 0)
    return too_large(name, (1, count)) or first + step * np.arange(count)[None]


def _value(name: str, kind: str, body: bytes) -> Array | str:
    if not _NUMERIC.fullmatch(kind):
        return _KINDS.get(kind, f"of the type {kind[:40]!r}")
    if name not in WANTED:
        return UNRELATED
    if kind.endswith("range"):
        return _range(name, body)
    shape, data = _shape(body) if kind.endswith("matrix") else ((1, 1), body)
    if refusal := too_large(name, shape):
        return refusal
    values = _floats(data)
    if "complex" in kind:
        values = values.view(np.complex128)
    if values.size != math.prod(shape) or len(shape) < 2:
        raise ValueError(f"it has {values.size} numbers, but its size is {dimensions(shape)}")
    return values.reshape(shape, order="C" if body.lstrip().startswith(b"# rows") else "F")


def _after_strings(text: bytes, at: int) -> int:
    """Where a variable's strings end: they may hold anything, even a heading."""
    elements = _ELEMENTS.match(text, at)
    at = elements.end() if elements else at
    for _ in range(int(elements[1]) if elements else 0):
        if (length := _LENGTH.match(text, min(at, len(text)))) is None:
            break
        at = length.end() + int(length[1]) + 1
    return min(at, len(text))


def _members(kind: str, body: bytes) -> int:
    """How many of the following headings belong to this variable."""
    if kind == "cell":
        return math.prod(_shape(body)[0])
    length = None if kind.endswith("string") else _LENGTH.search(body)
    return int(length[1]) if length else 0


def read_octave_text(file: Path) -> Variables:
    """Every variable at the top level. A struct's field is none, whatever its name."""
    text = read_text(file, MAX_TEXT_BYTES).content.encode()
    variables: Variables = {}
    owed, name, heading = 0, "its header", _HEADING.search(text)
    try:
        while heading is not None:
            label, kind = (part.decode().strip() for part in heading.groups())
            name = name if owed else label
            start = heading.end()
            heading = _HEADING.search(text, _after_strings(text, start))
            body = text[start : heading.start() if heading else None]
            if not kind.endswith("string") and re.search(rb"# (name|type):", body):
                raise ValueError("the next variable's heading is incomplete")
            if not owed:
                variables[name] = _value(name, kind, body)
            owed = max(owed - 1, 0) + _members(kind, body)
        if owed or not text.rstrip(b" \t").endswith(b"\n"):
            raise ValueError("it ends early")
    except ValueError as error:
        raise ValueError(f"the file is damaged or cut off in {name}: {error}") from None
    return variables
