"""The exact slot solver: it minimises a slot's cost plus a price for each AP and UE assignment.

It finds the best state by the cost table as it stands. If that state uses an entry that is only a
lower bound, it evaluates the entry and solves again. Most entries are never evaluated.

A tie goes to the least integer key. The key's high bits count the changes from the last state, and
its low bits give the lexicographic order of (`ue_operator`, `active`).
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats
from cfenv.compiled import call_unchecked, inline_kernel, inner_kernel, kernel
from cfenv.links.service import Workspace, workspace_for
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Terms
from cfenv.timeline.costs import (
    TOLERANCE_J,
    OperatorGroup,
    Penalties,
    SlotCosts,
    State,
    serve_and_cost,
)
from cfenv.timeline.tables import CostTable, lower_bound_table

_CHANGE = 1 << 40
"""What one change from the last state adds to a key."""
_CANDIDATE = np.dtype([("value_j", np.float64), ("key", np.int64), ("choice", np.int64)])
_Candidates = np.ndarray[tuple[int, ...], np.dtype[np.void]]


class _Buffers(NamedTuple):
    """Preallocated arrays for solving one cost table."""

    ap_sets: _Candidates  # (G, 2^n): the summed prices and keys of each set of APs
    ue_sets: _Candidates  # (G, 2^u): the same for each set of UEs
    rows: _Candidates  # (G, 2^u): the best entry of each row; the choice is its column
    splits: _Candidates  # (G, 2^u): the best split of these UEs among operators 0 to g, by g's row


def _new_buffers(table: CostTable) -> _Buffers:
    operators, rows, columns = table.cost_j.shape
    by_row = np.zeros((3, operators, rows), _CANDIDATE)
    return _Buffers(np.zeros((operators, columns), _CANDIDATE), *by_row)


class ExactSlotSolver:
    """Solves one slot at any prices, and keeps the entries that it has evaluated for later solves.

    Its tables take up to a megabyte at the paper's size, so a problem does not keep it.

    Attributes:
        exact: Whether every evaluated entry is proved.
    """

    def __init__(
        self, costs: SlotCosts, groups: list[OperatorGroup], tables: list[CostTable] | None = None
    ) -> None:
        self._costs, self.exact = costs, True
        self._tables = tables or [lower_bound_table(costs, group) for group in groups]
        self._buffers = [_new_buffers(table) for table in self._tables]

    def solve(self, last: State, ap_j: Floats, ue_j: Floats, state: State) -> None:
        """Write the best APs, and the best operators of the UEs that are not idle, into `state`.

        Args:
            last: The state before, which only breaks ties.
            ap_j: (L,), the price of each AP's being on.
            ue_j: (K, M), the price of each UE's being at each operator.
            state: The output.
        """
        snapshot = self._costs.snapshot
        work = workspace_for(len(state.ue_operator), len(state.active))
        penalties, effort_limit = self._costs.penalties, self._costs.effort_limit
        slot = snapshot.network.terms, snapshot.constraints, penalties, work, effort_limit
        ap_j, ue_j = np.ascontiguousarray(ap_j, float), np.ascontiguousarray(ue_j, float)
        for table, buffers in zip(self._tables, self._buffers, strict=True):
            self.exact &= call_unchecked(_solve, *slot, table, buffers, last, ap_j, ue_j, state)


@inline_kernel
def _keep_better(best: _Candidates, index: int, value_j: float, key: int, choice: int) -> None:
    """Replace best[index] if the candidate has a lower value, or a tied one and a lower key."""
    held = best[index]
    lead_j = held["value_j"] - value_j
    if lead_j > TOLERANCE_J or (lead_j >= -TOLERANCE_J and key < held["key"]):
        held["value_j"], held["key"], held["choice"] = value_j, key, choice


@inner_kernel
def _extend_subset_sums(sums: _Candidates, bit: int, value_j: float, key: int) -> None:
    """Given the sums over all subsets of the lower bits, write those that include this bit."""
    for lower in range(1 << bit):
        sums[lower + (1 << bit)]["value_j"] = sums[lower]["value_j"] + value_j
        sums[lower + (1 << bit)]["key"] = sums[lower]["key"] + key


@inner_kernel
def _sum_prices(
    group: OperatorGroup, last: State, ap_j: Floats, ue_j: Floats, buffers: _Buffers
) -> None:
    """Sum the prices and keys over each operator's sets of APs and of UEs."""
    for g, m in enumerate(group.operators):
        for j in range(group.ap_counts[g]):
            ap, order = group.aps[g, j], 1 << (group.ap_counts[g] - 1 - j)
            change = -_CHANGE if last.active[ap] else _CHANGE
            _extend_subset_sums(buffers.ap_sets[g], j, ap_j[ap], change + order)
        digit = len(group.operators) ** len(group.ues)
        for i in range(len(group.ues) if len(group.operators) > 1 else 0):
            k, digit = group.ues[i], digit // len(group.operators)
            change = 0 if last.ue_operator[k] == m else _CHANGE
            _extend_subset_sums(buffers.ue_sets[g], i, ue_j[k, m], change + g * digit)


