"""An operator's service: links for a set of UEs from a set of its APs, remembered."""

import functools
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, read_only
from cfenv.links.completion import EFFORT_LIMIT, complete
from cfenv.links.workspace import new_workspace
from cfenv.model.network import Terms
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.model.problem import Problem

_REMEMBERED_BYTES = 2**26


class Service(NamedTuple):
    """The links that were found, over the operator's n APs."""

    links: Bools  # (K, n)
    used: Bools  # (n,): the APs with a link
    ap_count: int
    power_w: float
    shortfall: Floats  # (K,): 0 where the target is met; else 1 − √(SINR/γ), or 1 if not measured
    violation: float  # the summed shortfall, plus the cloud's overload
    proved: bool  # that no fewer links meet the targets or, with a shortfall, that none do


class Operator:
    """One operator's link completion, with a memory of its answers.

    `effort` limits each search, in counted operations. An answer that it cuts short is not proved.
    """

    def __init__(self, problem: Problem, index: int, effort: int = EFFORT_LIMIT) -> None:
        self.aps: Ints = np.flatnonzero(problem.network.ap_operator == index)
        amplitude, variance, factor, rank = problem.network.terms
        own = (read_only(each.take(self.aps, axis=-1)) for each in (amplitude, variance, factor))
        self._terms = Terms._make([*own, rank])
        self._min_sinr, self._wanting, self._effort = problem.min_sinr, ~problem.idle, effort
        self._work = new_workspace(len(rank), len(self.aps))
        self._known: dict[bytes, Service] = {}
        size = len(rank) * (len(self.aps) + 8) + 1000
        self._most_known = _REMEMBERED_BYTES // (size * problem.network.config.operators)
        dus, cards = problem.rules.capacity[index].tolist()
        costs = problem.costs
        self._power_w = functools.cache(functools.partial(operator_power_w, costs))
        self._overload = functools.cache(functools.partial(cloud_overload, costs, dus, cards))
        self.most_aps = sum(self._overload(n, n) == 0 for n in range(1, len(self.aps) + 1))

    def serve(self, ues: Bools, aps: Bools, near: Service | None = None) -> Service:
        """Links for the UEs (K,) that are not idle, from the APs (n,). `near` is only a hint."""
        ues = ues & self._wanting
        key = ues.tobytes() + aps.tobytes()
        if key not in self._known:
            if len(self._known) > self._most_known:
                self._known.clear()
            found = self._known[key] = self._find(ues, aps, near)
            if found.violation == 0:
                self._known.setdefault(ues.tobytes() + found.used.tobytes(), found)
        return self._known[key]

    def _find(self, ues: Bools, aps: Bools, near: Service | None) -> Service:
        """The fewest links that meet the targets or, without such, a link to each of the APs."""
        links = np.zeros(self._terms.amplitude.shape, dtype=np.bool_)
        found, proved = complete(
            self._terms, self._min_sinr, self._work, ues, aps, self._effort, links
        )
        shortfall = np.where(ues, float(not found), 0.0)
        return self._service(links, shortfall, float(shortfall.sum()), proved)

    def _service(self, links: Bools, shortfall: Floats, lack: float, proved: bool) -> Service:
        used = np.logical_or.reduce(links)
        counts = int(np.count_nonzero(used)), int(np.count_nonzero(links))
        violation = lack + self._overload(*counts)
        return Service(links, used, counts[0], self._power_w(*counts), shortfall, violation, proved)


class Completion(NamedTuple):
    """Links (K, L); whether they meet the targets; and whether that was settled exactly."""

    links: Bools
    found: bool
    exact: bool


class Completer:
    """Link completion for one problem. It ignores the clouds' capacity: the fewest links fit best.

    Args:
        problem: The problem.
        effort: The limit for one operator, in counted operations of about a nanosecond each. At
            the limit the best links so far are kept, and `exact` is False.
    """

    def __init__(self, problem: Problem, effort: int = EFFORT_LIMIT) -> None:
        self._network = network = problem.network
        self._operators = [Operator(problem, m, effort) for m in range(network.config.operators)]

    def serve(self, ues: Bools, aps: Bools) -> Completion:
        """Links for the UEs (K,) from the APs (L,), which must all belong to one operator."""
        network = self._network
        if (ues.shape, aps.shape) != (network.ue_operator.shape, network.ap_operator.shape):
            raise ValueError(f"ues and aps must be masks that fit {network!r}")
        owners = set(network.ap_operator[aps].tolist())
        if len(owners) > 1:
            raise ValueError("the APs must all belong to one operator")
        operator = self._operators[min(owners, default=0)]
        service = operator.serve(ues, aps[operator.aps])
        links = np.zeros((len(ues), len(aps)), dtype=np.bool_)
        links[:, operator.aps] = service.links
        return Completion(links, not service.shortfall.any(), service.proved)

    def plan(self, active: Bools, ue_operator: Ints) -> Completion:
        """Links at every operator, for the active APs (L,) and each UE's operator (K,)."""
        parts = [
            self.serve(ue_operator == m, active & (self._network.ap_operator == m))
            for m in range(len(self._operators))
        ]
        links, found, exact = zip(*parts, strict=True)
        return Completion(np.logical_or.reduce(links), all(found), all(exact))
