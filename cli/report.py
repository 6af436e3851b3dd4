"""A solved problem of any kind, for people and as JSON."""

import sys
from collections.abc import Sequence
from typing import Any

import cfenv
from cfenv.baselines.kinds import kind_of

from .output import number, print_table, say

_MEANINGS = {
    "optimal": "proved",
    "feasible": "not proved optimal",
    "infeasible": "proved: there is no plan",
    "unknown": "no plan was found, and none is ruled out",
}


def print_problem(instance: Any, problem: Any, source: str, notes: Sequence[str]) -> None:
    """Say what is about to be solved, how it was read and what was assumed."""
    kind = kind_of(problem)
    say(f"{kind.noun.capitalize()}: {source}: {kind.size(instance)}")
    for text in notes:
        say(f"  {text}")
    say(f"Problem: {kind.describe(problem)}")
    sys.stdout.flush()


def print_result(problem: Any, result: Any) -> None:
    """The status, the bound and the plan."""
    kind, how = kind_of(problem), f"{result.solver}, {result.seconds:.3f} s"
    say(f"Status:  {result.status} ({_MEANINGS[result.status]}; {how})")
    for text in result.notes:
        say(f"  {text}")
    bound, figure = getattr(result, kind.bound_key), kind.figure(kind.parameters_of(problem))
    if result.status in ("feasible", "unknown") and bound is not None:
        say(f"Bound:   no plan has a {figure.words} below {number(bound)} {figure.unit}")
    for part in () if result.evaluation is None else kind.report(problem, result.evaluation):
        if isinstance(part, str):
            say(part)
        else:
            say()
            print_table(part.header, part.rows, left=part.left)


def document(problem: Any, result: Any, source: str, notes: Sequence[str]) -> dict[str, Any]:
    """The JSON of `cfenv solve`. A kind always has the same keys; those of a plan may be null."""
    kind = kind_of(problem)
    return {
        "format_version": 1,
        "cfenv_version": cfenv.__version__,
        "kind": kind.name,
        "status": result.status,
        "solver": result.solver,
        "seconds": result.seconds,
        "interrupted": result.interrupted,
        "source": source,
        **kind.document(problem, result),
        "notes": [*notes, *result.notes],
    }
