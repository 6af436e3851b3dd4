# SHIM: see problem_type.py.
from .problem_type import digest_of

__all__ = ["digest_of"]
