"""The slot solver for a slot that is too large for tables: local search from the last state."""

from collections.abc import Iterable

import numpy as np

from cfenv.arrays import Floats
from cfenv.timeline.costs import Service, SlotCosts
from cfenv.timeline.prices import TOLERANCE_J, State

DESCENT_EFFORT = 300_000_000
"""After so many counted operations, it only goes on to serve UEs that are unserved."""
_NEAREST = 3
"""The APs that are tried in the place of another, and the operators that are tried for a UE."""
_MOST_WAKES = 6
"""The APs that one move may wake for a UE."""
_CALL_EFFORT = 20_000


class Descent:
    """Takes any move that lowers the cost, at prices for APs (L,) and UEs' places (K, M).

    A move switches an AP, swaps one for another, hands a UE over, or wakes a UE's strongest APs.
    """

    def __init__(self, costs: SlotCosts, ap_j: Floats, ue_j: Floats, start: State) -> None:
        self._costs, self._ap_j, self._ue_j = costs, ap_j, ue_j
        network = costs.snapshot.network
        self._owner, self._amplitude = network.ap_operator, network.terms.amplitude
        self._wanted = np.flatnonzero(costs.snapshot.se > 0)
        self._known: dict[tuple[int, bytes, bytes], Service] = {}
        self._spent = 0
        self._state, self._value_j = start, self._price(start, np.inf)

    def run(self) -> State:
        """A state that no move improves, or the best at the limit of effort."""
        while True:
            before_j = self._value_j
            for k in self._unserved():
                self._wake_for(k)
            for ap in range(len(self._owner)):
                if self._spent < DESCENT_EFFORT:
                    self._switch(ap)
            for k in self._wanted.tolist():
                for m in self._operators_for(k) if self._spent < DESCENT_EFFORT else ():
                    self._try(self._changed(k=k, m=m))
            if self._value_j == before_j or self._spent >= DESCENT_EFFORT:
                return self._state

    def _service(self, m: int, state: State) -> Service:
        key = m, (state.active & (self._owner == m)).tobytes(), (state.ue_operator == m).tobytes()
        if key not in self._known:
            self._known[key] = self._costs.service(m, state)
            self._spent += self._known[key].effort + _CALL_EFFORT
        return self._known[key]

    def _price(self, state: State, level_j: float) -> float:
        """The state's value; or infinity, without a search, if its APs alone reach the level."""
        operators = self._ue_j.shape[1]
        value_j = self._ap_j @ state.active
        value_j += self._ue_j[np.arange(len(self._ue_j)), state.ue_operator].sum()
        on = np.bincount(self._owner, state.active, operators).astype(np.int64)
        if value_j + self._costs.floor_j(on) >= level_j:
            return np.inf
        return float(value_j + sum(self._service(m, state).cost_j for m in range(operators)))

    def _try(self, state: State) -> bool:
        value_j = self._price(state, self._value_j)
        if better := value_j < self._value_j - TOLERANCE_J:
            self._state, self._value_j = state, value_j
        return better

    def _changed(self, aps: Iterable[int] = (), k: int = -1, m: int = 0) -> State:
        active, ue_operator = self._state.active.copy(), self._state.ue_operator.copy()
        active[list(aps)] ^= True
        if k >= 0:
            ue_operator[k] = m
        return State(active, ue_operator)

    def _unserved(self) -> list[int]:
        links = np.zeros(self._amplitude.shape, np.bool_)
        self._costs.services(self._state, links)
        return [k for k in self._wanted.tolist() if not links[k].any()]

    def _operators_for(self, k: int) -> list[int]:
        """The operators that UE k may go to, by their strongest AP."""
        ranked = dict.fromkeys(self._owner[np.argsort(-self._amplitude[k], kind="stable")].tolist())
        return [m for m in ranked if self._ue_j[k, m] < np.inf][:_NEAREST]

    def _asleep(self, m: int, worth: Floats, count: int) -> list[int]:
        """Operator m's APs that are off, by falling worth (L,)."""
        aps = np.flatnonzero((self._owner == m) & ~self._state.active)
        best: list[int] = aps[np.argsort(-worth[aps], kind="stable")[:count]].tolist()
        return best

    def _wake_for(self, k: int) -> None:
        """Take the best of the ways to serve UE k by waking its strongest APs at one operator."""
        moves = []
        for m in self._operators_for(k):
            aps = self._asleep(m, self._amplitude[k], _MOST_WAKES)
            unserved = self._service(m, self._state).unserved - (self._state.ue_operator[k] == m)
            for count in range(len(aps) + 1):
                moves.append(self._changed(aps[:count], k, m))
                if self._service(m, moves[-1]).unserved <= unserved:
                    break
        for move in moves:
            self._try(move)

    def _switch(self, ap: int) -> None:
        """Switch an AP. If its UEs need it, try another AP for them, or another operator."""
        if self._try(self._changed([ap])) or not self._state.active[ap]:
            return
        m = int(self._owner[ap])
        ues = self._wanted[self._state.ue_operator[self._wanted] == m]
        if len(ues) == 0:
            return
        heard = self._amplitude[ues] @ (self._state.active & (self._owner == m))
        k = int(ues[np.argmax(self._amplitude[ues, ap] / np.maximum(heard, 1e-300))])
        moves = [self._changed([ap], k, other) for other in self._operators_for(k) if other != m]
        moves += [self._changed([ap, new]) for new in self._asleep(m, self._amplitude[k], _NEAREST)]
        for move in moves:
            self._try(move)
