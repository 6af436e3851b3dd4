"""The one set of APs whose mean cost over several possible slots is least.

Small networks price every set in every slot. Larger ones switch and swap APs while that pays.
"""

from collections.abc import Callable, Sequence

import numpy as np

from cfenv.arrays import Bools, Floats
from cfenv.timeline.costs import TOLERANCE_J, Service, SlotCosts, State
from cfenv.timeline.tables import ap_set_costs, fits_ap_sets

MAX_APS, MAX_BUSY_UES = 18, 10
"""Past these sizes, pricing every set takes over 0.1 s a slot."""
_PASSES = 2
_SWAPS = 3
"""How many APs are tried in the place of each that is on."""


def can_price_every_set(slots: Sequence[SlotCosts]) -> bool:
    """Return whether the slots are small enough for `summed_set_costs`."""
    return (
        slots[0].snapshot.network.config.aps <= MAX_APS
        and max(int(np.count_nonzero(costs.snapshot.se)) for costs in slots) <= MAX_BUSY_UES
        and all(map(fits_ap_sets, slots))
    )


def summed_set_costs(
    slots: Sequence[SlotCosts], checkpoint: Callable[[], None]
) -> tuple[Floats, bool]:
    """Add up the slots' `ap_set_costs` (2^L,), and say whether all of them are proved."""
    sum_j, all_exact = np.zeros(1), True
    for costs in slots:
        checkpoint()
        cost_j, exact = ap_set_costs(costs, checkpoint)
        sum_j, all_exact = sum_j + cost_j, all_exact and exact
    return sum_j, all_exact


def set_prices(ap_price_j: Floats) -> Floats:
    """Add up the APs' prices (L,) over every set (2^L,). Bit l of the index is AP l."""
    price_j = np.zeros(1)
    for each_j in ap_price_j:
        price_j = np.append(price_j, price_j + each_j)
    return price_j


def cheapest_set(cost_j: Floats) -> Bools:
    """Return `active` (L,) of the cheapest of all sets (2^L,), and of the first on a tie."""
    best = int(np.argmax(cost_j <= cost_j.min() + TOLERANCE_J))
    return (best >> np.arange(len(cost_j).bit_length() - 1) & 1).astype(np.bool_)


def _total_j(services: list[Service]) -> float:
    return sum(each.cost_j for each in services)


def _to_strongest(costs: SlotCosts, state: State, ues: Bools, usable: Bools | np.bool_) -> State:
    """If operators are flexible, give some UEs (K,) to their strongest active, usable AP (K, L)."""
    network = costs.snapshot.network
    owner = network.ap_operator[(network.terms.amplitude * (state.active & usable)).argmax(axis=1)]
    moves = ues & (costs.snapshot.scenario == "flexible")
    return State(state.active, np.where(moves, owner, state.ue_operator))


class SetSearch:
    """A local search over sets of APs, which keeps each slot's UEs where they are if it can.

    Switching an AP then changes only its owner's service. Each UE starts at the owner of its
    strongest active AP, and is handed over only where it would be unserved.

    Args:
        slots: The possible slots, which are equally likely.
        price_j: (L,), added for each AP that is on.
        start: The state from which to search.
        checkpoint: Called regularly. It may raise an exception to stop the work.
    """

    def __init__(
        self,
        slots: Sequence[SlotCosts],
        price_j: Floats,
        start: State,
        checkpoint: Callable[[], None],
    ) -> None:
        self._slots, self._price_j = slots, price_j
        self._checkpoint, self._active = checkpoint, start.active.copy()
        self._owner = slots[0].snapshot.network.ap_operator
        self._served = [
            self._serve(costs, _to_strongest(costs, start, costs.snapshot.se > 0, np.True_))
            for costs in slots
        ]

    def run(self) -> Bools:
        """Try the APs that are off from the strongest, the others from the weakest, then swaps."""
        gain = np.vstack([each.snapshot.network.terms.amplitude for each in self._slots])
        share = gain / (gain.sum(axis=1, keepdims=True) + 1e-30)
        strength, overlap = share.sum(axis=0), share.T @ share
        for _ in range(_PASSES):
            order = np.lexsort((np.where(self._active, strength, -strength), self._active))
            switched = sum(self._try_switching([ap]) for ap in order.tolist())
            active = np.flatnonzero(self._active).tolist()
            if not switched + sum(self._try_swapping(ap, overlap[ap]) for ap in active):
                break
        return self._active

    def _try_swapping(self, ap: int, overlap: Floats) -> bool:
        """Try to replace an AP with one that is off, going by their `overlap` (L,) in UEs."""
        off = [each for each in np.argsort(-overlap).tolist() if not self._active[each]]
        return any(self._try_switching([ap, other]) for other in off[:_SWAPS])

    def _serve(self, costs: SlotCosts, state: State) -> tuple[State, list[Service]]:
        """Serve a slot. Hand its unserved UEs to their best other operators if that is cheaper."""
        self._checkpoint()
        links = np.zeros((len(state.ue_operator), len(state.active)), np.bool_)
        found = [(state, costs.services(state, links))]
        if (unserved := (costs.snapshot.se > 0) & ~links.any(axis=1)).any():
            moved = _to_strongest(costs, state, unserved, self._owner != state.ue_operator[:, None])
            found.append((moved, costs.services(moved)))
        return min(found, key=lambda each: _total_j(each[1]))

    def _try_switching(self, aps: list[int]) -> bool:
        """Switch some APs if that lowers the mean cost. Give up once bounds rule that out."""
        active, owners = self._active.copy(), self._owner[aps].tolist()
        active[aps] ^= True
        counts = np.bincount(self._owner[active], minlength=len(self._served[0][1]))
        old_j = np.array([_total_j(services) for _, services in self._served])
        new_j = np.array([costs.lower_bound_j(counts) for costs in self._slots])
        limit_j = old_j.mean() - self._price_j[aps] @ np.where(active[aps], 1, -1)
        served = list(self._served)
        has_outage = [any(each.unserved for each in services) for _, services in served]
        for n in np.argsort(new_j - old_j, kind="stable").tolist():
            self._checkpoint()
            costs, (state, services) = self._slots[n], served[n]
            state = State(active, state.ue_operator)
            new = [
                costs.service(m, state) if m in owners else old for m, old in enumerate(services)
            ]
            served[n] = state, new
            loses_ues = any(new[m].unserved > services[m].unserved for m in owners)
            if loses_ues or (active[aps].any() and has_outage[n]):
                served[n] = self._serve(costs, state)
            new_j[n] = _total_j(served[n][1])
            if new_j.mean() >= limit_j - TOLERANCE_J:
                return False
        self._active, self._served = active, served
        return True
