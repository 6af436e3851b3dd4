"""What it costs one operator to serve some UEs from some of its APs."""

import functools
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, read_only
from cfenv.links.completion import complete
from cfenv.links.workspace import new_workspace
from cfenv.model.network import Terms
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.model.problem import Problem

from .flips import NEARLY, flip_links, new_sums

_PATIENCE = 4
EFFORT = 100_000
"""For exact completion, where one dive of its search fits in it."""
_REMEMBERED_BYTES = 2**26


class Service(NamedTuple):
    """The links that were found, over the operator's n APs."""

    links: Bools  # (K, n)
    used: Bools  # (n,): the APs with a link
    ap_count: int
    power_w: float
    shortfall: Floats  # (K,): 1 − √(SINR/γ), or 0
    violation: float  # the summed shortfall, plus the cloud's overload


class Operator:
    """One operator's link completion, with a memory of its answers."""

    def __init__(self, problem: Problem, index: int) -> None:
        self.aps: Ints = np.flatnonzero(problem.network.ap_operator == index)
        amplitude, variance, factor, rank = problem.network.terms
        own = (read_only(each.take(self.aps, axis=-1)) for each in (amplitude, variance, factor))
        self._terms = Terms._make([*own, rank])
        self._min_sinr, self._sums = problem.min_sinr, new_sums(self._terms)
        self._work = new_workspace(len(rank), len(self.aps))
        self._known: dict[bytes, Service] = {}
        size = len(rank) * (len(self.aps) + 8) + 1000
        self._most_known = _REMEMBERED_BYTES // (size * problem.network.config.operators)
        dus, cards = problem.rules.capacity[index].tolist()
        costs = problem.costs
        self._power_w = functools.cache(functools.partial(operator_power_w, costs))
        self._overload = functools.cache(functools.partial(cloud_overload, costs, dus, cards))
        self.most_aps = sum(self._overload(n, n) == 0 for n in range(1, len(self.aps) + 1))

    def serve(self, ues: Bools, aps: Bools, near: Service | None, effort: int) -> Service:
        """Links for the UEs (K,) from the APs (n,), starting from those of a similar service."""
        key = ues.tobytes() + aps.tobytes()
        if key not in self._known:
            if len(self._known) > self._most_known:
                self._known.clear()
            found = self._known[key] = self._find(ues, aps, near, effort)
            if found.violation == 0:
                self._known.setdefault(ues.tobytes() + found.used.tobytes(), found)
        return self._known[key]

    def _find(self, ues: Bools, aps: Bools, near: Service | None, effort: int) -> Service:
        shape, members = self._terms.amplitude.shape, ues.nonzero()[0]
        links = np.zeros(shape, dtype=np.bool_) if near is None else near.links & ues[:, None]
        shortfall = np.zeros(len(ues))
        given = (self._terms, self._min_sinr)
        lack = flip_links(*given, self._sums, members, aps, _PATIENCE, links, shortfall)
        flipped = self._service(links, shortfall, lack)
        fewest = lack == 0 and np.count_nonzero(links) == len(members)
        if fewest or lack > NEARLY or 16 * len(members) ** 3 * np.count_nonzero(aps) > effort:
            return flipped
        links = np.zeros(shape, dtype=np.bool_)
        if not complete(*given, self._work, ues, aps, effort, links)[0]:
            return flipped
        exact = self._service(links, np.zeros(len(ues)), 0.0)
        return min(exact, flipped, key=lambda service: (service.violation, service.power_w))

    def _service(self, links: Bools, shortfall: Floats, lack: float) -> Service:
        used = np.logical_or.reduce(links)
        counts = int(np.count_nonzero(used)), int(np.count_nonzero(links))
        violation = lack + self._overload(*counts)
        return Service(links, used, counts[0], self._power_w(*counts), shortfall, violation)
