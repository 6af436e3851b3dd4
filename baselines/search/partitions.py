"""Depth-first search over which operator takes each UE."""

import math
from collections.abc import Callable

import numpy as np

from cfenv.baselines.search.operators import Operators, Service
from cfenv.model.problem import Problem

Share = list[Service]
"""A service for each operator, of the UEs placed so far."""


class Partitions:
    """Walks the ways to share out the UEs so that no operator draws more than `cap_w`.

    More UEs never make an operator cheaper, so a set that fails ends all that extend it.
    """

    def __init__(self, problem: Problem, operators: Operators) -> None:
        network = problem.network
        self.cap_w = math.inf
        self._operators, self._link_w = operators, problem.costs.link_w
        self._count = network.config.operators
        owned = network.ap_operator == np.arange(self._count)[:, None]
        strength = (network.terms.amplitude[:, None] * owned).max(axis=2)
        ranked = np.argsort(-strength, axis=1, kind="stable").tolist()
        self._options = [
            [home] if home >= 0 else choices
            for home, choices in zip(problem.rules.bound_to.tolist(), ranked, strict=True)
        ]
        # UEs that are hard to serve go first, and so do those that have caused dead ends.
        self._blame = (1 / (1 + strength.max(axis=1) ** 2 / problem.min_sinr)).tolist()

    def walk(
        self,
        visit: Callable[[Share, int], bool],
        *,
        cheapest: bool = False,
        patience: float = math.inf,
    ) -> None:
        """Call `visit(share, UEs left)` at each node; it says whether to go deeper.

        `visit` may lower `cap_w`, or raise to end the walk. The options are `Operators.serve`'s.
        """
        serve, link_w, blame = self._operators.serve, self._link_w, self._blame
        sets = [0] * self._count
        share = [self._operators.idle] * self._count

        def descend(options: dict[int, list[int]]) -> None:
            if not visit(share, len(options)) or not options:
                return
            k = min(options, key=lambda k: (len(options[k]), -blame[k]))
            rest = options.copy()
            del rest[k]
            failed = True
            for m in options[k]:
                ues, before = sets[m], share[m]
                least_w = before.least_w + link_w
                service = serve(m, ues | 1 << k, least_w, self.cap_w, cheapest, patience)
                if service is not None:
                    failed = False
                    sets[m], share[m] = ues | 1 << k, service
                    descend(rest)
                    sets[m], share[m] = ues, before
            blame[k] += failed

        options = {}
        for k in sorted(range(len(blame)), key=lambda k: -blame[k]):
            choices = self._options[k]
            if len(choices) > 1:
                choices = [m for m in choices if serve(m, 1 << k, 0, self.cap_w, False, patience)]
            if not choices:
                blame[k] += 1
                return
            if len(choices) == 1:
                sets[choices[0]] |= 1 << k
            else:
                options[k] = choices
        for m, ues in enumerate(sets):
            service = serve(m, ues, 0, self.cap_w, cheapest, patience) if ues else share[m]
            if service is None:
                return
            share[m] = service
        descend(options)
