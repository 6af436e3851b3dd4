"""A slot's cost as tables, with an entry for each operator, set of its UEs and set of its APs."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inner_kernel, kernel, pasted_kernel
from cfenv.links.service import EFFORT_LIMIT, Workspace, serve
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Terms
from cfenv.model.power import operator_power_w
from cfenv.model.problem import Problem
from cfenv.timeline.prices import Prices, State

MAX_TABLE_APS, MAX_TABLE_UES, MAX_ENTRIES, MAX_SHARINGS = 16, 12, 2**24, 2**32
"""For one operator's APs, a group's UEs that are not idle, its entries, and its ways to share."""
TABLE_EFFORT = 100 * EFFORT_LIMIT
"""The limit for one operator's service in a slot that is small enough for tables."""


class Group(NamedTuple):
    """G operators that share UEs: all of them if flexible, else each on its own."""

    operators: Ints  # (G,)
    ues: Ints  # (u,): the UEs that are not idle. Bit i of a row stands for the i-th.
    aps: Ints  # (G, n): each operator's APs, then −1. Bit j of a column stands for the j-th.
    ap_counts: Ints  # (G,)


class Table(NamedTuple):
    """What each operator of a group costs in a slot, switching aside.

    An operator on its own has one row, for all its UEs. Columns of APs that it lacks are infinite.
    """

    group: Group
    cost_j: Floats  # (G, 2^u, 2^n): the cost if settled, else a lower bound
    settled: Bools  # like `cost_j`
    bare_j: Floats  # (G, 2^n): the cost of the APs, with no UE
    alone_j: Floats  # (G, 2^n, u): the least that each UE adds to that


def groups_of(problem: Problem) -> list[Group] | None:
    """A slot's groups, or None if one is past the limits for a table."""
    owner, home = problem.network.ap_operator, problem.constraints.fixed_operator
    counts = np.bincount(owner, minlength=problem.network.config.operators)
    if counts.max() > MAX_TABLE_APS:
        return None
    everyone, wanted = np.arange(len(counts)), problem.se > 0
    aps = np.full((len(counts), counts.max()), -1)
    aps[np.arange(counts.max()) < counts[:, None]] = np.argsort(owner, kind="stable")
    if problem.scenario == "flexible":
        groups = [Group(everyone, np.flatnonzero(wanted), aps, counts)]
    else:
        groups = [
            Group(everyone[[m]], np.flatnonzero(wanted & (home == m)), aps[[m], :n], counts[[m]])
            for m, n in enumerate(counts.tolist())
        ]
        groups = [group._replace(aps=np.ascontiguousarray(group.aps)) for group in groups]
    return groups if all(map(_fits, groups)) else None


def _fits(group: Group) -> bool:
    (operators, aps), ues = group.aps.shape, len(group.ues)
    entries, sharings = operators * 2 ** (ues + aps), operators**ues
    return ues <= MAX_TABLE_UES and entries <= MAX_ENTRIES and sharings <= MAX_SHARINGS


def shape_of(group: Group) -> tuple[int, int, int]:
    """The shape of a group's table."""
    operators, aps = group.aps.shape
    return operators, 2 ** len(group.ues) if operators > 1 else 1, 2**aps


def unsettled_table(problem: Problem, prices: Prices, group: Group) -> Table:
    """A table of lower bounds, which take each UE as if it were alone."""
    operators, _, columns = shape = shape_of(group)
    parts = np.empty((operators, columns)), np.empty((operators, columns, len(group.ues)))
    table = Table(group, np.full(shape, np.inf), np.zeros(shape, np.bool_), *parts)
    _bound(problem.network.terms, problem.constraints, prices, table, np.empty((3, columns)))
    return table


@inner_kernel
def _links_alone(terms: Terms, k: int, min_sinr: float, aps: Ints, scratch: Floats) -> None:
    """Into the last row: the links that UE k needs at least from each set of APs, or infinity."""
    signal, noise, links = scratch[0], scratch[1], scratch[2]
    signal[0], noise[0], links[0] = 0.0, 1.0, 0.0
    for j, ap in enumerate(aps):
        for column in range(1 << j):
            signal[column + (1 << j)] = signal[column] + terms.amplitude[k, ap]
            noise[column + (1 << j)] = noise[column] + terms.variance[k, k, ap]
            links[column + (1 << j)] = links[column] + 1
    for column in range(1 << len(aps)):
        if signal[column] * signal[column] < min_sinr * noise[column] * (1 - 1e-11):
            links[column] = np.inf
    for j in range(len(aps)):
        for start in range(0, 1 << len(aps), 2 << j):
            for column in range(start, start + (1 << j)):
                links[column + (1 << j)] = min(links[column + (1 << j)], links[column])


@kernel
def _bound(terms: Terms, rules: Constraints, prices: Prices, table: Table, scratch: Floats) -> None:
    group, on, alone_j = table.group, scratch[0], scratch[2]
    link_j = prices.slot_s * rules.costs.w_per_gops * rules.costs.link_gops
    for g in range(len(group.operators)):
        aps, rows = group.aps[g, : group.ap_counts[g]], table.cost_j[g]
        columns = 1 << len(aps)
        for column in range(columns):
            on[column] = on[column & (column - 1)] + 1 if column else 0
            power_w = operator_power_w(rules.costs, int(on[column]), 0)
            rows[0, column] = table.bare_j[g, column] = prices.slot_s * power_w
        for i, k in enumerate(group.ues):
            _links_alone(terms, k, rules.min_sinr[k], aps, scratch)
            for column in range(columns):
                served_j = alone_j[column] * link_j if alone_j[column] < np.inf else np.inf
                alone_j[column] = table.alone_j[g, column, i] = min(served_j, prices.outage_j)
            for row in range(min(1 << i, len(rows))):
                without, joined = rows[row], rows[row + (1 << i) if len(rows) > 1 else 0]
                for column in range(columns):
                    joined[column] = without[column] + alone_j[column]


@inner_kernel
def write_entry(table: Table, g: int, row: int, column: int, state: State) -> None:
    """Give operator g the entry's APs and UEs, and take its other UEs away."""
    group, m = table.group, table.group.operators[g]
    for j in range(group.ap_counts[g]):
        state.active[group.aps[g, j]] = column >> j & 1
    for i, k in enumerate(group.ues):
        if row >> i & 1 or len(group.operators) == 1:
            state.ue_operator[k] = m
        elif state.ue_operator[k] == m:
            state.ue_operator[k] = -1


@pasted_kernel
def settle(
    terms: Terms,
    rules: Constraints,
    prices: Prices,
    room: Workspace,
    table: Table,
    entry: tuple[int, int, int],
    state: State,
) -> tuple[int, bool]:
    """Replace an entry's bound by its cost. Returns the effort, and whether the cost is proved."""
    g, row, column = entry
    write_entry(table, g, row, column, state)
    m = table.group.operators[g]
    power_w, unserved, spent, exact = serve(
        terms, rules, room, m, state.active, state.ue_operator, TABLE_EFFORT, room.links
    )
    table.cost_j[entry] = prices.slot_s * power_w + prices.outage_j * unserved
    table.settled[entry] = True
    return spent, exact
