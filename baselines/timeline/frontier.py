"""One slot of the recursion V(s) = cost(s) + min over s′ of V′(s′) + switching(s′, s).

A state is useless if another can be turned into it for no more than their difference in V. The
frontier is the states that are not, and V elsewhere follows from it.

From a state of the last frontier, a successor keeps some of its APs and wakes others. It is useful
only if its slot costs less than a ceiling, which the new frontier so far sets. Waking one more AP
never raises the ceiling, so the sets of APs grow, breadth first, while some set that contains them
stays under it. A set that does so itself is tried with each way to share the UEs.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Records
from cfenv.compiled import inline_kernel, inner_kernel, kernel

from .stage import Stage

DONE, PAUSED, FRONTIER_FULL, QUEUE_FULL = range(4)
_FRONT = 16
"""The states that were last of use are kept first, and only so many are asked about a woken set."""


class Reached:
    """A state, the least cost of reaching it, and its predecessor's place in the last frontier."""

    value_j: float
    aps: int
    places: int
    parent: int


class Node:
    """A set of APs that follows a state of the last frontier."""

    ceiling_j: float
    aps: int
    parent: int


class Progress:
    """Where a slot's search stands."""

    useful: int  # the states on the frontier
    rooted: int  # the last states whose subsets are queued
    head: int
    tail: int
    effort: int


class Switching(NamedTuple):
    """The prices of a wake and a handover."""

    wake_j: float
    handover_j: float


class Search(NamedTuple):
    """A slot's search, which can pause for the clock or for more room."""

    last: Records[Reached]
    frontier: Records[Reached]  # The first `useful`. Its last entry is scratch.
    queue: Records[Node]  # A ring, whose length is a power of 2
    progress: Progress
    now: Switching  # into this slot
    later: Switching  # out of it: the same, or zeros if nothing follows
    margin_j: float  # A state must be useful by more than this. Below 0, ties are kept.
    cost_j: Floats  # (S,): scratch


@inline_kernel
def _count(bits: int) -> int:
    """The bits that are set. The compiler turns this into one instruction."""
    x = np.uint64(bits)
    x -= (x >> np.uint64(1)) & np.uint64(0x5555555555555555)
    x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((x * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@inline_kernel
def _reach_j(prices: Switching, source: Reached, aps: int, places: int) -> float:
    """A state's value, plus the switching from it to another."""
    wakes, handovers = _count(aps & ~source.aps), _count(places & ~source.places)
    return source.value_j + prices.wake_j * wakes + prices.handover_j * handovers


@inline_kernel
def _level_j(search: Search, aps: int, places: int, low_j: float, most: int) -> float:
    """The value below which a state is useful, by `most` rivals; or any that is `low_j` or less."""
    states, level_j, best, place = search.frontier, np.inf, 0, 0
    most, low_j = min(most, search.progress.useful), low_j + search.margin_j
    while level_j > low_j and place < most:
        reach_j = _reach_j(search.later, states[np.uint64(place)], aps, places)
        if reach_j < level_j:
            level_j, best = reach_j, place
        place += 1
    search.progress.effort += place + _FRONT
    if best > 0:
        nearer = min(best - 1, _FRONT // 2 + (best & (_FRONT // 2 - 1)))
        states[len(states) - 1] = states[best]
        states[best] = states[nearer]
        states[nearer] = states[len(states) - 1]
    return level_j - search.margin_j


@inner_kernel
def _add(search: Search, value_j: float, aps: int, places: int, parent: int) -> None:
    """Put a useful state on the frontier, and drop those that it makes useless."""
    frontier, kept = search.frontier, 0
    new = frontier[len(frontier) - 1]
    new.value_j, new.aps, new.places, new.parent = value_j, aps, places, parent
    for place in range(search.progress.useful):
        old = frontier[place]
        if old.value_j < _reach_j(search.later, new, old.aps, old.places) - search.margin_j:
            frontier[kept] = old
            kept += 1
    frontier[kept] = new
    search.progress.effort += search.progress.useful
    search.progress.useful = kept + 1


@inline_kernel
def _push(search: Search, ceiling_j: float, aps: int, parent: int) -> None:
    node = search.queue[search.progress.tail & (len(search.queue) - 1)]
    node.ceiling_j, node.aps, node.parent = ceiling_j, aps, parent
    search.progress.tail += 1


@inner_kernel
def _root(search: Search) -> bool:
    """Queue each subset of each last state's APs. False if the queue has no room for that."""
    progress = search.progress
    while progress.rooted < len(search.last):
        on = kept = search.last[progress.rooted].aps
        if progress.tail + (1 << _count(on)) > len(search.queue):
            return False
        for _ in range(1 << _count(on)):
            _push(search, np.inf, kept, progress.rooted)
            kept = (kept - 1) & on
        progress.rooted += 1
    return True


@inner_kernel
def _share(stage: Stage, search: Search, ceiling_j: float, aps: int, parent: int) -> None:
    """Try a set of APs with each sharing."""
    last, first_bit, cost_j = search.last[parent], stage.first_bit, search.cost_j
    for s in range(len(cost_j)):
        cost_j[s] = 0.0
    for g in range(len(stage.cost_j)):
        column = (aps & ((1 << first_bit[g + 1]) - 1)) >> first_bit[g]
        for s in range(len(cost_j)):
            cost_j[s] += stage.cost_j[g, stage.rows[s, g], column]
    search.progress.effort += len(stage.rows)
    for s in range(len(cost_j)):
        if cost_j[s] < ceiling_j:
            places = last.places & ~stage.moving | stage.places[s]
            value_j = _reach_j(search.now, last, aps, places) + cost_j[s]
            if value_j < _level_j(search, aps, places, value_j, len(search.frontier)):
                _add(search, value_j, aps, places, parent)


@kernel
def advance(stage: Stage, search: Search, pause: int) -> int:
    """Search on until DONE, or until the effort reaches `pause`, or an array is full."""
    if not _root(search):
        return QUEUE_FULL
    progress, bits = search.progress, stage.first_bit[-1]
    while progress.head < progress.tail:
        if progress.effort >= pause:
            return PAUSED
        if progress.tail - progress.head + bits > len(search.queue):
            return QUEUE_FULL
        if progress.useful + len(stage.rows) >= len(search.frontier):
            return FRONTIER_FULL
        node = search.queue[progress.head & (len(search.queue) - 1)]
        aps, ceiling_j, parent, last = (
            node.aps,
            node.ceiling_j,
            node.parent,
            search.last[node.parent],
        )
        progress.head += 1
        # Handing UEs over costs as much from `last` as it can add to the way from a rival.
        base_j = _reach_j(search.now, last, aps, last.places)
        rivals = len(search.frontier) if ceiling_j == np.inf else _FRONT
        level_j = _level_j(search, aps, last.places, base_j + stage.above_j[aps], rivals)
        ceiling_j = min(ceiling_j, level_j - base_j)
        if stage.least_j[aps] < ceiling_j:
            _share(stage, search, ceiling_j, aps, parent)
        for place in range(bits - 1 if stage.above_j[aps] < ceiling_j else -1, -1, -1):
            bit = 1 << place
            if bit & aps & ~last.aps:  # Only past the last that is woken, so each set comes once.
                break
            if not bit & last.aps and stage.above_j[aps | bit] < ceiling_j:
                _push(search, ceiling_j, aps | bit, parent)
    return DONE
