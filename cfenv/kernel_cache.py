"""On-disk cache of compiled kernels. A stale, corrupt or unwritable entry is recompiled.

Each entry is one file, which is written atomically and starts with a checksum. Its name holds a
hash of all that the compiler saw: the kernel's bytecode, and the constants, tuple types and other
kernels that it refers to. The hash is taken from the objects in memory, since the source files may
have changed after they were imported.

numba's own cache (`cache=True`) notices changes only in the kernel's own file. Keeping it in a
folder named by a hash of the sources mends that, but with numba 0.68 it still fails in these cases:

- A truncated file raises `UnpicklingError` or `EOFError` in every run until it is deleted.
- A flipped bit in the machine code goes unnoticed, and can give a wrong result.
- A full disk raises `OSError` from the kernel's call.
- If no folder is writable, the decorator raises `RuntimeError`, so the import fails.
"""

import contextlib
import enum
import functools
import hashlib
import os
import pickle
import secrets
import sys
import time
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize, sigutils
from numba.core.dispatcher import Dispatcher
from numba.misc.appdirs import AppDirs

_LIBRARIES = ("builtins", "math", "numba", "numpy")
"""Objects of these libraries are hashed by name alone, since the versions are hashed too."""
_MAX_AGE_S = 30 * 24 * 3600
"""When a kernel is saved, its other entries are deleted if they are older than this."""
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def names_in(code: types.CodeType) -> Iterator[str]:
    """Yield the global and attribute names that some code uses, in nested functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from names_in(constant)


def _describe(value: Any, names: tuple[str, ...] = (), within: tuple[Any, ...] = ()) -> Any:
    """Describe all that the compiler can see of a value, as nested lists of strings.

    Args:
        value: A function, or anything that a function refers to.
        names: The attributes to describe if the value is a module of ours.
        within: The values that are being described further up, at which the recursion stops.
    """

    def each(*values: Any) -> list[Any]:
        return [_describe(one, names, (*within, value)) for one in values]

    if any(value is outer for outer in within):
        return "itself"
    match value:
        case Dispatcher():
            cache = vars(value)["_cache"]
            has_digest = isinstance(cache, KernelCache) and not cache.is_hashing
            return cache.digest if has_digest else each(value.py_func, value.targetoptions)
        case numba.types.Type():  # The name of a tuple's type leaves its fields out.
            parts = (
                getattr(value, name, None) for name in ("instance_class", "types", "dispatcher")
            )
            return [str(value), *each(*parts)]
        case types.ModuleType() if value.__name__.partition(".")[0] in _LIBRARIES:
            return value.__name__
        case types.ModuleType():
            return each(*map(vars(value).get, names))
        case enum.EnumType():
            return repr(value.__members__)
        case type() if hasattr(value, "_fields"):
            return each(value.__module__, value.__qualname__, value._fields, value._field_defaults)  # type: ignore[attr-defined]
        case types.FunctionType() if value.__module__.partition(".")[0] not in _LIBRARIES:
            names = tuple(names_in(value.__code__))
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return each(
                value.__code__, value.__defaults__, *cells, *map(value.__globals__.get, names)
            )
        case types.BuiltinFunctionType():
            return each(value.__module__, value.__qualname__)
        case types.CodeType():
            return each(value.co_code, value.co_varnames, value.co_names, value.co_consts)
        case np.ndarray() | np.generic():
            return each(value.dtype, value.shape, value.tobytes())
        case Mapping():
            return each(*value.items())
        case tuple() | list():
            return each(type(value), *value)
        case set() | frozenset():
            return sorted(map(repr, each(*value)))
    return getattr(value, "__qualname__", None) or repr(value)


def _digest(*values: Any) -> str:
    return hashlib.sha256(repr(_describe(values)).encode()).hexdigest()[:32]


def _folders() -> list[Path]:
    """Return the folders in which to read and write entries, in order of preference."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "cfenv"]
    users = AppDirs("cfenv", appauthor=False).user_cache_dir
    return [Path(__file__).resolve().parent / "__pycache__", Path(users)]


def _checksum(name: str, data: bytes) -> bytes:
    return hashlib.sha256(name.encode() + data).digest()


class KernelCache(caching.NullCache):
    """The entries of one kernel, behind the interface through which numba uses a cache."""

    def __init__(self, function: Any, options: Mapping[str, Any]) -> None:
        self._function, self._options = function, options
        self._stem = f"{function.__module__}.{function.__name__}"
        self.is_hashing = False  # Kernels can name each other, and `digest` must not recurse.

    @functools.cached_property
    def digest(self) -> str:
        """The hash of the kernel and of all that it refers to, taken when it is first needed."""
        self.is_hashing = True
        try:
            return _digest(self._function, self._options)
        finally:
            self.is_hashing = False

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = sys.version, numba.__version__, np.__version__, codegen.magic_tuple()
        settings = [getattr(numba.config, name) for name in ("BOUNDSCHECK", "OPT")]
        arguments = sigutils.normalize_signature(signature)
        return f"{self._stem}.{_digest(self.digest, arguments, versions, settings)}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled kernel for a signature, or None if there is no valid entry."""
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen())
        for folder in _folders():
            with contextlib.suppress(Exception):
                stored = (folder / name).read_bytes()
                checksum, data = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, data):
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(data))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Write a compiled kernel to the first folder that is writable, if there is one."""
        if cres.library.has_dynamic_globals:  # Its addresses are valid only in this process.
            return
        name, data = self._file_name(sig, cres.codegen), serialize.dumps(cres._reduce())
        for folder in _folders():
            temporary = folder / f"{self._stem}.{secrets.token_hex(8)}.part"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                temporary.write_bytes(_checksum(name, data) + data)
                temporary.replace(folder / name)
            except OSError:
                with contextlib.suppress(OSError):
                    temporary.unlink()
                continue
            for old in folder.glob(f"{self._stem}.*"):
                with contextlib.suppress(OSError):
                    if old.stat().st_mtime < time.time() - _MAX_AGE_S:
                        old.unlink()
            return
