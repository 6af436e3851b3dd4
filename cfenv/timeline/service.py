"""What one operator does in one slot: whom it serves, and the power that it draws."""

import functools
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools
from cfenv.compiled import inner_kernel, pasted_kernel
from cfenv.links.admission import Trials, admit, new_trials
from cfenv.links.workspace import Workspace, new_workspace
from cfenv.model.judge import Rules
from cfenv.model.network import Terms
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.timeline.prices import State


class Room(NamedTuple):
    """Scratch arrays. A kernel leaves nothing in them that is read after it returns."""

    work: Workspace
    trials: Trials
    ues: Bools  # (K,)
    aps: Bools  # (L,)
    links: Bools  # (K, L): for a caller that does not want them


@functools.lru_cache(maxsize=8)
def room_for(ues: int, aps: int) -> Room:
    """Room for any slot of this size. Kernels hold the GIL, so threads can share it."""
    masks = np.zeros(ues, np.bool_), np.zeros(aps, np.bool_), np.zeros((ues, aps), np.bool_)
    return Room(new_workspace(ues, aps), new_trials(ues, aps), *masks)


@inner_kernel
def most_links(rules: Rules, m: int, on: int, enough: int) -> int:
    """The most links, up to `enough`, that fit operator m's cloud beside so many APs, or −1."""
    dus, line_cards = rules.capacity[m, 0], rules.capacity[m, 1]
    fits, fails, links = -1, enough + 1, enough
    while fails - fits > 1:
        if cloud_overload(rules.costs, dus, line_cards, on, links) == 0:
            fits = links
        else:
            fails = links
        links = (fits + fails) // 2
    return fits


@pasted_kernel
def serve(
    terms: Terms,
    rules: Rules,
    room: Room,
    m: int,
    state: State,
    effort: int,
    links: Bools,
) -> tuple[float, int, int, bool]:
    """Write the rows of `links` (K, L) of operator m's UEs that are not idle.

    Returns its power, its unserved UEs, the effort spent, and whether the first two are proved.
    """
    active, ue_operator = state
    wanted = on = 0
    for k in range(len(ue_operator)):
        room.ues[k] = ue_operator[k] == m and rules.se[k] > 0
        wanted += room.ues[k]
    for ap in range(len(active)):
        room.aps[ap] = active[ap] and rules.ap_operator[ap] == m
        on += room.aps[ap]
    most = most_links(rules, m, on, wanted * on)
    served, used, spent, exact = admit(
        terms, rules.min_sinr, room.work, room.trials, room.ues, room.aps, most, effort, links
    )
    return operator_power_w(rules.costs, on, used), wanted - served, spent, exact
