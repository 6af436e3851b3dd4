"""Random problems that reach the corners of the model."""

import dataclasses

import numpy as np
from hypothesis import strategies as st

import cfenv
from cfenv.model.statistics import Statistics

COSTS = {
    "paper": {},
    "gops decide the DUs": {"du_capacity_gops": 23.0, "fronthaul_bps": 1e11},
    "one AP a line card": {"fronthaul_bps": 3e9},
    "links cost more than APs": {
        "antenna_idle_w": 0.0,
        "transmit_slope": 0.0,
        "onu_w": 0.1,
        "olt_w": 0.5,
        "du_idle_w": 0.5,
        "sampling_rate_hz": 1e6,
        "dft_size": 1,
        "used_subcarriers": 1,
        "tau_c": 2000,
        "symbol_time_s": 1e-9,
        "du_capacity_gops": 90.0,
    },
    "links are free": {"du_load_w": 0.0},
}


def _owners(rng, count, operators, everyone):
    """An unequal split; with `everyone`, each operator gets one while they last."""
    owners = rng.integers(operators, size=count)
    if everyone:
        owners[:operators] = np.arange(operators)[:count]
    return rng.permutation(owners)


def _with_dense_statistics(network, rng):
    """Add coherent terms of both signs to every C_ki, as the sampling noise in a file does."""
    ues, aps, _ = network.size
    statistics = network.statistics
    dense = np.array([[statistics.dense(k, i) for i in range(ues)] for k in range(ues)])
    extra = rng.normal(size=(ues, ues, 2, aps)) * np.sqrt(statistics.variance)[:, :, None] / 3
    dense += extra.swapaxes(2, 3) @ extra
    return dataclasses.replace(network, statistics=Statistics.from_dense(statistics.signal, dense))


def random_targets(network, rng, scenario):
    """Near what a random plan with many links achieves, so that one link each seldom does."""
    ues, aps, _ = network.size
    home = network.ue_operator if scenario == "fixed" else rng.choice(network.ap_operator, ues)
    links = (network.ap_operator == home[:, None]) & (rng.random((ues, aps)) < 0.9)
    achieved = cfenv.Problem(network).evaluate(links).se
    se = np.maximum(achieved * rng.uniform(0.8, 1.1) * rng.uniform(0.9, 1.05, ues), 0.02)
    return se if rng.random() < 0.7 else se.min()


def random_network(rng, aps, ues, operators, costs):
    """By chance with shared pilots, dense C or too few DUs."""
    plenty = rng.random() < 0.7
    config = cfenv.Config(
        operators=operators,
        aps=aps,
        ues=ues,
        antennas=int(rng.choice([1, 2, 4])),
        tau_p=int(rng.choice([max(1, ues // 2), max(1, ues - 1), ues, 8])),
        realisations=30,
        dus=4 * aps * ues if plenty else rng.integers(1, aps + 1, operators).tolist(),
        line_cards=None if rng.random() < 0.8 else rng.integers(1, aps + 1, operators).tolist(),
        side_m=float(rng.choice([60, 150, 250]) * aps**0.5),
        **COSTS[costs],
    )
    network = cfenv.build_network(
        config,
        ap_position_m=rng.uniform(0, config.side_m, (aps, 2)),
        ue_position_m=rng.uniform(0, config.side_m, (ues, 2)),
        ap_operator=_owners(rng, aps, operators, everyone=rng.random() < 0.9),
        ue_operator=_owners(rng, ues, operators, everyone=rng.random() < 0.5),
        seed=rng,
    )
    if rng.random() < 0.25:
        network = _with_dense_statistics(network, rng)
    return network


def random_problem(
    seed, aps=5, ues=3, *, operators=None, scenario=None, costs=None, objective="max", idle=0.0
):
    """A problem with 1–3 operators. `idle` is each UE's chance to have a target of 0."""
    rng = np.random.default_rng([seed, aps, ues])
    operators = operators or int(rng.choice([1, 2, 2, 3]))
    scenario = scenario or str(rng.choice(["fixed", "flexible"]))
    costs = costs or str(rng.choice(["paper", *COSTS]))
    network = random_network(rng, aps, ues, operators, costs)
    se = random_targets(network, rng, scenario) * (rng.random(ues) >= idle)
    return cfenv.Problem(network, se, scenario, objective)


def tiny_problems(**fixed):
    """Problems small enough for `enumerate_optimum`."""
    sizes = [(5, 3), (4, 4), (6, 3), (6, 2), (3, 5), (4, 3), (2, 2), (5, 1), (1, 2)]
    return st.builds(
        lambda seed, size: random_problem(seed, *size, **fixed),
        st.integers(0, 2**32),
        st.sampled_from(sizes),
    )
