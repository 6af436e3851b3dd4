"""The states of the recursion as bit masks, and their costs in one slot.

The state of a group of G operators is two integers. `aps` has a bit for each AP, operator by
operator. In `assignment`, bit kG + g says that UE k is at the group's operator g. If G = 1, there
is nothing to assign and `assignment` is 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.compiled import kernel
from cfenv.timeline.costs import OperatorGroup, SlotCosts, State
from cfenv.timeline.tables import full_cost_table

# The limits of the recursion, for each group.
MAX_APS = 22
MAX_ASSIGNMENT_BITS = 62  # UEs × operators
MAX_ASSIGNMENTS = 2**20  # of the UEs that are not idle in a slot
MAX_STATES = 2**32  # those assignments × sets of APs


class StageCosts(NamedTuple):
    """A group's costs in one slot, without switching, for S assignments of the busy UEs.

    An idle UE need never move, so only the UEs with a target are assigned.
    """

    cost_j: Floats  # (G, 2^u, 2^n): the full cost table
    first_bit: Ints  # (G + 1,): where each operator's APs begin in `aps`
    rows: Ints  # (S, G): each operator's row of the table under each assignment
    assignments: Ints  # (S,)
    busy_mask: int  # all the bits of `assignment` that belong to busy UEs
    min_j: Floats  # (2^L,): the cost of each set of APs under its best assignment
    superset_min_j: Floats  # (2^L,): the minimum of `min_j` over each set and its supersets
    exact: bool  # whether every cost is proved


def is_tractable(costs: SlotCosts) -> bool:
    """Return whether a slot is within the limits of the recursion."""
    ues = len(costs.snapshot.se)
    return costs.groups is not None and all(
        (aps := int(group.ap_counts.sum())) <= MAX_APS
        and ((operators := len(group.operators)) == 1 or ues * operators <= MAX_ASSIGNMENT_BITS)
        and operators ** len(group.ues) <= min(MAX_ASSIGNMENTS, MAX_STATES >> aps)
        for group in costs.groups
    )


def all_assignments(ues: Ints, operators: int) -> Ints:
    """Return every assignment of these UEs to the operators, in ascending order."""
    assignments = np.zeros(1, np.int64)
    for k in ues:
        assignments = np.add.outer(1 << k * operators + np.arange(operators), assignments).ravel()
    return assignments


def stage_costs(
    costs: SlotCosts, group: OperatorGroup, checkpoint: Callable[[], None]
) -> StageCosts:
    """Compute a group's costs in a slot. `checkpoint` is called regularly, and may raise."""
    cost_j, exact = full_cost_table(costs, group, checkpoint)
    operators = len(group.operators)
    ues = group.ues if operators > 1 else group.ues[:0]
    assignments = all_assignments(ues, operators)
    rows = np.zeros((len(assignments), operators), np.int64)
    for i, k in enumerate(ues):
        rows |= (assignments[:, None] >> k * operators + np.arange(operators) & 1) << i
    first_bit = np.append(0, np.cumsum(group.ap_counts))
    min_j = np.full(1 << first_bit[-1], np.inf)
    for chunk in np.array_split(rows, -(-len(rows) * len(min_j) // 2**25)):
        checkpoint()
        minimise_over_assignments(cost_j, first_bit, chunk, min_j)
    superset_min_j = min_j.copy()
    _minimise_over_supersets(superset_min_j)
    busy_mask = int(np.bitwise_or.reduce(assignments))
    return StageCosts(cost_j, first_bit, rows, assignments, busy_mask, min_j, superset_min_j, exact)


@kernel
def minimise_over_assignments(cost_j: Floats, first_bit: Ints, rows: Ints, min_j: Floats) -> None:
    """Lower min_j[aps] to the cost of those APs under each assignment that `rows` lists."""
    width = 1 << first_bit[1]
    for aps in range(0, len(min_j), width):  # A block has all the sets of the first operator.
        block = min_j[aps : aps + width]
        for s in range(len(rows)):
            own_j, others_j = cost_j[0, rows[s, 0]], 0.0
            for g in range(1, len(cost_j)):
                others_j += cost_j[g, rows[s, g], aps % (1 << first_bit[g + 1]) >> first_bit[g]]
            for column in range(width):
                old_j, new_j = block[column], own_j[column] + others_j
                block[column] = new_j if new_j < old_j else old_j  # `min` is not vectorised.


@kernel
def _minimise_over_supersets(values: Floats) -> None:
    bit = 1
    while bit < len(values):
        for start in range(0, len(values), 2 * bit):
            off, on = values[start : start + bit], values[start + bit : start + 2 * bit]
            for i in range(bit):
                off[i] = on[i] if on[i] < off[i] else off[i]
        bit *= 2


def encode(group: OperatorGroup, state: State) -> tuple[int, int]:
    """Return a group's part of a state as the bit masks (`aps`, `assignment`)."""
    operators, active = len(group.operators), state.active[group.aps[group.aps >= 0]]
    ue_operator = state.ue_operator.tolist() if operators > 1 else []
    aps = sum(1 << bit for bit in np.flatnonzero(active).tolist())
    return aps, sum(1 << k * operators + g for k, g in enumerate(ue_operator))


def decode(group: OperatorGroup, aps: Ints, assignments: Ints, states: State) -> None:
    """Write n pairs of bit masks into a group's part of `states`, whose arrays have n rows."""
    own_aps, operators = group.aps[group.aps >= 0], len(group.operators)
    states.active[:, own_aps] = aps[:, None] >> np.arange(len(own_aps)) & 1
    if operators > 1:
        bits = assignments[:, None] >> np.arange(states.ue_operator.shape[1] * operators) & 1
        states.ue_operator[:] = bits.reshape(len(aps), -1, operators).argmax(axis=2)
