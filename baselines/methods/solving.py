"""`solve` with a method that is none of our solvers. It runs in the caller's process."""

import dataclasses
from typing import Any

from ..clock import clock
from ..kinds.kind import Kind
from .answers import read_answer, said
from .calling import adapt, load
from .naming import find
from .pickling import name_of


def solve_by_method(kind: Kind, problem: Any, method: Any, time_limit: float, seed: int) -> Any:
    """The method's plan as the evaluator judges it: "feasible", or else "unknown"."""
    if callable(method) or hasattr(method, "solve"):  # It need not be pickled to stay here.
        name, loaded = name_of(method), adapt(method, kind)
    else:
        found = find(method, kind, noun="solver")
        name, loaded = found.name, load(found)
    call = loaded.prepare(problem, seed, time_limit)
    started = clock()
    value = call()
    seconds, answer = clock() - started, read_answer(value, kind, problem)
    if answer.outcome == "invalid":
        raise ValueError(f"{name} returned no valid plan: {answer.reason}")
    plan = None if answer.plan is None else kind.evaluate(problem, answer.plan)
    faults = [answer.reason] if plan is None else kind.violations(plan)[:1]
    if plan is not None and kind.over_time and answer.effort_limited:
        plan = dataclasses.replace(plan, effort_limited=True)
    notes = value.notes if type(value) is kind.result_type and plan is not None else ()
    result = kind.result_type("unknown") if faults else kind.result_type("feasible", plan)
    return dataclasses.replace(
        result,
        seconds=seconds,
        solver=name,
        notes=(*faults, *notes, *loaded.notes),
        interrupted=said(value, "interrupted"),
        timed_out=said(value, "timed_out"),
    )
