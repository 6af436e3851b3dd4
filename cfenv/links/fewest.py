"""The fewest links for every set of an operator's UEs from every set of its APs."""

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inline_kernel, kernel
from cfenv.links.completion import complete
from cfenv.links.workspace import Workspace
from cfenv.model.network import Terms

NO_LINKS = 255
"""In the table: these APs cannot serve all of these UEs."""

Counts = NDArray[np.uint8]


@inline_kernel
def _infer(fewest: Counts, used: Ints, row: int, column: int) -> bool:
    """Settle an entry from those with a UE less or an AP more, if they decide it."""
    fewest[row, column] = NO_LINKS
    rest = row
    while rest:
        if fewest[row ^ (rest & -rest), column] == NO_LINKS:
            return True
        rest &= rest - 1
    rest = column ^ (len(used) - 1)
    while rest:
        wider = column | (rest & -rest)
        if fewest[row, wider] == NO_LINKS or used[wider] & ~column == 0:
            fewest[row, column], used[column] = fewest[row, wider], used[wider]
            return True
        rest &= rest - 1
    return False


@kernel
def fill_fewest(
    terms: Terms,
    min_sinr: Floats,
    work: Workspace,
    ues: Ints,
    aps: Ints,
    masks: tuple[Bools, Bools, Bools],
    fewest: Counts,
    used: Ints,
    done: int,
    effort: int,
    pause: int,
) -> tuple[int, bool]:
    """Go on with `fewest` (2^u, 2^n), where bit i of a row is `ues[i]`, and so for columns and APs.

    UEs that can be served stay so with fewer of them or more APs, which settles most entries.

    Args:
        masks: Scratch arrays (K,), (L,) and (K, L); the first two all False at the start.
        used: (2^n,), the APs that each entry of the present row links to.
        done: The entries that are settled. Row 0 must hold zeros, and count as done.
        effort: The limit for one search.
        pause: The effort after which to return.

    Returns the entries done, and whether those of this call are proved.
    """
    chosen_ues, chosen_aps, links = masks
    exact, spent = True, 0
    while done < fewest.size and spent < pause:
        row, column = done >> len(aps), ~done & (len(used) - 1)
        done += 1
        if _infer(fewest, used, row, column):
            continue
        for i in range(len(ues)):
            chosen_ues[ues[i]] = row >> i & 1
        for j in range(len(aps)):
            chosen_aps[aps[j]] = column >> j & 1
        found, settled = complete(terms, min_sinr, work, chosen_ues, chosen_aps, effort, links)
        exact, spent = exact and settled, spent + work.counts.effort
        if found:
            count = used[column] = 0
            for i in range(len(ues)):
                for j in range(len(aps) if row >> i & 1 else 0):
                    count += links[ues[i], aps[j]]
                    used[column] |= links[ues[i], aps[j]] << j
            fewest[row, column] = count
    return done, exact
