"""The pruning rules of the link search: bounds that end a branch, or that fix links and APs.

Each rule holds for every plan below the current node, and docs/solvers.md argues why. Several rules
are covering knapsacks. A UE lacks some signal amplitude, each free link or AP covers at most some
fraction of that, and the fractions of any feasible choice add up to at least 1.

The rules are inlined into the search's loop. A call would pass each field of each array of the
`LinkSearch` as a separate argument, which took a quarter of the time at the paper's size.
"""

import numpy as np

from cfenv.arrays import Floats
from cfenv.compiled import inline_kernel, inner_kernel
from cfenv.links.state import FREE, ON, LinkSearch, switch_off, switch_on

RELAXATION = 1 - 1e-11
"""Bounds multiply the SINR targets by this, so that rounding never prunes a feasible plan."""
FULL_COVER = 1 - 1e-9
"""Fractions that add up to this count as 1, for the same reason."""


@inline_kernel
def _take_largest(values: Floats, count: int, most: int, enough: float) -> tuple[int, float]:
    """Move the largest of `values[:count]` to the front, and return their number and their sum.

    It stops after `most` values, or when their sum reaches `enough`.
    """
    total, taken = 0.0, 0
    while taken < min(count, most) and total < enough:
        best = taken
        for position in range(taken + 1, count):
            if values[position] > values[best]:
                best = position
        values[taken], values[best] = values[best], values[taken]
        total += values[taken]
        taken += 1
    return taken, total


@inner_kernel
def _fractional_knapsack(covers: Floats, costs: Floats, count: int) -> float:
    """Return min Σ costs_j x_j subject to Σ covers_j x_j ≥ 1 and 0 ≤ x_j ≤ 1, over j < `count`.

    The covers must be positive. Quickselect on cost / cover finds the items, and reorders both
    arrays.
    """
    need, total, low, high = FULL_COVER, 0.0, 0, count
    while low < high:
        middle, last = (low + high) // 2, high - 1
        cover, cost = covers[middle], costs[middle]
        covers[middle], costs[middle] = covers[last], costs[last]
        split, cheaper_cover, cheaper_cost = low, 0.0, 0.0
        for j in range(low, last):
            if costs[j] * cover < cost * covers[j]:
                cheaper_cover += covers[j]
                cheaper_cost += costs[j]
                covers[j], covers[split] = covers[split], covers[j]
                costs[j], costs[split] = costs[split], costs[j]
                split += 1
        if cheaper_cover >= need:
            high = split
        elif cheaper_cover + cover >= need:
            return float(total + cheaper_cost + cost * (need - cheaper_cover) / cover)
        else:
            need, total = need - cheaper_cover - cover, total + cheaper_cost + cost
            low, high = split, last
    return total


@inline_kernel
def _tolerable_denominator(search: LinkSearch, k: int, without: int) -> float:
    """Return the largest `denominator` at which UE k can meet its target without one AP.

    This is the maximum of signal²/γ − (own added interference) over sets of free links. The
    function is convex in the two sums, so it peaks at a prefix of `free`.
    """
    inverse = 1 / (search.ue[k].min_sinr * RELAXATION)
    signal, own = search.ue[k].signal, 0.0
    best = signal * signal * inverse
    for position in range(search.ue[k].free_links):
        ap = search.free[k, position]
        if ap != without:
            signal += search.amplitude[k, ap]
            own += search.added[k, k, ap]
            best = max(best, signal * signal * inverse - own)
    return float(best)


@inline_kernel
def bound_ue(search: LinkSearch, k: int) -> bool:
    """Update UE k's `denominator`, `slack`, `links_needed` and `cover`.

    Returns False if the UE can no longer meet its target.
    """
    ue, denominator = search.ue[k], 1 + search.pair[k, k].floor
    for i in range(search.node.ues):
        if i != k:
            denominator += search.pair[i, k].forced
    ue.denominator, ue.links_needed = denominator, 0
    ue.slack = _tolerable_denominator(search, k, -1) - denominator
    if ue.slack < 0:
        return False
    target, signal, free = ue.min_sinr * RELAXATION, ue.signal, ue.free_links
    own = search.pair[k, k].forced - search.pair[k, k].floor
    if np.sqrt(target * (denominator + own)) <= signal:
        return True
    for position in range(free):
        ap = search.free[k, position]
        lacking = np.sqrt(target * (denominator + max(own, search.added[k, k, ap]))) - signal
        cover = min(search.amplitude[k, ap] / lacking, 1.0)
        search.cover[k, position] = search.scratch[0, position] = cover
    ue.links_needed, total = _take_largest(search.scratch[0], free, free, FULL_COVER)
    return total >= FULL_COVER


@inline_kernel
def fix_links(search: LinkSearch, k: int, spare: int) -> None:
    """Fix UE k's links, given that it may have `spare` more than its `links_needed`.

    A link goes off if no set of that size that contains it covers what the UE lacks. The strongest
    link goes on if the UE cannot meet its target without it.
    """
    ue = search.ue[k]
    free, needed = ue.free_links, ue.links_needed
    if needed + spare == 0:
        for position in range(free):
            switch_off(search, k, search.free[k, position])
    if needed == 0:
        return
    others, strongest = 1.0, search.free[k, 0]
    if needed + spare < free:
        for position in range(free):
            search.scratch[0, position] = search.cover[k, position]
        others = _take_largest(search.scratch[0], free, needed + spare - 1, FULL_COVER)[1]
    for position in range(free):
        ap = search.free[k, position]
        if search.cover[k, position] + others < FULL_COVER:
            switch_off(search, k, ap)
        if search.amplitude[k, ap] > search.amplitude[k, strongest]:
            strongest = ap
    is_free = search.status[k, strongest] == FREE
    if is_free and _tolerable_denominator(search, k, strongest) < ue.denominator:
        switch_on(search, k, strongest)


