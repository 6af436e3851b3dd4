"""The recursion over slots for one group of operators, and the way back to its schedule."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cfenv.arrays import Ints, records
from cfenv.timeline.prices import TOLERANCE_J, Prices, State
from cfenv.timeline.tables import Group

from . import frontier as sparse
from .dense import MAX_DENSE_STATES, dense_step
from .frontier import Node, Progress, Reached, Search, Switching
from .stage import Stage, packed, unpack

MAX_EFFORT, MAX_QUEUE = 10**10, 2**23
"""For one slot of a group that is too large for the dense step."""
_DENSE_EFFORT = 200
"""What the dense step takes for each state, in the frontier's units."""
_PAUSE_EFFORT = 5_000_000
_MARGIN_J = 1e-10
"""Above the rounding of values, which are kept relative to the least, and far below a tie."""


class TooHardError(Exception):
    """A slot's frontier passed the limit of effort or memory."""


class Recursion:
    """The least cost of reaching each useful state, slot after slot.

    Args:
        group: Any slot's, since only its operators and APs count.
        start: The state before the first step.
        prices: The timeline's.
        pause: Called every so often. What it raises leaves the recursion as it was.

    Attributes:
        least_j: The least cost of the slots so far.
    """

    def __init__(
        self, group: Group, start: State, prices: Prices, pause: Callable[[], None]
    ) -> None:
        self._group, self._start, self._pause = group, start, pause
        self._prices = Switching(prices.wake_j, prices.handover_j)
        self._states: int = len(group.operators) ** len(start.ue_operator) << int(
            group.ap_counts.sum()
        )
        first: Any = records(Reached, 1)
        first["aps"], first["places"] = packed(group, start)
        self._queue: Any = records(Node, 1024)
        self._frontiers, self.least_j = [first], 0.0

    def step(
        self, stage: Stage, restart_at: Ints, *, final: bool = False, keep_ties: bool = False
    ) -> None:
        """Add a slot. Of a `final` one only the best state is kept.

        `restart_at` is as in `restarted`. A restart moves a UE to one operator in all states,
        which brings no two of them further apart, so a useless state stays useless.
        """
        last, operators = self._frontiers[-1].copy(), len(self._group.operators)
        for k in np.flatnonzero(restart_at >= 0).tolist() if operators > 1 else ():
            last["places"] &= ~((1 << operators) - 1 << k * operators)
            last["places"] |= 1 << k * operators + int(restart_at[k])
        prices = self._prices, Switching(0.0, 0.0) if final else self._prices
        dense = self._states <= MAX_DENSE_STATES and not keep_ties
        effort = _DENSE_EFFORT * self._states + _PAUSE_EFFORT if dense else MAX_EFFORT
        try:
            new = self._search(
                stage, last, prices, -TOLERANCE_J if keep_ties else _MARGIN_J, effort
            )
        except TooHardError:
            if not dense:
                raise
            ues = len(self._start.ue_operator)
            new = dense_step(stage, last, ues, prices, _MARGIN_J, self._pause)
        new = new[np.argsort(new["value_j"], kind="stable")]
        least_j = float(new["value_j"][0])
        new["value_j"] -= least_j
        self._frontiers, self.least_j = _pruned([*self._frontiers, new]), self.least_j + least_j

    def prefer_first_by_ties(self) -> None:
        """After the first step, tilt its states by the slot solver's order, by less than a tie."""
        first, (active, ue_operator) = self._frontiers[1], self._start
        states = self._start.repeated(len(first))
        unpack(self._group, first["aps"], first["places"], states)
        changes = (states.active != active).sum(1) + (states.ue_operator != ue_operator).sum(1)
        order = np.lexsort([*states.active.T[::-1], *states.ue_operator.T[::-1], changes])
        first["value_j"][order] += np.arange(len(first)) * TOLERANCE_J / len(first)

    def write_best(self, schedule: State) -> None:
        """Write the group's part of the best way through the first slots, a row for each."""
        path, place = [], int(self._frontiers[-1]["value_j"].argmin())
        for states in self._frontiers[:0:-1]:
            path.append(states[place])
            place = states[place]["parent"]
        way = np.array(path[::-1][: len(schedule.active)], self._frontiers[0].dtype)
        if len(way):
            unpack(self._group, way["aps"], way["places"], schedule)

    def _search(
        self,
        stage: Stage,
        last: Any,
        prices: tuple[Switching, Switching],
        margin_j: float,
        effort: int,
    ) -> Any:
        if len(last) ** 2 > effort:
            raise TooHardError
        new: Any = records(Reached, 4 * len(last) + 2 * len(stage.rows))
        progress, cost_j = records(Progress, 1)[0], np.empty(len(stage.rows))
        while progress.effort < effort and len(self._queue) <= MAX_QUEUE:
            self._pause()
            search = Search(last, new, self._queue, progress, *prices, margin_j, cost_j)
            outcome = sparse.advance(stage, search, progress.effort + _PAUSE_EFFORT)
            if outcome == sparse.DONE:
                return new[: progress.useful]
            if outcome == sparse.FRONTIER_FULL:
                new = np.tile(new, 2)
            elif outcome == sparse.QUEUE_FULL:
                self._queue = np.tile(self._queue, 2)  # Each place in the ring holds what it did.
        self._queue = records(Node, 1024)
        raise TooHardError


def _pruned(frontiers: list[Any]) -> list[Any]:
    """Drop the states from which no way leads to the last frontier. Ways soon meet."""
    for t in range(len(frontiers) - 1, 0, -1):
        parents, places = np.unique(frontiers[t]["parent"], return_inverse=True)
        if len(parents) == len(frontiers[t - 1]):
            break
        frontiers[t - 1], frontiers[t] = frontiers[t - 1][parents], frontiers[t].copy()
        frontiers[t]["parent"] = places
    return frontiers
