"""Run any method on a problem: a user's function or policy, a trained agent or a saved model.

`loading` finds the method that a user names, and `calling` runs it and reads its answer. `options`
reads the options of a built-in solver.
"""

import dataclasses
from typing import Any

from ..deadline import clock
from ..registry import type_of
from .calling import adapt, has_flag, read_answer
from .loading import find_method, load


def solve_with_method(problem: Any, method: Any, time_limit: float, seed: int) -> Any:
    """Run a method that is no built-in solver in this process, and evaluate its plan.

    Returns:
        A result whose status is "feasible" if the plan is, and otherwise "unknown".

    Raises:
        ValueError: If the method returns something that is not a plan for this problem.
    """
    problem_type = type_of(problem)
    found = find_method(method, problem_type, noun="solver")
    loaded = adapt(method, problem_type) if found.origin == "object" else load(found)
    call = loaded.prepare(problem, seed, time_limit)
    started = clock()
    value = call()
    seconds, answer = clock() - started, read_answer(value, problem_type, problem)
    if answer.outcome == "invalid":
        raise ValueError(f"{found.name} returned no valid plan: {answer.reason}")
    if answer.plan is None:
        result = problem_type.result_class("unknown", notes=(answer.reason,))
    else:
        evaluation = problem_type.evaluate(problem, answer.plan)
        if answer.effort_limited and hasattr(evaluation, "effort_limited"):
            evaluation = dataclasses.replace(evaluation, effort_limited=True)
        notes = value.notes if type(value) is problem_type.result_class else ()
        if violations := problem_type.violations(evaluation):
            result = problem_type.result_class("unknown", notes=(violations[0], *notes))
        else:
            result = problem_type.result_class("feasible", evaluation, notes=notes)
    return dataclasses.replace(
        result,
        seconds=seconds,
        solver=found.name,
        notes=(*result.notes, *loaded.notes),
        interrupted=has_flag(value, "interrupted"),
        timed_out=has_flag(value, "timed_out"),
    )
