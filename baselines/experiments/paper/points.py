# SHIM
from ..reproduce import Point

__all__ = ["Point"]
