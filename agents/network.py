"""A neural network over sets: renumbering APs, UEs or operators only renumbers its outputs.

It keeps a state for each AP, each pair of a UE and an operator, and each operator. Links keep
none: they only carry messages, which makes the K × L table the narrow part of the work.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .inputs import COUNTS, Counts, Inputs


class Outputs(NamedTuple):
    """Scores in the observation's numbering, for a batch of B."""

    switch: Tensor  # (B, L): for switching an AP
    move: Tensor  # (B, K, M): for moving a UE to an operator
    stop: Tensor  # (B,)
    value: Tensor  # (B,)
    on: Tensor  # (B, L): that the AP is on in the final plan
    served_by: Tensor  # (B, K, M): that the operator has the UE in the final plan
    link: Tensor | None  # (B, K, L): for switching a link


class _Messages(nn.Module):
    """(B, K, M, P, channels) from each link's features and the states at its two ends."""

    def __init__(self, width: int, channels: int, link_inputs: int) -> None:
        super().__init__()
        self.link = nn.Linear(link_inputs, channels, bias=False)
        self.ap, self.ue = nn.Linear(width, channels), nn.Linear(width, channels, bias=False)

    def forward(self, inputs: Inputs, aps: Tensor, ues: Tensor) -> Tensor:
        messages = self.link(inputs.links) + self.ap(aps)[:, None]
        messages += self.ue(ues)[:, :, :, None]
        if inputs.present is not None:
            messages = messages * inputs.present[:, None].to(messages.dtype)
        return F.relu(messages, inplace=True)


class _Round(nn.Module):
    """One exchange of messages, and a residual update of every state."""

    def __init__(self, width: int, channels: int, link_inputs: int) -> None:
        super().__init__()
        self.messages = _Messages(width, channels, link_inputs)
        self.operator = nn.Linear(4 * width, width)
        self.broadcast = nn.Linear(width, 3 * width)
        self.ap_in = nn.Linear(width + channels, width, bias=False)
        self.ue_in = nn.Linear(2 * width + channels, width, bias=False)
        self.ap_out = nn.Linear(width, width, bias=False)
        self.ue_out = nn.Linear(width, width, bias=False)

    def forward(
        self, inputs: Inputs, aps: Tensor, ues: Tensor, operators: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        a, u, o = _normal(aps), _normal(ues), _normal(operators)
        messages = self.messages(inputs, a, u)
        summary = [o, _others(o, 1), u.mean(1), inputs.mean_over_aps(a)]
        context = self.broadcast(F.relu(self.operator(torch.cat(summary, -1))))
        for_aps, for_ues, for_operators = context.chunk(3, -1)
        # Sums, not means: a far AP or UE can then add nothing, however many there are.
        a = self.ap_in(torch.cat([a, messages.sum(1) / 4], -1)) + for_aps[:, :, None]
        u = self.ue_in(torch.cat([u, _others(u, 2), messages.sum(3) / 4], -1)) + for_ues[:, None]
        aps, ues = aps + self.ap_out(F.relu(a)), ues + self.ue_out(F.relu(u))
        return aps, ues, operators + for_operators


def _normal(states: Tensor) -> Tensor:
    return F.layer_norm(states, states.shape[-1:])


def _others(states: Tensor, axis: int) -> Tensor:
    """For each operator, the mean over the other ones."""
    count = states.shape[axis]
    if count == 2:
        return states.flip(axis)
    return (states.sum(axis, keepdim=True) - states) / max(count - 1, 1)


class SetNetwork(nn.Module):
    """Its weights fit any number of APs, UEs and operators.

    Args:
        width: The length of each state.
        channels: The length of each message.
        rounds: How often messages are exchanged.
        links: Whether to score each link too.
        counts: Of its inputs; by default a snapshot's.
    """

    def __init__(
        self, width: int, channels: int, rounds: int, links: bool = False, counts: Counts = COUNTS
    ) -> None:
        super().__init__()
        self.aps, self.ues = nn.Linear(counts.aps, width), nn.Linear(counts.ues, width)
        self.operators = nn.Linear(counts.operators, width)
        self.rounds = nn.ModuleList(_Round(width, channels, counts.links) for _ in range(rounds))
        self.ap_head, self.ue_head = nn.Linear(width, 3), nn.Linear(width, 2)
        self.whole_head = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 2))
        self.link_messages = _Messages(width, channels, counts.links) if links else None
        self.link_head = nn.Linear(channels, 1) if links else None

    def forward(self, inputs: Inputs) -> Outputs:
        """Score every choice."""
        aps, ues = self.aps(inputs.aps), self.ues(inputs.ues)
        operators = self.operators(inputs.operators)
        for exchange in self.rounds:
            aps, ues, operators = exchange(inputs, aps, ues, operators)
        link = None
        if self.link_messages is not None and self.link_head is not None:
            scores = self.link_head(self.link_messages(inputs, _normal(aps), _normal(ues)))
            link = inputs.by_ap(scores[..., 0].permute(0, 2, 3, 1)).transpose(1, 2).float()
        with torch.autocast(aps.device.type, enabled=False):  # Scores need all of float32's digits.
            switch_on, switch_off, on = inputs.by_ap(self.ap_head(aps.float())).unbind(-1)
            move, served_by = self.ue_head(ues.float()).unbind(-1)
            operators = _normal(operators.float())
            whole = self.whole_head(torch.cat([operators.mean(1), operators.amax(1)], -1))
        switch = torch.where(inputs.active, switch_off, switch_on)
        return Outputs(switch, move, whole[:, 0], whole[:, 1], on, served_by, link)
