"""Bounds on one operator's power for a set of UEs, from whichever of its APs it likes.

Unlike a service, which has its APs given, an entry narrows with each cap that it is asked about.
Only a link search that ran to its end raises a lower bound.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Ints, Records, records
from cfenv.compiled import inline_kernel, inner_kernel, kernel, pasted_kernel
from cfenv.links.branching import EXHAUSTED, FOUND, PAUSED, advance
from cfenv.links.workspace import Workspace, begin, write_best
from cfenv.model.judge import Rules
from cfenv.model.network import Terms
from cfenv.model.power import Costs, cloud_overload, operator_power_w

_MEMORY_BYTES = 2**27


class Known:
    """What is known of one operator's power for one set of UEs."""

    least_w: float  # No plan draws less.
    power_w: float  # The best plan found; infinite if there is none.
    ruled_out_w: float  # No plan draws this much or less.


class Effort:
    """In counted operations."""

    spent: int
    give_up: int  # While a question is open, when to leave it; else 0.


class PowerTable(NamedTuple):
    """A table of what is known. A new entry may push an old one out, which costs only time."""

    effort: Effort
    owned: Bools  # (M, L)
    operator: Ints  # (S,): counted from 1, and 0 in an empty slot
    ues: Bools  # (S, K)
    known: Records[Known]  # (S,)
    links: Bools  # (S, K, L): the best plan, in the rows of `ues`


def new_table(ap_operator: Ints, ues: int, operators: int) -> PowerTable:
    """An empty table, with a slot for every set of UEs if that fits in the memory allowed."""
    slots = min(operators << ues, _MEMORY_BYTES // (ues * len(ap_operator) + ues + 32) | 1)
    return PowerTable(
        effort=records(Effort, 1)[0],
        owned=ap_operator == np.arange(operators)[:, None],
        operator=np.zeros(slots, dtype=np.int64),
        ues=np.empty((slots, ues), dtype=np.bool_),
        known=records(Known, slots),
        links=np.empty((slots, ues, len(ap_operator)), dtype=np.bool_),
    )


@kernel
def below(power_w: float) -> float:
    """The highest power that counts as lower; closer ones differ only by rounding."""
    return power_w * (1 - 1e-12) - 1e-12


@inner_kernel
def _place(table: PowerTable, m: int, ues: Bools) -> tuple[int, bool]:
    """The slot that belongs to operator m and a set of UEs (K,), and whether it holds them."""
    slot, slots = m, len(table.operator)
    for k in range(len(ues)):
        slot = 2 * slot + ues[k]
        while slot >= slots:
            slot -= slots
    same = table.operator[slot] == m + 1
    for k in range(len(ues) if same else 0):
        same &= table.ues[slot, k] == ues[k]
    return slot, same


@inner_kernel
def look_up(table: PowerTable, m: int, ues: Bools, least_w: float, link_w: float) -> int:
    """The slot of operator m and a set of UEs (K,), given a lower bound on their power.

    A set costs at least one link more than it does without any one of its UEs.
    """
    for k in range(len(ues)):
        if ues[k]:
            ues[k] = False
            slot, same = _place(table, m, ues)
            ues[k] = True
            if same:
                least_w = max(least_w, table.known[slot].least_w + link_w)
    slot, same = _place(table, m, ues)
    if same:
        table.known[slot].least_w = max(table.known[slot].least_w, least_w)
        return slot
    for k in range(len(ues)):
        table.ues[slot, k] = ues[k]
    table.operator[slot], table.known[slot].least_w = m + 1, least_w
    table.known[slot].power_w, table.known[slot].ruled_out_w = np.inf, -np.inf
    return slot


@inline_kernel
def _fits(costs: Costs, cloud: Ints, cap_w: float, aps: int, links: int) -> bool:
    if operator_power_w(costs, aps, links) > cap_w:
        return False
    return cloud_overload(costs, cloud[0], cloud[1], aps, links) == 0


@inner_kernel
def _set_budget(costs: Costs, cloud: Ints, cap_w: float, ues: int, budget: Ints) -> None:
    """For each number of APs, the most links that fit the cloud and the cap, by bisection."""
    high = ues * (len(budget) - 1)
    for aps in range(len(budget)):
        if high >= 0 and not _fits(costs, cloud, cap_w, aps, high):
            low, links = -1, min(ues, high)  # Mostly not even one link for each UE fits.
            while low < high:
                if _fits(costs, cloud, cap_w, aps, links):
                    low = links
                else:
                    high = links - 1 if links > ues else -1
                links = (low + high + 1) // 2
        budget[aps] = high


@inner_kernel
def _skip_below(costs: Costs, least_w: float, budget: Ints) -> None:
    """Grant no extra links to AP counts that are too cheap to have any plan."""
    for aps in range(len(budget) - 2, -1, -1):
        if operator_power_w(costs, aps, max(budget[aps], 0)) < below(least_w):
            budget[aps] = budget[aps + 1]


@pasted_kernel
def settle(
    terms: Terms,
    rules: Rules,
    work: Workspace,
    table: PowerTable,
    slot: int,
    cap_w: float,
    cheapest: bool,
    patience: int,
    until: int,
) -> bool:
    """Search until a slot has a plan of at most `cap_w`, the `cheapest` if asked, or none exists.

    After `patience` effort the question is left unsettled. Returns False if the effort reached
    `until` first; the same call then goes on from the same place.
    """
    known, effort, m = table.known[slot], table.effort, table.operator[slot] - 1
    while cheapest or not known.power_w <= cap_w:
        wanted_w = min(cap_w, below(known.power_w))
        if wanted_w <= known.ruled_out_w:
            break
        if below(known.power_w) < known.least_w or cap_w < below(known.least_w):
            break
        if effort.give_up == 0:
            begin(terms, rules.min_sinr, work, table.ues[slot], table.owned[m])
            effort.give_up = effort.spent + patience
        budget = work.budget[: work.counts.aps + 1]
        _set_budget(rules.costs, rules.capacity[m], wanted_w, work.counts.ues, budget)
        _skip_below(rules.costs, known.least_w, budget)
        work.counts.effort = 0
        outcome = advance(terms, work, min(until, effort.give_up) - effort.spent)
        effort.spent += work.counts.effort
        if outcome == FOUND:
            used = write_best(work, table.links[slot])
            known.power_w = operator_power_w(rules.costs, used, work.counts.links_on)
        elif outcome == EXHAUSTED:
            known.ruled_out_w = wanted_w
            known.least_w = max(known.least_w, wanted_w)
        elif outcome == PAUSED and effort.spent < effort.give_up:
            return False
        else:
            break
    effort.give_up = 0
    return True
