"""The cost of a slot and of a transition, which the evaluator, environments and solvers all use.

A schedule s_0, …, s_(T−1) costs Σ_t (cost_t(s_t) + switching(s_(t−1), s_t)) joules, where

    cost_t(s)        = Σ over operators of (slot_s × power + outage_j × unserved UEs)
    switching(s′, s) = wake_j × APs switched on + handover_j × UEs that change their operator

The first line is `operator_cost_j`, and the second is `Penalties.switching_j`. What sleeping APs
draw is part of the power: `SlotSnapshot` folds it into the coefficients of the power model.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, read_only
from cfenv.compiled import call_unchecked, inline_kernel, pasted_kernel
from cfenv.links.service import EFFORT_LIMIT, Workspace, serve, workspace_for
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Network, Terms
from cfenv.model.power import operator_power_w
from cfenv.model.problem import Problem

TOLERANCE_J = 1e-6
"""Costs that differ by no more than this are tied."""

# A slot is solved exactly, by the tables of `tables.py`, if each group is within these limits.
MAX_TABLE_APS = 16  # of one operator
MAX_TABLE_UES = 12  # that are not idle
MAX_FEW_APS = 6  # An operator that is its own group may have any number of UEs on so few APs.
MAX_TABLE_ENTRIES = 2**24
MAX_TABLE_ASSIGNMENTS = 2**32  # ways to assign those UEs to the operators
TABLE_EFFORT = 100 * EFFORT_LIMIT
"""The limit of effort for one operator's service in a slot with tables and few UEs."""


class State(NamedTuple):
    """The decisions of one slot. With a row for each slot in both arrays, it is a schedule.

    Attributes:
        active: (L,), whether each AP is on.
        ue_operator: (K,), each UE's operator.
    """

    active: Bools
    ue_operator: Ints

    def repeated(self, slots: int) -> "State":
        """Return a schedule, in new arrays, that holds this state for a number of slots."""
        return State(self.active[None].repeat(slots, 0), self.ue_operator[None].repeat(slots, 0))


def restarted(last: State, restart_at: Ints) -> State:
    """Return the state from which a slot begins, so that arriving UEs pay no handover.

    Args:
        last: The state in which the slot before ended.
        restart_at: (K,), the starting operator of each UE that arrives in the slot or is absent
            from it, and −1 for each other UE. It is a row of `Timeline.restart_at`.
    """
    if restart_at.max() < 0:
        return last
    return State(last.active, read_only(np.where(restart_at < 0, last.ue_operator, restart_at)))


def switches(last: State, state: State) -> tuple[Bools, Bools]:
    """Return which APs wake (..., L) and which UEs are handed over (..., K) between two states."""
    return state.active > last.active, state.ue_operator != last.ue_operator


class Penalties(NamedTuple):
    """The three penalties and the slot's duration, which together turn a schedule into joules.

    Attributes:
        slot_s: The duration of a slot, by which power is multiplied.
        wake_j: The penalty for switching an AP on. Switching it off is free.
        handover_j: The penalty for a UE that changes its operator.
        outage_j: The penalty for a UE that is unserved in a slot.
    """

    slot_s: float
    wake_j: float
    handover_j: float
    outage_j: float

    def switching_j(self, last: State, state: State) -> float:
        """Return the cost of the transition from one slot's state to the next."""
        wakes, handovers = map(np.count_nonzero, switches(last, state))
        return float(self.wake_j * wakes + self.handover_j * handovers)


@functools.lru_cache(maxsize=16)
def switching_matrices(penalties: Penalties, operators: int) -> tuple[Floats, Floats]:
    """Tabulate `Penalties.switching_j` for one AP (2, 2) and one UE (M, M), indexed [from, to].

    The switching cost is a sum over APs and UEs, so these matrices determine it. Solvers take their
    numbers from here. For an AP, index 0 is off and 1 is on.
    """

    def matrix(states: list[State]) -> Floats:
        return read_only(np.array([[penalties.switching_j(a, b) for b in states] for a in states]))

    one_ap = [State(np.array([on]), np.array([0])) for on in (False, True)]
    one_ue = [State(np.array([False]), np.array([m])) for m in range(operators)]
    return matrix(one_ap), matrix(one_ue)


class SlotSnapshot(Problem):
    """A slot as a snapshot problem of least total power, in which a sleeping AP draws `sleep_w`.

    With a of the L APs on, sleep adds `sleep_w` × (L − a). That is a constant, plus a lower cost
    for each active AP, so changing two coefficients makes every solver count it. The operators
    share their coefficients, and hence the constant in equal parts. Their sum is right, and
    `correction_w` makes each one's own power right.
    """

    def __init__(self, network: Network, se: Floats, scenario: str, sleep_w: float) -> None:
        super().__init__(network, se, scenario, "total")
        self.sleep_w, costs, (_, aps, operators) = sleep_w, self.costs, network.size
        if sleep_w:
            dispatcher_w = costs.dispatcher_w + sleep_w * aps / operators
            costs = costs._replace(dispatcher_w=dispatcher_w, radio_w=costs.radio_w - sleep_w)
            self._constraints = self._constraints._replace(costs=costs)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.network, self.se, self.scenario, self.sleep_w)

    @property
    def correction_w(self) -> Floats:
        """(M,): what to add to each operator's power if they own unequal numbers of APs."""
        owned = np.bincount(self.network.ap_operator, minlength=self.network.config.operators)
        return np.asarray(self.sleep_w * (owned - owned.mean()))


