"""Read MATLAB's version 7.3, which is HDF5.

A damaged file can crash the HDF5 library or send it into an endless loop, so `read_version73` runs
this file as a script in a child process. Only the child imports h5py. Only the parent imports
cfenv, so that the child starts quickly.
"""

import io
import json
import math
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_BASE_TIMEOUT_S, _SLOWEST_BYTES_PER_S = 30, 1e6

_CLASSES = {"cell": "a cell array", "struct": "a struct", "char": "text"}
_EXIT_OCTAVE_HDF5 = 73
"""The child's exit status for a file in Octave's own HDF5 layout."""
_NUMERIC = ("double", "single", "logical", "int", "uint")


def read_version73(file: Path) -> dict[str, NDArray[Any] | str]:
    """Read a file's variables in a child process, with their axes in MATLAB's order."""
    from cfenv.io.matlab.variables import MAX_ENTRIES, SAVE_AGAIN, UNUSED, too_large

    seconds = _BASE_TIMEOUT_S + file.stat().st_size / _SLOWEST_BYTES_PER_S
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__, file, json.dumps(MAX_ENTRIES)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=seconds,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(
            f"the file looks damaged: HDF5 had not read it in {seconds:.0f} s"
        ) from None
    if done.returncode == _EXIT_OCTAVE_HDF5:
        raise ValueError(f"it is in Octave's -hdf5 format: {SAVE_AGAIN}")
    if done.returncode != 0:
        cause = (done.stderr.decode(errors="replace").strip() or "HDF5 crashed").splitlines()[-1]
        if cause.startswith(("ImportError", "ModuleNotFoundError")):
            raise ImportError(f"MATLAB 7.3 files need h5py: {cause}")
        raise ValueError(f"the file is damaged or cut off ({cause[:160]})")
    stream = io.BytesIO(done.stdout)
    variables: dict[str, NDArray[Any] | str] = {}
    for line in stream:
        name, found = json.loads(line)
        if isinstance(found, list):
            variables[name] = too_large(name, found) or np.load(stream, allow_pickle=False).T
        else:
            variables[name] = found or UNUSED
    return variables


def _why_unreadable(item: Any) -> str | None:
    """Describe an HDF5 item, or return None if it is a plain numeric array within this file."""
    import h5py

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


def _read_array(item: Any) -> Any:
    """Read a dataset. Refuse one with unwritten parts, which HDF5 would fill with zeros."""
    chunks = item.chunks and math.prod(
        -(-length // step) for length, step in zip(item.shape, item.chunks, strict=True)
    )
    if item.id.get_num_chunks() < chunks if chunks else item.id.get_storage_size() == 0:
        raise ValueError(f"{item.name[1:]} lacks some of its data")
    array = np.atleast_2d(item[()])
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _print_variables(path: str, limits: dict[str, int]) -> None:
    """Send a file's variables to the parent process, through standard output.

    Each variable gets a line of JSON with its name and either its shape, a description, or null if
    it is not in `limits`. If the shape has no more entries than its limit, the array follows as
    .npy.
    """
    import h5py

    out = sys.stdout.buffer
    with h5py.File(path, "r", locking=False) as file:
        for name in map(str, file):
            if name not in limits:
                out.write(json.dumps([name, None]).encode() + b"\n")
                continue
            linked = isinstance(file.get(name, getlink=True), h5py.HardLink)
            if linked and "OCTAVE_NEW_FORMAT" in file[name].attrs:
                sys.exit(_EXIT_OCTAVE_HDF5)
            reason = _why_unreadable(file[name]) if linked else "a link"
            out.write(json.dumps([name, reason or file[name].shape[::-1]]).encode() + b"\n")
            if reason is None and file[name].size <= limits[name]:
                buffer = io.BytesIO()  # NumPy cannot write to a pipe directly.
                np.save(buffer, _read_array(file[name]), allow_pickle=False)
                out.write(buffer.getbuffer())


if __name__ == "__main__":
    _print_variables(sys.argv[1], json.loads(sys.argv[2]))
