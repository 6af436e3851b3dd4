"""Link completion: given who is with whom and which APs are on, the fewest links that do."""

from cfenv.arrays import Bools, Floats
from cfenv.compiled import inner_kernel, pasted_kernel
from cfenv.links.branching import FOUND, PAUSED, advance
from cfenv.links.workspace import Workspace, begin, write_best
from cfenv.model.network import Terms

EFFORT_LIMIT = 20_000_000
"""The environments' limit for one operator, in counted operations: the same on every machine."""


@inner_kernel
def _is_hopeless(terms: Terms, min_sinr: Floats, ues: Bools, aps: Bools) -> bool:
    """Whether some UE would miss its target even with every AP and no interference."""
    for k in range(len(ues)):
        if ues[k]:
            signal = 0.0
            for ap in range(len(aps)):
                signal += terms.amplitude[k, ap] * aps[ap]
            if signal * signal < min_sinr[k] * (1 - 1e-11):
                return True
    return False


@pasted_kernel
def complete(
    terms: Terms,
    min_sinr: Floats,
    work: Workspace,
    ues: Bools,
    aps: Bools,
    effort: int,
    links: Bools,
) -> tuple[bool, bool]:
    """Write the rows of `links` (K, L) of the chosen UEs (K,), using the chosen APs (L,).

    They get the fewest links that meet all their targets or, if there are none, a link to each of
    the APs; an idle UE gets none. Returns whether such links were found, and whether the search
    ended within `effort`. If it did not, the answer proves nothing.
    """
    for k in range(len(ues)):
        if ues[k]:
            for ap in range(len(aps)):
                links[k, ap] = aps[ap] and min_sinr[k] > 0
    if _is_hopeless(terms, min_sinr, ues, aps):
        return False, True
    begin(terms, min_sinr, work, ues, aps)
    u, n = work.counts.ues, work.counts.aps
    most, found, outcome = u * n, False, FOUND
    while outcome == FOUND:
        for on in range(n + 1):
            work.budget[on] = most
        outcome = advance(terms, work, effort)
        if outcome == FOUND:
            most, found = work.counts.links_on - 1, True
            if most < u:
                break
    if found:
        write_best(work, links)
    return found, outcome != PAUSED
