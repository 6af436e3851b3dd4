"""Heuristics. They choose APs and operators, complete the links, and prove nothing."""

from cfenv.baselines.heuristics.annealing import solve_annealing
from cfenv.baselines.heuristics.genetic import solve_genetic
from cfenv.baselines.heuristics.greedy import solve_greedy
from cfenv.baselines.heuristics.local_search import solve_local_search
from cfenv.baselines.heuristics.simple import solve_all_on, solve_random

__all__ = [
    "solve_all_on",
    "solve_annealing",
    "solve_genetic",
    "solve_greedy",
    "solve_local_search",
    "solve_random",
]
