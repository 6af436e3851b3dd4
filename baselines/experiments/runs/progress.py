# SHIM
from .runner import progress_of

__all__ = ["progress_of"]
