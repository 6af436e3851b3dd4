"""What is known of each operator's least power for each set of UEs."""

import math
import time
from dataclasses import dataclass

import numpy as np

from cfenv.arrays import Ints
from cfenv.baselines.search.kernel import below, seek
from cfenv.links.branching import EXHAUSTED, FOUND, PAUSED
from cfenv.links.completion import workspace_for
from cfenv.model.power import operator_power_w
from cfenv.model.problem import Problem

_SLICE = 5_000_000
"""The effort between two looks at the clock and at Ctrl-C: a few milliseconds."""
_CALL = 10_000
"""The effort that one question counts for, whatever the kernel spends on it."""
_MEMORY = 200_000
"""The sets remembered. Past that all are forgotten, which costs time and nothing else."""


class OutOfTimeError(Exception):
    """The time limit has passed."""


class OutOfEffortError(Exception):
    """The effort allowed for this turn is spent."""


@dataclass(slots=True)
class Service:
    """What is known of one operator serving one set of UEs."""

    least_w: float  # No plan draws less.
    power_w: float = math.inf  # The best plan found.
    links: Ints | None = None  # Its links, as flat indices into (K, L).
    ruled_out_w: float = -math.inf  # No plan draws this much or less.


class Operators:
    """Answers, and remembers, how cheaply an operator can serve a set of UEs, given as a bit mask."""

    def __init__(self, problem: Problem, deadline: float) -> None:
        network = problem.network
        self.spent = 0
        self.allowed = math.inf
        self._problem, self._deadline = problem, deadline
        self._work = workspace_for(problem)
        self._aps = [network.ap_operator == m for m in range(network.config.operators)]
        self._fixed = [
            (network.terms, problem.min_sinr, problem.costs, dus, line_cards, self._work)
            for dus, line_cards in problem.rules.capacity.tolist()
        ]
        self._known: dict[tuple[int, int], Service] = {}
        idle_w = operator_power_w(problem.costs, 0, 0)
        self.idle = Service(idle_w, idle_w, np.zeros(0, dtype=np.int64))

    def serve(
        self, m: int, ues: int, least_w: float, cap_w: float, cheapest: bool, patience: float
    ) -> Service | None:
        """A plan of at most `cap_w` for operator m, the `cheapest` one if asked; else None.

        Args:
            m: The operator.
            ues: The set of UEs.
            least_w: A lower bound that the caller knows from a subset.
            cap_w: The most power of interest.
            cheapest: Whether to prove that no plan draws less.
            patience: The effort after which the answer so far is returned. With any but
                infinity, None proves nothing.
        """
        self._spend(_CALL // 10)
        known = self._known.get((m, ues))
        if known is None:
            if len(self._known) >= _MEMORY:
                self._known.clear()
            known = self._known[m, ues] = Service(least_w)
        if least_w > known.least_w:
            known.least_w = least_w
        if known.links is None or known.power_w > cap_w:
            self._improve(m, ues, known, cap_w, cheapest, patience)
        elif cheapest:
            self._improve(m, ues, known, below(known.power_w), cheapest, patience)
        return known if known.links is not None and known.power_w <= cap_w else None

    def _improve(
        self, m: int, ues: int, known: Service, cap_w: float, cheapest: bool, patience: float
    ) -> None:
        if cap_w <= known.ruled_out_w or cap_w < below(known.least_w):
            return
        size = len(self._problem.se)
        packed = np.frombuffer(ues.to_bytes(size // 8 + 1, "little"), dtype=np.uint8)
        chosen = np.unpackbits(packed, count=size, bitorder="little").view(np.bool_)
        links = np.zeros((size, len(self._aps[m])), dtype=np.bool_)
        content_w = known.least_w if cheapest else math.inf
        outcome, resume, stop = PAUSED, False, self.spent + patience
        while outcome == PAUSED and self.spent < stop:
            effort = _SLICE if patience > _SLICE else int(patience)
            outcome, power_w, spent = seek(
                *self._fixed[m], chosen, self._aps[m], links, cap_w, content_w, resume, effort
            )
            if power_w >= 0:
                known.power_w, known.links = power_w, links.ravel().nonzero()[0]
                cap_w = below(power_w)
            if outcome == EXHAUSTED or (outcome == FOUND and cheapest):
                known.ruled_out_w = cap_w
                reached = known.links is not None and cap_w >= below(known.power_w)
                known.least_w = known.power_w if reached else max(known.least_w, cap_w)
            resume = True
            self._spend(spent + _CALL)

    def _spend(self, effort: int) -> None:
        self.spent += effort
        if time.perf_counter() > self._deadline:
            raise OutOfTimeError
        if self.spent > self.allowed:
            raise OutOfEffortError
