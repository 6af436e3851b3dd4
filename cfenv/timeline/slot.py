"""One slot as a causal policy sees it, with the slot solver."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats, Ints, as_floats, as_indices, as_switches, read_only, require
from cfenv.model.network import Network
from cfenv.model.problem import Problem, Scenario
from cfenv.timeline.costs import SlotCosts, SlotTables
from cfenv.timeline.descent import Descent
from cfenv.timeline.prices import TOLERANCE_J, Prices, State

LARGEST_PRICE_J = 1e13
"""Beside a larger price, the rounding of a sum could outweigh the cost of a link."""


def checked_state(snapshot: Problem, active: ArrayLike, ue_operator: ArrayLike | None) -> State:
    """A slot's choices. With fixed operators, `ue_operator` may be None."""
    ues, aps, operators = snapshot.network.size
    on = as_switches("active", active, (aps,))
    if ue_operator is None:
        if snapshot.scenario == "flexible" and operators > 1:
            raise ValueError("the flexible scenario needs ue_operator, each UE's operator")
        return State(on, snapshot.start_operator)
    places = as_indices("ue_operator", ue_operator, ues, 0, operators - 1)
    if snapshot.network.ue_present is not None:
        places = read_only(np.where(snapshot.network.absent, snapshot.start_operator, places))
    if snapshot.scenario == "fixed" and (away := places != snapshot.start_operator).any():
        raise ValueError(
            f"ue_operator moves {snapshot.network.ue_names[int(away.argmax())]} from its home, "
            "which the fixed scenario forbids"
        )
    return State(on, places)


class Slot:
    """What is known when a slot is to be decided. It holds nothing of a later slot.

    A once-a-slot policy takes one, and returns (`active`, `ue_operator`) for it.

    Attributes:
        index: The slot's number, from 0.
        slots_left: This slot and those after it.
        last: The state of the slot before, as (`active`, `ue_operator`). A UE that has just
            arrived is at its starting operator in it.
        mean_gain_db: (K, L), a running mean of the gains over noise up to this slot.
        costs: The slot's costs for the environments and solvers. Internal.
        effort_limited: Whether a call so far has stopped at its limit of effort.
    """

    def __init__(
        self, costs: SlotCosts, index: int, slots_left: int, last: State, mean_gain_db: Floats
    ) -> None:
        self.costs, self.index, self.slots_left = costs, index, slots_left
        self.last, self.mean_gain_db, self.effort_limited = last, mean_gain_db, False

    def __repr__(self) -> str:
        return f"<Slot {self.index} of {self.index + self.slots_left}, on {self.network!r}>"

    @property
    def network(self) -> Network:
        """The slot's network."""
        return self.costs.snapshot.network

    @property
    def se(self) -> Floats:
        """(K,): the slot's targets, 0 for an idle UE."""
        return self.costs.snapshot.se

    @property
    def scenario(self) -> Scenario:
        """Either "fixed" or "flexible"."""
        return self.costs.snapshot.scenario

    @property
    def prices(self) -> Prices:
        """`slot_s`, `wake_j`, `handover_j` and `outage_j`."""
        return self.costs.prices

    def cost_j(self, active: ArrayLike, ue_operator: ArrayLike | None = None) -> float:
        """What a candidate would cost in this slot, with its wakes, handovers and outages."""
        state = checked_state(self.costs.snapshot, active, ue_operator)
        services = self.costs.services(state)
        self.effort_limited |= not all(service.exact for service in services)
        return self.prices.switching_j(self.last, state) + sum(each.cost_j for each in services)

    def solve(
        self, ap_price_j: ArrayLike = 0, ue_price_j: ArrayLike = 0, *, switching: bool = True
    ) -> State:
        """The state whose cost and prices have the least sum.

        Among states within 10⁻⁶ J it takes the fewest changes from the last state, and then the
        first in lexicographic order of (`ue_operator`, `active`). In a slot that is too large for
        that it improves on the last state, and sets `effort_limited`.

        Args:
            ap_price_j: (L,), added for each AP that is on. A negative one is a discount, of at
                most 10¹³ J.
            ue_price_j: (K, M), added for each UE at its operator.
            switching: Whether wakes and handovers count.
        """
        ues, aps, operators = self.network.size
        ap_j, ue_j = _prices("ap_price_j", ap_price_j, (aps,)), np.empty((ues, operators))
        ue_j[:] = _prices("ue_price_j", ue_price_j, (ues, operators))
        away = self.last.ue_operator[:, None] != np.arange(operators)
        if self.scenario == "fixed":
            ue_j[away] = np.inf
        elif self.network.ue_present is not None:
            ue_j[away & self.network.absent[:, None]] = np.inf
        if ue_j.min(axis=1).max() > LARGEST_PRICE_J:
            raise ValueError(
                f"ue_price_j must leave each UE an operator at {LARGEST_PRICE_J:g} J or less, "
                "since rounding would lose all other costs beside a higher price"
            )
        ap_j = ap_j + switching * self.prices.wake_j * ~self.last.active
        ue_j += switching * self.prices.handover_j * away
        places = np.where(self.se > 0, self.last.ue_operator, _cheapest(ue_j, away))
        state = State(self.last.active.copy(), places)
        if self.tables is None:
            state, self.effort_limited = Descent(self.costs, ap_j, ue_j, state).run(), True
        else:
            self.tables.choose(self.last, ap_j, ue_j, state)
            self.effort_limited |= not self.tables.exact
        return State(read_only(state.active), read_only(state.ue_operator))

    @functools.cached_property
    def tables(self) -> SlotTables | None:
        """What solves have settled so far; None if the slot is too large. Internal."""
        return None if self.costs.groups is None else SlotTables(self.costs, self.costs.groups)


def _prices(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats | float:
    if isinstance(value, int) and value == 0:
        return 0.0
    prices = as_floats(name, value)
    if prices.shape not in ((), shape):
        raise ValueError(f"{name} must be one number or have shape {shape}, not {prices.shape}")
    rule = f"at least {-LARGEST_PRICE_J:g} J, or rounding would lose all other costs beside it"
    require(name, prices, prices >= -LARGEST_PRICE_J, rule)
    return prices


def _cheapest(ue_j: Floats, away: Bools) -> Ints:
    """(K,): where each UE would go if it needed nothing. On a tie it stays, or takes the first."""
    tied = ue_j <= ue_j.min(axis=1, keepdims=True) + TOLERANCE_J
    places: Ints = (tied * (2 - away)).argmax(axis=1)
    return places
