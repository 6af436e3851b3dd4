# SHIM
from typing import Any

from ..experiments.methods import resolve_methods as resolve

__all__ = ["find", "resolve"]


def find(value: Any, kind: Any) -> Any:
    return resolve([value], kind, "")[0]
