"""Simulated annealing on the active APs and the UEs' operators, for problems too large to prove.

As with fixed shares, each chain has numbers of APs that would beat the incumbent, and works toward
feasibility with them. Here its measure is each operator's max-min margin: the factor by which all
its targets could be multiplied with every link allowed. The multipliers λ of that cone program name
the UEs that limit the margin, and the moves bring an AP to such a UE or hand it over.
"""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import call_unchecked
from cfenv.links.controlled import SLICE, LinkSelection
from cfenv.model.duality import maximise_least_sinr

from ..local_search.annealing import APCounts, LocalSearch

_HEAT = 0.8
"""The temperature is this over the number of active APs: with few, each swap changes much."""
_OFFER_STEP = 0.002
"""A feasible state gets its links and powers if its energy is this much below the last one's."""
_SURPLUS_WEIGHT = 0.15
"""A margin above 1 counts this much, so that an operator makes room for another's UEs."""
_MARGIN_TOLERANCE, _MARGIN_ITERATIONS = 0.01, 12
_MOVE_EFFORT = 60_000
"""The Python code of one move takes about as long as this much effort in the kernels."""
_LINK_EFFORT = 2 * SLICE
"""The limit of effort for choosing one operator's links."""


class _Margin(NamedTuple):
    """One operator's part of a chain's state."""

    shortfall: float  # −ln of the max-min margin, which is at most 0 if the targets can be met
    ues: Ints
    multiplier: Floats  # λ of those UEs

    @property
    def energy(self) -> float:
        return max(self.shortfall, _SURPLUS_WEIGHT * self.shortfall)


@dataclass
class _Chain:
    """A sequence of moves that keeps each operator's number of active APs."""

    active: Bools  # (L,)
    ue_operator: Ints  # (K,): −1 for an idle UE
    margins: list[_Margin]
    priority: float
    turns: int = 0
    least_shortfall: float = math.inf
    offered_energy: float = math.inf


