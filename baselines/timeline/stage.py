"""One slot as the recursion sees it: what every state of a group of operators costs.

A state is two integers. `aps` has a bit for each AP, operator by operator. In `places`, bit
k·G + g says that UE k is at the group's operator g; for an operator on its own it is 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.compiled import kernel
from cfenv.timeline.costs import SlotCosts
from cfenv.timeline.prices import State
from cfenv.timeline.tables import Group
from cfenv.timeline.whole import whole_table

MAX_APS, MAX_PLACES, MAX_SHARINGS, MAX_STATES = 22, 62, 2**20, 2**32
"""For a group: its APs, its UEs × operators, its ways to share a slot's UEs, and its states."""


class Stage(NamedTuple):
    """A group's costs in a slot, switching aside, for S ways to share the UEs that are not idle."""

    cost_j: Floats  # (G, 2^u, 2^n): a table
    first_bit: Ints  # (G + 1,): where each operator's APs begin in `aps`
    rows: Ints  # (S, G): each operator's row of the table
    places: Ints  # (S,): the bits of those UEs
    moving: int  # All the bits that those UEs can have. An idle UE need never move.
    least_j: Floats  # (2^L,): the cost of each set of APs with its best sharing
    above_j: Floats  # (2^L,): the least of `least_j` over the sets that contain each


def fits(costs: SlotCosts) -> bool:
    """Whether a slot is small enough for the recursion."""
    ues = len(costs.snapshot.se)
    return costs.groups is not None and all(
        (aps := int(group.ap_counts.sum())) <= MAX_APS
        and ((operators := len(group.operators)) == 1 or ues * operators <= MAX_PLACES)
        and operators ** len(group.ues) <= min(MAX_SHARINGS, MAX_STATES >> aps)
        for group in costs.groups
    )


def sharings(ues: Ints, operators: int) -> Ints:
    """The `places` of every way to share these UEs, the first one's operator changing fastest."""
    places = np.zeros(1, np.int64)
    for k in ues:
        places = np.add.outer(1 << k * operators + np.arange(operators), places).ravel()
    return places


def new_stage(costs: SlotCosts, group: Group, pause: Callable[[], None]) -> tuple[Stage, bool]:
    """A stage, and whether all its costs are proved. It calls `pause` every so often."""
    cost_j, exact = whole_table(costs.snapshot, costs.prices, group, pause)
    operators = len(group.operators)
    ues = group.ues if operators > 1 else group.ues[:0]
    places = sharings(ues, operators)
    rows = np.zeros((len(places), operators), np.int64)
    for i, k in enumerate(ues):
        rows |= (places[:, None] >> k * operators + np.arange(operators) & 1) << i
    first_bit = np.append(0, np.cumsum(group.ap_counts))
    least_j = np.full(1 << first_bit[-1], np.inf)
    for some in np.array_split(rows, -(-len(rows) * len(least_j) // 2**25)):
        pause()
        lower_to_sharings(cost_j, first_bit, some, least_j)
    above_j = least_j.copy()
    _lower_to_supersets(above_j)
    moving = int(np.bitwise_or.reduce(places))
    return Stage(cost_j, first_bit, rows, places, moving, least_j, above_j), exact


@kernel
def lower_to_sharings(cost_j: Floats, first_bit: Ints, rows: Ints, least_j: Floats) -> None:
    """Lower `least_j` to the cost of each set of APs with any of these sharings."""
    width = 1 << first_bit[1]
    for aps in range(0, len(least_j), width):
        least = least_j[aps : aps + width]
        for s in range(len(rows)):
            own_j, others_j = cost_j[0, rows[s, 0]], 0.0
            for g in range(1, len(cost_j)):
                others_j += cost_j[g, rows[s, g], aps % (1 << first_bit[g + 1]) >> first_bit[g]]
            for column in range(width):
                old_j, new_j = least[column], own_j[column] + others_j
                least[column] = new_j if new_j < old_j else old_j  # `min` is not vectorised.


@kernel
def _lower_to_supersets(values: Floats) -> None:
    bit = 1
    while bit < len(values):
        for start in range(0, len(values), 2 * bit):
            off, on = values[start : start + bit], values[start + bit : start + 2 * bit]
            for i in range(bit):
                off[i] = on[i] if on[i] < off[i] else off[i]
        bit *= 2


def packed(group: Group, state: State) -> tuple[int, int]:
    """A group's part of a state, as (`aps`, `places`)."""
    operators, on = len(group.operators), state.active[group.aps[group.aps >= 0]]
    at = state.ue_operator.tolist() if operators > 1 else []
    aps = sum(1 << bit for bit in np.flatnonzero(on).tolist())
    return aps, sum(1 << k * operators + g for k, g in enumerate(at))


def unpack(group: Group, aps: Ints, places: Ints, states: State) -> None:
    """Write a group's part of n states into `states`, whose arrays have n rows."""
    own, operators = group.aps[group.aps >= 0], len(group.operators)
    states.active[:, own] = aps[:, None] >> np.arange(len(own)) & 1
    if operators > 1:
        bits = places[:, None] >> np.arange(states.ue_operator.shape[1] * operators) & 1
        states.ue_operator[:] = bits.reshape(len(aps), -1, operators).argmax(axis=2)
