"""Simulated annealing, with a penalty that lets it cross infeasible choices."""

import math

from cfenv.baselines.heuristics.local_search import first_feasible
from cfenv.baselines.heuristics.moves import Moves
from cfenv.baselines.heuristics.trials import Trials, budget_for, penalised_w, step_w
from cfenv.baselines.result import Result
from cfenv.model.problem import Problem

_HOT, _COLD = 0.4, 0.05
"""Temperatures, in units of one AP's power."""
_PENALTY = 5.0
_SWITCH_OFF = 0.15
"""The share of proposals that take an AP away."""


def solve_annealing(
    problem: Problem, *, time_limit: float, seed: int = 0, trials: int | None = None
) -> Result:
    """Metropolis steps under geometric cooling, from the greedy plan."""
    return Trials(problem, time_limit, seed, budget_for(problem, trials, 6)).run(_anneal)


def _anneal(trials: Trials) -> None:
    problem, moves, dice = trials.problem, Moves(trials), trials.dice
    trial, penalty = first_feasible(trials, moves), _PENALTY
    while True:
        temperature_w = step_w(problem) * _HOT * (_COLD / _HOT) ** (trials.spent / trials.budget)
        step = trials.attempt(moves.random_step(trial, _SWITCH_OFF), trial)
        rise_w = penalised_w(problem, step, penalty) - penalised_w(problem, trial, penalty)
        if rise_w <= 0 or dice.random() < math.exp(-rise_w / temperature_w):
            trial = step
        # The penalty adapts, so that the walk keeps to the edge of the feasible region.
        penalty = min(max(penalty * (1.02 if trial.violation > 0 else 0.95), 0.5), 1000.0)
