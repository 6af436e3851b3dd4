"""The slot solver for a slot that is too large for cost tables: annealing, then the exact search.

The annealing makes the moves of the snapshot solver's. That one works under caps on the operators'
APs, which suits APs that all cost the same. Here each AP has its own price, so a move may also add
or drop an AP, and the cost enters the acceptance rule. The random numbers are fixed and the effort
is counted, so the result is deterministic.
"""

from typing import Any, NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, Records, records
from cfenv.compiled import call_unchecked, inline_kernel, kernel, pasted_kernel
from cfenv.links.moves import Draws, choose_ue, drop_ap, make_move, reassign_badly_served
from cfenv.links.solution import (
    PenaltyWeights,
    Solution,
    load,
    new_solution,
    penalty,
    reassign,
    repair,
    repair_operator,
    shortfall,
    undo,
)
from cfenv.timeline.costs import TOLERANCE_J, SlotCosts, State
from cfenv.timeline.plans import Plans, Prices, cheapest_superset, energy_table, prices_of
from cfenv.timeline.priced_search import PricedSearch

_FIRST_MOVES, _LATER_MOVES, MAX_MOVES = 50, 450, 6000
"""The moves for each busy UE before the exact search and, if that is cut short, after it."""
SEARCH_EFFORT, _SPARE_LINKS = 20_000_000, 5
"""The exact search's limit of effort, and its tolerance in links for each operator."""
_TRIES = 4
"""The most states whose real cost `solve_slot` computes."""
_DROP, _DROP_AND_ADD, _ADD = 0.12, 0.42, 0.52
"""The cumulative probabilities of the kinds of move. The rest keep the numbers of APs."""
_UNIT, _AIM, _SLOPE, _HEAT = 0.6, 0.9, 3.0, 0.05
"""A unit of shortfall is worth `_UNIT` APs. Cost counts `_SLOPE` times more from `_AIM` units below
the best plan. The temperature is `_HEAT` times the UEs' mean weight."""
_FIRST_WEIGHT, _WEIGHT_GAIN, _WEIGHT_DECAY, _LINK_WEIGHT = 1.5, 0.12, 0.003, 0.008
_BUCKETS = 61
"""The most plans that one run of annealing returns."""


class _Run(NamedTuple):
    """The inputs and outputs of one run of annealing."""

    table: Floats  # from `energy_table`
    prices: Prices
    flexible: bool
    outage_j: float
    unit_j: float  # the worth of a unit of shortfall
    empty_j: float  # deters it from emptying an operator, which saves a line card but is a trap
    moves: Records[Draws]
    choices: Floats  # (moves, 3): each move's kind, the AP that it drops, and its highest price
    linked: Bools  # (L,): scratch space
    found_j: Floats  # (buckets,): the cost of the best plan in each bucket
    found: Ints  # (buckets, L + K + M): its APs' loads, its UEs' operators, its operators' links


def solve_slot(costs: SlotCosts, ap_j: Floats, ue_j: Floats, start: State) -> State:
    """Find a state whose cost plus prices is low, and no higher than that of `start`.

    Args:
        costs: The slot.
        ap_j: (L,), the price of each AP's being on.
        ue_j: (K, M), the price of each UE's being at each operator; infinite where it must not be.
        start: The state from which to search. Idle UEs keep their operators.
    """
    table, prices, busy = energy_table(costs), prices_of(costs, ap_j, ue_j), costs.snapshot.se > 0
    plans = anneal(costs, table, prices, start, _FIRST_MOVES * busy.sum())
    tolerance_j = _SPARE_LINKS * costs.penalties.slot_s * costs.snapshot.costs.link_w
    search = PricedSearch(costs, table, prices, plans, tolerance_j)
    for _ in search.run(SEARCH_EFFORT):
        pass
    plans = search.plans
    if not search.is_complete:
        moves = min(_LATER_MOVES * busy.sum(), MAX_MOVES)
        plans = plans.joined(anneal(costs, table, prices, start, moves, seed=1))

    def price_j(state: State) -> float:
        ue_price_j = prices.ue_j[busy, state.ue_operator[busy]].sum()
        return float(prices.ap_j[state.active].sum() + ue_price_j)

    # A state can cost more than its plan, if the evaluator's search for links is cut short.
    values_j, active = plans.completed(prices)
    unplanned = np.where(busy, ue_j.argmin(axis=1), start.ue_operator)
    ue_operator = np.where(plans.ue_operator < 0, unplanned, plans.ue_operator)
    order = values_j.argsort(kind="stable")
    tries = [(values_j[i], State(active[i], ue_operator[i])) for i in order[: 2**_TRIES : _TRIES]]
    counts = np.bincount(costs.snapshot.network.ap_operator[start.active], minlength=len(table))
    best, best_j = start, np.inf
    for least_j, state in [*tries, (price_j(start) + costs.lower_bound_j(counts), start)]:
        slack_j = TOLERANCE_J if state is start else -TOLERANCE_J  # On a tie, nothing changes.
        if least_j < best_j + slack_j:
            value_j = price_j(state) + sum(each.cost_j for each in costs.services(state))
            if value_j < best_j + slack_j:
                best, best_j = state, value_j
    return best


