"""The default solver: the exact search taking turns with annealing, or the MILP where that wins."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from cfenv.model.problem import Problem

from ..deadline import Deadline
from ..result import Result
from .local_search.annealing import Annealer, LocalSearch
from .search.solver import ExactSearch

_HEAD_START = 30_000_000
"""The search first runs alone for this effort, within which problems of the paper's size end."""
_MAX_LINKS_FOR_HEAD_START = 500
"""With more possible links the search seldom ends that soon, and a first plan is more urgent."""
_TURN = 4_000_000
"""The effort of one turn of annealing, which takes a few milliseconds."""
_MILP_UES_PER_AP = 5
"""From this many UEs per AP, the MILP's relaxation beats enumerating the UEs' assignments."""
_MILP_DELAY_S = 1.0
"""Even there, the search settles many problems before a MILP solver has loaded."""


def solve_auto(
    problem: Problem,
    *,
    time_limit: float,
    seed: int = 0,
    start: Any = None,
    formulation: str | None = None,
    threads: int | None = None,
) -> Result:
    """Solve a problem with the exact solver that suits it.

    Args:
        problem: What to solve.
        time_limit: In seconds. At the limit, the result has the best plan and bound so far.
        seed: Fixes the random choices of annealing and of the MILP solver.
        start: A feasible plan to start from: a `Result`, an `Evaluation` or links (K, L).
        formulation: An option of the MILP. Giving it selects the MILP.
        threads: Likewise.
    """
    given = {"formulation": formulation, "threads": threads}
    options: dict[str, Any] = {name: each for name, each in given.items() if each is not None}
    ues, aps, operators = problem.network.size
    suits_milp = problem.scenario == "flexible" and operators > 1 and ues >= _MILP_UES_PER_AP * aps
    if not options and not suits_milp:
        return _solve_anytime(problem, time_limit, seed, start)
    from .milp.formulations import ModelTooLargeError
    from .milp.solvers import solve_milp

    if options:
        return solve_milp(problem, time_limit=time_limit, seed=seed, start=start, **options)
    first = _solve_anytime(problem, min(_MILP_DELAY_S, time_limit), seed, start)
    left_s = time_limit - _MILP_DELAY_S
    if first.status in ("optimal", "infeasible") or first.interrupted or left_s <= 0:
        return first
    try:
        result = solve_milp(problem, time_limit=left_s, seed=seed, start=first)
    except ModelTooLargeError:
        return _solve_anytime(problem, left_s, seed, first)
    why = (
        f"with {_MILP_UES_PER_AP} or more UEs per AP, the MILP took over after {_MILP_DELAY_S:g} s"
    )
    bound_w = max(first.bound_w or 0.0, result.bound_w or 0.0)
    return dataclasses.replace(result, bound_w=bound_w, notes=(why, *result.notes))


def _solve_anytime(problem: Problem, time_limit: float, seed: int, start: Any) -> Result:
    deadline, search = Deadline(time_limit), ExactSearch(problem, start)
    return search.run(take_turns(search, seed), deadline)


def take_turns(search: ExactSearch, seed: int) -> Iterator[None]:
    """Alternate annealing, which supplies plans, with the search, until that ends with a proof.

    Turns are counted in effort and not in seconds, so a seed gives the same plans on any machine.
    """
    proof, (ues, aps, _) = search.prove(), search.incumbent.problem.network.size
    head_start = _HEAD_START if ues * aps <= _MAX_LINKS_FOR_HEAD_START else -1
    if (yield from search.work_for(head_start, proof)):
        return
    annealer, due = Annealer(LocalSearch(search.incumbent, seed), _TURN), float(search.effort)
    while True:
        effort = annealer.take_turn()
        # The search's share grows while annealing fails to save an AP. It grows sooner for a small
        # plan, whose neighbourhood annealing exhausts and which the search may be able to prove.
        size = ues * (sum(annealer.ap_counts) or sum(annealer.search.ap_limits))
        due += effort * (0.1 + annealer.stalled_turns / (1 + size / 30) ** 2)
        yield
        if due > search.effort and (yield from search.work_for(due - search.effort, proof)):
            return
