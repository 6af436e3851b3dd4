"""Share the work between the proof and the plans. Turns are counted in effort, not in seconds."""

from collections.abc import Iterator
from typing import Any

from cfenv.model.problem import Problem

from ..clock import clock
from ..result import Result
from ..search.optimiser import Optimiser
from ..search.running import run, started_from
from .improver import Improver

_HEAD_START = 30_000_000
"""The search's effort alone. Problems of the paper's size end in it, and compile no annealing."""
_SMALL = 500
"""Possible links. With more, the search seldom ends that soon, and a first plan is more urgent."""


def _take_turns(optimiser: Optimiser, seed: int) -> Iterator[None]:
    proof, (ues, aps, _) = optimiser.prove(), optimiser.problem.network.size
    if (yield from optimiser.within(_HEAD_START if ues * aps <= _SMALL else -1, proof)):
        return
    improver = Improver(optimiser, seed)
    due = float(optimiser.spent)
    while True:
        due += improver.work() * improver.proof_share
        yield
        if due > optimiser.spent and (yield from optimiser.within(due - optimiser.spent, proof)):
            return


def solve_anytime(problem: Problem, time_limit: float, seed: int, start: Any) -> Result:
    """The optimum or, at the time limit, a good plan and a bound."""
    started, optimiser = clock(), started_from(problem, start)
    return run(optimiser, _take_turns(optimiser, seed), started, time_limit)
