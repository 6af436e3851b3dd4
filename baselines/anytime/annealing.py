"""Simulated annealing on a draft, with each operator's number of APs capped.

UEs that keep missing their targets gain weight, which drives it out of local minima.
"""

import numpy as np

from cfenv.arrays import Records
from cfenv.compiled import inline_kernel, kernel
from cfenv.model.judge import Rules
from cfenv.model.objectives import Weights
from cfenv.model.power import cloud_overload, operator_power_w

from ..search.partitions import Goal
from .draft import Draft, undo
from .moves import Draws, change, switch_off
from .repair import Aim, penalty, relink_all, shortfall

_NEEDY = 0.7
"""The share of the steps that are around a UE that misses its target, if one does."""
_GAIN, _DECAY = 0.005, 0.00015
"""Of a UE's weight, in one step."""


@inline_kernel
def _choose_ue(draft: Draft, draws: Draws) -> int:
    missing = wanting = 0
    for k in range(len(draft.target)):
        if draft.operator[k] >= 0:
            wanting, missing = wanting + 1, missing + (shortfall(draft, k) > 0)
    needy = missing > 0 and draws.needy < _NEEDY
    left = int(draws.ue * (missing if needy else wanting))
    for k in range(len(draft.target)):
        left -= draft.operator[k] >= 0 and (not needy or shortfall(draft, k) > 0)
        if left < 0:
            break
    return k


@inline_kernel
def _reaches(draft: Draft, rules: Rules, value: Weights, tie: Weights, goal: Goal) -> bool:
    """Whether the draft fits the clouds, and its powers reach the goal."""
    highest_w = total_w = 0.0
    for m in range(len(draft.ap_count)):
        aps, links = draft.ap_count[m], 0
        for i in draft.members[m, : draft.member_count[m]]:
            links += draft.link_count[i]
        if cloud_overload(rules.costs, rules.capacity[m, 0], rules.capacity[m, 1], aps, links) > 0:
            return False
        power_w = operator_power_w(rules.costs, aps, links)
        highest_w, total_w = max(highest_w, power_w), total_w + power_w
    value_w = value.of_max * highest_w + value.of_total * total_w
    tie_w = tie.of_max * highest_w + tie.of_total * total_w
    return value_w <= goal.level_w and (value_w <= goal.value_w or tie_w <= goal.tie_w)


@inline_kernel
def _reweigh(draft: Draft, aim: Aim) -> float:
    """Raise the weights of the UEs that miss their targets. Returns the summed shortfall."""
    total = 0.0
    for k in range(len(draft.target)):
        lack = shortfall(draft, k) if draft.operator[k] >= 0 else 0.0
        aim.weight[k] += _GAIN * (lack > 0) - _DECAY * (aim.weight[k] - 1)
        total += lack
    return total


@kernel
def anneal(
    draft: Draft,
    aim: Aim,
    rules: Rules,
    value: Weights,
    tie: Weights,
    goal: Goal,
    steps: Records[Draws],
) -> tuple[bool, float]:
    """Make the steps, or stop where the draft is a plan that reaches the goal.

    Returns whether it is, and the least summed shortfall that it had within the caps on APs.
    """
    least, flexible = np.inf, rules.bound_to[0] < 0 and len(draft.ap_count) > 1
    for step in range(len(steps)):
        draft.counts.changes, draws = 0, steps[step]
        k, over = _choose_ue(draft, draws), -1
        for m in range(len(draft.ap_count)):
            if draft.ap_count[m] > aim.most_aps[m]:
                over = m
        if over >= 0:
            switch_off(draft, k, over, draws.dropped)
            relink_all(draft, aim, over, draws.order)
            continue
        before, mark = penalty(draft, aim), draft.counts.changes
        change(draft, aim, flexible, k, draws)
        if penalty(draft, aim) > before - aim.temperature * np.log(1 - draws.acceptance):
            undo(draft, mark)
        lack = _reweigh(draft, aim)
        least = min(least, lack)
        if lack == 0 and _reaches(draft, rules, value, tie, goal):
            return True, least
    return False, least
