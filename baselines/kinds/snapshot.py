# SHIM
from ..snapshot.problem_type import SOLVERS

__all__ = ["SOLVERS"]
