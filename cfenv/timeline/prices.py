"""A slot's state, and the price of changing it."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Ints, read_only

TOLERANCE_J = 1e-6
"""Costs this close are a tie. The fewest changes win, then the first (`ue_operator`, `active`)."""


class State(NamedTuple):
    """One slot's choices."""

    active: Bools  # (L,)
    ue_operator: Ints  # (K,)

    def repeated(self, slots: int) -> "State":
        """A schedule that holds this state: new arrays, with a row for each slot."""
        return State(self.active[None].repeat(slots, 0), self.ue_operator[None].repeat(slots, 0))


def restarted(last: State, restart_at: Ints) -> State:
    """The state from which a slot begins, after a slot that ended in `last`.

    `restart_at` (K,) has the starting operator of each UE that arrives in the slot or is absent
    from it, and −1 for each UE that stays where it was.
    """
    if restart_at.max() < 0:
        return last
    return State(last.active, read_only(np.where(restart_at < 0, last.ue_operator, restart_at)))


class Prices(NamedTuple):
    """What turns a schedule into joules."""

    slot_s: float
    wake_j: float
    handover_j: float
    outage_j: float

    def switching_j(self, last: State, state: State) -> float:
        """The wakes and handovers from one slot's state to the next."""
        wakes = np.count_nonzero(state.active > last.active)
        handovers = np.count_nonzero(state.ue_operator != last.ue_operator)
        return float(self.wake_j * wakes + self.handover_j * handovers)
