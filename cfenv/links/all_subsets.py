"""The fewest links for every subset of an operator's UEs, from every subset of its APs.

A subset is a bit mask. In the resulting table, bit i of a row stands for the i-th UE, and bit j of
a column for the j-th AP. Each entry comes from the cheapest of three methods that settles it:

1. Inference from neighbouring entries. UEs that can be served stay so with fewer UEs or more APs.
2. Enumeration. Each UE's useful sets of links are listed once, and a plan is one set for each UE.
   This has none of the bounds of the link search, so it gives up early.
3. The link search.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Floats, Ints, Records, records
from cfenv.compiled import inline_kernel, inner_kernel, kernel
from cfenv.links.branching import minimise_links
from cfenv.links.service import Workspace, workspace_for
from cfenv.links.state import LinkSearch, begin
from cfenv.model.network import Terms
from cfenv.model.problem import Problem
from cfenv.model.sinr import interference, signal_amplitude

LinkCounts = NDArray[np.uint8]
NO_LINKS = 255
"""The entry for APs that cannot serve all of the UEs."""

_EFFORT_BETWEEN_PAUSES = 20_000_000
_ENUMERATION_EFFORT = 1000
"""The effort that is counted for one enumeration."""
_MAX_ENUMERATION_STEPS = 1500
_MAX_LINK_SETS = 4000
"""With more sets of links than this, enumeration costs more than the link search that it saves."""


class Level:
    """One level of the enumeration, which chooses a set of links for one UE."""

    ue: int
    position: int  # the next of the UE's allowed sets to try
    links: int  # the number of links that the earlier levels use
    aps: int  # the mask of the APs that they use
    remaining: int  # the mask of the UEs that have no set yet, including this one


class LinkSets(NamedTuple):
    """The S useful sets of links of u UEs, each UE's by rising size, and buffers to enumerate them.

    A UE's excess is its denominator minus signal²/γ. It meets its target if that is at most 0.
    """

    first: Ints  # (u + 1,): the index at which each UE's sets begin
    aps: Ints  # (S,): each set as a mask of APs
    size: Ints  # (S,): its number of links
    added: Floats  # (S, u): what the set adds to each UE's excess
    allowed: Ints  # (u, S + 1): each UE's sets that lie within the chosen APs, followed by −1
    floor: Floats  # (u, u): the minimum of `added` over those sets
    excess: Floats  # (u + 1, u): a lower bound on each UE's excess, at each level
    levels: Records[Level]  # (u + 1,)


def fewest_links(
    problem: Problem, ues: Ints, aps: Ints, effort_limit: int, pause: Callable[[], None]
) -> tuple[LinkCounts, bool]:
    """Compute the table of the fewest links.

    Args:
        problem: The network and the targets.
        ues: (u,), the indices of UEs that are not idle.
        aps: (n,), the indices of one operator's APs.
        effort_limit: The limit for each link search.
        pause: Is called every few milliseconds, and may raise an exception to stop the work.

    Returns:
        The table, with shape (2^u, 2^n), and whether all of its entries are proved.
    """
    terms, min_sinr = problem.network.terms, problem.min_sinr
    work, sets = workspace_for(*problem.network.size[:2]), _list_sets(terms, min_sinr, ues, aps)
    fewest = np.zeros((1 << len(ues), 1 << len(aps)), np.uint8)
    used, done, all_proved = np.zeros(1 << len(aps), np.int64), 1 << len(aps), True
    while done < fewest.size:
        pause()
        done, proved = _fill(
            terms, min_sinr, sets, work, ues, aps, fewest, used, done, effort_limit
        )
        all_proved &= proved
    return fewest, all_proved


def _list_sets(terms: Terms, min_sinr: Floats, ues: Ints, aps: Ints) -> LinkSets:
    """List the sets of links with which each UE meets its target when it is alone.

    A set is dominated, and left out, if one of its subsets gives the UE no more excess.
    """
    size = np.bitwise_count(np.arange(1 << len(aps))).astype(np.int64)
    added, kept, rows = np.empty((len(size), len(ues))), [], [np.empty((0, len(ues)))]
    for i, k in enumerate(ues):
        _sum_excesses(terms, min_sinr[k], i, ues, aps, np.empty_like(aps), added)
        useful = added[:, i] <= 0
        if not np.delete(terms.rank[ues, k], i).any():  # Otherwise a link can cancel interference.
            useful &= added[:, i] < _min_over_proper_subsets(added[:, i])
        kept.append(np.flatnonzero(useful)[np.lexsort((added[useful, i], size[useful]))])
        rows.append(added[kept[-1]])
    sets, u = np.concatenate([size[:0], *kept]), len(ues)
    buffers = np.empty((u, len(sets) + 1), np.int64), np.empty((u, u)), np.empty((u + 1, u))
    first = np.cumsum([0, *map(len, kept)])
    return LinkSets(first, sets, size[sets], np.concatenate(rows), *buffers, records(Level, u + 1))


@kernel
def _sum_excesses(
    terms: Terms, min_sinr: float, i: int, ues: Ints, aps: Ints, linked: Ints, added: Floats
) -> None:
    """Fill `added` (2^n, u) with what each set of the i-th UE's links adds to each UE's excess."""
    for mask in range(len(added)):
        count = 0
        for j in range(len(aps)):
            linked[count] = aps[j]
            count += mask >> j & 1
        for k in range(len(ues)):
            added[mask, k] = interference(terms, ues[k], ues[i], linked[:count])
        added[mask, i] += 1 - signal_amplitude(terms, ues[i], linked[:count]) ** 2 / min_sinr


def _min_over_proper_subsets(values: Floats) -> Floats:
    """For each mask, return the minimum of `values` (2^n,) over the mask's proper subsets."""
    least, proper = values.copy(), np.full(len(values), np.inf)
    for bit in range(len(values).bit_length() - 1):
        without, with_it = least.reshape(-1, 2, 1 << bit).swapaxes(0, 1)
        above = proper.reshape(-1, 2, 1 << bit)[:, 1]
        np.minimum(above, without, out=above)
        np.minimum(with_it, without, out=with_it)
    return proper


