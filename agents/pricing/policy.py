"""The price network as a policy that is called once a slot."""

import functools

import numpy as np

from cfenv.arrays import Floats
from cfenv.baselines.clock import clock
from cfenv.timeline.prices import Prices, State
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.report import TimelineEvaluation
from cfenv.timeline.slot import Slot

from .inputs import Inputs, View
from .network import PriceNetwork, Weights, prices

_relu = functools.partial(np.maximum, np.float32(0))


def prices_j(weights: Weights, inputs: Inputs, units: Prices) -> tuple[Floats, Floats]:
    """For the slot solver, (B, L) and (B, K, M), within the box of the prices environment."""
    ap, ue = (
        np.minimum(np.maximum(each, -1), 1, dtype=float) for each in prices(weights, _relu, *inputs)
    )
    return units.wake_j * ap, units.handover_j * ue


def play_prices(
    network: PriceNetwork,
    problem: TimelineProblem,
    noise: float,
    rng: np.random.Generator,
    deadline: float,
) -> TimelineEvaluation:
    """Slot by slot, with normal noise on the prices. At the deadline its last choices stay."""
    networks, units, weights = problem.timeline.networks, problem.prices, network.arrays()

    def choose(slot: Slot) -> State:
        if clock() >= deadline:
            return slot.last
        present = ~slot.network.absent
        if not present.any():
            return slot.solve()
        inputs = View(slot, networks[max(slot.index - 1, 0)]).after(slot.last.repeated(1))
        if not present.all():
            inputs = Inputs(inputs.links[:, present], inputs.near[:, present], inputs.owner)
        ue_j = np.zeros((1, len(present), slot.network.config.operators))
        ap_j, ue_j[:, present] = prices_j(weights, inputs, units)
        return slot.solve(*noisy(ap_j[0], ue_j[0], noise, units, rng))

    return problem.play(choose)


def noisy(
    ap_j: Floats, ue_j: Floats, noise: float, units: Prices, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """With a standard deviation of `noise` wakes, and as many handovers."""
    if noise == 0:
        return ap_j, ue_j
    return rng.normal(ap_j, noise * units.wake_j), rng.normal(ue_j, noise * units.handover_j)
