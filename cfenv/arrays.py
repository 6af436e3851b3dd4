"""Array types, and the conversion of a caller's values into validated, read-only arrays.

Each `as_…` function takes the argument's name first, and raises a `ValueError` that names the
argument and, where there is one, its first invalid entry.
"""

import functools
from typing import Any, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
UnsignedInts = NDArray[np.uint32]
"""Indices for a kernel's inner loop. numba checks every signed index for a negative value."""

_Array = TypeVar("_Array", bound=NDArray[Any])
_Record_co = TypeVar("_Record_co", covariant=True)


class Records(Protocol[_Record_co]):
    """The type of a structured array, whose fields kernels access by name, as in `ue[k].signal`."""

    def __getitem__(self, index: int | np.uint64 | tuple[int, ...], /) -> _Record_co: ...

    def __setitem__(self, index: int, record: Any, /) -> None: ...

    def __len__(self) -> int: ...


@functools.cache
def _dtype(fields: type) -> np.dtype[Any]:
    return np.dtype((np.record, np.dtype(list(fields.__annotations__.items()), align=True)))


def records(fields: type[_Record_co], *shape: int) -> Records[_Record_co]:
    """Allocate a structured array of zeros, with a field for each annotation of a class.

    Do not name a field like an attribute of NumPy's scalars, such as `size`. Outside a kernel,
    `record.size` would read that attribute and not the field.
    """
    return cast("Records[_Record_co]", np.zeros(shape, _dtype(cast("type", fields))))


def read_only(array: _Array) -> _Array:
    """Make an array read-only in place, and return it."""
    array.setflags(write=False)
    return array


def as_numbers(
    name: str, value: ArrayLike, shape: tuple[int, ...] | None, *, real: bool = True
) -> NDArray[Any]:
    """Return an array of numbers, without copying or converting one."""
    numbers = "real numbers" if real else "numbers"
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise ValueError(f"{name} must be a rectangular array of {numbers}") from None
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        raise ValueError(f"{name} must hold {numbers}, not {repr(value)[:60]}")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array


def require(name: str, array: NDArray[Any], valid: Bools, rule: str) -> None:
    """Raise a `ValueError` that states the `rule` and the first entry that is not `valid`."""
    if not valid.all():
        where = np.unravel_index(np.argmin(valid), valid.shape)
        index = f"[{', '.join(map(str, where))}]" if where else ""
        raise ValueError(f"{name} must be {rule}, but {name}{index} is {array[where]}")


def as_floats(
    name: str, value: ArrayLike, shape: tuple[int, ...] | None = None, *, finite: bool = True
) -> Floats:
    """Return a read-only float64 copy. NaN and infinity are refused if `finite`."""
    array = np.array(as_numbers(name, value, shape), dtype=np.float64, order="C")
    if finite:
        require(name, array, np.isfinite(array), "finite")
    return read_only(array)


def as_complexes(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Complexes:
    """Return a writable complex128 copy. NaN and infinity are refused."""
    array = np.array(as_numbers(name, value, shape, real=False), dtype=np.complex128)
    require(name, array, np.isfinite(array), "finite")
    return array


def as_indices(name: str, value: ArrayLike, length: int, low: int, high: int) -> Ints:
    """Return a read-only int64 copy of a vector of whole numbers from `low` to `high`."""
    array = as_numbers(name, value, (length,))
    valid = (array >= low) & (array <= high) & (array == np.floor(array))
    require(name, array, valid, f"whole numbers from {low} to {high}")
    return read_only(array.astype(np.int64))


def as_switches(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Bools:
    """Return a read-only bool copy. Fractions are refused, since only the caller can round them."""
    array = as_numbers(name, value, shape)
    if array.dtype.kind != "b":
        require(name, array, (array == 0) | (array == 1), "booleans, or 0 and 1")
    return read_only(np.array(array, dtype=np.bool_, order="C"))
