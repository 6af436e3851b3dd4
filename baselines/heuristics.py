"""Forwards old names."""  # SHIM

from .snapshot.local_search.heuristics import (
    solve_all_on,
    solve_annealing,
    solve_genetic,
    solve_greedy,
    solve_local_search,
    solve_random,
)

__all__ = [
    "solve_all_on",
    "solve_annealing",
    "solve_genetic",
    "solve_greedy",
    "solve_local_search",
    "solve_random",
]
