"""The decorator for compiled kernels: numba, cached on disk wherever that is possible."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _source_files(function: Any) -> set[str]:
    """The files of a kernel and of all the kernels that it calls."""
    files = {function.__code__.co_filename}
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, Dispatcher) and callee.py_func is not function:
            files |= _source_files(callee.py_func)
    return files


class _Cache(FunctionCache):
    """numba notices a change to a kernel's own file only, and would keep running a stale callee."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        digest = hashlib.sha256()
        for file in sorted(_source_files(self._py_func)):
            digest.update(Path(file).read_bytes())
        return (super()._index_key(sig, codegen), digest.hexdigest())  # type: ignore[no-untyped-call]

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs the cache, not the run.
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # Raised when no folder is writable.
        compiled._cache = _Cache(function)  # type: ignore[no-untyped-call]
    return cast("_Function", compiled)


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing, and so needs no reference counting.

    Arithmetic stays in the order written, so that every machine takes the same decisions.
    """
    return _compile(function, _nrt=False)


def inner_kernel(function: _Function) -> _Function:
    """A `kernel` that only other kernels call. It compiles faster without a Python entry."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inline_kernel(function: _Function) -> _Function:
    """An `inner_kernel` so small that passing it a tuple of arrays would cost more than it does."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def pasted_kernel(function: _Function) -> _Function:
    """A `kernel` that is pasted into its callers' code.

    numba optimises a function again for each level of callers above it, so this shortens the
    first run where a deep chain of calls has one caller at each level.
    """
    return _compile(function, _nrt=False, inline="always")


def vector_kernel(function: _Function) -> _Function:
    """A `kernel` whose sums may be reordered for the processor's vector units."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})


def entry_point(function: _Function, *arguments: Any) -> _Function:
    """A kernel's machine code for arguments like these, without numba's check of their types.

    The check takes longer than a small kernel runs. The caller must keep to the same types.
    """
    if not isinstance(function, Dispatcher):  # NUMBA_DISABLE_JIT is set.
        return function
    return cast("_Function", function.compile(tuple(map(numba.typeof, arguments))))