class ControlledAnnealer:
    """Improves the incumbent of a problem with controlled powers.

    Args:
        search: Holds the incumbent, and knows which numbers of APs would beat it.

    Attributes:
        stalled_turns: The number of turns since the incumbent's numbers of APs last changed.
    """

    def __init__(self, search: LocalSearch) -> None:
        self._search, self._problem = search, search.problem
        self._links, self._moves = LinkSelection(self._problem), 0
        self._random = random.Random(int(search.rng.integers(2**63)))
        self._owner = self._problem.network.ap_operator
        self._strength = self._problem.network.statistics.signal + 1e-100
        self._chains: list[_Chain] = []
        self._ap_counts: APCounts | None = None
        self.stalled_turns = 0

    def run(self) -> Iterator[None]:
        """Give turns to the chains without end, and yield after each slice of work."""
        while True:
            yield from self._follow_incumbent()
            chain = min(self._chains, key=_weighted_turns)
            chain.turns, self.stalled_turns = chain.turns + 1, self.stalled_turns + 1
            until = self._effort + SLICE
            while self._effort < until:
                shortfall = sum(max(each.shortfall, 0) for each in chain.margins)
                chain.least_shortfall = min(chain.least_shortfall, shortfall)
                if shortfall == 0 and _energy(chain.margins) < chain.offered_energy:
                    chain.offered_energy = _energy(chain.margins) - _OFFER_STEP
                    yield from self._offer(chain)
                    break
                self._move(chain)
            yield

    @property
    def _effort(self) -> int:
        return self._links.effort + _MOVE_EFFORT * self._moves

    def _follow_incumbent(self) -> Iterator[None]:
        """Start new chains from the incumbent whenever its numbers of APs have changed."""
        plan = self._search.incumbent.evaluation()
        counts = () if plan is None else tuple(plan.ap_count.tolist())
        if counts == self._ap_counts:
            return
        self._ap_counts, self.stalled_turns, self._chains = counts, 0, []
        if plan is None:
            active, caps = self._search.all_aps, {self._search.ap_limits: 1.0}
            ue_operator = np.where(self._problem.idle, -1, self._problem.start_operator)
        else:
            active, ue_operator = plan.active, plan.ue_operator
            caps = self._search.better_caps(counts) | {counts: 0.02}
        for each, priority in caps.items():
            resized = self._resized(active, ue_operator, each)
            margins = [self._margin(m, resized, ue_operator) for m in range(len(each))]
            self._chains.append(_Chain(resized, ue_operator, margins, priority))
            yield

    def _resized(self, active: Bools, ue_operator: Ints, counts: APCounts) -> Bools:
        """Give each operator so many APs: the active ones first, by their worth to its UEs."""
        is_own = self._owner == ue_operator[:, None]
        heard = (self._strength**2 * (is_own & active)).sum(axis=1, keepdims=True) + 1e-100
        worth = (is_own * self._strength**2 / heard).sum(axis=0)
        ranked, resized = np.lexsort((-worth, ~active)), np.zeros_like(active)
        for m, count in enumerate(counts):
            resized[ranked[self._owner[ranked] == m][:count]] = True
        return resized

    def _margin(self, m: int, active: Bools, ue_operator: Ints) -> _Margin:
        ues, aps = (ue_operator == m).nonzero()[0], (active & (self._owner == m)).nonzero()[0]
        links, margin = self._links, 0.0
        if len(ues) and len(aps):
            cluster = links.cluster(ues, aps, links.min_sinr)
            settings = _MARGIN_TOLERANCE, _MARGIN_ITERATIONS
            margin, _ = call_unchecked(
                maximise_least_sinr, links.terms, cluster, *settings, links.state
            )
        if margin > 0:
            return _Margin(-math.log(margin), ues, links.state.multiplier[: len(ues)] + 1e-100)
        return _Margin(100.0 * len(ues) - 2, ues, np.ones(len(ues)))

    def _move(self, chain: _Chain) -> None:
        """Propose one move for a UE that limits its operator, and apply Metropolis's rule."""
        self._moves += 1
        if self._problem.idle.all():
            return
        draw, margins = self._random, chain.margins
        m = self._pick(np.array([len(x.ues) and max(x.shortfall, 0) + 0.02 for x in margins]))
        k = margins[m].ues[self._pick(np.sqrt(margins[m].multiplier))]
        active, ue_operator, changed = chain.active, chain.ue_operator, {m}
        may_hand_over = self._problem.scenario == "flexible" and (self._owner[active] != m).any()
        if may_hand_over and draw.random() < 0.4:
            m = int(self._owner[self._pick(self._strength[k] * (active & (self._owner != m)))])
            ue_operator = ue_operator.copy()
            ue_operator[k] = m
            changed.add(m)
        on, off = active & (self._owner == m), ~active & (self._owner == m)
        if on.any() and off.any() and (len(changed) == 1 or draw.random() < 0.4):
            active, is_nearby = active.copy(), draw.random() < 0.5
            active[self._pick(off * self._strength[k])] = True
            active[self._pick(on * (self._strength[k] if is_nearby else 1.0))] = False
        proposed = [
            self._margin(m, active, ue_operator) if m in changed else each
            for m, each in enumerate(margins)
        ]
        temperature = _HEAT / max(int(active.sum()), 4)
        if _energy(proposed) - _energy(margins) <= temperature * draw.expovariate(1):
            chain.active, chain.ue_operator, chain.margins = active, ue_operator, proposed

    def _pick(self, weights: Floats) -> int:
        """Draw an index with a probability in proportion to its weight."""
        sums = weights.cumsum()
        return int(sums.searchsorted((1 - self._random.random()) * sums[-1]))

    def _offer(self, chain: _Chain) -> Iterator[None]:
        """Choose links and powers for a feasible state, and offer the plan to the incumbent."""
        power_mw = np.zeros(self._problem.network.size[:2])
        for m, margin in enumerate(chain.margins):
            if len(margin.ues):
                aps = (chain.active & (self._owner == m)).nonzero()[0]
                service = yield from self._links.serve(m, margin.ues, aps, effort=_LINK_EFFORT)
                if service.power_mw is None:
                    return
                power_mw += service.power_mw
        if (plan := self._problem.evaluate(power_mw=power_mw)).feasible:
            self._search.incumbent.offer(plan)


def _energy(margins: list[_Margin]) -> float:
    return sum(each.energy for each in margins)


def _weighted_turns(chain: _Chain) -> float:
    """Weight a chain's turns by how far it has stayed from feasibility. The lowest goes next."""
    return chain.turns and chain.turns * (chain.least_shortfall + 0.1) ** 2 / chain.priority
