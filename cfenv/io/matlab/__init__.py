"""Read MATLAB and Octave files that use the variable names of the cell-free book's code.

`version5`, `version73` and `octave` each parse one file format into `Variables`. `channels` and
`setups` turn those into networks. A set-up is the book's word for one drop of APs and UEs.
"""

from pathlib import Path

from cfenv.io.decoding import marked_encoding
from cfenv.io.matlab.octave import read_octave_text
from cfenv.io.matlab.setups import read_setups
from cfenv.io.matlab.variables import SAVE_AGAIN, Variables
from cfenv.io.matlab.version5 import read_version5
from cfenv.io.matlab.version73 import read_version73
from cfenv.io.reading import Contents, Options, first_bytes

__all__ = ["is_matlab", "read_matlab", "read_variables"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_VERSION_5, _VERSION_73 = (b"\0\1IM", b"\1\0MI"), (b"\0\2IM", b"\2\0MI")
_UNSUPPORTED = {b"Octave-1-": "Octave's -binary", b"\x1f\x8b": "gzip's or Octave's -zip"}


def _is_octave_text(head: bytes) -> bool:
    text = head.decode(marked_encoding(head) or "utf-8", "replace")
    return "# name: " in text and "# type: " in text


def is_matlab(head: bytes) -> bool:
    """Return whether a file with these first bytes was written by MATLAB or Octave."""
    marked = head[124:128] in _VERSION_5 + _VERSION_73 or head.startswith((_HDF5, b"Octave-1-"))
    return marked or _is_octave_text(head)


def read_variables(file: Path) -> Variables:
    """Read the variables of a file, in whichever supported format its first bytes show."""
    head = first_bytes(file)
    if head[124:128] in _VERSION_5:
        return read_version5(file)
    if head[124:128] in _VERSION_73 or head.startswith(_HDF5):
        return read_version73(file)
    if _is_octave_text(head):
        return read_octave_text(file)
    if head.startswith((b"MATLAB", b"# Created by Octave")):
        raise ValueError("the file is damaged or cut off in its header")
    known = (f"in {name} format" for mark, name in _UNSUPPORTED.items() if head.startswith(mark))
    what = next(known, "neither a MATLAB file of version 5 to 7.3 nor Octave's text")
    raise ValueError(f"it is {what}: {SAVE_AGAIN}")


def read_matlab(file: Path, options: Options) -> Contents:
    """Open a file as a sequence of networks, one for each set-up."""
    return read_setups(read_variables(file), options)
