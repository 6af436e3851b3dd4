"""An exact search for a slot's cheapest plan at given prices, with a lower bound at every moment.

The upper level gives the UEs to operators, or leaves them unserved, best first. A further UE never
makes an operator cheaper, so a partial assignment bounds all that extend it. The lower level is the
link search of `cfenv.links`, with a budget of links that follows from the prices.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import call_unchecked, inline_kernel, kernel
from cfenv.links.bounds import FULL_COVER, new_ap_covers
from cfenv.links.branching import FOUND, MUST_BRANCH, PRUNED, TIGHTENED, apply_bounds, choose_link
from cfenv.links.state import (
    FREE,
    ON,
    LinkSearch,
    backtrack,
    begin,
    new_link_search,
    switch_off,
    switch_on,
)
from cfenv.model.network import Terms
from cfenv.timeline.costs import SlotCosts
from cfenv.timeline.plans import Plans, Prices, cheapest_superset

_SLICE = 2_000_000
"""The effort between two pauses, which takes a few milliseconds."""
_NODE_EFFORT, _CALL_EFFORT = 2_000, 10_000
"""The effort that is counted for a node of the upper level and for a call from it, in Python."""


class _Operator(NamedTuple):
    """One operator's part of a priced slot. Its n APs are numbered as in the link search."""

    owned: Bools  # (L,)
    energy_j: Floats  # by [links, APs]
    ap_j: Floats  # (n,)
    by_price: Ints  # (n,)
    slopes_j: Floats  # an AP's energy, without and with its share of a line card and a DU
    reduced_j: Floats  # (n,): scratch space
    linked: Bools  # (n,): the APs of the last links that were found


@inline_kernel
def _set_budget(search: LinkSearch, operator: _Operator, cap_j: float) -> float:
    """Find the most links that cost at most `cap_j` with each number of APs on, or with more.

    Returns what is left of the cap after the prices of the APs that are on.
    """
    u, n, count = search.node.ues, search.node.aps, search.node.aps_on
    for ap in range(n):
        cap_j -= operator.ap_j[ap] if search.status[u, ap] == ON else 0.0
        search.budget[ap + 1] = -1
    left_j = cap_j
    for position in range(-1, n):
        if position >= 0:
            if search.status[u, operator.by_price[position]] != FREE:
                continue
            count, left_j = count + 1, left_j - operator.ap_j[operator.by_price[position]]
        fits, fails = (u, u * n + 1) if operator.energy_j[u, count] <= left_j else (-1, 0)
        while fails - fits > 1:
            links = (fits + fails) // 2
            fits, fails = (
                (links, fails) if operator.energy_j[links, count] <= left_j else (fits, links)
            )
        search.budget[count] = fits
    for count in range(n - 1, search.node.aps_on - 1, -1):
        search.budget[count] = max(search.budget[count], search.budget[count + 1])
    return cap_j


@inline_kernel
def _cover(covers: Floats, reduced_j: Floats, left: Floats) -> tuple[float, int]:
    """Solve a UE's fractional knapsack, and take what it uses of each AP's cost off `reduced_j`.

    Returns its cost, and the AP that covers the most among those that it takes.
    """
    n, need, cost_j, ratio_j, choice = len(reduced_j), FULL_COVER, 0.0, 0.0, -1
    for ap in range(n):
        left[ap] = covers[ap]
    while need > 0:
        best, ratio_j = -1, np.inf
        for ap in range(n):
            if left[ap] > 0 and reduced_j[ap] / left[ap] < ratio_j:
                best, ratio_j = ap, reduced_j[ap] / left[ap]
        if best < 0:
            return np.inf, -1
        cost_j, need, left[best] = cost_j + ratio_j * min(need, left[best]), need - left[best], 0.0
        choice = best if choice < 0 or covers[best] > covers[choice] else choice
    for ap in range(n):
        reduced_j[ap] = max(reduced_j[ap] - ratio_j * covers[ap], 0.0)
    return cost_j, choice


@inline_kernel
def _price_aps(
    search: LinkSearch, operator: _Operator, left_j: float, slope_j: float
) -> tuple[int, int]:
    """Bound the cost of the APs that the UEs still need, and switch off those that are too dear.

    Each further AP is charged its price plus `slope_j`, which is taken off the energy in return.
    Returns the outcome, and an AP to branch on or −1.
    """
    node, reduced_j, links = search.node, operator.reduced_j, search.node.links_on
    u, n, decisions = node.ues, node.aps, node.decisions
    for k in range(u):
        links += search.ue[k].links_needed
    for ap in range(n):
        cost_j = operator.ap_j[ap] + slope_j if search.status[u, ap] == FREE else 0.0
        left_j, reduced_j[ap] = left_j - min(cost_j, 0.0), max(cost_j, 0.0)
    choice, dearest_j, energy_j = -1, -1.0, np.inf
    for k in range(u):
        if search.ue[k].links_needed > 0 and new_ap_covers(search, k, search.scratch[1]):
            cost_j, ap = _cover(search.scratch[1], reduced_j, search.scratch[0])
            left_j, node.effort = left_j - cost_j, node.effort + 8 * n
            if cost_j > dearest_j:
                choice, dearest_j = ap, cost_j
    for count in range(node.aps_on + (choice >= 0), n + 1):
        if search.budget[count] >= links:
            energy_j = min(
                energy_j, operator.energy_j[links, count] - slope_j * (count - node.aps_on)
            )
    if not energy_j <= left_j:
        return PRUNED, -1
    for ap in range(n):
        if reduced_j[ap] > left_j - energy_j:
            switch_off(search, u, ap)
    return (TIGHTENED, -1) if node.decisions > decisions else (MUST_BRANCH, choice)


