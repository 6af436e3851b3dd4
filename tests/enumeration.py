"""The optimum by brute force, from the formulas of docs/model.md.

It takes a network's configuration, gains, b and C and a problem's arguments, and nothing that
the evaluator, the power model or a solver computes.
"""

import functools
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


def _power_w(config, se, aps, links):
    """(17) for counts of shape (n, M); infinite where a cloud is too small."""
    n, tau_p, tau_c, dft = config.antennas, config.tau_p, config.tau_c, config.dft_size
    fs, ts = config.sampling_rate_hz, config.symbol_time_s
    q, u = config.bits / 16, config.used_subcarriers / (ts * tau_c * 1e9)
    z = (
        40 * n * fs / 1e9
        + 8 * n * dft * math.log2(dft) / (ts * 1e9)
        + u * ((8 * n * tau_p + 8 * n**2) * tau_p + (4 * n**2 + 4 * n) * tau_p + 8 * (n**3 - n) / 3)
        + 1.3 * n * q**1.2
        + 2.7 * n**0.5 * q**0.2
    )
    x = u * (8 * n * (tau_c - tau_p) + 8 * n + 8 * n**2)
    f = sum(1.3 * q**1.2 * ((s / 6) ** 1.5 + s / 6) + 8 * s / 6 for s in se.tolist())
    gops = z * aps + x * links + f
    cards = np.ceil(aps / math.floor(config.fronthaul_bps / (2 * fs * config.bits * n)))
    dus = np.maximum(cards, np.ceil(gops / config.du_capacity_gops))
    radio_w = config.antenna_idle_w * n + config.transmit_slope * config.ap_power_mw / 1000
    cooled_w = config.dispatcher_w + config.olt_w * cards + config.du_idle_w * dus
    cooled_w += config.du_load_w * gops / config.du_capacity_gops
    power_w = (radio_w + config.onu_w) * aps + cooled_w / config.cooling_efficiency
    fits = (dus <= np.array(config.dus)) & (cards <= np.array(config.line_cards or config.dus))
    return np.where(fits, power_w, np.inf)


def _may_have(problem, k, operator):
    """Whether UE k may be at each of these operators, where −1 is without a link."""
    if problem.se[k] == 0:
        return operator < 0
    if problem.scenario == "fixed":
        return operator == problem.network.ue_operator[k]
    return operator >= 0


class Plans:
    """Every link table that keeps each UE at one operator or none, on an axis for each UE.

    It serves any number of problems on a network. Given one, it keeps only that one's rows.
    """

    def __init__(self, network, problem=None):
        ues, aps, _ = network.size
        rows = np.array(list(itertools.product([False, True], repeat=aps)))
        operator = np.where(rows.any(axis=1), network.ap_operator[rows.argmax(axis=1)], -1)
        whole = ~(rows & (network.ap_operator != operator[:, None])).any(axis=1)
        kept = [whole & (problem is None or _may_have(problem, k, operator)) for k in range(ues)]
        self._rows = [rows[each] for each in kept]
        self._operator = [operator[each] for each in kept]
        self._shape = tuple(map(len, self._rows))
        assert math.prod(self._shape) <= MAX_PLANS, "too many plans to enumerate"
        self._sinr = self._all_sinr(network)

        # Each plan's counts of APs and of links by operator, as one index into an array of them.
        owns = network.ap_operator[:, None] == np.arange(network.config.operators)
        self._counts_shape = (*owns.sum(axis=0) + 1, *owns.sum(axis=0) * ues + 1)

        def index(aps, links):
            return np.ravel_multi_index(np.hstack([aps, links]).T, self._counts_shape)

        counts = rows @ owns.astype(int)
        numbers = [self._along(k, np.flatnonzero(each)) for k, each in enumerate(kept)]
        active, of_links = functools.reduce(np.bitwise_or, numbers), index(0 * counts, counts)
        self._counts = index(counts, 0 * counts)[active] + sum(of_links[n] for n in numbers)

    def _along(self, k, values):
        return values.reshape([len(values) if i == k else 1 for i in range(len(self._rows))])

    def _all_sinr(self, network):
        """(2) from b and the full C."""
        config, along = network.config, self._along
        share = (10 ** (network.gain_over_noise_db / 10)) ** config.power_exponent
        root_power = np.sqrt(config.ap_power_mw * share / share.sum(axis=0))
        rho = [row * root for row, root in zip(self._rows, root_power, strict=True)]
        operator = [along(k, each) for k, each in enumerate(self._operator)]
        sinr = []
        for k in range(config.ues):
            signal = along(k, (rho[k] @ network.statistics.signal[k]) ** 2)
            noise = 1 - signal
            for i in range(config.ues):
                heard = (rho[i] @ network.statistics.dense(k, i) * rho[i]).sum(axis=1)
                noise = noise + along(i, heard) * (operator[i] == operator[k])
            sinr.append(signal / noise)
        return sinr

    def highest_common_sinr(self, problem, weights):
        """The most t at which a plan gives each UE that is not idle an SINR of t × its weight."""
        least = np.full(self._shape, np.inf)
        for k, (sinr, operator) in enumerate(zip(self._sinr, self._operator, strict=True)):
            ratio = np.inf if problem.se[k] == 0 else sinr / weights[k]
            least = np.minimum(
                least, np.where(self._along(k, _may_have(problem, k, operator)), ratio, 0)
            )
        return least.max()

    def optimum(self, problem):
        """The best plan by the problem's objective; None if there is none."""
        config = problem.network.config
        gamma = 2 ** (problem.se * config.tau_c / (config.tau_c - config.tau_p)) - 1
        met = np.ones(self._shape, dtype=bool)
        for k, (sinr, operator) in enumerate(zip(self._sinr, self._operator, strict=True)):
            least = np.where(_may_have(problem, k, operator), gamma[k] * (1 - 1e-9), np.inf)
            met &= sinr >= self._along(k, least)
        found = np.flatnonzero(np.bincount(self._counts[met]))
        aps, links = np.hsplit(np.column_stack(np.unravel_index(found, self._counts_shape)), 2)
        power_w = _power_w(config, problem.se, aps, links)
        highest, total = power_w.max(axis=1), power_w.sum(axis=1)
        if not np.isfinite(highest).any():
            return None
        value, tie = {"max": (highest, total), "total": (total, highest)}[problem.objective]
        best = np.where(value <= value.min() + 1e-5, tie, np.inf).argmin()
        choice = np.unravel_index((met & (self._counts == found[best])).argmax(), self._shape)
        plan = np.array([rows[n] for rows, n in zip(self._rows, choice, strict=True)])
        return Optimum(plan, highest[best], total[best])


def enumerate_optimum(problem):
    """The best of every link table, by the problem's objective; None if it is infeasible."""
    return Plans(problem.network, problem).optimum(problem)


def count_plans(network):
    """The link tables that `Plans(network)` holds."""
    return (1 + int((2 ** np.bincount(network.ap_operator) - 1).sum())) ** network.config.ues


def assert_is_optimum(result, optimum):
    """That an exact solver's result is what `enumerate_optimum` found."""
    assert result.status == ("infeasible" if optimum is None else "optimal")
    if optimum is not None:
        value, tie = "max_power_w", "total_power_w"
        if result.evaluation.problem.objective == "total":
            value, tie = tie, value
        assert getattr(result, value) == pytest.approx(getattr(optimum, value), abs=2e-5)
        assert getattr(result, tie) == pytest.approx(getattr(optimum, tie), abs=1e-4)
        assert result.bound_w == pytest.approx(getattr(optimum, value), abs=2e-5)
