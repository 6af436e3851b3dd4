"""Transmit powers on given links: the least that meet the targets, and the max-min allocation.

The compiled duality solver settles nearly every case. Clarabel takes those that it leaves open.
Clarabel's word is never a proof: its allocation is checked against (2), and its prices go back to
the duality solver, which derives the bound or the certificate of infeasibility from them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import call_unchecked
from cfenv.model.duality import Cluster, maximise_least_sinr, minimise_power, new_dual_state
from cfenv.model.network import Network

ITERATIONS = 200
"""After this many iterations of the duality solver, a case goes to Clarabel."""
CONE_MARGINS = (1e-8, 1e-6)
"""Clarabel's targets and limits are stricter by such a share, since it meets them only nearly."""
_TOLERANCE = 1e-7
"""The accuracy of `least_powers_mw`, as a share of one AP's limit."""
_EDGE_TOLERANCE = 1e-9
_FARKAS_PRICE = 1e9
"""Beside prices of this size, the objective's own price of 1 does not count."""


class Allocation(NamedTuple):
    """The best powers that were found for a cluster, and bounds on the optimum."""

    lower: float
    upper: float
    power_mw: Floats | None  # (u, n)


class PowerControl:
    """Solves the cone programs of one network. It holds buffers, so each thread needs its own."""

    def __init__(self, network: Network) -> None:
        self.network, self.terms = network, network.terms_per_mw
        self.state = new_dual_state(self.terms)

    def cluster(
        self, ues: Ints, aps: Ints, min_sinr: Floats, links: Bools | None = None
    ) -> Cluster:
        """Describe some UEs and APs. `links` (K, L) are those allowed, by default all of them."""
        allowed = np.ones((len(ues), len(aps)), np.int8)
        if links is not None:
            allowed[:] = links[ues[:, None], aps]
        return Cluster(ues, aps, allowed, min_sinr, float(self.network.config.ap_power_mw))

    def clusters(self, links: Bools, min_sinr: Floats) -> Iterator[Cluster]:
        """Split links (K, L) into one cluster for each operator that has any."""
        for m in range(self.network.config.operators):
            own = links & (self.network.ap_operator == m)
            if own.any():
                ues, aps = own.any(axis=1).nonzero()[0], own.any(axis=0).nonzero()[0]
                yield self.cluster(ues, aps, min_sinr, links)

    def least_power(self, cluster: Cluster, tolerance_mw: float) -> Allocation:
        """Minimise the radiated power in mW. The lower bound is infinite if that is infeasible.

        Only a case within rounding of the edge of feasibility ends with its bounds further apart
        than the tolerance.
        """
        self.state.price.fill(1.0)
        found = self._by_duality(cluster, tolerance_mw)
        if found.lower < math.inf and found.power_mw is None:
            # Just past the edge of feasibility, the bound of max-min is the easier certificate.
            settings = _EDGE_TOLERANCE, 10 * ITERATIONS, self.state
            if call_unchecked(maximise_least_sinr, self.terms, cluster, *settings)[1] < 1:
                return Allocation(math.inf, math.inf, None)
        for margin in CONE_MARGINS:
            if found.lower == math.inf or found.upper - found.lower <= tolerance_mw:
                break
            found = _combined(found, self.by_clarabel(cluster, tolerance_mw, margin))
        return found

    def max_min(self, cluster: Cluster, tolerance: float) -> Allocation:
        """Maximise the factor by which all targets can be multiplied and still be met.

        It stops when (1 + upper) / (1 + lower) is within the tolerance of 1.
        """
        lower, upper = call_unchecked(
            maximise_least_sinr, self.terms, cluster, tolerance, ITERATIONS, self.state
        )
        power_mw = self._kept(cluster) if lower > 0 else None
        while upper - lower > tolerance * (1 + lower):
            for share in (0.5, 0.75):  # The second serves if the first is on the very edge.
                factor = lower + share * (upper - lower) if upper < math.inf else 2 * lower + 1
                scaled = cluster._replace(min_sinr=factor * cluster.min_sinr)
                found = self.least_power(scaled, cluster.limit_mw * len(cluster.aps))
                if found.power_mw is not None:
                    lower, power_mw = factor, found.power_mw
                    break
                if found.lower == math.inf:
                    upper = factor
                    break
            else:
                break
        return Allocation(lower, upper, power_mw)

    def by_clarabel(self, cluster: Cluster, tolerance_mw: float, margin: float) -> Allocation:
        """Minimise the radiated power with Clarabel, and verify what it finds."""
        power_mw, prices = solve_cone_program(self.network, cluster, margin)
        self.state.price[: len(prices)] = prices
        self.state.scalars.holds_prices = True
        try:
            found = self._by_duality(cluster, tolerance_mw)
        finally:
            self.state.scalars.holds_prices = False
        if power_mw is None or not _meets_targets(self.network, cluster, power_mw):
            return found
        return _combined(found, Allocation(0.0, float(power_mw.sum()), power_mw))

    def _by_duality(self, cluster: Cluster, tolerance_mw: float) -> Allocation:
        lower_mw, upper_mw = call_unchecked(
            minimise_power, self.terms, cluster, tolerance_mw, ITERATIONS, self.state
        )
        return Allocation(lower_mw, upper_mw, self._kept(cluster) if upper_mw < math.inf else None)

    def _kept(self, cluster: Cluster) -> Floats:
        return self.state.power_mw[: len(cluster.ues), : len(cluster.aps)].copy()


