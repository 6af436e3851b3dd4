"""The MILP, stated once and handed to Gurobi or HiGHS. It shares nothing with the search."""

from cfenv.baselines.milp.export import export_milp
from cfenv.baselines.milp.formulation import ModelTooLargeError
from cfenv.baselines.milp.solvers import solve_gurobi, solve_highs, solve_milp

__all__ = ["ModelTooLargeError", "export_milp", "solve_gurobi", "solve_highs", "solve_milp"]
