"""The fewest links for every set of an operator's UEs from every set of its APs."""

from collections.abc import Callable

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inline_kernel, kernel
from cfenv.links.branching import FOUND, PAUSED, advance
from cfenv.links.link_sets import Counts, LinkSets, allow, list_sets, try_sets
from cfenv.links.workspace import Workspace, begin, new_workspace
from cfenv.model.network import Terms
from cfenv.model.problem import Problem

NO_LINKS = 255
"""In the table: these APs cannot serve all of these UEs."""

_PAUSE_EFFORT, _TRY_EFFORT = 20_000_000, 1000
_MOST_SETS = 4000
"""With more sets of links than this, going through them costs more than the search they save."""


def fewest_links(
    problem: Problem, ues: Ints, aps: Ints, effort: int, pause: Callable[[], None]
) -> tuple[Counts, bool]:
    """The table (2^u, 2^n), and whether all of it is proved.

    Bit i of a row stands for `ues[i]`, and bit j of a column for `aps[j]`.
    One search may take `effort`. It calls `pause` every so often.
    """
    size, facts = problem.network.size[:2], (problem.network.terms, problem.min_sinr)
    masks = np.zeros(size[0], np.bool_), np.zeros(size[1], np.bool_)
    fewest, work = np.zeros((1 << len(ues), 1 << len(aps)), np.uint8), new_workspace(*size)
    used, done, exact = np.zeros(1 << len(aps), np.int64), 1 << len(aps), True
    sets = list_sets(*facts, ues, aps)
    while done < fewest.size:
        pause()
        done, proved = _fill(*facts, sets, work, ues, aps, masks, fewest, used, done, effort)
        exact &= proved
    return fewest, exact


@inline_kernel
def _infer(fewest: Counts, used: Ints, row: int, column: int) -> bool:
    """Settle an entry from those with a UE less or an AP more, if they decide it."""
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
def _at_least(fewest: Counts, row: int, column: int) -> int:
    """The links that it takes with an AP more, or for any one UE and the others apart."""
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
def _used(work: Workspace, column: int) -> int:
    """The column of the APs that the last links found use."""
    used = 0
    for ap in range(work.counts.aps):
        for i in range(work.counts.ues):
            used |= (column & -column) * work.best[i, ap]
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
    masks: tuple[Bools, Bools],
    fewest: Counts,
    used: Ints,
    done: int,
    effort: int,
) -> tuple[int, bool]:
    """Go on after `done` entries. Returns their new number, and whether those it added are proved.

    UEs that can be served stay so with fewer of them or more APs, which settles most entries.
    `used` (2^n,) has the APs that each entry of the present row links to.
    """
    chosen_ues, chosen_aps = masks
    exact, spent = True, 0
    while done < fewest.size and spent < _PAUSE_EFFORT:
        row, column = done >> len(aps), ~done & (len(used) - 1)
        done += 1
        if _infer(fewest, used, row, column):
            continue
        least, links, tried = _at_least(fewest, row, column), 0, len(sets.aps) <= _MOST_SETS
        if tried:
            allow(sets, row, column)
        for most in (least, least + 1, NO_LINKS - 1):  # A tight budget is settled fastest.
            if tried and not links:
                links, used[column], tried = try_sets(sets, fewest[:, column], least, most)
                least, spent = most + 1 if tried else least, spent + _TRY_EFFORT
        fewest[row, column] = links or NO_LINKS
        if tried:
            continue
        for i in range(len(ues)):
            chosen_ues[ues[i]] = row >> i & 1
        for j in range(len(aps)):
            chosen_aps[aps[j]] = column >> j & 1
        begin(terms, min_sinr, work, chosen_ues, chosen_aps)
        outcome = FOUND
        while outcome == FOUND and fewest[row, column] > least:
            for on in range(work.counts.aps + 1):
                work.budget[on] = fewest[row, column] - 1
            outcome = advance(terms, work, effort)
            if outcome == FOUND:
                fewest[row, column], used[column] = work.counts.links_on, _used(work, column)
        exact, spent = exact and outcome != PAUSED, spent + work.counts.effort
    return done, exact
