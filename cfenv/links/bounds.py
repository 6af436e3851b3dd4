"""What the decisions so far imply: dead ends, and links or APs that must be on or off.

Each rule holds for every plan below the current node; docs/solvers.md has the argument. Each
returns False at a dead end. Targets are eased by `_EASE` here, so that rounding cuts off nothing.
"""

import numpy as np

from cfenv.arrays import Floats
from cfenv.compiled import inline_kernel, inner_kernel
from cfenv.links.knapsack import ENOUGH, cheapest_cover, take_largest
from cfenv.links.workspace import (
    FREE,
    ON,
    Workspace,
    switch_off,
    switch_on,
)

_EASE = 1 - 1e-11


@inline_kernel
def _bearable(work: Workspace, k: int, without: int) -> float:
    """The largest `noise` at which UE k can meet its target, leaving out one AP.

    signal²/γ − own variance is convex in the two sums, so it peaks at a prefix of `free`.
    """
    inverse = 1 / (work.ue[k].target * _EASE)
    signal, variance = work.ue[k].signal, 0.0
    best = signal * signal * inverse
    for place in range(work.ue[k].free_links):
        ap = work.free[k, place]
        if ap != without:
            signal += work.amplitude[k, ap]
            variance += work.adds[k, k, ap]
            best = max(best, signal * signal * inverse - variance)
    return float(best)


@inner_kernel
def weigh_ue(work: Workspace, k: int) -> bool:
    """`noise`, `room`, `missing` and `share` of UE k."""
    noise = 1 + work.pair[k, k].floor
    for i in range(work.counts.ues):
        if i != k:
            noise += work.pair[i, k].least
    work.ue[k].noise = noise
    work.ue[k].room = _bearable(work, k, -1) - noise
    work.ue[k].missing = 0
    if work.ue[k].room < 0:
        return False
    target, signal, free = work.ue[k].target * _EASE, work.ue[k].signal, work.ue[k].free_links
    own = work.pair[k, k].least - work.pair[k, k].floor
    if np.sqrt(target * (noise + own)) <= signal:
        return True
    for place in range(free):
        ap = work.free[k, place]
        lacking = np.sqrt(target * (noise + max(own, work.adds[k, k, ap]))) - signal
        work.share[k, place] = work.scratch[0, place] = min(work.amplitude[k, ap] / lacking, 1.0)
    work.ue[k].missing, total = take_largest(work.scratch[0], free, free, ENOUGH)
    return total >= ENOUGH


@inner_kernel
def limit_links(work: Workspace, k: int, spare: int) -> None:
    """Switch off the links of UE k that cannot do with `spare` more than its least number, and
    switch on its strongest if it cannot do without."""
    free, missing = work.ue[k].free_links, work.ue[k].missing
    if missing + spare == 0:
        for place in range(free):
            switch_off(work, k, work.free[k, place])
    if missing == 0:
        return
    others, strongest = 1.0, work.free[k, 0]
    if missing + spare < free:
        for place in range(free):
            work.scratch[0, place] = work.share[k, place]
        others = take_largest(work.scratch[0], free, missing + spare - 1, ENOUGH)[1]
    for place in range(free):
        ap = work.free[k, place]
        if work.share[k, place] + others < ENOUGH:
            switch_off(work, k, ap)
        if work.amplitude[k, ap] > work.amplitude[k, strongest]:
            strongest = ap
    if work.state[k, strongest] == FREE and _bearable(work, k, strongest) < work.ue[k].noise:
        switch_on(work, k, strongest)


@inline_kernel
def _new_ap_shares(work: Workspace, k: int, shares: Floats) -> bool:
    """Whether UE k needs an AP that is not on yet; if so, each such AP's share of what it lacks."""
    u, target = work.counts.ues, work.ue[k].target * _EASE
    signal, noise = work.ue[k].signal, max(work.ue[k].noise, 0.0)
    lacking = np.sqrt(target * noise) - signal
    for place in range(work.ue[k].free_links):
        ap = work.free[k, place]
        if work.state[u, ap] == ON:
            signal += work.amplitude[k, ap]
            noise += work.adds[k, k, ap]
            lacking = min(lacking, np.sqrt(target * noise) - signal)
    if lacking <= 0 or work.ue[k].noise < 0:
        return False
    lacking -= np.sqrt(target * noise)
    for ap in range(work.counts.aps):
        shares[ap] = 0.0
        if work.state[u, ap] == FREE and work.state[k, ap] == FREE:
            needed = lacking + np.sqrt(target * (noise + work.adds[k, k, ap]))
            shares[ap] = work.amplitude[k, ap] / needed if needed > work.amplitude[k, ap] else 1.0
    return True