@inner_kernel
def _begin_enumeration(sets: LinkSets, ues: int, aps: int) -> None:
    """Restrict the enumeration to masks of UEs and APs, and order the UEs by falling excess."""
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
                        floor[k] = min(floor[k], sets.added[s, k])
            sets.allowed[i, allowed] = -1
            for k in range(u):
                excess[k] += floor[k]
    for i in range(u):
        if ues >> i & 1:
            to, count = count, count + 1
            while to and excess[sets.levels[to - 1].ue] < excess[i]:
                sets.levels[to].ue, to = sets.levels[to - 1].ue, to - 1
            sets.levels[to].ue = i
    sets.levels[0].remaining = ues


@inline_kernel
def _try_set(sets: LinkSets, depth: int, i: int, s: int) -> bool:
    """Give set s to UE i, and return whether every UE might still meet its target."""
    worst = 0.0
    for k in range(len(sets.floor)):
        sets.excess[depth + 1, k] = sets.excess[depth, k] + sets.added[s, k] - sets.floor[i, k]
        worst = max(worst, sets.excess[depth + 1, k])
    return worst == 0


@inner_kernel
def _enumerate(sets: LinkSets, fewest: LinkCounts, least: int, most: int) -> tuple[int, int, bool]:
    """Look for the fewest links from `least` to `most`, where `least` is a valid lower bound.

    `fewest` (2^u,) must hold the answers for all smaller subsets of the UEs. Returns the number of
    links, or 0 if none were found; the mask of their APs; and whether the enumeration was complete.
    """
    depth = best = used = steps = 0
    sets.levels[0].position = 0
    while depth >= 0 and most >= least and steps < _MAX_ENUMERATION_STEPS:
        level, steps = sets.levels[depth], steps + 1
        s, remaining = sets.allowed[level.ue, level.position], level.remaining ^ 1 << level.ue
        level.position += 1
        if s < 0 or level.links + sets.size[s] + fewest[remaining] > most:
            depth -= 1
        elif _try_set(sets, depth, level.ue, s):
            child = sets.levels[depth + 1]
            child.links, child.aps = level.links + sets.size[s], level.aps | sets.aps[s]
            child.position, child.remaining = 0, remaining
            if remaining:
                depth += 1
            else:
                best, used, most = child.links, child.aps, child.links - 1
    return best, used, depth < 0 or most < least


