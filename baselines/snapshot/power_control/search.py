"""The exact search with controlled powers: best first over the assignment of UEs to operators.

With every link allowed, a set of APs that cannot serve some UEs cannot serve more of them. So the
search keeps, for an operator, a set of UEs and a number of APs, the sets of APs that are not proved
infeasible, and a further UE only filters that list. Links are chosen only once all UEs are placed.
"""

import heapq
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Floats, Ints
from cfenv.compiled import call_unchecked
from cfenv.links.controlled import (
    PROOF_TOLERANCE_W,
    SLICE,
    LinkSelection,
    Service,
    power_if_carried_w,
)
from cfenv.model.objectives import TOLERANCE_W
from cfenv.model.problem import Problem

from ..incumbent import Incumbent

UEs = tuple[int, ...]
"""One operator's UEs, in the order in which the search assigns them."""
Node = tuple[UEs, ...]
APSets = NDArray[np.int16]

MOST_AP_SETS = 4_000_000
"""The proof is given up when it would have to list more sets of APs of one size."""
_BLOCK = 20_000
"""So many sets are listed between two checks of the clock."""
_MEMORY_BYTES = 2**28
_MOST_NODES = 2_000_000
_GAP_W = PROOF_TOLERANCE_W / 2
_NODE_EFFORT = 20_000
"""One step of the search in Python takes about as long as this much effort in the kernels."""


class TooLargeToProveError(Exception):
    """The search would need more memory than it allows itself."""


@dataclass(slots=True)
class _Entry:
    """What is known of one operator's least power for one set of UEs."""

    lower_w: float  # No plan draws less.
    fewest_aps: int  # No plan has fewer APs.
    next_aps: int  # The sets of fewer APs than this have been bounded,
    relaxed_w: float = math.inf  # and this is the least of their bounds.
    is_settled: bool = False  # Whether no larger set can have a lower bound.
    service: Service | None = None  # The cheapest plan, once the links have been searched.


def _combinations(items: Ints, size: int) -> Iterator[APSets]:
    """Yield all sets of `size` of the items in blocks, in the order of `itertools.combinations`."""
    if math.comb(len(items), size) > MOST_AP_SETS:
        raise TooLargeToProveError(f"an operator has over {MOST_AP_SETS:,} sets of {size} APs")
    if math.comb(len(items), size) > _BLOCK and size > 1:
        for place in range(len(items) - size + 1):
            for rest in _combinations(items[place + 1 :], size - 1):
                yield np.insert(rest, 0, items[place], axis=1)
        return
    sets = np.zeros((1, 0), np.int16)
    first = np.zeros(1, np.int64)  # The first place that each set's next item may take
    for left in range(size - 1, -1, -1):
        counts = len(items) - left - first
        places = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts - first, counts)
        added = items[places, None].astype(np.int16)
        sets, first = np.hstack([np.repeat(sets, counts, axis=0), added]), places + 1
    yield sets


