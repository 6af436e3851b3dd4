# SHIM
from ..report.intervals import Mean

__all__ = ["Mean"]
