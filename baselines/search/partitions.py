"""Depth-first search over which operator takes each UE.

More UEs never make an operator cheaper, so a set that fails ends all that extend it. The whole
state is in arrays, so that the walk can pause for the clock and for Ctrl-C.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, Records, records
from cfenv.compiled import inline_kernel, inner_kernel, kernel
from cfenv.links.branching import EXHAUSTED, FOUND, PAUSED
from cfenv.links.workspace import Workspace
from cfenv.model.judge import Rules
from cfenv.model.network import Terms
from cfenv.model.objectives import Weights
from cfenv.model.power import operator_power_w
from cfenv.model.problem import Problem

from .power_table import PowerTable, look_up, settle

ENDLESS = 2**62
"""A patience that never runs out."""
_HARDEST = 100.0
"""The hardest UE starts with the blame of so many dead ends."""


class Place:
    """Where a walk stands."""

    tried: int  # the pairs of a UE and an operator tried alone, before the walk proper
    depth: int  # the UEs placed, or −1 before the first is chosen


class Step:
    """One UE on the path."""

    ue: int
    option: int  # its next operator, as a place in `ranked`
    ever_fitted: bool


class Walk(NamedTuple):
    """A place in the search. Row d of `path`, `power_w` and `links` has d of the U UEs placed."""

    place: Place
    ues: Ints  # (U,): those that are not idle
    ranked: Ints  # (K, M): the operators by their strongest link to the UE
    blame: Floats  # (K,): how hard a UE is to serve, plus the dead ends that it has caused
    allowed: Bools  # (K, M): whether the operator can serve the UE alone
    options: Ints  # (K,): how many can; 0 for a UE that is idle or on the path
    sets: Bools  # (M, K): each operator's UEs
    path: Records[Step]  # (U + 1,)
    power_w: Floats  # (U + 1, M)
    links: Bools  # (U + 1, K, L)


class Goal(NamedTuple):
    """What a walk looks for: a plan whose value is at most `level_w`, and which has either a value
    of at most `value_w` or a tie-break of at most `tie_w`."""

    level_w: float
    value_w: float
    tie_w: float
    cheapest: bool  # Whether each operator's power must be its least. Only a maximum needs less.
    patience: int  # The effort for one question. Unless ENDLESS, EXHAUSTED proves nothing.


def _first_blame(problem: Problem) -> Floats:
    """(K,): high where few APs could serve a UE alone. Such UEs end a branch soonest."""
    terms = problem.network.terms
    alone = terms.amplitude**2 / (1 + terms.variance.diagonal().T)
    servers = np.minimum(alone / (problem.min_sinr[:, None] + 1e-100), 1).sum(axis=1) + 1e-100
    blame: Floats = _HARDEST * servers.min() / servers
    return blame


def new_walk(problem: Problem, owned: Bools) -> Walk:
    """A walk at its start, given each operator's APs (M, L)."""
    ues, aps, operators = problem.network.size
    strength = (problem.network.terms.amplitude[:, None] * owned).max(axis=2)
    to_place = (problem.min_sinr > 0).nonzero()[0]
    rows = len(to_place) + 1
    return Walk(
        place=records(Place, 1)[0],
        ues=to_place,
        ranked=(-strength).argsort(axis=1, kind="stable"),
        blame=_first_blame(problem),
        allowed=np.zeros((ues, operators), dtype=np.bool_),
        options=np.zeros(ues, dtype=np.int64),
        sets=np.zeros((operators, ues), dtype=np.bool_),
        path=records(Step, rows),
        power_w=np.full((rows, operators), operator_power_w(problem.costs, 0, 0)),
        links=np.zeros((rows, ues, aps), dtype=np.bool_),
    )


@kernel
def rewind(walk: Walk, table: PowerTable) -> None:
    """Go back to the start, keeping what has been learnt."""
    walk.place.tried, walk.place.depth = 0, -1
    walk.options.fill(0)
    walk.sets.fill(False)
    table.effort.give_up = 0


@inline_kernel
def _highest_max_w(weights: Weights, limit_w: float, total_w: float) -> float:
    """The highest maximum that, with this total, keeps a weighted sum within a limit."""
    room_w = limit_w - weights.of_total * total_w
    if weights.of_max > 0:
        return room_w / weights.of_max
    return np.inf if room_w >= 0 else -np.inf


@inner_kernel
def _may_reach(
    power_w: Floats, left: int, link_w: float, value: Weights, tie: Weights, goal: Goal
) -> bool:
    """Whether placing the UEs left, at one link each or more, could reach the goal."""
    total_w, room = left * link_w, 0.0
    for each_w in power_w:
        total_w += each_w
    cap_w = max(
        _highest_max_w(value, goal.value_w, total_w), _highest_max_w(tie, goal.tie_w, total_w)
    )
    cap_w = min(cap_w, _highest_max_w(value, goal.level_w, total_w))
    for each_w in power_w:
        if each_w > cap_w:
            return False
        room += np.floor((cap_w - each_w) / link_w) if link_w > 0 else left
    return room >= left


