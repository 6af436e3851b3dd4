"""What a method gave for one problem, as plain data."""

from typing import Any, NamedTuple

import numpy as np

from ..kinds.kind import Kind, Plan

FAILURES = ("error", "timeout", "crash", "invalid")
"""The outcomes of a method that broke, as against one that found no feasible plan."""


class Answer(NamedTuple):
    """A plan, or why there is none."""

    outcome: str  # "plan", "no_plan" or one of FAILURES
    reason: str = ""
    seconds: float | None = None
    plan: Plan | None = None
    effort_limited: bool = False  # Whether a search behind the plan stopped at its limit of effort.


def said(value: Any, flag: str) -> bool:
    """Whether what a method returned has this attribute, set to True."""
    found = getattr(value, flag, False)
    return isinstance(found, bool | np.bool_) and bool(found)


def read_answer(value: Any, kind: Kind, problem: Any) -> Answer:
    """Figures and statuses that come with a plan are left behind: only the evaluator judges."""
    try:
        plan = kind.read_plan(problem, value)
    except ValueError as error:
        if " at 0x" in str(error):  # That differs from run to run, and a run's rows must not.
            return Answer("invalid", f"a plan must be arrays, not of type {type(value).__name__}")
        return Answer("invalid", str(error))
    if plan is not None:
        return Answer("plan", plan=plan, effort_limited=said(value, "effort_limited"))
    if type(value) is kind.result_type:
        return Answer("no_plan", "; ".join([f"it said {value.status}", *value.notes]))
    return Answer("no_plan", "it returned no plan")
