"""A timeline's observation as the set network reads it."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from cfenv.envs import observation_tables
from cfenv.envs.snapshot.features import LEVEL_DB

from ..inputs import LEVEL, Counts, Grouped, Inputs, margin_columns

COUNTS = Counts(links=15, aps=5, ues=17, operators=13)


def read(observation: Mapping[str, Tensor]) -> Inputs:
    """Regroup and rescale a batch of observations."""
    tables = observation_tables(observation)
    _, ues, _, operators, network = tables
    grouped = Grouped(tables)
    link, absent = grouped.links, ~grouped.present[:, None, :, :, 0]
    active, flexible = grouped.aps("active"), network["flexible"][:, None, None]
    wanting = 1 - ues["idle"][..., None]
    gain, mean_gain = (link[name].masked_fill(absent, -1) for name in ("gain", "mean_gain"))
    gain_share, mean_share = _shares(gain), _shares(mean_gain)
    together, last_together, margin, solo = (
        grouped.of_pairs(name) for name in ("together", "last_together", "margin", "solo_margin")
    )
    link_columns = [
        *(link[name] * LEVEL for name in ("gain", "mean_gain", "exposure")),
        (gain - mean_gain) * 4 * LEVEL,
        gain_share * LEVEL,
        mean_share * LEVEL,
        *(each * wanting[..., None] for each in margin_columns(link["margin_switched"])),
        *(each * wanting[..., None] for each in margin_columns(link["solo_margin_switched"])),
        link["signal"] * wanting[..., None] * LEVEL,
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
        *(each * wanting for each in (*margin_columns(margin), *margin_columns(solo))),
        *(ues[name][..., None] for name in ("unserved", "link_count", "moved")),
        ues["target"][..., None] * wanting * LEVEL,
        wanting * 2 - 1,
        together * 2 - 1,
        last_together * 2 - 1,
        together * ues["unserved"][..., None] * 2,
        torch.maximum(together, flexible),
        gain.amax(3) * LEVEL,
        gain_share.sum(3) * 2 - 1,
        mean_share.sum(3) * 2 - 1,
        (gain_share * active[:, None]).sum(3) * 2,
    ]
    operator_columns = [
        *(operators[name] * 2 - 1 for name in operators.names),
        *(network[name][:, None] * 2 - 1 for name in network.names),
    ]
    return grouped.inputs(link_columns, ap_columns, ue_columns, operator_columns)


def _shares(gain: Tensor) -> Tensor:
    """(B, K, M, P): each AP's share in the sum of a UE's gains."""
    nepers = gain * (LEVEL_DB * math.log(10) / 10)
    return nepers.flatten(2).softmax(2).view_as(gain)
