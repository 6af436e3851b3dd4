"""The channel model in plain NumPy, vectorised over realisations and written as the formulas are.

The compiled kernels are tested against it, and timed against it in the benchmarks.
"""

import dataclasses

import numpy as np

from cfenv.model import placement, propagation
from cfenv.model.estimation import assign_pilots
from cfenv.model.generator import build_network
from cfenv.model.statistics import Statistics


def _normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def precoding_moments(config, correlation, pilot, rng):
    """E{h_klᴴ w_il} and E{|h_klᴴ w_il|²}, both (K, K, L), from R of shape (K, L, N, N)."""
    ues, aps, antennas, _ = correlation.shape
    p, tau_p, samples = config.pilot_power_mw, config.tau_p, config.realisations
    shared = (pilot[:, None] == pilot).astype(float)
    values, vectors = np.linalg.eigh(correlation)
    h = (vectors * np.sqrt(values.clip(0))[..., None, :]) @ _normal(
        rng, ues, aps, antennas, samples
    )
    noise = _normal(rng, pilot.max() + 1, aps, antennas, samples)[pilot]
    y = np.sqrt(p) * tau_p * np.tensordot(shared, h, axes=1) + np.sqrt(tau_p) * noise
    psi = p * tau_p * np.tensordot(shared, correlation, axes=1) + np.eye(antennas)
    weights = correlation @ np.linalg.inv(psi)
    error = correlation - p * tau_p * weights @ correlation
    estimate = (np.sqrt(p) * weights @ y).transpose(1, 3, 2, 0)  # (L, S, N, K)
    gram = estimate @ estimate.conj().swapaxes(-1, -2) + error.sum(axis=0)[:, None]
    v = np.linalg.solve(p * gram + np.eye(antennas), estimate)
    w = v / np.sqrt((np.abs(v) ** 2).sum(axis=2, keepdims=True).mean(axis=1, keepdims=True))
    heard = h.conj().transpose(1, 3, 0, 2) @ w  # (L, S, K, K)
    mean = heard.mean(axis=1) * shared
    own = np.arange(ues)
    mean[:, own, own] = mean[:, own, own].real
    return mean.transpose(1, 2, 0), (np.abs(heard) ** 2).mean(axis=1).transpose(1, 2, 0)


def draw_network(config, seed):
    """A drop with the same geometry as `cfenv.generate` gives, and these statistics."""
    rng = np.random.default_rng(seed)
    aps, ues = placement.place_aps(config, rng), placement.place_ues(config, rng)
    gain_db = propagation.draw_gain_over_noise_db(config, aps, ues, rng)
    shape = propagation.spatial_correlation(config, aps, ues)
    pilot = assign_pilots(gain_db, config.tau_p)
    moments = precoding_moments(config, 10 ** (gain_db[..., None, None] / 10) * shape, pilot, rng)
    return build_network(
        config,
        ap_position_m=aps,
        ue_position_m=ues,
        gain_over_noise_db=gain_db,
        pilot=pilot,
        statistics=Statistics.from_moments(*moments),
    )


def sinr(network, links):
    """(2) from b and the full C, for links that keep each UE at one operator."""
    share = np.sqrt(10 ** (network.gain_over_noise_db / 10))
    rho = np.sqrt(network.config.ap_power_mw * share / share.sum(axis=0)) * links
    operator = network.ap_operator[links.argmax(axis=1)]
    result = []
    for k, own in enumerate(rho):
        signal = (network.statistics.signal[k] @ own) ** 2
        together = np.flatnonzero(operator == operator[k])
        heard = sum(rho[i] @ network.statistics.dense(k, i) @ rho[i] for i in together)
        result.append(signal / (heard - signal + 1))
    return np.array(result)


def all_serve_sinr(network):
    """(2) with every AP serving every UE, as if there were one operator."""
    ues, aps, _ = network.size
    merged = dataclasses.replace(network, ap_operator=np.zeros(aps, dtype=int))
    return sinr(merged, np.ones((ues, aps), dtype=bool))
