"""`Slot`: what a causal policy knows when it decides a slot, and the solver that it may call."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats, Ints, as_floats, as_indices, as_switches, read_only, require
from cfenv.model.network import Network
from cfenv.model.problem import Problem, Scenario
from cfenv.timeline.assignment import assign
from cfenv.timeline.costs import TOLERANCE_J, Penalties, SlotCosts, State, switching_matrices
from cfenv.timeline.local_search import solve_slot
from cfenv.timeline.slot_solver import ExactSlotSolver

LARGEST_PRICE_J = 1e13
"""Beside a larger price, the rounding of a sum could outweigh the cost of a link."""


def checked_state(snapshot: Problem, active: ArrayLike, ue_operator: ArrayLike | None) -> State:
    """Validate a slot's decisions. With fixed operators, `ue_operator` may be None."""
    ues, aps, operators = snapshot.network.size
    on = as_switches("active", active, (aps,))
    if ue_operator is None:
        if snapshot.scenario == "flexible" and operators > 1:
            raise ValueError("the flexible scenario needs ue_operator, each UE's operator")
        return State(on, snapshot.start_operator)
    chosen = as_indices("ue_operator", ue_operator, ues, 0, operators - 1)
    if snapshot.network.ue_present is not None:
        chosen = read_only(np.where(snapshot.network.absent, snapshot.start_operator, chosen))
    if snapshot.scenario == "fixed" and (away := chosen != snapshot.start_operator).any():
        raise ValueError(
            f"ue_operator moves {snapshot.network.ue_names[int(away.argmax())]} from its home, "
            "which the fixed scenario forbids"
        )
    return State(on, chosen)


