"""The heuristics, each a short loop over local search. None of them proves anything.

Their budget counts trials and not seconds, so a seed gives the same plan on any machine. A trial
is either one choice of active APs and UEs' operators, whose links are then completed, or a fixed
number of moves of local search.

Every solver here takes a problem, a `time_limit` in seconds and a `seed`, and returns a `Result`
whose status is "feasible" or "unknown". The option `trials` replaces the default budget, which
grows with the number of possible links, K L.
"""

import bisect
import contextlib
import dataclasses
import functools
import math
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.checks import whole
from cfenv.compiled import call_unchecked
from cfenv.links.service import EFFORT_LIMIT, complete_links, workspace_for
from cfenv.links.solution import PenaltyWeights, load, repair
from cfenv.model.power import operator_power_w
from cfenv.model.problem import Problem

from ...deadline import Deadline
from ...result import Result, status_of
from ..incumbent import Incumbent, Plan
from .annealing import FEWER_APS, FEWER_LINKS, Annealer, Chain, LocalSearch

_MOVES_PER_TRIAL = 8
"""So many moves take about as long as completing the links of one choice."""
_MAX_WORK = 6e9
"""The default budget keeps trials × K²L below this, which limits the time on large networks."""
_COMPLETION_EFFORT = 100_000
"""The limit of effort for the exact link completion of one operator in a trial."""
_NEAR_MISS = 0.2
"""Exact completion seldom succeeds where greedy repair leaves a larger summed shortfall."""
_BREAKOUTS = 4
_TIE_LINK_WEIGHT = 1e-9
"""In a trial, the number of links only decides between equal shortfalls."""
_REASSIGNED_UES = 4
"""In one step, `greedy` tries at most this many UEs at another operator."""
_DESCENT_MOVES_PER_UE = 25
_RESTART = 0.3
"""The probability that a descent of `local-search` starts from no links."""
_FEWER_LINKS = 0.2
"""The share of the moves of `local-search` and `genetic` that look for fewer links."""
_ANNEALING_TURN = 400_000
"""The effort of one turn of `annealing`."""
_MUTATION_MOVES_PER_UE = 4
_CROSSOVER = 0.4
"""The probability that a child has two parents, and is not a mutation of one."""

Usage = tuple[int, int]
"""The numbers of an operator's APs that have a link, and of its links."""


def solve_all_on(problem: Problem, *, time_limit: float, seed: int = 0) -> Result:
    """Switch every AP on, with or without a link, and give each UE to its strongest operator."""
    trials = _Trials(problem, time_limit, seed, 1, EFFORT_LIMIT)
    result = trials.solve(lambda trials: trials.complete(trials.all_aps, _strongest(problem)))
    if result.links is None:
        return result
    plan = problem.evaluate(result.links, trials.all_aps)
    return dataclasses.replace(result, evaluation=plan) if plan.feasible else Result("unknown")


def solve_random(
    problem: Problem, *, time_limit: float, seed: int = 0, trials: int | None = None
) -> Result:
    """Return the best of many independent random choices of APs and operators."""
    budget = _budget(problem, trials, per_link=2)
    return _Trials(problem, time_limit, seed, budget).solve(_random_search)


def solve_greedy(problem: Problem, *, time_limit: float, seed: int = 0) -> Result:
    """Switch APs off one at a time while the targets hold. It ignores `seed`."""
    return _Trials(problem, time_limit, seed, math.inf).solve(_greedy)


def solve_local_search(
    problem: Problem, *, time_limit: float, seed: int = 0, trials: int | None = None
) -> Result:
    """Run iterated local search from the greedy plan."""
    return _Trials(problem, time_limit, seed, _budget(problem, trials)).solve(
        _iterated_local_search
    )


def solve_annealing(
    problem: Problem, *, time_limit: float, seed: int = 0, trials: int | None = None
) -> Result:
    """Run the default solver's simulated annealing by itself, from the greedy plan."""
    return _Trials(problem, time_limit, seed, _budget(problem, trials)).solve(_anneal)


