"""The two baselines that learn nothing from their trials."""

import dataclasses

from cfenv.links.completion import EFFORT_LIMIT
from cfenv.model.problem import Problem

from ..result import Result
from .starts import random_choice, strongest_choice
from .trials import Trials, budget_for


def solve_all_on(problem: Problem, *, time_limit: float, seed: int = 0) -> Result:
    """Every AP on, with or without a link, and each UE at its strongest operator."""
    trials = Trials(problem, time_limit, seed, budget=1, effort=EFFORT_LIMIT)
    choice = strongest_choice(trials)
    result = trials.run(lambda trials: trials.attempt(choice))
    if result.links is None:
        return result
    report = problem.evaluate(result.links, choice.active)
    return dataclasses.replace(result, evaluation=report) if report.feasible else Result("unknown")


def solve_random(
    problem: Problem, *, time_limit: float, seed: int = 0, trials: int | None = None
) -> Result:
    """The best of many independent random choices."""
    return Trials(problem, time_limit, seed, budget_for(problem, trials, 1.5)).run(_sample)


def _sample(trials: Trials) -> None:
    while True:
        trials.attempt(random_choice(trials))
