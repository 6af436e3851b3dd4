"""The main loop of the link search: depth-first branch and bound within a budget of links."""

import numpy as np

from cfenv.compiled import inline_kernel, inner_kernel, pasted_kernel
from cfenv.links.bounds import (
    bound_ue,
    drop_interfering_links,
    fix_aps,
    fix_links,
    raise_forced_interference,
    remaining_budget,
)
from cfenv.links.state import FREE, ON, LinkSearch, backtrack, refresh, switch_off, switch_on
from cfenv.model.network import Terms

FOUND, EXHAUSTED, PAUSED = range(3)
"""How a call to a search ends: with a solution, with none left, or at its limit of effort."""
PRUNED, TIGHTENED, MUST_BRANCH = range(3, 6)
"""How a round of the pruning rules ends, unless it has FOUND a solution."""


@inline_kernel
def _misses_target(search: LinkSearch, k: int) -> bool:
    """Return whether UE k misses its true target with the links that are on."""
    denominator = 1.0
    for i in range(search.node.ues):
        denominator += search.pair[i, k].current
    return bool(search.ue[k].signal ** 2 / denominator < search.ue[k].min_sinr)


@pasted_kernel
def apply_bounds(terms: Terms, search: LinkSearch) -> tuple[int, int]:
    """Apply the pruning rules once, cheapest first.

    Returns the outcome, and an AP to branch on or −1.
    """
    node = search.node
    u, n, decisions = node.ues, node.aps, node.decisions
    node.effort += 50 + 8 * u * n
    for k in range(u):
        if search.ue[k].stale:
            refresh(terms, search, k)
    served = 0
    for k in range(u):
        if not bound_ue(search, k):
            search.ue[k].conflict_weight += 1
            return PRUNED, -1
        served += not _misses_target(search, k)
    spare_links, more_aps = remaining_budget(search)
    if spare_links < 0:
        return PRUNED, -1
    if served == u:
        return FOUND, -1

    free_aps, choice = 0, -1
    for ap in range(n):
        if search.status[u, ap] == FREE:
            free_aps += 1
            if more_aps == 0:
                switch_off(search, u, ap)
    if 0 < more_aps < free_aps:
        is_possible, choice = fix_aps(search, more_aps)
        if not is_possible:
            return PRUNED, -1
    if node.decisions > decisions:
        return TIGHTENED, -1
    for k in range(u):
        fix_links(search, k, spare_links)
        node.effort += 4 * u * search.ue[k].free_links
    drop_interfering_links(search)
    if node.decisions > decisions or (choice < 0 and raise_forced_interference(search)):
        return TIGHTENED, -1
    return MUST_BRANCH, choice


@inline_kernel
def choose_link(search: LinkSearch) -> tuple[int, int]:
    """Choose the link to branch on, as (UE, AP), or return (−1, −1) if no link can help.

    Of the UEs that miss their targets, it takes the one with the least relative slack per conflict
    weight, and that UE's strongest free link. If one of them has no free link, only cancellation
    can help it. It then takes the UE that can cancel the most of that UE's interference.
    """
    u = search.node.ues
    chosen, least = -1, np.inf
    for k in range(u):
        if not _misses_target(search, k):
            continue
        ue = search.ue[k]
        if ue.free_links == 0:
            chosen, most = -1, 0.0
            for i in range(u):
                cancellable = search.pair[i, k].current - search.pair[i, k].floor
                if cancellable > most:
                    chosen, most = i, cancellable
            break
        score = ue.slack / (ue.slack + max(ue.denominator, 1.0)) / ue.conflict_weight
        if score < least:
            chosen, least = k, score
    if chosen < 0:
        return -1, -1
    strongest = search.free[chosen, 0]
    for position in range(search.ue[chosen].free_links):
        ap = search.free[chosen, position]
        if search.amplitude[chosen, ap] > search.amplitude[chosen, strongest]:
            strongest = ap
    return chosen, strongest


@inner_kernel
def find_links(terms: Terms, search: LinkSearch, effort_limit: int) -> int:
    """Continue the search for links that meet every target within `search.budget`.

    Returns FOUND with the links in `search.best`, EXHAUSTED, or PAUSED at the limit of effort. The
    caller may then lower the budget and call again. Supersets of links already found are skipped.
    """
    node = search.node
    while node.effort < effort_limit:
        if node.must_backtrack and not backtrack(search):
            return EXHAUSTED
        outcome, ap = apply_bounds(terms, search)
        row = node.ues
        if outcome == MUST_BRANCH and ap < 0:
            row, ap = choose_link(search)
        node.must_backtrack = outcome != TIGHTENED and ap < 0
        if outcome == FOUND:
            for i in range(node.ues):
                for column in range(node.aps):
                    search.best[i, column] = search.status[i, column] == ON
            return FOUND
        if ap >= 0:
            search.branches[node.depth] = node.decisions
            node.depth += 1
            switch_on(search, row, ap)
    return PAUSED


@pasted_kernel
def minimise_links(
    terms: Terms, search: LinkSearch, least: int, most: int, effort_limit: int
) -> tuple[int, bool]:
    """Find the fewest links that meet every target, given that they number `least` or more.

    Returns their number, or −1 if none of at most `most` were found, and whether that is proved.
    The links are in `search.best`.
    """
    fewest, outcome = -1, FOUND
    while outcome == FOUND and most >= least:
        for aps_on in range(search.node.aps + 1):
            search.budget[aps_on] = most
        outcome = find_links(terms, search, effort_limit)
        if outcome == FOUND:
            fewest, most = search.node.links_on, search.node.links_on - 1
    return fewest, outcome != PAUSED
