"""How a solved timeline is shown: as columns of a run, as text, as JSON and as a picture."""

import datetime
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

import cfenv
from cfenv import TimelineProblem
from cfenv.text import counted
from cfenv.timeline.problem import TERMS, TimelineEvaluation

from ..problem_type import Column, Reporting, TextTable
from ..snapshot.reporting import network_document
from .result import TimelineResult

HEADINGS = ("Energy", "Wakes", "Handovers", "Outages")
_MOST_ROWS = 12
_HINDSIGHT_S = 30.0
"""The time limit for the optimum that is drawn beside a policy's schedule."""


def _ue_se(evaluation: TimelineEvaluation) -> Iterator[float]:
    timeline = evaluation.timeline
    for network, se, links in zip(timeline.networks, timeline.se, evaluation.links, strict=True):
        yield from cfenv.Problem(network, se).evaluate(links).se[se > 0]


def _describe(problem: TimelineProblem) -> str:
    """Name the scenario, the prices and how APs sleep."""
    prices = "{:,g} J a wake, {:,g} J a handover, {:,g} J an outage".format(*problem.penalties[1:])
    lead = f", decided {counted(problem.lead_slots, 'slot')} ahead" * bool(problem.lead_slots)
    asleep = f", {problem.sleep_w:.3g} W asleep" * bool(problem.sleep_w)
    return f"{problem.scenario} scenario, {prices}{asleep}{lead}"


def _summary(problem: TimelineProblem, evaluation: TimelineEvaluation) -> Iterator[str | TextTable]:
    """Yield the cost by its terms, and a table of the schedule in a few stretches of slots."""
    terms = (
        f"{name.lower()} {getattr(evaluation, key):,.0f}"
        for name, key in zip(HEADINGS, TERMS, strict=True)
    )
    yield f"Cost:    {evaluation.total_j:,.2f} J ({', '.join(terms)})"
    demands = np.count_nonzero(problem.timeline.se)
    served = f"{demands - evaluation.unserved.sum():,} of {demands:,} demands"
    yield f"Energy:  {evaluation.energy_kwh:,.4g} kWh, at {evaluation.mbit_per_j:.4g} Mbit/J"
    yield f"Served:  {served} ({100 * evaluation.served_share:.2f} %)"
    if evaluation.effort_limited:
        yield "Some searches stopped at their limit of effort, so slots might cost less."
    means = problem.timeline.se > 0, evaluation.active, evaluation.power_w
    sums = (evaluation.wakes, evaluation.handovers, evaluation.unserved)
    slots = np.arange(len(evaluation.active))
    rows = [
        (
            f"{some[0]}" if len(some) == 1 else f"{some[0]} to {some[-1]}",
            datetime.timedelta(seconds=round(some[0] * problem.timeline.slot_s)),
            *(f"{each[some].sum() / len(some):.1f}" for each in means),
            *(str(each[some].sum()) for each in sums),
        )
        for some in np.array_split(slots, min(len(slots), _MOST_ROWS))
    ]
    yield TextTable(
        ["Slots", "From", "UEs with a target", "APs on", "Power W", *HEADINGS[1:]], rows
    )


def _document(problem: TimelineProblem, result: TimelineResult) -> dict[str, Any]:
    network, plan = problem.timeline.networks[0], result.evaluation
    prices = problem.penalties._asdict()
    of_plan = ("total_j", *TERMS, "active", "ue_operator", "links", "power_w", "unserved")
    service = ("energy_kwh", "served_share", "mbit_per_j")
    return {
        **{key: None if plan is None else getattr(plan, key) for key in of_plan + service},
        "bound_j": result.bound_j,
        "effort_limited": result.effort_limited,
        **{name: value for name, value in problem.parameters.items() if name not in prices},
        "prices": prices,
        "se": problem.timeline.se,
        **network_document(network),
    }


def _save(path: Path, problem: TimelineProblem, result: TimelineResult) -> None:
    cfenv.save(path, problem if result.evaluation is None else result)


def _draw(path: Path, problem: TimelineProblem, result: TimelineResult) -> None:
    """Draw the schedule and, if it is a policy's, the best one in hindsight beside it.

    An animation shows the schedule alone.
    """
    from cfenv.drawing import save_picture

    from .hindsight import solve_hindsight

    reports = {}
    is_animation = path.suffix.lower() == ".gif" and result.evaluation is not None
    if result.bound_j is None and not result.interrupted and not is_animation:
        if result.evaluation is not None:
            reports[result.solver] = result.evaluation
        result = solve_hindsight(problem, time_limit=_HINDSIGHT_S)
    name = "Optimum in hindsight" if result.status == "optimal" else "Best found in hindsight"
    if result.evaluation is not None:
        reports[result.solver if result.bound_j is None else name] = result.evaluation
    save_picture(reports, path)


REPORTING = Reporting[TimelineProblem, TimelineEvaluation, TimelineResult](
    columns={
        **{name: Column(float, attrgetter(name)) for name in ("total_j", *TERMS)},
        "active_aps": Column(float, lambda plan: plan.active.sum(axis=1).mean(), "Active APs"),
        "unserved": Column(int, lambda plan: plan.unserved.sum(), "Outages"),
        "served_share": Column(float, attrgetter("served_share"), "Demands served (%)"),
        "energy_kwh": Column(float, attrgetter("energy_kwh"), "Energy (kWh)"),
        "mbit_per_j": Column(float, attrgetter("mbit_per_j"), "Energy efficiency (Mbit/J)"),
    },
    reference_columns={"total_j": "reference_total_j"},
    ue_se=_ue_se,
    describe=_describe,
    summary=_summary,
    document=_document,
    save=_save,
    draw=_draw,
    terms=dict(zip(TERMS, HEADINGS, strict=True)),
)
