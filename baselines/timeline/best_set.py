"""The one set of APs whose mean cost over several possible slots is least.

Small networks price every set in every slot. Larger ones switch one AP at a time while that pays.
"""

from collections.abc import Callable, Sequence

import numpy as np

from cfenv.arrays import Bools, Floats
from cfenv.timeline.assignment import assign
from cfenv.timeline.costs import TOLERANCE_J, Service, SlotCosts, State
from cfenv.timeline.tables import ap_set_costs, fits_ap_sets

MAX_APS, MAX_BUSY_UES = 18, 10
"""Past these sizes, pricing every set takes over 0.1 s a slot."""
_PASSES = 2


def best_set(
    slots: Sequence[SlotCosts],
    weights: Floats,
    ap_price_j: Floats | float,
    start: Callable[[], State],
    checkpoint: Callable[[], None],
) -> tuple[Bools, bool]:
    """Minimise the weighted cost of the slots, each with its UEs at their cheapest operators.

    Args:
        slots: The possible slots.
        weights: Their probabilities.
        ap_price_j: (L,) or one number, added for each AP that is on.
        start: Returns the state from which a local search begins, if one is needed.
        checkpoint: Called regularly. It may raise an exception to stop the work.

    Returns:
        `active` (L,), and whether it is proved to be the best.
    """
    aps = slots[0].snapshot.network.config.aps
    price_j = np.full(aps, ap_price_j, np.float64)
    most_busy = max(np.count_nonzero(costs.snapshot.se) for costs in slots)
    if aps > MAX_APS or most_busy > MAX_BUSY_UES or not all(map(fits_ap_sets, slots)):
        return _SetSearch(slots, weights, price_j, start(), checkpoint).run(), False
    mean_j, all_exact = np.zeros(1), True
    for each_j in price_j:
        mean_j = np.append(mean_j, mean_j + each_j)
    for costs, weight in zip(slots, weights, strict=True):
        checkpoint()
        cost_j, exact = ap_set_costs(costs, checkpoint)
        mean_j, all_exact = mean_j + weight * cost_j, all_exact and exact
    best = int(np.argmax(mean_j <= mean_j.min() + TOLERANCE_J))
    return (best >> np.arange(aps) & 1).astype(np.bool_), all_exact


class _SetSearch:
    """A local search over sets of APs, which keeps each slot's UEs where they are if it can.

    Switching an AP then changes only its owner's service. The UEs of a slot are assigned afresh
    only where switching an AP off would cause an outage.
    """

    def __init__(
        self,
        slots: Sequence[SlotCosts],
        weights: Floats,
        price_j: Floats,
        start: State,
        checkpoint: Callable[[], None],
    ) -> None:
        self._slots, self._weights, self._price_j = slots, weights, price_j
        self._checkpoint, self._active = checkpoint, start.active.copy()
        self._owner = slots[0].snapshot.network.ap_operator
        self._served = [self._assigned(costs, start) for costs in slots]

    def run(self) -> Bools:
        """Try the APs that are off from the strongest, and then the others from the weakest."""
        gains = (each.snapshot.network.terms.amplitude for each in self._slots)
        strength = sum((each / (each.sum(axis=1, keepdims=True) + 1e-30)).sum(0) for each in gains)
        for _ in range(_PASSES):
            order = np.lexsort((np.where(self._active, strength, -strength), self._active))
            if not sum(map(self._try_switching, order.tolist())):
                break
        return self._active

    def _assigned(self, costs: SlotCosts, state: State) -> tuple[State, list[Service]]:
        self._checkpoint()
        state = State(state.active, assign(costs, state, state.active)[0])
        return state, costs.services(state)

    def _try_switching(self, ap: int) -> bool:
        """Switch an AP if that lowers the mean cost. Give up as soon as bounds rule that out."""
        active, m = self._active ^ (np.arange(len(self._active)) == ap), int(self._owner[ap])
        counts = np.bincount(self._owner[active], minlength=len(self._served[0][1]))
        old_j = np.array([sum(each.cost_j for each in services) for _, services in self._served])
        new_j = np.array([costs.lower_bound_j(counts) for costs in self._slots])
        limit_j = self._weights @ old_j - self._price_j[ap] * (1 if active[ap] else -1)
        served = list(self._served)
        for n in np.argsort(new_j - old_j, kind="stable").tolist():
            self._checkpoint()
            costs, (state, services) = self._slots[n], served[n]
            state = State(active, state.ue_operator)
            service = costs.service(m, state)
            served[n] = state, [*services[:m], service, *services[m + 1 :]]
            if service.unserved > services[m].unserved:
                served[n] = self._assigned(costs, state)
            new_j[n] = sum(each.cost_j for each in served[n][1])
            if self._weights @ new_j >= limit_j - TOLERANCE_J:
                return False
        self._active, self._served = active, served
        return True
