"""Greedy changes to a draft's links, toward meeting every target with so many APs."""

from typing import NamedTuple

from cfenv.arrays import Floats, Ints
from cfenv.compiled import inline_kernel, inner_kernel

from .draft import Draft, added_noise, flip

_MISS = 0.05
"""A shortfall is this plus 1 − SINR/γ, so that even the nearest miss is worth a link."""


class Aim(NamedTuple):
    """What a draft is steered by. Its penalty is the weighted shortfalls, plus its links."""

    most_aps: Ints  # (M,)
    weight: Floats  # (K,)
    link_cost: float
    temperature: float


@inline_kernel
def _lack(signal: float, needed: float) -> float:
    """0 where the target is met, from the numerator's root and γ times the denominator."""
    return _MISS + 1 - signal * signal / needed if signal * signal < needed else 0.0


@inline_kernel
def shortfall(draft: Draft, k: int) -> float:
    """Of UE k, which is not idle."""
    return _lack(draft.signal[k], draft.target[k] * draft.noise[draft.operator[k], k])


@inner_kernel
def penalty(draft: Draft, aim: Aim) -> float:
    """Of the whole draft."""
    total = 0.0
    for k in range(len(draft.target)):
        if draft.operator[k] >= 0:
            total += aim.weight[k] * shortfall(draft, k) + aim.link_cost * draft.link_count[k]
    draft.counts.effort += 3 * len(draft.target)
    return total


@inline_kernel
def _shortfall_after(draft: Draft, i: int, ap: int, sign: float) -> float:
    noise = draft.noise[draft.operator[i], i] + added_noise(draft, i, ap, i, sign)
    return _lack(draft.signal[i] + sign * draft.amplitude[i, ap], draft.target[i] * noise)


@inline_kernel
def _best_to_add(draft: Draft, aim: Aim, i: int) -> int:
    """The AP whose link to UE i lowers the penalty most, or −1."""
    m, best, most = draft.operator[i], -1, 0.0
    before, is_full = shortfall(draft, i), draft.ap_count[m] >= aim.most_aps[m]
    needed = draft.target[i] * draft.noise[m, i]
    for ap in draft.ranked[i, m]:
        if ap < 0:
            break
        draft.counts.effort += 2
        if draft.links[i, ap] or (is_full and draft.load[ap] == 0):
            continue
        hope = before - _lack(draft.signal[i] + draft.amplitude[i, ap], needed)
        if aim.weight[i] * hope - aim.link_cost <= most:
            break
        gain = aim.weight[i] * (before - _shortfall_after(draft, i, ap, 1.0)) - aim.link_cost
        for k in draft.members[m, : draft.member_count[m]]:
            if gain <= most:
                break
            draft.counts.effort += 3
            noise = draft.noise[m, k] + added_noise(draft, i, ap, k, 1.0)
            if k != i and draft.signal[k] ** 2 < draft.target[k] * noise:
                after = _lack(draft.signal[k], draft.target[k] * noise)
                gain -= aim.weight[k] * (after - shortfall(draft, k))
        if gain > most:
            best, most = ap, gain
    return best


@inline_kernel
def _best_to_drop(draft: Draft, i: int) -> int:
    """The weakest AP without which UE i does no worse, or −1."""
    before, best = shortfall(draft, i), -1
    for ap in draft.linked[i, : draft.link_count[i]]:
        is_weaker = best < 0 or draft.amplitude[i, ap] < draft.amplitude[i, best]
        if is_weaker and _shortfall_after(draft, i, ap, -1.0) <= before:
            best = ap
    draft.counts.effort += 5 + 5 * draft.link_count[i]
    return best


@inner_kernel
def relink(draft: Draft, aim: Aim, i: int) -> None:
    """Add the links that UE i needs, and drop those that it does not."""
    for _ in range(draft.linked.shape[1]):
        ap = _best_to_add(draft, aim, i) if shortfall(draft, i) > 0 else -1
        if ap < 0:
            ap = _best_to_drop(draft, i)
        if ap < 0:
            break
        flip(draft, i, ap)


@inner_kernel
def relink_all(draft: Draft, aim: Aim, m: int, first: float) -> None:
    """Each UE of operator m once, beginning at a place from 0 up to 1."""
    count = draft.member_count[m]
    for place in range(int(first * count) - count, int(first * count)):
        relink(draft, aim, draft.members[m, place + count * (place < 0)])
