"""The set network: a permutation-equivariant graph neural network over APs, UEs and operators.

Renumbering the APs, UEs or operators only renumbers its outputs, and its weights fit every size.
It keeps an embedding for each AP, each pair of a UE and an operator, and each operator. Links only
carry messages and have no embedding, which keeps the work on the K × L links small.

Saved weights are found by the names of the modules' attributes, so those names must stay.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .set_features import FeatureSizes, SetInputs


class SetOutputs(NamedTuple):
    """The network's logits and value for a batch, numbered as in the observation."""

    switch: Tensor  # (B, L): for switching an AP
    move: Tensor  # (B, K, M): for moving a UE to an operator
    stop: Tensor  # (B,): for ending the episode or the slot
    value: Tensor  # (B,): the critic's estimate
    on: Tensor  # (B, L): that the AP is on in the final plan
    served_by: Tensor  # (B, K, M): that the operator has the UE in the final plan
    link: Tensor | None  # (B, K, L): for switching a link


class Messages(nn.Module):
    """Computes (B, K, M, P, channels) from each link's features and its two ends' embeddings."""

    def __init__(self, width: int, channels: int, link_inputs: int) -> None:
        super().__init__()
        self.link = nn.Linear(link_inputs, channels, bias=False)
        self.ap, self.ue = nn.Linear(width, channels), nn.Linear(width, channels, bias=False)

    def forward(self, inputs: SetInputs, aps: Tensor, ues: Tensor) -> Tensor:
        messages = self.link(inputs.links) + self.ap(aps)[:, None]
        messages += self.ue(ues)[:, :, :, None]
        if inputs.present is not None:
            messages = messages * inputs.present[:, None].to(messages.dtype)
        if inputs.reach is not None:
            messages = messages * inputs.reach
        return F.relu(messages, inplace=True)


class _Layer(nn.Module):
    """One round of message passing, with a residual update of every embedding."""

    def __init__(self, width: int, channels: int, link_inputs: int) -> None:
        super().__init__()
        self.messages = Messages(width, channels, link_inputs)
        self.operator = nn.Linear(4 * width, width)
        self.broadcast = nn.Linear(width, 3 * width)
        self.ap_in = nn.Linear(width + channels, width, bias=False)
        self.ue_in = nn.Linear(2 * width + channels, width, bias=False)
        self.ap_out = nn.Linear(width, width, bias=False)
        self.ue_out = nn.Linear(width, width, bias=False)

    def forward(
        self, inputs: SetInputs, aps: Tensor, ues: Tensor, operators: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        a, u, o = layer_norm(aps), layer_norm(ues), layer_norm(operators)
        messages = self.messages(inputs, a, u)
        summary = [o, _mean_of_others(o, 1), u.mean(1), inputs.mean_over_aps(a)]
        context = self.broadcast(F.relu(self.operator(torch.cat(summary, -1))))
        for_aps, for_ues, for_operators = context.chunk(3, -1)
        # Sums, not means: a far AP or UE can then add nothing, however many there are.
        a = self.ap_in(torch.cat([a, messages.sum(1) / 4], -1)) + for_aps[:, :, None]
        u = (
            self.ue_in(torch.cat([u, _mean_of_others(u, 2), messages.sum(3) / 4], -1))
            + for_ues[:, None]
        )
        aps, ues = aps + self.ap_out(F.relu(a)), ues + self.ue_out(F.relu(u))
        return aps, ues, operators + for_operators


def layer_norm(embeddings: Tensor) -> Tensor:
    return F.layer_norm(embeddings, embeddings.shape[-1:])


def _mean_of_others(embeddings: Tensor, axis: int) -> Tensor:
    """For each operator, return the mean over the other operators."""
    count = embeddings.shape[axis]
    if count == 2:
        return embeddings.flip(axis)
    return (embeddings.sum(axis, keepdim=True) - embeddings) / max(count - 1, 1)


class SetEncoder(nn.Module):
    """The embeddings and the message passing, without heads. See `SetNetwork` for the arguments."""

    def __init__(self, sizes: FeatureSizes, width: int, channels: int, rounds: int) -> None:
        super().__init__()
        self.aps, self.ues = nn.Linear(sizes.aps, width), nn.Linear(sizes.ues, width)
        self.operators = nn.Linear(sizes.operators, width)
        self.rounds = nn.ModuleList(_Layer(width, channels, sizes.links) for _ in range(rounds))

    def embed(self, inputs: SetInputs) -> tuple[Tensor, Tensor, Tensor]:
        """Return the embeddings of APs (B, M, P, ·), UEs (B, K, M, ·) and operators (B, M, ·)."""
        aps, ues = self.aps(inputs.aps), self.ues(inputs.ues)
        operators = self.operators(inputs.operators)
        for layer in self.rounds:
            aps, ues, operators = layer(inputs, aps, ues, operators)
        return aps, ues, operators


class SetNetwork(SetEncoder):
    """Scores every action, for any number of APs, UEs and operators.

    Args:
        sizes: The numbers of input features.
        width: The length of each embedding.
        channels: The length of each message.
        rounds: The number of message-passing layers.
        links: Whether to score each link too.
    """

    def __init__(
        self, sizes: FeatureSizes, width: int, channels: int, rounds: int, links: bool = False
    ) -> None:
        super().__init__(sizes, width, channels, rounds)
        self.ap_head, self.ue_head = nn.Linear(width, 3), nn.Linear(width, 2)
        self.whole_head = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 2))
        self.link_messages = Messages(width, channels, sizes.links) if links else None
        self.link_head = nn.Linear(channels, 1) if links else None

    def forward(self, inputs: SetInputs) -> SetOutputs:
        """Score every action of a batch."""
        aps, ues, operators = self.embed(inputs)
        link = None
        if self.link_messages is not None and self.link_head is not None:
            scores = self.link_head(self.link_messages(inputs, layer_norm(aps), layer_norm(ues)))
            link = inputs.by_ap(scores[..., 0].permute(0, 2, 3, 1)).transpose(1, 2).float()
        with torch.autocast(aps.device.type, enabled=False):  # Scores need all of float32's digits.
            switch_on, switch_off, on = inputs.by_ap(self.ap_head(aps.float())).unbind(-1)
            move, served_by = self.ue_head(ues.float()).unbind(-1)
            operators = layer_norm(operators.float())
            whole = self.whole_head(torch.cat([operators.mean(1), operators.amax(1)], -1))
        switch = torch.where(inputs.active, switch_off, switch_on)
        return SetOutputs(switch, move, whole[:, 0], whole[:, 1], on, served_by, link)

    def zero_heads(self) -> None:
        """Make the AP and UE outputs zero. Zero prices play as `myopic`, which is a good start."""
        for each in (*self.ap_head.parameters(), *self.ue_head.parameters()):
            nn.init.zeros_(each)
