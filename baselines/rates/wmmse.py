"""The weighted MMSE algorithm, which finds a local maximum of one operator's sum of SEs.

With the receiver u_k = b_kᵀρ_k / (Σ_i ρ_iᵀ C_ki ρ_i + 1) and the weight w_k = 1 + SINR_k held
fixed, any ρ that lowers

    Σ_i ρ_iᵀ (Σ_k w_k u_k² C_ki) ρ_i − 2 w_i u_i b_iᵀρ_i

raises the sum of the SEs (Shi et al., IEEE Trans. Signal Process. 59(9), 2011). Each iteration
minimises that exactly over one AP's amplitudes after another, within the AP's power limit.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats
from cfenv.compiled import call_unchecked, inner_kernel, kernel


class SumRate(NamedTuple):
    """One operator's u UEs and n APs, with their part of the network's `Statistics`."""

    b: Floats  # (u, n)
    variance: Floats  # (u, u, n)
    factor: Floats  # (u, u, R, n)
    links: Bools  # (u, n)
    limit_mw: float


class _Buffers(NamedTuple):
    signal: Floats  # (u,): b_kᵀρ_k
    coherent: Floats  # (u, u, R): factor[k, i] ρ_i
    quadratic: Floats  # (u,): w_k u_k²
    linear: Floats  # (u,): w_k u_k
    slope: Floats  # (u,): at one AP, ρ_il = slope_i / (curvature_i + μ)
    curvature: Floats  # (u,)


@inner_kernel
def _update_receivers(problem: SumRate, rho: Floats, work: _Buffers) -> float:
    """Compute u and w for the amplitudes ρ, and return Σ_k ln(1 + SINR_k)."""
    ues, _, rank, aps = problem.factor.shape
    total = 0.0
    for k in range(ues):
        signal, heard = 0.0, 1.0
        for i in range(ues):
            for ap in range(aps):
                heard += problem.variance[k, i, ap] * rho[i, ap] ** 2
            for r in range(rank):
                work.coherent[k, i, r] = 0.0
                for ap in range(aps):
                    work.coherent[k, i, r] += problem.factor[k, i, r, ap] * rho[i, ap]
                heard += work.coherent[k, i, r] ** 2
        for ap in range(aps):
            signal += problem.b[k, ap] * rho[k, ap]
        work.signal[k], work.linear[k] = signal, signal / heard
        work.quadratic[k] = signal**2 / (heard * (heard + signal**2))
        total += np.log1p(signal**2 / heard)
    return total


@inner_kernel
def _update_ap(problem: SumRate, ap: int, rho: Floats, work: _Buffers) -> None:
    """Minimise over one AP's amplitudes. Newton's method on 1/‖ρ‖ finds its limit's price μ."""
    ues, _, rank, _ = problem.factor.shape
    for i in range(ues):
        b = problem.b[i, ap]
        slope = b * (work.linear[i] - work.quadratic[i] * (work.signal[i] - b * rho[i, ap]))
        curvature = work.quadratic[i] * b * b + 1e-100
        for k in range(ues):
            curvature += work.quadratic[k] * problem.variance[k, i, ap]
            for r in range(rank):
                entry = problem.factor[k, i, r, ap]
                curvature += work.quadratic[k] * entry**2
                slope -= work.quadratic[k] * entry * (work.coherent[k, i, r] - entry * rho[i, ap])
        work.slope[i], work.curvature[i] = max(slope, 0.0) * problem.links[i, ap], curvature
    price = load_mw = 0.0
    for _ in range(50):
        load_mw = derivative = 0.0
        for i in range(ues):
            power_mw = (work.slope[i] / (work.curvature[i] + price)) ** 2
            load_mw += power_mw
            derivative += power_mw / (work.curvature[i] + price)
        if load_mw <= problem.limit_mw * (1 + 1e-12):
            break
        price += load_mw / derivative * (np.sqrt(load_mw / problem.limit_mw) - 1)
    for i in range(ues):
        step = work.slope[i] / (work.curvature[i] + price) - rho[i, ap]
        rho[i, ap] += step
        work.signal[i] += step * problem.b[i, ap]
        for k in range(ues):
            for r in range(rank):
                work.coherent[k, i, r] += step * problem.factor[k, i, r, ap]


@kernel
def _iterate(problem: SumRate, rho: Floats, work: _Buffers, iterations: int) -> float:
    for _ in range(iterations):
        _update_receivers(problem, rho, work)
        for ap in range(rho.shape[1]):
            _update_ap(problem, ap, rho, work)
    return _update_receivers(problem, rho, work)


def improve(problem: SumRate, rho: Floats, iterations: int) -> float:
    """Run some iterations on the amplitudes ρ (u, n) in place, and return Σ_k ln(1 + SINR_k)."""
    ues, _, rank, _ = problem.factor.shape
    work = _Buffers(np.zeros(ues), np.zeros((ues, ues, rank)), *np.zeros((4, ues)))
    return float(call_unchecked(_iterate, problem, rho, work, iterations))
