"""A slot at given prices, as a choice among plans. Slots without cost tables are solved this way.

A plan says which APs have links, and which operator serves each UE. It may leave any UE unserved.
Its cost is that of the cheapest state that contains it: further APs are on where their discounts
outweigh their energy. The links that a state really gets are a plan, so no state costs less than
the cheapest plan.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import call_unchecked, inline_kernel, kernel
from cfenv.model.evaluator import Constraints
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.timeline.costs import SlotCosts

_HIGHEST_PRICE_J = 1e15
"""This takes the place of an infinite price."""


class Plans(NamedTuple):
    """N plans for one slot, where n is the most APs that one operator owns.

    Attributes:
        linked: (N, L), the APs that have a link.
        ue_operator: (N, K), each UE's operator, or −1 for a UE that is idle or unserved.
        energy_j: (N, M, n + 1), each operator's energy for its links, with 0 to n APs on.
        outage_j: (N,), the penalty for the unserved UEs.
    """

    linked: Bools
    ue_operator: Ints
    energy_j: Floats
    outage_j: Floats

    def take(self, rows: Ints | int) -> "Plans":
        """Index each array along its first axis."""
        return Plans._make(each[rows] for each in self)

    def joined(self, other: "Plans") -> "Plans":
        """Return these plans followed by some others."""
        return Plans._make(map(np.concatenate, zip(self, other, strict=True)))

    def completed(self, prices: "Prices") -> tuple[Floats, Bools]:
        """Return each plan's cost (N,) at the prices, and the APs (N, L) that are then on."""
        values_j, active = np.empty(len(self.linked)), self.linked.copy()
        call_unchecked(complete, self, prices, values_j, active)
        return values_j, active


class Prices(NamedTuple):
    """The prices in one slot or, with a further first axis, in each of several."""

    ap_j: Floats  # (L,): for an AP's being on
    ue_j: Floats  # (K, M): for a UE's being at an operator, above its least price
    by_price: Ints  # (M, n): each operator's APs, cheapest first, padded with −1


def prices_of(costs: SlotCosts, ap_j: Floats, ue_j: Floats) -> Prices:
    """Prepare the prices (..., L) of APs and (..., K, M) of UEs. They may be infinite."""
    owner, ap_j = costs.snapshot.network.ap_operator, np.minimum(ap_j, _HIGHEST_PRICE_J)
    counts = np.bincount(owner, minlength=ue_j.shape[-1])
    by_price = np.full((*ap_j.shape[:-1], len(counts), counts.max()), -1)
    for m, count in enumerate(counts):
        (own,) = (owner == m).nonzero()
        by_price[..., m, :count] = own[ap_j[..., own].argsort(kind="stable")]
    ue_j = np.minimum(ue_j - ue_j.min(axis=-1, keepdims=True), _HIGHEST_PRICE_J)
    return Prices(np.ascontiguousarray(ap_j), np.ascontiguousarray(ue_j), by_price)


def energy_table(costs: SlotCosts) -> Floats:
    """Tabulate an operator's energy by [operator, links, APs]. An overload is infinite."""
    snapshot = costs.snapshot
    most, busy = np.bincount(snapshot.network.ap_operator).max(), np.count_nonzero(snapshot.se)
    table = np.empty((snapshot.network.size[2], busy * most + 1, most + 1))
    call_unchecked(_fill_energy, snapshot.constraints, float(costs.penalties.slot_s), table)
    return table


@kernel
def _fill_energy(constraints: Constraints, slot_s: float, table: Floats) -> None:
    costs, capacity = constraints.costs, constraints.capacity
    for m in range(len(table)):
        for links in range(table.shape[1]):
            for aps in range(table.shape[2]):
                table[m, links, aps] = slot_s * operator_power_w(costs, aps, links)
                if links and cloud_overload(costs, capacity[m, 0], capacity[m, 1], aps, links):
                    table[m, links, aps] = np.inf


@inline_kernel
def cheapest_superset(
    energy_j: Floats, by_price: Ints, ap_j: Floats, linked: Bools
) -> tuple[float, int]:
    """Minimise one operator's energy (n + 1,) plus prices over the supersets of its linked APs.

    Returns the cost, and how many of its APs, cheapest first, are on beside the linked ones.
    """
    count, price_j = 0, 0.0
    for ap in by_price:
        if ap >= 0 and linked[ap]:
            count, price_j = count + 1, price_j + ap_j[ap]
    best_j, first = energy_j[count] + price_j, 0
    for position, ap in enumerate(by_price):
        if ap >= 0 and not linked[ap]:
            count, price_j = count + 1, price_j + ap_j[ap]
            if energy_j[count] + price_j < best_j:
                best_j, first = energy_j[count] + price_j, position + 1
    return best_j, first


@kernel
def complete(plans: Plans, prices: Prices, values_j: Floats, active: Bools) -> None:
    """The kernel of `Plans.completed`. `active` must hold the linked APs already."""
    for i, linked in enumerate(plans.linked):
        values_j[i] = plans.outage_j[i]
        for m, by_price in enumerate(prices.by_price):
            cost_j, first = cheapest_superset(plans.energy_j[i, m], by_price, prices.ap_j, linked)
            values_j[i] += cost_j
            for ap in by_price[:first]:
                active[i, ap] = True
        for k, m in enumerate(plans.ue_operator[i]):
            values_j[i] += prices.ue_j[k, m] if m >= 0 else 0.0
