"""The price network. Its weights are shared over links, so it fits any size."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .inputs import FEATURES


class PriceNetwork(nn.Module):
    """From `Inputs` to the action of `CellFreeTimelinePrices-v0`. Untrained, it gives zeros.

    Each link has a state. In each round it hears its AP's links, its UE's, and its UE's at its
    AP's operator. They count by how near they are, so far ones change nothing.
    """

    def __init__(self, width: int, rounds: int) -> None:
        super().__init__()
        self.embed = nn.Linear(FEATURES, width)
        self.own = nn.ModuleList(nn.Linear(width, width) for _ in range(rounds))
        self.of_ap = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(rounds))
        self.of_ue = nn.ModuleList(nn.Linear(2 * width, width, bias=False) for _ in range(rounds))
        self.ap_hidden, self.ap_out = nn.Linear(2 * width, 2 * width), nn.Linear(2 * width, 1)
        self.ue_hidden, self.ue_out = nn.Linear(2 * width, width), nn.Linear(width, 1, bias=False)
        for each in (*self.ap_out.parameters(), self.ue_out.weight):
            nn.init.zeros_(each)

    def forward(self, links: Tensor, near: Tensor, owner: Tensor) -> tuple[Tensor, Tensor]:
        """Prices for the APs (B, L) in wakes, and for the UEs' places (B, K, M) in handovers."""
        near, owner = near[..., None], owner[:, None]
        state = self.embed(links).relu()
        for own, of_ap, of_ue in zip(self.own, self.of_ap, self.of_ue, strict=True):
            at_ap, at_ue = _pooled(state * near, owner)
            heard = of_ap(at_ap)[:, None] + owner.mT @ of_ue(at_ue)
            state = state + (own(state) + heard).relu()
        at_ap, at_ue = _pooled(state * near, owner)
        ap = self.ap_out(F.relu(self.ap_hidden(torch.cat([at_ap, state.mean(1)], -1))))
        ue = self.ue_out(F.relu(self.ue_hidden(at_ue)))
        return ap[..., 0], ue[..., 0] - ue.mean(2)


def _pooled(weighted: Tensor, owner: Tensor) -> tuple[Tensor, Tensor]:
    """Sums for each AP (B, L, C); and for each UE at an operator, and in all (B, K, M, 2C)."""
    parts = owner @ weighted
    return weighted.sum(1), torch.cat([parts, parts.sum(2, keepdim=True).expand_as(parts)], -1)
