"""The variables that we read, and their arrays in MATLAB's shapes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfenv.io.reading import MAX_ARRAY_ENTRIES

Array = NDArray[Any]
Variables = dict[str, Array | str]
"""Each name in a file with its array or, if that was not read, words such as "a cell array"."""

UNRELATED = "unrelated"
SAVE_AGAIN = "save it again with save('-v7', 'name.mat')"
INFO = "cfenvInfo"
SCALARS = {
    "N": "antennas",
    "tau_p": "tau_p",
    "tau_c": "tau_c",
    "p": "pilot_power_mw",
    "rho_tot": "ap_power_mw",
}
"""MATLAB's name and the configuration's."""
WITNESSES = ("L", "M", "K", "D", "distances", "nbrOfRealizations")
"""What a file is checked against, where it fits."""
WANTED = {
    **dict.fromkeys(["Ck", "R"], MAX_ARRAY_ENTRIES),
    **dict.fromkeys(["gainOverNoisedB", "bk", *WITNESSES], 2**25),
    **dict.fromkeys(["pilotIndex", "apOperator", "ueOperator", "SEtarget", "uePresent"], 2**24),
    **dict.fromkeys(["APpositions", "UEpositions"], 2**24),
    **dict.fromkeys([*SCALARS, "squareLength", INFO], 2**22),
}
"""The most entries that each may have."""
_LARGEST = 1e30


def dimensions(shape: Sequence[int]) -> str:
    """A shape as MATLAB shows it."""
    return " × ".join(map(str, shape))


def too_large(name: str, shape: Sequence[int]) -> str | None:
    """The words for a variable that must not be allocated."""
    if math.prod(max(length, 1) for length in shape) <= WANTED[name]:
        return None
    return f"too large: {dimensions(shape)}, where the limit is {WANTED[name]:,} entries"


def require(name: str, array: Array, valid: Array, rule: str) -> None:
    """Name the first entry that breaks a rule, as MATLAB indexes it."""
    if not valid.all():
        where = np.unravel_index(np.argmin(valid), valid.shape)
        value = f"{array[where]:g}".replace("nan", "NaN").replace("inf", "Inf")
        raise ValueError(f"{name}({','.join(str(i + 1) for i in where)}) is {value}, but {rule}")


def numbers(variables: Variables, name: str, *, real: bool = True, gaps: bool = False) -> Array:
    """A variable's finite numbers. With `gaps`, NaN is allowed."""
    array = variables[name]
    if isinstance(array, str):
        advice = "; stack set-ups on a last axis, as cat does" if "cell" in array else ""
        raise ValueError(f"{name} is {array}, but must be a numeric array{advice}")
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    with np.errstate(invalid="ignore", over="ignore"):
        array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
        valid = (np.abs(array) < _LARGEST) | (np.isnan(array) if gaps else False)
    require(name, array, valid, f"it must be finite and below {_LARGEST:g}")
    if real and array.dtype.kind == "c":
        require(name, array, np.abs(array.imag) <= 1e-6 * np.abs(array.real), "it must be real")
        return array.real
    return array


def stated(variables: Variables, name: str) -> float | None:
    """A variable that only serves as a witness, if it is one positive number."""
    array = variables.get(name)
    if isinstance(array, np.ndarray) and array.size == 1 and array.dtype.kind != "c":
        return float(array.item()) if 0 < float(array.item()) < _LARGEST else None
    return None


def witness(
    variables: Variables, name: str, shape: tuple[int, ...], *, shared: bool
) -> Array | None:
    """Likewise for an array (L, K, set-ups); with `shared`, one may serve all set-ups.

    In a whole workspace the name may mean anything, so what does not fit is no fault.
    """
    array = variables.get(name)
    if not isinstance(array, np.ndarray) or array.dtype.kind == "c":
        return None
    fits = (shape, (*shape[:2], 1)) if shared else (shape,)
    if padded(array.shape, 3) not in fits or not np.isfinite(array).all():
        return None
    return np.broadcast_to(array.reshape(*shape[:2], -1), shape)


def padded(shape: Sequence[int], axes: int) -> tuple[int, ...]:
    """The shape with the trailing axes of length 1 that MATLAB drops, and none beyond `axes`."""
    lengths = list(shape)
    while len(lengths) > axes and lengths[-1] == 1:
        lengths.pop()
    return (*lengths, *[1] * (axes - len(lengths)))


def stacked(name: str, array: Array, symbols: str, shape: tuple[int, ...], setups: int) -> Array:
    """(*shape, setups). A vector may be a row or a column, and may serve all set-ups."""
    full = (*shape, setups)
    if len(shape) == 1 and array.size == shape[0] == max(array.shape):
        return np.broadcast_to(array.reshape(-1, 1), full)
    fits = [full, (shape[0], 1, setups), (1, *full)] if len(shape) == 1 else [full]
    if any(padded(array.shape, len(each)) == each for each in fits):
        return array.reshape(full)
    wanted = f"{symbols} = {dimensions(shape)}"
    if setups > 1:
        wanted = f"{symbols} × set-ups = {dimensions(full)}"
    swapped = len(shape) <= 2 and array.shape[:2] == full[1::-1]
    raise ValueError(
        f"{name} is {dimensions(array.shape)}, but must be {wanted} to fit the gains, whose rows "
        f"are APs and whose columns are UEs{'; one of them looks transposed' if swapped else ''}"
    )