class OperatorPowers:
    """Bounds on what each operator draws for a set of UEs, which tighten on request."""

    def __init__(self, problem: Problem) -> None:
        self.links, self._link_w = LinkSelection(problem), problem.costs.link_w
        owner, operators = problem.network.ap_operator, problem.network.config.operators
        self._owned = [np.flatnonzero(owner == m) for m in range(operators)]
        self._entries: dict[tuple[int, UEs], _Entry] = {}
        self._sets: dict[tuple[int, UEs, int], tuple[APSets, Floats]] = {}
        self._bytes, nothing = 0, np.zeros(problem.network.size[:2])
        for m in range(operators):
            idle_w = self._floor_w(m, 0, 0)
            service = Service(idle_w, idle_w, nothing)
            self._entries[m, ()] = _Entry(idle_w, 1, 1, idle_w, True, service)

    def entry(self, m: int, ues: UEs) -> _Entry:
        """Return the entry of operator m and some UEs. A new one inherits from one UE fewer."""
        if (m, ues) not in self._entries:
            parent = self._entries.get((m, ues[:-1]), self._entries[m, ()])
            fewest = parent.fewest_aps
            lower_w = max(parent.lower_w + self._link_w, self._floor_w(m, fewest, len(ues)))
            self._entries[m, ues] = _Entry(lower_w, fewest, fewest)
        return self._entries[m, ues]

    def refine(self, m: int, ues: UEs) -> Iterator[None]:
        """Bound the sets of APs of the next size, and raise the entry's lower bound to match."""
        entry = self.entry(m, ues)
        _, bounds_w = yield from self._ap_sets(m, ues, entry.next_aps)
        entry.relaxed_w = min(entry.relaxed_w, float(bounds_w.min(initial=math.inf)))
        entry.next_aps += 1
        larger_w = self._floor_w(m, entry.next_aps, len(ues))
        if entry.relaxed_w == math.inf:
            entry.fewest_aps = entry.next_aps
            all_on = self.links.cluster(np.array(ues), self._owned[m], self.links.min_sinr)
            if larger_w < math.inf and self.links.least_power(all_on, 1e100).lower == math.inf:
                larger_w = math.inf
        entry.lower_w = max(entry.lower_w, min(entry.relaxed_w, larger_w))
        entry.is_settled = entry.relaxed_w <= larger_w

    def minimise(self, m: int, ues: UEs, cap_w: float) -> Iterator[None]:
        """Find the cheapest APs, links and powers, or else prove that they pass the cap."""
        entry = self.entry(m, ues)
        if entry.service is not None or entry.lower_w > cap_w:
            return
        best, lower_w, size = None, math.inf, entry.fewest_aps
        cutoff_w = cap_w + TOLERANCE_W
        while self._floor_w(m, size, len(ues)) < cutoff_w:
            sets, bounds_w = yield from self._ap_sets(m, ues, size)
            for row in bounds_w.argsort():
                if bounds_w[row] >= cutoff_w:
                    break
                aps = sets[row].astype(np.int64)
                found = yield from self.links.serve(m, np.array(ues), aps, cutoff_w)
                lower_w = min(lower_w, found.lower_w)
                if found.power_mw is not None:
                    best, cutoff_w = found, found.power_w - self.links.clouds[m].tolerance_w
                yield
            size += 1
        entry.lower_w, entry.service = max(entry.lower_w, min(lower_w, cutoff_w)), best

    def _floor_w(self, m: int, aps: int, ues: int) -> float:
        """Return the power with so many APs, one link for each UE, and nothing radiated."""
        if aps > len(self._owned[m]):
            return math.inf
        power_w: float = call_unchecked(power_if_carried_w, self.links.clouds[m], aps, ues, 0.0)
        return power_w

    def _ap_sets(self, m: int, ues: UEs, size: int) -> Generator[None, None, tuple[APSets, Floats]]:
        """Return the sets of `size` APs that may serve the UEs, and a bound on each one's power."""
        known = len(ues)
        while known >= 0 and (m, ues[:known], size) not in self._sets:
            known -= 1
        if known < 0:
            blocks = []
            for block in _combinations(self._owned[m], size):
                blocks.append(block)
                self.links.state.scalars.effort += SLICE * len(block) // _BLOCK
                yield
            sets, bounds_w = np.concatenate(blocks), np.zeros(0)
        else:
            sets, bounds_w = self._sets[m, ues[:known], size]
        for count in range(known + 1, len(ues) + 1):
            if count > 0 and len(sets) > 0:
                bounds_w = yield from self.links.bounds_w(m, np.array(ues[:count]), sets)
                possible = bounds_w < math.inf
                sets, bounds_w = sets[possible], bounds_w[possible]
            self._bytes += sets.nbytes + bounds_w.nbytes + 500
            if self._bytes > _MEMORY_BYTES:
                self._sets, self._bytes = {}, 0
            self._sets[m, ues[:count], size] = sets, bounds_w
        return sets, bounds_w