def solve_genetic(
    problem: Problem,
    *,
    time_limit: float,
    seed: int = 0,
    trials: int | None = None,
    population: int = 24,
) -> Result:
    """Run a steady-state genetic algorithm on `population` plans, from the greedy plan.

    Parents are chosen by tournament and crossed by region, and mutation is a short local search.
    """
    evolve = functools.partial(_evolve, size=whole("population", population, least=2))
    return _Trials(problem, time_limit, seed, _budget(problem, trials)).solve(evolve)


def _budget(problem: Problem, trials: int | None, per_link: float = 4) -> int:
    """Return the caller's number of trials, or by default `per_link` for each possible link."""
    if trials is not None:
        return whole("trials", trials, 1)
    ues, aps, _ = problem.network.size
    return math.ceil(min(per_link * max(ues * aps, 64), _MAX_WORK / (ues**2 * aps)))


class _Trial(NamedTuple):
    """The outcome of a choice of APs and operators."""

    links: Bools  # (K, L)
    ue_operator: Ints  # (K,): as chosen, also for a UE that got no link
    shortfall: Floats  # (K,): 1 − √(SINR/γ), or 0 where the target is met


class _OutOfTrialsError(Exception):
    """The budget is spent."""


class _Trials(LocalSearch):
    """Local search within a budget of trials and a time limit."""

    def __init__(
        self,
        problem: Problem,
        time_limit: float,
        seed: int,
        budget: float,
        completion_effort: int = _COMPLETION_EFFORT,
    ) -> None:
        self._deadline = Deadline(time_limit)
        super().__init__(Incumbent(problem), seed)
        self._budget, self._completions, self._completion_effort = budget, 0, completion_effort
        # For single draws, Python's generator is ten times as fast as NumPy's.
        self.random = random.Random(int(self.rng.integers(2**63)))
        self.no_links = np.zeros_like(self.solution.links)
        self._owned = np.bincount(problem.network.ap_operator, minlength=len(self.ap_limits))
        self._better_caps = functools.cache(self.better_caps)

    def solve(self, heuristic: Callable[["_Trials"], object]) -> Result:
        """Run a heuristic until it returns or is stopped, and report the best plan."""
        with self._deadline as deadline, contextlib.suppress(_OutOfTrialsError):
            if self.problem.idle.all():
                self.complete(~self.all_aps, self.problem.start_operator)
            else:
                heuristic(self)
        best = self.incumbent.evaluation()
        status = status_of(best, proved=False)
        return Result(status, best, notes=deadline.notes, interrupted=deadline.interrupted)

    def _check_limits(self) -> None:
        if self._completions + self.moves / _MOVES_PER_TRIAL >= self._budget:
            raise _OutOfTrialsError
        self._deadline.check()

    def run(self, chain: Chain, moves: int, link_weight: float, temperature: float) -> bool:
        self._check_limits()
        return super().run(chain, moves, link_weight, temperature)

    def complete(
        self, active: Bools, ue_operator: Ints, near: _Trial | None = None, *changed: int
    ) -> _Trial:
        """Find links for a choice of APs (L,) and operators (K,), and offer the plan.

        It starts from the links of the trial `near`, which differs only at the `changed` operators.
        """
        self._check_limits()
        self._completions += 1
        solution, shortfall = self.solution, np.empty(len(ue_operator))
        call_unchecked(load, solution, near.links if near else self.no_links, ue_operator, active)
        weights = PenaltyWeights(np.ones(len(ue_operator)), _TIE_LINK_WEIGHT, self._owned)
        call_unchecked(repair, solution, weights, _BREAKOUTS, shortfall)
        links, counts = solution.links.copy(), []
        for m, ue_count in enumerate(solution.member_count.tolist()):
            ues = solution.members[m, :ue_count]
            counts.append((int(solution.ap_count[m]), sum(solution.link_count[ues].tolist())))
            if near is None or m in changed:
                counts[m] = self._complete_exactly(m, ues, active, counts[m], links, shortfall)
        if not np.count_nonzero(shortfall):
            costs = self.problem.costs
            powers_w = [call_unchecked(operator_power_w, costs, *each, None) for each in counts]
            plan = Plan(max(powers_w), sum(powers_w), links)
            if self.problem.criterion.beats(plan, self.incumbent.best):
                self.offer(links)
        return _Trial(links, ue_operator, shortfall)

    def _complete_exactly(
        self, m: int, ues: Ints, active: Bools, counts: Usage, links: Bools, shortfall: Floats
    ) -> Usage:
        """Improve operator m's repaired links by the link search, where that is cheap.

        It updates `links` and `shortfall` in place, and returns the operator's new usage.
        """
        solution, effort = self.solution, self._completion_effort
        missing = sum(shortfall[ues].tolist())
        if missing > _NEAR_MISS or (missing == 0 and counts[1] == len(ues)):
            return counts
        dive_effort = 16 * len(ues) ** 3 * np.count_nonzero(active[solution.ap_operator == m])
        if dive_effort > effort:
            return counts
        work = workspace_for(*links.shape)
        given, exact = (solution.terms, self.problem.constraints, work), links.copy()
        found, _ = call_unchecked(
            complete_links, *given, m, active, solution.ue_operator, effort, exact
        )
        own = exact[ues]
        exact_usage = int(np.count_nonzero(own.any(axis=0))), int(np.count_nonzero(own))
        if not found or (missing == 0 and counts < exact_usage):
            return counts
        links[ues], shortfall[ues] = own, 0.0
        return exact_usage

    def new_chain(self) -> Chain:
        """Start a chain at the incumbent, under random caps that would beat it."""
        best = self.incumbent.evaluation()
        if best is None:
            return Chain(self.ap_limits, self.no_links, self.problem.start_operator)
        counts = tuple(best.ap_count.tolist())
        better = self._better_caps(counts) or {counts: 1.0}
        (caps,) = self.random.choices(list(better), list(better.values()))
        return Chain(caps, best.links, best.ue_operator, better[caps])

    def look_for_fewer_links(self, moves: int) -> None:
        """Make some moves from the incumbent, at its own numbers of APs."""
        if (best := self.incumbent.evaluation()) is not None:
            chain = Chain(tuple(best.ap_count.tolist()), best.links, best.ue_operator)
            while self.run(chain, moves, *FEWER_LINKS):
                pass


