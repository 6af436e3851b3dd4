"""A cache of bounds on one operator's least power for a set of UEs, with a free choice of its APs.

An entry's bounds tighten with each cap on power that it is asked about. Only a link search that ran
to its end raises a lower bound.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Ints, Records, records
from cfenv.compiled import inline_kernel, inner_kernel, pasted_kernel
from cfenv.links.branching import EXHAUSTED, FOUND, PAUSED, find_links
from cfenv.links.state import LinkSearch, begin, write_best
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Terms
from cfenv.model.power import Costs, cloud_overload, operator_power_w

from ..incumbent import just_below

_MEMORY_BYTES = 2**27


class PowerBounds:
    """What is known of one operator's least power for one set of UEs."""

    lower_w: float  # No plan draws less.
    upper_w: float  # The power of the best plan found; infinite if there is none.
    ruled_out_w: float  # No plan draws this much or less.


class Effort:
    """The effort of the whole search."""

    spent: int
    give_up: int  # The effort at which to abandon the current link search; 0 if there is none.


class PowerCache(NamedTuple):
    """A hash table of S entries. A new entry may evict an old one, which costs only time."""

    effort: Effort
    owned: Bools  # (M, L): each operator's APs
    operator: Ints  # (S,): counted from 1; 0 marks an empty entry
    ues: Bools  # (S, K)
    bounds: Records[PowerBounds]  # (S,)
    links: Bools  # (S, K, L): the best plan, in the rows of `ues`


def new_power_cache(ap_operator: Ints, ues: int, operators: int) -> PowerCache:
    """Allocate an empty cache, with an entry for every set of UEs if the memory limit allows."""
    size = min(operators << ues, _MEMORY_BYTES // (ues * len(ap_operator) + ues + 32) | 1)
    return PowerCache(
        effort=records(Effort, 1)[0],
        owned=ap_operator == np.arange(operators)[:, None],
        operator=np.zeros(size, dtype=np.int64),
        ues=np.empty((size, ues), dtype=np.bool_),
        bounds=records(PowerBounds, size),
        links=np.empty((size, ues, len(ap_operator)), dtype=np.bool_),
    )


@inline_kernel
def _locate(cache: PowerCache, m: int, ues: Bools) -> tuple[int, bool]:
    """Return the entry to which operator m and the UEs (K,) hash, and whether it holds them."""
    entry, size = m, len(cache.operator)
    for k in range(len(ues)):
        entry = 2 * entry + ues[k]
        while entry >= size:
            entry -= size
    is_hit = cache.operator[entry] == m + 1
    for k in range(len(ues) if is_hit else 0):
        is_hit &= cache.ues[entry, k] == ues[k]
    return entry, is_hit


@inline_kernel
def look_up(cache: PowerCache, m: int, ues: Bools, lower_w: float, link_w: float) -> int:
    """Return the entry of operator m and the UEs (K,), and create it if it is missing.

    Its lower bound is raised to `lower_w`, and to that of each cached set with one UE fewer plus
    the power of one link.
    """
    for k in range(len(ues)):
        if ues[k]:
            ues[k] = False
            entry, is_hit = _locate(cache, m, ues)
            ues[k] = True
            if is_hit:
                lower_w = max(lower_w, cache.bounds[entry].lower_w + link_w)
    entry, is_hit = _locate(cache, m, ues)
    bounds = cache.bounds[entry]
    if is_hit:
        bounds.lower_w = max(bounds.lower_w, lower_w)
        return entry
    for k in range(len(ues)):
        cache.ues[entry, k] = ues[k]
    cache.operator[entry] = m + 1
    bounds.lower_w, bounds.upper_w, bounds.ruled_out_w = lower_w, np.inf, -np.inf
    return entry


@inline_kernel
def _fits(costs: Costs, capacity: Ints, cap_w: float, aps: int, links: int) -> bool:
    if operator_power_w(costs, aps, links) > cap_w:
        return False
    return cloud_overload(costs, capacity[0], capacity[1], aps, links) == 0


@inner_kernel
def _set_budget(
    costs: Costs, capacity: Ints, lower_w: float, cap_w: float, ues: int, budget: Ints
) -> None:
    """For each number of APs, find by bisection the most links that fit the cloud and `cap_w`.

    A number of APs whose power stays below `lower_w` has no plan, so it gets no more links than
    the next higher number does.
    """
    high = ues * (len(budget) - 1)
    for aps in range(len(budget)):
        if high >= 0 and not _fits(costs, capacity, cap_w, aps, high):
            low, links = -1, min(ues, high)  # Usually not even one link for each UE fits.
            while low < high:
                if _fits(costs, capacity, cap_w, aps, links):
                    low = links
                else:
                    high = links - 1 if links > ues else -1
                links = (low + high + 1) // 2
        budget[aps] = high
    for aps in range(len(budget) - 2, -1, -1):
        if operator_power_w(costs, aps, max(budget[aps], 0)) < just_below(lower_w):
            budget[aps] = budget[aps + 1]


@pasted_kernel
def tighten(
    terms: Terms,
    constraints: Constraints,
    search: LinkSearch,
    cache: PowerCache,
    entry: int,
    cap_w: float,
    minimise: bool,
    effort_limit: int,
    pause_at: int,
) -> bool:
    """Search until an entry has a plan of at most `cap_w`, or is proved to have none.

    With `minimise`, it goes on until that plan is the cheapest. After `effort_limit` it leaves the
    question open. It returns False if the total effort reached `pause_at` first, and the same call
    then resumes the search.
    """
    bounds, effort, m = cache.bounds[entry], cache.effort, cache.operator[entry] - 1
    costs, capacity, node = constraints.costs, constraints.capacity[m], search.node
    while minimise or not bounds.upper_w <= cap_w:
        wanted_w = min(cap_w, just_below(bounds.upper_w))
        if wanted_w <= bounds.ruled_out_w:
            break
        if just_below(bounds.upper_w) < bounds.lower_w or cap_w < just_below(bounds.lower_w):
            break
        if effort.give_up == 0:
            begin(terms, constraints.min_sinr, search, cache.ues[entry], cache.owned[m])
            effort.give_up = effort.spent + effort_limit
        budget = search.budget[: node.aps + 1]
        _set_budget(costs, capacity, bounds.lower_w, wanted_w, node.ues, budget)
        node.effort = 0
        outcome = find_links(terms, search, min(pause_at, effort.give_up) - effort.spent)
        effort.spent += node.effort
        if outcome == FOUND:
            ap_count = write_best(search, cache.links[entry])
            bounds.upper_w = operator_power_w(costs, ap_count, node.links_on)
        elif outcome == EXHAUSTED:
            bounds.ruled_out_w = wanted_w
            bounds.lower_w = max(bounds.lower_w, wanted_w)
        elif outcome == PAUSED and effort.spent < effort.give_up:
            return False
        else:
            break
    effort.give_up = 0
    return True
