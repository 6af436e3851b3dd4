"""The observed margins: each UE's SINR over its target at an operator, now and after a switch.

They take most of a step's time. So the loops over APs have no branches, and the logarithms are
taken in one loop that the processor's vector units can run.
"""

from typing import Any

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, Places
from cfenv.compiled import inline_kernel, inner_kernel
from cfenv.envs.snapshot.state import Scratch
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Terms
from cfenv.model.sinr import coherent_change

MARGIN_DB = 20.0
"""The decibels that map to 1."""
_ROOT_HALF = int(np.float32(0.5**0.5).view(np.int32))
_F = np.float32


@inline_kernel
def decibels(ratio: float, span_db: float) -> np.float32:
    """A power ratio in dB over `span_db`, cut off at ±1 and good to 10⁻⁶.

    With ratio = 2ⁿx and x near 1, ln x = 2 atanh((x − 1)/(x + 1)). libm's would not vectorise.
    """
    bits = _F(ratio).view(np.int32)
    n = np.int32(np.int32(bits - _ROOT_HALF) >> 23)
    x = np.int32(bits - (n << 23)).view(np.float32)
    z = (x - _F(1)) / (x + _F(1))
    ln = _F(n) * _F(np.log(2.0)) + z * (_F(2) + z * z * (_F(2 / 3) + z * z * _F(2 / 5)))
    return min(max(ln * _F(10 / np.log(10.0) / span_db), _F(-1)), _F(1))


@inline_kernel
def over_target(signal: float, noise: float, min_sinr: float) -> float:
    """A SINR over its target. An idle UE has all the margin there is."""
    return signal / (noise * min_sinr) if min_sinr > 0 else np.inf


@inline_kernel
def _coherent(terms: Terms, k: int, i: Any, aps: Places, on: Bools, change: Floats) -> float:
    """The factor's part of what UE i adds to k's denominator, if the APs that are `on` serve it.

    Adds to `change` how switching each of those links would alter that.
    """
    total = 0.0
    for row in range(terms.rank[k, i]):
        coherent = 0.0
        for ap in aps:
            coherent += terms.factor[k, i, row, ap] * on[ap]
        total += coherent * coherent
        for ap in aps:
            change[ap] += coherent_change(coherent, terms.factor[k, i, row, ap] * (1 - 2 * on[ap]))
    return total


@inner_kernel
def _write_margins(
    terms: Terms,
    min_sinr: Floats,
    aps: Places,
    others: Places,
    by_link: bool,
    active: Bools,
    links: Bools,
    scratch: Scratch,
    out: Any,
    solo: bool,
) -> None:
    """Each UE's margin beside the `others`, with the present links or else all active APs."""
    change, unused, ratios, count = scratch.rows[0], scratch.rows[1], scratch.ratios, np.uint32(0)
    for k in range(len(min_sinr)):
        on, signal, noise, variance = links[k] if by_link else active, 0.0, 1.0, terms.variance[k]
        for ap in range(len(active)):
            change[ap] = variance[k, ap]
        for i in others:
            if i == k:
                continue
            if by_link:
                for ap in aps:
                    noise += variance[i, ap] * links[i, ap]
            else:
                for ap in range(len(active)):
                    change[ap] += variance[i, ap]
        for ap in aps:
            lit = np.float64(on[ap])
            signal, noise = signal + terms.amplitude[k, ap] * lit, noise + change[ap] * lit
            change[ap] *= 1 - 2 * lit
        if terms.factor.shape[2] > 0:
            noise += _coherent(terms, k, k, aps, on, change)
            for i in others:
                if i != k:
                    theirs, altered = (links[i], unused) if by_link else (active, change)
                    noise += _coherent(terms, k, np.int64(i), aps, theirs, altered)
        ratios[count] = over_target(signal * signal, noise, min_sinr[k])
        for ap in aps:
            count += np.uint32(1)
            switched = signal + terms.amplitude[k, ap] * (1 - 2 * np.float64(on[ap]))
            ratios[count] = over_target(switched**2, max(noise + change[ap], 1.0), min_sinr[k])
        count += np.uint32(1)
    for place in range(np.int64(count)):
        ratios[place] = decibels(ratios[place], MARGIN_DB)
    count = np.uint32(0)
    for k in range(len(min_sinr)):
        now = ratios[count]
        for ap in aps:
            count += np.uint32(1)
            if solo:
                out[k, ap].solo_margin, out[k, ap].solo_margin_switched = now, ratios[count]
            else:
                out[k, ap].margin, out[k, ap].margin_switched = now, ratios[count]
        count += np.uint32(1)


@inline_kernel
def observe_operator(
    terms: Terms,
    rules: Constraints,
    m: int,
    by_link: bool,
    same_aps: bool,
    active: Bools,
    ue_operator: Ints,
    links: Bools,
    scratch: Scratch,
    out: Any,
) -> None:
    """The changing features of the links to operator m's APs."""
    owned = members = 0
    for ap in range(len(active)):
        scratch.places[0, owned] = ap
        owned += rules.ap_operator[ap] == m
    aps = scratch.places[0, :owned]
    for k in range(len(ue_operator)):
        together, scratch.places[1, members] = ue_operator[k] == m, k
        members += together & (rules.se[k] > 0)
        for ap in aps:
            out[k, ap].linked, out[k, ap].together = links[k, ap], together
    for solo in range(1 if same_aps else 2):
        others = scratch.places[1, : 0 if solo else members]
        own = by_link and not solo
        _write_margins(
            terms, rules.min_sinr, aps, others, own, active, links, scratch, out, solo > 0
        )
