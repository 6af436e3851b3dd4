"""Forwards old names."""  # SHIM

from .snapshot.milp.solvers import export_milp, solve_gurobi, solve_highs

__all__ = ["export_milp", "solve_gurobi", "solve_highs"]
