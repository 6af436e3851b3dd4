"""The random moves of local search, which the annealing of snapshots and of slots both make.

Each move changes the solution around one UE, and is followed by a greedy repair.
"""

import numpy as np

from cfenv.compiled import inline_kernel, inner_kernel, pasted_kernel
from cfenv.links.solution import (
    PenaltyWeights,
    Solution,
    flip,
    penalty,
    reassign,
    repair_operator,
    repair_ue,
    shortfall,
    undo,
)

_FOCUS = 0.7
"""The probability that a move is around a UE that misses its target, if there is one."""
_SWAP_AP = 0.8
"""The probability that a move switches an AP on, in place of another if the cap requires that."""
_CHANGE_OPERATOR = 0.4
"""The probability that a move takes a UE to another operator, where that is allowed."""
_MEAN_RANK = 3.0
"""A new AP or link is drawn from a UE's strongest, at an exponential rank with this mean."""
_LARGE_SHORTFALL = 0.1
"""After a swap of APs, a UE with this shortfall is tried at another operator."""


class Draws:
    """The uniform random numbers of one move, each named for the choice that it makes."""

    focus: float
    ue: float
    kind: float
    change_operator: float
    operator: float
    rank: float
    removed: float
    variant: float
    repair_order: float
    acceptance: float


@inline_kernel
def choose_ue(solution: Solution, draws: Draws) -> int:
    """Draw a UE that is not idle, usually one of those that miss their targets."""
    missing = with_target = 0
    for k in range(len(solution.min_sinr)):
        if solution.ue_operator[k] >= 0:
            with_target, missing = with_target + 1, missing + (shortfall(solution, k) > 0)
    focus = missing > 0 and draws.focus < _FOCUS
    left = int(draws.ue * (missing if focus else with_target))
    for k in range(len(solution.min_sinr)):
        left -= solution.ue_operator[k] >= 0 and (not focus or shortfall(solution, k) > 0)
        if left < 0:
            break
    return k


@inner_kernel
def _interfering_link(solution: Solution, k: int, draw: float) -> tuple[int, int]:
    """Draw a link (UE, AP) in proportion to its interference to UE k, or return (k, −1)."""
    m = solution.ue_operator[k]
    left = draw * (solution.denominator[m, k] - 1)
    for i in solution.members[m, : solution.member_count[m]]:
        for ap in solution.linked[i, : solution.link_count[i]]:
            left -= solution.variance[i, ap, k]
            if left < 0:
                return i, ap
    return k, -1


@inner_kernel
def _ranked_ap(solution: Solution, k: int, m: int, is_on: bool, rank: int) -> int:
    """Among operator m's APs that are on, or off and available, return the one of a rank at UE k.

    Rank 0 is the strongest. Past the last rank it returns the weakest, and −1 if there is no AP.
    """
    found = -1
    for ap in solution.ranked[k, m]:
        if ap < 0 or rank < 0:
            break
        if (solution.ap_load[ap] > 0) == is_on and (is_on or solution.available[ap]):
            found, rank = ap, rank - 1
    return found


@inner_kernel
def drop_ap(solution: Solution, k: int, m: int, quantile: float) -> None:
    """Remove all links of one of operator m's APs, from UE k's strongest (0) to its weakest (1)."""
    ap = _ranked_ap(solution, k, m, True, int(quantile * solution.ap_count[m]))
    for i in solution.members[m, : solution.member_count[m]]:
        if solution.links[i, ap]:
            flip(solution, i, ap)


@inner_kernel
def _switch_on(solution: Solution, k: int, ap: int) -> None:
    """Link an AP to UE k, and to each other UE for which it is stronger than one of its APs."""
    m, amplitude = solution.ap_operator[ap], solution.terms.amplitude
    for i in solution.members[m, : solution.member_count[m]]:
        is_wanted = i == k
        for own in solution.linked[i, : solution.link_count[i]]:
            is_wanted |= amplitude[i, own] < amplitude[i, ap]
        if is_wanted:
            flip(solution, i, ap)


@pasted_kernel
def reassign_badly_served(solution: Solution, weights: PenaltyWeights) -> None:
    """Try each UE with a large shortfall at the other operator that has its strongest active AP."""
    before, amplitude = penalty(solution, weights), solution.terms.amplitude
    for k in range(len(solution.min_sinr)):
        if solution.ue_operator[k] < 0 or shortfall(solution, k) < _LARGE_SHORTFALL:
            continue
        mark, to, strongest = solution.counters.changes, solution.ue_operator[k], 0.0
        for m in range(len(solution.ap_count)):
            ap = _ranked_ap(solution, k, m, True, 0)
            if m != solution.ue_operator[k] and ap >= 0 and amplitude[k, ap] > strongest:
                to, strongest = m, amplitude[k, ap]
        reassign(solution, k, to)
        repair_ue(solution, weights, k)
        after = penalty(solution, weights)
        if after < before:
            before = after
        else:
            undo(solution, mark)


@pasted_kernel
def make_move(
    solution: Solution, weights: PenaltyWeights, flexible: bool, k: int, draws: Draws
) -> None:
    """Make one of these moves around UE k, and repair the operators that it touches.

    - Switch on an AP near the UE, at its own operator or at another that then takes the UE.
    - Give the UE, or one that interferes with it, to another operator.
    - Remove a link that interferes with the UE, and usually flip another link of the same UE.
    """
    m = to = solution.ue_operator[k]
    operators = len(solution.ap_count)
    if flexible and draws.change_operator < _CHANGE_OPERATOR:
        to = (m + 1 + int(draws.operator * (operators - 1))) % operators
    rank = int(-_MEAN_RANK * np.log(1 - draws.rank))
    if draws.kind < _SWAP_AP:
        ap = _ranked_ap(solution, k, to, False, rank)
        if ap < 0 or weights.ap_caps[to] == 0:
            return
        if to != m:
            reassign(solution, k, to)
        if solution.ap_count[to] >= weights.ap_caps[to]:
            drop_ap(solution, k, to, draws.removed**2)
        _switch_on(solution, k, ap)
    else:
        interferer, ap = _interfering_link(solution, k, draws.removed)
        other = _ranked_ap(solution, interferer, m, True, rank)
        if to != m:
            k = interferer if draws.variant < 0.5 else k
            reassign(solution, k, to)
        elif ap >= 0:
            flip(solution, interferer, ap)
            if draws.variant < 0.7 and other != ap:
                flip(solution, interferer, other)
        repair_ue(solution, weights, k)
    repair_operator(solution, weights, to, draws.repair_order)
    if to != m:
        repair_operator(solution, weights, m, draws.repair_order)
    if flexible and draws.kind < _SWAP_AP:
        reassign_badly_served(solution, weights)
