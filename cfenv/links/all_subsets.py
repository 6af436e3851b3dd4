"""The fewest links for every subset of an operator's UEs, from every subset of its APs.

A subset is a bit mask, in which bit i stands for the i-th UE or AP. Each entry of the table comes
from the cheapest of three methods that settles it:

1. Inference from neighbouring entries. UEs that can be served stay so with fewer UEs or more APs.
2. Enumeration of plans, which give each UE one of its sets of links. A set *tolerates* some
   interference from the other UEs. If a UE's sets are listed by falling tolerance, those that
   tolerate a lower bound on its interference are a prefix of the list. The least interference that
   the sets of that prefix cause then raises the others' bounds, and so on to a fixed point.
3. The link search, where the enumeration takes too many steps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Floats, Ints, Records, records
from cfenv.compiled import call_unchecked, inline_kernel, inner_kernel, kernel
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
_STEP_EFFORT = 200
"""The effort that is counted for one step of the enumeration."""
_MAX_ENUMERATION_STEPS = 1000
_MAX_ENUMERATION_APS = 9
"""With more APs on, listing their sets costs more than the link search that it saves."""
_UNSETTLED = 0xFFFF
_Masks = NDArray[np.uint16]


class LinkSets(NamedTuple):
    """What each set of links, as a mask of APs, does for each of the u UEs."""

    size: Ints  # (2^n,): its number of links
    tolerance: Floats  # (u, 2^n): signal²/γ less noise and own interference; negative if useless
    caused: Floats  # (u, 2^n, u): the interference that it causes to each other UE
    lists: _Masks  # (n + 1, u, 2^n): [j] has the useful sets of the latest column with j APs off
    lengths: Ints  # (n + 1, u): of those lists


class Option:
    """One place in a UE's list of sets."""

    aps: int
    links: int
    tolerance: float
    least_links: int  # of the sets up to here
    refused: float  # the least interference that it failed to tolerate when it was last tried


class Level:
    """One level of the enumeration, which tries the sets of one UE by rising size."""

    remaining: int  # the mask of the UEs that have no set yet, including this one
    links: int  # the number of links that the earlier levels use
    aps: int  # the mask of the APs that they use
    ue: int
    others: int  # a lower bound on the links of all the other UEs
    own: int  # the number of links of the sets that are being tried
    position: int  # in the UE's list, from which to look for the next set
    tried: int  # the number of sets so far


class Enumeration(NamedTuple):
    """The UEs' lists for one set of APs, and the state of the enumeration at each level."""

    options: Records[Option]  # (u, 2^n)
    least_caused: Floats  # (u, 2^n, u): the minimum of `caused` up to each place in the lists
    levels: Records[Level]  # (u + 1,)
    last: Ints  # (u + 1, u): the place of each UE's set, or of the last that it may still take
    suffered: Floats  # (u + 1, u): a lower bound on the interference that each UE suffers
    tried: Ints  # (u, 2^n): the places of the sets that each UE's level has tried


def fewest_links(
    problem: Problem, ues: Ints, aps: Ints, count: int, effort_limit: int, pause: Callable[[], None]
) -> tuple[LinkCounts, bool]:
    """Compute the table of the fewest links.

    Args:
        problem: The network and the targets.
        ues: (u,), the indices of UEs that are not idle.
        aps: (n,), the indices of one operator's APs, at most 16.
        count: The number of sets of APs that are wanted: 2^n for all, or 1 for all APs on.
        effort_limit: The limit for each link search.
        pause: Is called every few milliseconds, and may raise an exception to stop the work.

    Returns:
        The table (`count`, 2^u), indexed by the masks of the APs that are off and of the UEs, and
        whether all of its entries are proved.
    """
    slot, u, n = (problem.network.terms, problem.min_sinr, ues, aps), len(ues), len(aps)
    size, shape = np.bitwise_count(np.arange(1 << n)).astype(np.int64), (u, 1 << n)
    lists = np.empty((n + 1, *shape), np.uint16), np.empty((n + 1, u), np.int64)
    sets = LinkSets(size, np.empty(shape), np.empty((*shape, u)), *lists)
    call_unchecked(_describe_sets, *slot, np.empty_like(aps), sets)
    sets.lists[0], sets.lengths[0] = np.argsort(-sets.tolerance), (sets.tolerance >= 0).sum(axis=1)
    levels = records(Level, u + 1), np.empty((u + 1, u), np.int64), np.empty((u + 1, u))
    tried = np.empty(shape, np.int64)
    plans = Enumeration(records(Option, *shape), np.empty((*shape, u)), *levels, tried)
    work = sets, plans, workspace_for(*problem.network.size[:2])
    fewest, used = np.zeros((count, 1 << u), np.uint8), np.zeros((count, 1 << u), np.uint16)
    done, all_proved = 0, True
    while done < fewest.size:
        pause()
        done, proved = call_unchecked(_fill, *slot, *work, fewest, used, done, effort_limit)
        all_proved &= proved
    return fewest, all_proved


