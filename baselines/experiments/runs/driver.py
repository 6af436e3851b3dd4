# SHIM
from .runner import Execution, Work, execute

__all__ = ["Execution", "Work", "execute"]
