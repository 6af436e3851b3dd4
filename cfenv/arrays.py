"""Array types, and the checks that turn a caller's values into read-only arrays."""

import functools
from typing import Any, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Places = NDArray[np.uint32]
"""Indices for a kernel. Unsigned ones spare numba its check for an index from the end."""

_Array = TypeVar("_Array", bound=NDArray[Any])
_Record_co = TypeVar("_Record_co", covariant=True)


class Records(Protocol[_Record_co]):
    """A structured array. Kernels read and write its fields by name, as in `ue[k].signal`."""

    def __getitem__(self, index: int | np.uint64 | tuple[int, ...], /) -> _Record_co: ...

    def __setitem__(self, index: int, record: Any, /) -> None: ...

    def __len__(self) -> int: ...


@functools.cache
def _dtype(fields: type) -> np.dtype[Any]:
    return np.dtype((np.record, np.dtype(list(fields.__annotations__.items()), align=True)))


def records(fields: type[_Record_co], *shape: int) -> Records[_Record_co]:
    """Zeroed records with the fields that a class annotates as int, float or bool."""
    return cast("Records[_Record_co]", np.zeros(shape, _dtype(cast("type", fields))))


def read_only(array: _Array) -> _Array:
    """Lock an array that nobody else holds."""
    array.setflags(write=False)
    return array


def _numbers(
    name: str, value: ArrayLike, shape: tuple[int, ...] | None, *, real: bool = True
) -> NDArray[Any]:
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
    """Name the first entry that breaks a rule."""
    if not valid.all():
        where = np.unravel_index(np.argmin(valid), valid.shape)
        index = f"[{', '.join(map(str, where))}]" if where else ""
        raise ValueError(f"{name} must be {rule}, but {name}{index} is {array[where]}")


def as_floats(
    name: str, value: ArrayLike, shape: tuple[int, ...] | None = None, *, finite: bool = True
) -> Floats:
    """A read-only copy as float64."""
    array = np.array(_numbers(name, value, shape), dtype=np.float64, order="C")
    if finite:
        require(name, array, np.isfinite(array), "finite")
    return read_only(array)


def as_complexes(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Complexes:
    """A finite copy as complex128."""
    array = np.array(_numbers(name, value, shape, real=False), dtype=np.complex128)
    require(name, array, np.isfinite(array), "finite")
    return array


def as_indices(name: str, value: ArrayLike, length: int, low: int, high: int) -> Ints:
    """A read-only copy as int64, each entry from `low` to `high`."""
    array = _numbers(name, value, (length,))
    valid = (array >= low) & (array <= high) & (array == np.floor(array))
    require(name, array, valid, f"whole numbers from {low} to {high}")
    return read_only(array.astype(np.int64))


def as_switches(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Bools:
    """A read-only copy as bool. Fractions are refused: rounding them is the caller's decision."""
    array = _numbers(name, value, shape)
    if array.dtype.kind != "b":
        require(name, array, (array == 0) | (array == 1), "booleans, or 0 and 1")
    return read_only(np.array(array, dtype=np.bool_, order="C"))
