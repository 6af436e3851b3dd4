"""The MILP, stated once and handed to Gurobi or HiGHS. It shares nothing with the search."""

from .export import export_milp
from .formulation import ModelTooLargeError
from .solvers import solve_gurobi, solve_highs, solve_milp

__all__ = ["ModelTooLargeError", "export_milp", "solve_gurobi", "solve_highs", "solve_milp"]
