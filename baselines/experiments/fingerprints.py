"""Digests that change when a method does, so that its old and new results never share a table.

The bytes of a pickle cannot serve: they hold line numbers and addresses, which change while the
method does not. Stored runs hold these digests, so what goes into them must stay as it is.
"""

import functools
import hashlib
import io
import os
import random
import re
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from cfenv.kernel_cache import names_in

from ..methods.loading import name_of
from ..problem_type import digest_of

_MAX_DEPTH = 6
"""How many references deep a fingerprint looks."""
_SCALARS = (type(None), int, float, complex, str, bytes, np.generic, os.PathLike)
_WEIGHT_FILES = (".safetensors", ".npz")
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator)
_PROCESS_SPECIFIC = re.compile(r"[0-9a-f-]{32,36}|.*\.py")
"""Matches the random ids that cloudpickle gives to classes, and the path of a script."""


def file_fingerprint(path: Path) -> str:
    """Digest a file, or the files of weights in a folder."""
    files = [path]
    if path.is_dir():
        files = sorted(each for each in path.iterdir() if each.suffix in _WEIGHT_FILES)
    return digest_of(*(each.read_bytes() for each in files))


def object_fingerprint(value: Any, depth: int = _MAX_DEPTH) -> str:
    """Digest a callable's code, and the numbers, arrays and functions that it refers to."""
    if isinstance(value, _SCALARS):
        return digest_of(ascii(value).encode())
    if isinstance(value, np.ndarray) and value.dtype != object:
        return digest_of(value.tobytes())
    parts = [object_fingerprint(part, depth - 1) for part in _referents(value)] if depth else []
    if isinstance(value, set | frozenset):
        parts.sort()
    return digest_of(type(value).__name__.encode(), *map(str.encode, parts))


def uses_cfenv(value: Any, depth: int = _MAX_DEPTH) -> bool:
    """Return whether `object_fingerprint` reaches one of cfenv's own functions or objects."""
    if isinstance(value, (*_SCALARS, np.ndarray)):
        return False
    owner = value if isinstance(value, types.FunctionType) else type(value)
    if str(owner.__module__).startswith("cfenv."):
        return True
    return depth > 0 and any(uses_cfenv(part, depth - 1) for part in _referents(value))


def _referents(value: Any) -> list[Any]:
    """List the parts of a value that its behaviour depends on."""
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
        used = [value.__globals__.get(name) for name in names_in(value.__code__)]
        used += [cell.cell_contents for cell in value.__closure__ or () if cell != types.CellType()]
        return [
            value.__code__,
            value.__defaults__,
            value.__kwdefaults__,
            *_foreign_by_name(value, used),
        ]
    if isinstance(value, type | types.ModuleType):
        return [value.__name__]
    if hasattr(type(value), "state_dict") and hasattr(value, "parameters"):  # A torch module.
        return [each.detach().cpu().float().numpy() for each in value.parameters()]
    attributes = getattr(value, "__dict__", None)
    if not isinstance(attributes, Mapping):  # Some proxies answer every name with a function.
        attributes = {}
    if "py_func" in attributes:  # A numba kernel's other attributes change as it is compiled.
        return [attributes["py_func"]]
    code = [getattr(type(value), name, None) for name in ("solve", "__call__")]
    return [*code, *attributes.values()]


def _foreign_by_name(function: types.FunctionType, used: list[Any]) -> list[Any]:
    """Replace other modules' functions by their names. A run records the libraries' versions."""
    return [
        each.__qualname__
        if isinstance(each, types.FunctionType) and each.__module__ != function.__module__
        else each
        for each in used
    ]


class _DigestingPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Digests the code and data that a pickle would hold, without line numbers and addresses.

    It skips the states of random generators, since an unseeded one differs in every process.
    """

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.digest = hashlib.sha256()

    def persistent_id(self, value: Any) -> bool | None:
        """Digest or skip a leaf and return True. Return None to let the pickler descend."""
        torch = sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):
            value = value.detach().cpu().to_dense().cdouble().numpy()
        if isinstance(value, _GENERATORS) or (torch and isinstance(value, torch.Generator)):
            return True
        if isinstance(value, str) and _PROCESS_SPECIFIC.fullmatch(value):
            return True
        if isinstance(value, np.ndarray) and value.dtype != object:
            self.digest.update(value.tobytes())
        elif isinstance(
            value, types.CodeType | set | frozenset | int | float | complex | str | bytes
        ):
            self.digest.update(object_fingerprint(value).encode())
        else:
            return None
        return True


def _is_importable(module: types.ModuleType) -> bool:
    """Return whether a new process would find this same module by its name."""
    top, file = module.__name__.partition(".")[0], getattr(module, "__file__", None)
    spec = next(filter(None, (each.find_spec(top, None) for each in sys.meta_path)), None)
    if spec is None or file is None or top == "cfenv":
        return spec is not None
    return any(
        map(Path(file).is_relative_to, spec.submodule_search_locations or [f"{spec.origin}"])
    )


def pickle_with_digest(value: Any) -> tuple[bytes, str]:
    """Pickle a value for another process. Return the pickle and a digest of its contents.

    If the other process could not import the value's module, as with a notebook or a test, the
    pickle includes that module's code.
    """
    home = sys.modules.get(getattr(getattr(value, "func", value), "__module__", ""))
    registered = cloudpickle.list_registry_pickle_by_value()
    by_value = not (home is None or home.__name__ in registered or _is_importable(home))
    if by_value:
        cloudpickle.register_pickle_by_value(home)
    try:
        payload, contents = bytes(cloudpickle.dumps(value)), _DigestingPickler()
        contents.dump(value)
    except Exception as error:
        raise TypeError(
            f"{name_of(value)} cannot be sent to a process of its own ({error}): put it in a file, "
            "and pass 'file.py:function'"
        ) from error
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(home)
    return payload, contents.digest.hexdigest()[:16]
