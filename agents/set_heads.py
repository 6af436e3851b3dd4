"""Action heads: from the set network's outputs to the logits or mean actions of each environment.

The heads give the UEs' entries last. In the fixed scenario, where a one-shot action or a list of
prices has none, the policy cuts them off.
"""

import math
from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn import functional as F

from cfenv.envs import observation_tables
from cfenv.envs.actions.switch_and_move import SwitchAndMove

from .set_network import SetOutputs

MASKED_LOGIT = -1e4
"""The logit of an action that is never taken. sb3-contrib gives masked ones a lower one still."""
PRICE_LOG_STD = math.log(0.15)
"""The prices' initial spread. By default, one slot of an AP costs about a quarter of a wake."""
_PRICE_SCALE = 0.1
_INERTIA = 3.0
"""What is added to the logit of the previous slot's choice, so that training starts from it."""
_HORIZON = 5.0
"""A timeline's discounted return sums about this many slots, each with a reward of about −1."""


def switch_and_move(outputs: SetOutputs, observation: Mapping[str, Tensor]) -> Tensor:
    """Return (B, L + KM + 1) logits for `CellFree-v0`, before `prevent_cycles`.

    Each action's logit includes the log-probability that its result is part of the final plan.
    """
    active = observation_tables(observation).aps["active"] > 0
    switch = outputs.switch + F.logsigmoid(torch.where(active, -outputs.on, outputs.on))
    move = outputs.move + outputs.served_by.log_softmax(2)
    return torch.cat([switch, move.flatten(1), outputs.stop[:, None]], 1)


def prevent_cycles(logits: Tensor, observation: Mapping[str, Tensor]) -> Tensor:
    """Mask the actions of `CellFree-v0` with which a memoryless policy could cycle for ever.

    The policy may not stop at an infeasible plan while it can add an AP. In the second half of an
    episode it stops at the first feasible plan, switches APs off only in an overloaded cloud, and
    switches one on at least every other step.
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
    breaks_capacity = torch.where(active, room >= 0, room <= 0)
    masked = [
        must_stop | (late & breaks_capacity),
        (must_stop | must_add).expand(-1, size[0] * size[2]),
        ~feasible & (can_add | ~late),
    ]
    return logits.masked_fill(torch.cat(masked, 1), MASKED_LOGIT)


def acyclic_switch_and_move(outputs: SetOutputs, observation: Mapping[str, Tensor]) -> Tensor:
    """Return the logits that a policy plays in `CellFree-v0`."""
    return prevent_cycles(switch_and_move(outputs, observation), observation)


def one_shot(outputs: SetOutputs, observation: Mapping[str, Tensor]) -> Tensor:
    """Return (B, 2L + KM) logits for `CellFreeOneShot-v0`."""
    switches = torch.stack([torch.zeros_like(outputs.on), outputs.on], 2)
    return torch.cat([switches.flatten(1), outputs.served_by.flatten(1)], 1)


def links(outputs: SetOutputs, observation: Mapping[str, Tensor]) -> Tensor:
    """Return (B, KL + 1) logits for `CellFreeLinks-v0`, masked so that the policy cannot cycle.

    In the first half of an episode the policy may not stop at an infeasible plan. In the second
    half it only adds links, and stops at the first feasible plan.
    """
    assert outputs.link is not None
    tables = observation_tables(observation)
    late = tables.network["steps_left"][:, None] <= 0.5
    feasible = tables.network["feasible"][:, None] > 0
    linked = tables.links["linked"] > 0
    scores = outputs.link + outputs.switch[:, None]
    stop = outputs.stop[:, None] + math.log(linked[0].numel())
    masked = [late & (feasible | linked.flatten(1)), ~late & ~feasible]
    return torch.cat([scores.flatten(1), stop], 1).masked_fill(torch.cat(masked, 1), MASKED_LOGIT)


def timeline_edits(outputs: SetOutputs, observation: Mapping[str, Tensor]) -> Tensor:
    """Return (B, L + KM + 1) logits for `CellFreeTimeline-v0`: untrained, about 4 edits a slot."""
    edits = edit_scores(outputs)
    return torch.cat([edits, outputs.stop[:, None] + math.log(edits.shape[1] / 4)], 1)


def edit_scores(outputs: SetOutputs) -> Tensor:
    """Return the scores for switching each AP and for moving each UE, (B, L + KM)."""
    return torch.cat([outputs.switch, outputs.move.flatten(1)], 1)


def timeline_one_shot(outputs: SetOutputs, observation: Mapping[str, Tensor]) -> Tensor:
    """Return (B, 2L + KM) logits for `CellFreeTimelineOneShot-v0`."""
    aps, ues, *_ = observation_tables(observation)
    operators = outputs.served_by.shape[2]
    there = F.one_hot((ues["operator"] * operators).round().long(), operators)
    on = outputs.on + _INERTIA * (2 * aps["active"] - 1)
    served_by = outputs.served_by + _INERTIA * there
    return one_shot(outputs._replace(on=on, served_by=served_by), observation)


def prices(outputs: SetOutputs, observation: Mapping[str, Tensor]) -> Tensor:
    """Return (B, L + KM) mean prices for `CellFreeTimelinePrices-v0`."""
    return _PRICE_SCALE * torch.cat([outputs.on, outputs.served_by.flatten(1)], 1)


def timeline_value(outputs: SetOutputs) -> Tensor:
    """Return the state's value on a timeline, (B,), in the reward's units."""
    return _HORIZON * (outputs.value - 1)