def _strongest(problem: Problem) -> Ints:
    """Return the operator (K,) of each UE's strongest AP, or its home if operators are fixed."""
    network, fixed = problem.network, problem.constraints.fixed_operator
    strongest = network.ap_operator[network.gain_over_noise_db.argmax(axis=1)]
    return np.where(fixed < 0, strongest, fixed)


def _random_choice(trials: _Trials) -> tuple[Bools, Ints]:
    """Draw a share of the APs, and each UE's operator in proportion to the signal it offers."""
    network, fixed = trials.problem.network, trials.problem.constraints.fixed_operator
    active = trials.rng.random(len(network.ap_operator)) < trials.rng.uniform(0.15, 1.1)
    offered = (network.terms.amplitude**2 * active).cumsum(axis=1)
    drawn = (offered >= trials.rng.random((len(offered), 1)) * offered[:, -1:]).argmax(axis=1)
    return active, np.where(fixed < 0, network.ap_operator[drawn], fixed)


def _random_search(trials: _Trials) -> None:
    while True:
        trials.complete(*_random_choice(trials))


def _greedy(trials: _Trials) -> None:
    """Try to switch off each AP once: always the least needed of the operator with the most."""
    problem, fixed = trials.problem, trials.problem.constraints.fixed_operator[:, None]
    owner, active, untried = problem.network.ap_operator, trials.all_aps, trials.all_aps.copy()
    usable = ((fixed < 0) | (fixed == owner)) & ~problem.idle[:, None]
    signal = problem.network.terms.amplitude**2 * usable
    trial = _reassign_unserved(trials, active, trials.complete(active, _strongest(problem)))
    while untried.any() and not trial.shortfall.any():
        need = (signal / (signal[:, active].sum(axis=1, keepdims=True) + 1e-200)) ** 2
        left = np.bincount(owner[active], minlength=len(trials.ap_limits))[owner]
        ap = np.lexsort((need.sum(axis=0), -left, ~untried))[0]
        untried[ap], fewer = False, active & (np.arange(len(owner)) != ap)
        step = trials.complete(fewer, trial.ue_operator, trial, owner[ap])
        step = _reassign_unserved(trials, fewer, step)
        if not step.shortfall.any():
            trial, active = step, fewer


