"""Other forms of a timeline's problem, so that one set of weights learns to serve them all."""

import dataclasses

import numpy as np

from cfenv.model.config import Config
from cfenv.timeline.generator import build_timeline
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.timeline import Timeline


def sometimes_denser(config: Config, rng: np.random.Generator) -> Timeline:
    """One in five is on a smaller area, where more APs can stand in for each other."""
    if rng.random() < 0.2:
        config = config.replace(side_m=config.side_m * rng.uniform(0.5, 0.9))
    return build_timeline(config, seed=int(rng.integers(2**63)))


def varied(problem: TimelineProblem, rng: np.random.Generator) -> TimelineProblem:
    """Now and then with fixed operators, with prices up to twice or half, or without positions."""
    timeline, (fixed, priced, unplaced) = problem.timeline, rng.random(3) < (0.15, 0.3, 0.1)
    if unplaced:
        nowhere = [dataclasses.replace(each, ue_position_m=None) for each in timeline.networks]
        timeline = Timeline(nowhere, timeline.se, timeline.slot_s)
    wake, handover = 2 ** (priced * rng.uniform(-1, 1, 2))
    scenario = (
        "fixed" if fixed and timeline.networks[0].ue_operator.min() >= 0 else problem.scenario
    )
    prices = problem.wake_j * wake, problem.handover_j * handover, problem.outage_j
    return TimelineProblem(timeline, scenario, *prices)
