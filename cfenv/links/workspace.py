"""The state of a link search at one operator, and the moves that change it.

The search numbers its u UEs and n APs from 0. `state[i, l]` decides the link of UE i and AP l,
and the extra row `state[u, l]` decides whether AP l is on. "The denominator of k" is that of (2).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Bools, Floats, Ints, Records, records
from cfenv.compiled import inline_kernel, inner_kernel
from cfenv.model.network import Terms

FREE, ON, OFF = 0, 1, 2


class Counts:
    """Where the search stands."""

    ues: int
    aps: int
    links_on: int
    aps_on: int
    decided: int  # the length of the trail
    depth: int  # the open branches
    effort: int
    dead_end: bool


class UE:
    """What is known of one UE."""

    target: float  # the least SINR
    signal: float  # the amplitude of the links that are on
    noise: float  # the least denominator, but for what its own free links add
    room: float  # how much more interference it could bear
    failures: float  # how often it has caused a dead end
    free_links: int
    missing: int  # the links that it needs at least, beyond those that are on
    stale: bool  # whether its links changed since `refresh`


class Pair:
    """What UE i adds to the denominator of k."""

    now: float  # with the links that are on
    floor: float  # at least, whichever free links join them
    least: float  # at least, once i meets its own target


class Decision:
    """An entry of `state`."""

    row: int
    ap: int


class Workspace(NamedTuple):
    """Arrays that are allocated once, and serve any number of searches."""

    counts: Counts
    ues: Ints  # (u,): indices in the network
    aps: Ints  # (n,)
    budget: Ints  # (n + 1,): the most links allowed with so many APs on, or −1; never rising
    state: NDArray[np.int8]  # (u + 1, n)
    trail: Records[Decision]  # those made so far, in order
    branches: Ints  # places in the trail where OFF is still to be tried
    ue: Records[UE]  # (u,)
    pair: Records[Pair]  # (i, k)
    amplitude: Floats  # (u, n)
    adds: Floats  # (i, k, l): the least that link (i, l) adds to the denominator of k, over `floor`
    free: Ints  # (u, n): a UE's APs, the free links first, by falling amplitude per own `adds`
    share: Floats  # (u, n), ordered as `free`: any links that meet the target have shares ≥ 1
    scratch: Floats  # (4, n + 1)
    best: Bools  # (u, n): the last links found


def new_workspace(ues: int, aps: int) -> Workspace:
    """Room for searches over at most so many UEs and APs."""
    decisions = (ues + 1) * aps
    return Workspace(
        counts=records(Counts, 1)[0],
        ues=np.zeros(ues, dtype=np.int64),
        aps=np.zeros(aps, dtype=np.int64),
        budget=np.zeros(aps + 1, dtype=np.int64),
        state=np.zeros((ues + 1, aps), dtype=np.int8),
        trail=records(Decision, decisions),
        branches=np.zeros(decisions, dtype=np.int64),
        ue=records(UE, ues),
        pair=records(Pair, ues, ues),
        amplitude=np.zeros((ues, aps)),
        adds=np.zeros((ues, ues, aps)),
        free=np.zeros((ues, aps), dtype=np.int64),
        share=np.zeros((ues, aps)),
        scratch=np.zeros((4, aps + 1)),
        best=np.zeros((ues, aps), dtype=np.bool_),
    )


@inner_kernel
def begin(terms: Terms, min_sinr: Floats, work: Workspace, ues: Bools, aps: Bools) -> None:
    """Start a search over the chosen UEs (K,) and APs (L,), with everything free.

    Idle UEs are left out, since the bounds count on a link for each UE.
    """
    u = n = 0
    for k in range(len(ues)):
        if ues[k] and min_sinr[k] > 0:
            work.ues[u] = k
            u += 1
    for ap in range(len(aps)):
        if aps[ap]:
            work.aps[n] = ap
            work.state[u, n] = FREE
            n += 1
    counts = work.counts
    counts.ues, counts.aps, counts.dead_end = u, n, False
    counts.links_on = counts.aps_on = counts.decided = counts.depth = counts.effort = 0
    for i in range(u):
        work.ue[i].target, work.ue[i].failures = min_sinr[work.ues[i]], 1.0
        work.ue[i].stale = True
        for ap in range(n):
            work.state[i, ap], work.free[i, ap] = FREE, ap
            work.amplitude[i, ap] = terms.amplitude[work.ues[i], work.aps[ap]]
        for k in range(u):
            work.pair[i, k].least = 0.0
            for ap in range(n):
                work.adds[i, k, ap] = terms.variance[work.ues[k], work.ues[i], work.aps[ap]]


@inline_kernel
def _record(work: Workspace, row: int, ap: int, value: np.int64) -> None:
    work.state[row, ap] = value
    work.trail[work.counts.decided].row, work.trail[work.counts.decided].ap = row, ap
    work.counts.decided += 1
    if row < work.counts.ues:
        work.ue[row].stale = True
        work.counts.links_on += value == ON
    else:
        work.counts.aps_on += value == ON


@inline_kernel
def switch_on(work: Workspace, row: int, ap: int) -> None:
    """Decide for a free link or AP. A link switches its AP on."""
    _record(work, row, ap, np.int64(ON))
    if work.state[work.counts.ues, ap] == FREE:
        _record(work, work.counts.ues, ap, np.int64(ON))


@inline_kernel
def switch_off(work: Workspace, row: int, ap: int) -> None:
    """Decide against a free link or AP. An AP takes its links with it."""
    _record(work, row, ap, np.int64(OFF))
    if row == work.counts.ues:
        for i in range(row):
            if work.state[i, ap] == FREE:
                _record(work, i, ap, np.int64(OFF))


@inner_kernel
def backtrack(work: Workspace) -> bool:
    """Undo everything since the last branch, and take its other side. False if none is left."""
    if work.counts.depth == 0:
        return False
    work.counts.depth -= 1
    u = work.counts.ues
    row = ap = 0
    while work.counts.decided > work.branches[work.counts.depth]:
        work.counts.decided -= 1
        row, ap = work.trail[work.counts.decided].row, work.trail[work.counts.decided].ap
        if row < u:
            work.counts.links_on -= work.state[row, ap] == ON
            work.ue[row].stale = True
        else:
            work.counts.aps_on -= work.state[row, ap] == ON
        work.state[row, ap] = FREE
    for i in range(u):
        for k in range(u):
            work.pair[i, k].least = 0.0 if work.ue[i].stale else max(work.pair[i, k].floor, 0.0)
    switch_off(work, row, ap)
    return True


@inline_kernel
def _refresh_pair(terms: Terms, work: Workspace, i: int, k: int) -> None:
    """`now`, `floor` and `adds` of a pair with a factor, whose links can cancel one another.

    For a row f of the factor, with the links that are on summing to t, further links N give
    (t + f(N))² = t² + Σ_{l in N} f_l (2t + f_l + f(N − l)), and f(N − l) is at worst the sum
    of all free entries of the opposite sign.
    """
    n, source, hearer = work.counts.aps, work.ues[i], work.ues[k]
    now = 0.0
    for ap in range(n):
        work.adds[i, k, ap] = terms.variance[hearer, source, work.aps[ap]]
        if work.state[i, ap] == ON:
            now += work.adds[i, k, ap]
    for row in range(terms.rank[hearer, source]):
        on = above = below = 0.0
        for ap in range(n):
            entry = terms.factor[hearer, source, row, work.aps[ap]]
            if work.state[i, ap] == ON:
                on += entry
            elif work.state[i, ap] == FREE:
                above, below = above + max(entry, 0.0), below + min(entry, 0.0)
        now += on * on
        for ap in range(n):
            entry = terms.factor[hearer, source, row, work.aps[ap]]
            work.adds[i, k, ap] += entry * (2 * on + entry + (below if entry > 0 else above))
    floor = now
    for ap in range(n):
        if work.state[i, ap] == FREE and work.adds[i, k, ap] < 0:
            floor += work.adds[i, k, ap]
            work.adds[i, k, ap] = 0.0
    work.pair[i, k].now, work.pair[i, k].floor = now, floor


@inner_kernel
def refresh(terms: Terms, work: Workspace, i: int) -> None:
    """Bring all that follows from UE i's own links up to date."""
    u, n = work.counts.ues, work.counts.aps
    work.ue[i].stale, work.ue[i].signal = False, 0.0
    for k in range(u):
        work.pair[i, k].now = 0.0
    for ap in range(n):
        if work.state[i, ap] == ON:
            work.ue[i].signal += work.amplitude[i, ap]
            for k in range(u):
                work.pair[i, k].now += work.adds[i, k, ap]
    for k in range(u):
        work.pair[i, k].floor = work.pair[i, k].now
        if terms.rank[work.ues[k], work.ues[i]] > 0:
            _refresh_pair(terms, work, i, k)
        work.pair[i, k].least = max(work.pair[i, k].least, work.pair[i, k].floor)

    # An insertion sort, since the order from the last time is nearly right.
    free = 0
    for place in range(n):
        ap = work.free[i, place]
        if work.state[i, ap] != FREE:
            continue
        work.free[i, place] = work.free[i, free]
        ratio = work.amplitude[i, ap] / (work.adds[i, i, ap] + 1e-200)
        slot = free
        while slot > 0 and work.scratch[0, slot - 1] < ratio:
            work.free[i, slot], work.scratch[0, slot] = (
                work.free[i, slot - 1],
                work.scratch[0, slot - 1],
            )
            slot -= 1
        work.free[i, slot], work.scratch[0, slot] = ap, ratio
        free += 1
    work.ue[i].free_links = free


@inner_kernel
def write_best(work: Workspace, links: Bools) -> int:
    """Write the last links found into their UEs' rows (K, L). Returns how many APs they use."""
    for i in range(work.counts.ues):
        for ap in range(links.shape[1]):
            links[work.ues[i], ap] = False
    used = 0
    for ap in range(work.counts.aps):
        linked = False
        for i in range(work.counts.ues):
            links[work.ues[i], work.aps[ap]] = work.best[i, ap]
            linked |= work.best[i, ap]
        used += linked
    return used