def _reassign_unserved(trials: _Trials, active: Bools, trial: _Trial) -> _Trial:
    """Give UEs that miss their targets to their next strongest operator, while that helps."""
    network = trials.problem.network
    while trials.problem.scenario == "flexible":
        count = min(np.count_nonzero(trial.shortfall), _REASSIGNED_UES)
        for k in (-trial.shortfall).argsort(kind="stable")[:count]:
            elsewhere = active & (network.ap_operator != trial.ue_operator[k])
            moved = trial.ue_operator.copy()
            moved[k] = network.ap_operator[(network.terms.amplitude[k] * elsewhere).argmax()]
            step = trials.complete(active, moved, trial, trial.ue_operator[k], moved[k])
            if moved[k] != trial.ue_operator[k] and step.shortfall.sum() < trial.shortfall.sum():
                trial = step
                break
        else:
            break
    return trial


def _iterated_local_search(trials: _Trials) -> None:
    """Perturb the incumbent by lowering its caps on APs, and descend from there."""
    _greedy(trials)
    moves, (link_weight, _) = _DESCENT_MOVES_PER_UE * len(trials.problem.se), FEWER_APS
    while True:
        chain = trials.new_chain()
        if trials.random.random() < _RESTART:
            chain.links, chain.ue_operator = trials.no_links, _random_choice(trials)[1]
        if not trials.run(chain, moves, link_weight, temperature=0.0):
            trials.look_for_fewer_links(math.ceil(_FEWER_LINKS * moves))


def _anneal(trials: _Trials) -> None:
    _greedy(trials)
    annealer = Annealer(trials, _ANNEALING_TURN)
    while True:
        annealer.take_turn()


def _evolve(trials: _Trials, size: int) -> None:
    """Breed chains whose caps would beat the incumbent. The nearest to feasibility survive."""
    _greedy(trials)
    moves, rng = _MUTATION_MOVES_PER_UE * len(trials.problem.se), trials.random
    population: list[Chain] = []
    while True:
        for _ in range(size):
            if len(population) < size:
                child = trials.new_chain()
            else:
                # The population is sorted, so the lower of two ranks wins a binary tournament.
                mother, father = (population[min(rng.choices(range(size), k=2))] for _ in range(2))
                child = _cross(trials, mother, father if rng.random() < _CROSSOVER else mother)
            if trials.run(child, moves, *FEWER_APS):
                population.clear()  # Their caps may no longer beat the incumbent.
            else:
                bisect.insort_left(
                    population, child, key=lambda each: each.least_shortfall / each.priority
                )
                del population[size:]
        trials.look_for_fewer_links(math.ceil(_FEWER_LINKS * moves * size))


def _cross(trials: _Trials, mother: Chain, father: Chain) -> Chain:
    """Combine the father's links in the region around a random UE with the mother's elsewhere.

    APs and UEs that lie close together depend on each other, which uniform crossover would ignore.
    """
    gain_db, rng = trials.problem.network.gain_over_noise_db, trials.random
    around = gain_db[rng.randrange(len(gain_db))]
    region = around >= around[rng.randrange(len(around))]
    ue_operator = np.where(region[gain_db.argmax(axis=1)], father.ue_operator, mother.ue_operator)
    child = Chain(
        mother.ap_caps, np.where(region, father.links, mother.links), ue_operator, mother.priority
    )
    child.ue_weight[:] = mother.ue_weight
    return child
