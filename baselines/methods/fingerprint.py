"""Notice that a method has changed, so that its old and new results never share a table.

A pickle will not do: it holds line numbers and addresses, which change while the method does not.
"""

import functools
import os
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..digests import digest_of

_DEPTH = 6
_PLAIN = (type(None), int, float, complex, str, bytes, np.generic, os.PathLike)
_WEIGHTS = (".safetensors", ".npz")


def of_files(path: Path) -> str:
    """Of a file, or of the weights in a folder."""
    files = [path]
    if path.is_dir():
        files = sorted(each for each in path.iterdir() if each.suffix in _WEIGHTS)
    return digest_of(*(each.read_bytes() for each in files))


def of_object(value: Any, depth: int = _DEPTH) -> str:
    """Of a callable's code, and of the numbers, arrays and functions that it refers to."""
    if isinstance(value, _PLAIN):
        return digest_of(ascii(value).encode())
    if isinstance(value, np.ndarray) and value.dtype != object:
        return digest_of(value.tobytes())
    parts = [of_object(part, depth - 1) for part in _parts(value)] if depth else []
    if isinstance(value, set | frozenset):
        parts.sort()
    return digest_of(type(value).__name__.encode(), *map(str.encode, parts))


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple | set | frozenset):
        return list(value)
    if isinstance(value, Mapping):
        return [*value.keys(), *value.values()]
    if isinstance(value, types.CodeType):
        return [value.co_code, *value.co_names, *value.co_consts]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.FunctionType):
        used = [value.__globals__.get(name) for name in _names(value.__code__)]
        used += [cell.cell_contents for cell in value.__closure__ or () if cell != types.CellType()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *_local(value, used)]
    if isinstance(value, type | types.ModuleType):
        return [value.__name__]
    if hasattr(type(value), "state_dict") and hasattr(value, "parameters"):  # A torch module.
        return [each.detach().cpu().float().numpy() for each in value.parameters()]
    code = [getattr(type(value), name, None) for name in ("solve", "__call__")]
    return [*code, *getattr(value, "__dict__", {}).values()]


def _local(function: types.FunctionType, used: list[Any]) -> list[Any]:
    """Libraries' functions count by name: the record has their versions."""
    return [
        each.__qualname__
        if isinstance(each, types.FunctionType) and each.__module__ != function.__module__
        else each
        for each in used
    ]
