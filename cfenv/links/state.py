"""The state of the link search at one operator, and the decisions that change it.

The search numbers its u UEs and n APs from 0. Each link and each AP is a binary variable that is
FREE until the search fixes it ON or OFF. `status[i, l]` belongs to the link of UE i and AP l, and
the extra row `status[u, l]` to AP l itself. A UE's denominator is that of its SINR (2).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Bools, Floats, Ints, Records, records
from cfenv.compiled import inline_kernel, inner_kernel
from cfenv.model.network import Terms
from cfenv.model.sinr import coherent_amplitude, interference, signal_amplitude

FREE, ON, OFF = 0, 1, 2


class Node:
    """The scalar part of the search's state."""

    ues: int  # u
    aps: int  # n
    links_on: int
    aps_on: int
    decisions: int  # the length of the trail
    depth: int  # the number of branches whose OFF side is still to be tried
    effort: int  # spent so far
    must_backtrack: bool


class UEBounds:
    """What the decisions so far imply for one UE."""

    min_sinr: float
    signal: float  # the summed amplitude of its links that are on
    denominator: float  # a lower bound, which leaves out what its own free links will add
    slack: float  # how much more interference it could tolerate, at best
    conflict_weight: float  # 1, plus the number of nodes that were pruned because of this UE
    free_links: int
    links_needed: int  # a lower bound on the number of links that it must still get
    stale: bool  # whether its links have changed since the last `refresh`


class PairInterference:
    """What UE i adds to the denominator of UE k."""

    current: float  # with the links that are on
    floor: float  # a lower bound, whichever free links are added
    forced: float  # a lower bound, given that UE i must also meet its own target


class Decision:
    """The position in `status` of a variable that has been fixed."""

    row: int
    ap: int


class LinkSearch(NamedTuple):
    """Preallocated arrays that hold one search at a time, which can be paused and resumed."""

    node: Node
    ues: Ints  # (u,): indices in the network
    aps: Ints  # (n,): indices in the network
    budget: Ints  # (n + 1,): the most links allowed with 0 to n APs on, or −1; non-increasing
    status: NDArray[np.int8]  # (u + 1, n)
    trail: Records[Decision]  # the decisions so far, in order
    branches: Ints  # the positions in the trail where OFF is still to be tried
    ue: Records[UEBounds]  # (u,)
    pair: Records[PairInterference]  # (i, k)
    amplitude: Floats  # (u, n)
    added: Floats  # (i, k, l): a lower bound on what free link (i, l) adds to `pair[i, k].floor`
    free: Ints  # (u, n): a UE's APs, with its free links first, by falling amplitude / own `added`
    cover: Floats  # (u, n), ordered like `free`: links that meet the target have Σ cover ≥ 1
    linked: Ints  # (n,): scratch space for one UE's links that are on
    scratch: Floats  # (3, n + 1)
    best: Bools  # (u, n): the last feasible links that were found


def new_link_search(ues: int, aps: int) -> LinkSearch:
    """Allocate the arrays for searches over at most this many UEs and APs."""
    variables = (ues + 1) * aps
    return LinkSearch(
        node=records(Node, 1)[0],
        ues=np.zeros(ues, dtype=np.int64),
        aps=np.zeros(aps, dtype=np.int64),
        budget=np.zeros(aps + 1, dtype=np.int64),
        status=np.zeros((ues + 1, aps), dtype=np.int8),
        trail=records(Decision, variables),
        branches=np.zeros(variables, dtype=np.int64),
        ue=records(UEBounds, ues),
        pair=records(PairInterference, ues, ues),
        amplitude=np.zeros((ues, aps)),
        added=np.zeros((ues, ues, aps)),
        free=np.zeros((ues, aps), dtype=np.int64),
        cover=np.zeros((ues, aps)),
        linked=np.zeros(aps, dtype=np.int64),
        scratch=np.zeros((3, aps + 1)),
        best=np.zeros((ues, aps), dtype=np.bool_),
    )


@inner_kernel
def begin(terms: Terms, min_sinr: Floats, search: LinkSearch, ues: Bools, aps: Bools) -> None:
    """Start a search over the UEs (K,) and APs (L,) in the masks, with every variable free.

    Idle UEs are left out, because the bounds assume that each UE needs a link.
    """
    u = n = 0
    for k in range(len(ues)):
        if ues[k] and min_sinr[k] > 0:
            search.ues[u] = k
            u += 1
    for ap in range(len(aps)):
        if aps[ap]:
            search.aps[n] = ap
            search.status[u, n] = FREE
            n += 1
    node = search.node
    node.ues, node.aps, node.must_backtrack = u, n, False
    node.links_on = node.aps_on = node.decisions = node.depth = node.effort = 0
    for i in range(u):
        ue = search.ue[i]
        ue.min_sinr, ue.conflict_weight, ue.stale = min_sinr[search.ues[i]], 1.0, True
        for ap in range(n):
            search.status[i, ap], search.free[i, ap] = FREE, ap
            search.amplitude[i, ap] = terms.amplitude[search.ues[i], search.aps[ap]]
        for k in range(u):
            search.pair[i, k].forced = 0.0
            for ap in range(n):
                search.added[i, k, ap] = terms.variance[
                    search.ues[k], search.ues[i], search.aps[ap]
                ]