@inline_kernel
def _cap_w(power_w: Floats, m: int, rest_w: float, value: Weights, level_w: float) -> float:
    """The most that operator m may draw, beside the others and `rest_w` for the UEs left."""
    for other in range(len(power_w)):
        rest_w += power_w[other] * (other != m)
    return (level_w - value.of_total * rest_w) / (value.of_max + value.of_total)


@inner_kernel
def _go_down(walk: Walk) -> None:
    """Put the UE with the fewest operators, and of those the most blamed, next on the path."""
    walk.place.depth += 1
    step, best = walk.path[walk.place.depth], -1
    for k in range(len(walk.options)):
        if walk.options[k] > 0 and (
            best < 0
            or walk.options[k] < walk.options[best]
            or (walk.options[k] == walk.options[best] and walk.blame[k] > walk.blame[best])
        ):
            best = k
    step.ue, step.option, step.ever_fitted = best, 0, False
    if best >= 0:
        walk.options[best] = 0


@inner_kernel
def _next_question(walk: Walk) -> tuple[int, int]:
    """The next UE and operator to try, going back up as far as needed; (−1, −1) at the end."""
    operators = len(walk.sets)
    while walk.place.depth >= 0:
        step = walk.path[walk.place.depth]
        k = step.ue
        if k >= 0:
            walk.options[k] = 0
            for m in range(operators):
                walk.sets[m, k] = False
            while step.option < operators:
                if walk.allowed[k, walk.ranked[k, step.option]]:
                    return k, walk.ranked[k, step.option]
                step.option += 1
            walk.blame[k] += not step.ever_fitted
            for m in range(operators):
                walk.options[k] += walk.allowed[k, m]
        walk.place.depth -= 1
    return -1, -1


@inner_kernel
def _is_awaited(walk: Walk, m: int) -> bool:
    """Whether a UE still to come has only operator m, which is then asked about both at once."""
    awaited = False
    for k in range(len(walk.options)):
        awaited |= walk.options[k] == 1 and walk.allowed[k, m]
    return awaited


@inner_kernel
def _extend(walk: Walk, m: int, power_w: float, links: Bools) -> None:
    """Fill the path's next row, with operator m's new power and links."""
    depth = walk.place.depth
    for other in range(len(walk.sets)):
        walk.power_w[depth + 1, other] = power_w if other == m else walk.power_w[depth, other]
    for k in range(links.shape[0]):
        source = links[k] if walk.sets[m, k] else walk.links[depth, k]
        for ap in range(links.shape[1]):
            walk.links[depth + 1, k, ap] = source[ap]


@kernel
def walk_on(
    terms: Terms,
    rules: Rules,
    work: Workspace,
    table: PowerTable,
    walk: Walk,
    value: Weights,
    tie: Weights,
    goal: Goal,
    until: int,
) -> int:
    """Go on until a plan is FOUND, in the walk's last row, none is left, or the effort is `until`.

    After FOUND or PAUSED the caller may call again, with the same goal or a lower one.
    """
    ues, operators = len(walk.ues), len(walk.sets)
    link_w = rules.costs.w_per_gops * rules.costs.link_gops
    is_least = goal.cheapest and goal.patience == ENDLESS
    while table.effort.spent < until:
        table.effort.spent += 20 + ues * len(rules.ap_operator) // 8
        alone, depth = walk.place.tried < ues * operators, 0
        if alone:
            k, m = walk.ues[walk.place.tried // operators], walk.place.tried % operators
            ask = rules.bound_to[k] < 0
        else:
            k, m = _next_question(walk)
            if k < 0:
                return EXHAUSTED
            depth, ask = walk.place.depth, not _is_awaited(walk, m)
        walk.sets[m, k] = True
        left = ues - depth - 1
        cap_w = _cap_w(walk.power_w[depth], m, left * link_w, value, goal.level_w)
        power_w, links = walk.power_w[depth, m] + link_w, walk.links[depth]
        if ask:
            slot = look_up(table, m, walk.sets[m], power_w if is_least else 0.0, link_w)
            cheapest = goal.cheapest and not alone
            if not settle(terms, rules, work, table, slot, cap_w, cheapest, goal.patience, until):
                return PAUSED
            power_w, links = table.known[slot].power_w, table.links[slot]

        if alone:
            walk.sets[m, k] = False
            walk.allowed[k, m] = power_w <= cap_w if ask else rules.bound_to[k] == m
            walk.options[k] += walk.allowed[k, m]
            walk.place.tried += 1
            if m == operators - 1 and walk.options[k] == 0:
                return EXHAUSTED
            if walk.place.tried == ues * operators:
                _go_down(walk)
            continue
        walk.path[depth].option += 1
        if power_w <= cap_w or not ask:
            walk.path[depth].ever_fitted = True
            _extend(walk, m, power_w, links)
            reached = walk.power_w[depth + 1]
            if not goal.cheapest or _may_reach(reached, left, link_w, value, tie, goal):
                _go_down(walk)
                if left == 0:
                    return FOUND
    return PAUSED
