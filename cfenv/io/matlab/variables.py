"""The MATLAB variables that we read, with checks of their values and shapes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfenv.io.reading import MAX_ARRAY_ENTRIES

Array = NDArray[Any]
Variables = dict[str, Array | str]
"""Each variable of a file: its array or, if that was not read, a description such as "text"."""

UNUSED = "unrelated"
"""The description of a variable that we have no use for, and so do not read."""
SAVE_AGAIN = "save it again with save('-v7', 'name.mat')"
INFO = "cfenvInfo"
"""The variable in which cfenv stores names and settings, as the bytes of a JSON document."""
SCALARS = {
    "N": "antennas",
    "tau_p": "tau_p",
    "tau_c": "tau_c",
    "p": "pilot_power_mw",
    "rho_tot": "ap_power_mw",
}
"""The configuration key for each MATLAB scalar."""
CROSS_CHECKS = ("L", "M", "K", "D", "distances", "nbrOfRealizations")
"""Optional variables that serve only to check and interpret the others."""
MAX_ENTRIES = {
    **dict.fromkeys(["Ck", "R"], MAX_ARRAY_ENTRIES),
    **dict.fromkeys(["gainOverNoisedB", "bk", "allowedLinks", *CROSS_CHECKS], 2**25),
    **dict.fromkeys(["pilotIndex", "apOperator", "ueOperator", "SEtarget", "uePresent"], 2**24),
    **dict.fromkeys(["APpositions", "UEpositions", INFO], 2**24),
    **dict.fromkeys([*SCALARS, "squareLength"], 2**22),
}
"""Every variable that we read, with the largest number of entries that it may have."""
_LARGEST = 1e30


def shape_text(shape: Sequence[int]) -> str:
    """Write a shape as MATLAB shows it, such as "16 × 8"."""
    return " × ".join(map(str, shape))


def too_large(name: str, shape: Sequence[int]) -> str | None:
    """Return the description of a variable that is too large to read, or None if it is not."""
    if math.prod(max(length, 1) for length in shape) <= MAX_ENTRIES[name]:
        return None
    return f"too large: {shape_text(shape)}, where the limit is {MAX_ENTRIES[name]:,} entries"


def require_entries(name: str, array: Array, valid: Array, rule: str) -> None:
    """Raise an error that names the first entry that is not `valid`, as MATLAB indexes it."""
    if not valid.all():
        where = np.unravel_index(np.argmin(valid), valid.shape)
        value = f"{array[where]:g}".replace("nan", "NaN").replace("inf", "Inf")
        raise ValueError(f"{name}({','.join(str(i + 1) for i in where)}) is {value}, but {rule}")


def numeric_array(
    variables: Variables, name: str, *, real: bool = True, allow_nan: bool = False
) -> Array:
    """Return a variable as a non-empty array of finite floats, or raise an error that names it.

    Unless `real` is set, the array may be complex.
    """
    array = variables[name]
    if isinstance(array, str):
        advice = "; stack set-ups on a last axis, as cat does" if "cell" in array else ""
        raise ValueError(f"{name} is {array}, but must be a numeric array{advice}")
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    with np.errstate(invalid="ignore", over="ignore"):
        array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
        valid = (np.abs(array) < _LARGEST) | (np.isnan(array) if allow_nan else False)
    require_entries(name, array, valid, f"it must be finite and below {_LARGEST:g}")
    if real and array.dtype.kind == "c":
        require_entries(
            name, array, np.abs(array.imag) <= 1e-6 * np.abs(array.real), "it must be real"
        )
        return array.real
    return array


def cross_check_number(variables: Variables, name: str) -> float | None:
    """Return one of `CROSS_CHECKS` if it is a single positive number, and otherwise None."""
    array = variables.get(name)
    if isinstance(array, np.ndarray) and array.size == 1 and array.dtype.kind != "c":
        return float(array.item()) if 0 < float(array.item()) < _LARGEST else None
    return None


def cross_check_array(
    variables: Variables, name: str, shape: tuple[int, ...], *, shared: bool
) -> Array | None:
    """Return one of `CROSS_CHECKS` if it is an array of `shape` (L, K, set-ups), or else None.

    With `shared`, one L × K matrix may serve all set-ups. A variable of another shape is no error,
    because in a saved workspace its name may mean anything.
    """
    array = variables.get(name)
    if not isinstance(array, np.ndarray) or array.dtype.kind == "c":
        return None
    fits = (shape, (*shape[:2], 1)) if shared else (shape,)
    if padded_shape(array.shape, 3) not in fits or not np.isfinite(array).all():
        return None
    return np.broadcast_to(array.reshape(*shape[:2], -1), shape)


def padded_shape(shape: Sequence[int], axes: int) -> tuple[int, ...]:
    """Pad or trim a shape's trailing axes of length 1, which MATLAB drops, to give `axes` axes."""
    lengths = list(shape)
    while len(lengths) > axes and lengths[-1] == 1:
        lengths.pop()
    return (*lengths, *[1] * (axes - len(lengths)))


def per_setup(name: str, array: Array, symbols: str, shape: tuple[int, ...], setups: int) -> Array:
    """Reshape a variable to (*shape, setups), or raise an error that gives the expected shape.

    A vector may be a row or a column, and a single vector may serve all set-ups. `symbols`, such as
    "L × K", describes the shape in the error.
    """
    full = (*shape, setups)
    if len(shape) == 1 and array.size == shape[0] == max(array.shape):
        return np.broadcast_to(array.reshape(-1, 1), full)
    fits = [full, (shape[0], 1, setups), (1, *full)] if len(shape) == 1 else [full]
    if any(padded_shape(array.shape, len(each)) == each for each in fits):
        return array.reshape(full)
    wanted = f"{symbols} = {shape_text(shape)}"
    if setups > 1:
        wanted = f"{symbols} × set-ups = {shape_text(full)}"
    swapped = len(shape) <= 2 and array.shape[:2] == full[1::-1]
    raise ValueError(
        f"{name} is {shape_text(array.shape)}, but must be {wanted} to fit the gains, whose rows "
        f"are APs and whose columns are UEs{'; one of them looks transposed' if swapped else ''}"
    )
