"""What any state costs in one slot. The evaluator, environments and solvers all ask here."""

import functools
from typing import Any, NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import call_unchecked
from cfenv.links.service import EFFORT_LIMIT, serve, workspace_for
from cfenv.model.power import operator_power_w
from cfenv.model.problem import Problem
from cfenv.timeline.choice import choose, new_picks
from cfenv.timeline.prices import Prices, State
from cfenv.timeline.tables import TABLE_EFFORT, Group, Table, groups_of, unsettled_table


class Service(NamedTuple):
    """What one operator does in a slot."""

    cost_j: float  # Its energy and its outages
    power_w: float
    unserved: int
    effort: int  # Counted operations
    exact: bool  # False if a search was cut short, so that more UEs or fewer links might do


class SlotCosts:
    """One slot's costs, switching aside.

    A `State` given here is not checked: it must hold contiguous arrays of bool and int64.

    Attributes:
        snapshot: The slot's network, targets and scenario.
        prices: The timeline's prices.
        groups: The groups of its tables, or None if it is too large for tables.
    """

    def __init__(self, snapshot: Problem, prices: Prices) -> None:
        self.snapshot, self.prices = snapshot, prices
        self.groups: list[Group] | None = groups_of(snapshot)
        self._effort = EFFORT_LIMIT if self.groups is None else TABLE_EFFORT

    def service(self, m: int, state: State, links: Bools | None = None) -> Service:
        """Operator m's part. It writes the rows of `links` (K, L) of its UEs that are not idle."""
        network = self.snapshot.network
        room = workspace_for(len(state.ue_operator), len(state.active))
        links = room.links if links is None else links
        power_w, unserved, effort, exact = call_unchecked(
            serve, network.terms, self.snapshot.constraints, room, m, *state, self._effort, links
        )
        cost_j = self.prices.slot_s * power_w + self.prices.outage_j * unserved
        return Service(cost_j, power_w, unserved, effort, exact)

    def services(self, state: State, links: Bools | None = None) -> list[Service]:
        """Each operator's part."""
        return [
            self.service(m, state, links) for m in range(len(self.snapshot.constraints.capacity))
        ]

    def floor_j(self, ap_counts: Ints) -> float:
        """The least that the slot can cost with so many APs (M,) on at each operator."""
        costs, prices = self.snapshot.costs, self.prices
        power_w = sum(operator_power_w(costs, count, 0) for count in ap_counts.tolist())
        ue_j = min(prices.slot_s * costs.link_w, prices.outage_j)
        return prices.slot_s * power_w + ue_j * int(np.count_nonzero(self.snapshot.se))


class SlotTables:
    """A small slot's tables, settled as far as solves have needed them.

    They take up to a megabyte at the paper's size, so they are not kept with a problem.

    Attributes:
        exact: Whether all that is settled is proved.
    """

    def __init__(self, costs: SlotCosts, groups: list[Group]) -> None:
        self._costs, self.exact = costs, True
        self.tables: list[Table] = [
            unsettled_table(costs.snapshot, costs.prices, group) for group in groups
        ]

    @functools.cached_property
    def _picks(self) -> list[Any]:
        return [new_picks(table) for table in self.tables]

    def choose(self, last: State, ap_j: Floats, ue_j: Floats, state: State) -> None:
        """Write the best APs into `state`, and the best operators of the UEs that are not idle."""
        snapshot, prices = self._costs.snapshot, self._costs.prices
        room = workspace_for(len(state.ue_operator), len(state.active))
        facts = snapshot.network.terms, snapshot.constraints, prices, room
        ap_j, ue_j = np.ascontiguousarray(ap_j, float), np.ascontiguousarray(ue_j, float)
        for table, picks in zip(self.tables, self._picks, strict=True):
            self.exact &= call_unchecked(choose, *facts, table, picks, last, ap_j, ue_j, state)
