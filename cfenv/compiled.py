"""Decorators that compile a function with numba into a kernel, and cache it on disk.

| Decorator | Callable from Python | Use it for |
|---|---|---|
| `kernel` | yes | the default |
| `inner_kernel` | no | a helper of other kernels |
| `inline_kernel` | no | a small helper in a hot loop |
| `pasted_kernel` | yes | a link in a long chain of calls |
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.dispatcher import Dispatcher

from cfenv.kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile a function on its first call, or load it from the cache.

    The function must not allocate arrays, because it is compiled without reference counting.
    Arithmetic is not reordered, so that every machine takes the same decisions. `options` are
    passed on to `numba.njit`.
    """
    options |= {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    compiled._cache = KernelCache(function, options)
    return cast("_Function", compiled)


def inner_kernel(function: _Function) -> _Function:
    """Compile a kernel that only other kernels call. It has no Python wrapper to compile."""
    return kernel(function, no_cpython_wrapper=True)


def inline_kernel(function: _Function) -> _Function:
    """Compile an `inner_kernel` that LLVM inlines, because a call would cost more than its work."""
    return kernel(function, no_cpython_wrapper=True, forceinline=True)


def pasted_kernel(function: _Function) -> _Function:
    """Compile a kernel that numba inlines into its callers before it compiles them.

    numba optimises a function again for each level of callers above it. Inlining therefore saves
    compile time in a deep chain of calls that has one caller at each level.
    """
    return kernel(function, inline="always")


def entry_point(function: _Function, *arguments: Any) -> _Function:
    """Return a kernel compiled for the types of these arguments, without numba's type dispatch.

    The dispatch takes longer than a small kernel runs. Nothing checks the arguments of later calls,
    so they must have the same types.
    """
    if not isinstance(function, Dispatcher):  # NUMBA_DISABLE_JIT is set.
        return function
    return cast("_Function", function.compile(tuple(map(numba.typeof, arguments))))


_entry_points: dict[object, Callable[..., Any]] = {}


def call_unchecked(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a kernel through its `entry_point`. Every call must have the types of the first."""
    if function not in _entry_points:
        _entry_points[function] = entry_point(function, *arguments)
    return _entry_points[function](*arguments)
