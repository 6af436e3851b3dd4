"""Send an object to another process, and notice when anything in it has changed."""

import hashlib
import io
import random
import re
import sys
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from .fingerprint import of_object

_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator)
_OF_THE_PROCESS = re.compile(r"[0-9a-f-]{32,36}|.*\.py")
"""The random ids that pickles give to classes, and the place of a script."""


class _Contents(cloudpickle.Pickler):  # type: ignore[misc]
    """Digests all the code and data that a pickle holds, without line numbers and addresses.

    The states of random generators stay out, since an unseeded one differs in every process.
    """

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.digest = hashlib.sha256()

    def persistent_id(self, value: Any) -> bool | None:
        """Called for each object. True keeps the pickler out of it."""
        torch = sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):
            value = value.detach().cpu().to_dense().cdouble().numpy()
        if isinstance(value, _GENERATORS) or (torch and isinstance(value, torch.Generator)):
            return True
        if isinstance(value, str) and _OF_THE_PROCESS.fullmatch(value):
            return True
        if isinstance(value, np.ndarray) and value.dtype != object:
            self.digest.update(value.tobytes())
        elif isinstance(value, CodeType | set | frozenset | int | float | complex | str | bytes):
            self.digest.update(of_object(value).encode())
        else:
            return None
        return True


def _importable(module: ModuleType) -> bool:
    """Whether a fresh process would find this very module by its name."""
    top, file = module.__name__.partition(".")[0], getattr(module, "__file__", None)
    spec = next(filter(None, (each.find_spec(top, None) for each in sys.meta_path)), None)
    if spec is None or file is None or top == "cfenv":
        return spec is not None
    return any(
        map(Path(file).is_relative_to, spec.submodule_search_locations or [f"{spec.origin}"])
    )


def name_of(value: Any) -> str:
    """Of a function, a partial one, or an object's class."""
    inner = getattr(value, "func", value)
    return str(getattr(inner, "__name__", type(inner).__name__))


def pickled(value: Any) -> tuple[bytes, str]:
    """The pickle, and a digest of its contents.

    It holds the code of the value's module, if another process could not import that, as from a
    notebook or a test.
    """
    home = sys.modules.get(getattr(getattr(value, "func", value), "__module__", ""))
    registered = cloudpickle.list_registry_pickle_by_value()
    by_value = not (home is None or home.__name__ in registered or _importable(home))
    if by_value:
        cloudpickle.register_pickle_by_value(home)
    try:
        payload, contents = bytes(cloudpickle.dumps(value)), _Contents()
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
