"""The decorator for compiled kernels: numba, cached on disk wherever that is possible."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.dispatcher import Dispatcher

from cfenv.kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile a function that allocates nothing, and so needs no reference counting.

    Arithmetic stays in the order written, so that every machine takes the same decisions.
    """
    options |= {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    compiled._cache = KernelCache(function, options)
    return cast("_Function", compiled)


def inner_kernel(function: _Function) -> _Function:
    """A `kernel` that only other kernels call. Without Python entries, a first run is shorter."""
    return kernel(function, no_cpython_wrapper=True)


def inline_kernel(function: _Function) -> _Function:
    """An `inner_kernel` so small that passing it a tuple of arrays would cost more than it does."""
    return kernel(function, no_cpython_wrapper=True, forceinline=True)


def pasted_kernel(function: _Function) -> _Function:
    """A `kernel` that is pasted into its callers' code.

    numba optimises a function again for each level of callers above it, so this shortens the
    first run where a deep chain of calls has one caller at each level.
    """
    return kernel(function, inline="always")


def entry_point(function: _Function, *arguments: Any) -> _Function:
    """A kernel's machine code for arguments like these, without numba's check of their types.

    The check takes longer than a small kernel runs. The caller must keep to the same types.
    """
    if not isinstance(function, Dispatcher):  # NUMBA_DISABLE_JIT is set.
        return function
    return cast("_Function", function.compile(tuple(map(numba.typeof, arguments))))


_entry_points: dict[object, Callable[..., Any]] = {}


def call_unchecked(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a kernel at the `entry_point` of its first call."""
    if function not in _entry_points:
        _entry_points[function] = entry_point(function, *arguments)
    return _entry_points[function](*arguments)