@inline_kernel
def _causes_no_less(sets: LinkSets, i: int, mask: int, subset: int) -> bool:
    """Return whether UE i's links beyond a subset of them cancel no other UE's interference."""
    cancels = False
    for k in range(len(sets.caused)):
        cancels |= sets.caused[i, mask, k] < sets.caused[i, subset, k]
    return not cancels


@kernel
def _describe_sets(
    terms: Terms, min_sinr: Floats, ues: Ints, aps: Ints, linked: Ints, sets: LinkSets
) -> None:
    """Fill in `tolerance` and `caused`. A set is useless if it is no better than one link fewer."""
    for mask in range(len(sets.size)):
        count = 0
        for j in range(len(aps)):
            linked[count] = aps[j]
            count += mask >> j & 1
        for i, ue in enumerate(ues):
            caused, signal = sets.caused[i, mask], signal_amplitude(terms, ue, linked[:count])
            for k in range(len(ues)):
                caused[k] = interference(terms, ues[k], ue, linked[:count])
            sets.tolerance[i, mask], caused[i] = signal**2 / min_sinr[ue] - 1 - caused[i], 0.0
    for i in range(len(ues)):
        tolerance = sets.tolerance[i]
        for mask in range(len(tolerance) - 1, 0, -1):
            rest = mask
            while rest and tolerance[mask] >= 0:
                fewer, rest = mask ^ (rest & -rest), rest & (rest - 1)
                if tolerance[fewer] >= tolerance[mask] and _causes_no_less(sets, i, mask, fewer):
                    tolerance[mask] = -1.0


@inner_kernel
def _narrow_lists(sets: LinkSets, off: int, aps: int) -> None:
    """List the sets within `aps`, from the lists of the latest column that had one AP more."""
    for i in range(len(sets.caused)):
        narrow, length = sets.lists[off, i], 0
        for mask in sets.lists[off - 1, i, : sets.lengths[off - 1, i]]:
            narrow[np.uint64(length)] = mask
            length += mask & ~aps == 0
        sets.lengths[off, i] = length


@inner_kernel
def _load_lists(sets: LinkSets, plans: Enumeration, off: int) -> None:
    """Copy a column's lists into `plans`, with their running minima."""
    for i in range(len(sets.caused)):
        least_links = NO_LINKS
        for position in range(sets.lengths[off, i]):
            option, mask = plans.options[i, position], sets.lists[off, i, position]
            option.aps, option.links = mask, sets.size[mask]
            option.least_links = least_links = min(least_links, option.links)
            option.tolerance, caused = sets.tolerance[i, mask], sets.caused[i, mask]
            before = plans.least_caused[i, position - 1] if position else caused
            for k in range(len(caused)):
                plans.least_caused[i, position, k] = min(caused[k], before[k])