@inner_kernel
def _keep_aps_that_can_cover(work: Workspace, shares: Floats, need: float, more: int) -> float:
    """Switch off each AP in no set of `more` whose shares reach `need`. Returns the best sum."""
    u, n = work.counts.ues, work.counts.aps
    for ap in range(n):
        work.scratch[0, ap] = shares[ap] if work.state[u, ap] == FREE else 0.0
    taken, best = take_largest(work.scratch[0], n, more, np.inf)
    others = best - work.scratch[0, taken - 1]
    if best >= need > others:
        for ap in range(n):
            if work.state[u, ap] == FREE and shares[ap] + others < need:
                switch_off(work, u, ap)
    return best


@inner_kernel
def limit_aps(work: Workspace, more: int) -> tuple[bool, int]:
    """Check that `more` further APs can serve the UEs that need one.

    Also returns the best AP for the hardest of those UEs, or −1 if there is none.
    """
    n, shares, summed = work.counts.aps, work.scratch[1], work.scratch[2]
    for ap in range(n):
        summed[ap] = 0.0
    needy, choice, hardest = 0, -1, np.inf
    for k in range(work.counts.ues):
        if work.ue[k].missing == 0 or not _new_ap_shares(work, k, shares):
            continue
        needy += 1
        reach = _keep_aps_that_can_cover(work, shares, ENOUGH, more)
        if reach < ENOUGH:
            work.ue[k].failures += 1
            return False, -1
        best = 0
        for ap in range(n):
            summed[ap] += shares[ap]
            if shares[ap] > shares[best]:
                best = ap
        if reach < hardest:
            choice, hardest = best, reach
    if needy > 1 and _keep_aps_that_can_cover(work, summed, needy * ENOUGH, more) < needy * ENOUGH:
        return False, -1
    return True, choice


@inner_kernel
def limit_interference(work: Workspace) -> None:
    """Switch off each link that alone takes more room than another UE has."""
    u = work.counts.ues
    for i in range(u):
        for k in range(u):
            if i == k:
                continue
            room = work.ue[k].room + work.pair[i, k].least - work.pair[i, k].floor
            for place in range(work.ue[i].free_links):
                ap = work.free[i, place]
                if work.adds[i, k, ap] > room and work.state[i, ap] == FREE:
                    switch_off(work, i, ap)


@inner_kernel
def raise_interference(work: Workspace) -> bool:
    """Raise `least` by what each UE must add to meet its own target. Returns whether that took a
    good part of some UE's room, so that another round is worth its time."""
    u, shares, costs = work.counts.ues, work.scratch[0], work.scratch[1]
    worth = False
    for k in range(u):
        rise = 0.0
        for i in range(u):
            if work.ue[i].missing == 0:
                continue
            count = 0
            for place in range(work.ue[i].free_links):
                if work.share[i, place] > 0:
                    shares[count] = work.share[i, place]
                    costs[count] = work.adds[i, k, work.free[i, place]]
                    count += 1
            least = work.pair[i, k].floor + cheapest_cover(shares, costs, count)
            if least > work.pair[i, k].least:
                rise += least - work.pair[i, k].least
                work.pair[i, k].least = least
        worth |= rise > 0.1 * max(work.ue[k].room, 0.01)
    return worth


@inline_kernel
def allowance(work: Workspace) -> tuple[int, int]:
    """How many links beyond the UEs' least numbers, and how many further APs, the budget allows."""
    links, on = work.counts.links_on, work.counts.aps_on
    for k in range(work.counts.ues):
        links += work.ue[k].missing
    most = on
    while most < work.counts.aps and work.budget[most + 1] >= links:
        most += 1
    return work.budget[on] - links, most - on
