"""Links for one operator by flipping one at a time: inexact, but quick at any size.

It descends on a weighted sum of the UEs' shortfalls. At a local minimum, the UEs that still miss
their targets gain weight, as in Morris's breakout method. `terms` holds this operator's APs only.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inner_kernel, kernel
from cfenv.model.network import Terms

_SIGNAL, _NOISE, _WEIGHT = range(3)
_TIE = 1e-11
"""Decides between equal shortfalls: for fewer links, and then for stronger ones."""
_MAX_SWEEPS = 200
NEARLY = 0.2
"""A summed shortfall above this is seldom made good by any other links."""


class Sums(NamedTuple):
    """The parts of (2) for the links that are on."""

    ue: Floats  # (3, K)
    coherent: Floats  # (K, K, R): factor[k, i] times UE i's links


def new_sums(terms: Terms) -> Sums:
    """Room for `flip_links`."""
    return Sums(np.zeros((3, len(terms.rank))), np.zeros(terms.factor.shape[:3]))


@inner_kernel
def _account(terms: Terms, sums: Sums, ues: Ints, i: int, ap: int, sign: float) -> None:
    """Add a link to the sums, or with sign −1 take it out."""
    sums.ue[_SIGNAL, i] += sign * terms.amplitude[i, ap]
    for k in ues:
        sums.ue[_NOISE, k] += sign * terms.variance[k, i, ap]
        for row in range(terms.rank[k, i]):
            step = sign * terms.factor[k, i, row, ap]
            sums.ue[_NOISE, k] += step * (2 * sums.coherent[k, i, row] + step)
            sums.coherent[k, i, row] += step


@inner_kernel
def _best_flip(
    terms: Terms, min_sinr: Floats, sums: Sums, ues: Ints, aps: Bools, links: Bools, i: int
) -> int:
    """The AP whose link to UE i is best flipped, or −1. Only a UE in need gains a link."""
    in_need = sums.ue[_SIGNAL, i] ** 2 < min_sinr[i] * sums.ue[_NOISE, i]
    best, least = -1, 0.0
    for ap in range(len(aps)):
        if not (links[i, ap] or (in_need and aps[ap])):
            continue
        sign, amplitude = 1.0 - 2.0 * links[i, ap], terms.amplitude[i, ap]
        change = sign * _TIE * (2 - amplitude / (amplitude + sums.ue[_SIGNAL, i] + 1e-200))
        for k in ues:
            signal, noise = sums.ue[_SIGNAL, k], sums.ue[_NOISE, k]
            before = min(signal * signal / (min_sinr[k] * noise), 1.0)
            noise += sign * terms.variance[k, i, ap]
            for row in range(terms.rank[k, i]):
                step = sign * terms.factor[k, i, row, ap]
                noise += step * (2 * sums.coherent[k, i, row] + step)
            if k == i:
                signal += sign * amplitude
            after = min(signal * signal / (min_sinr[k] * noise), 1.0)
            change += sums.ue[_WEIGHT, k] * (before - after)
        if change < least:
            best, least = ap, change
    return best


@kernel
def flip_links(
    terms: Terms,
    min_sinr: Floats,
    sums: Sums,
    ues: Ints,
    aps: Bools,
    patience: int,
    links: Bools,
    shortfall: Floats,
) -> float:
    """Improve the rows `ues` of `links` (K, n), using the APs in the mask (n,).

    Gives up after `patience` changes of weights. Writes each UE's 1 − √(SINR/γ), or 0, at the best
    local minimum to `shortfall` (K,), and returns its sum. That is 0 if the links meet all targets.
    """
    for k in ues:
        sums.ue[_SIGNAL, k], sums.ue[_NOISE, k], sums.ue[_WEIGHT, k] = 0.0, 1.0, 1.0
        for i in ues:
            for row in range(terms.rank[k, i]):
                sums.coherent[k, i, row] = 0.0
    for i in ues:
        for ap in range(len(aps)):
            links[i, ap] &= aps[ap]
            if links[i, ap]:
                _account(terms, sums, ues, i, ap, 1.0)
    least = np.inf
    for sweep in range(_MAX_SWEEPS + 1):
        flipped = False
        for i in ues:
            ap = _best_flip(terms, min_sinr, sums, ues, aps, links, i)
            if ap >= 0:
                _account(terms, sums, ues, i, ap, 1.0 - 2.0 * links[i, ap])
                links[i, ap], flipped = not links[i, ap], True
        if flipped and sweep < _MAX_SWEEPS:
            continue
        total = 0.0
        for k in ues:
            total += max(1 - sums.ue[_SIGNAL, k] / np.sqrt(min_sinr[k] * sums.ue[_NOISE, k]), 0.0)
        for k in ues:
            lack = max(1 - sums.ue[_SIGNAL, k] / np.sqrt(min_sinr[k] * sums.ue[_NOISE, k]), 0.0)
            if total < least:
                shortfall[k] = lack
            if lack > 0:
                sums.ue[_WEIGHT, k] *= 2
        least, patience = min(least, total), patience - 1
        if total == 0 or total > NEARLY or patience < 0:
            break
    return least
