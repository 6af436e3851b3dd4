"""The price network: a policy for timelines that sets prices, by which the slot solver chooses.

Its weights are shared over links, so it fits any size. One forward pass serves two libraries:
torch trains it, and NumPy plays it several times as fast.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import nn

from cfenv.arrays import Floats, Floats32
from cfenv.timeline.costs import Penalties, State
from cfenv.timeline.problem import SlotPolicy, TimelineProblem
from cfenv.timeline.slot import Slot

from .price_features import FEATURES, PriceInputs, SlotFeatures

Weights = Mapping[str, Floats32]
_relu = functools.partial(np.maximum, np.float32(0))


class PriceNetwork(nn.Module):
    """A graph neural network over links. Untrained, it gives zero prices and plays as `myopic`.

    Args:
        width: The length of each link's embedding.
        rounds: The number of message-passing layers.
    """

    def __init__(self, width: int, rounds: int) -> None:
        super().__init__()
        shapes = {"embed": (FEATURES, width), "ap_out": (2 * width, 1), "ue_out": (width, 1)}
        shapes |= {"ap_near": (width, 2 * width), "ap_mean": (width, 2 * width)}
        layers = [f"{name}{n}" for n in range(rounds) for name in ("own", "ap", "part", "ue")]
        shapes |= dict.fromkeys([*layers, "ue_part", "ue_whole"], (width, width))
        for name, (rows, columns) in shapes.items():
            size = 0.0 if name.endswith("_out") else (3 * rows) ** -0.5
            self.register_parameter(name, nn.Parameter(size * torch.randn(rows, columns)))
        for name in ("embed", "ap_near", "ue_part", *(f"own{n}" for n in range(rounds))):
            self.register_parameter(f"{name}_bias", nn.Parameter(torch.zeros(shapes[name][1])))

    def forward(self, *inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the prices for the tensors of a `PriceInputs`; see `_forward`."""
        return _forward(dict(self.named_parameters()), torch.relu, *inputs)

    def arrays(self) -> Weights:
        """Return the weights by name, as NumPy arrays."""
        return {name: each.detach().cpu().numpy() for name, each in self.named_parameters()}

    def slot_policy(
        self, problem: TimelineProblem, noise: float, rng: np.random.Generator
    ) -> SlotPolicy:
        """Return the function of a slot with which the network plays, with noise on its prices."""
        networks, units, weights = problem.timeline.networks, problem.penalties, self.arrays()

        def choose(slot: Slot) -> State:
            absent = slot.network.absent
            if (absences := np.count_nonzero(absent)) == len(absent):
                return slot.solve()
            inputs = SlotFeatures(slot, networks[max(slot.index - 1, 0)]).after(
                slot.last.repeated(1)
            )
            if absences:  # Absent UEs must not dilute the network's means, and get no price.
                inputs = PriceInputs(
                    inputs.links[:, ~absent], inputs.near[:, ~absent], inputs.owner
                )
                ue_j = np.zeros((1, len(absent), slot.network.config.operators))
                ap_j, ue_j[:, ~absent] = prices_j(weights, inputs, units)
            else:
                ap_j, ue_j = prices_j(weights, inputs, units)
            return slot.solve(*with_noise(ap_j[0], ue_j[0], noise, units, rng))

        return choose


def _forward(w: Mapping[str, Any], relu: Callable[[Any], Any], *inputs: Any) -> tuple[Any, Any]:
    """Return the prices of the APs, (B, L) in wakes, and the UEs, (B, K, M) in handovers.

    Each round updates a link's embedding from three sums: over its AP's links, over its UE's
    links, and over its UE's links to the same operator. The sums are weighted by `near`, so
    distant links change little.
    """
    links, near, owner = inputs
    to_ap = near.mT[:, :, None]  # (B, L, 1, K)
    to_part = near[:, :, None] * owner[:, None]  # (B, K, M, L)
    state, n = relu(links @ w["embed"] + w["embed_bias"]), 0
    while True:
        at_ap, parts = (to_ap @ state.swapaxes(1, 2))[:, :, 0], to_part @ state
        whole = parts.sum(2)[:, :, None]
        if f"own{n}" not in w:
            break
        of_ap = at_ap @ w[f"ap{n}"] + w[f"own{n}_bias"]
        of_ue = owner.mT[:, None] @ (parts @ w[f"part{n}"] + whole @ w[f"ue{n}"])
        state, n = state + relu(state @ w[f"own{n}"] + of_ap[:, None] + of_ue), n + 1
    mean = state.sum(1) / state.shape[1]
    ap = relu(at_ap @ w["ap_near"] + mean @ w["ap_mean"] + w["ap_near_bias"]) @ w["ap_out"]
    ue = relu(parts @ w["ue_part"] + whole @ w["ue_whole"] + w["ue_part_bias"]) @ w["ue_out"]
    return ap[..., 0], ue[..., 0] - ue.sum(2) / ue.shape[2]


def prices_j(weights: Weights, inputs: PriceInputs, units: Penalties) -> tuple[Floats, Floats]:
    """Return the prices in joules, (B, L) and (B, K, M), clipped as in the prices environment."""
    ap, ue = (
        np.minimum(np.maximum(each, -1), 1, dtype=float)
        for each in _forward(weights, _relu, *inputs)
    )
    return units.wake_j * ap, units.handover_j * ue


def with_noise(
    ap_j: Floats, ue_j: Floats, noise: float, units: Penalties, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Add Gaussian noise to prices, with a standard deviation of `noise` wakes or handovers."""
    if noise == 0:
        return ap_j, ue_j
    return rng.normal(ap_j, noise * units.wake_j), rng.normal(ue_j, noise * units.handover_j)
