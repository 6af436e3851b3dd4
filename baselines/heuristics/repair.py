"""Walk from an infeasible choice to a feasible one."""

from collections.abc import Sequence

from .moves import Moves
from .trials import Trial, Trials

_NEIGHBOURS = 6


def repair(
    trials: Trials, moves: Moves, trial: Trial, most_aps: Sequence[int], patience: int
) -> Trial:
    """Tabu search on the violation: take the first better neighbour, or else the least bad.

    Gives up after `patience` proposals without a new low, and returns the best trial that it saw.
    """
    best, seen, left = trial, {trial.choice.key}, patience
    while best.violation > 0 and left > 0:
        step = None
        for _ in range(_NEIGHBOURS):
            left -= 1
            choice = moves.neighbour(trial, most_aps)
            if choice.key in seen:
                continue
            neighbour = trials.attempt(choice, trial)
            if neighbour.choice.key in seen:
                # Its new APs got no link, but it may have found better links.
                seen.add(choice.key)
                if neighbour.violation >= best.violation:
                    continue
            if step is None or neighbour.violation < step.violation:
                step = neighbour
            if step.violation < trial.violation:
                break
        if step is None:
            break
        trial = step
        seen.add(trial.choice.key)
        if trial.violation < 0.99 * best.violation:
            best, left = trial, patience
    return best
