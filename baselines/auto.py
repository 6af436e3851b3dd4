"""`solver="auto"`."""

from cfenv.baselines.search import solve_search as solve_auto

__all__ = ["solve_auto"]
