"""A shortcut for many questions about the same few APs: list each UE's sets of links once.

A plan is then one set for each UE, and trying them in turn answers most questions at once. It has
none of the bounds of `branching.py`, so it gives up early, and leaves the hard ones to that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Floats, Ints, Records, records
from cfenv.compiled import inline_kernel, inner_kernel
from cfenv.model.network import Terms

Counts = NDArray[np.uint8]
_MOST_TRIES = 1500


class Level:
    """One UE's turn. The other fields are for the UEs before it."""

    ue: int
    place: int  # the next of its sets to try
    links: int
    aps: int
    left: int  # the UEs that have no set yet, with this one


class LinkSets(NamedTuple):
    """S sets for u UEs, each UE's by rising size, and room to try them."""

    first: Ints  # (u + 1,): where each UE's sets begin
    aps: Ints  # (S,): a bit for each AP
    size: Ints  # (S,)
    adds: Floats  # (S, u): the interference to each UE; for its own, minus what that can bear
    allowed: Ints  # (u, S): the sets within the chosen APs, then −1
    floor: Floats  # (u, u): the least of `adds` over those
    excess: Floats  # (u + 1, u): at each level, the least by which each UE hears too much
    levels: Records[Level]  # (u + 1,)


def list_sets(terms: Terms, min_sinr: Floats, ues: Ints, aps: Ints) -> LinkSets:
    """Each UE's sets that meet its target alone, but for those that a subset makes pointless."""
    x = (np.arange(1 << len(aps))[:, None] >> np.arange(len(aps)) & 1).astype(float)
    size, kept, rows = x.sum(axis=1).astype(np.int64), [], [np.empty((0, len(ues)))]
    for i, k in enumerate(ues):
        adds = x @ terms.variance[ues, k][:, aps].T
        for j in np.flatnonzero(terms.rank[ues, k]):
            factor = terms.factor[ues[j], k, : terms.rank[ues[j], k]]
            adds[:, j] += ((x @ factor[:, aps].T) ** 2).sum(axis=1)
        adds[:, i] += 1 - (x @ terms.amplitude[k, aps]) ** 2 / min_sinr[k]
        useful = adds[:, i] <= 0
        if not np.delete(terms.rank[ues, k], i).any():  # Else a link can cancel interference.
            useful &= adds[:, i] < _least_of_proper_subsets(adds[:, i])
        kept.append(np.flatnonzero(useful)[np.lexsort((adds[useful, i], size[useful]))])
        rows.append(adds[kept[-1]])
    sets, u = np.concatenate([size[:0], *kept]), len(ues)
    room = np.empty((u, len(sets) + 1), np.int64), np.empty((u, u)), np.empty((u + 1, u))
    first = np.cumsum([0, *map(len, kept)])
    return LinkSets(first, sets, size[sets], np.concatenate(rows), *room, records(Level, u + 1))


def _least_of_proper_subsets(values: Floats) -> Floats:
    least, proper = values.copy(), np.full(len(values), np.inf)
    for bit in range(len(values).bit_length() - 1):
        without, with_it = least.reshape(-1, 2, 1 << bit).swapaxes(0, 1)
        above = proper.reshape(-1, 2, 1 << bit)[:, 1]
        np.minimum(above, without, out=above)
        np.minimum(with_it, without, out=with_it)
    return proper


@inner_kernel
def allow(sets: LinkSets, ues: int, aps: int) -> None:
    """Choose UEs and APs, by their bits, for `try_sets`. The UE with the least room goes first."""
    u, excess, count = len(sets.floor), sets.excess[0], 0
    for k in range(u):
        excess[k] = 0.0 if ues >> k & 1 else -np.inf
    for i in range(u):
        if ues >> i & 1:
            floor, allowed = sets.floor[i], 0
            for k in range(u):
                floor[k] = 1e100
            for s in range(sets.first[i], sets.first[i + 1]):
                if sets.aps[s] & ~aps == 0:
                    sets.allowed[i, allowed], allowed = s, allowed + 1
                    for k in range(u):
                        floor[k] = min(floor[k], sets.adds[s, k])
            sets.allowed[i, allowed] = -1
            for k in range(u):
                excess[k] += floor[k]
    for i in range(u):
        if ues >> i & 1:
            place, count = count, count + 1
            while place and excess[sets.levels[place - 1].ue] < excess[i]:
                sets.levels[place].ue, place = sets.levels[place - 1].ue, place - 1
            sets.levels[place].ue = i
    sets.levels[0].left = ues


@inline_kernel
def _bearable(sets: LinkSets, depth: int, i: int, s: int) -> bool:
    """Give UE i set s. Returns whether every UE might still meet its target."""
    worst = 0.0
    for k in range(len(sets.floor)):
        sets.excess[depth + 1, k] = sets.excess[depth, k] + sets.adds[s, k] - sets.floor[i, k]
        worst = max(worst, sets.excess[depth + 1, k])
    return worst == 0


@inner_kernel
def try_sets(sets: LinkSets, fewest: Counts, least: int, most: int) -> tuple[int, int, bool]:
    """The fewest links up to `most`, or 0; their APs; and whether it tried all that it had to.

    No plan has fewer than `least`, and `fewest` (2^u,) has the answer for each set of fewer UEs.
    """
    depth = best = used = tries = 0
    sets.levels[0].place = 0
    while depth >= 0 and most >= least and tries < _MOST_TRIES:
        level, tries = sets.levels[depth], tries + 1
        s, left = sets.allowed[level.ue, level.place], level.left ^ 1 << level.ue
        level.place += 1
        if s < 0 or level.links + sets.size[s] + fewest[left] > most:
            depth -= 1
        elif _bearable(sets, depth, level.ue, s):
            below = sets.levels[depth + 1]
            below.links, below.aps = level.links + sets.size[s], level.aps | sets.aps[s]
            below.place, below.left = 0, left
            if left:
                depth += 1
            else:
                best, used, most = below.links, below.aps, below.links - 1
    return best, used, depth < 0 or most < least
