"""A lower bound that couples the slots: the Lagrangian relaxation of wakes and handovers.

With z_t the APs that are on and y_t the UEs' operators, one-hot, switching costs at least

    u_t · (z_t − z_(t−1)) + h_t · (y_t − y_(t−1)),  if 0 ≤ u ≤ wake_j and 0 ≤ h ≤ handover_j.

For fixed multipliers u and h, the slots therefore separate, with the prices u_t − u_(t+1) and
h_t − h_(t+1). Any lower bounds on those priced slots add up to a lower bound on every schedule.

As in column generation, the multipliers are improved over a pool of known plans, which is cheap.
Only `PricedSearch` bounds a slot, so neither the pool nor the annealing can make the bound wrong.
"""

from collections.abc import Generator, Iterator

import numpy as np

from cfenv.arrays import Bools, Floats
from cfenv.compiled import call_unchecked, kernel
from cfenv.timeline.costs import State
from cfenv.timeline.local_search import anneal
from cfenv.timeline.plans import Plans, Prices, complete, energy_table, prices_of
from cfenv.timeline.priced_search import PricedSearch
from cfenv.timeline.problem import TimelineEvaluation, TimelineProblem
from cfenv.timeline.slot import Slot

from .catalogue import Catalogue, suited

_MOST_PLANS, _FEWEST_PLANS, _POOL_ENTRIES = 256, 16, 2**24
"""The size of each slot's pool, which is cut so that all plans hold about so many numbers."""
_NEW_PLANS, _MOVES = 64, 30
"""A look for new plans takes so many from the catalogue, and anneals so many moves a UE."""
_CATALOGUE_BYTES, _NEW_SETS = 2**28, 60
"""The memory of all catalogues, and the sets of APs that an operator's takes in from one search."""
_DISCOUNT = 0.15
"""The share of a wake by which a look for plans favours some APs."""
_MOMENTUM = 0.7