def anneal(
    costs: SlotCosts, table: Floats, prices: Prices, start: State, moves: int, seed: int = 0
) -> Plans:
    """Return the cheapest plans that some moves from `start` meet, given the `energy_table`."""
    snapshot, penalties, rng = costs.snapshot, costs.penalties, np.random.default_rng(seed)
    ues, aps, operators = snapshot.network.size
    solution, no_links = new_solution(snapshot), np.zeros((ues, aps), np.bool_)
    weights = PenaltyWeights(np.full(ues, _FIRST_WEIGHT), _LINK_WEIGHT, np.full(operators, aps))
    stays = prices.ue_j[np.arange(ues), start.ue_operator] <= penalties.outage_j
    ue_operator = np.where(stays, start.ue_operator, prices.ue_j.argmin(axis=1))
    call_unchecked(load, solution, no_links, ue_operator, start.active.copy())
    for _ in range(2):  # The links come from the APs that are on, and then from any other.
        call_unchecked(repair, solution, weights, 0, np.zeros(ues))
        solution.available[:] = prices.ap_j < penalties.outage_j
    draws: Any = records(Draws, moves + 1)
    rng.random(out=np.frombuffer(draws))
    unit_j = max(_UNIT * penalties.slot_s * snapshot.costs.ap_w, TOLERANCE_J)
    choices = rng.random((moves + 1, 3))
    # Each move may wake only the APs up to a random price, or cheap and weak ones are never tried.
    choices[:, 2] = np.sort(prices.ap_j)[(choices[:, 2] ** 1.5 * aps).astype(int)] + 0.3 * unit_j
    flexible = snapshot.scenario == "flexible" and operators > 1
    empty_j = 2.0 * penalties.slot_s * snapshot.costs.line_card_w
    found = np.full(_BUCKETS, np.inf), np.zeros((_BUCKETS, aps + ues + operators), np.int64)
    settings = table, prices, flexible, float(penalties.outage_j), unit_j, empty_j
    run = _Run(*settings, draws, choices, np.zeros(aps, np.bool_), *found)
    call_unchecked(_anneal, solution, weights, run)
    loads, served_by, links = np.split(run.found[run.found_j < np.inf], [aps, aps + ues], axis=1)
    outage_j = run.outage_j * ((served_by < 0) & (snapshot.se > 0)).sum(axis=1)
    return Plans(loads > 0, served_by.copy(), table[np.arange(operators), links], outage_j)


@inline_kernel
def _link_count(solution: Solution, m: int) -> int:
    links = 0
    for k in solution.members[m, : solution.member_count[m]]:
        links += solution.link_count[k]
    return links


@inline_kernel
def _cost_j(solution: Solution, run: _Run) -> float:
    """Return the solution's energy plus prices."""
    cost_j = 0.0
    for ap in range(len(run.linked)):
        run.linked[ap] = solution.ap_load[ap] > 0
    for m, by_price in enumerate(run.prices.by_price):
        energy_j = run.table[m, _link_count(solution, m)]
        cost_j += cheapest_superset(energy_j, by_price, run.prices.ap_j, run.linked)[0]
        for k in solution.members[m, : solution.member_count[m]]:
            cost_j += run.prices.ue_j[k, m]
    return cost_j


