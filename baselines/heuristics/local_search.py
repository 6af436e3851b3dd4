"""Iterated local search: take APs away, and repair the damage without bringing them back."""

from cfenv.baselines.heuristics.greedy import greedy
from cfenv.baselines.heuristics.moves import Moves
from cfenv.baselines.heuristics.repair import repair
from cfenv.baselines.heuristics.simple import random_choice
from cfenv.baselines.heuristics.trials import Trial, Trials, budget_for
from cfenv.baselines.result import Result
from cfenv.model.problem import Problem

_PATIENCE = 30
_FIRST_PATIENCE = 200


def solve_local_search(
    problem: Problem, *, time_limit: float, seed: int = 0, trials: int | None = None
) -> Result:
    """Iterated local search from the greedy plan."""
    return Trials(problem, time_limit, seed, budget_for(problem, trials, 6)).run(_iterate)


def first_feasible(trials: Trials, moves: Moves) -> Trial:
    """The greedy plan or, where that fails, a repair of it or of random choices."""
    most_aps = [operator.most_aps for operator in trials.operators]
    trial = greedy(trials)
    while (trial := repair(trials, moves, trial, most_aps, _FIRST_PATIENCE)).violation > 0:
        trial = trials.attempt(random_choice(trials))
    return trial


def _iterate(trials: Trials) -> None:
    moves, dice = Moves(trials), trials.dice
    trial = first_feasible(trials, moves)
    while True:
        counts, kind = trial.ap_counts, dice.random()
        top = max(counts)
        if kind < 0.15:  # Lower the maximum; the less busy may take more APs.
            shrink = [m for m, count in enumerate(counts) if count == top]
            wanted, choice = [top - 1] * len(counts), moves.without_an_ap(trial, shrink)
        elif kind < 0.3:  # Lower the total.
            m = dice.randrange(len(counts))
            wanted, choice = counts.copy(), moves.without_an_ap(trial, [m])
            wanted[m] -= 1
        else:  # Move sideways, which also finds plans with fewer links.
            wanted = [count + (dice.random() < 0.1) for count in counts]
            choice = moves.neighbour(trial, wanted)
        most_aps = [
            min(max(count, 0), operator.most_aps)
            for count, operator in zip(wanted, trials.operators, strict=True)
        ]
        patience = _PATIENCE if kind < 0.3 else 1
        step = repair(trials, moves, trials.attempt(choice, trial), most_aps, patience)
        if step.violation == 0 and (step.rank < trial.rank or _level(step) <= _level(trial)):
            trial = step


def _level(trial: Trial) -> tuple[int, int]:
    """Plans on one level differ by a few links' power, so the search roams freely among them."""
    return max(trial.ap_counts), sum(trial.ap_counts)
