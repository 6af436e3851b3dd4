"""The price network. Its weights are shared over links, so it fits any size.

It is written once for both libraries: torch trains it, and NumPy plays it several times as fast.
"""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import nn

from cfenv.arrays import Floats32

from .inputs import FEATURES

Weights = Mapping[str, Floats32]


class PriceNetwork(nn.Module):
    """The weights. Untrained, they give prices of zero, which is `myopic`."""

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
        """As `prices`."""
        return prices(dict(self.named_parameters()), torch.relu, *inputs)

    def arrays(self) -> Weights:
        """The weights, for NumPy."""
        return {name: each.detach().cpu().numpy() for name, each in self.named_parameters()}


def prices(w: Mapping[str, Any], relu: Callable[[Any], Any], *inputs: Any) -> tuple[Any, Any]:
    """From `Inputs`: for the APs (B, L) in wakes, and for the UEs' places (B, K, M) in handovers.

    Each link has a state. In each round it hears its AP's links, its UE's, and its UE's at its
    AP's operator. They count by how near they are, so far ones change little.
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
