import csv
import inspect
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import cfenv
from cfenv.baselines import solve
from cfenv.baselines.snapshot.milp.components import sinr_coefficients
from cfenv.model import equations
from tests import plain_numpy
from tests.strategies import random_problem

PAPER = cfenv.Config()

# Two UEs and two APs. UE 0 has both links, so ρ_0 = (2, 1), and UE 1 the second: ρ_1 = (0, 3).
B = np.array([[1.0, 2], [0, 1]])
C = np.array([[[[2, 2], [2, 5]], [[1, 0], [0, 1 / 3]]], [[[1, 0.5], [0.5, 1]], [[1, 0], [0, 2]]]])
POWER_MW = np.array([[4.0, 1], [6, 9]])
LINKS = np.array([[True, True], [False, True]])


def test_the_sinr_is_as_worked_by_hand():
    rho = equations.link_amplitudes(POWER_MW, LINKS)
    assert rho.tolist() == [[2, 1], [0, 3]]
    # UE 0 has a signal of 4², and hears 21 of its own and 3 of the other's; UE 1 has 3², 18 and 7.
    assert equations.sinr(B, C, rho, np.array([0, 0])) == pytest.approx([16 / 9, 9 / 17])
    assert equations.sinr(B, C, rho, np.array([0, 1])) == pytest.approx([16 / 6, 9 / 10])


def test_an_sinr_of_three_carries_two_bits_in_each_data_sample():
    assert equations.spectral_efficiency(PAPER, np.array([3.0])) == pytest.approx(2 * 184 / 192)
    assert equations.sinr_threshold(PAPER, np.array([2 * 184 / 192])) == pytest.approx(3)


def test_the_sinr_constraint_is_as_worked_by_hand():
    c_bar = equations.constraint_matrices(B, C, POWER_MW, k=0, gamma=2)
    assert c_bar == pytest.approx(np.array([[[2, -2], [-2, -1]], [[6, 0], [0, 3]]]))
    # The denominator of (2), less the signal over γ.
    assert equations.sinr_constraint(c_bar, LINKS, np.array([True, True])) == pytest.approx(9 - 8)
    assert equations.sinr_constraint(c_bar, LINKS, np.array([True, False])) == pytest.approx(6 - 8)


def test_b_and_c_are_as_worked_by_hand():
    mean = np.array([[[1, 2], [1 + 1j, 2 - 3j]], [[0, 0], [3, 4]]])
    second = np.array([[[2, 5], [3, 14]], [[6, 7], [10, 20]]])
    c = [[[[2, 2], [2, 5]], [[3, -1], [-1, 14]]], [[[6, 0], [0, 7]], [[10, 12], [12, 20]]]]
    assert equations.signal_means(mean).tolist() == [[1, 2], [3, 4]]
    assert equations.second_moments(mean, second).tolist() == c
    statistics = cfenv.Statistics.from_moments(mean, second)
    assert statistics.signal.tolist() == [[1, 2], [3, 4]]
    for k, i in np.ndindex(2, 2):
        assert statistics.dense(k, i) == pytest.approx(np.array(c[k][i]))


def test_table_ii_and_the_power_have_their_check_values():
    se = np.ones(8)
    table = [133.333333, 45.92268008, 4, 22.222222, 23.111111, 0.24183007, 5.66192691]
    assert equations.power_coefficients(PAPER, se) == pytest.approx(table, abs=1e-6)
    expected = np.dot(table, [1, 4, 4, 2, 2, 5, 1])
    assert equations.power_consumption_w(PAPER, se, 4, 5) == pytest.approx(expected, abs=1e-5)
    assert equations.dus(PAPER.replace(du_capacity_gops=25), se, 4, 5) == 5  # 111.6 GOPS


