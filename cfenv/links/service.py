"""An operator's service: the links by which its active APs serve the UEs that are assigned to it.

Environments and solvers choose only the active APs and each UE's operator, and leave the links to
this module. Both of its entry points give the UEs the fewest links that meet their targets. They
differ where that is impossible: `complete_links` reports the failure, and `serve` admits as many of
the UEs as it can.
"""

import functools
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inner_kernel, pasted_kernel
from cfenv.links.bounds import RELAXATION
from cfenv.links.branching import minimise_links
from cfenv.links.state import LinkSearch, begin, new_link_search, write_best
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Terms
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.model.sinr import signal_amplitude

EFFORT_LIMIT = 20_000_000
"""The environments' limit of effort for one operator's service."""
_SUBSET_EFFORT_DIVISOR = 16
"""In admission, one subset may take 1/16 of the limit, so that others get their turn."""


class Workspace(NamedTuple):
    """Preallocated buffers for one operator's service. Nothing in them outlives a call."""

    search: LinkSearch
    ues: Bools  # (K,): the operator's UEs that are not idle
    aps: Bools  # (L,): its active APs
    ap_list: Ints  # (L,): the indices of those APs
    links: Bools  # (K, L): an output for callers that do not need the links
    candidates: Ints  # (K,): the UEs that admission considers
    subset: Bools  # (K,): those of them that it is trying
    subset_links: Bools  # (K, L)
    stack: Ints  # (K + 1, 2): for each UE of the subset, its index in `candidates`, and the links


@functools.lru_cache(maxsize=8)
def workspace_for(ues: int, aps: int) -> Workspace:
    """Return the workspace for this size. Threads can share it, because kernels hold the GIL."""
    return Workspace(
        search=new_link_search(ues, aps),
        ues=np.zeros(ues, np.bool_),
        aps=np.zeros(aps, np.bool_),
        ap_list=np.zeros(aps, np.int64),
        links=np.zeros((ues, aps), np.bool_),
        candidates=np.zeros(ues, np.int64),
        subset=np.zeros(ues, np.bool_),
        subset_links=np.zeros((ues, aps), np.bool_),
        stack=np.zeros((ues + 1, 2), np.int64),
    )


@inner_kernel
def _select(
    constraints: Constraints, work: Workspace, m: int, active: Bools, ue_operator: Ints
) -> tuple[int, int]:
    """Put operator m's UEs that are not idle and its active APs into `work`, and count both."""
    ue_count = ap_count = 0
    for k in range(len(ue_operator)):
        work.ues[k] = ue_operator[k] == m and constraints.se[k] > 0
        ue_count += work.ues[k]
    for ap in range(len(active)):
        work.aps[ap], work.ap_list[ap_count] = active[ap] and constraints.ap_operator[ap] == m, ap
        ap_count += work.aps[ap]
    return ue_count, ap_count


@pasted_kernel
def fewest_links_for(
    terms: Terms, min_sinr: Floats, work: Workspace, ues: Bools, effort_limit: int, links: Bools
) -> tuple[int, bool]:
    """Run `minimise_links` for the UEs (K,) and the selected APs, and copy what it finds."""
    search = work.search
    begin(terms, min_sinr, search, ues, work.aps)
    u, n = search.node.ues, search.node.aps
    count, proved = minimise_links(terms, search, u, u * n, effort_limit)
    if count >= 0:
        write_best(search, links)
    return count, proved


@pasted_kernel
def complete_links(
    terms: Terms,
    constraints: Constraints,
    work: Workspace,
    m: int,
    active: Bools,
    ue_operator: Ints,
    effort_limit: int,
    links: Bools,
) -> tuple[bool, bool]:
    """Give all of operator m's UEs the fewest links that meet their targets.

    If no such links are found, each UE gets a link to each of the operator's active APs. The
    cloud's capacity is ignored, because the fewest links fit it best.

    Args:
        terms: The network's channel statistics.
        constraints: The problem's targets.
        work: Scratch space.
        m: The operator.
        active: (L,), whether each AP is on.
        ue_operator: (K,), each UE's operator.
        effort_limit: The search stops here, and keeps the best links that it has found.
        links: (K, L). The rows of the operator's UEs that are not idle are overwritten.

    Returns:
        Whether the links meet all targets, and whether the search ended within the limit. If it
        did not, the answer proves nothing.
    """
    aps = work.ap_list[: _select(constraints, work, m, active, ue_operator)[1]]
    is_hopeless = False
    for k in range(len(ue_operator)):
        if work.ues[k]:
            for ap in range(len(active)):
                links[k, ap] = work.aps[ap]
            snr = signal_amplitude(terms, k, aps) ** 2  # With every AP and no interference.
            is_hopeless |= snr < constraints.min_sinr[k] * RELAXATION
    if is_hopeless:
        return False, True
    count, proved = fewest_links_for(
        terms, constraints.min_sinr, work, work.ues, effort_limit, links
    )
    return count >= 0, proved


