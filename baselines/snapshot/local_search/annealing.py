"""Chains of moves under caps on the operators' APs, and the annealer that schedules them.

Power depends mostly on the numbers of active APs. Local search therefore fixes caps on them that
would beat the incumbent, and then works toward meeting every SINR target under those caps.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, records
from cfenv.compiled import call_unchecked
from cfenv.links.moves import Draws
from cfenv.links.solution import PenaltyWeights, load, new_solution
from cfenv.model.generator import as_rng
from cfenv.model.objectives import TOLERANCE_W
from cfenv.model.power import cloud_overload, operator_power_w

from ..incumbent import Incumbent
from .metropolis import metropolis

FEWER_APS, FEWER_LINKS = (0.008, 0.04), (0.02, 0.006)
"""The link weight and the temperature, in units of shortfall, for a chain with either purpose."""
_HEAT, _FEW_APS = 1 / 6, 6
"""Up to `_FEW_APS` APs, the temperature is at least `_HEAT` times the UEs' mean weight."""
_FEWER_LINKS_EVERY = 8
"""One turn in this many looks for fewer links at the incumbent's own numbers of APs."""
_TIE_PRIORITY = 0.02
"""The priority of caps that could improve only the tie-break."""
_EFFORT_UNIT = 5
"""One counted operation of local search takes about as long as this many of the exact search."""

APCounts = tuple[int, ...]


@dataclass
class Chain:
    """A sequence of moves under fixed caps, which can be continued where it stopped."""

    ap_caps: APCounts
    links: Bools  # (K, L)
    ue_operator: Ints  # (K,)
    priority: float = 1.0
    turns: int = 0
    least_shortfall: float = math.inf
    ue_weight: Floats = field(init=False)  # (K,)

    def __post_init__(self) -> None:
        self.ue_weight = np.ones(len(self.ue_operator))


class LocalSearch:
    """Runs chains on one solution, and offers each better plan to the incumbent.

    Attributes:
        ap_limits: The most APs that each operator owns and that its cloud can carry.
        moves: The number of moves so far.
    """

    def __init__(self, incumbent: Incumbent, seed: int) -> None:
        self.incumbent, self.problem, self.rng = incumbent, incumbent.problem, as_rng(seed)
        self.solution, self.moves = new_solution(self.problem), 0
        owner, costs = self.problem.network.ap_operator, self.problem.costs
        self.all_aps = np.ones(len(owner), dtype=np.bool_)
        self.ap_limits: APCounts = tuple(
            sum(
                call_unchecked(cloud_overload, costs, dus, line_cards, n, n) == 0
                for n in range(1, np.count_nonzero(owner == m) + 1)
            )
            for m, (dus, line_cards) in enumerate(self.problem.constraints.capacity.tolist())
        )

    def run(self, chain: Chain, moves: int, link_weight: float, temperature: float) -> bool:
        """Continue a chain by some moves. Returns whether it stopped early, at a better plan."""
        solution, problem, goal = self.solution, self.problem, self.incumbent.goal
        call_unchecked(load, solution, chain.links, chain.ue_operator, self.all_aps)
        weights = PenaltyWeights(chain.ue_weight, link_weight, np.array(chain.ap_caps))
        draws: Any = records(Draws, moves)
        self.rng.random(out=np.frombuffer(draws))
        found, made, least = call_unchecked(
            metropolis, solution, weights, temperature, problem.constraints, goal, draws
        )
        chain.links, chain.ue_operator = solution.links.copy(), solution.ue_operator.copy()
        chain.turns, chain.least_shortfall = chain.turns + 1, min(chain.least_shortfall, least)
        self.moves += made
        if found:
            self.offer(chain.links)
        return bool(found)

    def offer(self, links: Bools) -> None:
        """Offer links to the incumbent, if the evaluator confirms what the running sums say."""
        if (plan := self.problem.evaluate(links)).feasible:
            self.incumbent.offer(plan)

    def better_caps(self, counts: APCounts) -> dict[APCounts, float]:
        """List nearby caps under which a plan would beat one with these numbers of APs.

        Each comes with a priority, which is low if it could improve only the tie-break.
        """
        _, value, tie = self.problem.criterion
        costs, most = self.problem.costs, max(self.ap_limits + counts)
        power_w = [call_unchecked(operator_power_w, costs, n, n, None) for n in range(most + 1)]
        now_w, better = [power_w[n] for n in counts], {}
        for caps in dict.fromkeys(tuple(map(min, each, self.ap_limits)) for each in _near(counts)):
            then_w = [power_w[n] for n in caps]
            lead_w = value.of_operators(now_w) - value.of_operators(then_w)
            if sum(caps) == 0 or lead_w < -TOLERANCE_W:
                continue
            if lead_w > TOLERANCE_W:
                better[caps] = 1.0
            elif tie.of_operators(then_w) < tie.of_operators(now_w):
                better[caps] = _TIE_PRIORITY
        return better


