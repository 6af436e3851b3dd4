"""An observation as the set network reads it: APs grouped by operator, and nothing numbered."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from cfenv.envs.observation import Tables, observation_tables

LEVEL = 4.0
"""Observed decibels lie in [−1, 1], mostly near 0. This spreads them to about unit variance."""
_EDGE = 10.0
"""Through tanh, makes the last 2 dB around a target stand out."""


class Counts(NamedTuple):
    """The columns of each table in `Inputs`."""

    links: int
    aps: int
    ues: int
    operators: int


COUNTS = Counts(links=16, aps=4, ues=16, operators=12)


class Inputs(NamedTuple):
    """A batch of B observations. P is the most APs that one operator has."""

    links: Tensor  # (B, K, M, P, ·)
    aps: Tensor  # (B, M, P, ·)
    ues: Tensor  # (B, K, M, ·)
    operators: Tensor  # (B, M, ·)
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


class Grouped:
    """A batch of observations, with its APs in M rows of P places.

    Attributes:
        present: (B, M, P, 1), which places hold an AP.
        links: Each feature of the links, (B, K, M, P).
    """

    def __init__(self, tables: Tables) -> None:
        self._aps, links = tables.aps, tables.links
        batch, count = tables.operators.values.shape[:2]
        owner = (self._aps["operator"] * count).round().long()
        owned = F.one_hot(owner, count)
        rank = (owned.cumsum(1) * owned).sum(2) - 1
        most = int(rank.max()) + 1
        place = self._place = owner * most + rank
        source = place.new_full((batch, count * most), -1)
        numbers = torch.arange(place.shape[1], device=place.device)
        source.scatter_(1, place, numbers.expand_as(place))
        self.present: Tensor = (source >= 0).view(batch, count, most, 1)
        self._source = source.clamp(min=0)
        # Features first, so that each one is contiguous for the arithmetic on it.
        table = links.values.permute(3, 0, 1, 2)
        table = table.gather(3, self._source[None, :, None].expand(*table.shape[:3], -1))
        self.links: dict[str, Tensor] = dict(
            zip(links.names, table.unflatten(3, (count, most)), strict=True)
        )

    def aps(self, name: str) -> Tensor:
        """(B, M, P): a feature of the APs."""
        column: Tensor = self._aps[name]
        return column.gather(1, self._source).view(self.present.shape[:3])

    def of_pairs(self, name: str) -> Tensor:
        """(B, K, M): a feature of the links that is the same at all of an operator's APs."""
        return self.links[name][..., 0] * self.present[:, None, :, 0, 0]

    def inputs(self, *columns: list[Tensor]) -> Inputs:
        """From the columns of the links, APs, UEs and operators."""
        links, aps, ues, operators = map(_stack, columns)
        padded = None if self._source.shape == self._place.shape else self.present
        return Inputs(links, aps, ues, operators, padded, self._place, self._aps["active"] > 0)


def read(observation: Mapping[str, Tensor]) -> Inputs:
    """Regroup and rescale a batch of a snapshot's observations."""
    tables = observation_tables(observation)
    _, ues, _, operators, network = tables
    grouped = Grouped(tables)
    link, present = grouped.links, grouped.present
    active, flexible = grouped.aps("active"), network["flexible"][:, None, None]
    signal = link["signal"].masked_fill(~present[:, None, :, :, 0], -1)
    strongest = signal.amax(3)
    behind = strongest - strongest.amax(2, keepdim=True)
    together, margin, solo = map(grouped.of_pairs, ("together", "margin", "solo_margin"))
    allowed = torch.maximum(together, flexible)
    link_columns = [
        *(link[name] * LEVEL for name in ("gain", "signal", "exposure", "leakage")),
        (link["signal"] - link["self_interference"]) * 2 * LEVEL,
        (link["signal"] - link["exposure"]) * 2 * LEVEL,
        (signal - strongest[..., None]) * LEVEL,
        *margin_columns(link["margin_switched"]),
        *margin_columns(link["solo_margin_switched"]),
        (link["margin_switched"] - link["margin"]) * LEVEL,
        (link["solo_margin_switched"] - link["solo_margin"]) * LEVEL,
        link["linked"],
        active[:, None] * 2,
        allowed[..., None],
    ]
    satisfied = operators["satisfied"]
    ue_columns = [
        *margin_columns(margin),
        *margin_columns(solo),
        *(ues[name][..., None] for name in ("meets_target", "shortfall", "link_count")),
        *(ues[name][..., None] * LEVEL for name in ("target", "margin")),
        together * 2 - 1,
        allowed,
        strongest * LEVEL,
        behind * LEVEL,
        (signal + 2 * (active[:, None] - 1)).amax(3).clamp(min=-1) * LEVEL / 2,
        satisfied[:, None],
        together * (1 - ues["meets_target"][..., None]),
    ]
    ap_columns = [active * 2 - 1, grouped.aps("load") * 2, satisfied[..., None], flexible]
    operator_columns = [
        *(operators[name] * LEVEL - 1 for name in ("power", "slack", "ap_count", "ue_share")),
        *(operators[name] * 2 - 1 for name in ("satisfied", "next_ap_cost", "room")),
        *(network[name][:, None] * 2 - 1 for name in ("feasible", "flexible")),
        *(network[name][:, None] * LEVEL - 1 for name in ("violation", "power")),
        ues["target"].mean(1, keepdim=True) * LEVEL,
    ]
    return grouped.inputs(link_columns, ap_columns, ue_columns, operator_columns)


def margin_columns(margin: Tensor) -> tuple[Tensor, Tensor]:
    """A margin as it is, and magnified near 0."""
    return margin * (LEVEL / 2), torch.tanh(margin * _EDGE)


def _stack(columns: list[Tensor]) -> Tensor:
    alike = torch.broadcast_tensors(*columns)  # type: ignore[no-untyped-call]
    return torch.stack(alike).movedim(0, -1).contiguous()
