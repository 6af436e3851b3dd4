"""What a method gave for one case, reduced to plain data."""

from typing import Any, NamedTuple

import numpy as np

from cfenv.arrays import as_switches

from ...result import Result

FAILURES = ("error", "timeout", "crash", "invalid")
"""The outcomes of a method that broke, as against one that found no feasible plan."""


class Answer(NamedTuple):
    """A plan as the flat indices of its links and of its active APs, or why there is none."""

    outcome: str  # "plan", "no_plan" or one of FAILURES
    reason: str = ""
    seconds: float | None = None
    links: list[int] | None = None
    active: list[int] | None = None


def read_answer(value: Any, shape: tuple[int, int]) -> Answer:
    """From links, (links, active), None, or anything with `.links`, such as a `Result`.

    Powers and statuses that come with it are left behind: only the evaluator judges.
    """
    links, active = value, None
    if hasattr(value, "links"):
        links, active = value.links, getattr(value, "active", None)
    elif isinstance(value, tuple) and len(value) == 2 and _is_table(value[0]):
        links, active = value
    if links is None:
        said = [f"it said {value.status}", *value.notes] if isinstance(value, Result) else []
        return Answer("no_plan", "; ".join(said) or "it returned no plan")
    try:
        plan = as_switches("links", links, shape)
        on = plan.any(axis=0) if active is None else as_switches("active", active, shape[1:])
    except ValueError as error:
        return Answer("invalid", _without_addresses(error, links))
    return Answer("plan", links=np.flatnonzero(plan).tolist(), active=np.flatnonzero(on).tolist())


def _is_table(value: Any) -> bool:
    try:
        return np.ndim(value) == 2
    except ValueError:
        return False


def _without_addresses(error: ValueError, links: Any) -> str:
    """An object's repr may differ from run to run, and a run's rows must not."""
    if " at 0x" in str(error):
        return f"links must be an array of booleans, not of type {type(links).__name__}"
    return str(error)
