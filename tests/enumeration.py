"""The optimum by brute force, in plain NumPy that shares nothing with the evaluator or a solver."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pytest

MAX_PLANS = 3_000_000


class Optimum(NamedTuple):
    links: np.ndarray
    max_power_w: float
    total_power_w: float


def _rows(problem, k):
    """Every row of a link matrix that serves UE k from one operator that it may use."""
    network = problem.network
    rows = np.array(list(itertools.product([False, True], repeat=network.size[1])))[1:]
    operator = network.ap_operator[rows.argmax(axis=1)]
    valid = ~(rows & (network.ap_operator != operator[:, None])).any(axis=1)
    if problem.scenario == "fixed":
        valid &= operator == network.ue_operator[k]
    return rows[valid], operator[valid]


def _meets_targets(problem, rows, operator, along):
    """(1) and (2) from b and the full C."""
    network, config = problem.network, problem.network.config
    share = (10 ** (network.gain_over_noise_db / 10)) ** config.power_exponent
    root_power = np.sqrt(config.ap_power_mw * share / share.sum(axis=0))
    rho = [row * root for row, root in zip(rows, root_power, strict=True)]
    gamma = 2 ** (problem.se * config.tau_c / (config.tau_c - config.tau_p)) - 1
    met = True
    for k in range(config.ues):
        signal = along(k, (rho[k] @ network.statistics.signal[k]) ** 2)
        noise = 1 - signal
        for i in range(config.ues):
            heard = np.einsum("nl,lr,nr->n", rho[i], network.statistics.dense(k, i), rho[i])
            noise = noise + along(i, heard) * (along(i, operator[i]) == along(k, operator[k]))
        met = met & (signal / noise >= gamma[k] * (1 - 1e-9))
    return met


def _power_w(problem, m, links):
    """(17) for operator m in each of the plans (n, K, L); infinite where its cloud is too small."""
    costs, config = problem.costs, problem.network.config
    own = links[:, :, problem.network.ap_operator == m]
    aps = own.any(axis=1).sum(axis=1)
    gops = costs.ap_gops * aps + costs.link_gops * own.sum(axis=(1, 2)) + costs.fixed_gops
    cards = np.ceil(aps / costs.aps_per_line_card)
    dus = np.maximum(cards, np.ceil(gops / costs.du_gops))
    power = costs.dispatcher_w + (costs.radio_w + costs.onu_w) * aps + costs.w_per_gops * gops
    power += costs.line_card_w * cards + costs.du_w * dus
    own_dus = np.broadcast_to(config.dus, config.operators)[m]
    own_cards = np.broadcast_to(config.line_cards or config.dus, config.operators)[m]
    return np.where((dus <= own_dus) & (cards <= own_cards), power, np.inf)


def enumerate_optimum(problem):
    """The least maximum and then least total power over every link matrix; None if infeasible."""
    ues, _, operators = problem.network.size
    rows, operator = zip(*(_rows(problem, k) for k in range(ues)), strict=True)
    assert math.prod(map(len, rows)) <= MAX_PLANS, "too many plans to enumerate"

    def along(k, values):
        return values.reshape([-1 if i == k else 1 for i in range(ues)])

    choices = np.nonzero(_meets_targets(problem, rows, operator, along))
    links = np.stack([row[choice] for row, choice in zip(rows, choices, strict=True)], axis=1)
    power = np.array([_power_w(problem, m, links) for m in range(operators)])
    highest, total = power.max(axis=0), power.sum(axis=0)
    if not np.isfinite(highest).any():
        return None
    best = np.where(highest <= highest.min() + 1e-5, total, np.inf).argmin()
    return Optimum(links[best], highest[best], total[best])


def assert_is_optimum(result, optimum):
    """That an exact solver's result is what `enumerate_optimum` found."""
    assert result.status == ("infeasible" if optimum is None else "optimal")
    if optimum is not None:
        assert result.max_power_w == pytest.approx(optimum.max_power_w, abs=2e-5)
        assert result.total_power_w == pytest.approx(optimum.total_power_w, abs=1e-4)
        assert result.bound_w == pytest.approx(optimum.max_power_w, abs=2e-5)
