"""What a writer stores of one network, which may be a slot of a timeline."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

from cfenv.arrays import Bools, Floats, Ints
from cfenv.io.description import Parameters
from cfenv.model.network import Network
from cfenv.model.problem import Evaluation, Problem
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.report import TimelineEvaluation
from cfenv.timeline.timeline import Timeline


class SlotPlan(NamedTuple):
    """One slot of a schedule, and what follows from it."""

    links: Bools
    active: Bools
    serving_operator: Ints
    unserved: Bools
    power_w: Floats
    terms_j: Floats


class Record(NamedTuple):
    """A network, the problem posed on it and, once that is solved, the status and any plan."""

    network: Network
    scenario: str | None = None
    status: str | None = None
    plan: Evaluation | SlotPlan | None = None
    parameters: Parameters = Parameters()


def solved(problem: Problem, status: str | None, plan: Evaluation | None) -> Record:
    """The record of a solve. The targets go with the network, so that it poses the same problem."""
    network = dataclasses.replace(problem.network, se=problem.se)
    return Record(network, problem.scenario, status, plan, Parameters(objective=problem.objective))


def slot_records(
    source: Timeline | TimelineProblem | TimelineEvaluation, status: str | None = None
) -> Iterator[Record]:
    """A record for each slot, with as much as the source knows: prices, and then a schedule."""
    timeline = source if isinstance(source, Timeline) else source.timeline
    scenario, prices = None, {"slot_s": timeline.slot_s}
    if not isinstance(source, Timeline):
        scenario, prices = source.scenario, source.prices._asdict()
    parameters = Parameters.model_validate({"slots": len(timeline), **prices})
    plans: list[SlotPlan | None] = [None] * len(timeline)
    if isinstance(source, TimelineEvaluation):
        schedule = source.links, source.active, source.ue_operator
        plans = list(map(SlotPlan, *schedule, source.unserved, source.power_w, source.terms_j))
    for network, se, plan in zip(timeline.networks, timeline.se, plans, strict=True):
        yield Record(dataclasses.replace(network, se=se), scenario, status, plan, parameters)