@inner_kernel
def most_links(constraints: Constraints, m: int, aps: int, enough: int) -> int:
    """Return the most links, up to `enough`, that fit operator m's cloud with `aps` APs on.

    The result is −1 if the APs alone overload the cloud.
    """
    dus, line_cards = constraints.capacity[m, 0], constraints.capacity[m, 1]
    fits, fails, links = -1, enough + 1, enough
    while fails - fits > 1:
        if cloud_overload(constraints.costs, dus, line_cards, aps, links) == 0:
            fits = links
        else:
            fails = links
        links = (fits + fails) // 2
    return fits


@inner_kernel
def might_serve(terms: Terms, k: int, min_sinr: float, aps: Ints) -> bool:
    """Return False only if these APs cannot serve UE k even when it is alone.

    This bound leaves out coherent interference. The best links are then those whose ratio of
    amplitude to own variance is above some threshold, so it tries each AP's ratio as the threshold.
    """
    amplitude, variance = terms.amplitude[k], terms.variance[k, k]
    for last in aps:
        signal, denominator = 0.0, 1.0
        for ap in aps:
            if amplitude[ap] * variance[last] >= amplitude[last] * variance[ap]:
                signal += amplitude[ap]
                denominator += variance[ap]
        if signal * signal >= min_sinr * denominator * RELAXATION:
            return True
    return False


@inner_kernel
def _keep_subset(work: Workspace, links: Bools) -> None:
    """Copy the subset's links into `links`, and leave the operator's other UEs without a link."""
    for k in range(len(work.ues)):
        for ap in range(links.shape[1] if work.ues[k] else 0):
            links[k, ap] = work.subset_links[k, ap] and work.subset[k]


@pasted_kernel
def _admit(
    terms: Terms,
    min_sinr: Floats,
    work: Workspace,
    count: int,
    link_limit: int,
    effort_limit: int,
    links: Bools,
) -> tuple[int, int, int, bool]:
    """Serve the largest subset of the `count` candidates, with the fewest links up to `link_limit`.

    It first tries all candidates together, and then their subsets depth first. A subset that fails
    is not extended, because a further UE never helps. Of tied subsets it keeps the first.

    Returns the numbers of served UEs and of links, the effort, and whether both numbers are proved.
    """
    best_size = best_links = effort = size = 0
    all_proved, index, allowed = True, -1, effort_limit // 2  # Index −1 stands for all together.
    for k in work.candidates[:count]:
        work.subset[k] = True
    while count > 0:
        used, proved = fewest_links_for(
            terms, min_sinr, work, work.subset, allowed, work.subset_links
        )
        effort, all_proved = effort + work.search.node.effort, all_proved and proved
        is_served = 0 <= used <= link_limit
        if index < 0 and is_served:
            _keep_subset(work, links)
            return count, used, effort, all_proved
        if index < 0:
            allowed = effort_limit // _SUBSET_EFFORT_DIVISOR
            for k in work.candidates[:count]:
                work.subset[k] = False
        elif is_served:
            size += 1
            work.stack[size, 0], work.stack[size, 1] = index, used
            if size > best_size or (size == best_size and used < best_links):
                best_size, best_links = size, used
                _keep_subset(work, links)
        else:
            work.subset[work.candidates[index]] = False
        index += 1

        while True:  # Backtrack until a better subset is possible. Each further UE needs a link.
            left = count - index
            if left > 0 and size + left > best_size:
                break
            if left > 0 and size + left == best_size and work.stack[size, 1] + left < best_links:
                break
            if size == 0 or effort >= effort_limit:
                return best_size, best_links, effort, all_proved and size == 0
            work.subset[work.candidates[work.stack[size, 0]]] = False
            index, size = work.stack[size, 0] + 1, size - 1
        work.subset[work.candidates[index]] = True
    return 0, 0, 0, True


@pasted_kernel
def serve(
    terms: Terms,
    constraints: Constraints,
    work: Workspace,
    m: int,
    active: Bools,
    ue_operator: Ints,
    effort_limit: int,
    links: Bools,
) -> tuple[float, int, int, bool]:
    """Serve as many of operator m's UEs as its APs and its cloud can, with the fewest links.

    The arguments are those of `complete_links`. A UE that is not admitted gets no link.

    Returns:
        The operator's power in watts, the number of its unserved UEs, the effort spent, and
        whether the first two are proved to be the least.
    """
    ue_count, ap_count = _select(constraints, work, m, active, ue_operator)
    link_limit = most_links(constraints, m, ap_count, ue_count * ap_count)
    min_sinr, aps, count = constraints.min_sinr, work.ap_list[:ap_count], 0
    for k in range(len(ue_operator)):
        work.subset[k], work.candidates[count] = False, k
        count += work.ues[k] and link_limit > 0 and might_serve(terms, k, min_sinr[k], aps)
    _keep_subset(work, links)
    served, link_count, effort, proved = _admit(
        terms, min_sinr, work, count, link_limit, effort_limit, links
    )
    power_w = operator_power_w(constraints.costs, ap_count, link_count)
    return power_w, ue_count - served, effort, proved