class Slot:
    """All that is known when a slot is decided. It holds nothing about later slots.

    A policy is a function that takes a `Slot` and returns (`active`, `ue_operator`) for it. Pass it
    to `TimelineProblem.play` or to `bench`. If the problem has a lead of d slots, the policy
    returns `active` alone, for the slot d after this one. `cost_j` and `solve` still answer for
    this slot, as if its APs were free to choose.

    Attributes:
        index: The slot's number, from 0.
        slots_left: The number of slots that are left, including this one.
        last: The state of the slot before, as (`active`, `ue_operator`). A UE that has just
            arrived is at its starting operator in it.
        mean_gain_db: (K, L), a running mean of the gains over noise up to this slot.
        pending: (d, L), the APs that are already decided, for this slot and the d − 1 after it.
            It has no rows if the problem has no lead.
        costs: The slot's costs for the environments and solvers. Internal.
        effort_limited: Whether a call so far has stopped at its limit of effort.

    Example:
        >>> import cfenv
        >>> config = {"aps": 4, "ues": 2, "side_m": 300, "slots": 3}
        >>> timeline = cfenv.generate_timeline(config, seed=0)
        >>> def sleep_late(slot):
        ...     return slot.solve(ap_price_j=-300)
        >>> cfenv.TimelineProblem(timeline).play(sleep_late).active.shape
        (3, 4)
    """

    def __init__(
        self,
        costs: SlotCosts,
        index: int,
        slots_left: int,
        last: State,
        mean_gain_db: Floats,
        pending: Bools | None = None,
    ) -> None:
        self.pending = np.empty((0, len(last.active)), np.bool_) if pending is None else pending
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
        """(K,): the slot's targets in bit/s/Hz, with 0 for an idle UE."""
        return self.costs.snapshot.se

    @property
    def scenario(self) -> Scenario:
        """Either "fixed" or "flexible"."""
        return self.costs.snapshot.scenario

    @property
    def penalties(self) -> Penalties:
        """The problem's `slot_s`, `wake_j`, `handover_j` and `outage_j`."""
        return self.costs.penalties

    @property
    def prices(self) -> Penalties:
        """Another name for `penalties`."""
        return self.penalties

    @property
    def lead_slots(self) -> int:
        """The number of slots by which the APs are decided ahead."""
        return len(self.pending)

    @property
    def sleep_w(self) -> float:
        """The power of an AP that is off, in watts."""
        return self.costs.snapshot.sleep_w

    def assign(self, active: ArrayLike) -> State:
        """Give the UEs the operators that make this slot cheapest with the given APs.

        Handovers count, and ties are broken as in `solve`. If the slot has too many UEs with a
        target or active APs for a cost table, it uses local search and sets `effort_limited`.

        Args:
            active: (L,), whether each AP is on.

        Returns:
            The state, as (`active`, `ue_operator`).

        Example:
            >>> import cfenv
            >>> config = {"aps": 4, "ues": 2, "side_m": 300, "slots": 3}
            >>> timeline = cfenv.generate_timeline(config, seed=0)
            >>> cfenv.TimelineProblem(timeline).play(lambda slot: slot.assign([1, 0, 0, 1])).wake_j
            4000.0
        """
        on = as_switches("active", active, self.last.active.shape)
        ue_operator, exact = assign(self.costs, self.last, on)
        self.effort_limited |= not exact
        return State(on, read_only(ue_operator))

    def cost_j(self, active: ArrayLike, ue_operator: ArrayLike | None = None) -> float:
        """Compute what a state would cost in this slot, with its wakes, handovers and outages.

        Args:
            active: (L,), whether each AP is on.
            ue_operator: (K,), each UE's operator. By default those that `assign` gives.

        Returns:
            The cost in joules.

        Example:
            >>> import cfenv
            >>> config = {"aps": 4, "ues": 2, "side_m": 300, "slots": 3}
            >>> timeline = cfenv.generate_timeline(config, seed=0)
            >>> def on_or_off(slot):
            ...     return min([[0] * 4, [1] * 4], key=slot.cost_j), None
            >>> cfenv.TimelineProblem(timeline, "fixed").play(on_or_off).active.shape
            (3, 4)
        """
        if ue_operator is None:
            state = self.assign(active)
        else:
            state = checked_state(self.costs.snapshot, active, ue_operator)
        services = self.costs.services(state)
        self.effort_limited |= not all(service.exact for service in services)
        return self.penalties.switching_j(self.last, state) + sum(each.cost_j for each in services)

    def solve(
        self, ap_price_j: ArrayLike = 0, ue_price_j: ArrayLike = 0, *, switching: bool = True
    ) -> State:
        """Find the state that minimises this slot's cost plus the given prices.

        The prices only steer the choice, and are not paid. Among states within 10⁻⁶ J it takes the
        fewest changes from the last state, and then the first in lexicographic order of
        (`ue_operator`, `active`). If the slot is too large to solve exactly, it improves on the
        last state with a fixed effort, and sets `effort_limited`.

        Args:
            ap_price_j: (L,), added for each AP that is on. A negative one is a discount, of at
                most 10¹³ J.
            ue_price_j: (K, M), added for each UE at its operator.
            switching: Whether wakes and handovers count.

        Returns:
            The state, as (`active`, `ue_operator`).

        Example:
            >>> import cfenv
            >>> config = {"aps": 4, "ues": 2, "side_m": 300, "slots": 3}
            >>> timeline = cfenv.generate_timeline(config, seed=0)
            >>> def always_ap_0(slot):
            ...     return slot.solve(ap_price_j=[-1e6, 0, 0, 0])
            >>> cfenv.TimelineProblem(timeline).play(always_ap_0).active[:, 0].tolist()
            [True, True, True]
        """
        ues, aps, operators = self.network.size
        ap_j = _checked_prices("ap_price_j", ap_price_j, (aps,))
        ue_j = _checked_prices("ue_price_j", ue_price_j, (ues, operators))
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
        if switching:
            ap_switching_j, ue_switching_j = switching_matrices(self.penalties, operators)
            off_j, on_j = ap_switching_j.take(self.last.active, axis=0).T
            ap_j += on_j - off_j
            ue_j += ue_switching_j.take(self.last.ue_operator, axis=0)
        ue_operator = np.where(self.se > 0, self.last.ue_operator, _cheapest_operators(ue_j, away))
        state = State(self.last.active.copy(), ue_operator)
        if self._exact_solver is None:
            state, self.effort_limited = solve_slot(self.costs, ap_j, ue_j, state), True
        else:
            self._exact_solver.solve(self.last, ap_j, ue_j, state)
            self.effort_limited |= not self._exact_solver.exact
        return State(read_only(state.active), read_only(state.ue_operator))

    @functools.cached_property
    def _exact_solver(self) -> ExactSlotSolver | None:
        return None if self.costs.groups is None else ExactSlotSolver(self.costs, self.costs.groups)


def _checked_prices(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Validate one price or an array of them, and return a new array of the full shape."""
    if isinstance(value, int) and value == 0:
        return np.zeros(shape)
    prices = as_floats(name, value)
    if prices.shape not in ((), shape):
        raise ValueError(f"{name} must be one number or have shape {shape}, not {prices.shape}")
    rule = f"at least {-LARGEST_PRICE_J:g} J, or rounding would lose all other costs beside it"
    require(name, prices, prices >= -LARGEST_PRICE_J, rule)
    return np.full(shape, prices)


def _cheapest_operators(ue_j: Floats, away: Bools) -> Ints:
    """Return each UE's best operator (K,) if it is idle. On a tie it stays, or takes the first."""
    tied = ue_j <= ue_j.min(axis=1, keepdims=True) + TOLERANCE_J
    cheapest: Ints = (tied * (2 - away)).argmax(axis=1)
    return cheapest
