"""Start with every AP on, and switch off the weakest for as long as the targets hold."""

import math

import numpy as np

from cfenv.model.problem import Problem

from ..result import Result
from .starts import strongest_choice
from .trials import Choice, Trial, Trials

_MOVED_UES = 4
"""How many UEs are tried at another operator in one step, the furthest from their targets first."""


def solve_greedy(problem: Problem, *, time_limit: float, seed: int = 0) -> Result:
    """Greedy switching off. It draws no random numbers, so `seed` changes nothing."""
    return Trials(problem, time_limit, seed, math.inf).run(greedy)


def greedy(trials: Trials) -> Trial:
    """Each AP is tried once: always the least needed of the operator that has the most left."""
    network, bound_to = trials.problem.network, trials.problem.rules.bound_to[:, None]
    owner, operators = network.ap_operator, network.config.operators
    signal = network.terms.amplitude**2 * ((bound_to < 0) | (bound_to == owner))
    signal[trials.problem.idle] = 0
    offer = strongest_choice(trials)
    best = trial = _move_ues(trials, trials.attempt(offer), offer)
    active, untried = offer.active, offer.active.copy()
    while untried.any() and not trial.shortfall.any():
        need = (signal / (signal[:, active].sum(axis=1, keepdims=True) + 1e-200)) ** 2
        left = np.bincount(owner[active], minlength=operators)[owner]
        ap = np.lexsort((need.sum(axis=0), -left, ~untried))[0]
        untried[ap] = False
        offer = Choice(active & (np.arange(len(owner)) != ap), trial.choice.ue_operator)
        step = _move_ues(trials, trials.attempt(offer, trial), offer)
        if not step.shortfall.any():
            trial, active = step, offer.active
            best = trial if trials.beats(trial, best) else best
    return best


def _move_ues(trials: Trials, trial: Trial, offer: Choice) -> Trial:
    """Hand UEs that miss their targets to their next strongest operator, while that helps."""
    network = trials.problem.network
    while trials.problem.scenario == "flexible":
        shortfall, ue_operator = trial.shortfall, trial.choice.ue_operator
        worst = (-shortfall).argsort(kind="stable")[: min(np.count_nonzero(shortfall), _MOVED_UES)]
        for k in worst:
            elsewhere = offer.active & (network.ap_operator != ue_operator[k])
            moved = ue_operator.copy()
            moved[k] = network.ap_operator[(network.terms.amplitude[k] * elsewhere).argmax()]
            step = trials.attempt(Choice(offer.active, moved), trial)
            if moved[k] != ue_operator[k] and step.violation < trial.violation:
                trial = step
                break
        else:
            break
    return trial
