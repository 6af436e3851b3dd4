"""The optimum with controlled powers by brute force: every link table, each solved by Clarabel.

The cone program is written here from b and the full C, and shares no code with the product's.
"""

import dataclasses
import functools
import itertools
import math

import clarabel
import numpy as np
import scipy.sparse

import cfenv
from tests.enumeration import _power_w
from tests.strategies import COSTS, random_network


def least_radiated_mw(network, links, gamma):
    """The least Σp with which the links (K, L) of one operator meet the SINR targets (K,)."""
    ue_of, ap_of = links.nonzero()
    count, root = len(ue_of), math.sqrt(network.config.ap_power_mw)
    rows, constants, cones = [np.eye(count)], [np.zeros(count)], [clarabel.NonnegativeConeT(count)]
    for ap in set(ap_of.tolist()):
        own = np.eye(count)[ap_of == ap]
        rows += [np.zeros((1, count)), own]
        constants += [[1.0], np.zeros(len(own))]
        cones.append(clarabel.SecondOrderConeT(1 + len(own)))
    for k in set(ue_of.tolist()):
        b = network.statistics.signal[k, ap_of] * (ue_of == k)
        heard = -np.outer(b, b)
        for i in set(ue_of.tolist()):
            block = np.ix_(ue_of == i, ue_of == i)
            heard[block] += network.statistics.dense(k, i)[np.ix_(links[i], links[i])]
        values, vectors = np.linalg.eigh(heard)
        spread = (vectors * np.sqrt(values.clip(0))).T
        rows += [root * b[None] / math.sqrt(gamma[k]), np.zeros((1, count)), root * spread]
        constants += [[0.0, 1.0], np.zeros(count)]
        cones.append(clarabel.SecondOrderConeT(2 + count))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    matrix, objective = scipy.sparse.csc_array(-np.vstack(rows)), scipy.sparse.eye_array(count) * 2
    solution = clarabel.DefaultSolver(
        objective.tocsc(), np.zeros(count), matrix, np.concatenate(constants), cones, settings
    ).solve()
    return solution.obj_val * root**2 if "Solved" in str(solution.status) else math.inf


def sinr_targets(problem):
    config = problem.network.config
    return 2 ** (problem.se * config.tau_c / (config.tau_c - config.tau_p)) - 1


def least_operator_w(problem, m, ues):
    """The least that operator m draws for some UEs, over all its link tables."""
    network, gamma = problem.network, sinr_targets(problem)
    config, own = network.config, np.flatnonzero(network.ap_operator == m)
    rows = [row for row in itertools.product([False, True], repeat=len(own)) if any(row)]
    least_w = math.inf
    for choice in itertools.product(rows, repeat=len(ues)):
        links = np.zeros(network.size[:2], dtype=bool)
        links[np.ix_(ues, own)] = np.reshape(choice, (len(ues), len(own)))
        aps = links.any(axis=0).sum()
        counts = (np.full((1, config.operators), n) for n in (aps, links.sum()))
        silent_w = _power_w(config, problem.se, *counts)[0, m]
        silent_w -= aps * config.transmit_slope * config.ap_power_mw / 1000
        if silent_w < least_w:
            radiated_mw = least_radiated_mw(network, links, gamma) if ues else 0.0
            if radiated_mw < math.inf:
                least_w = min(least_w, silent_w + config.transmit_slope * radiated_mw / 1000)
    return least_w


def optimum_w(problem):
    """The least value of the objective; infinite if the problem is infeasible."""
    least_w = functools.cache(functools.partial(least_operator_w, problem))
    operators, ues = range(problem.network.config.operators), np.flatnonzero(problem.se).tolist()
    is_fixed, combine = problem.scenario == "fixed", {"max": max, "total": sum}[problem.objective]
    options = [[problem.network.ue_operator[k]] if is_fixed else operators for k in ues]
    return min(
        combine(
            least_w(m, tuple(k for k, at in zip(ues, choice, strict=True) if at == m))
            for m in operators
        )
        for choice in itertools.product(*options)
    )


def random_controlled_problem(seed, aps, ues):
    """A problem whose targets are near what random powers achieve, so that limits often bind.

    By chance it has shared pilots, a dense C, tight clouds, idle UEs or costly radiation.
    """
    rng = np.random.default_rng([seed, aps, ues])
    operators, costs = int(rng.choice([1, 2, 2, 3])), str(rng.choice(["paper", "paper", *COSTS]))
    network = random_network(rng, aps, ues, operators, costs)
    if rng.random() < 0.3:
        config = network.config.replace(transmit_slope=100.0)
        network = dataclasses.replace(network, config=config)
    scenario = str(rng.choice(["fixed", "flexible"]))
    home = network.ue_operator if scenario == "fixed" else rng.choice(network.ap_operator, ues)
    shares = network.power_mw * (network.ap_operator == home[:, None]) * rng.random((ues, aps))
    power_mw = network.config.ap_power_mw * shares / (shares.sum(axis=0) + 1e-300)
    achieved = cfenv.Problem(network, power="controlled").evaluate(power_mw=power_mw).se
    se = np.maximum(achieved * rng.choice([0.6, 0.9, 1.0, 1.05]), 0.02)
    se *= rng.random(ues) >= rng.choice([0, 0, 0.3])
    return cfenv.Problem(network, se, scenario, str(rng.choice(["max", "total"])), "controlled")