@inline_kernel
def _propagate(plans: Enumeration, depth: int, members: Ints) -> bool:
    """Shorten the lists to a fixed point. Return False if some UE can no longer meet its target."""
    last, suffered, has_changed = plans.last[depth], plans.suffered[depth], True
    while has_changed:
        has_changed = False
        for i in members:
            options: Any = plans.options[i]
            position = last[i]
            if suffered[i] <= options[position].tolerance:
                continue
            if not plans.levels[depth].remaining >> i & 1 or suffered[i] > options[0].tolerance:
                options[position].refused = min(options[position].refused, suffered[i])
                return False
            while suffered[i] > options[position].tolerance:
                position -= 1
            old, new = plans.least_caused[i, last[i]], plans.least_caused[i, position]
            for k in range(len(suffered)):
                suffered[k] += new[k] - old[k]
            last[i], has_changed = position, True
    return True


@inline_kernel
def _open_level(plans: Enumeration, depth: int, members: Ints, fewest: LinkCounts) -> None:
    """Choose the UE with the shortest list, and bound the links of the others."""
    level, last, needed, shortest = plans.levels[depth], plans.last[depth], 0, _UNSETTLED
    for i in members:
        if level.remaining >> i & 1:
            needed += plans.options[i, last[i]].least_links
            if last[i] < shortest:
                level.ue, shortest = i, last[i]
    level.own, level.position, level.tried = plans.options[level.ue, shortest].least_links, 0, 0
    level.others = level.links + max(needed - level.own, fewest[level.remaining ^ 1 << level.ue])


@inline_kernel
def _is_futile(sets: LinkSets, plans: Enumeration, level: Level, option: Option) -> bool:
    """Return whether a subset was tried, and this set tolerates nothing that the subset refused.

    The further links could then only harm the other UEs.
    """
    for position in plans.tried[level.ue, : level.tried]:
        tried = plans.options[level.ue, position]
        is_no_help = (tried.aps & ~option.aps == 0) & (option.tolerance < tried.refused)
        if is_no_help and _causes_no_less(sets, level.ue, option.aps, tried.aps):
            return True
    return False


@inline_kernel
def _descend(sets: LinkSets, plans: Enumeration, depth: int, most: int) -> bool:
    """Give a level's UE its next set, for a plan of `most` links or fewer, if there is one."""
    level, child, last = plans.levels[depth], plans.levels[depth + 1], plans.last[depth]
    i = level.ue
    while level.own <= min(most - level.others, len(sets.lists) - 1):
        for position in range(level.position, last[i] + 1):
            option = plans.options[i, position]
            if option.links == level.own and not _is_futile(sets, plans, level, option):
                plans.tried[i, level.tried], option.refused = position, np.inf
                level.position, level.tried = position + 1, level.tried + 1
                child.links, child.aps = level.links + option.links, level.aps | option.aps
                child.remaining = level.remaining ^ 1 << i
                old, new = plans.least_caused[i, last[i]], sets.caused[i, option.aps]
                for k in range(len(last)):
                    plans.last[depth + 1, k] = last[k]
                    plans.suffered[depth + 1, k] = plans.suffered[depth, k] + new[k] - old[k]
                plans.last[depth + 1, i] = position
                return True
        level.own, level.position = level.own + 1, 0
    return False


@inline_kernel
def _enumerate(
    sets: LinkSets, plans: Enumeration, lengths: Ints, members: Ints, fewest: LinkCounts, least: int
) -> tuple[int, int, int]:
    """Find the fewest links for the UEs `members`, given that they number `least` or more.

    `fewest` (2^u,) must hold the answers for all smaller subsets of the UEs. Returns the number of
    links or `NO_LINKS`, the mask of their APs, and the number of steps.
    """
    plans.suffered[0].fill(0.0)
    plans.levels[0].remaining = 0
    for i in members:
        if lengths[i] == 0:
            return NO_LINKS, 0, 0
        plans.last[0, i] = lengths[i] - 1
        plans.levels[0].remaining |= 1 << i
        for k in range(len(lengths)):
            plans.suffered[0, k] += plans.least_caused[i, lengths[i] - 1, k]
    depth, best, used, steps = 0, NO_LINKS, 0, 0
    while depth >= 0 and steps < _MAX_ENUMERATION_STEPS:
        level, steps = plans.levels[depth], steps + 1
        if not _propagate(plans, depth, members):
            depth -= 1
        elif level.remaining:
            _open_level(plans, depth, members, fewest)
        else:
            best, used, depth = level.links, level.aps, depth - 1 if level.links > least else -1
        while depth >= 0 and not _descend(sets, plans, depth, best - 1):
            depth -= 1
        depth += depth >= 0
    return best, used, steps


