"""The state of a link search at one operator, and the moves that change it.

The search numbers its u UEs and n APs from 0. `state[i, l]` decides the link of UE i and AP l,
and the extra row `state[u, l]` decides whether AP l is on. "The denominator of k" is that of (2).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inline_kernel, inner_kernel
from cfenv.model.network import Terms

FREE, ON, OFF = 0, 1, 2

# Entries of `Workspace.counts`
UES, APS, LINKS_ON, APS_ON, TRAIL, DEPTH, EFFORT, DEAD_END = range(8)

# Last axis of `Workspace.pair`: what UE i adds to the denominator of k
NOW = 0  # with the links that are on
FLOOR = 1  # at least, whichever free links join them
LEAST = 2  # at least, once i meets its own target

# Last axis of `Workspace.ue`
TARGET = 0  # the least SINR
SIGNAL = 1  # the amplitude of the links that are on
NOISE = 2  # the least denominator, but for what its own free links add
ROOM = 3  # how much more interference it could bear
BLAME = 4  # how often it has caused a dead end

# Last axis of `Workspace.tally`
FREE_LINKS = 0
MISSING = 1  # the links that it needs at least, beyond those that are on
STALE = 2  # whether its links changed since `refresh`


class Workspace(NamedTuple):
    """Arrays that are allocated once, and serve any number of searches."""

    counts: Ints  # (8,)
    ues: Ints  # (u,): indices in the network
    aps: Ints  # (n,)
    budget: Ints  # (n + 1,): the most links allowed with so many APs on, or −1; never rising
    state: NDArray[np.int8]  # (u + 1, n)
    trail: Ints  # (·, 2): the entries of `state` decided so far, in order
    branches: Ints  # places in the trail where OFF is still to be tried
    ue: Floats  # (u, 5)
    tally: Ints  # (u, 3)
    pair: Floats  # (i, k, 3)
    amplitude: Floats  # (u, n)
    adds: Floats  # (i, k, l): the least that link (i, l) adds to the denominator of k, over FLOOR
    free: Ints  # (u, n): a UE's APs, the free links first, by falling amplitude per own `adds`
    share: Floats  # (u, n), ordered as `free`: any links that meet the target have shares ≥ 1
    scratch: Floats  # (4, n + 1)
    best: Bools  # (u, n): the last links found


def new_workspace(ues: int, aps: int) -> Workspace:
    """Room for searches over at most so many UEs and APs."""
    decisions = (ues + 1) * aps
    return Workspace(
        counts=np.zeros(8, dtype=np.int64),
        ues=np.zeros(ues, dtype=np.int64),
        aps=np.zeros(aps, dtype=np.int64),
        budget=np.zeros(aps + 1, dtype=np.int64),
        state=np.zeros((ues + 1, aps), dtype=np.int8),
        trail=np.zeros((decisions, 2), dtype=np.int64),
        branches=np.zeros(decisions, dtype=np.int64),
        ue=np.zeros((ues, 5)),
        tally=np.zeros((ues, 3), dtype=np.int64),
        pair=np.zeros((ues, ues, 3)),
        amplitude=np.zeros((ues, aps)),
        adds=np.zeros((ues, ues, aps)),
        free=np.zeros((ues, aps), dtype=np.int64),
        share=np.zeros((ues, aps)),
        scratch=np.zeros((4, aps + 1)),
        best=np.zeros((ues, aps), dtype=np.bool_),
    )


@inner_kernel
def begin(terms: Terms, min_sinr: Floats, work: Workspace, ues: Bools, aps: Bools) -> None:
    """Start a search over the chosen UEs (K,) and APs (L,), with everything free."""
    u = n = 0
    for k in range(len(ues)):
        if ues[k]:
            work.ues[u] = k
            u += 1
    for ap in range(len(aps)):
        if aps[ap]:
            work.aps[n] = ap
            work.state[u, n] = FREE
            n += 1
    for entry in range(len(work.counts)):
        work.counts[entry] = 0
    work.counts[UES], work.counts[APS] = u, n
    for i in range(u):
        work.ue[i, TARGET], work.ue[i, BLAME] = min_sinr[work.ues[i]], 1.0
        work.tally[i, STALE] = 1
        for ap in range(n):
            work.state[i, ap], work.free[i, ap] = FREE, ap
            work.amplitude[i, ap] = terms.amplitude[work.ues[i], work.aps[ap]]
        for k in range(u):
            work.pair[i, k, LEAST] = 0.0
            for ap in range(n):
                work.adds[i, k, ap] = terms.variance[work.ues[k], work.ues[i], work.aps[ap]]


@inline_kernel
def _record(work: Workspace, row: int, ap: int, value: np.int64) -> None:
    work.state[row, ap] = value
    work.trail[work.counts[TRAIL], 0], work.trail[work.counts[TRAIL], 1] = row, ap
    work.counts[TRAIL] += 1
    if row < work.counts[UES]:
        work.tally[row, STALE] = 1
        work.counts[LINKS_ON] += value == ON
    else:
        work.counts[APS_ON] += value == ON


@inline_kernel
def switch_on(work: Workspace, row: int, ap: int) -> None:
    """Decide for a free link or AP. A link switches its AP on."""
    _record(work, row, ap, np.int64(ON))
    if work.state[work.counts[UES], ap] == FREE:
        _record(work, work.counts[UES], ap, np.int64(ON))


@inline_kernel
def switch_off(work: Workspace, row: int, ap: int) -> None:
    """Decide against a free link or AP. An AP takes its links with it."""
    _record(work, row, ap, np.int64(OFF))
    if row == work.counts[UES]:
        for i in range(row):
            if work.state[i, ap] == FREE:
                _record(work, i, ap, np.int64(OFF))


@inner_kernel
def backtrack(work: Workspace) -> bool:
    """Undo everything since the last branch, and take its other side. False if none is left."""
    if work.counts[DEPTH] == 0:
        return False
    work.counts[DEPTH] -= 1
    u = work.counts[UES]
    row = ap = 0
    while work.counts[TRAIL] > work.branches[work.counts[DEPTH]]:
        work.counts[TRAIL] -= 1
        row, ap = work.trail[work.counts[TRAIL], 0], work.trail[work.counts[TRAIL], 1]
        work.counts[LINKS_ON if row < u else APS_ON] -= work.state[row, ap] == ON
        work.state[row, ap] = FREE
        if row < u:
            work.tally[row, STALE] = 1
    for i in range(u):
        for k in range(u):
            work.pair[i, k, LEAST] = (
                0.0 if work.tally[i, STALE] else max(work.pair[i, k, FLOOR], 0.0)
            )
    switch_off(work, row, ap)
    return True


@inline_kernel
def _refresh_pair(terms: Terms, work: Workspace, i: int, k: int) -> None:
    """NOW, FLOOR and `adds` of a pair with a factor, whose links can cancel one another.

    For a row f of the factor, with the links that are on summing to t, further links N give
    (t + f(N))² = t² + Σ_{l in N} f_l (2t + f_l + f(N − l)), and f(N − l) is at worst the sum
    of all free entries of the opposite sign.
    """
    n, source, hearer = work.counts[APS], work.ues[i], work.ues[k]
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
    work.pair[i, k, NOW], work.pair[i, k, FLOOR] = now, floor


@inner_kernel
def refresh(terms: Terms, work: Workspace, i: int) -> None:
    """Bring all that follows from UE i's own links up to date."""
    u, n = work.counts[UES], work.counts[APS]
    work.tally[i, STALE], work.ue[i, SIGNAL] = 0, 0.0
    for k in range(u):
        work.pair[i, k, NOW] = 0.0
    for ap in range(n):
        if work.state[i, ap] == ON:
            work.ue[i, SIGNAL] += work.amplitude[i, ap]
            for k in range(u):
                work.pair[i, k, NOW] += work.adds[i, k, ap]
    for k in range(u):
        work.pair[i, k, FLOOR] = work.pair[i, k, NOW]
        if terms.rank[work.ues[k], work.ues[i]] > 0:
            _refresh_pair(terms, work, i, k)
        work.pair[i, k, LEAST] = max(work.pair[i, k, LEAST], work.pair[i, k, FLOOR])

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
    work.tally[i, FREE_LINKS] = free