class Relaxation:
    """The multipliers, and a pool of plans for each slot.

    Attributes:
        wake_j: (T + 1, L), the multipliers u. The last row is 0.
        handover_j: (T + 1, K, M), the multipliers h. The last row is 0.
        plans: The pools, with a first axis for the slot. An empty place has an infinite cost.
    """

    def __init__(self, problem: TimelineProblem, seed: int) -> None:
        self.problem, self._rng, timeline = problem, np.random.default_rng(seed), problem.timeline
        slots, (ues, aps, operators) = len(timeline), timeline.size
        self.wake_j = np.zeros((slots + 1, aps))
        self.handover_j = np.zeros((slots + 1, ues, operators))
        self._catalogues: dict[int, Catalogue] = {}
        self._owned = np.bincount(timeline.networks[0].ap_operator, minlength=operators)
        counts = operators, self._owned.max() + 1
        size = np.clip(
            _POOL_ENTRIES // (slots * (np.prod(counts) + ues)), _FEWEST_PLANS, _MOST_PLANS
        )
        self.plans = Plans(
            np.zeros((slots, size, aps), np.bool_),
            np.full((slots, size, ues), -1),
            np.zeros((slots, size, *counts)),
            np.full((slots, size), np.inf),
        )
        # A UE that begins a slot at a known operator is not coupled to the slot before.
        self._origin = timeline.restart_at.copy()
        self._origin[0] = problem.start.ue_operator
        home = np.array([problem.costs(t).snapshot.start_operator for t in range(slots)])
        is_bound = ~timeline.present | (problem.scenario == "fixed")
        is_barred = is_bound[..., None] & (home[..., None] != range(operators))
        self._barred_j = np.where(is_barred, np.inf, 0)

    def slot_prices_j(self) -> tuple[Floats, Floats]:
        """Return the prices of the APs (T, L) and of the UEs at the operators (T, K, M)."""
        ue_j = self.handover_j[:-1] + self._barred_j
        ue_j[:-1] -= self.handover_j[1:-1] * (self._origin[1:, :, None] < 0)
        return self.wake_j[:-1] - self.wake_j[1:], ue_j

    def table(self, t: int) -> Floats:
        """Return slot t's `energy_table`, in which every AP must be on during the lead."""
        table = energy_table(self.problem.costs(t))
        for m, count in enumerate(self._owned if t < self.problem.lead_slots else ()):
            table[m, :, :count] = np.inf
        return table

    def guess(self, slot: Slot) -> State:
        """Decide a slot quickly, much as `hysteresis` does, and begin its pool."""
        t, last, problem = slot.index, slot.last, self.problem
        ue_j = problem.handover_j * (last.ue_operator[:, None] != range(len(self._owned)))
        ap_j = problem.wake_j * (~last.active - _DISCOUNT)
        prices = prices_of(slot.costs, ap_j, ue_j + self._barred_j[t])
        self._explore(t, prices, last)
        return _best_state(self.plans.take(t), prices)

    def list_catalogues(self) -> Iterator[None]:
        """Give each slot that suits one its catalogue, as far as the memory allows."""
        for t in range(len(self.plans.linked)):
            if suited(costs := self.problem.costs(t)) and self._has_room():
                self._catalogues[t] = Catalogue(costs)
                yield from self._catalogues[t].add_small_sets()

    def _has_room(self) -> bool:
        entries = sum(map(len, self._catalogues.values()))
        return entries * (self.wake_j.shape[1] + 16) < _CATALOGUE_BYTES

    def explore(self, near: TimelineEvaluation | None) -> Iterator[None]:
        """Look for new plans at the present prices, or at prices that favour a schedule."""
        ap_j, ue_j = self.slot_prices_j()
        if near is not None:
            ap_j -= _DISCOUNT * self.problem.wake_j * near.active
        for t in range(len(ap_j)):
            self._explore(t, prices_of(self.problem.costs(t), ap_j[t], ue_j[t]), None)
            yield

    def _explore(self, t: int, prices: Prices, start: State | None) -> None:
        costs, table = self.problem.costs(t), self.table(t)
        known = self.known_plans(t, table, prices, _NEW_PLANS, 0.1)
        moves = _MOVES * int(np.count_nonzero(costs.snapshot.se))
        seed = int(self._rng.integers(2**62))
        found = anneal(costs, table, prices, start or _best_state(known, prices), moves, seed)
        self._add(t, found.joined(known), prices)

    def known_plans(self, t: int, table: Floats, prices: Prices, count: int, reach: float) -> Plans:
        """Return slot t's pool, and the catalogue's best plans within `reach` wakes of its best."""
        plans = self.plans.take(t)
        if t not in self._catalogues:
            return plans
        limit_j = plans.completed(prices)[0].min() + reach * self.problem.wake_j
        listed = self._catalogues[t].cheapest_plans(table, prices, count, float(limit_j))
        return plans.joined(listed)

    def _add(self, t: int, plans: Plans, prices: Prices) -> None:
        """Fill slot t's pool with the cheapest of some plans, of which none has the same state."""
        values_j = plans.completed(prices)[0]
        order = values_j.argsort(kind="stable")
        keys = np.hstack([plans.linked, plans.ue_operator]).astype(np.int16)[order]
        first = np.unique(keys.view(f"V{keys[0].nbytes}"), return_index=True)[1]
        kept = plans.take(order[np.sort(first)[: self.plans.linked.shape[1]]])
        self.plans.outage_j[t] = np.inf
        for pool, new in zip(self.plans, kept, strict=True):
            pool[t, : len(new)] = new

    def search(
        self, t: int, prices_j: tuple[Floats, Floats], effort: float, tolerance_j: float
    ) -> Generator[None, None, PricedSearch]:
        """Bound slot t at some prices, and add a cheaper plan to the pool if one is found."""
        costs = self.problem.costs(t)
        prices = prices_of(costs, prices_j[0][t], prices_j[1][t])
        if self.plans.outage_j[t, 0] == np.inf:
            self._explore(t, prices, self.problem.start)
        table = self.table(t)
        known = self.known_plans(t, table, prices, 1, 0)
        search = PricedSearch(costs, table, prices, known, tolerance_j)
        yield from search.run(effort)
        self._add(t, search.plans, prices)
        if t in self._catalogues and self._has_room():
            # The best plans of the slots around it come first, and then the search's last finds.
            nearby = self.plans.linked[max(t - 1, 0) : t + 2, :8].reshape(-1, len(prices.ap_j))
            for m, met in enumerate(search.met):
                yield from self._catalogues[t].add(m, np.vstack([nearby, *met[::-1]]), _NEW_SETS)
        return search

    def constant_j(self) -> float:
        """Return what the bound has beside the slots' bounds: the start, and UEs' least prices."""
        origin_j = np.take_along_axis(self.handover_j[:-1], self._origin[..., None], axis=2)
        start_j = (
            self.wake_j[0, self.problem.start.active].sum() + origin_j[self._origin >= 0].sum()
        )
        rounding_j = 1e-14 * (self.wake_j.sum() + self.handover_j.sum())
        return float(self.slot_prices_j()[1].min(axis=2).sum() - start_j - rounding_j)

    def ascend(self, steps: int, step: float) -> Iterator[None]:
        """Take supergradient steps over the pools, each of this share of the penalty.

        The multipliers end at their mean over the second half of the steps, which damps the zigzag.
        """
        problem, (slots, size, _) = self.problem, self.plans.linked.shape
        multipliers = (self.wake_j[:-1], self.handover_j[:-1])
        limits_j = (problem.wake_j, problem.handover_j)
        directions, sums_j = ([np.zeros_like(each) for each in multipliers] for _ in range(2))
        one_hot, values_j = np.eye(len(self._owned)), np.empty((slots, size))
        for number in range(steps):
            prices = prices_of(problem.costs(0), *self.slot_prices_j())
            active = self.plans.linked.copy()
            call_unchecked(_complete_slots, self.plans, prices, values_j, active)
            best = np.arange(slots), values_j.argmin(axis=1)
            served_by = self.plans.ue_operator[best]
            at = np.where(served_by < 0, prices.ue_j.argmin(axis=2), served_by)
            before = np.where(self._origin < 0, np.roll(at, 1, axis=0), self._origin)
            woken = np.diff(active[best] * 1.0, axis=0, prepend=problem.start.active[None])
            for i, gradient in enumerate((woken, one_hot[at] - one_hot[before])):
                directions[i] += (1 - _MOMENTUM) * (gradient - directions[i])
                moved_j = multipliers[i] + step * limits_j[i] * directions[i]
                moved_j.clip(0, limits_j[i], out=multipliers[i])
                sums_j[i] += multipliers[i] * (number >= steps // 2)
            yield
        for each, sum_j, limit_j in zip(multipliers, sums_j, limits_j, strict=True):
            (sum_j / (steps - steps // 2)).clip(0, limit_j, out=each)


def _best_state(plans: Plans, prices: Prices) -> State:
    values_j, active = plans.completed(prices)
    served_by = plans.ue_operator[values_j.argmin()]
    ue_operator = np.where(served_by < 0, prices.ue_j.argmin(axis=1), served_by)
    return State(active[values_j.argmin()], ue_operator)


@kernel
def _complete_slots(plans: Plans, prices: Prices, values_j: Floats, active: Bools) -> None:
    for t in range(len(values_j)):
        pool = Plans(plans.linked[t], plans.ue_operator[t], plans.energy_j[t], plans.outage_j[t])
        own = Prices(prices.ap_j[t], prices.ue_j[t], prices.by_price[t])
        complete(pool, own, values_j[t], active[t])
