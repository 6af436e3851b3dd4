"""Heuristics. They choose APs and operators, complete the links, and prove nothing."""

from .annealing import solve_annealing
from .genetic import solve_genetic
from .greedy import solve_greedy
from .local_search import solve_local_search
from .simple import solve_all_on, solve_random

__all__ = [
    "solve_all_on",
    "solve_annealing",
    "solve_genetic",
    "solve_greedy",
    "solve_local_search",
    "solve_random",
]
