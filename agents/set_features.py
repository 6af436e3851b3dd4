"""The set network's input features, computed from a batch of observations.

The APs are grouped by operator, and no feature holds the number of an AP, a UE or an operator.
Shapes use B for the batch, K for UEs, L for APs, M for operators, and P for the most APs that one
operator has. The shipped weights depend on the order and the scale of every column.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from cfenv.envs.observation import LEVEL_DB, ObservationTables, observation_tables

_SCALE = 4.0
"""Observed decibels lie in [−1, 1], mostly near 0. This factor gives about unit variance."""
_MARGIN_SLOPE = 10.0
"""The slope of a tanh that magnifies the SINR margins within about 2 dB of the target."""


class FeatureSizes(NamedTuple):
    """The number of features in each table of `SetInputs`."""

    links: int
    aps: int
    ues: int
    operators: int


SNAPSHOT_SIZES = FeatureSizes(links=16, aps=4, ues=16, operators=12)
TIMELINE_SIZES = FeatureSizes(links=15, aps=5, ues=17, operators=13)


class SetInputs(NamedTuple):
    """The features of a batch. An operator with fewer than P APs is padded."""

    links: Tensor  # (B, K, M, P, ·)
    aps: Tensor  # (B, M, P, ·)
    ues: Tensor  # (B, K, M, ·)
    operators: Tensor  # (B, M, ·)
    present: Tensor | None  # (B, M, P, 1): False where padded; None if nothing is
    place: Tensor  # (B, L): each AP's index into M × P
    active: Tensor  # (B, L), bool
    reach: Tensor | None = None  # (B, K, M, P, 1): a weight on each link's messages

    def by_ap(self, grouped: Tensor) -> Tensor:
        """Put values that are grouped as (B, M, P, ·) back in the APs' order, (B, L, ·)."""
        return grouped.flatten(1, 2).gather(
            1, self.place[..., None].expand(-1, -1, grouped.shape[-1])
        )

    def mean_over_aps(self, grouped: Tensor) -> Tensor:
        """Average (B, M, P, ·) over each operator's APs, without the padding, to (B, M, ·)."""
        if self.present is None:
            return grouped.mean(2)
        present = self.present.to(grouped.dtype)
        return (grouped * present).sum(2) / present.sum(2).clamp(min=1)


class _GroupedBatch:
    """A batch of observations, with the APs of each grouped into M rows of length P.

    Attributes:
        present: (B, M, P, 1), False where a row is padded.
        links: Each feature of the links by name, (B, K, M, P).
    """

    def __init__(self, tables: ObservationTables) -> None:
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
        """Return a feature of the APs, (B, M, P)."""
        column: Tensor = self._aps[name]
        return column.gather(1, self._source).view(self.present.shape[:3])

    def of_pairs(self, name: str) -> Tensor:
        """Return a link feature that is the same at all of an operator's APs, (B, K, M)."""
        return self.links[name][..., 0] * self.present[:, None, :, 0, 0]

    def inputs(self, *columns: list[Tensor]) -> SetInputs:
        """Stack the feature columns of the links, APs, UEs and operators, in that order."""
        links, aps, ues, operators = map(_stack, columns)
        padded = None if self._source.shape == self._place.shape else self.present
        return SetInputs(links, aps, ues, operators, padded, self._place, self._aps["active"] > 0)


