"""Depth-first search for links that meet every target of one operator's UEs, within a budget."""

import numpy as np

from cfenv.compiled import inline_kernel, inner_kernel, pasted_kernel
from cfenv.links.bounds import (
    allowance,
    limit_aps,
    limit_interference,
    limit_links,
    raise_interference,
    weigh_ue,
)
from cfenv.links.workspace import (
    FREE,
    ON,
    Workspace,
    backtrack,
    refresh,
    switch_off,
    switch_on,
)
from cfenv.model.network import Terms

FOUND, EXHAUSTED, PAUSED = range(3)
_DEAD, _AGAIN, _OPEN = range(3, 6)


@inline_kernel
def _misses_target(work: Workspace, k: int) -> bool:
    noise = 1.0
    for i in range(work.counts.ues):
        noise += work.pair[i, k].now
    return bool(work.ue[k].signal ** 2 / noise < work.ue[k].target)


@pasted_kernel
def _tighten(terms: Terms, work: Workspace) -> tuple[int, int]:
    """One round of the bounds, cheapest first. Also returns an AP to branch on, or −1."""
    u, n, decided = work.counts.ues, work.counts.aps, work.counts.decided
    work.counts.effort += 50 + 8 * u * n
    for k in range(u):
        if work.ue[k].stale:
            refresh(terms, work, k)
    served = 0
    for k in range(u):
        if not weigh_ue(work, k):
            work.ue[k].failures += 1
            return _DEAD, -1
        served += not _misses_target(work, k)
    spare, more = allowance(work)
    if spare < 0:
        return _DEAD, -1
    if served == u:
        return FOUND, -1

    undecided, choice = 0, -1
    for ap in range(n):
        if work.state[u, ap] == FREE:
            undecided += 1
            if more == 0:
                switch_off(work, u, ap)
    if 0 < more < undecided:
        alive, choice = limit_aps(work, more)
        if not alive:
            return _DEAD, -1
    if work.counts.decided > decided:
        return _AGAIN, -1
    for k in range(u):
        limit_links(work, k, spare)
        work.counts.effort += 4 * u * work.ue[k].free_links
    limit_interference(work)
    if work.counts.decided > decided or (choice < 0 and raise_interference(work)):
        return _AGAIN, -1
    return _OPEN, choice


@inline_kernel
def _choose_link(work: Workspace) -> tuple[int, int]:
    """The strongest free link of the tightest UE that misses its target; (−1, −1) if none helps.

    If such a UE has no free link, only links that cancel interference to it can help.
    """
    u = work.counts.ues
    ue, tightest = -1, np.inf
    for k in range(u):
        if not _misses_target(work, k):
            continue
        if work.ue[k].free_links == 0:
            ue, most = -1, 0.0
            for i in range(u):
                if work.pair[i, k].now - work.pair[i, k].floor > most:
                    ue, most = i, work.pair[i, k].now - work.pair[i, k].floor
            break
        room = work.ue[k].room
        tightness = room / (room + max(work.ue[k].noise, 1.0)) / work.ue[k].failures
        if tightness < tightest:
            ue, tightest = k, tightness
    if ue < 0:
        return -1, -1
    strongest = work.free[ue, 0]
    for place in range(work.ue[ue].free_links):
        if work.amplitude[ue, work.free[ue, place]] > work.amplitude[ue, strongest]:
            strongest = work.free[ue, place]
    return ue, strongest


@inner_kernel
def advance(terms: Terms, work: Workspace, effort: int) -> int:
    """Search on until links are FOUND (in `work.best`), none are left, or `effort` is reached.

    The caller may lower the budget and call again. Links that only add to those found are skipped.
    """
    u = work.counts.ues
    while work.counts.effort < effort:
        if work.counts.dead_end and not backtrack(work):
            return EXHAUSTED
        outcome, ap = _tighten(terms, work)
        row = u
        if outcome == _OPEN and ap < 0:
            row, ap = _choose_link(work)
        work.counts.dead_end = outcome != _AGAIN and ap < 0
        if outcome == FOUND:
            for i in range(u):
                for column in range(work.counts.aps):
                    work.best[i, column] = work.state[i, column] == ON
            return FOUND
        if ap >= 0:
            work.branches[work.counts.depth] = work.counts.decided
            work.counts.depth += 1
            switch_on(work, row, ap)
    return PAUSED