@kernel
def _find_cheaper(
    terms: Terms,
    min_sinr: Floats,
    search: LinkSearch,
    operator: _Operator,
    ues: Bools,
    cap_j: float,
    restart: bool,
) -> tuple[float, int, int, bool]:
    """Search for one slice of effort, or until links for the UEs (K,) cost at most `cap_j`.

    Returns their cost and number, or infinity; the effort; and whether the search is complete.
    """
    if restart:
        begin(terms, min_sinr, search, ues, operator.owned)
    node = search.node
    node.effort, u = 0, node.ues
    while node.effort < _SLICE:
        if node.must_backtrack and not backtrack(search):
            return np.inf, 0, node.effort, True
        left_j = _set_budget(search, operator, cap_j)
        node.effort += 4 * node.aps
        node.must_backtrack = search.budget[node.aps_on] < 0
        if node.must_backtrack:
            continue
        outcome, ap = apply_bounds(terms, search)
        for slope_j in operator.slopes_j:
            if outcome == MUST_BRANCH:
                outcome, ap = _price_aps(search, operator, left_j, slope_j)
        row = u
        if outcome == MUST_BRANCH and ap < 0:
            row, ap = choose_link(search)
        node.must_backtrack = outcome != TIGHTENED and ap < 0
        if outcome == FOUND:
            for ap in range(node.aps):
                operator.linked[ap] = False
                for i in range(u):
                    operator.linked[ap] |= search.status[i, ap] == ON
            energy_j = operator.energy_j[node.links_on]
            cost_j, _ = cheapest_superset(
                energy_j, operator.by_price, operator.ap_j, operator.linked
            )
            return cost_j, node.links_on, node.effort, False
        if ap >= 0:
            search.branches[node.depth] = node.decisions
            node.depth += 1
            switch_on(search, row, ap)
    return np.inf, 0, node.effort, False


class _Service(NamedTuple):
    """What is known of one operator's cheapest plan for a set of UEs."""

    lower_j: float
    upper_j: float = np.inf  # the cost of the best plan that was found
    links: int = 0
    linked: Bools | None = None


