"""Iterated local search: take APs away, and repair the damage without bringing them back."""

from cfenv.model.power import operator_power_w
from cfenv.model.problem import Problem

from ..result import Result
from .greedy import greedy
from .moves import Moves
from .repair import repair
from .starts import covering_choice, random_choice
from .trials import Trial, Trials, budget_for

_ROAMING = 0.85
"""The share of the budget after which only the best plan's neighbours are tried."""
_LOWERING = 0.75
"""The share of the iterations that take APs away."""
_STALL, _RESTART = 0.3, 0.7
"""After so many fruitless trials for each possible link, this share of those starts afresh."""
_PATIENCE, _FIRST_PATIENCE = 10, 200


def solve_local_search(
    problem: Problem, *, time_limit: float, seed: int = 0, trials: int | None = None
) -> Result:
    """Iterated local search from the greedy plan."""
    return Trials(problem, time_limit, seed, budget_for(problem, trials, 4)).run(_iterate)


def first_feasible(trials: Trials, moves: Moves) -> Trial:
    """The greedy plan or, where that fails, a repair of it or of random choices."""
    most_aps = [operator.most_aps for operator in trials.operators]
    trial = greedy(trials)
    while (trial := repair(trials, moves, trial, most_aps, _FIRST_PATIENCE)).violation > 0:
        trial = trials.attempt(random_choice(trials))
    return trial


def _iterate(trials: Trials) -> None:
    moves, rng = Moves(trials), trials.random
    trial = first_feasible(trials, moves)
    stall, lowered_at = _STALL * trials.problem.network.gain_over_noise_db.size, trials.spent
    while trials.spent < _ROAMING * trials.budget:
        if rng.random() < _LOWERING:
            afresh = trials.spent > lowered_at + stall and rng.random() < _RESTART
            step = _lower(trials, moves, trial, afresh)
        else:
            step = _sideways(trials, moves, trial)
        level, before = _level(trials, step), _level(trials, trial)
        if step.violation == 0 and (trials.beats(step, trial) or level <= before):
            if level < before:
                lowered_at = trials.spent
            trial = step
    while True:
        _sideways(trials, moves, trials.best or trial)


def _lower(trials: Trials, moves: Moves, trial: Trial, afresh: bool) -> Trial:
    """Look for a plan with fewer APs, where the objective gains by it or at any one operator."""
    counts = trial.ap_counts
    if trials.random.random() < 2 / 3:
        wanted = moves.fewer_aps(counts)
    else:
        lowered = trials.random.choice([m for m, count in enumerate(counts) if count > 0])
        wanted = [count - (m == lowered) for m, count in enumerate(counts)]
    most_aps = moves.within_clouds(wanted)
    if afresh:
        start = trials.attempt(covering_choice(trials, most_aps))
    else:
        over = [m for m, count in enumerate(counts) if count > most_aps[m]]
        start = trials.attempt(moves.without_an_ap(trial, over), trial)
    return repair(trials, moves, start, most_aps, _PATIENCE)


def _sideways(trials: Trials, moves: Moves, trial: Trial) -> Trial:
    """A neighbour, repaired if that is quick. This is also what finds plans with fewer links."""
    wanted = [count + (trials.random.random() < 0.1) for count in trial.ap_counts]
    most_aps = moves.within_clouds(wanted)
    step = trials.attempt(moves.neighbour(trial, most_aps), trial)
    return repair(trials, moves, step, most_aps, patience=1)


def _level(trials: Trials, trial: Trial) -> tuple[float, int]:
    """Plans on one level differ by a few links' power, so the search roams freely among them."""
    counts, (of_max, of_total) = trial.ap_counts, trials.problem.criterion.value_w
    powers_w = sorted(operator_power_w(trials.problem.costs, count, count) for count in counts)
    return of_max * powers_w[-1] + of_total * sum(powers_w), sum(counts)
