# SHIM
from .registry import changed_parameters as parameters

__all__ = ["parameters"]
