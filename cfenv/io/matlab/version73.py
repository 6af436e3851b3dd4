"""MATLAB's version 7.3, which is HDF5.

A damaged file can crash the HDF5 library or send it into an endless loop, so a process of its own
does the reading.
"""

import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from cfenv.io.matlab.variables import SAVE_AGAIN, UNRELATED, WANTED, Variables, too_large

_PATIENCE_S, _SLOWEST_BYTES_PER_S = 30, 1e6
_OCTAVE_HDF5 = 73


def read_version73(file: Path) -> Variables:
    """Every variable, with its axes in MATLAB's order."""
    script = Path(__file__).with_name("hdf5_process.py")
    seconds = _PATIENCE_S + file.stat().st_size / _SLOWEST_BYTES_PER_S
    try:
        done = subprocess.run(
            [sys.executable, "-P", script, file, json.dumps(WANTED)],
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
    if done.returncode == _OCTAVE_HDF5:
        raise ValueError(f"it is in Octave's -hdf5 format: {SAVE_AGAIN}")
    if done.returncode != 0:
        cause = (done.stderr.decode(errors="replace").strip() or "HDF5 crashed").splitlines()[-1]
        if cause.startswith(("ImportError", "ModuleNotFoundError")):
            raise ImportError(f"MATLAB 7.3 files need h5py: {cause}")
        raise ValueError(f"the file is damaged or cut off ({cause[:160]})")
    stream = io.BytesIO(done.stdout)
    variables: Variables = {}
    for line in stream:
        name, found = json.loads(line)
        if isinstance(found, list):
            variables[name] = too_large(name, found) or np.load(stream, allow_pickle=False).T
        else:
            variables[name] = found or UNRELATED
    return variables
