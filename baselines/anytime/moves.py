"""Random changes to a draft around one UE, each followed by a greedy repair."""

import numpy as np

from cfenv.compiled import inner_kernel, pasted_kernel

from .draft import Draft, flip, move, undo
from .repair import Aim, penalty, relink, relink_all, shortfall

_SWAP = 0.8
"""The share of the moves that switch an AP on, in place of another."""
_ELSEWHERE = 0.4
"""The share that give a UE to another operator, where that is allowed."""
_MEAN_SKIP = 3.0
"""How far down a UE's ranking a new AP or link is drawn."""
_BADLY_SERVED = 0.1
"""A shortfall for which another operator is tried."""


class Draws:
    """The random numbers of one step, each from 0 up to 1."""

    needy: float
    ue: float
    kind: float
    elsewhere: float
    operator: float
    skip: float
    dropped: float
    variant: float
    order: float
    acceptance: float


@inner_kernel
def _rival_link(draft: Draft, k: int, draw: float) -> tuple[int, int]:
    """A link, with a chance in proportion to its interference to UE k; (k, −1) if none."""
    m = draft.operator[k]
    left = draw * (draft.noise[m, k] - 1)
    for i in draft.members[m, : draft.member_count[m]]:
        for ap in draft.linked[i, : draft.link_count[i]]:
            left -= draft.adds[i, ap, k]
            if left < 0:
                return i, ap
    return k, -1


@inner_kernel
def _near_ap(draft: Draft, k: int, m: int, is_on: bool, skip: int) -> int:
    """Of operator m's APs that are on, or off, UE k's strongest but `skip`; −1 without such."""
    found = -1
    for ap in draft.ranked[k, m]:
        if ap < 0 or skip < 0:
            break
        if (draft.load[ap] > 0) == is_on:
            found, skip = ap, skip - 1
    return found


@inner_kernel
def switch_off(draft: Draft, k: int, m: int, place: float) -> None:
    """Drop the links of an AP of operator m: UE k's strongest at place 0, its weakest near 1."""
    ap = _near_ap(draft, k, m, True, int(place * draft.ap_count[m]))
    for i in draft.members[m, : draft.member_count[m]]:
        if draft.links[i, ap]:
            flip(draft, i, ap)


@inner_kernel
def _switch_on(draft: Draft, k: int, ap: int) -> None:
    """Link an AP to UE k, and to the others for which it beats one of their links."""
    m = draft.owner[ap]
    for i in draft.members[m, : draft.member_count[m]]:
        wanted = i == k
        for own in draft.linked[i, : draft.link_count[i]]:
            wanted |= draft.amplitude[i, own] < draft.amplitude[i, ap]
        if wanted:
            flip(draft, i, ap)


@pasted_kernel
def _hand_over(draft: Draft, aim: Aim) -> None:
    """Try each badly served UE at the other operator whose active APs hold its strongest."""
    before = penalty(draft, aim)
    for k in range(len(draft.target)):
        if draft.operator[k] < 0 or shortfall(draft, k) < _BADLY_SERVED:
            continue
        mark, to, most = draft.counts.changes, draft.operator[k], 0.0
        for m in range(len(draft.ap_count)):
            ap = _near_ap(draft, k, m, True, 0)
            if m != draft.operator[k] and ap >= 0 and draft.amplitude[k, ap] > most:
                to, most = m, draft.amplitude[k, ap]
        move(draft, k, to)
        relink(draft, aim, k)
        after = penalty(draft, aim)
        if after < before:
            before = after
        else:
            undo(draft, mark)


@pasted_kernel
def change(draft: Draft, aim: Aim, flexible: bool, k: int, draws: Draws) -> None:
    """Give UE k a new AP, or take a link from a UE that it hears; at times at another operator."""
    m = to = draft.operator[k]
    if flexible and draws.elsewhere < _ELSEWHERE:
        to = (m + 1 + int(draws.operator * (len(draft.ap_count) - 1))) % len(draft.ap_count)
    skip = int(-_MEAN_SKIP * np.log(1 - draws.skip))
    if draws.kind < _SWAP:
        ap = _near_ap(draft, k, to, False, skip)
        if ap < 0 or aim.most_aps[to] == 0:
            return
        if to != m:
            move(draft, k, to)
        if draft.ap_count[to] >= aim.most_aps[to]:
            switch_off(draft, k, to, draws.dropped**2)
        _switch_on(draft, k, ap)
    else:
        rival, ap = _rival_link(draft, k, draws.dropped)
        other = _near_ap(draft, rival, m, True, skip)
        if to != m:
            k = rival if draws.variant < 0.5 else k
            move(draft, k, to)
        elif ap >= 0:
            flip(draft, rival, ap)
            if draws.variant < 0.7 and other != ap:
                flip(draft, rival, other)
        relink(draft, aim, k)
    relink_all(draft, aim, to, draws.order)
    if to != m:
        relink_all(draft, aim, m, draws.order)
    if flexible and draws.kind < _SWAP:
        _hand_over(draft, aim)
