"""A slot's table with every entry settled, for less than a search of each would take."""

from collections.abc import Callable

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.compiled import kernel
from cfenv.links.all_subsets import NO_LINKS, LinkCounts, fewest_links
from cfenv.links.service import most_links
from cfenv.model.evaluator import Constraints
from cfenv.model.power import operator_power_w
from cfenv.model.problem import Problem
from cfenv.timeline.prices import Prices
from cfenv.timeline.tables import TABLE_EFFORT, Group, shape_of

_UNSERVED = NO_LINKS + 1
"""An entry's rank is this times its unserved UEs, plus its links."""


def whole_table(
    problem: Problem, prices: Prices, group: Group, pause: Callable[[], None] = lambda: None
) -> tuple[Floats, bool]:
    """A `Table`'s `cost_j`, and whether all of it is proved. It calls `pause` every so often."""
    cost_j, exact = np.full(shape_of(group), np.inf), True
    for g, m in enumerate(group.operators.tolist()):
        aps = group.aps[g, : group.ap_counts[g]]
        fewest, proved = fewest_links(problem, group.ues, aps, TABLE_EFFORT, pause)
        room = np.empty((2, fewest.shape[1]), np.int64), np.empty(fewest.shape, np.int64)
        _price(problem.constraints, prices, m, fewest, *room, cost_j[g])
        exact &= proved
    return cost_j, exact


@kernel
def _price(
    rules: Constraints,
    prices: Prices,
    m: int,
    fewest: LinkCounts,
    room: Ints,
    rank: Ints,
    cost_j: Floats,
) -> None:
    """Serve the best subset of each row's UEs whose links fit the cloud."""
    (rows, columns), on, most = fewest.shape, room[0], room[1]
    for column in range(columns):
        on[column] = on[column & (column - 1)] + 1 if column else 0
        most[column] = max(most_links(rules, m, on[column], NO_LINKS - 1), 0)
    for row in range(rows):
        for column in range(columns):
            links = fewest[row, column]
            rank[row, column] = links if links <= most[column] else 1 << 30
        rest = row
        while rest:
            fewer = row ^ (rest & -rest)
            for column in range(columns):
                rank[row, column] = min(rank[row, column], rank[fewer, column] + _UNSERVED)
            rest &= rest - 1
    for row in range(len(cost_j)):
        for column in range(columns):
            unserved, links = divmod(rank[rows - len(cost_j) + row, column], _UNSERVED)
            power_w = operator_power_w(rules.costs, on[column], links)
            cost_j[row, column] = prices.slot_s * power_w + prices.outage_j * unserved
