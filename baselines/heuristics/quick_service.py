"""An operator's service found by flipping links: seldom proved, but it says how near a miss is."""

import numpy as np

from cfenv.arrays import Bools
from cfenv.links.service import Operator, Service
from cfenv.model.problem import Problem

from .flips import NEARLY, flip_links, new_sums

_PATIENCE = 4
EFFORT = 100_000
"""For exact completion, where one dive of its search fits in it."""


class QuickOperator(Operator):
    """It flips the links of a similar service, and searches only where that is cheap."""

    def __init__(self, problem: Problem, index: int, effort: int) -> None:
        super().__init__(problem, index, effort)
        self._sums = new_sums(self._terms)

    def _find(self, ues: Bools, aps: Bools, near: Service | None) -> Service:
        shape, members = self._terms.amplitude.shape, ues.nonzero()[0]
        links = np.zeros(shape, dtype=np.bool_) if near is None else near.links & ues[:, None]
        shortfall = np.zeros(len(ues))
        given = (self._terms, self._min_sinr, self._sums)
        lack = flip_links(*given, members, aps, _PATIENCE, links, shortfall)
        fewest = bool(lack == 0 and np.count_nonzero(links) == len(members))
        flipped = self._service(links, shortfall, lack, proved=fewest)
        if fewest or lack > NEARLY or 16 * len(members) ** 3 * np.count_nonzero(aps) > self._effort:
            return flipped
        searched = super()._find(ues, aps, near)
        if searched.shortfall.any():
            return flipped
        return min(searched, flipped, key=lambda service: (service.violation, service.power_w))
