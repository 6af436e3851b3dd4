"""One operator's cheapest links under power control, by branch and bound on the duality solver.

Each link costs its processing, and dropping it may cost radiated power. A node of the search
allows some links and solves for the least radiated power on all of them. Its dual solution stays
feasible when links are dropped, with g_i less those links' parts (see `duality.py`). So any subset
X of the allowed links radiates at least t Σ_i γ_i / g_i(X) less the rebate. That sum separates by
UE, and each term is convex in the UE's number of links, so a greedy choice minimises it.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Bools, Floats, Ints, records
from cfenv.compiled import call_unchecked, inline_kernel, inner_kernel, kernel
from cfenv.model.duality import POWER_TOLERANCE, Cluster, DualState, minimise_power
from cfenv.model.network import Terms
from cfenv.model.power import Costs, cloud_overload, operator_power_w
from cfenv.model.power_control import ITERATIONS, PowerControl
from cfenv.model.problem import Problem

FORBIDDEN, FREE, FORCED = 0, 1, 2
"""The states of a link in the search. A forced link is paid for, whatever power it carries."""
_DONE, _PAUSED, _UNDECIDED = 0, 1, 2

PROOF_TOLERANCE_W = 1e-3
"""A plan with controlled powers is optimal if no plan is better by more than this."""
SLICE = 3_000_000
"""The effort between two checks of the clock, which takes a few milliseconds. Effort counts
arithmetic operations, roughly, and so is the same on every machine."""
_ROUGH_ITERATIONS, _ROUGH_TOLERANCE = 20, 0.005
"""A set of APs is bounded in so many iterations, or to within this share of pmax."""
_FEW_LINKS = 40
"""With more possible links, a heuristic first gives the search a plan to beat."""
_AMPLE = 2**40
"""So many DUs and line cards carry any load."""


class Cloud(NamedTuple):
    """What sets one operator's power, and the accuracy to which it is minimised."""

    costs: Costs
    dus: int
    line_cards: int
    tolerance_w: float


class Progress:
    """The scalar part of a `LinkTree`."""

    depth: int
    is_closed: bool  # whether the present node is done with
    cutoff_w: float  # Only plans below this are of interest.
    best_w: float  # The power of the best plan, or infinity.
    bound_w: float  # The present node's bound.


class LinkTree(NamedTuple):
    """The state of the branch and bound. Its arrays count UEs and APs as the cluster does."""

    progress: Progress
    level: Ints  # (K, L): the depth at which each link was fixed
    branch: Ints  # (K·L + 1,): at each depth the link i·L + j, or −1 once both children are begun
    order: Ints  # (K, L): each UE's free links, strongest first, and then −1
    taken: Ints  # (K,): how many of them the bound takes
    gain: Floats  # (K,): g_i with those and the forced links
    power_mw: Floats  # (K, L): the best plan


@kernel
def power_if_carried_w(cloud: Cloud, aps: int, links: int, radiated_mw: float) -> float:
    """Return the operator's power, or infinity if its cloud cannot carry these APs and links."""
    if cloud_overload(cloud.costs, cloud.dus, cloud.line_cards, aps, links) > 0:
        return np.inf
    return operator_power_w(cloud.costs, aps, links, radiated_mw / 1000)


@inner_kernel
def _rank_links(cluster: Cluster, state: DualState, i: int, tree: LinkTree) -> tuple[int, float]:
    """Sort UE i's free links into `tree.order`. Return its forced links' number and their g_i."""
    order, link_gain = tree.order[i], state.link_gain[i]
    free, forced, gain = 0, 0, state.coherent_gain[i]
    for j in range(len(cluster.aps)):
        if cluster.links[i, j] == FORCED:
            forced, gain = forced + 1, gain + link_gain[j]
        elif cluster.links[i, j] == FREE:
            place, free = free, free + 1
            while place > 0 and link_gain[order[place - 1]] < link_gain[j]:
                order[place], place = order[place - 1], place - 1
            order[place] = j
    order[free] = -1
    return forced, gain


