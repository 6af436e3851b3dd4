"""What solves the problem: exact solvers, heuristics, and scoring against the optimum."""

from cfenv.baselines.dispatch import solve
from cfenv.baselines.optimum import WithOptimum
from cfenv.baselines.result import Result

__all__ = ["Result", "WithOptimum", "solve"]