class ControlledSearch:
    """The exact search for one problem with controlled powers.

    Attributes:
        bound_w: No plan has a lower objective value.
    """

    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._problem = incumbent, incumbent.problem
        self._powers, self._steps = OperatorPowers(self._problem), 0
        self._order = _hardest_first(self._problem)
        self._closed_w = math.inf  # The least bound among the nodes that are done with
        self._least_for: object = None  # The plan whose operators each draw their least
        fixed, operators = self._problem.constraints.fixed_operator, len(self._powers.links.clouds)
        self._root = tuple(tuple(k for k in self._order if fixed[k] == m) for m in range(operators))
        self.bound_w = self._bounds_w(self._root)[0]

    @property
    def effort(self) -> int:
        """The effort so far."""
        return self._powers.links.effort + _NODE_EFFORT * self._steps

    @property
    def is_proved(self) -> bool:
        """Whether the incumbent is optimal or, if there is none, the problem infeasible."""
        if self._incumbent.best is None:
            return self.bound_w == math.inf
        value_w = self._problem.criterion.value_w(self._incumbent.best)
        is_least = self._least_for is self._incumbent.best
        return is_least and value_w - self.bound_w <= PROOF_TOLERANCE_W

    def prove(self) -> Iterator[None]:
        """Search to the end, and yield after each slice of work."""
        pause_at = 0
        for _ in self._best_first():
            self._steps += 1
            if self.effort >= pause_at:
                yield
                pause_at = self.effort + SLICE

    def _best_first(self) -> Iterator[None]:
        queue = [(self._bounds_w(self._root), self._root)]
        while queue:
            yield
            queued_w, node = heapq.heappop(queue)
            self.bound_w = min(max(self.bound_w, queued_w[0]), self._closed_w)
            self.bound_w = min(self.bound_w, self._incumbent.least_w)
            bounds_w, placed = self._bounds_w(node), sum(map(len, node))
            open_ = [m for m, ues in enumerate(node) if not self._powers.entry(m, ues).is_settled]
            if not self._may_improve(*bounds_w):
                self._closed_w = min(self._closed_w, bounds_w[0])
            elif queue and bounds_w > queue[0][0]:
                heapq.heappush(queue, (bounds_w, node))
            elif open_:
                yield from self._powers.refine(open_[0], node[open_[0]])
                heapq.heappush(queue, (self._bounds_w(node), node))
            elif placed < len(self._order):
                for m, ues in enumerate(node):
                    child = (*node[:m], (*ues, self._order[placed]), *node[m + 1 :])
                    heapq.heappush(queue, (self._bounds_w(child), child))
                if len(queue) > _MOST_NODES:
                    raise TooLargeToProveError(f"over {_MOST_NODES:,} assignments of UEs are open")
            else:
                yield from self._solve_leaf(node, self._incumbent.least_w + TOLERANCE_W)
                self._closed_w = min(self._closed_w, self._bounds_w(node)[0])
        self.bound_w = min(self._closed_w, self._incumbent.least_w)
        # The best plan may have come from elsewhere, or be better than its leaf by a hair.
        while (plan := self._incumbent.evaluation()) is not None and not self.is_proved:
            served = plan.ue_operator
            node = tuple(tuple(k for k in self._order if served[k] == m) for m in range(len(node)))
            yield from self._solve_leaf(node, math.inf)
            if self._incumbent.best is plan:
                lower_w = [self._powers.entry(m, ues).lower_w for m, ues in enumerate(node)]
                if (plan.power_w - lower_w).max() <= PROOF_TOLERANCE_W:
                    self._least_for = plan
                return

    def _bounds_w(self, node: Node) -> tuple[float, float]:
        """Return lower bounds on the objective and its tie-break, for all plans below a node."""
        lower_w = [self._powers.entry(m, ues).lower_w for m, ues in enumerate(node)]
        left = len(self._order) - sum(map(len, node))
        max_w, total_w = max(lower_w), sum(lower_w) + left * self._problem.costs.link_w
        if max_w == math.inf:
            return math.inf, math.inf
        _, value, tie = self._problem.criterion
        return (
            value.of_max * max_w + value.of_total * total_w,
            tie.of_max * max_w + tie.of_total * total_w,
        )

    def _may_improve(self, value_w: float, tie_w: float) -> bool:
        best, least_w = self._incumbent.best, self._incumbent.least_w
        if best is None or value_w < least_w - _GAP_W:
            return value_w < math.inf
        best_tie_w = self._problem.criterion.tie_w(best)
        return value_w <= least_w + TOLERANCE_W and tie_w < best_tie_w - _GAP_W

    def _solve_leaf(self, node: Node, cap_w: float) -> Iterator[None]:
        """Find each operator's least power, and offer the plan unless its value passes the cap."""
        of_max, of_total = self._problem.criterion.value_w
        entries = [self._powers.entry(m, ues) for m, ues in enumerate(node)]
        power_mw, best = np.zeros(self._problem.network.size[:2]), self._incumbent.evaluation()
        for m in sorted(range(len(node)), key=lambda m: -entries[m].lower_w):
            others_w = sum(each.lower_w for each in entries) - entries[m].lower_w
            own_cap_w = (cap_w - of_total * others_w) / (of_max + of_total)
            yield from self._powers.minimise(m, node[m], own_cap_w)
            if (service := entries[m].service) is None or service.power_mw is None:
                return
            # The best plan may serve the same UEs with a hair less power, within the tolerance.
            is_same = best is not None and set(np.flatnonzero(best.ue_operator == m)) == {*node[m]}
            if best is not None and is_same and best.power_w[m] < service.power_w:
                power_mw += best.power_mw * (self._problem.network.ap_operator == m)
            else:
                power_mw += service.power_mw
        if (plan := self._problem.evaluate(power_mw=power_mw)).feasible:
            self._incumbent.offer(plan)


def _hardest_first(problem: Problem) -> list[int]:
    """Order the UEs that are not idle by how few APs could serve each of them alone."""
    statistics, limit_mw = problem.network.statistics, problem.network.config.ap_power_mw
    sinr_alone = statistics.signal**2 / (1 / limit_mw + statistics.variance.diagonal().T)
    servers = np.minimum(sinr_alone / (problem.min_sinr[:, None] + 1e-100), 1).sum(axis=1)
    return [k for k in servers.argsort(kind="stable").tolist() if not problem.idle[k]]