@inline_kernel
def _uplink_mw(cluster: Cluster, state: DualState, i: int, gain: float) -> float:
    """Return UE i's term of the bound, t γ_i / g_i. A gain of nearly 0 is rounded up."""
    return float(state.scalars.scale * cluster.min_sinr[cluster.ues[i]] / max(gain, 1e-150))


@inner_kernel
def _bound_w(cloud: Cloud, cluster: Cluster, state: DualState, tree: LinkTree) -> float:
    """Return a lower bound on the power of every choice of the free links, from a solved node."""
    ues, aps, links = len(cluster.ues), len(cluster.aps), 0
    for i in range(ues):
        forced, tree.gain[i] = _rank_links(cluster, state, i, tree)
        tree.taken[i] = forced == 0
        if forced == 0:
            tree.gain[i] += state.link_gain[i, tree.order[i, 0]]
        links += max(forced, 1)
    link_w, bound_w = cloud.costs.w_per_gops * cloud.costs.link_gops, np.inf
    while True:
        radiated_mw, saving_mw, best = -state.scalars.rebate_mw, 0.0, -1
        for i in range(ues):
            own_mw, j = _uplink_mw(cluster, state, i, tree.gain[i]), tree.order[i, tree.taken[i]]
            radiated_mw += own_mw
            if j >= 0:
                then_mw = _uplink_mw(cluster, state, i, tree.gain[i] + state.link_gain[i, j])
                if best < 0 or own_mw - then_mw > saving_mw:
                    saving_mw, best = own_mw - then_mw, i
        if radiated_mw <= aps * cluster.limit_mw * (1 + POWER_TOLERANCE):
            bound_w = min(bound_w, power_if_carried_w(cloud, aps, links, radiated_mw))
            if saving_mw * cloud.costs.transmit_slope / 1000 <= link_w:
                return bound_w
        if best < 0:
            return bound_w
        tree.gain[best] += state.link_gain[best, tree.order[best, tree.taken[best]]]
        tree.taken[best] += 1
        links += 1


@inner_kernel
def _ue_bound_w(
    cloud: Cloud, cluster: Cluster, state: DualState, i: int, tree: LinkTree, without: int
) -> float:
    """Return the least that UE i's links and its term of the bound cost, without one free link."""
    link_w, w_per_mw = cloud.costs.w_per_gops * cloud.costs.link_gops, cloud.costs.transmit_slope
    links, gain, least_w, place = 0, state.coherent_gain[i], np.inf, 0
    for j in range(len(cluster.aps)):
        if cluster.links[i, j] == FORCED:
            links, gain = links + 1, gain + state.link_gain[i, j]
    while True:
        if links > 0:
            cost_w = links * link_w + w_per_mw / 1000 * _uplink_mw(cluster, state, i, gain)
            least_w = min(least_w, cost_w)
        j, place = tree.order[i, place], place + 1
        if j < 0:
            return least_w
        if j != without and cluster.links[i, j] == FREE:
            links, gain = links + 1, gain + state.link_gain[i, j]


@inner_kernel
def _fix_links(cloud: Cloud, cluster: Cluster, state: DualState, tree: LinkTree) -> bool:
    """Fix each link whose other state would pass the cutoff. Return whether any was forbidden."""
    ues, links, costs = len(cluster.ues), cluster.links, cloud.costs
    slack_w = tree.progress.cutoff_w + ues * costs.w_per_gops * costs.link_gops
    slack_w -= operator_power_w(costs, len(cluster.aps), ues, -state.scalars.rebate_mw / 1000)
    for i in range(ues):
        slack_w -= _ue_bound_w(cloud, cluster, state, i, tree, -1)
    has_forbidden = False
    for i in range(ues):
        most_w = slack_w + _ue_bound_w(cloud, cluster, state, i, tree, -1)
        for j in range(len(cluster.aps)):
            if links[i, j] != FREE:
                continue
            links[i, j], tree.level[i, j] = FORCED, tree.progress.depth
            if _ue_bound_w(cloud, cluster, state, i, tree, j) >= most_w:
                links[i, j], has_forbidden = FORBIDDEN, True
                continue
            links[i, j] = FREE
            if _ue_bound_w(cloud, cluster, state, i, tree, j) >= most_w:
                links[i, j] = FORCED
    return has_forbidden


