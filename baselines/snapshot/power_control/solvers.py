"""The entry points for controlled powers, under the names that the paper's solvers have."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Generator, Iterator
from typing import Any

from cfenv.checks import whole
from cfenv.links.controlled import PROOF_TOLERANCE_W
from cfenv.model.problem import Problem

from ...deadline import Deadline
from ...result import Result, checked_start, status_of
from ..auto import take_turns
from ..incumbent import Incumbent
from ..local_search.annealing import LocalSearch
from ..search.solver import ExactSearch
from .annealing import ControlledAnnealer
from .search import ControlledSearch, TooLargeToProveError

_FIRST_TURNS = 12
"""The slices that the fixed shares get first, within which problems of the paper's size end."""
_HEAD_START, _MAX_LINKS_FOR_HEAD_START = 150, 200
"""With so few possible links, the search then runs alone for so many slices."""
_ROUND = 8
"""Annealing has this many slices in a round, and the fixed shares have one."""
_PATIENCE = 2000
"""With no time limit and no proof in reach, annealing ends after so many turns that save no AP."""
_CROSS_CHECK_S = 1.0
REFUTED = "this plan from the default solver refutes"
_DEFAULT_TURNS_PER_LINK = 0.5


def solve_auto(problem: Problem, *, time_limit: float, seed: int = 0, start: Any = None) -> Result:
    """Run the exact search in turns with annealing and with the solver for fixed shares.

    Args:
        problem: A problem with `power="controlled"`.
        time_limit: In seconds. At the limit, the result has the best plan and bound so far.
        seed: Fixes the random choices of annealing.
        start: A feasible plan to start from: a `Result`, an `Evaluation` or links (K, L).
    """
    deadline, incumbent = Deadline(time_limit), Incumbent(problem, checked_start(problem, start))
    search, notes = ControlledSearch(incumbent), list[str]()
    annealer = ControlledAnnealer(LocalSearch(incumbent, seed))
    proof, annealing, fixed = search.prove(), annealer.run(), _fixed_share_plans(incumbent, seed)

    def work() -> Iterator[None]:
        ues, aps, _ = problem.network.size
        yield from _slices(fixed, _FIRST_TURNS)
        share = _HEAD_START if ues * aps <= _MAX_LINKS_FOR_HEAD_START else 0
        try:
            while not (yield from _slices(proof, share)):
                yield from _slices(fixed, 1)
                yield from _slices(annealing, _ROUND)
                # The search's share grows while annealing fails to save an AP.
                share = 1 + min(8 * annealer.stalled_turns // (ues * aps // 10 + 1), 10 * _ROUND)
        except TooLargeToProveError as error:
            notes.append(f"too large to prove: {error}")
            while annealer.stalled_turns < _PATIENCE or time_limit < math.inf:
                yield from _slices(fixed, 1)
                yield from _slices(annealing, _ROUND)

    deadline.run(work(), lambda: incumbent.describe(search.bound_w))
    return _result(search, incumbent, deadline, notes)


def solve_search(
    problem: Problem, *, time_limit: float, seed: int = 0, start: Any = None
) -> Result:
    """Run the exact search alone. It is deterministic, and finds its first plan only late."""
    deadline, incumbent = Deadline(time_limit), Incumbent(problem, checked_start(problem, start))
    search, notes = ControlledSearch(incumbent), []
    try:
        deadline.run(search.prove(), lambda: incumbent.describe(search.bound_w))
    except TooLargeToProveError as error:
        notes.append(f"too large to prove: {error}")
    return _result(search, incumbent, deadline, notes)


def solve_annealing(
    problem: Problem, *, time_limit: float, seed: int = 0, trials: int | None = None
) -> Result:
    """Run the default solver's annealing by itself, for `trials` turns of some dozens of moves."""
    deadline = Deadline(time_limit)
    incumbent = Incumbent(problem)
    ues, aps, _ = problem.network.size
    turns = math.ceil(_DEFAULT_TURNS_PER_LINK * ues * aps) + 8 if trials is None else trials
    annealing = ControlledAnnealer(LocalSearch(incumbent, seed)).run()
    work = itertools.chain(
        _slices(_fixed_share_plans(incumbent, seed), _FIRST_TURNS),
        _slices(annealing, whole("trials", turns, 1)),
    )
    with deadline:
        for _ in work:
            deadline.check()
    best = incumbent.evaluation()
    status = status_of(best, proved=False)
    return Result(status, best, notes=deadline.notes, interrupted=deadline.interrupted)


def on_fixed_shares(heuristic: Callable[..., Result]) -> Callable[..., Result]:
    """Let a heuristic choose APs and links for fixed shares, and give those the least powers."""

    @functools.wraps(heuristic)
    def solver(problem: Problem, **options: Any) -> Result:
        result = heuristic(problem.replace(power="fixed"), **options)
        if result.evaluation is None:
            return result
        return dataclasses.replace(result, evaluation=problem.evaluate(result.links, result.active))

    return solver


def cross_checked(general_solver: Callable[..., Result]) -> Callable[..., Result]:
    """Withdraw a general solver's proof if the default solver finds a plan that refutes it.

    On about one small cone program in a thousand, Gurobi's rounding cuts the optimum off.
    """

    @functools.wraps(general_solver)
    def solver(problem: Problem, **options: Any) -> Result:
        claim = general_solver(problem, **options)
        if claim.status not in ("optimal", "infeasible") or claim.bound_w is None:
            return claim
        own = solve_auto(problem, time_limit=_CROSS_CHECK_S)
        plan = own.evaluation
        if plan is None or problem.criterion.value_w(plan) >= claim.bound_w - PROOF_TOLERANCE_W:
            return dataclasses.replace(claim, interrupted=own.interrupted)
        note = f"{REFUTED} {claim.solver}'s claim of {claim.status!r}, so nothing is proved"
        return Result("feasible", plan, None, 0.0, claim.solver, (note,), own.interrupted)

    return solver


def _slices(work: Iterator[None], count: int) -> Generator[None, None, bool]:
    """Continue some work for so many slices, and return whether it has ended."""
    done = 0
    for _ in itertools.islice(work, count):
        done += 1
        yield
    return done < count


def _fixed_share_plans(incumbent: Incumbent, seed: int) -> Iterator[None]:
    """Solve the problem with fixed shares, and offer each of its plans with the least powers.

    The plan with every link comes first, since it may be feasible where no fixed shares are.
    """
    problem = incumbent.problem
    is_home = problem.network.ap_operator == problem.start_operator[:, None]
    if (plan := problem.evaluate(is_home & ~problem.idle[:, None])).feasible:
        incumbent.offer(plan)
    fixed, offered = ExactSearch(problem.replace(power="fixed")), None
    for _ in itertools.chain(take_turns(fixed, seed), [None]):
        if (best := fixed.incumbent.best) is not offered and best is not None:
            offered, plan = best, problem.evaluate(best.links)
            if plan.feasible:
                incumbent.offer(plan)
        yield


def _result(
    search: ControlledSearch, incumbent: Incumbent, deadline: Deadline, notes: list[str]
) -> Result:
    best, why = incumbent.evaluation(), () if search.is_proved else (*notes, *deadline.notes)
    if not (search.is_proved or why):
        why = ("nothing is proved: rounding errors keep the bound more than 1 mW below the plan",)
    status = status_of(best, proved=search.is_proved)
    bound_w = float(min(search.bound_w, incumbent.least_w))
    return Result(status, best, bound_w, 0.0, "search", why, deadline.interrupted)
