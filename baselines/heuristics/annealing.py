"""Simulated annealing, with a penalty that lets it cross infeasible choices."""

import math

from cfenv.model.problem import Problem

from ..result import Result
from .local_search import first_feasible
from .moves import Moves
from .starts import covering_choice
from .trials import Trial, Trials, budget_for, penalised_w, step_w

_HOT, _COLD = 0.6, 0.05
"""Temperatures, in units of one AP's power."""
_ROUND = 0.35
"""The least trials in one cooling, for each possible link."""
_PENALTY = 3.0
_SWITCH_OFF = 0.08
"""The share of proposals that take an AP away."""


def solve_annealing(
    problem: Problem, *, time_limit: float, seed: int = 0, trials: int | None = None
) -> Result:
    """Metropolis steps under geometric cooling, from the greedy plan and then from restarts."""
    return Trials(problem, time_limit, seed, budget_for(problem, trials, 4)).run(_anneal)


def _anneal(trials: Trials) -> None:
    moves = Moves(trials)
    trial = first_feasible(trials, moves)
    best, left = trial, int(trials.budget) - trials.spent
    rounds = max(int(left / (_ROUND * trials.problem.network.gain_over_noise_db.size + 1)), 1)
    for _ in range(rounds):
        _cool(trials, moves, trial, left // rounds)
        best = trials.best or best
        again = trials.random.random() >= 0.7
        counts = [max(count + again, 1) for count in moves.fewer_aps(best.ap_counts)]
        trial = trials.attempt(covering_choice(trials, counts))


def _cool(trials: Trials, moves: Moves, trial: Trial, steps: int) -> None:
    problem, penalty = trials.problem, _PENALTY
    for done in range(steps):
        temperature_w = step_w(problem) * _HOT * (_COLD / _HOT) ** (done / steps)
        step = trials.attempt(moves.random_step(trial, _SWITCH_OFF), trial)
        rise_w = penalised_w(problem, step, penalty) - penalised_w(problem, trial, penalty)
        if rise_w <= 0 or trials.random.random() < math.exp(-rise_w / temperature_w):
            trial = step
        # The penalty adapts, so that the walk keeps to the edge of the feasible region.
        penalty = min(max(penalty * (1.02 if trial.violation > 0 else 0.95), 0.5), 1000.0)
