"""The slot solver for a slot that is too large for cost tables: a deterministic local search."""

from collections.abc import Iterable

import numpy as np

from cfenv.arrays import Floats
from cfenv.timeline.costs import TOLERANCE_J, Service, SlotCosts, State

MAX_EFFORT = 300_000_000
"""The search stops after this many counted operations. It still tries to serve unserved UEs."""
_CANDIDATES = 3
"""The number of APs that are tried in another's place, and of operators that are tried for a UE."""
_MAX_WAKES = 6
"""The most APs that one move wakes for a UE."""
_CALL_EFFORT = 20_000
"""The overhead of one call of `SlotCosts.service`, in counted operations."""


class SlotLocalSearch:
    """Takes every move that lowers the slot's cost plus prices, until none does.

    A move switches an AP, swaps one for another, hands a UE over, or wakes a UE's strongest APs.

    Args:
        costs: The slot.
        ap_j: (L,), the price of each AP's being on.
        ue_j: (K, M), the price of each UE's being at each operator; infinite where it must not be.
        start: The state from which to search.
    """

    def __init__(self, costs: SlotCosts, ap_j: Floats, ue_j: Floats, start: State) -> None:
        self._costs, self._ap_j, self._ue_j = costs, ap_j, ue_j
        network = costs.snapshot.network
        self._owner, self._amplitude = network.ap_operator, network.terms.amplitude
        self._busy = np.flatnonzero(costs.snapshot.se > 0)
        self._cache: dict[tuple[int, bytes, bytes], Service] = {}
        self._effort = 0
        self._state, self._value_j = start, self._objective_j(start, np.inf)

    def run(self) -> State:
        """Return a local optimum, or the best state found within the limit of effort."""
        while True:
            before_j = self._value_j
            for k in self._unserved():
                self._try_serving(k)
            for ap in range(len(self._owner)):
                if self._effort < MAX_EFFORT:
                    self._try_switching(ap)
            for k in self._busy.tolist():
                for m in self._operators_for(k) if self._effort < MAX_EFFORT else ():
                    self._try(self._neighbour(k=k, m=m))
            if self._value_j == before_j or self._effort >= MAX_EFFORT:
                return self._state

    def _service(self, m: int, state: State) -> Service:
        key = m, (state.active & (self._owner == m)).tobytes(), (state.ue_operator == m).tobytes()
        if key not in self._cache:
            self._cache[key] = self._costs.service(m, state)
            self._effort += self._cache[key].effort + _CALL_EFFORT
        return self._cache[key]

    def _objective_j(self, state: State, cutoff_j: float) -> float:
        """Return a state's cost plus prices, or infinity if a lower bound reaches the cutoff."""
        operators = self._ue_j.shape[1]
        price_j = self._ap_j @ state.active
        price_j += self._ue_j[np.arange(len(self._ue_j)), state.ue_operator].sum()
        ap_counts = np.bincount(self._owner, state.active, operators).astype(np.int64)
        if price_j + self._costs.lower_bound_j(ap_counts) >= cutoff_j:
            return np.inf
        return float(price_j + sum(self._service(m, state).cost_j for m in range(operators)))

    def _try(self, state: State) -> bool:
        """Move to a state if it is better, and return whether it was."""
        value_j = self._objective_j(state, self._value_j)
        if better := value_j < self._value_j - TOLERANCE_J:
            self._state, self._value_j = state, value_j
        return better

    def _neighbour(self, aps: Iterable[int] = (), k: int = -1, m: int = 0) -> State:
        """Return the present state with `aps` toggled and, if k is given, UE k at operator m."""
        active, ue_operator = self._state.active.copy(), self._state.ue_operator.copy()
        active[list(aps)] ^= True
        if k >= 0:
            ue_operator[k] = m
        return State(active, ue_operator)

    def _unserved(self) -> list[int]:
        links = np.zeros(self._amplitude.shape, np.bool_)
        self._costs.services(self._state, links)
        return [k for k in self._busy.tolist() if not links[k].any()]

    def _operators_for(self, k: int) -> list[int]:
        """Return the best few operators that UE k may go to, ranked by their strongest AP."""
        ranked = dict.fromkeys(self._owner[np.argsort(-self._amplitude[k], kind="stable")].tolist())
        return [m for m in ranked if self._ue_j[k, m] < np.inf][:_CANDIDATES]

    def _sleeping_aps(self, m: int, k: int, count: int) -> list[int]:
        """Return the `count` strongest APs for UE k among those of operator m that are off."""
        aps = np.flatnonzero((self._owner == m) & ~self._state.active)
        best: list[int] = aps[np.argsort(-self._amplitude[k, aps], kind="stable")[:count]].tolist()
        return best

    def _try_serving(self, k: int) -> None:
        """At each operator, try waking more of UE k's strongest APs until the UE is served."""
        moves = []
        for m in self._operators_for(k):
            aps = self._sleeping_aps(m, k, _MAX_WAKES)
            unserved = self._service(m, self._state).unserved - (self._state.ue_operator[k] == m)
            for count in range(len(aps) + 1):
                moves.append(self._neighbour(aps[:count], k, m))
                if self._service(m, moves[-1]).unserved <= unserved:
                    break
        for move in moves:
            self._try(move)

    def _try_switching(self, ap: int) -> None:
        """Try toggling an AP.

        If switching it off does not pay, try that again with another operator or another AP for the
        UE that depends on it the most.
        """
        if self._try(self._neighbour([ap])) or not self._state.active[ap]:
            return
        m = int(self._owner[ap])
        ues = self._busy[self._state.ue_operator[self._busy] == m]
        if len(ues) == 0:
            return
        signal = self._amplitude[ues] @ (self._state.active & (self._owner == m))
        k = int(ues[np.argmax(self._amplitude[ues, ap] / np.maximum(signal, 1e-300))])
        moves = [self._neighbour([ap], k, other) for other in self._operators_for(k) if other != m]
        moves += [self._neighbour([ap, new]) for new in self._sleeping_aps(m, k, _CANDIDATES)]
        for move in moves:
            self._try(move)
