"""Link completion: given who is with whom and which APs are on, the fewest links that do."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inner_kernel, pasted_kernel
from cfenv.links.branching import FOUND, PAUSED, advance
from cfenv.links.workspace import Workspace, begin, new_workspace, write_best
from cfenv.model.network import Terms
from cfenv.model.problem import Problem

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


class Completion(NamedTuple):
    """Links (K, L); whether they meet the targets; and whether that was settled exactly."""

    links: Bools
    found: bool
    exact: bool


def workspace_for(problem: Problem) -> Workspace:
    """Room for a search at any operator of a problem."""
    return new_workspace(len(problem.se), int(np.bincount(problem.network.ap_operator).max()))


class Completer:
    """Link completion for one problem. It ignores the clouds' capacity: the fewest links fit best.

    Args:
        problem: The problem.
        effort: The limit for one operator, in counted operations of about a nanosecond each. At
            the limit the best links so far are kept, and `exact` is False.
    """

    def __init__(self, problem: Problem, effort: int = EFFORT_LIMIT) -> None:
        self._problem, self._effort, self._work = problem, effort, workspace_for(problem)

    def serve(self, ues: Bools, aps: Bools) -> Completion:
        """Links for the UEs (K,) from the APs (L,), which must all belong to one operator."""
        network = self._problem.network
        if (ues.shape, aps.shape) != (network.ue_operator.shape, network.ap_operator.shape):
            raise ValueError(f"ues and aps must be masks that fit {network!r}")
        if len(set(network.ap_operator[aps].tolist())) > 1:
            raise ValueError("the APs must all belong to one operator")
        links = np.zeros((len(ues), len(aps)), dtype=np.bool_)
        terms, min_sinr = network.terms, self._problem.min_sinr
        found, exact = complete(terms, min_sinr, self._work, ues, aps, self._effort, links)
        return Completion(links, found, exact)

    def plan(self, active: Bools, ue_operator: Ints) -> Completion:
        """Links at every operator, for the active APs (L,) and each UE's operator (K,)."""
        network = self._problem.network
        parts = [
            self.serve(ue_operator == m, active & (network.ap_operator == m))
            for m in range(network.config.operators)
        ]
        links, found, exact = zip(*parts, strict=True)
        return Completion(np.logical_or.reduce(links), all(found), all(exact))
