"""Precoders compared: the paper's LP-MMSE, the built-in maximum ratio, and one of your own."""

import numpy as np

import cfenv
from cfenv.baselines import solve
from cfenv.model import equations, propagation


def with_own_precoder(network, seed):
    """The same drop, with maximum ratio scaled to unit length in every realisation."""
    config, pilot, rng = network.config, network.pilot, np.random.default_rng(seed)
    places = {"ap_position_m": network.ap_position_m, "ue_position_m": network.ue_position_m}
    gain = 10 ** (network.gain_over_noise_db / 10)
    correlation = gain[..., None, None] * propagation.spatial_correlation(config, **places)

    h = equations.channels(config, correlation, rng)
    estimate, _ = equations.mmse_estimates(config, correlation, pilot, h, rng)
    # Put your own here: (UEs, APs, antennas, realisations), at any scale.
    precoders = estimate / np.linalg.norm(estimate, axis=2, keepdims=True)
    statistics = cfenv.Statistics.from_moments(*equations.moments(h, precoders, pilot))
    return cfenv.build_network(
        config, gain_over_noise_db=network.gain_over_noise_db, statistics=statistics, **places
    )


if __name__ == "__main__":
    # One seed gives the same positions and gains under either precoder.
    maximum_ratio = cfenv.generate({"precoder": "mr"}, seed=7)
    networks = {
        "LP-MMSE": cfenv.generate(seed=7),
        "maximum ratio": maximum_ratio,
        "unit-length maximum ratio": with_own_precoder(maximum_ratio, seed=0),
    }
    for se in (0.5, 1.0, 1.5, 2.0):
        for name, network in networks.items():
            result = solve(cfenv.Problem(network, se))
            power = f"{result.max_power_w:.0f} W" if result.evaluation else result.status
            print(f"SE {se}, {name}: {power}")
