"""A solved timeline as tables for people, and as JSON."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cfenv import TimelineProblem
from cfenv.timeline.report import TERMS, TimelineEvaluation

from ..timeline.result import TimelineResult
from .kind import Table

HEADINGS = ("Energy", "Wakes", "Handovers", "Outages")
_MOST_ROWS = 12
_HINDSIGHT_S = 30.0
"""The time for the optimum that is drawn beside a policy's schedule."""


def describe(problem: TimelineProblem) -> str:
    """The scenario and the prices."""
    prices = "{:,g} J a wake, {:,g} J a handover, {:,g} J an outage".format(*problem.prices[1:])
    return f"{problem.scenario} scenario, {prices}"


def report(problem: TimelineProblem, evaluation: TimelineEvaluation) -> Iterator[str | Table]:
    """The cost by its terms, and the schedule in a few stretches of slots."""
    terms = (
        f"{name.lower()} {getattr(evaluation, key):,.0f}"
        for name, key in zip(HEADINGS, TERMS, strict=True)
    )
    yield f"Cost:    {evaluation.total_j:,.2f} J ({', '.join(terms)})"
    if evaluation.effort_limited:
        yield "Some searches stopped at their limit of effort, so slots might cost less."
    means = problem.timeline.se > 0, evaluation.active, evaluation.power_w
    sums, slots = (
        (evaluation.wakes, evaluation.handovers, evaluation.unserved),
        np.arange(len(evaluation.active)),
    )
    rows = [
        (
            f"{some[0]}" if len(some) == 1 else f"{some[0]} to {some[-1]}",
            *(f"{each[some].sum() / len(some):.1f}" for each in means),
            *(str(each[some].sum()) for each in sums),
        )
        for some in np.array_split(slots, min(len(slots), _MOST_ROWS))
    ]
    yield Table(["Slots", "UEs with a target", "APs on", "Power W", *HEADINGS[1:]], rows)


def document(problem: TimelineProblem, result: TimelineResult) -> dict[str, Any]:
    """The timeline's part of `cfenv solve --json`."""
    network, plan = problem.timeline.networks[0], result.evaluation
    of_plan = ("total_j", *TERMS, "active", "ue_operator", "links", "power_w", "unserved")
    return {
        **{key: None if plan is None else getattr(plan, key) for key in of_plan},
        "bound_j": result.bound_j,
        "effort_limited": result.effort_limited,
        "scenario": problem.scenario,
        "prices": problem.prices._asdict(),
        "se": problem.timeline.se,
        "ap_operator": network.ap_operator,
        "ap_names": network.ap_names,
        "ue_names": network.ue_names,
        "operator_names": network.operator_names,
    }


def draw(path: Path, problem: TimelineProblem, result: TimelineResult) -> None:
    """The schedule and, if it is a policy's, the best one in hindsight beside it."""
    from cfenv.drawing import save_picture

    from ..timeline.hindsight import solve_hindsight

    reports = {}
    if result.bound_j is None and not result.interrupted:
        if result.evaluation is not None:
            reports[result.solver] = result.evaluation
        result = solve_hindsight(problem, time_limit=_HINDSIGHT_S)
    name = "Optimum in hindsight" if result.status == "optimal" else "Best found in hindsight"
    if result.evaluation is not None:
        reports[result.solver if result.bound_j is None else name] = result.evaluation
    save_picture(reports, path, f"Schedule: {describe(problem)}")
