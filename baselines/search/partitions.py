"""Depth-first search over which operator takes each UE.

More UEs never make an operator cheaper, so a set that fails ends all that extend it. The whole
state is in arrays, so that the walk can pause for the clock and for Ctrl-C.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inner_kernel, kernel
from cfenv.links.branching import EXHAUSTED, FOUND, PAUSED
from cfenv.links.workspace import Workspace
from cfenv.model.judge import Rules
from cfenv.model.network import Terms
from cfenv.model.power import operator_power_w
from cfenv.model.problem import Problem

from .services import POWER, SPENT, Services, below, look_up, settle

# Entries of `Walk.place`
TRIED = 0  # The pairs of a UE and an operator that have been tried alone, before the walk proper.
DEPTH = 1  # The UEs placed, or −1 before the first is chosen.

# Columns of `Walk.path`
UE, OPTION, EVER_FITTED = range(3)


class Walk(NamedTuple):
    """A place in the search. Row d of `path`, `power_w` and `links` has d UEs placed."""

    place: Ints  # (2,)
    ranked: Ints  # (K, M): the operators by their strongest link to the UE
    blame: Floats  # (K,): how hard a UE is to serve, plus the dead ends that it has caused
    allowed: Bools  # (K, M): whether the operator can serve the UE alone
    options: Ints  # (K,): how many can, or 0 once the UE is on the path
    sets: Bools  # (M, K): each operator's UEs
    path: Ints  # (K + 1, 3)
    power_w: Floats  # (K + 1, M)
    links: Bools  # (K + 1, K, L)


class Goal(NamedTuple):
    """What a walk looks for."""

    cap_w: float  # No operator may draw more.
    cheapest: bool  # Whether each operator's power must be its least, and beat one of these two:
    max_w: float
    total_w: float
    patience: int  # The effort for one question. If that runs out, EXHAUSTED proves nothing.


def new_walk(problem: Problem, owned: Bools) -> Walk:
    """A walk at its start, given each operator's APs (M, L)."""
    ues, aps, operators = problem.network.size
    strength = (problem.network.terms.amplitude[:, None] * owned).max(axis=2)
    return Walk(
        place=np.array([0, -1]),
        ranked=(-strength).argsort(axis=1, kind="stable"),
        blame=1 / (1 + strength.max(axis=1) ** 2 / problem.min_sinr),
        allowed=np.zeros((ues, operators), dtype=np.bool_),
        options=np.zeros(ues, dtype=np.int64),
        sets=np.zeros((operators, ues), dtype=np.bool_),
        path=np.zeros((ues + 1, 3), dtype=np.int64),
        power_w=np.full((ues + 1, operators), operator_power_w(problem.costs, 0, 0)),
        links=np.zeros((ues + 1, ues, aps), dtype=np.bool_),
    )


def rewind(walk: Walk, services: Services) -> None:
    """Go back to the start, keeping what has been learnt."""
    walk.place[:] = 0, -1
    walk.options.fill(0)
    walk.sets.fill(False)
    services.counts[SPENT + 1 :] = 0


@inner_kernel
def _may_improve(power_w: Floats, left: int, link_w: float, goal: Goal) -> bool:
    """Whether placing the UEs left, at one link each or more, could reach the goal."""
    total_w, room = left * link_w, 0.0
    for each_w in power_w:
        total_w += each_w
    cap_w = goal.cap_w if total_w < below(goal.total_w) else below(goal.max_w)
    for each_w in power_w:
        if each_w > cap_w:
            return False
        room += np.floor((cap_w - each_w) / link_w) if link_w > 0 else left
    return room >= left


@inner_kernel
def _go_down(walk: Walk) -> None:
    """Put the UE with the fewest operators, and of those the most blamed, next on the path."""
    walk.place[DEPTH] += 1
    row, best = walk.path[walk.place[DEPTH]], -1
    for k in range(len(walk.options)):
        if walk.options[k] > 0 and (
            best < 0
            or walk.options[k] < walk.options[best]
            or (walk.options[k] == walk.options[best] and walk.blame[k] > walk.blame[best])
        ):
            best = k
    row[UE], row[OPTION], row[EVER_FITTED] = best, 0, 0
    if best >= 0:
        walk.options[best] = 0


@inner_kernel
def _next_question(walk: Walk) -> tuple[int, int]:
    """The next UE and operator to try, going back up as far as needed; (−1, −1) at the end."""
    operators = len(walk.sets)
    while walk.place[DEPTH] >= 0:
        row = walk.path[walk.place[DEPTH]]
        k = row[UE]
        if k >= 0:
            walk.options[k] = 0
            for m in range(operators):
                walk.sets[m, k] = False
            while row[OPTION] < operators:
                if walk.allowed[k, walk.ranked[k, row[OPTION]]]:
                    return k, walk.ranked[k, row[OPTION]]
                row[OPTION] += 1
            walk.blame[k] += 1 - row[EVER_FITTED]
            for m in range(operators):
                walk.options[k] += walk.allowed[k, m]
        walk.place[DEPTH] -= 1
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
    depth = walk.place[DEPTH]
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
    services: Services,
    walk: Walk,
    goal: Goal,
    until: int,
) -> int:
    """Go on until a plan is FOUND, in the walk's last row, none is left, or SPENT reaches `until`.

    After FOUND the caller may call again with a lower goal, and after PAUSED with the same.
    """
    ues, operators = walk.allowed.shape
    link_w = rules.costs.w_per_gops * rules.costs.link_gops
    while services.counts[SPENT] < until:
        services.counts[SPENT] += 20 + ues * len(rules.ap_operator) // 8
        alone, depth = walk.place[TRIED] < ues * operators, 0
        if alone:
            k, m = walk.place[TRIED] // operators, walk.place[TRIED] % operators
            ask = rules.bound_to[k] < 0
        else:
            k, m = _next_question(walk)
            if k < 0:
                return EXHAUSTED
            depth, ask = walk.place[DEPTH], not _is_awaited(walk, m)
        walk.sets[m, k] = True
        power_w, links = walk.power_w[depth, m] + link_w, walk.links[depth]
        if ask:
            slot = look_up(services, m, walk.sets[m], power_w if goal.cheapest else 0.0, link_w)
            cheapest = goal.cheapest and not alone
            if not settle(
                terms, rules, work, services, slot, goal.cap_w, cheapest, goal.patience, until
            ):
                return PAUSED
            power_w, links = services.known[slot, POWER], services.links[slot]

        if alone:
            walk.sets[m, k] = False
            walk.allowed[k, m] = power_w <= goal.cap_w if ask else rules.bound_to[k] == m
            walk.options[k] += walk.allowed[k, m]
            walk.place[TRIED] += 1
            if m == operators - 1 and walk.options[k] == 0:
                return EXHAUSTED
            if walk.place[TRIED] == ues * operators:
                _go_down(walk)
            continue
        walk.path[depth, OPTION] += 1
        if power_w <= goal.cap_w or not ask:
            walk.path[depth, EVER_FITTED] = 1
            _extend(walk, m, power_w, links)
            left = ues - depth - 1
            if not goal.cheapest or _may_improve(walk.power_w[depth + 1], left, link_w, goal):
                _go_down(walk)
                if left == 0:
                    return FOUND
    return PAUSED