@inner_kernel
def _branch(cloud: Cloud, cluster: Cluster, state: DualState, tree: LinkTree) -> int:
    """Branch on the most useful free link that the bound leaves out, or else on any free link.

    Returns the link's state in the first child, or FREE if no link is free.
    """
    ue, ap, worth_mw = -1, -1, -np.inf
    for i in range(len(cluster.ues)):
        for place in range(len(cluster.aps)):
            j = tree.order[i, place]
            if j < 0:
                break
            # To first order, dropping the link raises the radiated power by this much.
            own_mw = abs(state.length[i]) * state.link_gain[i, j] if place >= tree.taken[i] else -1
            if cluster.links[i, j] == FREE and (ue < 0 or own_mw > worth_mw):
                ue, ap, worth_mw = i, j, own_mw
    if ue < 0:
        return FREE
    costs, progress = cloud.costs, tree.progress
    is_worth_it = worth_mw * costs.transmit_slope / 1000 > costs.w_per_gops * costs.link_gops
    progress.depth += 1
    tree.branch[progress.depth], tree.level[ue, ap] = ue * tree.level.shape[1] + ap, progress.depth
    cluster.links[ue, ap] = FORCED if is_worth_it else FORBIDDEN
    return int(cluster.links[ue, ap])


@inner_kernel
def _backtrack(cluster: Cluster, tree: LinkTree) -> bool:
    """Move to the deepest second child that is not yet begun. Return whether there is one."""
    progress = tree.progress
    while progress.depth > 0 and tree.branch[progress.depth] < 0:
        progress.depth -= 1
    if progress.depth == 0:
        return False
    ue, ap = divmod(tree.branch[progress.depth], tree.level.shape[1])
    other = FORCED - cluster.links[ue, ap]
    for i in range(len(cluster.ues)):
        for j in range(len(cluster.aps)):
            if tree.level[i, j] >= progress.depth:
                cluster.links[i, j], tree.level[i, j] = FREE, 0
    cluster.links[ue, ap], tree.level[ue, ap] = other, progress.depth
    tree.branch[progress.depth] = -1
    return True


@kernel
def _offer(cloud: Cloud, cluster: Cluster, power_mw: Floats, tree: LinkTree) -> None:
    """Keep a feasible allocation if it is below the cutoff, which then falls."""
    links, radiated_mw, progress = 0, 0.0, tree.progress
    for i in range(len(cluster.ues)):
        for j in range(len(cluster.aps)):
            links, radiated_mw = links + (power_mw[i, j] > 0), radiated_mw + power_mw[i, j]
    power_w = power_if_carried_w(cloud, len(cluster.aps), links, radiated_mw)
    if power_w < min(progress.best_w, progress.cutoff_w + cloud.tolerance_w):
        progress.best_w, progress.cutoff_w = power_w, power_w - cloud.tolerance_w
        for i in range(len(cluster.ues)):
            for j in range(len(cluster.aps)):
                tree.power_mw[i, j] = power_mw[i, j]


@kernel
def _search(
    terms: Terms,
    cloud: Cloud,
    cluster: Cluster,
    state: DualState,
    tree: LinkTree,
    tolerance_mw: float,
    iterations: int,
    pause_at: int,
) -> int:
    """Continue the search until it is done, its effort reaches `pause_at`, or a leaf stays open."""
    progress = tree.progress
    while state.scalars.effort < pause_at:
        if progress.is_closed and not _backtrack(cluster, tree):
            return _DONE
        state.price[: len(cluster.aps)].fill(1.0)
        lower_mw, upper_mw = minimise_power(terms, cluster, tolerance_mw, iterations, state)
        if upper_mw < np.inf:
            _offer(cloud, cluster, state.power_mw, tree)
        progress.is_closed = True
        while lower_mw < np.inf:  # Forcing a link changes the bound, but not the cone program.
            state.scalars.effort += (
                len(cluster.ues) * len(cluster.aps) * (10 * len(cluster.aps) + 30)
            )
            progress.bound_w = _bound_w(cloud, cluster, state, tree)
            if progress.bound_w >= progress.cutoff_w:
                break
            outcome = FORBIDDEN
            if not (progress.cutoff_w < np.inf and _fix_links(cloud, cluster, state, tree)):
                outcome = _branch(cloud, cluster, state, tree)
            if outcome == FREE:
                progress.bound_w = _bound_w(cloud, cluster, state, tree)
                if progress.bound_w < progress.cutoff_w:
                    return _UNDECIDED
                break
            if outcome == FORBIDDEN:
                progress.is_closed = False
                break
    return _PAUSED


