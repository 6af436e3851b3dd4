"""Depth-first search over the assignment of UEs to operators.

A further UE never makes an operator cheaper, so a set of UEs that fails prunes all its supersets.
The whole state is in arrays, so that the search can pause for the clock and for Ctrl-C.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, Records, records
from cfenv.compiled import inline_kernel, kernel
from cfenv.links.branching import EXHAUSTED, FOUND, PAUSED
from cfenv.links.state import LinkSearch
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Terms
from cfenv.model.objectives import ObjectiveWeights
from cfenv.model.problem import Problem

from ..incumbent import Goal
from .power_cache import PowerCache, look_up, tighten

UNLIMITED = 2**62
"""A limit of effort that is never reached."""
_HARDEST_WEIGHT = 100.0
"""The initial conflict weight of the UE that is hardest to serve."""


class Progress:
    """The scalar part of the search's state."""

    probed: int  # the pairs of a UE and an operator that were tested alone, before any branching
    depth: int  # the number of assigned UEs, or −1 before the first is chosen


class Branch:
    """One level of the search tree."""

    ue: int
    option: int  # the next operator to try, as an index into `ranked[ue]`
    has_fitted: bool  # whether any operator so far could take the UE


class SearchState(NamedTuple):
    """The state of the search. In row d of `path`, `power_w` and `links`, d UEs are assigned."""

    progress: Progress
    ues: Ints  # (U,): the UEs that are not idle
    ranked: Ints  # (K, M): the operators, by their strongest link to the UE
    conflict_weight: Floats  # (K,): how hard a UE is to serve, plus how often no operator took it
    allowed: Bools  # (K, M): whether the operator can serve the UE alone
    options: Ints  # (K,): the number of allowed operators; 0 for a UE that is idle or assigned
    assigned: Bools  # (M, K): each operator's UEs
    path: Records[Branch]  # (U + 1,)
    power_w: Floats  # (U + 1, M)
    links: Bools  # (U + 1, K, L)


def new_search_state(problem: Problem, owned: Bools, idle_w: float) -> SearchState:
    """Allocate the state, given each operator's APs (M, L) and its power with none of them on."""
    ues, aps, operators = problem.network.size
    terms, to_assign = problem.network.terms, problem.min_sinr.nonzero()[0]
    # A UE is hard if few APs could serve it alone. Such UEs prune a branch soonest.
    sinr_alone = terms.amplitude**2 / (1 + terms.variance.diagonal().T)
    servers = np.minimum(sinr_alone / (problem.min_sinr[:, None] + 1e-100), 1).sum(axis=1) + 1e-100
    rows = len(to_assign) + 1
    return SearchState(
        progress=records(Progress, 1)[0],
        ues=to_assign,
        ranked=(-(terms.amplitude[:, None] * owned).max(axis=2)).argsort(axis=1, kind="stable"),
        conflict_weight=_HARDEST_WEIGHT * servers.min() / servers,
        allowed=np.zeros((ues, operators), dtype=np.bool_),
        options=np.zeros(ues, dtype=np.int64),
        assigned=np.zeros((operators, ues), dtype=np.bool_),
        path=records(Branch, rows),
        power_w=np.full((rows, operators), idle_w),
        links=np.zeros((rows, ues, aps), dtype=np.bool_),
    )


@inline_kernel
def _highest_max_w(weights: ObjectiveWeights, limit_w: float, total_w: float) -> float:
    """Solve of_max · maximum + of_total · `total_w` ≤ `limit_w` for the maximum."""
    slack_w = limit_w - weights.of_total * total_w
    if weights.of_max > 0:
        return slack_w / weights.of_max
    return np.inf if slack_w >= 0 else -np.inf


@inline_kernel
def _may_reach(goal: Goal, power_w: Floats, left: int, link_w: float) -> bool:
    """Return whether the goal is within reach, if `left` more UEs each add at least one link."""
    total_w, spare_links = left * link_w, 0.0
    for each_w in power_w:
        total_w += each_w
    by_value_w = _highest_max_w(goal.value, goal.value_w, total_w)
    by_tie_w = _highest_max_w(goal.tie, goal.tie_w, total_w)
    cap_w = min(max(by_value_w, by_tie_w), _highest_max_w(goal.value, goal.cap_w, total_w))
    for each_w in power_w:
        if each_w > cap_w:
            return False
        spare_links += np.floor((cap_w - each_w) / link_w) if link_w > 0 else left
    return spare_links >= left


@inline_kernel
def _operator_cap_w(goal: Goal, power_w: Floats, m: int, rest_w: float) -> float:
    """Return the most that operator m may draw, if the unassigned UEs need at least `rest_w`."""
    for other in range(len(power_w)):
        rest_w += power_w[other] * (other != m)
    return (goal.cap_w - goal.value.of_total * rest_w) / (goal.value.of_max + goal.value.of_total)


@inline_kernel
def _descend(state: SearchState) -> None:
    """Branch on the UE with the fewest allowed operators, with ties going to the most conflicts."""
    state.progress.depth += 1
    options, weight, best = state.options, state.conflict_weight, -1
    for k in range(len(options)):
        if options[k] > 0 and (
            best < 0
            or options[k] < options[best]
            or (options[k] == options[best] and weight[k] > weight[best])
        ):
            best = k
    branch = state.path[state.progress.depth]
    branch.ue, branch.option, branch.has_fitted = best, 0, False
    if best >= 0:
        options[best] = 0


