"""Machine code on disk. Whatever happens to it can only cost time.

numba's own cache notices a change to a kernel's own file only, and keeps an index that a full disk
or a second process can leave pointing at other code. Here there is no index. A file is named by a
digest of all that went into it, is written atomically, and carries a checksum.

The digest is taken from the objects in memory, which are what numba compiles: the bytecode, and
the constants, tuple types and kernels that it names. Source files may have changed since import.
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
"""What comes from these is known by its name and their versions."""
_KEPT_S = 30 * 24 * 3600
"""A kernel's new file takes the place of those of its files that are older than this."""


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _describe(value: Any, names: tuple[str, ...] = (), within: tuple[Any, ...] = ()) -> Any:
    """All that a compiler can see of a value, as nested lists of text.

    `names` are those that the code may look up in a module, and `within` ends a cycle.
    """

    def each(*values: Any) -> list[Any]:
        return [_describe(one, names, (*within, value)) for one in values]

    if any(value is outer for outer in within):
        return "itself"
    match value:
        case Dispatcher():
            cache = vars(value)["_cache"]
            own = isinstance(cache, KernelCache) and not any(value.py_func is f for f in within)
            return cache.digest if own else each(value.py_func, value.targetoptions)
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
            names = tuple(_names(value.__code__))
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
    """Where to look, and where to try writing, in this order."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "cfenv"]
    users = AppDirs("cfenv", appauthor=False).user_cache_dir
    return [Path(__file__).resolve().parent / "__pycache__", Path(users)]


class KernelCache(caching.NullCache):
    """One kernel's files, behind numba's interface for a cache."""

    def __init__(self, function: Any, options: Mapping[str, Any]) -> None:
        self._function, self._options = function, options
        self._stem = f"{function.__module__}.{function.__name__}"

    @functools.cached_property
    def digest(self) -> str:
        """Of the kernel as it stood when it was first needed."""
        return _digest(self._function, self._options)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = sys.version, numba.__version__, np.__version__, codegen.magic_tuple()
        settings = [getattr(numba.config, name) for name in ("BOUNDSCHECK", "OPT")]
        arguments = sigutils.normalize_signature(signature)
        return f"{self._stem}.{_digest(self.digest, arguments, versions, settings)}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The machine code for a signature, or None if it must be compiled."""
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen())
        for folder in _folders():
            with contextlib.suppress(Exception):
                stored = (folder / name).read_bytes()
                if stored[:32] == _checksum(name, stored[32:]):
                    return compiler.CompileResult._rebuild(
                        target_context, *pickle.loads(stored[32:])
                    )
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep the machine code in the first folder that takes it, if any does."""
        if cres.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        name, data = self._file_name(sig, cres.codegen), serialize.dumps(cres._reduce())
        for folder in _folders():
            draft = folder / f"{self._stem}.{secrets.token_hex(8)}.part"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(_checksum(name, data) + data)
                draft.replace(folder / name)
            except OSError:
                with contextlib.suppress(OSError):
                    draft.unlink()
                continue
            for old in folder.glob(f"{self._stem}.*"):
                with contextlib.suppress(OSError):
                    if old.stat().st_mtime < time.time() - _KEPT_S:
                        old.unlink()
            return


def _checksum(name: str, data: bytes) -> bytes:
    return hashlib.sha256(name.encode() + data).digest()
