"""The cheapest operator for each UE in a slot whose active APs are already decided.

This is the slot solver's problem with one set of APs for each operator, so its cost table has a
single column. A slot that is too large even for that gets a local search over the UEs.
"""

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import call_unchecked, kernel
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Terms
from cfenv.model.power import operator_power_w
from cfenv.timeline.costs import (
    TOLERANCE_J,
    OperatorGroup,
    Penalties,
    SlotCosts,
    State,
    operator_cost_j,
    switching_matrices,
)
from cfenv.timeline.slot_solver import ExactSlotSolver
from cfenv.timeline.tables import CostTable, fill_operator_costs, fits_ap_sets, links_if_alone

MAX_ACTIVE_APS = 16  # of one operator
MAX_BUSY_UES = 12
MAX_ASSIGNMENTS = 2**32
_CROWD = 8
"""From this many UEs on, if they outnumber each operator's active APs, a full table is quicker."""


def assign(costs: SlotCosts, last: State, active: Bools) -> tuple[Ints, bool]:
    """Give each UE the operator that makes the slot cheapest, handovers included.

    Ties go to the fewest handovers, and then to the first in lexicographic order.

    Args:
        costs: The slot.
        last: The state from which the slot begins.
        active: (L,), the APs that are on.

    Returns:
        `ue_operator` (K,), and whether it is proved to be the cheapest.
    """
    snapshot, state = costs.snapshot, State(active.copy(), last.ue_operator.copy())
    owner, operators = snapshot.network.ap_operator, len(snapshot.constraints.capacity)
    busy = snapshot.se.nonzero()[0]
    if snapshot.scenario == "fixed" or operators == 1 or len(busy) == 0:
        return state.ue_operator, True
    most = max(np.bincount(owner[active]).tolist(), default=0)
    is_small = len(busy) <= MAX_BUSY_UES and operators ** len(busy) <= MAX_ASSIGNMENTS
    if most > MAX_ACTIVE_APS or not (is_small or fits_ap_sets(costs)):
        return _local_optimum(costs, last, active, busy), False
    no_aps = np.empty((operators, 0), int), np.zeros(operators, int)
    group = OperatorGroup(np.arange(operators), busy, *no_aps)
    shape = operators, 2 ** len(busy), 1
    table = CostTable(group, np.empty(shape), np.zeros(shape, np.bool_))
    proved = True
    is_crowded = len(busy) >= max(_CROWD, most + 2) and fits_ap_sets(costs)
    if is_small and not is_crowded:
        slot = snapshot.network.terms, snapshot.constraints, costs.penalties
        scratch = np.empty(most, np.int64), np.empty((3, 2**most))
        call_unchecked(_fill_bounds, *slot, state.active, table, *scratch)
    else:  # Bounds are weak among so many UEs, so all entries are computed at once.
        table.is_evaluated.fill(True)
        for m, cost_j in enumerate(table.cost_j):
            aps = np.flatnonzero(active & (owner == m))
            proved &= fill_operator_costs(costs, m, busy, aps, cost_j)
    handover_j = switching_matrices(costs.penalties, operators)[1].take(last.ue_operator, axis=0)
    solver = ExactSlotSolver(costs, [group], [table])
    solver.solve(last, np.zeros(len(active)), handover_j, state)
    return state.ue_operator, proved and solver.exact


@kernel
def _fill_bounds(
    terms: Terms,
    constraints: Constraints,
    penalties: Penalties,
    active: Bools,
    table: CostTable,
    aps: Ints,
    scratch: Floats,
) -> None:
    """Set each entry to the cost of the APs plus, for each UE, its links if alone or its outage."""
    link_j = penalties.slot_s * constraints.costs.w_per_gops * constraints.costs.link_gops
    for m, rows in enumerate(table.cost_j):
        count = 0
        for ap in range(len(active)):
            if active[ap] and constraints.ap_operator[ap] == m:
                aps[count], count = ap, count + 1
        rows[0, 0] = operator_cost_j(penalties, operator_power_w(constraints.costs, count, 0), 0)
        for i, k in enumerate(table.group.ues):
            links_if_alone(terms, k, constraints.min_sinr[k], aps[:count], scratch)
            links = scratch[2, (1 << count) - 1]
            ue_j = min(links * link_j if links < np.inf else np.inf, penalties.outage_j)
            for row in range(1 << i):
                rows[row + (1 << i), 0] = rows[row, 0] + ue_j


def _local_optimum(costs: SlotCosts, last: State, active: Bools, busy: Ints) -> Ints:
    """Hand over one UE at a time while that pays.

    The search starts from the cheaper of the last state and each UE's strongest active AP.
    """
    network, operators = costs.snapshot.network, range(len(costs.snapshot.constraints.capacity))
    known_j: dict[tuple[int, bytes], float] = {}

    def cost_j(ue_operator: Ints) -> float:
        state = State(active, ue_operator)
        keys = [(m, (ue_operator == m).tobytes()) for m in operators]
        for m, key in enumerate(keys):
            if key not in known_j:
                known_j[key] = costs.service(m, state).cost_j
        return costs.penalties.switching_j(last, state) + sum(known_j[key] for key in keys)

    strongest = last.ue_operator.copy()
    strongest[busy] = network.ap_operator[(network.terms.amplitude[busy] * active).argmax(axis=1)]
    best, before = min(last.ue_operator.copy(), strongest, key=cost_j), None
    while best is not before:
        before = best
        for k in busy.tolist():
            for m in operators:
                moved = np.where(np.arange(len(best)) == k, m, best)
                if cost_j(moved) < cost_j(best) - TOLERANCE_J:
                    best = moved
    return best
