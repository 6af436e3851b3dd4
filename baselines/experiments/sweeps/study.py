# SHIM
from ..sweep import Study

__all__ = ["Study"]