@kernel
def _bound_sets(
    terms: Terms,
    cloud: Cloud,
    cluster: Cluster,
    state: DualState,
    tree: LinkTree,
    ap_sets: NDArray[np.int16],
    bounds_w: Floats,
    pause_at: int,
) -> int:
    """Bound the power of each set of APs in turn. Return how many were done before the pause."""
    tolerance_mw = _ROUGH_TOLERANCE * cluster.limit_mw
    for row in range(len(ap_sets)):
        if state.scalars.effort >= pause_at:
            return row
        for j in range(len(cluster.aps)):
            cluster.aps[j], state.price[j] = ap_sets[row, j], 1.0
        lower_mw, _ = minimise_power(terms, cluster, tolerance_mw, _ROUGH_ITERATIONS, state)
        bounds_w[row] = _bound_w(cloud, cluster, state, tree) if lower_mw < np.inf else np.inf
    return len(ap_sets)


class Service(NamedTuple):
    """The cheapest way that was found for an operator to serve some UEs."""

    lower_w: float  # No plan draws less.
    power_w: float = math.inf  # Infinite if no plan was found.
    power_mw: Floats | None = None  # (K, L), in the rows of those UEs


def _finished(work: Generator[None, None, Service]) -> Service:
    while True:
        try:
            next(work)
        except StopIteration as end:
            service: Service = end.value
            return service