def least_powers_mw(network: Network, links: Bools, min_sinr: Floats) -> Floats | None:
    """Return the least powers (K, L) that meet the targets on some links, or None if none do."""
    control, power_mw = PowerControl(network), np.zeros(links.shape)
    for cluster in control.clusters(links, min_sinr):
        found = control.least_power(cluster, _TOLERANCE * cluster.limit_mw)
        if found.power_mw is None:
            return None
        power_mw[np.ix_(cluster.ues, cluster.aps)] = found.power_mw
    return power_mw


def _meets_targets(network: Network, cluster: Cluster, power_mw: Floats) -> bool:
    """Return whether powers (u, n) meet a cluster's targets, by (2), and keep the APs' limits."""
    b, variance, factor = statistics_of(network, cluster)
    rho = np.sqrt(power_mw)
    coherent = np.einsum("kirl,il->kir", factor, rho) ** 2
    heard = 1 + np.einsum("kil,il->k", variance, power_mw) + coherent.sum(axis=(1, 2))
    sinr = (b * rho).sum(axis=1) ** 2 / heard
    is_met = sinr >= cluster.min_sinr[cluster.ues] * (1 + 1e-12)
    return bool(is_met.all() and power_mw.sum(axis=0).max() <= cluster.limit_mw)


def _combined(one: Allocation, other: Allocation) -> Allocation:
    """Return the cheaper of two allocations, with the higher of their lower bounds."""
    return min(one, other, key=lambda each: each.upper)._replace(lower=max(one.lower, other.lower))


def statistics_of(network: Network, cluster: Cluster) -> tuple[Floats, Floats, Floats]:
    """Return a cluster's part of `network.statistics`: b (u, n), the variances and the factors."""
    ues, aps, statistics = cluster.ues, cluster.aps, network.statistics
    return (
        statistics.signal[np.ix_(ues, aps)],
        statistics.variance[np.ix_(ues, ues, aps)],
        statistics.factor[np.ix_(ues, ues)][..., aps],
    )


def solve_cone_program(
    network: Network, cluster: Cluster, margin: float = 0.0
) -> tuple[Floats | None, Floats]:
    """Minimise the radiated power as a second-order cone program, with Clarabel.

    The variables are the amplitudes x = ρ / √pmax ≥ 0 of the allowed links. Each UE has the cone
    ‖(1, all that it hears)‖ ≤ b_kᵀρ_k / √γ_k, and each AP the cone ‖x_l‖ ≤ 1.

    Returns:
        The powers (u, n) in mW, or None if Clarabel finds none. And the APs'
        prices μ (n,), from its dual solution or from its certificate of infeasibility.
    """
    import clarabel
    import scipy.sparse as sparse

    b, variance, factor = statistics_of(network, cluster)
    ue_of, ap_of = cluster.links[: len(b), : b.shape[1]].nonzero()
    count, root = len(ue_of), math.sqrt(cluster.limit_mw)
    identity = sparse.eye_array(count, format="csr")
    blocks, constants = [identity], [np.zeros(count)]
    cones = [clarabel.NonnegativeConeT(count)]
    for j in range(b.shape[1]):
        blocks += [sparse.csr_array((1, count)), identity[ap_of == j]]
        constants.append(np.append(1 - margin, np.zeros(blocks[-1].shape[0])))
        cones.append(clarabel.SecondOrderConeT(len(constants[-1])))
    heads = np.cumsum([len(each) for each in constants])[:-1]  # The first row of each AP's cone
    of_ue = ue_of == np.arange(len(b))[:, None]
    for k, gamma in enumerate(cluster.min_sinr[cluster.ues] * (1 + margin)):
        signal = root * b[k, ap_of] * of_ue[k] / math.sqrt(gamma)
        coherent = (root * factor[k][:, :, ap_of] * of_ue[:, None]).reshape(-1, count)
        coherent = coherent[coherent.any(axis=1)]
        spread = root * np.sqrt(variance[k, ue_of, ap_of])
        blocks += [sparse.csr_array(np.vstack([signal, 0 * signal, coherent])), identity * spread]
        constants.append(np.append([0.0, 1.0], np.zeros(len(coherent) + count)))
        cones.append(clarabel.SecondOrderConeT(len(constants[-1])))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    matrix, objective = -sparse.vstack(blocks, format="csc"), (2 * identity).tocsc()
    solution = clarabel.DefaultSolver(
        objective, np.zeros(count), matrix, np.concatenate(constants), cones, settings
    ).solve()
    duals = np.nan_to_num(np.array(solution.z)[heads]).clip(min=0)
    # After a numerical failure the duals can be of any size, and would overflow the certificate.
    if "Infeasible" in str(solution.status) or duals.max() > _FARKAS_PRICE:
        return None, 1 + _FARKAS_PRICE * (duals / max(duals.max(), 1e-300))
    power_mw = np.zeros_like(b)
    power_mw[ue_of, ap_of] = cluster.limit_mw * np.nan_to_num(solution.x).clip(0, 1) ** 2
    return power_mw, 1 + duals / 2