class PricedSearch:
    """The search in one slot at one set of prices.

    Args:
        costs: The slot.
        table: Its `energy_table`.
        prices: The prices.
        plans: One or more known plans. Only cheaper ones are looked for.
        tolerance_j: The search may leave this much between each operator's plan and its bound.

    Attributes:
        bound_j: No plan costs less.
        plans: The known plans, and the one that was found, if any.
        effort: The counted operations so far.
        met: For each operator, the sets of APs (L,) that were found to serve some of the UEs.
        is_complete: Whether the search has run to its end.
    """

    def __init__(
        self, costs: SlotCosts, table: Floats, prices: Prices, plans: Plans, tolerance_j: float
    ) -> None:
        self._snapshot, self._prices, self._tolerance_j = costs.snapshot, prices, tolerance_j
        self.plans, self._upper_j = plans, float(plans.completed(prices)[0].min())
        self._outage_j = float(costs.penalties.outage_j)
        power, slot_s = costs.snapshot.costs, costs.penalties.slot_s
        self._link_j = slot_s * power.link_w
        slopes_j = slot_s * (power.ap_w + np.array([power.ap_share_w, 0]))
        self._operators: list[_Operator] = []
        self._known: dict[tuple[int, int], _Service] = {}  # by operator and bit mask of UEs
        for m, energy_j in enumerate(table):
            owned = costs.snapshot.network.ap_operator == m
            ap_j = prices.ap_j[owned]
            by_price, unlinked = ap_j.argsort(), np.zeros(len(ap_j), np.bool_)
            scratch = ap_j.copy(), unlinked.copy()
            self._operators.append(_Operator(owned, energy_j, ap_j, by_price, slopes_j, *scratch))
            price_j = np.append(0, ap_j[by_price].cumsum())
            idle_j = float((energy_j[0, : len(price_j)] + price_j).min())
            self._known[m, 0] = _Service(idle_j, idle_j, 0, unlinked)
        self._search = new_link_search(len(prices.ue_j), table.shape[2] - 1)
        self._busy = np.flatnonzero(costs.snapshot.se > 0).tolist()
        self._least_ue_j = min(self._link_j, self._outage_j)
        self.bound_j = sum(each.lower_j for each in self._known.values())
        self.bound_j += self._least_ue_j * len(self._busy)
        self.effort, self.is_complete = 0, False
        self.met: list[list[Bools]] = [[] for _ in table]

    def run(self, effort: float) -> Iterator[None]:
        """Search until the end or for about this much effort, and yield every few milliseconds."""
        for _ in self._best_first():
            if self.effort > effort:
                return
            yield
        self.is_complete = True

    def _best_first(self) -> Iterator[None]:
        """Raise `bound_j` until it is within the tolerances of the cheapest plan."""
        known = self._known
        ue_j = self._prices.ue_j.tolist()
        operators = range(len(self._operators))
        alone_j, spare_j = {}, min(self._upper_j - self.bound_j + self._link_j, self._outage_j)
        for k in self._busy:  # The UEs that cost the most alone are assigned first.
            for m in operators:
                yield from self._tighten(m, 1 << k, known[m, 0].lower_j + spare_j - ue_j[k][m])
            alone_j[k] = min(
                known[m, 1 << k].lower_j - known[m, 0].lower_j + ue_j[k][m] for m in operators
            )
        order = sorted(self._busy, key=alone_j.__getitem__, reverse=True)
        # A node holds its bound, its depth negated, the operator that is still to be searched or
        # −1, each operator's UEs, and what its outages and its UEs' prices add up to.
        heap = [(self.bound_j, 0, -1, (0,) * len(operators), 0.0)]
        margin_j = self._tolerance_j * len(operators)
        while heap and heap[0][0] < self._upper_j - margin_j:
            bound_j, height, m, sets, paid_j = heapq.heappop(heap)
            self.bound_j, self.effort = max(self.bound_j, bound_j), self.effort + _NODE_EFFORT
            yield
            rest_j = paid_j + self._least_ue_j * (len(order) + height)
            if m >= 0:
                rest_j += sum(known[o, sets[o]].lower_j for o in operators if o != m)
                cap_j = self._upper_j - margin_j - rest_j
                yield from self._tighten(m, sets[m], cap_j)
                if (lower_j := known[m, sets[m]].lower_j) < cap_j:
                    heapq.heappush(heap, (rest_j + lower_j, height, -1, sets, paid_j))
            elif -height == len(order):
                self._keep(sets)
                return
            else:
                k, bound_j, outage_j = order[-height], bound_j - self._least_ue_j, self._outage_j
                heapq.heappush(heap, (bound_j + outage_j, height - 1, -1, sets, paid_j + outage_j))
                for m, price_j in enumerate(ue_j[k]):
                    more = (*sets[:m], sets[m] | 1 << k, *sets[m + 1 :])
                    child = bound_j + self._link_j + price_j, height - 1, m, more, paid_j + price_j
                    heapq.heappush(heap, child)
        self.bound_j = max(self.bound_j, self._upper_j - margin_j)

    def _tighten(self, m: int, ues: int, cap_j: float) -> Iterator[None]:
        """Find operator m's cheapest plan for these UEs, or prove that it costs `cap_j` or more."""
        best = self._known.get((m, ues), _Service(-np.inf))
        fewer = (self._known.get((m, ues ^ 1 << k)) for k in self._busy if ues >> k & 1)
        lower_j = max(best.lower_j, *(each.lower_j + self._link_j for each in fewer if each))
        mask = np.array([ues >> k & 1 for k in range(len(self._prices.ue_j))], np.bool_)
        operator, restart = self._operators[m], True
        arrays = self._snapshot.network.terms, self._snapshot.min_sinr, self._search, operator
        self.effort += _CALL_EFFORT
        while lower_j < (wanted_j := min(cap_j, best.upper_j - self._tolerance_j)) - 1e-9:
            cost_j, links, effort, is_complete = call_unchecked(
                _find_cheaper, *arrays, mask, float(wanted_j), restart
            )
            restart, self.effort = False, self.effort + effort + _CALL_EFFORT
            if cost_j < best.upper_j:
                best = _Service(lower_j, cost_j, links, operator.linked.copy())
                self.met[m].append(operator.owned.copy())
                self.met[m][-1][operator.owned] = operator.linked
            if is_complete:
                lower_j = wanted_j
            yield
        self._known[m, ues] = best._replace(lower_j=max(lower_j, wanted_j))

    def _keep(self, sets: tuple[int, ...]) -> None:
        """Record the plan in which each operator serves a set of UEs."""
        services = [self._known[each] for each in enumerate(sets)]
        linked = np.zeros(len(self._prices.ap_j), np.bool_)
        ue_operator = np.full(len(self._prices.ue_j), -1)
        energy_j = []
        for m, (operator, service) in enumerate(zip(self._operators, services, strict=True)):
            linked[operator.owned] = service.linked
            ue_operator[[k for k in self._busy if sets[m] >> k & 1]] = m
            energy_j.append(operator.energy_j[service.links])
        outage_j = self._outage_j * (len(self._busy) - (ue_operator >= 0).sum())
        found = Plans(linked[None], ue_operator[None], np.array([energy_j]), np.array([outage_j]))
        self.plans = self.plans.joined(found)
