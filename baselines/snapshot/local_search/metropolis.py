"""The Metropolis loop, which accepts or undoes random moves under caps on the operators' APs.

UEs that keep missing their targets gain weight, which drives the search out of local minima.
"""

import numpy as np

from cfenv.arrays import Records
from cfenv.compiled import inline_kernel, kernel
from cfenv.links.moves import Draws, choose_ue, drop_ap, make_move
from cfenv.links.solution import PenaltyWeights, Solution, penalty, repair_operator, shortfall, undo
from cfenv.model.evaluator import Constraints
from cfenv.model.power import cloud_overload, operator_power_w

from ..incumbent import Goal

_WEIGHT_GAIN, _WEIGHT_DECAY = 0.005, 0.00015
"""In each move, a UE that misses its target gains this weight, and all weights decay toward 1."""


@inline_kernel
def _update_weights(solution: Solution, weights: PenaltyWeights) -> float:
    """Raise the weights of the UEs that miss their targets, and return the summed shortfall."""
    total, ue_weight = 0.0, weights.ue_weight
    for k in range(len(ue_weight)):
        missing = shortfall(solution, k) if solution.ue_operator[k] >= 0 else 0.0
        ue_weight[k] += _WEIGHT_GAIN * (missing > 0) - _WEIGHT_DECAY * (ue_weight[k] - 1)
        total += missing
    return total


@inline_kernel
def _reaches(solution: Solution, constraints: Constraints, goal: Goal) -> bool:
    """Return whether the solution fits the clouds, and its powers reach the goal."""
    highest_w = total_w = 0.0
    for m in range(len(solution.ap_count)):
        aps, links, capacity = solution.ap_count[m], 0, constraints.capacity[m]
        for i in solution.members[m, : solution.member_count[m]]:
            links += solution.link_count[i]
        if cloud_overload(constraints.costs, capacity[0], capacity[1], aps, links) > 0:
            return False
        power_w = operator_power_w(constraints.costs, aps, links)
        highest_w, total_w = max(highest_w, power_w), total_w + power_w
    value_w = goal.value.of_max * highest_w + goal.value.of_total * total_w
    tie_w = goal.tie.of_max * highest_w + goal.tie.of_total * total_w
    return value_w <= goal.cap_w and (value_w <= goal.value_w or tie_w <= goal.tie_w)


@kernel
def metropolis(
    solution: Solution,
    weights: PenaltyWeights,
    temperature: float,
    constraints: Constraints,
    goal: Goal,
    moves: Records[Draws],
) -> tuple[bool, int, float]:
    """Make a move for each record of draws, or until a feasible plan reaches the goal.

    A move that raises the penalty by Δ is kept with probability exp(−Δ / temperature). While an
    operator is over its cap, each move switches one of its APs off, and is always kept.

    Returns whether the goal was reached, the number of moves, and the least summed shortfall that
    the solution had within the caps.
    """
    least, flexible = np.inf, constraints.fixed_operator[0] < 0 and len(solution.ap_count) > 1
    for number in range(len(moves)):
        solution.counters.changes, draws = 0, moves[number]
        k, over = choose_ue(solution, draws), -1
        for m in range(len(solution.ap_count)):
            if solution.ap_count[m] > weights.ap_caps[m]:
                over = m
        if over >= 0:
            drop_ap(solution, k, over, draws.removed)
            repair_operator(solution, weights, over, draws.repair_order)
            continue
        before, mark = penalty(solution, weights), solution.counters.changes
        make_move(solution, weights, flexible, k, draws)
        if penalty(solution, weights) > before - temperature * np.log(1 - draws.acceptance):
            undo(solution, mark)
        total = _update_weights(solution, weights)
        least = min(least, total)
        if total == 0 and _reaches(solution, constraints, goal):
            return True, number + 1, least
    return False, len(moves), least