@inline_kernel
def new_ap_covers(search: LinkSearch, k: int, covers: Floats) -> bool:
    """Return whether UE k needs an AP that is not on yet.

    If so, `covers` (n,) gets the fraction of the lacking amplitude that each such AP can supply.
    """
    u, ue = search.node.ues, search.ue[k]
    target, signal, denominator = ue.min_sinr * RELAXATION, ue.signal, max(ue.denominator, 0.0)
    lacking = np.sqrt(target * denominator) - signal
    for position in range(ue.free_links):
        ap = search.free[k, position]
        if search.status[u, ap] == ON:
            signal += search.amplitude[k, ap]
            denominator += search.added[k, k, ap]
            lacking = min(lacking, np.sqrt(target * denominator) - signal)
    if lacking <= 0 or ue.denominator < 0:
        return False
    lacking -= np.sqrt(target * denominator)
    for ap in range(search.node.aps):
        covers[ap] = 0.0
        if search.status[u, ap] == FREE and search.status[k, ap] == FREE:
            needed = lacking + np.sqrt(target * (denominator + search.added[k, k, ap]))
            amplitude = search.amplitude[k, ap]
            covers[ap] = amplitude / needed if needed > amplitude else 1.0
    return True


@inline_kernel
def _drop_weak_aps(search: LinkSearch, covers: Floats, need: float, more: int) -> float:
    """Switch off each free AP that is in no set of `more` free APs whose covers reach `need`.

    Returns the largest total cover of `more` free APs.
    """
    u, n = search.node.ues, search.node.aps
    for ap in range(n):
        search.scratch[0, ap] = covers[ap] if search.status[u, ap] == FREE else 0.0
    taken, best = _take_largest(search.scratch[0], n, more, np.inf)
    others = best - search.scratch[0, taken - 1]
    if best >= need > others:
        for ap in range(n):
            if search.status[u, ap] == FREE and covers[ap] + others < need:
                switch_off(search, u, ap)
    return best


@inline_kernel
def fix_aps(search: LinkSearch, more: int) -> tuple[bool, int]:
    """Check that `more` further APs can serve the UEs that need one, and drop APs that cannot help.

    Returns whether they can, and an AP to branch on: the best one for the hardest of those UEs, or
    −1 if no UE needs a further AP.
    """
    n, covers, summed = search.node.aps, search.scratch[1], search.scratch[2]
    for ap in range(n):
        summed[ap] = 0.0
    ues_in_need, choice, hardest = 0, -1, np.inf
    for k in range(search.node.ues):
        if search.ue[k].links_needed == 0 or not new_ap_covers(search, k, covers):
            continue
        ues_in_need += 1
        reach = _drop_weak_aps(search, covers, FULL_COVER, more)
        if reach < FULL_COVER:
            search.ue[k].conflict_weight += 1
            return False, -1
        best = 0
        for ap in range(n):
            summed[ap] += covers[ap]
            if covers[ap] > covers[best]:
                best = ap
        if reach < hardest:
            choice, hardest = best, reach
    need = ues_in_need * FULL_COVER
    if ues_in_need > 1 and _drop_weak_aps(search, summed, need, more) < need:
        return False, -1
    return True, choice


@inline_kernel
def drop_interfering_links(search: LinkSearch) -> None:
    """Switch off each free link that alone adds more interference than another UE's slack."""
    u = search.node.ues
    for i in range(u):
        for k in range(u):
            if i == k:
                continue
            slack = search.ue[k].slack + search.pair[i, k].forced - search.pair[i, k].floor
            for position in range(search.ue[i].free_links):
                ap = search.free[i, position]
                if search.added[i, k, ap] > slack and search.status[i, ap] == FREE:
                    switch_off(search, i, ap)


@inline_kernel
def raise_forced_interference(search: LinkSearch) -> bool:
    """Raise `forced` by the least interference that each UE must cause to meet its own target.

    Returns whether that took over a tenth of some UE's slack, so that another round may pay off.
    """
    u, covers, costs = search.node.ues, search.scratch[0], search.scratch[1]
    is_worth_repeating = False
    for k in range(u):
        rise = 0.0
        for i in range(u):
            if search.ue[i].links_needed == 0:
                continue
            count = 0
            for position in range(search.ue[i].free_links):
                if search.cover[i, position] > 0:
                    covers[count] = search.cover[i, position]
                    costs[count] = search.added[i, k, search.free[i, position]]
                    count += 1
            pair = search.pair[i, k]
            forced = pair.floor + _fractional_knapsack(covers, costs, count)
            if forced > pair.forced:
                rise += forced - pair.forced
                pair.forced = forced
        is_worth_repeating |= rise > 0.1 * max(search.ue[k].slack, 0.01)
    return is_worth_repeating


@inline_kernel
def remaining_budget(search: LinkSearch) -> tuple[int, int]:
    """Return how many links beyond the UEs' `links_needed`, and how many more APs, are allowed."""
    links, aps_on = search.node.links_on, search.node.aps_on
    for k in range(search.node.ues):
        links += search.ue[k].links_needed
    most_aps = aps_on
    while most_aps < search.node.aps and search.budget[most_aps + 1] >= links:
        most_aps += 1
    return search.budget[aps_on] - links, most_aps - aps_on
