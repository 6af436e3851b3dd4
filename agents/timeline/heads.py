"""From the set network's scores to the actions on a timeline. In the fixed scenario, the last
two are cut off before the UEs' entries.
"""

import math
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from cfenv.envs import observation_tables

from .. import logits
from ..network import Outputs, SetNetwork

LOG_STD = math.log(0.15)
"""Of the prices at first. At the defaults, an AP's slot costs about a quarter of a wake."""
_PRICE_UNIT = 0.1
_INERTIA = 3.0
"""The lead of the last slot's choice among the logits, until the network overrules it."""
_HORIZON = 5.0
"""Values are sums over about so many slots, each of which is paid about −1."""


def edits(outputs: Outputs, observation: Mapping[str, Tensor]) -> Tensor:
    """(B, L + KM + 1) logits for `CellFreeTimeline-v0`. At first a slot has a few edits."""
    each = torch.cat([outputs.switch, outputs.move.flatten(1)], 1)
    return torch.cat([each, outputs.stop[:, None] + math.log(each.shape[1] / 4)], 1)


def one_shot(outputs: Outputs, observation: Mapping[str, Tensor]) -> Tensor:
    """(B, 2L + KM) logits for `CellFreeTimelineOneShot-v0`."""
    aps, ues, *_ = observation_tables(observation)
    operators = outputs.served_by.shape[2]
    there = nn.functional.one_hot((ues["operator"] * operators).round().long(), operators)
    on = outputs.on + _INERTIA * (2 * aps["active"] - 1)
    served_by = outputs.served_by + _INERTIA * there
    return logits.one_shot(outputs._replace(on=on, served_by=served_by), observation)


def prices(outputs: Outputs, observation: Mapping[str, Tensor]) -> Tensor:
    """(B, L + KM) mean prices for `CellFreeTimelinePrices-v0`."""
    return _PRICE_UNIT * torch.cat([outputs.on, outputs.served_by.flatten(1)], 1)


def value(outputs: Outputs) -> Tensor:
    """(B,) in the reward's units."""
    return _HORIZON * (outputs.value - 1)


def start_at_zero(network: SetNetwork) -> None:
    """Zero prices play as `myopic` does, which is a good place to learn from."""
    for each in (*network.ap_head.parameters(), *network.ue_head.parameters()):
        nn.init.zeros_(each)
