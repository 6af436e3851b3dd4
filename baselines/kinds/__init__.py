# SHIM
from ..registry import DEFAULT_TYPE as DEFAULT
from ..registry import PROBLEM_TYPES as KINDS

__all__ = ["DEFAULT", "KINDS"]