@inline_kernel
def _next_pair(state: SearchState) -> tuple[int, int]:
    """Return the next UE and operator to try, backtracking as needed, or (−1, −1) at the end."""
    operators = len(state.assigned)
    while state.progress.depth >= 0:
        branch = state.path[state.progress.depth]
        k = branch.ue
        if k >= 0:
            state.options[k] = 0
            for m in range(operators):
                state.assigned[m, k] = False
            while branch.option < operators:
                if state.allowed[k, state.ranked[k, branch.option]]:
                    return k, state.ranked[k, branch.option]
                branch.option += 1
            state.conflict_weight[k] += not branch.has_fitted
            for m in range(operators):
                state.options[k] += state.allowed[k, m]
        state.progress.depth -= 1
    return -1, -1


@inline_kernel
def _must_take_more(state: SearchState, m: int) -> bool:
    """Return whether an unassigned UE can go only to operator m.

    The operator's link search is then put off until it has that UE too.
    """
    must = False
    for k in range(len(state.options)):
        must |= state.options[k] == 1 and state.allowed[k, m]
    return must


@inline_kernel
def _extend(state: SearchState, m: int, power_w: float, links: Bools) -> None:
    """Fill the next row of the path: a copy of this one, with operator m's new power and links."""
    depth = state.progress.depth
    for other in range(len(state.assigned)):
        state.power_w[depth + 1, other] = power_w if other == m else state.power_w[depth, other]
    for k in range(links.shape[0]):
        source = links[k] if state.assigned[m, k] else state.links[depth, k]
        for ap in range(links.shape[1]):
            state.links[depth + 1, k, ap] = source[ap]


@kernel
def find_plan(
    terms: Terms,
    constraints: Constraints,
    search: LinkSearch,
    cache: PowerCache,
    state: SearchState,
    goal: Goal,
    restart: bool,
    minimise: bool,
    effort_limit: int,
    pause_at: int,
) -> tuple[int, int]:
    """Search for the next plan that reaches the goal.

    After FOUND or PAUSED the caller may call again, with the same goal or a lower one.

    Args:
        terms: The network's channel statistics.
        constraints: The problem's targets, capacities and costs.
        search: The link search's arrays.
        cache: The bounds on operators' powers that earlier calls have proved.
        state: Where the search stands.
        goal: The plans to look for.
        restart: Whether to go back to the root first. The cache and the conflict weights are kept.
        minimise: Whether each operator must draw its least power. Otherwise any power within the
            cap will do, which is enough to test a cap on the maximum.
        effort_limit: The limit for one link search. Unless it is UNLIMITED, EXHAUSTED is no proof.
        pause_at: The total effort at which to pause.

    Returns:
        FOUND with the plan in the last row of `state`, EXHAUSTED or PAUSED; and the total effort.
    """
    ues, operators, progress = len(state.ues), len(state.assigned), state.progress
    link_w, effort = constraints.costs.w_per_gops * constraints.costs.link_gops, cache.effort
    path_is_least = minimise and effort_limit == UNLIMITED
    if restart:
        progress.probed, progress.depth, effort.give_up = 0, -1, 0
        state.options.fill(0)
        state.assigned.fill(False)
    while effort.spent < pause_at:
        effort.spent += 20 + ues * len(constraints.ap_operator) // 8
        is_probe, depth = progress.probed < ues * operators, 0
        if is_probe:
            k, m = state.ues[progress.probed // operators], progress.probed % operators
            must_search = constraints.fixed_operator[k] < 0
        else:
            k, m = _next_pair(state)
            if k < 0:
                return EXHAUSTED, effort.spent
            depth, must_search = progress.depth, not _must_take_more(state, m)
        state.assigned[m, k] = True
        left = ues - depth - 1
        cap_w = _operator_cap_w(goal, state.power_w[depth], m, left * link_w)
        power_w, links = state.power_w[depth, m] + link_w, state.links[depth]
        if must_search:
            entry = look_up(cache, m, state.assigned[m], power_w if path_is_least else 0.0, link_w)
            cheapest = minimise and not is_probe
            if not tighten(
                terms, constraints, search, cache, entry, cap_w, cheapest, effort_limit, pause_at
            ):
                break
            power_w, links = cache.bounds[entry].upper_w, cache.links[entry]

        if is_probe:
            is_allowed = power_w <= cap_w if must_search else constraints.fixed_operator[k] == m
            state.assigned[m, k], state.allowed[k, m] = False, is_allowed
            state.options[k] += is_allowed
            progress.probed += 1
            if m == operators - 1 and state.options[k] == 0:
                return EXHAUSTED, effort.spent
            if progress.probed == ues * operators:
                _descend(state)
            continue
        state.path[depth].option += 1
        if power_w <= cap_w or not must_search:
            state.path[depth].has_fitted = True
            _extend(state, m, power_w, links)
            if not minimise or _may_reach(goal, state.power_w[depth + 1], left, link_w):
                _descend(state)
                if left == 0:
                    return FOUND, effort.spent
    return PAUSED, effort.spent