def test_maximum_ratio_moments_have_their_closed_form():
    config = cfenv.Config(aps=1, ues=3, tau_p=2, pilot_power_mw=1, realisations=50_000)
    gain, pilot, rng = np.array([2.0, 1, 0.5]), np.array([0, 1, 0]), np.random.default_rng(0)
    correlation = gain[:, None, None, None] * np.eye(4)
    h = equations.channels(config, correlation, rng)
    estimate, error = equations.mmse_estimates(config, correlation, pilot, h, rng)
    known = 2 * gain**2 / np.array([6, 3, 6])  # pτp β² / Ψ: the estimate's variance
    assert error[:, 0, 0, 0] == pytest.approx(gain - known)
    mean, second = equations.moments(h, estimate, pilot)
    coherent = 4 * known[:, None] * (pilot[:, None] == pilot)
    assert mean[..., 0] == pytest.approx(np.sqrt(coherent), rel=0.02)
    assert second[..., 0] == pytest.approx(gain[:, None] + coherent, rel=0.03)


def test_the_reference_r_gives_the_reference_sinr(reference):
    path = reference / "shared_pilots_9ap_10ue.mat"
    theirs, data = cfenv.load(path), scipy.io.loadmat(path)
    config, rng = theirs.config.replace(realisations=8000), np.random.default_rng(0)
    correlation = data["R"].transpose(3, 2, 0, 1)
    mean, second = plain_numpy.precoding_moments(config, correlation, theirs.pilot, rng)
    rest = np.sqrt(equations.fractional_power_mw(config, data["gainOverNoisedB"].T)), np.zeros(10)
    ours = equations.sinr(
        equations.signal_means(mean), equations.second_moments(mean, second), *rest
    )
    expected = equations.sinr(data["bk"].T, data["Ck"].real.transpose(2, 3, 0, 1), *rest)
    assert ours == pytest.approx(expected, rel=0.06)


def test_the_reference_optima_meet_their_targets_at_their_power(reference):
    with (reference / "optima.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["status"] == "optimal"]
    for row in rows[::12]:
        network = cfenv.load(reference / row["file"], int(row["index"]))
        problem = cfenv.Problem(network, float(row["se"]), row["scenario"])
        links, config = solve(problem, "search").links, network.config
        se = equations.spectral_efficiency(config, plain_numpy.sinr(network, links))
        assert se.min() >= float(row["se"])
        power_w = [
            equations.power_consumption_w(config, problem.se, own.any(axis=0).sum(), own.sum())
            for own in (links[:, network.ap_operator == m] for m in range(2))
        ]
        expected = float(row["max_power_w"]), float(row["total_power_w"])
        assert (max(power_w), sum(power_w)) == pytest.approx(expected, abs=1e-3)


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_the_judge_and_the_milps_rows_follow_the_equations(seed):
    problem, rng = random_problem(seed, aps=7, ues=5, idle=0.2), np.random.default_rng(seed)
    network, config, se = problem.network, problem.network.config, problem.se
    operator = rng.choice(network.ap_operator, 5)
    links = (network.ap_operator == operator[:, None]) & (rng.random((5, 7)) < 0.8)
    report, sinr = problem.evaluate(links), plain_numpy.sinr(network, links)
    assert report.sinr == pytest.approx(sinr, rel=1e-8)
    assert report.se == pytest.approx(equations.spectral_efficiency(config, sinr))
    assert report.feasible == (report.violations == ())

    gamma, (b, c) = equations.sinr_threshold(config, se), plain_numpy.b_and_c(network)
    for k in np.flatnonzero(se):
        c_bar = equations.constraint_matrices(b, c, network.power_mw, k, gamma[k])
        holds = equations.sinr_constraint(c_bar, links, operator == operator[k]) <= 0
        assert report.meets_target[k] == holds
        row = sinr_coefficients(problem, k, np.arange(5), np.arange(7))
        assert np.allclose(row, c_bar, rtol=1e-7, atol=1e-8 * np.abs(c_bar).max())

    for m in range(config.operators):
        own = links[:, network.ap_operator == m]
        aps, count = own.any(axis=0).sum(), own.sum()
        assert report.line_cards[m] == equations.line_cards(config, aps)
        assert report.dus[m] == equations.dus(config, se, aps, count)
        expected = equations.power_consumption_w(config, se, aps, count)
        assert report.power_w[m] == pytest.approx(expected)


def test_the_models_page_names_every_function():
    page = (Path(__file__).parents[2] / "docs/model.md").read_text("utf-8")
    names = [name for name, _ in inspect.getmembers(equations, inspect.isfunction)]
    assert [name for name in names if name[0] != "_" and f"`{name}`" not in page] == []
