"""How cheaply one operator can serve a set of UEs: asked of the link search, and remembered."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inline_kernel, inner_kernel, kernel, pasted_kernel
from cfenv.links.branching import EXHAUSTED, FOUND, PAUSED, advance
from cfenv.links.workspace import Workspace, begin, write_best
from cfenv.model.judge import Rules
from cfenv.model.network import Terms
from cfenv.model.power import Costs, cloud_overload, operator_power_w

_MEMORY_BYTES = 2**27

# Columns of `Services.known`, in watts
LEAST = 0  # No plan draws less.
POWER = 1  # The best plan found; infinite if there is none.
RULED_OUT = 2  # No plan draws this much or less.

# Entries of `Services.counts`
SPENT = 0  # The effort so far.
GIVE_UP = 1  # While a question is open, the effort at which to leave it; else 0.


class Services(NamedTuple):
    """A table of what is known. A new entry may push an old one out, which costs only time."""

    counts: Ints  # (2,)
    owned: Bools  # (M, L)
    operator: Ints  # (S,): counted from 1, and 0 in an empty slot
    ues: Bools  # (S, K)
    known: Floats  # (S, 3)
    links: Bools  # (S, K, L): the best plan, in the rows of `ues`


def new_services(ap_operator: Ints, ues: int, operators: int) -> Services:
    """An empty table, with a slot for every set of UEs if that fits in the memory allowed."""
    slots = min(operators << ues, _MEMORY_BYTES // (ues * len(ap_operator) + ues + 32) | 1)
    return Services(
        counts=np.zeros(2, dtype=np.int64),
        owned=ap_operator == np.arange(operators)[:, None],
        operator=np.zeros(slots, dtype=np.int64),
        ues=np.empty((slots, ues), dtype=np.bool_),
        known=np.empty((slots, 3)),
        links=np.empty((slots, ues, len(ap_operator)), dtype=np.bool_),
    )


@kernel
def below(power_w: float) -> float:
    """The highest power that counts as lower; closer ones differ only by rounding."""
    return power_w * (1 - 1e-12) - 1e-12


@inner_kernel
def _place(services: Services, m: int, ues: Bools) -> tuple[int, bool]:
    """The slot that belongs to operator m and a set of UEs (K,), and whether it holds them."""
    slot, slots = m, len(services.operator)
    for k in range(len(ues)):
        slot = 2 * slot + ues[k]
        while slot >= slots:
            slot -= slots
    same = services.operator[slot] == m + 1
    for k in range(len(ues) if same else 0):
        same &= services.ues[slot, k] == ues[k]
    return slot, same


@inner_kernel
def look_up(services: Services, m: int, ues: Bools, least_w: float, link_w: float) -> int:
    """The slot of operator m and a set of UEs (K,), given a lower bound on their power.

    A set costs at least one link more than it does without any one of its UEs.
    """
    for k in range(len(ues)):
        if ues[k]:
            ues[k] = False
            slot, same = _place(services, m, ues)
            ues[k] = True
            if same:
                least_w = max(least_w, services.known[slot, LEAST] + link_w)
    slot, same = _place(services, m, ues)
    if same:
        services.known[slot, LEAST] = max(services.known[slot, LEAST], least_w)
        return slot
    for k in range(len(ues)):
        services.ues[slot, k] = ues[k]
    services.operator[slot], services.known[slot, LEAST] = m + 1, least_w
    services.known[slot, POWER], services.known[slot, RULED_OUT] = np.inf, -np.inf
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
    services: Services,
    slot: int,
    cap_w: float,
    cheapest: bool,
    patience: int,
    until: int,
) -> bool:
    """Search until a slot has a plan of at most `cap_w`, the `cheapest` if asked, or none exists.

    After `patience` effort the question is left unsettled. Returns False if SPENT reached `until`
    first; the same call then goes on from the same place.
    """
    known, count, m = services.known[slot], services.counts, services.operator[slot] - 1
    while cheapest or not known[POWER] <= cap_w:
        wanted_w = min(cap_w, below(known[POWER]))
        if wanted_w <= known[RULED_OUT]:
            break
        if below(known[POWER]) < known[LEAST] or cap_w < below(known[LEAST]):
            break
        if count[GIVE_UP] == 0:
            begin(terms, rules.min_sinr, work, services.ues[slot], services.owned[m])
            count[GIVE_UP] = count[SPENT] + patience
        budget = work.budget[: work.counts.aps + 1]
        _set_budget(rules.costs, rules.capacity[m], wanted_w, work.counts.ues, budget)
        _skip_below(rules.costs, known[LEAST], budget)
        work.counts.effort = 0
        outcome = advance(terms, work, min(until, count[GIVE_UP]) - count[SPENT])
        count[SPENT] += work.counts.effort
        if outcome == FOUND:
            used = write_best(work, services.links[slot])
            known[POWER] = operator_power_w(rules.costs, used, work.counts.links_on)
        elif outcome == EXHAUSTED:
            known[RULED_OUT] = wanted_w
            known[LEAST] = max(known[LEAST], wanted_w)
        elif outcome == PAUSED and count[SPENT] < count[GIVE_UP]:
            return False
        else:
            break
    count[GIVE_UP] = 0
    return True
