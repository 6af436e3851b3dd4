"""The price network as a policy that is called once a slot."""

import numpy as np
import torch

from cfenv.arrays import Floats
from cfenv.baselines.clock import clock
from cfenv.timeline.prices import Prices, State
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.report import TimelineEvaluation
from cfenv.timeline.slot import Slot

from .inputs import Inputs, View
from .network import PriceNetwork


@torch.inference_mode()
def prices_j(network: PriceNetwork, inputs: Inputs, prices: Prices) -> tuple[Floats, Floats]:
    """For the slot solver, (B, L) and (B, K, M), within the box of the prices environment."""
    device = network.embed.weight.device
    ap, ue = network.forward(*(torch.from_numpy(each).to(device) for each in inputs))
    ap_share, ue_share = (each.cpu().numpy().astype(float).clip(-1, 1) for each in (ap, ue))
    return prices.wake_j * ap_share, prices.handover_j * ue_share


def play_prices(
    network: PriceNetwork,
    problem: TimelineProblem,
    noise: float,
    rng: np.random.Generator,
    deadline: float,
) -> TimelineEvaluation:
    """Slot by slot, with normal noise on the prices. At the deadline its last choices stay."""
    networks, prices = problem.timeline.networks, problem.prices

    def choose(slot: Slot) -> State:
        if clock() >= deadline:
            return slot.last
        view = View(slot, networks[max(slot.index - 1, 0)])
        ap_j, ue_j = prices_j(network, view.after(slot.last.repeated(1)), prices)
        return slot.solve(*noisy(ap_j[0], ue_j[0], noise, prices, rng))

    return problem.play(choose)


def noisy(
    ap_j: Floats, ue_j: Floats, noise: float, prices: Prices, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """With a standard deviation of `noise` wakes, and as many handovers."""
    if noise == 0:
        return ap_j, ue_j
    return rng.normal(ap_j, noise * prices.wake_j), rng.normal(ue_j, noise * prices.handover_j)