@inline_kernel
def operator_cost_j(penalties: Penalties, power_w: float, unserved: int) -> float:
    """Return an operator's cost in one slot: its energy, plus the penalty for its outages."""
    return penalties.slot_s * power_w + penalties.outage_j * unserved


class Service(NamedTuple):
    """The outcome of one operator's service in one slot."""

    cost_j: float  # its energy and its outages
    power_w: float
    unserved: int  # the number of its UEs that have a target and no link
    effort: int  # the operations that the search for links counted
    exact: bool  # False if the search was cut short, so more UEs or fewer links might be possible


@pasted_kernel
def serve_and_cost(
    terms: Terms,
    constraints: Constraints,
    penalties: Penalties,
    work: Workspace,
    m: int,
    state: State,
    effort_limit: int,
    links: Bools,
) -> tuple[float, float, int, int, bool]:
    """Run `serve` for operator m in a state, and return the fields of its `Service`."""
    power_w, unserved, effort, exact = serve(
        terms, constraints, work, m, state.active, state.ue_operator, effort_limit, links
    )
    return operator_cost_j(penalties, power_w, unserved), power_w, unserved, effort, exact


class OperatorGroup(NamedTuple):
    """G operators that must be optimised together, because they can take each other's UEs.

    In the flexible scenario all operators form one group. In the fixed one each is its own group.
    """

    operators: Ints  # (G,)
    ues: Ints  # (u,): the group's UEs that are not idle
    aps: Ints  # (G, n): each operator's APs, padded with −1
    ap_counts: Ints  # (G,)


def all_groups(problem: Problem) -> list[OperatorGroup]:
    """Split a slot's operators into groups."""
    owner, home = problem.network.ap_operator, problem.constraints.fixed_operator
    counts = np.bincount(owner, minlength=problem.network.config.operators)
    operators, busy = np.arange(len(counts)), problem.se > 0
    aps = np.full((len(counts), counts.max()), -1)
    aps[np.arange(counts.max()) < counts[:, None]] = np.argsort(owner, kind="stable")
    if problem.scenario == "flexible":
        groups = [OperatorGroup(operators, np.flatnonzero(busy), aps, counts)]
    else:
        groups = []
        for m, count in enumerate(counts.tolist()):
            ues, own_aps = np.flatnonzero(busy & (home == m)), aps[[m], :count].copy()
            groups.append(OperatorGroup(operators[[m]], ues, own_aps, counts[[m]]))
    return groups


def groups_of(problem: Problem) -> list[OperatorGroup] | None:
    """Return `all_groups`, or None if one is too large for the slot solver's cost table."""
    groups = all_groups(problem)
    return groups if all(map(_fits_table, groups)) else None


def is_crowded(group: OperatorGroup) -> bool:
    """Return whether a group is one operator with few APs, and too many UEs to list their sets."""
    (operators, aps), ues = group.aps.shape, len(group.ues)
    return operators == 1 and aps <= MAX_FEW_APS and ues > MAX_TABLE_UES


def _fits_table(group: OperatorGroup) -> bool:
    (operators, aps), ues = group.aps.shape, len(group.ues)
    return is_crowded(group) or (
        aps <= MAX_TABLE_APS
        and ues <= MAX_TABLE_UES
        and operators * 2 ** (ues + aps) <= MAX_TABLE_ENTRIES
        and operators**ues <= MAX_TABLE_ASSIGNMENTS
    )


class SlotCosts:
    """Computes the cost of any state in one slot, without switching.

    A `State` given here is not validated. It must hold contiguous arrays of bool and int64.

    Attributes:
        snapshot: The slot's network, targets and scenario.
        penalties: The timeline's penalties.
        groups: The operators' groups, or None if the slot is too large for cost tables.
        effort_limit: The limit for one operator's service.
    """

    def __init__(self, snapshot: SlotSnapshot, penalties: Penalties) -> None:
        self.snapshot, self.penalties = snapshot, penalties
        self.groups: list[OperatorGroup] | None = groups_of(snapshot)
        is_large = self.groups is None or any(map(is_crowded, self.groups))
        self.effort_limit = EFFORT_LIMIT if is_large else TABLE_EFFORT

    def service(self, m: int, state: State, links: Bools | None = None) -> Service:
        """Serve operator m's UEs. The rows of `links` (K, L) of those not idle are overwritten."""
        work = workspace_for(len(state.ue_operator), len(state.active))
        slot = self.snapshot.network.terms, self.snapshot.constraints, self.penalties
        links = work.links if links is None else links
        fields = call_unchecked(serve_and_cost, *slot, work, m, state, self.effort_limit, links)
        return Service(*fields)

    def services(self, state: State, links: Bools | None = None) -> list[Service]:
        """Return every operator's `service`."""
        operators = len(self.snapshot.constraints.capacity)
        return [self.service(m, state, links) for m in range(operators)]

    def lower_bound_j(self, ap_counts: Ints) -> float:
        """Bound the slot's cost from below, given the number of active APs (M,) of each operator.

        Each UE that is not idle adds at least one link or one outage to the cost of the APs.
        """
        costs, penalties = self.snapshot.costs, self.penalties
        power_w = sum(operator_power_w(costs, count, 0) for count in ap_counts.tolist())
        ue_j = min(penalties.slot_s * costs.link_w, penalties.outage_j)
        return penalties.slot_s * power_w + ue_j * int(np.count_nonzero(self.snapshot.se))