@inline_kernel
def _fix(search: LinkSearch, row: int, ap: int, value: np.int64) -> None:
    """Fix one variable, and record it on the trail."""
    node = search.node
    search.status[row, ap] = value
    search.trail[node.decisions].row, search.trail[node.decisions].ap = row, ap
    node.decisions += 1
    if row < node.ues:
        search.ue[row].stale = True
        node.links_on += value == ON
    else:
        node.aps_on += value == ON


@inline_kernel
def switch_on(search: LinkSearch, row: int, ap: int) -> None:
    """Fix a free link or AP to ON. A link also switches its AP on."""
    _fix(search, row, ap, np.int64(ON))
    if search.status[search.node.ues, ap] == FREE:
        _fix(search, search.node.ues, ap, np.int64(ON))


@inline_kernel
def switch_off(search: LinkSearch, row: int, ap: int) -> None:
    """Fix a free link or AP to OFF. An AP also switches its links off."""
    _fix(search, row, ap, np.int64(OFF))
    if row == search.node.ues:
        for i in range(row):
            if search.status[i, ap] == FREE:
                _fix(search, i, ap, np.int64(OFF))


@inline_kernel
def backtrack(search: LinkSearch) -> bool:
    """Undo all decisions since the last branch, and take its OFF side.

    Returns False if no branch is left, so that the search is complete.
    """
    node = search.node
    if node.depth == 0:
        return False
    node.depth -= 1
    row = ap = 0
    while node.decisions > search.branches[node.depth]:
        node.decisions -= 1
        row, ap = search.trail[node.decisions].row, search.trail[node.decisions].ap
        if row < node.ues:
            node.links_on -= search.status[row, ap] == ON
            search.ue[row].stale = True
        else:
            node.aps_on -= search.status[row, ap] == ON
        search.status[row, ap] = FREE
    for i in range(node.ues):
        for k in range(node.ues):
            pair = search.pair[i, k]
            pair.forced = 0.0 if search.ue[i].stale else max(pair.floor, 0.0)
    switch_off(search, row, ap)
    return True


@inline_kernel
def _allow_for_cancellation(terms: Terms, search: LinkSearch, i: int, k: int, linked: Ints) -> None:
    """Update `added` and lower `floor` for a pair with coherent interference, which can cancel.

    Take a row f of the factor, whose links that are on sum to t. Adding a set N of links gives
    (t + f(N))² = t² + Σ_{l in N} f_l (2t + f_l + f(N − l)). In the worst case, f(N − l) is the sum
    of all free entries whose sign is opposite to that of f_l.
    """
    n, source, victim = search.node.aps, search.ues[i], search.ues[k]
    for ap in range(n):
        search.added[i, k, ap] = terms.variance[victim, source, search.aps[ap]]
    for row in range(terms.rank[victim, source]):
        on = coherent_amplitude(terms, victim, source, row, linked)
        positive = negative = 0.0
        for ap in range(n):
            if search.status[i, ap] == FREE:
                entry = terms.factor[victim, source, row, search.aps[ap]]
                positive, negative = positive + max(entry, 0.0), negative + min(entry, 0.0)
        for ap in range(n):
            entry = terms.factor[victim, source, row, search.aps[ap]]
            opposite = negative if entry > 0 else positive
            search.added[i, k, ap] += entry * (2 * on + entry + opposite)
    for ap in range(n):
        if search.status[i, ap] == FREE and search.added[i, k, ap] < 0:
            search.pair[i, k].floor += search.added[i, k, ap]
            search.added[i, k, ap] = 0.0


@inline_kernel
def refresh(terms: Terms, search: LinkSearch, i: int) -> None:
    """Recompute UE i's signal, the interference that it causes, and the order of its free links."""
    u, n, count = search.node.ues, search.node.aps, 0
    for ap in range(n):
        search.linked[count] = search.aps[ap]
        count += search.status[i, ap] == ON
    linked, source = search.linked[:count], search.ues[i]
    search.ue[i].stale, search.ue[i].signal = False, signal_amplitude(terms, source, linked)
    for k in range(u):
        pair = search.pair[i, k]
        pair.current = pair.floor = interference(terms, search.ues[k], source, linked)
        if terms.rank[search.ues[k], source] > 0:
            _allow_for_cancellation(terms, search, i, k, linked)
        pair.forced = max(pair.forced, pair.floor)

    # An insertion sort is fastest here, because the previous order is nearly right.
    order, ratios, count = search.free[i], search.scratch[0], 0
    for position in range(n):
        ap = order[position]
        if search.status[i, ap] != FREE:
            continue
        order[position] = order[count]
        ratio = search.amplitude[i, ap] / (search.added[i, i, ap] + 1e-200)
        to = count
        while to > 0 and ratios[to - 1] < ratio:
            order[to], ratios[to] = order[to - 1], ratios[to - 1]
            to -= 1
        order[to], ratios[to] = ap, ratio
        count += 1
    search.ue[i].free_links = count


@inner_kernel
def write_best(search: LinkSearch, links: Bools) -> int:
    """Copy the last feasible links into their UEs' rows of `links` (K, L), and count their APs."""
    for i in range(search.node.ues):
        for ap in range(links.shape[1]):
            links[search.ues[i], ap] = False
    ap_count = 0
    for ap in range(search.node.aps):
        is_linked = False
        for i in range(search.node.ues):
            links[search.ues[i], search.aps[ap]] = search.best[i, ap]
            is_linked |= search.best[i, ap]
        ap_count += is_linked
    return ap_count
