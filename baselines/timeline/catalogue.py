"""Plans in which each of two operators uses only a few APs, ranked quickly at any prices.

At good multipliers the cheapest plans are few and far apart, so annealing misses them, and the
exact search finds only one at a time. The catalogue lists once which UEs each small set of APs can
serve together, and takes in larger sets as other searches meet them. A plan is then a pair of
entries that covers all UEs. No bound rests on it.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import call_unchecked, kernel
from cfenv.links.service import Workspace, fewest_links_for, might_serve, workspace_for
from cfenv.model.network import Terms
from cfenv.timeline.costs import SlotCosts
from cfenv.timeline.plans import Plans, Prices

MAX_UES = 16
_MAX_SETS = {1: 6000, 2: 6000, 3: 6000, 4: 1000}
"""An operator's sets of each size are listed if there are no more than this."""
_CHUNK, _PER_SET, _LINK_EFFORT, _MAX_PAIRS = 32, 24, 20_000, 50_000
"""The sets of APs between two pauses, and the limits on one set's entries, on one link search, and
on the pairs that are ranked."""


class Entries(NamedTuple):
    """One operator's N sets of APs, each with a largest set of UEs that it can serve."""

    aps: Bools  # (N, L)
    ues: Ints  # (N,): bit i stands for the slot's i-th busy UE
    links: Ints  # (N,)


class Catalogue:
    """The entries of one slot, which must be `suited`."""

    def __init__(self, costs: SlotCosts) -> None:
        self._snapshot, self._busy = costs.snapshot, np.flatnonzero(costs.snapshot.se)
        no_aps = np.zeros((1, costs.snapshot.network.size[1]), np.bool_)
        no_ues = np.zeros(1, np.int64)
        self._entries = [Entries(no_aps, no_ues, no_ues)] * 2

    def __len__(self) -> int:
        return sum(len(each.ues) for each in self._entries)

    def add_small_sets(self) -> Iterator[None]:
        """List every small set of each operator's APs."""
        owner = self._snapshot.network.ap_operator
        for m, (size, most) in itertools.product((0, 1), _MAX_SETS.items()):
            own = np.flatnonzero(owner == m).tolist()
            if 0 < math.comb(len(own), size) <= most:
                subsets = np.array(list(itertools.combinations(own, size)))
                yield from self.add(m, np.eye(len(owner), dtype=np.bool_)[subsets].any(axis=1))

    def add(self, m: int, sets: Bools, most: int | None = None) -> Iterator[None]:
        """List operator m's part of some sets of APs (N, L): the first `most` that are new."""
        network, old = self._snapshot.network, self._entries[m]
        listed = set(map(bytes, np.packbits(old.aps, axis=1)))
        sets = sets & (network.ap_operator == m)
        rows = {
            key: i
            for i, key in enumerate(map(bytes, np.packbits(sets, axis=1)))
            if key not in listed
        }
        sets = sets[list(rows.values())[:most]]
        found = np.full((len(sets), _PER_SET, 2), -1)
        stack = np.zeros(len(self._busy) + 1, np.int64)
        slot = network.terms, self._snapshot.min_sinr, workspace_for(*network.size[:2]), self._busy
        for first in range(0, len(sets), _CHUNK):
            call_unchecked(_largest_sets, *slot, sets[first:][:_CHUNK], stack, found[first:])
            yield
        is_found = found[..., 0] >= 0
        new = sets[is_found.nonzero()[0]], *found[is_found].T
        self._entries[m] = Entries._make(map(np.concatenate, zip(old, new, strict=True)))

    def cheapest_plans(self, table: Floats, prices: Prices, count: int, limit_j: float) -> Plans:
        """Return up to `count` of the cheapest plans below `limit_j` at the prices."""
        busy, catalogue = self._busy, self._entries
        serves, values_j, orders = [], [], []
        for m, entries in enumerate(catalogue):
            serves.append(entries.ues[:, None] >> np.arange(len(busy)) & 1 > 0)
            # A UE that this entry cannot serve pays the other operator's price.
            value_j = entries.aps @ prices.ap_j + ~serves[m] @ prices.ue_j[busy, 1 - m]
            values_j.append(value_j + table[m, entries.links, entries.aps.sum(axis=1)])
            orders.append(values_j[m].argsort())
        ranked = [x[orders[m]] for m in (0, 1) for x in (values_j[m], catalogue[m].ues)]
        pairs = np.empty((_MAX_PAIRS, 2), np.int64)
        pairs = pairs[
            : call_unchecked(_covering_pairs, *ranked, 2 ** len(busy) - 1, limit_j, pairs)
        ]
        pairs = pairs[(ranked[0][pairs[:, 0]] + ranked[2][pairs[:, 1]]).argsort()[:count]]
        rows = [orders[m][pairs[:, m]] for m in (0, 1)]
        at_second = serves[1][rows[1]] & (~serves[0][rows[0]] | (prices.ue_j[busy, 0] > 0))
        ue_operator = np.full((len(pairs), len(prices.ue_j)), -1)
        ue_operator[:, busy] = at_second
        # A UE that both can serve goes to the cheaper operator, and frees a link at the other.
        links = [
            catalogue[m].links[rows[m]] - (serves[m][rows[m]] & (at_second != m)).sum(axis=1)
            for m in (0, 1)
        ]
        linked = catalogue[0].aps[rows[0]] | catalogue[1].aps[rows[1]]
        return Plans(
            linked,
            ue_operator,
            np.ascontiguousarray(table[[0, 1], np.transpose(links)]),
            np.zeros(len(pairs)),
        )


