"""Admission: where an operator cannot serve all its UEs, as many as it can, by the fewest links."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inner_kernel, pasted_kernel
from cfenv.links.completion import complete
from cfenv.links.workspace import Workspace
from cfenv.model.network import Terms

_TRIAL_SHARE = 16
"""One subset may take this fraction of the effort, so that a hard one leaves some for others."""


class Trials(NamedTuple):
    """Room for trying sets of UEs, allocated once."""

    aps: Ints  # (L,): the chosen APs
    eligible: Ints  # (K,): the UEs that might be served
    stack: Ints  # (K,): places in `eligible` of the UEs in the set
    link_counts: Ints  # (K + 1,): the links of the set's first so many UEs
    ues: Bools  # (K,): the set
    links: Bools  # (K, L)


def new_trials(ues: int, aps: int) -> Trials:
    """Room for a network of so many UEs and APs."""
    counts = [np.zeros(size, dtype=np.int64) for size in (aps, ues, ues, ues + 1)]
    first, second, third, fourth = counts
    return Trials(first, second, third, fourth, np.zeros(ues, bool), np.zeros((ues, aps), bool))


@inner_kernel
def _might_serve(terms: Terms, k: int, min_sinr: float, aps: Ints) -> bool:
    """False only if UE k misses its target even alone.

    The best links are those above some ratio of amplitude to own variance.
    """
    amplitude, variance = terms.amplitude[k], terms.variance[k, k]
    for last in aps:
        signal, noise = 0.0, 1.0
        for ap in aps:
            if amplitude[ap] * variance[last] >= amplitude[last] * variance[ap]:
                signal += amplitude[ap]
                noise += variance[ap]
        if signal * signal >= min_sinr * noise * (1 - 1e-11):
            return True
    return False


@inner_kernel
def _list_eligible(terms: Terms, min_sinr: Floats, trials: Trials, ues: Bools, aps: Bools) -> int:
    """Put all UEs that might be served into the set, and count them."""
    on = count = 0
    for ap in range(len(aps)):
        trials.aps[on] = ap
        on += aps[ap]
    for k in range(len(ues)):
        trials.ues[k] = ues[k] and _might_serve(terms, k, min_sinr[k], trials.aps[:on])
        trials.eligible[count] = k
        count += trials.ues[k]
    return count


@inner_kernel
def _copy_links(trials: Trials, ues: Bools, links: Bools) -> None:
    for k in range(len(ues)):
        for ap in range(links.shape[1] if ues[k] else 0):
            links[k, ap] = trials.links[k, ap] and trials.ues[k]


@inner_kernel
def count_links(links: Bools, ues: Bools) -> int:
    """The links (K, L) of the chosen UEs (K,)."""
    count = 0
    for k in range(len(ues)):
        for ap in range(links.shape[1] if ues[k] else 0):
            count += links[k, ap]
    return count


@pasted_kernel
def admit(
    terms: Terms,
    min_sinr: Floats,
    work: Workspace,
    trials: Trials,
    ues: Bools,
    aps: Bools,
    most_links: int,
    effort: int,
    links: Bools,
) -> tuple[int, int, int, bool]:
    """Write the rows of `links` (K, L) of the chosen UEs (K,), using the chosen APs (L,).

    It tries all the UEs together, and then their subsets depth first: no set that holds a failed
    one can be served. Of tied sets it keeps the first in that order.

    Returns the numbers of served UEs and of links, the effort spent, and whether both numbers are
    proved.
    """
    for k in range(len(ues)):
        trials.ues[k] = False
    _copy_links(trials, ues, links)
    count = _list_eligible(terms, min_sinr, trials, ues, aps) if most_links > 0 else 0
    best_size = best_links = spent = size = 0
    exact, place, allowed = True, -1, effort // 2  # Place −1 is the trial of all together.
    while count > 0:
        found, settled = complete(terms, min_sinr, work, trials.ues, aps, allowed, trials.links)
        spent, exact = spent + work.counts.effort, exact and settled
        used = count_links(trials.links, trials.ues)
        found = found and used <= most_links
        if place < 0 and found:
            _copy_links(trials, ues, links)
            return count, used, spent, exact
        if place < 0:
            allowed = effort // _TRIAL_SHARE
            for k in range(len(ues)):
                trials.ues[k] = False
        elif found:
            trials.stack[size], trials.link_counts[size + 1] = place, used
            size += 1
            if size > best_size or (size == best_size and used < best_links):
                best_size, best_links = size, used
                _copy_links(trials, ues, links)
        else:
            trials.ues[trials.eligible[place]] = False
        place += 1

        while True:  # Go back to where a better set is possible. Each further UE needs a link.
            left = count - place
            if size + left > best_size and left > 0:
                break
            if size + left == best_size and trials.link_counts[size] + left < best_links and left:
                break
            if size == 0 or spent >= effort:
                return best_size, best_links, spent, exact and size == 0
            size -= 1
            trials.ues[trials.eligible[trials.stack[size]]] = False
            place = trials.stack[size] + 1
        trials.ues[trials.eligible[place]] = True
    return 0, 0, 0, True