@inner_kernel
def _minimise_row(table: CostTable, buffers: _Buffers, g: int, row: int) -> None:
    """Find operator g's best set of APs for one set of UEs."""
    cost_j, ap_sets, best = table.cost_j[g, row], buffers.ap_sets[g], buffers.rows[g]
    best[row]["value_j"] = cutoff_j = np.inf
    for column in range(1 << table.group.ap_counts[g]):
        value_j = cost_j[column] + ap_sets[column]["value_j"]
        if value_j <= cutoff_j:
            _keep_better(best, row, value_j, ap_sets[column]["key"], column)
            cutoff_j = best[row]["value_j"] + TOLERANCE_J
    # Two rows differ in their UEs, whose order comes first, so the order of the APs is dropped.
    best[row]["key"] = best[row]["key"] // _CHANGE * _CHANGE + buffers.ue_sets[g, row]["key"]
    best[row]["value_j"] += buffers.ue_sets[g, row]["value_j"]


@inner_kernel
def _minimise_splits(buffers: _Buffers) -> None:
    """Split the UEs among the operators, by dynamic programming over subsets.

    splits[g, S] is the minimum over all R ⊆ S of rows[g, R] + splits[g − 1, S − R].
    """
    splits, (operators, rows) = buffers.splits, buffers.rows.shape
    for ues in range(rows):
        splits[0, ues] = buffers.rows[0, ues]
        splits[0, ues]["choice"] = ues
    for g in range(1, operators):
        for ues in range(rows - 1 if g == operators - 1 else 0, rows):
            splits[g, ues]["value_j"], row = np.inf, ues
            while True:
                own, rest = buffers.rows[g, row], splits[g - 1, ues ^ row]
                value_j, key = own["value_j"] + rest["value_j"], own["key"] + rest["key"]
                _keep_better(splits[g], ues, value_j, key, row)
                if row == 0:
                    break
                row = (row - 1) & ues


@inner_kernel
def _write_entry(group: OperatorGroup, g: int, row: int, column: int, state: State) -> None:
    """Give operator g exactly the APs and UEs of one entry of the table."""
    m = group.operators[g]
    for j in range(group.ap_counts[g]):
        state.active[group.aps[g, j]] = column >> j & 1
    for i, k in enumerate(group.ues):
        if row >> i & 1 or len(group.operators) == 1:
            state.ue_operator[k] = m
        elif state.ue_operator[k] == m:
            state.ue_operator[k] = -1


@kernel
def _solve(
    terms: Terms,
    constraints: Constraints,
    penalties: Penalties,
    work: Workspace,
    effort_limit: int,
    table: CostTable,
    buffers: _Buffers,
    last: State,
    ap_j: Floats,
    ue_j: Floats,
    state: State,
) -> bool:
    """Write one group's part of the best state. Return whether the new entries are proved."""
    operators, rows = buffers.rows.shape
    _sum_prices(table.group, last, ap_j, ue_j, buffers)
    for g in range(operators):
        for row in range(rows):
            _minimise_row(table, buffers, g, row)
    all_exact, used_a_bound = True, True
    while used_a_bound:
        _minimise_splits(buffers)
        used_a_bound, ues = False, rows - 1
        for g in range(operators - 1, -1, -1):
            m, row = table.group.operators[g], buffers.splits[g, ues]["choice"]
            column, ues = buffers.rows[g, row]["choice"], ues ^ row
            _write_entry(table.group, g, row, column, state)
            if not table.is_evaluated[g, row, column]:
                cost_j, _, _, _, exact = serve_and_cost(
                    terms, constraints, penalties, work, m, state, effort_limit, work.links
                )
                table.cost_j[g, row, column], table.is_evaluated[g, row, column] = cost_j, True
                all_exact, used_a_bound = all_exact and exact, True
                _minimise_row(table, buffers, g, row)
    return all_exact
