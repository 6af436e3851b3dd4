"""Forwards old names."""  # SHIM

from .snapshot.search.solver import solve_search

__all__ = ["solve_search"]
