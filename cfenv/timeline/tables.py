"""Cost tables: what each operator of a group costs in a slot, for every choice of UEs and APs.

Entry [g, row, column] is the cost of the group's operator g, without switching. Bit i of the row
says whether it has the group's i-th UE, and bit j of the column whether its j-th AP is on. An
operator that is its own group has one row, for all its UEs. Columns of APs that an operator does
not have are infinite.

The slot solver needs few entries, so its `CostTable` starts from lower bounds and evaluates entries
on demand. The optimum in hindsight needs all of them, which `full_cost_table` computes together.
`ap_set_costs` reduces those to the cost of each set of APs, with the UEs at their best operators.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import call_unchecked, inner_kernel, kernel
from cfenv.links.all_subsets import NO_LINKS, LinkCounts, fewest_links
from cfenv.links.service import most_links
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Terms
from cfenv.model.power import operator_power_w
from cfenv.timeline.costs import (
    MAX_TABLE_APS,
    TABLE_EFFORT,
    OperatorGroup,
    Penalties,
    SlotCosts,
    State,
    all_groups,
    is_crowded,
    operator_cost_j,
)

# The limits of the full tables, for each group.
MAX_APS = 22
MAX_UES = 18  # that are not idle
MAX_SPLITS = 2**24  # ways to assign those UEs to the operators
MAX_ENTRIES = 2**26  # of its table, and of any array on the way to the costs of its sets of APs
MAX_SUMS = 2**34  # that are compared on that way, at worst

_OUTAGE_RANK = NO_LINKS + 1
"""A service's rank is this times its unserved UEs, plus its links. The lowest rank is the best."""
_IMPOSSIBLE_RANK = 1 << 14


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


def fits_full_table(group: OperatorGroup) -> bool:
    """Return whether a group is within the limits of `full_cost_table` and `best_split_costs`."""
    (operators, most), ues, aps = group.aps.shape, len(group.ues), int(group.ap_counts.sum())
    merged = 2 ** (aps - int(group.ap_counts[-1])) if operators > 2 else 0
    return is_crowded(group) or (
        most <= MAX_TABLE_APS
        and aps <= MAX_APS
        and ues <= MAX_UES
        and operators**ues <= MAX_SPLITS
        and max(operators << most, merged) << ues <= MAX_ENTRIES
        and max(2 ** (ues + aps), merged * 3**ues) <= MAX_SUMS
    )


def fits_ap_sets(costs: SlotCosts) -> bool:
    """Return whether a slot is within the limits of `ap_set_costs`."""
    groups = costs.groups or all_groups(costs.snapshot)
    return costs.snapshot.network.config.aps <= MAX_APS and all(map(fits_full_table, groups))


def ap_set_costs(
    costs: SlotCosts, checkpoint: Callable[[], None] = lambda: None
) -> tuple[Floats, bool]:
    """Compute what each set of APs costs in a slot, with the UEs at their cheapest operators.

    The cost is energy and outages, without wakes or handovers. With fixed operators, the UEs stay
    at their homes.

    Args:
        costs: The slot.
        checkpoint: Called regularly. It may raise an exception to stop the work.

    Returns:
        The costs (2^L,) in joules, where bit l of the index says whether AP l is on, and whether
        all of them are proved.

    Raises:
        ValueError: Unless `fits_ap_sets`.
    """
    if not fits_ap_sets(costs):
        ues, aps = np.count_nonzero(costs.snapshot.se), costs.snapshot.network.config.aps
        raise ValueError(f"{aps} APs and {ues} busy UEs are too many to price every set of APs")
    cost_j, all_exact, index = np.zeros(1), True, np.zeros(1, np.int64)
    for group in costs.groups or all_groups(costs.snapshot):
        table_j, exact = full_cost_table(costs, group, checkpoint)
        cost_j = np.add.outer(best_split_costs(costs, group, table_j, checkpoint), cost_j).ravel()
        all_exact &= exact
    # So far, the bits go operator by operator.
    for bit in np.argsort(np.argsort(costs.snapshot.network.ap_operator, kind="stable")):
        index = np.append(index, index + (1 << bit))
    return cost_j[index], all_exact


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
    cost_j, exact = np.full(_shape(group), np.inf), True
    for g, m in enumerate(group.operators.tolist()):
        aps = group.aps[g, : group.ap_counts[g]]
        if not is_crowded(group):
            exact &= fill_operator_costs(costs, m, group.ues, aps, cost_j[g], checkpoint)
            continue
        ue_count, ap_count, _ = costs.snapshot.network.size
        state = State(np.zeros(ap_count, np.bool_), np.full(ue_count, -1))
        state.ue_operator[group.ues] = m
        for column in range(1 << len(aps)):
            checkpoint()
            state.active[aps] = column >> np.arange(len(aps)) & 1
            service = costs.service(m, state)
            cost_j[g, 0, column], exact = service.cost_j, exact and service.exact
    return cost_j, exact