@inner_kernel
def _infer_from_more_aps(fewest: LinkCounts, used: _Masks, asleep: int) -> None:
    """Bound entries by those with one AP more on. One that does not use that AP settles them."""
    links, aps, rest = fewest[asleep], used[asleep], asleep
    aps[1:].fill(_UNSETTLED)
    while rest:
        bit, rest = rest & -rest, rest & (rest - 1)
        wider_links, wider_aps = fewest[asleep ^ bit], used[asleep ^ bit]
        for row in range(len(aps)):
            links[row] = max(links[row], wider_links[row])
            aps[row] = aps[row] if wider_aps[row] & np.uint16(bit) else wider_aps[row]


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
    ues: Ints,
    aps: Ints,
    sets: LinkSets,
    plans: Enumeration,
    work: Workspace,
    fewest: LinkCounts,
    used: _Masks,
    done: int,
    effort_limit: int,
) -> tuple[int, bool]:
    """Fill in more of the table after the first `done` entries, until a pause is due.

    A row is a set of UEs and a column a set of APs. An entry's neighbours come before it. `used`
    holds the mask of the APs that each entry links to. Returns the new number of finished entries,
    and whether those of this call are proved.
    """
    search, all_proved, effort = work.search, True, 0
    work.ues.fill(False)
    work.aps.fill(False)
    while done < fewest.size and effort < _EFFORT_BETWEEN_PAUSES:
        asleep, first = divmod(done, fewest.shape[1])
        column, off = len(sets.size) - 1 - asleep, sets.size[asleep]
        links, linked = fewest[asleep], used[asleep]
        if first == 0:
            _infer_from_more_aps(fewest, used, asleep)
            if off:
                _narrow_lists(sets, off, column)
        done, is_loaded = done - first + len(links), False
        effort += len(aps) * (len(links) - first) + len(ues) * sets.lengths[off].sum()
        for row in range(first, len(links)):
            if linked[np.uint64(row)] != _UNSETTLED:
                continue
            least, count = int(np.int64(links[row])), 0
            links[row], linked[row] = 0, 0
            for i in range(len(ues)):  # Serving one UE apart from the others needs no more links.
                work.candidates[count], one = i, row & 1 << i
                count += one > 0
                least = max(least, int(np.int64(links[row ^ one]) + np.int64(links[one])))
            links[row], steps = NO_LINKS, _MAX_ENUMERATION_STEPS
            if least >= NO_LINKS:
                continue
            if sets.size[column] <= _MAX_ENUMERATION_APS:
                if not is_loaded:
                    _load_lists(sets, plans, off)
                members, is_loaded = work.candidates[:count], True
                found = _enumerate(sets, plans, sets.lengths[off], members, links, least)
                links[row], linked[row], steps = found
                effort += _STEP_EFFORT * steps
            if steps == _MAX_ENUMERATION_STEPS:
                for i in range(len(ues)):
                    work.ues[ues[i]] = row >> i & 1
                for j in range(len(aps)):
                    work.aps[aps[j]] = column >> j & 1
                begin(terms, min_sinr, search, work.ues, work.aps)
                count, proved = minimise_links(terms, search, least, links[row] - 1, effort_limit)
                if count >= 0:
                    links[row], linked[row] = count, _used_aps(search, column)
                all_proved, effort = all_proved and proved, effort + search.node.effort
            if effort >= _EFFORT_BETWEEN_PAUSES:
                return done - len(links) + row + 1, all_proved
    return done, all_proved
