"""Start with every AP on, and switch off the weakest for as long as the targets hold."""

import math

import numpy as np

from cfenv.baselines.heuristics.moves import Moves, strongest_choice
from cfenv.baselines.heuristics.trials import Choice, Trial, Trials
from cfenv.baselines.result import Result
from cfenv.model.problem import Problem

_MOVED_UES = 4
"""How many UEs are tried at another operator in one step, the furthest from their targets first."""


def solve_greedy(problem: Problem, *, time_limit: float, seed: int = 0) -> Result:
    """Greedy switching off. It draws no random numbers, so `seed` changes nothing."""
    return Trials(problem, time_limit, seed, math.inf).run(greedy)


def greedy(trials: Trials) -> Trial:
    """Each AP is tried once, at whichever operator is then the busiest."""
    moves, everything = Moves(trials), strongest_choice(trials)
    trial = _move_ues(trials, trials.attempt(everything), everything)
    tried: set[int] = set()
    while not trial.shortfall.any():
        busiest = sorted(range(len(trial.services)), key=lambda m: -trial.services[m].power_w)
        ranked = (ap for m in busiest for ap in moves.weakest_first(trial, m) if ap not in tried)
        ap = next(ranked, None)
        if ap is None:
            break
        tried.add(ap)
        fewer = Choice(trial.choice.active.copy(), trial.choice.ue_operator)
        fewer.active[ap] = False
        step = _move_ues(trials, trials.attempt(fewer, trial), fewer)
        if step.rank < trial.rank and not step.shortfall.any():
            trial = step
    return trial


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
