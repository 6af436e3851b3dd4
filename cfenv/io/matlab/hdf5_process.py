"""The script that `version73` runs. It does not import cfenv, so that it starts quickly.

Its arguments are the file and, as JSON, the most entries of each wanted variable. For each variable
it prints a line of JSON, the name with a shape or a description, and after a shape within the limit
the array as .npy.
"""

import io
import json
import math
import sys
from typing import Any

import h5py
import numpy as np

_CLASSES = {"cell": "a cell array", "struct": "a struct", "char": "text"}
OCTAVE_HDF5 = 73
"""The exit status for a file in Octave's own layout."""
_NUMERIC = ("double", "single", "logical", "int", "uint")


def _obstacle(file: Any, name: str) -> str | None:
    """What a variable is, unless it is a plain numeric array within this file."""
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return "a link"
    item = file[name]
    kind = item.attrs.get("MATLAB_class", "double")
    kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
    if not kind.startswith(_NUMERIC):
        return _CLASSES.get(kind, "an object")
    if not isinstance(item, h5py.Dataset):
        sparse = "MATLAB_sparse" in item.attrs
        return "sparse (use full)" if sparse else "an HDF5 group (save with -v7)"
    if item.external or item.is_virtual:
        return "a link"
    if item.attrs.get("MATLAB_empty", 0) or not item.size:
        return "empty"
    if item.dtype.kind not in "biufc" and item.dtype.names != ("real", "imag"):
        return "an object"
    return None


def _is_octaves(file: Any, name: str) -> bool:
    linked = isinstance(file.get(name, getlink=True), h5py.HardLink)
    return linked and "OCTAVE_NEW_FORMAT" in file[name].attrs


def _numbers(item: Any) -> Any:
    """The data. HDF5 would fill in zeros for any that were never written."""
    chunks = item.chunks and math.prod(
        -(-length // step) for length, step in zip(item.shape, item.chunks, strict=True)
    )
    if item.id.get_num_chunks() < chunks if chunks else item.id.get_storage_size() == 0:
        raise ValueError(f"{item.name[1:]} lacks some of its data")
    array = np.atleast_2d(item[()])
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def main(path: str, limits: dict[str, int]) -> None:
    """Print the variables."""
    out = sys.stdout.buffer
    with h5py.File(path, "r", locking=False) as file:
        for name in map(str, file):
            if name in limits and _is_octaves(file, name):
                sys.exit(OCTAVE_HDF5)
            if name not in limits:
                out.write(json.dumps([name, None]).encode() + b"\n")
                continue
            obstacle = _obstacle(file, name)
            out.write(json.dumps([name, obstacle or file[name].shape[::-1]]).encode() + b"\n")
            if obstacle is None and file[name].size <= limits[name]:
                buffer = io.BytesIO()  # NumPy cannot write to a pipe directly.
                np.save(buffer, _numbers(file[name]), allow_pickle=False)
                out.write(buffer.getbuffer())


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