@inline_kernel
def _infer(fewest: LinkCounts, used: Ints, row: int, column: int) -> bool:
    """Settle an entry from those with one UE fewer or one AP more. Returns whether they suffice."""
    fewest[row, column] = NO_LINKS
    rest = row
    while rest:
        if fewest[row ^ (rest & -rest), column] == NO_LINKS:
            return True
        rest &= rest - 1
    rest = column ^ (len(used) - 1)
    while rest:
        wider = column | (rest & -rest)
        if fewest[row, wider] == NO_LINKS or used[wider] & ~column == 0:
            fewest[row, column], used[column] = fewest[row, wider], used[wider]
            return True
        rest &= rest - 1
    return False


@inline_kernel
def _lower_bound(fewest: LinkCounts, row: int, column: int) -> int:
    """Bound an entry by those with one AP more, and by serving one UE apart from the others."""
    least, rest = 1, row
    while rest and row & (row - 1):
        one = rest & -rest
        apart = np.int64(fewest[row ^ one, column]) + np.int64(fewest[one, column])
        least, rest = max(least, int(apart)), rest ^ one
    rest = column ^ (fewest.shape[1] - 1)
    while rest:
        least, rest = max(least, fewest[row, column | (rest & -rest)]), rest & (rest - 1)
    return least


@inline_kernel
def _used_aps(search: LinkSearch, column: int) -> int:
    """Return the mask of the APs, among those of `column`, that the search's best links use."""
    used = 0
    for ap in range(search.node.aps):
        for i in range(search.node.ues):
            used |= (column & -column) * search.best[i, ap]
        column &= column - 1
    return used


@kernel
def _fill(
    terms: Terms,
    min_sinr: Floats,
    sets: LinkSets,
    work: Workspace,
    ues: Ints,
    aps: Ints,
    fewest: LinkCounts,
    used: Ints,
    done: int,
    effort_limit: int,
) -> tuple[int, bool]:
    """Fill in more of the table after the first `done` entries, until a pause is due.

    Rows go upward and columns downward, so an entry's neighbours come before it. `used` (2^n,)
    holds the mask of the APs that each entry of the current row links to. Returns the new number of
    finished entries, and whether those of this call are proved.
    """
    search, all_proved, effort = work.search, True, 0
    work.ues.fill(False)
    work.aps.fill(False)
    while done < fewest.size and effort < _EFFORT_BETWEEN_PAUSES:
        row, column = done >> len(aps), ~done & (len(used) - 1)
        done += 1
        if _infer(fewest, used, row, column):
            continue
        least, links = _lower_bound(fewest, row, column), 0
        is_settled = len(sets.aps) <= _MAX_LINK_SETS
        if is_settled:
            _begin_enumeration(sets, row, column)
        for most in (least, least + 1, NO_LINKS - 1):  # A tight budget is the fastest to settle.
            if is_settled and not links:
                links, used[column], is_settled = _enumerate(sets, fewest[:, column], least, most)
                least, effort = most + 1 if is_settled else least, effort + _ENUMERATION_EFFORT
        fewest[row, column] = links or NO_LINKS
        if is_settled:
            continue
        for i in range(len(ues)):
            work.ues[ues[i]] = row >> i & 1
        for j in range(len(aps)):
            work.aps[aps[j]] = column >> j & 1
        begin(terms, min_sinr, search, work.ues, work.aps)
        links, proved = minimise_links(terms, search, least, (links or NO_LINKS) - 1, effort_limit)
        if links >= 0:
            fewest[row, column], used[column] = links, _used_aps(search, column)
        all_proved, effort = all_proved and proved, effort + search.node.effort
    return done, all_proved