@inline_kernel
def _objective(
    solution: Solution, weights: PenaltyWeights, run: _Run, cost_j: float, best_j: float
) -> float:
    """Return what the acceptance rule compares, in units of shortfall."""
    for count in solution.ap_count:
        cost_j += run.empty_j * (count == 0)
    excess = (cost_j - best_j) / run.unit_j + _AIM
    return penalty(solution, weights) + excess + _SLOPE * max(excess, 0.0)


@inline_kernel
def _record(solution: Solution, run: _Run, value_j: float) -> None:
    """Keep the solution if it is the best so far of those that hash to its bucket."""
    aps, ues, bucket = len(solution.ap_load), len(solution.ue_operator), 0
    for ap in range(aps):
        bucket += (solution.ap_load[ap] > 0) * (ap + 1) ** 3
    for k in range(ues):
        bucket += (solution.ue_operator[k] + 1) * (k + 7) ** 2
    if value_j < run.found_j[bucket % _BUCKETS]:
        run.found_j[bucket % _BUCKETS], row = value_j, run.found[bucket % _BUCKETS]
        for ap in range(aps):
            row[ap] = solution.ap_load[ap]
        for k, m in enumerate(solution.ue_operator):
            row[aps + k] = m if m >= 0 and shortfall(solution, k) == 0 else -1
        for m in range(len(solution.ap_count)):
            row[aps + ues + m] = _link_count(solution, m)


@pasted_kernel
def _move(solution: Solution, weights: PenaltyWeights, run: _Run, number: int) -> None:
    """Drop an AP, or make a snapshot's move that may add one, or do both."""
    draws, (kind, dropped, highest_j) = run.moves[number], run.choices[number]
    caps, k = weights.ap_caps, choose_ue(solution, draws)
    for ap in range(len(run.linked)):
        solution.available[ap] = run.prices.ap_j[ap] <= highest_j
    for m in range(len(caps)):
        caps[m] = solution.ap_count[m]
    m = int(dropped * len(caps))
    if kind < _DROP_AND_ADD and caps[m] > 0:
        drop_ap(solution, k, m, dropped * len(caps) - m)
        caps[m] -= 1
        repair_operator(solution, weights, m, draws.repair_order)
    if kind >= _DROP:
        for m in range(len(caps)):
            caps[m] += kind < _ADD
        make_move(solution, weights, run.flexible, k, draws)
    elif run.flexible:
        reassign_badly_served(solution, weights)


@kernel
def _anneal(solution: Solution, weights: PenaltyWeights, run: _Run) -> None:
    """Make the run's moves. A UE that misses its target gains weight, up to an outage's worth."""
    best_j, ue_weight = np.inf, weights.ue_weight
    if _cost_j(solution, run) == np.inf:  # The first links overload a cloud, so they are removed.
        for k, m in enumerate(solution.ue_operator):
            if m >= 0:
                solution.counters.changes = 0
                reassign(solution, k, m)
    cost_j = _cost_j(solution, run)
    for number in range(len(run.moves)):
        value_j, total_weight, ues = cost_j, 0.0, 0
        for k in range(len(ue_weight)):
            if solution.ue_operator[k] >= 0:
                lack_j = shortfall(solution, k) * ue_weight[k] * run.unit_j
                ue_weight[k] += _WEIGHT_GAIN * (0 < lack_j < run.outage_j)
                ue_weight[k] -= _WEIGHT_DECAY * (ue_weight[k] - 1)
                value_j += run.outage_j * (lack_j > 0)
                total_weight, ues = total_weight + ue_weight[k], ues + 1
        best_j, solution.counters.changes = min(best_j, value_j), 0
        _record(solution, run, value_j)
        if ues == 0:
            break
        limit = _objective(solution, weights, run, cost_j, best_j)
        limit -= _HEAT * total_weight / ues * np.log(1 - run.moves[number].acceptance)
        _move(solution, weights, run, number)
        new_j = _cost_j(solution, run)
        if _objective(solution, weights, run, new_j, best_j) <= limit:
            cost_j = new_j
        else:
            undo(solution, 0)