class LinkSelection(PowerControl):
    """Chooses links and powers for one problem's operators.

    `bounds_w` and `serve` are generators, which yield after each slice of work.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.network)
        ues, aps, operators = problem.network.size
        self.min_sinr, tolerance_w = problem.min_sinr, 0.4 * PROOF_TOLERANCE_W / operators
        self.clouds = [
            Cloud(problem.costs, dus, line_cards, tolerance_w)
            for dus, line_cards in problem.constraints.capacity.tolist()
        ]
        w_per_mw = max(problem.costs.transmit_slope, 1e-6) / 1000
        self._tolerance_mw = 0.2 * tolerance_w / w_per_mw
        self._tree = LinkTree(
            progress=records(Progress, 1)[0],
            level=np.zeros((ues, aps), np.int64),
            branch=np.zeros(ues * aps + 1, np.int64),
            order=np.zeros((ues, aps + 1), np.int64),
            taken=np.zeros(ues, np.int64),
            gain=np.zeros(ues),
            power_mw=np.zeros((ues, aps)),
        )

    @property
    def effort(self) -> int:
        """The effort of all work so far."""
        return int(self.state.scalars.effort)

    def bounds_w(
        self, m: int, ues: Ints, ap_sets: NDArray[np.int16]
    ) -> Generator[None, None, Floats]:
        """Bound operator m's power with each row of `ap_sets` on. Infinity proves infeasibility."""
        cluster = self.cluster(ues, np.zeros(ap_sets.shape[1], np.int64), self.min_sinr)
        arrays = self.terms, self.clouds[m], cluster, self.state, self._tree
        bounds_w, done = np.empty(len(ap_sets)), 0
        while True:
            rest = ap_sets[done:], bounds_w[done:]
            done += call_unchecked(_bound_sets, *arrays, *rest, self.effort + SLICE)
            if done == len(ap_sets):
                return bounds_w
            yield

    def serve(
        self, m: int, ues: Ints, aps: Ints, cutoff_w: float = math.inf, effort: float = math.inf
    ) -> Generator[None, None, Service]:
        """Find the links and powers with which operator m serves some UEs most cheaply.

        Args:
            m: The operator.
            ues: The UEs' indices.
            aps: The indices of its active APs, all of which are paid for.
            cutoff_w: Plans that draw more are of no interest.
            effort: After this effort, the best plan so far is returned with a lower bound of 0.
        """
        return self._serve(self.clouds[m], ues, aps, cutoff_w, effort)

    def complete(self, m: int, ues: Ints, aps: Ints, effort: int) -> Service:
        """Run `serve` to its end. If no plan fits the cloud, return the cheapest that overloads it.

        Each of at most two searches stops after `effort`.
        """
        cloud = self.clouds[m]
        ample = cloud._replace(dus=_AMPLE, line_cards=_AMPLE)
        found = _finished(self._serve(ample, ues, aps, math.inf, effort))
        if found.power_mw is None:
            return found
        links = int(np.count_nonzero(found.power_mw))
        if call_unchecked(power_if_carried_w, cloud, len(aps), links, 0.0) < math.inf:
            return found
        fitting = _finished(self.serve(m, ues, aps, effort=effort))
        return found._replace(lower_w=fitting.lower_w) if fitting.power_mw is None else fitting

    def _serve(
        self, cloud: Cloud, ues: Ints, aps: Ints, cutoff_w: float, effort: float
    ) -> Generator[None, None, Service]:
        tree, progress = self._tree, self._tree.progress
        cluster, until = self.cluster(ues, aps, self.min_sinr), self.effort + effort
        progress.depth, progress.is_closed = 0, False
        progress.cutoff_w, progress.best_w, lower_w = cutoff_w, math.inf, math.inf
        tree.level[: len(ues), : len(aps)] = 0
        if cluster.links.size > _FEW_LINKS:
            self._drop_weak_links(cloud, self.cluster(ues, aps, self.min_sinr))
        arrays = self.terms, cloud, cluster, self.state, tree, self._tolerance_mw, ITERATIONS
        while (
            outcome := call_unchecked(_search, *arrays, int(min(self.effort + SLICE, until)))
        ) != _DONE:
            if outcome == _UNDECIDED:
                lower_w = min(lower_w, self._settle_leaf(cloud, cluster))
            if self.effort >= until:
                lower_w = 0.0
                break
            yield
        lower_w = min(lower_w, progress.cutoff_w)
        if progress.best_w == math.inf:
            return Service(lower_w)
        power_mw = np.zeros_like(tree.power_mw)
        power_mw[ues[:, None], aps] = tree.power_mw[: len(ues), : len(aps)]
        return Service(lower_w, progress.best_w, power_mw)

    def _settle_leaf(self, cloud: Cloud, cluster: Cluster) -> float:
        """Solve a leaf that the duality solver left open, and return the bound on its power."""
        found = self.least_power(cluster, self._tolerance_mw)
        self.state.scalars.effort += SLICE
        if found.power_mw is not None:
            call_unchecked(_offer, cloud, cluster, found.power_mw, self._tree)
        if found.lower == math.inf:
            return math.inf
        links = int(np.count_nonzero(cluster.links))
        bound_w: float = call_unchecked(
            power_if_carried_w, cloud, len(cluster.aps), links, found.lower
        )
        return max(bound_w, self._tree.progress.bound_w)

    def _drop_weak_links(self, cloud: Cloud, cluster: Cluster) -> None:
        """Offer plans from which the links that save less than they cost are dropped in batches."""
        ues, aps = cluster.links.shape
        threshold_mw = 1000 * cloud.costs.link_w / max(cloud.costs.transmit_slope, 1e-6)
        worth_mw: Floats | None = None
        kept: Bools = cluster.links > 0
        for share in (0.0, 0.02, 0.1, 0.3, 0.6, 1.0, 1.0):
            if worth_mw is not None:
                is_best = worth_mw == worth_mw.max(axis=1, keepdims=True)
                cluster.links[:] = kept & (is_best | (worth_mw > share * threshold_mw))
            self.state.price.fill(1.0)
            found = self._by_duality(cluster, _ROUGH_TOLERANCE * cluster.limit_mw)
            if found.power_mw is None:
                return
            call_unchecked(_offer, cloud, cluster, found.power_mw, self._tree)
            kept = cluster.links > 0
            worth_mw = self.state.length[:ues, None] * self.state.link_gain[:ues, :aps]