def _near(counts: APCounts) -> Iterator[APCounts]:
    """Yield numbers of APs near `counts`, nearest first.

    The first is one below the largest count at every operator. The others shift some APs from one
    operator to another, and may also save one.
    """
    yield (max(counts) - 1,) * len(counts)
    for shifted, giver, taker, saved in itertools.product(
        range(1, max(counts) + 1), range(len(counts)), range(len(counts)), (1, 0)
    ):
        changed = list(counts)
        changed[giver] -= shifted
        changed[taker] += shifted - saved
        if min(changed) >= 0:
            yield tuple(changed)


class Annealer:
    """Simulated annealing, with one chain for each set of caps that would beat the incumbent.

    The chains take turns, and the one that has come nearest to feasibility gets the most. They all
    start again from the incumbent when its numbers of APs change, whoever found it.

    Args:
        search: Runs the chains.
        turn_effort: The length of one turn, in the exact search's units of effort.

    Attributes:
        ap_counts: The incumbent's numbers of APs; empty before the first plan.
        stalled_turns: The number of turns since they last changed.
    """

    def __init__(self, search: LocalSearch, turn_effort: int) -> None:
        self.search, self._turn_effort, self._moves_per_turn = search, turn_effort, 4
        self.ap_counts: APCounts = ()
        self.stalled_turns = self._turns = 0
        self._followed: object = None
        no_links = np.zeros_like(search.solution.links)
        self._fewer_links = Chain(search.ap_limits, no_links, search.problem.start_operator)
        self._chains = [self._fewer_links]

    def take_turn(self) -> int:
        """Continue the most promising chain for one turn, and return the effort of that."""
        self._follow_incumbent()
        self._turns, self.stalled_turns = self._turns + 1, self.stalled_turns + 1
        chain = min(self._chains, key=_weighted_turns, default=None)
        if chain is None or (chain.turns > 0 and self._turns % _FEWER_LINKS_EVERY == 0):
            chain, (link_weight, temperature) = self._fewer_links, FEWER_LINKS
        else:
            # Growing weights would freeze the chain, so the temperature grows with them. That
            # matters most with few APs, where swapping one disturbs most of the UEs.
            link_weight, temperature = FEWER_APS
            heat = _HEAT * (_FEW_APS / max(sum(chain.ap_caps), _FEW_APS)) ** 2
            temperature = max(temperature, heat * float(chain.ue_weight.mean()))
        moves = self._moves_per_turn
        found = self.search.run(chain, moves, link_weight, temperature)
        effort = _EFFORT_UNIT * int(self.search.solution.counters.effort) + 1
        if not found:
            self._moves_per_turn = min(2 * moves, moves * self._turn_effort // effort + 1)
        return effort

    def _follow_incumbent(self) -> None:
        incumbent = self.search.incumbent
        if incumbent.best is self._followed or (plan := incumbent.evaluation()) is None:
            return
        self._followed, counts = incumbent.best, tuple(plan.ap_count.tolist())
        self._fewer_links = Chain(counts, plan.links, plan.ue_operator)
        if counts != self.ap_counts:
            self.ap_counts, self.stalled_turns = counts, 0
            self._chains = [
                Chain(caps, plan.links, plan.ue_operator, priority)
                for caps, priority in self.search.better_caps(counts).items()
            ]


def _weighted_turns(chain: Chain) -> float:
    """Weight a chain's turns by how far it has stayed from feasibility. The lowest goes next."""
    return chain.turns and chain.turns * (chain.least_shortfall + 0.3) ** 2 / chain.priority
