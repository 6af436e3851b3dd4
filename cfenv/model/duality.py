"""Power control for one operator on given links, by uplink-downlink duality.

With ρ_il = √p_il, UE k meets its target γ_k when (b_kᵀρ_k)² ≥ γ_k (Σ_i ρ_iᵀ Q_ki ρ_i + 1), where
Q_ki is C_ki of (5), less b_k b_kᵀ for i = k. That is a second-order cone. Give each target a
multiplier λ_k and each AP's power limit a price μ_l, and let

    W_i = diag(μ) + Σ_k λ_k Q_ki,    g_i = max over z ≥ 0 of 2 b_iᵀz − zᵀ W_i z.

g_i is the SINR that UE i would get in the dual uplink for each unit of power. If λ_i g_i ≤ γ_i for
every i, then every allocation that meets the targets has Σ_l μ_l P_l ≥ Σ_i λ_i, where P_l is the
power of AP l. All bounds and all proofs of infeasibility here are that inequality. The maximisers z
are the directions of the best ρ_i, and one linear system gives their lengths.

Since P_l ≤ pmax and μ ≥ 1, the inequality gives Σ_l P_l ≥ Σ_i λ_i − pmax Σ_l (μ_l − 1). That last
term is called the *rebate*. An iterate λ may break λ_i g_i ≤ γ_i, but for a suitable *scale* t ≤ 1
the point tλ does not, and the bound then holds with t γ_i / g_i in place of λ_i.

Arrays in a `DualState` count UEs and APs by their places in the `Cluster`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Floats, Ints, records
from cfenv.compiled import inner_kernel, kernel
from cfenv.model.network import Terms

POWER_TOLERANCE = 1e-9
"""An AP is within its limit when Σ_k p_kl ≤ pmax (1 + this)."""
_AIM = 1 - 1e-8
"""The prices steer an AP to this share of its limit, so that the iterates end up within it."""
_MARGIN = 1 + 1e-10
"""Allocations exceed the targets by this factor, so that rounding cannot make them miss."""
_ROUNDING = 1e-12
_MOST_SWEEPS = 30


class Cluster(NamedTuple):
    """u UEs of one operator, n of its APs, and the links that may carry power."""

    ues: Ints  # (u,)
    aps: Ints  # (n,)
    links: NDArray[np.int8]  # At least (u, n): nonzero where a link is allowed
    min_sinr: Floats  # (K,): the targets of all the network's UEs
    limit_mw: float  # pmax


class Scalars:
    """The scalar part of a `DualState`."""

    scale: float  # t ≤ 1: any allocation radiates at least t Σ_i γ_i / g_i less the rebate
    rebate_mw: float  # pmax Σ_l (μ_l − 1)
    holds_prices: bool  # whether `minimise_power` must leave μ as it is
    effort: int  # the arithmetic operations of all solves so far, roughly


class DualState(NamedTuple):
    """The iterate of a solve, in buffers that are large enough for any cluster of a network."""

    scalars: Scalars
    multiplier: Floats  # (K,): λ
    price: Floats  # (L,): μ
    pace: Floats  # (L,): the factor on each price's step, with the sign of its last one
    direction: Floats  # (K, L): z
    diagonal: Floats  # (K, L): the diagonal part of each W_i
    rows: Floats  # (K·R, L): the rest of one W_i is rowsᵀ rows
    projection: Floats  # (K·R,): rows · z
    gain: Floats  # (K,): an upper bound on each g_i, which is tight at convergence
    link_gain: Floats  # (K, L): each link's part of that bound
    coherent_gain: Floats  # (K,): the rest of that bound, which is 0 with orthogonal pilots
    signal: Floats  # (K,): (b_iᵀz_i)²
    coupling: Floats  # (K, K): z_iᵀ Q_ki z_i
    factors: Floats  # (K, K): the LU factors of diag(signal / γ) − coupling
    length: Floats  # (K,): the squared lengths, so that p_il = length_i z_il²
    load_mw: Floats  # (L,): P
    power_mw: Floats  # (K, L): the best allocation so far


def new_dual_state(terms: Terms) -> DualState:
    """Allocate the buffers for a network."""
    ues, _, rank, aps = terms.factor.shape
    shapes = {"rows": (ues * rank, aps), "projection": (ues * rank,)}
    shapes |= dict.fromkeys(["multiplier", "gain", "coherent_gain", "signal", "length"], (ues,))
    shapes |= dict.fromkeys(["price", "pace", "load_mw"], (aps,))
    shapes |= dict.fromkeys(["coupling", "factors"], (ues, ues))
    arrays = (np.zeros(shapes.get(name, (ues, aps))) for name in DualState._fields[1:])
    return DualState(records(Scalars, 1)[0], *arrays)


@inner_kernel
def _find_direction(terms: Terms, cluster: Cluster, i: int, state: DualState) -> None:
    """Find z_i by coordinate ascent from its last value, and bound g_i from above.

    For any y, ‖rows · z‖² ≥ 2yᵀ rows · z − ‖y‖². That makes W_i diagonal, and so the bound a sum
    over the links. With orthogonal pilots there are no rows, and one sweep is exact.
    """
    ues, aps, own = cluster.ues, cluster.aps, cluster.ues[i]
    z, diagonal, rows, y = state.direction[i], state.diagonal[i], state.rows, state.projection
    count = 0
    for j in range(len(aps)):
        diagonal[j] = state.price[j]
    for k in range(len(ues)):
        for j in range(len(aps)):
            diagonal[j] += state.multiplier[k] * terms.variance[ues[k], own, aps[j]]
        for r in range(terms.rank[ues[k], own]):
            root, y[count] = np.sqrt(state.multiplier[k]), 0.0
            for j in range(len(aps)):
                rows[count, j] = root * terms.factor[ues[k], own, r, aps[j]]
                y[count] += rows[count, j] * z[j]
            count += 1
    for _ in range(_MOST_SWEEPS):
        state.scalars.effort += 40 + (len(aps) + 2) * (2 * len(ues) + 4 * count + 8)
        for j in range(len(aps) if count else 0):
            if cluster.links[i, j]:
                slope, curvature = terms.amplitude[own, aps[j]] - diagonal[j] * z[j], diagonal[j]
                for r in range(count):
                    slope -= rows[r, j] * y[r]
                    curvature += rows[r, j] ** 2
                step = max(slope / curvature, -z[j])
                z[j] += step
                for r in range(count):
                    y[r] += step * rows[r, j]
        gain = gap = 0.0
        for r in range(count):
            gain += y[r] ** 2
        state.coherent_gain[i] = gain
        for j in range(len(aps)):
            pull = terms.amplitude[own, aps[j]] if cluster.links[i, j] else 0.0
            for r in range(count if cluster.links[i, j] else 0):
                pull -= rows[r, j] * y[r]
            best = max(pull, 0.0) / diagonal[j]
            z[j] = z[j] if count else best
            state.link_gain[i, j] = best * best * diagonal[j]
            gain += state.link_gain[i, j]
            gap += diagonal[j] * (z[j] - best) ** 2 - 2 * min(pull, 0.0) * z[j]
        state.gain[i] = gain
        if gap <= _ROUNDING * gain:
            return


@inner_kernel
def _couple(terms: Terms, cluster: Cluster, state: DualState) -> None:
    """Compute the signal of each direction, and what each UE hears of it."""
    ues, aps = cluster.ues, cluster.aps
    for i in range(len(ues)):
        z, amplitude = state.direction[i], 0.0
        for j in range(len(aps)):
            amplitude += terms.amplitude[ues[i], aps[j]] * z[j]
        state.signal[i] = amplitude**2
        for k in range(len(ues)):
            heard = 0.0
            for j in range(len(aps)):
                heard += terms.variance[ues[k], ues[i], aps[j]] * z[j] ** 2
            for r in range(terms.rank[ues[k], ues[i]]):
                coherent = 0.0
                for j in range(len(aps)):
                    coherent += terms.factor[ues[k], ues[i], r, aps[j]] * z[j]
                heard += coherent**2
            state.coupling[k, i] = heard


@inner_kernel
def _solve_downlink(cluster: Cluster, share: float, state: DualState) -> bool:
    """Find the lengths that give each UE `share` times its target, and each AP's power.

    The system has a positive solution exactly when all its pivots are positive, as for any
    M-matrix. Returns whether it has.
    """
    size, lu, length = len(cluster.ues), state.factors, state.length
    for k in range(size):
        for i in range(size):
            lu[k, i] = -state.coupling[k, i]
        lu[k, k] += state.signal[k] / (share * cluster.min_sinr[cluster.ues[k]])
        length[k] = 1.0
    for pivot in range(size):
        if not lu[pivot, pivot] > 0:
            return False
        for k in range(pivot + 1, size):
            lu[k, pivot] /= lu[pivot, pivot]
            for i in range(pivot + 1, size):
                lu[k, i] -= lu[k, pivot] * lu[pivot, i]
            length[k] -= lu[k, pivot] * length[pivot]
    for j in range(len(cluster.aps)):
        state.load_mw[j] = 0.0
    for k in range(size - 1, -1, -1):
        for i in range(k + 1, size):
            length[k] -= lu[k, i] * length[i]
        length[k] /= lu[k, k]
        for j in range(len(cluster.aps)):
            state.load_mw[j] += length[k] * state.direction[k, j] ** 2
    return True


@inner_kernel
def _solve_uplink(cluster: Cluster, state: DualState) -> None:
    """Solve the transposed system for λ. It is Newton's step on λ_i g_i = γ_i."""
    size, lu, multiplier = len(cluster.ues), state.factors, state.multiplier
    for i in range(size):
        noise = 0.0
        for j in range(len(cluster.aps)):
            noise += state.price[j] * state.direction[i, j] ** 2
        for k in range(i):
            noise -= lu[k, i] * multiplier[k]
        multiplier[i] = noise / lu[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            multiplier[i] -= lu[k, i] * multiplier[k]


@inner_kernel
def _update_prices(cluster: Cluster, lowest: float, state: DualState) -> None:
    """Move each μ_l by Newton's step towards P_l = pmax, as if the other prices stayed.

    The slope is only an estimate, so a step grows while it keeps its sign, and shrinks otherwise.
    """
    for j in range(len(cluster.aps)):
        load_mw, price = state.load_mw[j], state.price[j]
        if load_mw <= _AIM * cluster.limit_mw and price == lowest:
            continue
        slope = level = 1e-300  # −dP_l/dμ_l, and P_l over the mean diagonal entry at this AP
        for i in range(len(cluster.ues)):
            power_mw = state.length[i] * state.direction[i, j] ** 2
            others = 1 - state.link_gain[i, j] / state.gain[i]
            slope += 2 * power_mw * (0.1 + others) / state.diagonal[i, j]
            level += power_mw / state.diagonal[i, j]
        step = load_mw * np.log(load_mw / (_AIM * cluster.limit_mw) + 1e-300) / slope
        pace = state.pace[j]
        pace = 1.0 if pace == 0 else min(abs(pace) * (1.5 if pace * step > 0 else 0.5), 1e4)
        state.pace[j] = pace if step > 0 else -pace
        step *= pace
        step = min(max(step, -0.5 * load_mw / level), 3 * load_mw / level)
        state.price[j] = max(price + step, 0.1 * price, lowest) if load_mw > 0 else lowest


@inner_kernel
def _keep(cluster: Cluster, scale: float, state: DualState) -> None:
    """Store the present allocation, times `scale`, as the best so far."""
    for i in range(len(cluster.ues)):
        for j in range(len(cluster.aps)):
            state.power_mw[i, j] = scale * state.length[i] * state.direction[i, j] ** 2


@inner_kernel
def _restart(cluster: Cluster, state: DualState) -> None:
    for j in range(len(cluster.aps)):
        state.pace[j] = 0.0
    for i in range(len(cluster.ues)):
        state.multiplier[i] = 0.0
        for j in range(len(cluster.aps)):
            state.direction[i, j] = 0.0


@inner_kernel
def _feasible_scale(terms: Terms, cluster: Cluster, state: DualState) -> float:
    """Return a t ≤ 1 for which tλ is dual feasible.

    f_i(λ) = γ_i / g_i is concave, so f_i(tλ) ≥ t f_i(λ) + (1 − t) f_i(0).
    """
    scale = 1.0
    for i, k in enumerate(cluster.ues):
        excess = state.multiplier[i] / cluster.min_sinr[k] - 1 / state.gain[i]
        if excess > 0:
            gain_alone = 0.0
            for j, ap in enumerate(cluster.aps):
                if cluster.links[i, j]:
                    gain_alone += terms.amplitude[k, ap] ** 2 / state.price[j]
            scale = min(scale, 1 / (1 + excess * gain_alone))
    return scale * (1 - _ROUNDING)


@kernel
def minimise_power(
    terms: Terms, cluster: Cluster, tolerance_mw: float, iterations: int, state: DualState
) -> tuple[float, float]:
    """Find the least radiated power that meets the targets.

    It starts from the prices in `state`, which must be at least 1, and stops when its bounds are
    within the tolerance. `state` then holds the last iterate, on which the lower bound rests.

    Returns:
        A lower bound in mW, which is infinite if no allocation exists. And the power of
        `state.power_mw`, which is infinite if no allocation was found.
    """
    ues, aps, scalars = cluster.ues, len(cluster.aps), state.scalars
    limit_mw = cluster.limit_mw * (1 + POWER_TOLERANCE)
    lower_mw, upper_mw = 0.0, np.inf
    _restart(cluster, state)
    for iteration in range(iterations):
        uplink_mw = budget_mw = 0.0
        for i in range(len(ues)):
            _find_direction(terms, cluster, i, state)
            if not state.gain[i] > 0:
                return np.inf, np.inf
            uplink_mw += cluster.min_sinr[ues[i]] / state.gain[i]
        for j in range(aps):
            budget_mw += limit_mw * state.price[j]
        scalars.scale = _feasible_scale(terms, cluster, state)
        scalars.rebate_mw = budget_mw - aps * limit_mw
        if scalars.scale * uplink_mw > budget_mw:
            return np.inf, np.inf
        lower_mw = max(lower_mw, scalars.scale * uplink_mw - scalars.rebate_mw)
        _couple(terms, cluster, state)
        solved = _solve_downlink(cluster, _MARGIN, state)
        total_mw = priced_mw = highest_mw = 0.0
        for j in range(aps if solved else 0):
            total_mw += state.load_mw[j]
            priced_mw += state.load_mw[j] * state.price[j]
            highest_mw = max(highest_mw, state.load_mw[j])
        if solved and highest_mw <= cluster.limit_mw and total_mw < upper_mw:
            upper_mw = total_mw
            _keep(cluster, 1.0, state)
        if upper_mw - lower_mw <= tolerance_mw or iteration == iterations - 1:
            break
        if solved:
            has_settled = priced_mw < 1.1 * scalars.scale * uplink_mw
            if has_settled and not scalars.holds_prices:
                _update_prices(cluster, 1.0, state)
            _solve_uplink(cluster, state)
        else:
            # No lengths suit these directions. Scaled past the budget, the fixed-point iteration
            # ends in a proof of infeasibility, or else in directions that do suit.
            growth = 2 * budget_mw / uplink_mw
            for i, k in enumerate(ues):
                state.multiplier[i] = growth * cluster.min_sinr[k] / state.gain[i]
    return lower_mw, upper_mw


@kernel
def maximise_least_sinr(
    terms: Terms, cluster: Cluster, tolerance: float, iterations: int, state: DualState
) -> tuple[float, float]:
    """Find the largest factor by which all targets can be multiplied and still be met.

    At fixed prices the APs share one budget, Σ_l μ_l P_l ≤ pmax Σ_l μ_l, and the best factor is the
    one whose uplink spends just that. The prices then move until each AP keeps its own limit.

    Returns:
        The factor that `state.power_mw` reaches, and an upper bound. It stops when
        (1 + bound) / (1 + factor) is within `tolerance` of 1.
    """
    ues, aps, limit_mw = cluster.ues, len(cluster.aps), cluster.limit_mw
    reached, bound = 0.0, np.inf
    _restart(cluster, state)
    for j in range(aps):
        state.price[j] = 1.0
    for i in range(len(ues)):
        state.multiplier[i] = 1.0
    for _ in range(iterations):
        budget_mw = _spend_budget(cluster, state)
        highest, share = 0.0, np.inf
        for i, k in enumerate(ues):
            _find_direction(terms, cluster, i, state)
            if not state.gain[i] > 0:
                return 0.0, 0.0
            uplink = state.multiplier[i] * state.gain[i] / cluster.min_sinr[k]
            highest, share = max(highest, uplink), min(share, uplink)
        bound = min(bound, highest * (1 + 2 * POWER_TOLERANCE))
        _couple(terms, cluster, state)
        share = _balance(cluster, share, budget_mw, state)
        if share == 0:
            break
        # Scaled into the limits, UE k's signal over its target is as before, and its noise is more.
        scale = np.inf
        for j in range(aps):
            scale = min(scale, limit_mw / state.load_mw[j])
        least = np.inf
        for i, k in enumerate(ues):
            heard = 1 / scale
            for other in range(len(ues)):
                heard += state.coupling[i, other] * state.length[other]
            least = min(least, state.length[i] * state.signal[i] / heard / cluster.min_sinr[k])
        if least > reached:
            reached = least
            _keep(cluster, scale, state)
        if bound - reached <= tolerance * (1 + reached):
            break
        _update_prices(cluster, _ROUNDING, state)
        _solve_uplink(cluster, state)
    return reached, bound


@inner_kernel
def _spend_budget(cluster: Cluster, state: DualState) -> float:
    """Scale μ to a mean of 1, and λ to add up to the budget, which is returned."""
    prices = multipliers = 0.0
    aps = len(cluster.aps)
    for j in range(aps):
        prices += state.price[j]
    for j in range(aps):
        state.price[j] *= aps / prices
    for i in range(len(cluster.ues)):
        multipliers += state.multiplier[i]
    for i in range(len(cluster.ues)):
        state.multiplier[i] *= aps * cluster.limit_mw / multipliers
    return aps * cluster.limit_mw


@inner_kernel
def _balance(cluster: Cluster, share: float, budget_mw: float, state: DualState) -> float:
    """Return the factor on the targets at which the present directions spend the budget, or 0.

    It takes Newton steps on 1 / Σλ against 1 / factor, and bisects where they go astray.
    """
    low, high = 0.0, np.inf
    for _ in range(100):
        following = np.nan
        if _solve_downlink(cluster, share, state):
            _solve_uplink(cluster, state)
            spent_mw = slope = 0.0
            for i, k in enumerate(cluster.ues):
                spent_mw += state.multiplier[i]
                slope += (
                    state.multiplier[i] * state.length[i] * state.signal[i] / cluster.min_sinr[k]
                )
            if abs(spent_mw / budget_mw - 1) < 1e-6:
                return share
            low, high = (share, high) if spent_mw < budget_mw else (low, share)
            following = 1 / (1 / share + (spent_mw / budget_mw - 1) * spent_mw / slope)
        else:
            high = share
        share = following if low < following < high else min((low + high) / 2, 2 * share)
    return 0.0
