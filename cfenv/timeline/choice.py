"""The exact slot solver: the state of least cost, given a price for each AP and each UE's place.

It picks the best state by the table as it stands. If that rests on a lower bound, it settles the
entry and picks again, so most entries are never searched.

A tie goes to the least key, whose high bits count the changes from the last state, and whose low
bits give the lexicographic order.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats
from cfenv.compiled import inline_kernel, inner_kernel, kernel
from cfenv.links.service import Workspace
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Terms
from cfenv.timeline.prices import TOLERANCE_J, Prices, State
from cfenv.timeline.tables import Table, settle, write_entry

_CHANGE = 1 << 40
_RANKED = np.dtype([("value_j", np.float64), ("key", np.int64), ("choice", np.int64)])
Ranked = np.ndarray[tuple[int, ...], np.dtype[np.void]]


class Picks(NamedTuple):
    """Room for one table's solve."""

    of_aps: Ranked  # (G, 2^n): what each set of APs adds to an entry
    of_ues: Ranked  # (G, 2^u): likewise for each set of UEs
    rows: Ranked  # (G, 2^u): the best of each row, with its column
    shares: Ranked  # (G, 2^u): the best way for operators 0 to g to take these UEs, with g's row


def new_picks(table: Table) -> Picks:
    """Room for a table of this shape."""
    operators, rows, columns = table.cost_j.shape
    of_ues, best, shares = np.zeros((3, operators, rows), _RANKED)
    return Picks(np.zeros((operators, columns), _RANKED), of_ues, best, shares)


@inline_kernel
def _offer(best: Ranked, place: int, value_j: float, key: int, choice: int) -> None:
    held = best[place]
    lead_j = held["value_j"] - value_j
    if lead_j > TOLERANCE_J or (lead_j >= -TOLERANCE_J and key < held["key"]):
        held["value_j"], held["key"], held["choice"] = value_j, key, choice


@inner_kernel
def _add_bit(sums: Ranked, bit: int, value_j: float, key: int) -> None:
    """Extend sums over the sets of the bits below to the sets with this one too."""
    for lower in range(1 << bit):
        sums[lower + (1 << bit)]["value_j"] = sums[lower]["value_j"] + value_j
        sums[lower + (1 << bit)]["key"] = sums[lower]["key"] + key


@inner_kernel
def _price_sets(table: Table, last: State, ap_j: Floats, ue_j: Floats, picks: Picks) -> None:
    group = table.group
    for g, m in enumerate(group.operators):
        for j in range(group.ap_counts[g]):
            ap, order = group.aps[g, j], 1 << (group.ap_counts[g] - 1 - j)
            change = -_CHANGE if last.active[ap] else _CHANGE
            _add_bit(picks.of_aps[g], j, ap_j[ap], change + order)
        digit = len(group.operators) ** len(group.ues)
        for i in range(len(group.ues) if len(group.operators) > 1 else 0):
            k, digit = group.ues[i], digit // len(group.operators)
            change = 0 if last.ue_operator[k] == m else _CHANGE
            _add_bit(picks.of_ues[g], i, ue_j[k, m], change + g * digit)


@inner_kernel
def _pick_column(table: Table, picks: Picks, g: int, row: int) -> None:
    cost_j, of_aps, best = table.cost_j[g, row], picks.of_aps[g], picks.rows[g]
    best[row]["value_j"] = level_j = np.inf
    for column in range(1 << table.group.ap_counts[g]):
        value_j = cost_j[column] + of_aps[column]["value_j"]
        if value_j <= level_j:
            _offer(best, row, value_j, of_aps[column]["key"], column)
            level_j = best[row]["value_j"] + TOLERANCE_J
    # Between sharings, the order of the UEs' operators decides before that of the APs can.
    best[row]["key"] = best[row]["key"] // _CHANGE * _CHANGE + picks.of_ues[g, row]["key"]
    best[row]["value_j"] += picks.of_ues[g, row]["value_j"]


@inner_kernel
def _pick_sharing(picks: Picks) -> None:
    operators, rows = picks.rows.shape
    for ues in range(rows):
        picks.shares[0, ues] = picks.rows[0, ues]
        picks.shares[0, ues]["choice"] = ues
    for g in range(1, operators):
        for ues in range(rows - 1 if g == operators - 1 else 0, rows):
            picks.shares[g, ues]["value_j"], row = np.inf, ues
            while True:
                own, rest = picks.rows[g, row], picks.shares[g - 1, ues ^ row]
                value_j, key = own["value_j"] + rest["value_j"], own["key"] + rest["key"]
                _offer(picks.shares[g], ues, value_j, key, row)
                if row == 0:
                    break
                row = (row - 1) & ues


@kernel
def choose(
    terms: Terms,
    rules: Constraints,
    prices: Prices,
    room: Workspace,
    table: Table,
    picks: Picks,
    last: State,
    ap_j: Floats,
    ue_j: Floats,
    state: State,
) -> bool:
    """Write a group's part of the best `state`, at prices for APs (L,) and UEs' places (K, M).

    Returns whether the entries that it settled are proved.
    """
    operators, rows = picks.rows.shape
    _price_sets(table, last, ap_j, ue_j, picks)
    for g in range(operators):
        for row in range(rows):
            _pick_column(table, picks, g, row)
    exact, bounded = True, True
    while bounded:
        _pick_sharing(picks)
        bounded, ues = False, rows - 1
        for g in range(operators - 1, -1, -1):
            row = picks.shares[g, ues]["choice"]
            column, ues = picks.rows[g, row]["choice"], ues ^ row
            write_entry(table, g, row, column, state)
            if not table.settled[g, row, column]:
                exact &= settle(terms, rules, prices, room, table, (g, row, column), state)[1]
                bounded = True
                _pick_column(table, picks, g, row)
    return exact
