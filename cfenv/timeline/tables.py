"""Cost tables: what each operator of a group costs in a slot, for every choice of UEs and APs.

Entry [g, row, column] is the cost of the group's operator g, without switching. Bit i of the row
says whether it has the group's i-th UE, and bit j of the column whether its j-th AP is on. An
operator that is its own group has one row, for all its UEs. Columns of APs that an operator does
not have are infinite.

The slot solver needs few entries, so its `CostTable` starts from lower bounds and evaluates entries
on demand. The optimum in hindsight needs all of them, which `full_cost_table` computes together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inner_kernel, kernel
from cfenv.links.all_subsets import NO_LINKS, LinkCounts, fewest_links
from cfenv.links.service import most_links
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Terms
from cfenv.model.power import operator_power_w
from cfenv.timeline.costs import TABLE_EFFORT, OperatorGroup, Penalties, SlotCosts, operator_cost_j

_OUTAGE_RANK = NO_LINKS + 1
"""A service's rank is this times its unserved UEs, plus its links. The lowest rank is the best."""
_IMPOSSIBLE_RANK = 1 << 30


class CostTable(NamedTuple):
    """A cost table whose entries are lower bounds until they are evaluated."""

    group: OperatorGroup
    cost_j: Floats  # (G, 2^u, 2^n)
    is_evaluated: Bools  # (G, 2^u, 2^n)


def _shape(group: OperatorGroup) -> tuple[int, int, int]:
    operators, aps = group.aps.shape
    return operators, 2 ** len(group.ues) if operators > 1 else 1, 2**aps


def lower_bound_table(costs: SlotCosts, group: OperatorGroup) -> CostTable:
    """Return a table of lower bounds, which ignore the interference between UEs."""
    shape, snapshot = _shape(group), costs.snapshot
    table = CostTable(group, np.full(shape, np.inf), np.zeros(shape, np.bool_))
    scratch = np.empty((3, shape[2]))
    _fill_bounds(snapshot.network.terms, snapshot.constraints, costs.penalties, table, scratch)
    return table


@inner_kernel
def links_if_alone(terms: Terms, k: int, min_sinr: float, aps: Ints, scratch: Floats) -> None:
    """Bound from below the links that UE k needs from each subset of `aps`, if it is alone.

    The result goes into the last row of `scratch`. It is infinite where no links are enough.
    """
    signal, denominator, links = scratch[0], scratch[1], scratch[2]
    signal[0], denominator[0], links[0] = 0.0, 1.0, 0.0
    for j, ap in enumerate(aps):
        for column in range(1 << j):
            signal[column + (1 << j)] = signal[column] + terms.amplitude[k, ap]
            denominator[column + (1 << j)] = denominator[column] + terms.variance[k, k, ap]
            links[column + (1 << j)] = links[column] + 1
    for column in range(1 << len(aps)):
        if signal[column] * signal[column] < min_sinr * denominator[column] * (1 - 1e-11):
            links[column] = np.inf
    for j in range(len(aps)):  # The UE need not use every AP, so take the minimum over subsets.
        for start in range(0, 1 << len(aps), 2 << j):
            for column in range(start, start + (1 << j)):
                links[column + (1 << j)] = min(links[column + (1 << j)], links[column])


@kernel
def _fill_bounds(
    terms: Terms, constraints: Constraints, penalties: Penalties, table: CostTable, scratch: Floats
) -> None:
    """Set each entry to the cost of its APs plus, for each UE, its links if alone or its outage."""
    group, costs, ap_count, ue_j = table.group, constraints.costs, scratch[0], scratch[2]
    link_j = penalties.slot_s * costs.w_per_gops * costs.link_gops
    for g in range(len(group.operators)):
        aps, rows = group.aps[g, : group.ap_counts[g]], table.cost_j[g]
        columns = 1 << len(aps)
        for column in range(columns):
            ap_count[column] = ap_count[column & (column - 1)] + 1 if column else 0
            power_w = operator_power_w(costs, int(ap_count[column]), 0)
            rows[0, column] = operator_cost_j(penalties, power_w, 0)
        for i, k in enumerate(group.ues):
            links_if_alone(terms, k, constraints.min_sinr[k], aps, scratch)
            for column in range(columns):  # This turns the counts of links into joules.
                served_j = ue_j[column] * link_j if ue_j[column] < np.inf else np.inf
                ue_j[column] = min(served_j, penalties.outage_j)
            for row in range(min(1 << i, len(rows))):
                without, joined = rows[row], rows[row + (1 << i) if len(rows) > 1 else 0]
                for column in range(columns):
                    joined[column] = without[column] + ue_j[column]


def full_cost_table(
    costs: SlotCosts, group: OperatorGroup, checkpoint: Callable[[], None] = lambda: None
) -> tuple[Floats, bool]:
    """Compute every entry of a group's cost table, much faster than by evaluating each.

    Args:
        costs: The slot.
        group: One of its groups.
        checkpoint: Called regularly. It may raise an exception to stop the work.

    Returns:
        The costs (G, 2^u, 2^n) in joules, and whether all of them are proved.
    """
    snapshot, cost_j, exact = costs.snapshot, np.full(_shape(group), np.inf), True
    for g, m in enumerate(group.operators.tolist()):
        aps = group.aps[g, : group.ap_counts[g]]
        fewest, proved = fewest_links(snapshot, group.ues, aps, TABLE_EFFORT, checkpoint)
        scratch, rank = np.empty((2, fewest.shape[1]), np.int64), np.empty(fewest.shape, np.int64)
        _fill_costs(snapshot.constraints, costs.penalties, m, fewest, scratch, rank, cost_j[g])
        exact &= proved
    return cost_j, exact


@kernel
def _fill_costs(
    constraints: Constraints,
    penalties: Penalties,
    m: int,
    fewest: LinkCounts,
    scratch: Ints,
    rank: Ints,
    cost_j: Floats,
) -> None:
    """Turn the `fewest` links that serve all the UEs of each entry into operator m's costs.

    Where no links do, or they do not fit the cloud, the entry serves the best subset of its UEs.
    """
    (rows, columns), ap_count, link_limit = fewest.shape, scratch[0], scratch[1]
    for column in range(columns):
        ap_count[column] = ap_count[column & (column - 1)] + 1 if column else 0
        link_limit[column] = max(most_links(constraints, m, ap_count[column], NO_LINKS - 1), 0)
    for row in range(rows):
        for column in range(columns):
            links = fewest[row, column]
            rank[row, column] = links if links <= link_limit[column] else _IMPOSSIBLE_RANK
        rest = row
        while rest:  # Try an outage for each of the row's UEs.
            fewer = row ^ (rest & -rest)
            for column in range(columns):
                rank[row, column] = min(rank[row, column], rank[fewer, column] + _OUTAGE_RANK)
            rest &= rest - 1
    for row in range(len(cost_j)):  # A table of one row takes the last, which has all the UEs.
        for column in range(columns):
            unserved, links = divmod(rank[rows - len(cost_j) + row, column], _OUTAGE_RANK)
            power_w = operator_power_w(constraints.costs, ap_count[column], links)
            cost_j[row, column] = operator_cost_j(penalties, power_w, unserved)
