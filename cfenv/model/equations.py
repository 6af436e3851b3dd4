"""The model in plain NumPy, a function for each equation, to be read beside the paper.

Environments and solvers run compiled kernels, which are tested against these functions.
UEs k and i count to K, APs l and r to L, antennas to N and realisations to S. Gains are over the
noise power in mW, so σ² = 1. Where the paper writes hᵀw, we write hᴴw, as the cell-free book does.
"""

import math

import numpy as np

from cfenv.arrays import Bools, Complexes, Floats, Ints
from cfenv.model.config import Config

# From correlation matrices to b and C. The paper takes these steps from the cell-free book.


def _hermitian(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def _complex_normal(rng: np.random.Generator, *shape: int) -> Complexes:
    real, imag = rng.standard_normal((2, *shape))
    return np.asarray((real + 1j * imag) / math.sqrt(2))


def channels(config: Config, correlation: Complexes, rng: np.random.Generator) -> Complexes:
    """h_kl ~ CN(0, R_kl).

    R (K, L, N, N) → h (K, L, N, S).
    """
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(values.clip(0))[..., None, :]
    return np.asarray(root @ _complex_normal(rng, *values.shape, config.realisations))


def mmse_estimates(
    config: Config, correlation: Complexes, pilot: Ints, h: Complexes, rng: np.random.Generator
) -> tuple[Complexes, Complexes]:
    """ĥ_k = √p R_k Ψ_k⁻¹ y_k at each AP, and its error's covariance E_k = R_k − pτp R_k Ψ_k⁻¹ R_k.

    With i over the UEs on k's pilot, y_k = √p τp Σ_i h_i + √τp n and Ψ_k = pτp Σ_i R_i + I.

    R (K, L, N, N), pilot (K,), h (K, L, N, S) → ĥ (K, L, N, S), E (K, L, N, N).
    """
    p, tau_p = config.pilot_power_mw, config.tau_p
    same_pilot = pilot[:, None] == pilot
    noise = _complex_normal(rng, pilot.max() + 1, *h.shape[1:])[pilot]
    y = math.sqrt(p) * tau_p * np.tensordot(same_pilot, h, axes=1) + math.sqrt(tau_p) * noise
    psi = p * tau_p * np.tensordot(same_pilot, correlation, axes=1) + np.eye(config.antennas)
    weights = correlation @ np.linalg.inv(psi)
    return math.sqrt(p) * weights @ y, correlation - p * tau_p * weights @ correlation


def lp_mmse_precoders(config: Config, estimate: Complexes, error: Complexes) -> Complexes:
    """v_k = (p Σ_i (ĥ_i ĥ_iᴴ + E_i) + I)⁻¹ ĥ_k at each AP, with i over all K UEs.

    ĥ (K, L, N, S), E (K, L, N, N) → v (K, L, N, S).
    """
    columns = estimate.transpose(1, 3, 2, 0)  # (L, S, N, K)
    total = columns @ _hermitian(columns) + error.sum(axis=0)[:, None]
    v = np.linalg.solve(config.pilot_power_mw * total + np.eye(config.antennas), columns)
    return np.asarray(v, dtype=np.complex128).transpose(3, 0, 2, 1)


def precoders(config: Config, estimate: Complexes, error: Complexes) -> Complexes:
    """The precoders that `config.precoder` names: LP-MMSE, or maximum ratio (MR) with v_k = ĥ_k.

    ĥ (K, L, N, S), E (K, L, N, N) → v (K, L, N, S).
    """
    return estimate if config.precoder == "mr" else lp_mmse_precoders(config, estimate, error)


def moments(h: Complexes, v: Complexes, pilot: Ints) -> tuple[Complexes, Floats]:
    """mean[k, i, l] = E{h_klᴴ w_il} and second[k, i, l] = E{|h_klᴴ w_il|²}, for w = v / √E‖v‖².

    In theory the mean is 0 between UEs on different pilots and real for i = k, so it is set so.

    h and v (K, L, N, S), pilot (K,) → mean and second (K, K, L).
    """
    w = v / np.sqrt((np.abs(v) ** 2).sum(axis=2, keepdims=True).mean(axis=3, keepdims=True))
    heard = h.conj().transpose(1, 3, 0, 2) @ w.transpose(1, 3, 2, 0)  # (L, S, K, K)
    mean, second = heard.mean(axis=1), (np.abs(heard) ** 2).mean(axis=1)
    mean = np.where(np.eye(len(pilot)), mean.real, mean) * (pilot[:, None] == pilot)
    return mean.transpose(1, 2, 0), second.transpose(1, 2, 0)


def signal_means(mean: Complexes) -> Floats:
    """(4): [b_k]_l = E{h_klᴴ w_kl}.

    mean (K, K, L) → b (K, L).
    """
    return np.asarray(np.einsum("kkl->kl", mean).real)


def second_moments(mean: Complexes, second: Floats) -> Floats:
    """(5): [C_ki]_lr = E{h_klᴴ w_il w_irᴴ h_kr}, of which only the real part enters (2).

    The channels of two APs are independent, so off the diagonal it is a product of means.

    mean and second (K, K, L) → C (K, K, L, L).
    """
    products = np.einsum("kil,kir->kilr", mean, mean.conj()).real
    return np.where(np.eye(mean.shape[2]), second[..., None], products)


# From a plan to its rates: Section II-A.


def fractional_power_mw(config: Config, gain_over_noise_db: Floats) -> Floats:
    """p_kl = pmax β_kl^ν / Σ_i β_il^ν, with i over all K UEs. (7) is its square root.

    β in dB (K, L) → p (K, L).
    """
    share = 10 ** (config.power_exponent * gain_over_noise_db / 10)
    return np.asarray(config.ap_power_mw * share / share.sum(axis=0))


def link_amplitudes(power_mw: Floats, links: Bools) -> Floats:
    """(3): ρ_kl = √p_kl x_kl.

    p and x (K, L) → ρ (K, L).
    """
    return np.asarray(np.sqrt(power_mw) * links)


def sinr(b: Floats, c: Floats, rho: Floats, ue_operator: Ints) -> Floats:
    """(2): SINR_k = |b_kᵀρ_k|² / (Σ_i ρ_iᵀ C_ki ρ_i − |b_kᵀρ_k|² + σ²), i over k's operator's UEs.

    b (K, L), C (K, K, L, L), ρ (K, L), each UE's operator (K,) → SINR (K,).
    """
    signal = np.einsum("kl,kl->k", b, rho) ** 2
    heard = np.einsum("il,kilr,ir->ki", rho, c, rho)
    same_operator = ue_operator[:, None] == ue_operator
    return np.asarray(signal / ((heard * same_operator).sum(axis=1) - signal + 1))


def spectral_efficiency(config: Config, sinr: Floats) -> Floats:
    """(1): SE_k = τd/τc log₂(1 + SINR_k), with τd = τc − τp.

    SINR (K,) → SE (K,).
    """
    return (config.tau_c - config.tau_p) / config.tau_c * np.log2(1 + sinr)


def sinr_threshold(config: Config, se: Floats) -> Floats:
    """(1) solved for the SINR: γ_k = 2^(SE_k τc/τd) − 1.

    SE (K,) → γ (K,).
    """
    return 2 ** (se * config.tau_c / (config.tau_c - config.tau_p)) - 1


def constraint_matrices(b: Floats, c: Floats, power_mw: Floats, k: int, gamma: float) -> Floats:
    """(8): C̄_ki = C_ki ⊙ p_i p_iᵀ, less (γ_k + 1)/γ_k b_k b_kᵀ ⊙ p_k p_kᵀ for i = k.

    There p_k is the vector (7) of the √p_kl. An idle UE, with γ_k = 0, has no constraint.

    b (K, L), C (K, K, L, L), p (K, L), one UE k and its γ_k → C̄_k (K, L, L).
    """
    matrices = c[k].copy()
    matrices[k] -= (gamma + 1) / gamma * np.outer(b[k], b[k])
    return np.asarray(matrices * np.sqrt(np.einsum("il,ir->ilr", power_mw, power_mw)))


def sinr_constraint(c_bar: Floats, links: Bools, same_operator: Bools) -> float:
    """(9): SINR_k ≥ γ_k exactly when Σ_i tr(C̄_ki x_i x_iᵀ) + 1 ≤ 0, i over k's operator's UEs.

    Written in a_ilr = x_il x_ir, as here, it is (14). (10)–(13) force that product in the MILP.

    C̄_k (K, L, L), x (K, L), which UEs are at k's operator (K,) → the left-hand side.
    """
    a = links[:, :, None] * links[:, None, :]
    return float((c_bar * a)[same_operator].sum() + 1)


# From a plan to an operator's power: Section III. The GOPS follow Demir et al., JSAC 42(2), 2024.


def _blocks_per_ns(config: Config) -> float:
    return config.used_subcarriers / (config.symbol_time_s * config.tau_c * 1e9)


def ap_gops(config: Config) -> float:
    """Z, for each active AP. u counts coherence blocks per nanosecond, and q = N_bits/16.

    MR neither builds nor factorises a matrix, so its term for precoding is 0.
    """
    n, tau_p, dft = config.antennas, config.tau_p, config.dft_size
    q, u = config.bits / 16, _blocks_per_ns(config)
    filtering = 40 * n * config.sampling_rate_hz / 1e9
    transform = 8 * n * dft * math.log2(dft) / (config.symbol_time_s * 1e9)
    estimation = (8 * n * tau_p + 8 * n**2) * tau_p
    precoding = 0 if config.precoder == "mr" else (4 * n**2 + 4 * n) * tau_p + 8 * (n**3 - n) / 3
    other: float = 1.3 * n * q**1.2 + 2.7 * math.sqrt(n) * q**0.2
    return filtering + transform + u * (estimation + precoding) + other


def link_gops(config: Config) -> float:
    """X = u (8Nτd + 8N + 8N²), for each link. MR solves no system, and so saves the 8N²."""
    n = config.antennas
    solving = 0 if config.precoder == "mr" else 8 * n**2
    return _blocks_per_ns(config) * (8 * n * (config.tau_c - config.tau_p) + 8 * n + solving)


def fixed_gops(config: Config, se: Floats) -> float:
    """F = Σ_k 1.3 q^1.2 ((SE_k/6)^1.5 + SE_k/6) + 8 SE_k/6, over all K targets (K,)."""
    q, loads = config.bits / 16, [target / 6 for target in se.tolist()]
    return math.fsum([1.3 * q**1.2 * (x**1.5 + x) + 8 * x for x in loads])


def line_cards(config: Config, aps: int) -> int:
    """(25): the least Σ l_w ≥ Σ z_l / Wmax, for an operator with so many active APs."""
    return math.ceil(aps / config.aps_per_line_card)


def dus(config: Config, se: Floats, aps: int, links: int) -> int:
    """(26) and (27): the least Σ d_w with Z Σ z_l + X Σ x_kl + F ≤ Cmax Σ d_w and Σ l_w ≤ Σ d_w.

    The operator must own that many, which implies (24).
    """
    gops = ap_gops(config) * aps + link_gops(config) * links + fixed_gops(config, se)
    return max(math.ceil(gops / config.du_capacity_gops), line_cards(config, aps))


def power_coefficients(config: Config, se: Floats) -> tuple[float, ...]:
    """Table II: C1 to C7, in watts, at the targets (K,)."""
    cooling = config.cooling_efficiency
    w_per_gops = config.du_load_w / (cooling * config.du_capacity_gops)
    return (
        config.dispatcher_w / cooling,
        config.antennas * config.antenna_idle_w + config.onu_w + w_per_gops * ap_gops(config),
        config.transmit_slope * config.ap_power_mw / 1000,
        config.olt_w / cooling,
        config.du_idle_w / cooling,
        w_per_gops * link_gops(config),
        w_per_gops * fixed_gops(config, se),
    )


def power_consumption_w(config: Config, se: Floats, aps: int, links: int) -> float:
    """(17): TPC_m = C1 + (C2 + C3) Σ z_l + C4 Σ l_w + C5 Σ d_w + C6 Σ x_kl + C7.

    The targets (K,), and one operator's counts of active APs and of links → watts.
    """
    c1, c2, c3, c4, c5, c6, c7 = power_coefficients(config, se)
    cards, units = line_cards(config, aps), dus(config, se, aps, links)
    return c1 + (c2 + c3) * aps + c4 * cards + c5 * units + c6 * links + c7
