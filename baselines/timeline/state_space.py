"""The states of the recursion as bit masks, and their costs in one slot.

The state of a group of G operators is two integers. `aps` has a bit for each AP, operator by
operator. In `assignment`, bit kG + g says that UE k is at the group's operator g. If G = 1, there
is nothing to assign and `assignment` is 0.

If handovers are free, the UEs' operators do not affect later slots. The APs alone are then the
state, as if one operator owned them all, and each set costs what its best assignment does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.compiled import kernel
from cfenv.timeline.costs import OperatorGroup, SlotCosts, State, all_groups
from cfenv.timeline.tables import best_split_costs, fits_full_table, full_cost_table

# The limits for each group whose state has an assignment, beside those of its cost table.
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
    """Return whether a slot is within the limits of the recursion over APs and assignments."""
    ues = len(costs.snapshot.se)
    return costs.groups is not None and all(
        fits_full_table(group)
        and ((operators := len(group.operators)) == 1 or ues * operators <= MAX_ASSIGNMENT_BITS)
        and operators ** len(group.ues) <= min(MAX_ASSIGNMENTS, MAX_STATES >> group.ap_counts.sum())
        for group in costs.groups
    )


def needs_assignment(costs: SlotCosts) -> bool:
    """Return whether the UEs' operators must be part of the state."""
    operators = costs.snapshot.network.config.operators
    return (
        costs.snapshot.scenario == "flexible" and operators > 1 and costs.penalties.handover_j > 0
    )


def is_provable(costs: SlotCosts) -> bool:
    """Return whether a slot is within the limits of the recursion over its smallest state."""
    if needs_assignment(costs):
        return is_tractable(costs)
    return all(map(fits_full_table, costs.groups or all_groups(costs.snapshot)))


def pooled(group: OperatorGroup) -> OperatorGroup:
    """Return a group of one operator that owns all of this group's APs, in the same order."""
    aps = group.aps[group.aps >= 0]
    return OperatorGroup(group.operators[:1], group.ues, aps[None], np.array([len(aps)]))


def all_assignments(ues: Ints, operators: int) -> Ints:
    """Return every assignment of these UEs to the operators, in ascending order."""
    assignments = np.zeros(1, np.int64)
    for k in ues:
        assignments = np.add.outer(1 << k * operators + np.arange(operators), assignments).ravel()
    return assignments


def stage_costs(
    costs: SlotCosts, group: OperatorGroup, checkpoint: Callable[[], None], *, pool: bool = False
) -> StageCosts:
    """Compute a group's costs in a slot, or with `pool` those of the `pooled` group.

    `checkpoint` is called regularly, and may raise.
    """
    cost_j, exact = full_cost_table(costs, group, checkpoint)
    min_j = best_split_costs(costs, group, cost_j, checkpoint)
    if pool:
        cost_j, group = min_j[None, None], pooled(group)
    operators = len(group.operators)
    ues = group.ues if operators > 1 else group.ues[:0]
    assignments = all_assignments(ues, operators)
    rows = np.zeros((len(assignments), operators), np.int64)
    for i, k in enumerate(ues):
        rows |= (assignments[:, None] >> k * operators + np.arange(operators) & 1) << i
    first_bit = np.append(0, np.cumsum(group.ap_counts))
    superset_min_j = min_j.copy()
    _minimise_over_supersets(superset_min_j)
    busy_mask = int(np.bitwise_or.reduce(assignments))
    return StageCosts(cost_j, first_bit, rows, assignments, busy_mask, min_j, superset_min_j, exact)


def all_on_only(stage: StageCosts) -> StageCosts:
    """Return a slot's costs with every set of APs forbidden but the full one."""
    cost_j, min_j = np.full_like(stage.cost_j, np.inf), np.full_like(stage.min_j, np.inf)
    for g, column in enumerate(2 ** np.diff(stage.first_bit) - 1):
        cost_j[g, :, column] = stage.cost_j[g, :, column]
    min_j[-1] = all_on_j = stage.min_j[-1]
    return stage._replace(cost_j=cost_j, min_j=min_j, superset_min_j=np.full_like(min_j, all_on_j))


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
