"""From the set network's scores to each environment's actions."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn import functional as F

from cfenv.envs import observation_tables
from cfenv.envs.snapshot.switch_and_move import SwitchAndMove

from .network import Outputs

BARRED = -1e4
"""The logit of an action that is never taken. sb3-contrib gives masked ones a lower one still."""


def switch_and_move(outputs: Outputs, observation: Mapping[str, Tensor]) -> Tensor:
    """(B, L + KM + 1) for `CellFree-v0`. An action gains by leading to the foreseen final plan."""
    active = observation_tables(observation).aps["active"] > 0
    switch = outputs.switch + F.logsigmoid(torch.where(active, -outputs.on, outputs.on))
    move = outputs.move + outputs.served_by.log_softmax(2)
    return torch.cat([switch, move.flatten(1), outputs.stop[:, None]], 1)


def paced(logits: Tensor, observation: Mapping[str, Tensor]) -> Tensor:
    """Bar the actions of `CellFree-v0` with which a policy without memory could circle for ever.

    It does not give up while an AP is off. In the second half of an episode it stops at the first
    feasible plan, switches off only where a cloud is overloaded, and spends every other step on
    switching an AP on.
    """
    aps, ues, _, operators, network = observation_tables(observation)
    size = ues.values.shape[1], aps.values.shape[1], operators.values.shape[1]
    limit = SwitchAndMove(size, "flexible").step_limit
    left = (network["steps_left"] * limit).round()[:, None]
    active, feasible = aps["active"] > 0, network["feasible"][:, None] > 0
    room = operators["room"].gather(1, (aps["operator"] * size[2]).round().long())
    late = left <= limit // 2
    can_add = (~active & (room > 0)).any(1, keepdim=True)
    must_stop, must_add = late & feasible, late & can_add & (left % 2 == 0)
    unwise = torch.where(active, room >= 0, room <= 0)
    barred = [
        must_stop | (late & unwise),
        (must_stop | must_add).expand(-1, size[0] * size[2]),
        ~feasible & (can_add | ~late),
    ]
    return logits.masked_fill(torch.cat(barred, 1), BARRED)


def paced_switch_and_move(outputs: Outputs, observation: Mapping[str, Tensor]) -> Tensor:
    """What a policy plays in `CellFree-v0`."""
    return paced(switch_and_move(outputs, observation), observation)


def one_shot(outputs: Outputs, observation: Mapping[str, Tensor]) -> Tensor:
    """(B, 2L + KM) for `CellFreeOneShot-v0`."""
    switches = torch.stack([torch.zeros_like(outputs.on), outputs.on], 2)
    return torch.cat([switches.flatten(1), outputs.served_by.flatten(1)], 1)


def links(outputs: Outputs, observation: Mapping[str, Tensor]) -> Tensor:
    """(B, KL + 1) for `CellFreeLinks-v0`, paced in the same spirit as `paced`.

    In the first half of an episode the policy does not give up. In the second it stops at the
    first feasible plan, and only adds links.
    """
    assert outputs.link is not None
    tables = observation_tables(observation)
    late = tables.network["steps_left"][:, None] <= 0.5
    feasible = tables.network["feasible"][:, None] > 0
    linked = tables.links["linked"] > 0
    scores = outputs.link + outputs.switch[:, None]
    stop = outputs.stop[:, None] + math.log(linked[0].numel())
    barred = [late & (feasible | linked.flatten(1)), ~late & ~feasible]
    return torch.cat([scores.flatten(1), stop], 1).masked_fill(torch.cat(barred, 1), BARRED)
