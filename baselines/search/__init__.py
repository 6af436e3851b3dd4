"""The exact search. docs/solvers.md argues why it is exact."""

from .running import solve_search

__all__ = ["solve_search"]