def suited(costs: SlotCosts) -> bool:
    """Return whether a slot has two operators, and few enough busy UEs for small sets of APs."""
    return costs.snapshot.network.size[2] == 2 and len(costs.snapshot.se.nonzero()[0]) <= MAX_UES


@kernel
def _largest_sets(
    terms: Terms,
    min_sinr: Floats,
    work: Workspace,
    busy: Ints,
    sets: Bools,
    links: Ints,
    found: Ints,
) -> None:
    """For each set of APs, write the maximal sets of UEs that it serves, and their links.

    The search is depth first and tries each UE in before out, so a set comes before its subsets.
    """
    work.subset.fill(False)
    for row, on in enumerate(sets):
        count = alone = kept = ues = i = 0
        for ap in range(len(on)):
            work.aps[ap], work.ap_list[count], count = on[ap], ap, count + on[ap]
        for bit, k in enumerate(busy):
            alone |= might_serve(terms, k, min_sinr[k], work.ap_list[:count]) << bit
        while True:
            is_new = kept < _PER_SET
            for other in found[row, :kept, 0]:
                is_new &= (ues | alone >> i << i) & ~other != 0
            if is_new and i < len(busy):
                used, work.subset[busy[i]] = -1, True
                if alone >> i & 1:
                    used, _ = fewest_links_for(
                        terms, min_sinr, work, work.subset, _LINK_EFFORT, work.links
                    )
                work.subset[busy[i]], links[i + 1] = used >= 0, max(used, links[i])
                ues, i = ues | (used >= 0) << i, i + 1
                continue
            if is_new:
                found[row, kept, 0], found[row, kept, 1], kept = ues, links[i], kept + 1
            if ues == 0:
                break
            while not ues >> (i - 1) & 1:
                i -= 1
            ues, links[i], work.subset[busy[i - 1]] = ues ^ 1 << (i - 1), links[i - 1], False


@kernel
def _covering_pairs(
    first_j: Floats,
    first: Ints,
    second_j: Floats,
    second: Ints,
    everyone: int,
    limit_j: float,
    pairs: Ints,
) -> int:
    """Write the pairs of entries, both sorted by cost, that cover everyone within the limit."""
    count = 0
    for i in range(len(first)):
        for j in range(len(second)):
            if not first_j[i] + second_j[j] < limit_j or count == len(pairs):
                break
            if first[i] | second[j] == everyone:
                pairs[count, 0], pairs[count, 1], count = i, j, count + 1
    return count
