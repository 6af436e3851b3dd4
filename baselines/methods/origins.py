# SHIM
from .loading import Method

__all__ = ["Method"]
