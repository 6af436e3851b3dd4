# SHIM: see ../problem_type.py.
from typing import Any, NamedTuple

from ..problem_type import Metric as Figure
from ..problem_type import Parameters, Plan
from ..problem_type import TextTable as Table

__all__ = ["Figure", "Kind", "Parameters", "Plan", "Recipe", "Table"]
Kind = Any


class Recipe(NamedTuple):
    version: int
    networks: int
    se: tuple[float | None, ...] = (None,)
    preset: str | None = None
