# SHIM: see ../snapshot/problem_type.py.
from ..snapshot.problem_type import SOLVERS
from .kind import Recipe

__all__ = ["SOLVERS", "SUITES"]
SUITES = {
    "paper": Recipe(1, 100, (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)),
    "medium": Recipe(1, 20, (1.0, 2.0)),
    "large": Recipe(1, 8, (1.0, 2.0)),
    "city": Recipe(1, 2, (1.0, 2.0)),
}
