# SHIM
from .case_rows import case_fields

__all__ = ["case_fields"]
