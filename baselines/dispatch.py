# SHIM: see solve.py.
from .solve import solve, warm_up

__all__ = ["solve", "warm_up"]