def snapshot_features(observation: Mapping[str, Tensor]) -> SetInputs:
    """Compute the network's inputs from a batch of a snapshot environment's observations."""
    tables = observation_tables(observation)
    _, ues, _, operators, network = tables
    grouped = _GroupedBatch(tables)
    link, present = grouped.links, grouped.present
    active, flexible = grouped.aps("active"), network["flexible"][:, None, None]
    signal = link["signal"].masked_fill(~present[:, None, :, :, 0], -1)
    strongest = signal.amax(3)
    behind = strongest - strongest.amax(2, keepdim=True)
    together, margin, solo = map(grouped.of_pairs, ("together", "margin", "solo_margin"))
    allowed = torch.maximum(together, flexible)
    link_columns = [
        *(link[name] * _SCALE for name in ("gain", "signal", "exposure", "leakage")),
        (link["signal"] - link["self_interference"]) * 2 * _SCALE,
        (link["signal"] - link["exposure"]) * 2 * _SCALE,
        (signal - strongest[..., None]) * _SCALE,
        *_margin_columns(link["margin_switched"]),
        *_margin_columns(link["solo_margin_switched"]),
        (link["margin_switched"] - link["margin"]) * _SCALE,
        (link["solo_margin_switched"] - link["solo_margin"]) * _SCALE,
        link["linked"],
        active[:, None] * 2,
        allowed[..., None],
    ]
    satisfied = operators["satisfied"]
    ue_columns = [
        *_margin_columns(margin),
        *_margin_columns(solo),
        *(ues[name][..., None] for name in ("meets_target", "shortfall", "link_count")),
        *(ues[name][..., None] * _SCALE for name in ("target", "margin")),
        together * 2 - 1,
        allowed,
        strongest * _SCALE,
        behind * _SCALE,
        (signal + 2 * (active[:, None] - 1)).amax(3).clamp(min=-1) * _SCALE / 2,
        satisfied[:, None],
        together * (1 - ues["meets_target"][..., None]),
    ]
    ap_columns = [active * 2 - 1, grouped.aps("load") * 2, satisfied[..., None], flexible]
    operator_columns = [
        *(operators[name] * _SCALE - 1 for name in ("power", "slack", "ap_count", "ue_share")),
        *(operators[name] * 2 - 1 for name in ("satisfied", "next_ap_cost", "room")),
        *(network[name][:, None] * 2 - 1 for name in ("feasible", "flexible")),
        *(network[name][:, None] * _SCALE - 1 for name in ("violation", "power")),
        ues["target"].mean(1, keepdim=True) * _SCALE,
    ]
    return grouped.inputs(link_columns, ap_columns, ue_columns, operator_columns)


def timeline_features(observation: Mapping[str, Tensor]) -> SetInputs:
    """Compute the network's inputs from a batch of a timeline environment's observations."""
    tables = observation_tables(observation)
    _, ues, _, operators, network = tables
    grouped = _GroupedBatch(tables)
    link, absent = grouped.links, ~grouped.present[:, None, :, :, 0]
    active, flexible = grouped.aps("active"), network["flexible"][:, None, None]
    wanting = 1 - ues["idle"][..., None]
    gain, mean_gain = (link[name].masked_fill(absent, -1) for name in ("gain", "mean_gain"))
    gain_share, mean_share = _shares(gain), _shares(mean_gain)
    together, last_together, margin, solo = (
        grouped.of_pairs(name) for name in ("together", "last_together", "margin", "solo_margin")
    )
    link_columns = [
        *(link[name] * _SCALE for name in ("gain", "mean_gain", "exposure")),
        (gain - mean_gain) * 4 * _SCALE,
        gain_share * _SCALE,
        mean_share * _SCALE,
        *(each * wanting[..., None] for each in _margin_columns(link["margin_switched"])),
        *(each * wanting[..., None] for each in _margin_columns(link["solo_margin_switched"])),
        link["signal"] * wanting[..., None] * _SCALE,
        link["linked"],
        active[:, None] * 2,
        wanting[..., None],
        together[..., None],
    ]
    ap_columns = [
        active * 2 - 1,
        grouped.aps("last_active") * 2 - 1,
        grouped.aps("load") * 2,
        mean_share.sum(1),
        (gain_share * wanting[..., None]).sum(1),
    ]
    ue_columns = [
        *(each * wanting for each in (*_margin_columns(margin), *_margin_columns(solo))),
        *(ues[name][..., None] for name in ("unserved", "link_count", "moved")),
        ues["target"][..., None] * wanting * _SCALE,
        wanting * 2 - 1,
        together * 2 - 1,
        last_together * 2 - 1,
        together * ues["unserved"][..., None] * 2,
        torch.maximum(together, flexible),
        gain.amax(3) * _SCALE,
        gain_share.sum(3) * 2 - 1,
        mean_share.sum(3) * 2 - 1,
        (gain_share * active[:, None]).sum(3) * 2,
    ]
    operator_columns = [
        *(operators[name] * 2 - 1 for name in operators.names),
        *(network[name][:, None] * 2 - 1 for name in network.names),
    ]
    return grouped.inputs(link_columns, ap_columns, ue_columns, operator_columns)


def _margin_columns(margin: Tensor) -> tuple[Tensor, Tensor]:
    """Return two features of an SINR margin: a linear one, and one magnified near 0."""
    return margin * (_SCALE / 2), torch.tanh(margin * _MARGIN_SLOPE)


def _stack(columns: list[Tensor]) -> Tensor:
    alike = torch.broadcast_tensors(*columns)  # type: ignore[no-untyped-call]
    return torch.stack(alike).movedim(0, -1).contiguous()


def _shares(gain: Tensor) -> Tensor:
    """Return each AP's share of the sum of a UE's linear gains, (B, K, M, P)."""
    nepers = gain * (LEVEL_DB * math.log(10) / 10)
    return nepers.flatten(2).softmax(2).view_as(gain)
