"""Whole networks and plans through `cfenv.model.equations`, to hold the kernels against."""

import dataclasses

import numpy as np

import cfenv
from cfenv.model import equations, generator, propagation
from cfenv.model.precoding import assign_pilots


def precoding_moments(config, correlation, pilot, rng):
    h = equations.channels(config, correlation, rng)
    estimate, error = equations.mmse_estimates(config, correlation, pilot, h, rng)
    return equations.moments(h, equations.precoders(config, estimate, error), pilot)


def draw_network(config, seed):
    """A drop with the same geometry as `cfenv.generate` gives, and plain statistics."""
    rng = np.random.default_rng(seed)
    aps, ues = generator.place_aps(config, rng), generator.place_ues(config, rng)
    gain_db = propagation.draw_gain_over_noise_db(config, aps, ues, rng)
    shape = propagation.spatial_correlation(config, aps, ues)
    pilot = assign_pilots(gain_db, config.tau_p)
    moments = precoding_moments(config, 10 ** (gain_db[..., None, None] / 10) * shape, pilot, rng)
    return cfenv.build_network(
        config,
        ap_position_m=aps,
        ue_position_m=ues,
        gain_over_noise_db=gain_db,
        pilot=pilot,
        statistics=cfenv.Statistics.from_moments(*moments),
    )


def b_and_c(network):
    ues = range(network.config.ues)
    c = np.array([[network.statistics.dense(k, i) for i in ues] for k in ues])
    return network.statistics.signal, c


def sinr(network, links):
    """(2), for links that keep each UE at one operator."""
    rho = equations.link_amplitudes(network.power_mw, links)
    return equations.sinr(*b_and_c(network), rho, network.ap_operator[links.argmax(axis=1)])


def all_serve_sinr(network):
    """(2) with every AP serving every UE, as if there were one operator."""
    ues, aps, _ = network.size
    merged = dataclasses.replace(network, ap_operator=np.zeros(aps, dtype=int))
    return sinr(merged, np.ones((ues, aps), dtype=bool))