def fill_operator_costs(
    costs: SlotCosts,
    m: int,
    ues: Ints,
    aps: Ints,
    cost_j: Floats,
    checkpoint: Callable[[], None] = lambda: None,
) -> bool:
    """Write operator m's part of a cost table, and return whether all of it is proved.

    If `cost_j` (2^u, 2^n) has only one row, that gets all the `ues`. If it has only one column,
    that gets all the `aps`.
    """
    snapshot, columns = costs.snapshot, min(cost_j.shape[1], 1 << len(aps))
    fewest, proved = fewest_links(snapshot, ues, aps, columns, TABLE_EFFORT, checkpoint)
    ap_count = len(aps) - np.bitwise_count(np.arange(columns)[::-1]).astype(np.int64)
    rank = np.full(fewest.shape[::-1], _IMPOSSIBLE_RANK, np.uint16)
    power_w = np.empty((len(aps) + 1, _OUTAGE_RANK))
    setting = snapshot.constraints, costs.penalties, m, ap_count
    call_unchecked(_fill_costs, *setting, fewest, rank, power_w, cost_j)
    return proved


@kernel
def _fill_costs(
    constraints: Constraints,
    penalties: Penalties,
    m: int,
    ap_count: Ints,
    fewest: LinkCounts,
    rank: NDArray[np.uint16],
    power_w: Floats,
    cost_j: Floats,
) -> None:
    """Turn the `fewest` links that serve all the UEs of each entry into operator m's costs.

    Where no links do, or they do not fit the cloud, the entry serves the best subset of its UEs.
    """
    (rows, columns), most = rank.shape, 0
    for column in range(columns):
        link_limit = max(most_links(constraints, m, ap_count[column], NO_LINKS - 1), 0)
        for row, links in enumerate(fewest[columns - 1 - column]):
            if links <= link_limit:
                rank[row, column], most = links, max(most, links)
    for aps in range(len(power_w)):
        for links in range(most + 1):
            power_w[aps, links] = operator_power_w(constraints.costs, aps, links)
    for row in range(rows):
        own, rest = rank[row], row
        while rest:  # Try an outage for each of the row's UEs.
            fewer, rest = rank[row ^ (rest & -rest)], rest & (rest - 1)
            for column in range(columns):
                own[column] = min(own[column], np.uint16(fewer[column] + _OUTAGE_RANK))
    for row in range(len(cost_j)):  # A table of one row takes the last, which has all the UEs.
        for column, best in enumerate(rank[rows - len(cost_j) + row]):
            unserved, links = divmod(np.uint64(best), np.uint64(_OUTAGE_RANK))
            watts = power_w[np.uint64(ap_count[column]), links]
            cost_j[row, column] = operator_cost_j(penalties, watts, int(unserved))


def best_split_costs(
    costs: SlotCosts, group: OperatorGroup, table_j: Floats, checkpoint: Callable[[], None]
) -> Floats:
    """Return what each set of a group's APs costs, under the best split of its UEs.

    The operators are merged one by one into a single table. The first has the lowest bits of its
    columns, and so of the index of the result.
    """
    power, rows = costs.snapshot.costs, table_j.shape[1]
    link_j, outage_j = costs.penalties.slot_s * power.link_w, costs.penalties.outage_j
    links = len(group.ues) * group.aps.shape[1]
    most_w = links * power.link_w + power.du_w * np.ceil(links * power.link_gops / power.du_gops)
    if outage_j <= 2 * costs.penalties.slot_s * most_w:  # Serving a UE may then be no gain.
        link_j, outage_j = -np.inf, np.inf
    merged_j = np.ascontiguousarray(table_j[0, :, : 1 << group.ap_counts[0]])
    for g in range(1, len(table_j)):
        wanted = range(rows - 1 if g == len(table_j) - 1 else 0, rows)
        new_j = np.full((len(wanted), 1 << group.ap_counts[g], merged_j.shape[1]), np.inf)
        for ues, least_j in zip(wanted, new_j, strict=True):
            row = ues
            while row >= 0:
                checkpoint()
                setting = ues, row, link_j, outage_j / 2
                row = call_unchecked(_merge, merged_j, table_j[g], *setting, least_j)
        merged_j = new_j.reshape(len(wanted), -1)
    return merged_j.ravel()


@kernel
def _merge(
    others_j: Floats, own_j: Floats, ues: int, row: int, link_j: float, most_j: float, new_j: Floats
) -> int:
    """Lower new_j[a, b] to own_j[R, a] + others_j[`ues` − R, b] for subsets R, from `row` down.

    If outages are dear, each UE costs the others at least `link_j` and at most an outage. So two
    kinds of entry are skipped: one with an outage, which shows in its costing over `most_j` more
    than no UE, and one that can take another UE for `link_j`.

    Returns the row at which to resume after a pause, or −1 at the end.
    """
    for _ in range(max(2**25 // new_j.size, 1)):
        rest_j = others_j[ues ^ row]
        for column in range(len(new_j)):
            cost_j, rest = own_j[row, column], ues ^ row
            if cost_j > own_j[0, column] + most_j:
                continue
            while rest and own_j[row | (rest & -rest), column] > cost_j + link_j + 1e-9:
                rest &= rest - 1
            least_j = new_j[column]
            for index in range(0 if rest else len(least_j)):  # `min` would not be vectorised.
                sum_j = cost_j + rest_j[index]
                least_j[index] = sum_j if sum_j < least_j[index] else least_j[index]
        if row == 0:
            return -1
        row = (row - 1) & ues
    return row
