"""An observation as the set network reads it: APs grouped by operator, and nothing numbered."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from cfenv.envs import observation_tables

LINK_INPUTS, AP_INPUTS, UE_INPUTS, OPERATOR_INPUTS = 16, 4, 16, 12

_LEVEL = 4.0
"""Observed decibels lie in [−1, 1], mostly near 0. This spreads them to about unit variance."""
_EDGE = 10.0
"""Through tanh, makes the last 2 dB around a target stand out."""


class Inputs(NamedTuple):
    """A batch of B observations. P is the most APs that one operator has."""

    links: Tensor  # (B, K, M, P, LINK_INPUTS)
    aps: Tensor  # (B, M, P, AP_INPUTS)
    ues: Tensor  # (B, K, M, UE_INPUTS)
    operators: Tensor  # (B, M, OPERATOR_INPUTS)
    present: Tensor | None  # (B, M, P, 1): which places hold an AP; None if all do
    place: Tensor  # (B, L): each AP's index into M × P
    active: Tensor  # (B, L), bool

    def by_ap(self, grouped: Tensor) -> Tensor:
        """(B, L, ·) from (B, M, P, ·)."""
        return grouped.flatten(1, 2).gather(
            1, self.place[..., None].expand(-1, -1, grouped.shape[-1])
        )

    def mean_over_aps(self, grouped: Tensor) -> Tensor:
        """(B, M, ·) from (B, M, P, ·)."""
        if self.present is None:
            return grouped.mean(2)
        present = self.present.to(grouped.dtype)
        return (grouped * present).sum(2) / present.sum(2).clamp(min=1)


def read(observation: Mapping[str, Tensor]) -> Inputs:
    """Regroup and rescale a batch of observations."""
    aps, ues, links, operators, network = observation_tables(observation)
    batch, count = operators.values.shape[:2]
    owner = (aps["operator"] * count).round().long()
    owned = F.one_hot(owner, count)
    rank = (owned.cumsum(1) * owned).sum(2) - 1
    most = int(rank.max()) + 1
    place = owner * most + rank
    source = place.new_full((batch, count * most), -1)
    source.scatter_(1, place, torch.arange(place.shape[1], device=place.device).expand_as(place))
    present = (source >= 0).view(batch, count, most, 1)
    source = source.clamp(min=0)

    def of_aps(name: str) -> Tensor:
        column: Tensor = aps[name]
        return column.gather(1, source).view(batch, count, most)

    # Features first, so that each one is contiguous for the arithmetic below.
    table = links.values.permute(3, 0, 1, 2)
    table = table.gather(3, source[None, :, None].expand(*table.shape[:3], -1))
    link = dict(zip(links.names, table.unflatten(3, (count, most)), strict=True))
    active, flexible = of_aps("active"), network["flexible"][:, None, None]
    signal = link["signal"].masked_fill(~present[:, None, :, :, 0], -1)
    strongest = signal.amax(3)
    behind = strongest - strongest.amax(2, keepdim=True)
    together, margin, solo = (
        link[name][..., 0] * present[:, None, :, 0, 0]
        for name in ("together", "margin", "solo_margin")
    )
    allowed = torch.maximum(together, flexible)
    link_columns = [
        *(link[name] * _LEVEL for name in ("gain", "signal", "exposure", "leakage")),
        (link["signal"] - link["self_interference"]) * 2 * _LEVEL,
        (link["signal"] - link["exposure"]) * 2 * _LEVEL,
        (signal - strongest[..., None]) * _LEVEL,
        *_margin(link["margin_switched"]),
        *_margin(link["solo_margin_switched"]),
        (link["margin_switched"] - link["margin"]) * _LEVEL,
        (link["solo_margin_switched"] - link["solo_margin"]) * _LEVEL,
        link["linked"],
        active[:, None] * 2,
        allowed[..., None],
    ]
    satisfied = operators["satisfied"]
    ue_columns = [
        *_margin(margin),
        *_margin(solo),
        *(ues[name][..., None] for name in ("meets_target", "shortfall", "link_count")),
        *(ues[name][..., None] * _LEVEL for name in ("target", "margin")),
        together * 2 - 1,
        allowed,
        strongest * _LEVEL,
        behind * _LEVEL,
        (signal + 2 * (active[:, None] - 1)).amax(3).clamp(min=-1) * _LEVEL / 2,
        satisfied[:, None],
        together * (1 - ues["meets_target"][..., None]),
    ]
    ap_columns = [active * 2 - 1, of_aps("load") * 2, satisfied[..., None], flexible]
    operator_columns = [
        *(operators[name] * _LEVEL - 1 for name in ("power", "slack", "ap_count", "ue_share")),
        *(operators[name] * 2 - 1 for name in ("satisfied", "next_ap_cost", "room")),
        *(network[name][:, None] * 2 - 1 for name in ("feasible", "flexible")),
        *(network[name][:, None] * _LEVEL - 1 for name in ("violation", "power")),
        ues["target"].mean(1, keepdim=True) * _LEVEL,
    ]
    tables = map(_stack, (link_columns, ap_columns, ue_columns, operator_columns))
    links_in, aps_in, ues_in, operators_in = tables
    padded = None if count * most == place.shape[1] else present
    return Inputs(links_in, aps_in, ues_in, operators_in, padded, place, aps["active"] > 0)


def _margin(margin: Tensor) -> tuple[Tensor, Tensor]:
    return margin * (_LEVEL / 2), torch.tanh(margin * _EDGE)


def _stack(columns: list[Tensor]) -> Tensor:
    alike = torch.broadcast_tensors(*columns)  # type: ignore[no-untyped-call]
    return torch.stack(alike).movedim(0, -1).contiguous()
