"""A steady-state genetic algorithm on the APs' switches and the UEs' operators."""

import functools

import numpy as np

from cfenv.checks import whole
from cfenv.model.problem import Problem

from ..result import Result
from .local_search import first_feasible
from .moves import Moves
from .starts import random_choice
from .trials import (
    Choice,
    Trial,
    Trials,
    budget_for,
    penalised_w,
)

_PENALTY = 4.0
_CROSSOVER = 0.4
_SWITCH_OFF = 0.15
"""The share of mutations that take an AP away."""


def solve_genetic(
    problem: Problem,
    *,
    time_limit: float,
    seed: int = 0,
    trials: int | None = None,
    population: int = 24,
) -> Result:
    """Tournaments, crossover by region and mutation, from the greedy plan and random choices."""
    evolve = functools.partial(_evolve, size=whole("population", population, least=2))
    return Trials(problem, time_limit, seed, budget_for(problem, trials, 4)).run(evolve)


def _evolve(trials: Trials, size: int) -> None:
    problem, moves, rng = trials.problem, Moves(trials), trials.random
    population = [first_feasible(trials, moves)]
    population += [trials.attempt(random_choice(trials)) for _ in range(size - 1)]
    penalty = _PENALTY

    def cost_w(trial: Trial) -> float:
        return penalised_w(problem, trial, penalty)

    while True:
        population = sorted(population, key=cost_w)[:size]
        feasible = sum(member.violation == 0 for member in population)
        # The penalty adapts, so that the population straddles the edge of the feasible region.
        penalty = min(max(penalty * (1.2 if 3 * feasible < size else 0.9), 0.5), 1000.0)
        keys = {member.choice.key for member in population}
        for _ in range(size):
            # The ranking is sorted, so the lower of two places wins a binary tournament.
            mother, father = (
                population[min(rng.randrange(size), rng.randrange(size))] for _ in range(2)
            )
            if rng.random() < _CROSSOVER:
                choice = _cross(trials, mother.choice, father.choice)
            else:
                choice = mother.choice
            if choice.key in keys:
                choice = moves.random_step(mother, _SWITCH_OFF)
            child = trials.attempt(choice, mother)
            if child.choice.key not in keys:
                keys.add(child.choice.key)
                population.append(child)


def _cross(trials: Trials, mother: Choice, father: Choice) -> Choice:
    """The father's APs around a random UE, with the UEs nearest to them; elsewhere the mother's.

    APs and UEs that lie together depend on each other, which uniform crossover would tear apart.
    """
    gain_db, rng = trials.problem.network.gain_over_noise_db, trials.random
    around = gain_db[rng.randrange(len(gain_db))]
    region = around >= around[rng.randrange(len(around))]
    return Choice(
        np.where(region, father.active, mother.active),
        np.where(region[gain_db.argmax(axis=1)], father.ue_operator, mother.ue_operator),
    )
