"""What to anneal for next: numbers of APs that would beat the best plan, or fewer links."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, records
from cfenv.links.service import Operator
from cfenv.model.generator import as_rng
from cfenv.model.objectives import gap
from cfenv.model.power import operator_power_w

from ..search.optimiser import Optimiser, Plan
from .annealing import anneal
from .draft import new_draft, reset
from .moves import Draws
from .repair import Aim

_LOWERING, _POLISHING = (0.008, 0.04), (0.02, 0.006)
"""A link's cost and the temperature, in units of shortfall: toward fewer APs, and fewer links."""
_HEAT, _FEW_APS = 1 / 6, 6
"""Toward so few APs, the temperature is this share of the UEs' mean weight; toward more, less."""
_POLISH_EVERY = 8
_TIE_PRIORITY = 0.02
"""Of a chain that could only improve the tie-break."""
_SLICE = 4_000_000
"""The effort of one turn: a few milliseconds."""
_UNIT = 5
"""One of the draft's counted operations takes about as long as so many of the search's."""

Counts = tuple[int, ...]


@dataclass
class _Chain:
    """A run of annealing with caps on the operators' APs, which goes on where it stopped."""

    most_aps: Counts
    links: Bools
    operator: Ints
    weight: Floats
    priority: float = 1.0
    turns: int = 0
    least_shortfall: float = math.inf

    @property
    def wait(self) -> float:
        """The chain with the least goes next, so the nearest miss goes most often."""
        return self.turns and self.turns * (self.least_shortfall + 0.3) ** 2 / self.priority

    def aim(self, polishing: bool) -> Aim:
        """Growing weights would freeze it, above all with few APs, where a swap upsets most UEs."""
        link_cost, temperature = _POLISHING if polishing else _LOWERING
        if not polishing:
            share = _HEAT * (_FEW_APS / max(sum(self.most_aps), _FEW_APS)) ** 2
            temperature = max(temperature, share * float(self.weight.mean()))
        return Aim(np.array(self.most_aps), self.weight, link_cost, temperature)


def _nearby(counts: Counts) -> Iterator[Counts]:
    """An AP fewer at the fullest operators; then, nearest first, one fewer or some handed over."""
    yield (max(counts) - 1,) * len(counts)
    for moved, giver, taker, saved in itertools.product(
        range(1, max(counts) + 1), range(len(counts)), range(len(counts)), (1, 0)
    ):
        changed = list(counts)
        changed[giver] -= moved
        changed[taker] += moved - saved
        if min(changed) >= 0:
            yield tuple(changed)


class Improver:
    """It offers the optimiser each better plan, and follows those that the optimiser finds."""

    def __init__(self, optimiser: Optimiser, seed: int) -> None:
        self._optimiser, self._rng = optimiser, as_rng(seed)
        self._problem = problem = optimiser.problem
        self._draft, self._steps = new_draft(problem), 4
        operators = range(problem.network.config.operators)
        self._limits = tuple(Operator(problem, m).most_aps for m in operators)
        self._followed: Plan | None = None
        self._counts: Counts = ()
        self._turns = self._lowered_at = 0
        nothing = np.zeros_like(self._draft.links)
        self._polish = self._chain(self._limits, nothing, problem.start_operator)
        self._chains = [self._polish]

    @property
    def proof_share(self) -> float:
        """The search's effort for each unit of its own. It grows while the best plan keeps its
        APs, and sooner for a small plan, which annealing exhausts and the search may prove."""
        size = len(self._draft.links) * (sum(self._counts) or sum(self._limits))
        return 0.1 + (self._turns - self._lowered_at) / (1 + size / 30) ** 2

    def work(self) -> int:
        """One turn. Returns its effort."""
        self._follow()
        self._turns += 1
        chain = min(self._chains, key=lambda chain: chain.wait, default=self._polish)
        polishing = not self._chains or (chain.turns > 0 and self._turns % _POLISH_EVERY == 0)
        if polishing:
            chain = self._polish
        draft, problem, objective = self._draft, self._problem, self._problem.criterion
        draft.counts.effort = 0
        reset(draft, chain.links, chain.operator)
        given = problem.rules, objective.value_w, objective.tie_w, self._optimiser.goal
        steps: Any = records(Draws, self._steps)
        self._rng.random(out=np.frombuffer(steps))
        found, least = anneal(draft, chain.aim(polishing), *given, steps)
        chain.links, chain.operator = draft.links.copy(), draft.operator.copy()
        chain.turns, chain.least_shortfall = chain.turns + 1, min(chain.least_shortfall, least)
        effort = _UNIT * int(draft.counts.effort) + 1
        if not found:
            self._steps = min(2 * self._steps, self._steps * _SLICE // effort + 1)
        elif (plan := problem.evaluate(chain.links)).feasible:
            self._optimiser.offer(Plan(plan.max_power_w, plan.total_power_w, plan.links))
        return effort

    def _chain(self, most_aps: Counts, links: Bools, operator: Ints) -> _Chain:
        operator = np.where(self._problem.idle, -1, operator)
        return _Chain(most_aps, links, operator, np.ones(len(operator)))

    def _follow(self) -> None:
        """Start new chains from the best plan, if its numbers of APs have changed."""
        best = self._optimiser.best
        if best is None or best is self._followed:
            return
        self._followed, plan = best, self._problem.evaluate(best.links)
        counts = tuple(plan.ap_count.tolist())
        self._polish = self._chain(counts, plan.links, plan.ue_operator)
        if counts == self._counts:
            return
        self._counts, self._lowered_at, self._chains = counts, self._turns, []
        objective, now = self._problem.criterion, self._powers(counts)
        for caps in dict.fromkeys(tuple(map(min, each, self._limits)) for each in _nearby(counts)):
            if sum(caps) > 0 and objective.beats(powers := self._powers(caps), now):
                self._chains.append(self._chain(caps, plan.links, plan.ue_operator))
                if gap(objective.value_w(powers), objective.value_w(now)) == 0:
                    self._chains[-1].priority = _TIE_PRIORITY

    def _powers(self, counts: Counts) -> Plan:
        """Of a plan with so many APs, and a link to each."""
        powers_w = [operator_power_w(self._problem.costs, count, count) for count in counts]
        return Plan(max(powers_w), sum(powers_w), self._draft.links)
