"""`RateProblem` and its solvers."""

import csv
import dataclasses
import math
import pickle

import numpy as np
import pytest
import scipy.optimize

import cfenv
from cfenv.baselines import solve
from cfenv.model import equations, power_control
from tests.cone_enumeration import least_radiated_mw, random_controlled_problem
from tests.model.test_power_control import plain_sinr


def can_reach(network, links, se):
    """Whether the tests' own cone program finds powers that give all linked UEs this SE."""
    gamma = equations.sinr_threshold(network.config, np.full(len(links), se))
    return least_radiated_mw(network, links, gamma) < math.inf


@pytest.fixture(scope="module")
def network():
    return cfenv.generate(seed=0)


def test_every_reference_max_min_se_is_matched(reference):
    rows = list(csv.DictReader((reference / "max_min_se.csv").read_text().splitlines()))
    assert len(rows) == 7
    for row in rows:
        network = cfenv.load(reference / row["file"], index=int(row["index"]))
        result = solve(cfenv.RateProblem(network))
        assert result.status == "optimal"
        assert result.value == pytest.approx(float(row["max_min_se"]), abs=1e-4)
        assert result.value <= result.bound <= result.value + 1e-4


@pytest.mark.parametrize("iterations", [200, 2], ids=["duality", "bisection"])
def test_each_operator_gets_its_own_max_min(iterations, monkeypatch):
    def cut_short(function, *arguments):
        if function is power_control.maximise_least_sinr:
            arguments = (*arguments[:3], iterations, arguments[4])
        return call(function, *arguments)

    call = power_control.call_unchecked
    monkeypatch.setattr(power_control, "call_unchecked", cut_short)
    for seed in range(10):
        network = random_controlled_problem(seed, 6, 4).network
        problem = cfenv.RateProblem(
            network, links=network.ap_operator == network.ap_operator[:4, None]
        )
        result = solve(problem)
        assert (result.status, result.evaluation.feasible) == ("optimal", True)
        for m in set(network.ap_operator[:4]):
            links = problem.links & (network.ap_operator == m)
            sinr = plain_sinr(network, result.power_mw, network.ap_operator[:4])
            least = equations.spectral_efficiency(network.config, sinr)[links.any(axis=1)].min()
            assert can_reach(network, links, 0.9 * least)
            assert not can_reach(network, links, least + 2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_general_optimiser_cannot_improve_on_wmmse(seed):
    network = random_controlled_problem(seed, 4, 3).network
    problem = cfenv.RateProblem(
        network, "sum", network.ap_operator == network.ap_operator[:3, None]
    )
    result, limit_mw = solve(problem), network.config.ap_power_mw

    def loss(x):
        sinr = plain_sinr(network, limit_mw * x.reshape(3, 4) ** 2, network.ap_operator[:3])
        return -equations.spectral_efficiency(network.config, sinr).sum()

    limits = {"type": "ineq", "fun": lambda x: 1 - (x.reshape(3, 4) ** 2).sum(axis=0)}
    start, bounds = (
        np.sqrt(result.power_mw / limit_mw).ravel(),
        [(0, 1.0 * x) for x in problem.links.flat],
    )
    polished = scipy.optimize.minimize(loss, start, bounds=bounds, constraints=limits)
    assert (result.status, result.bound, result.evaluation.feasible) == ("feasible", None, True)
    assert result.value == pytest.approx(-loss(start))
    assert result.value >= -polished.fun * (1 - 1e-3)
    assert result.value >= max(solve(problem, rule).value for rule in ("equal", "fractional"))


def test_the_rules_share_each_aps_whole_power_among_its_linked_ues(network):
    problem = cfenv.RateProblem(network)
    assert np.array_equal(problem.links, network.ap_operator == network.ue_operator[:, None])
    assert solve(problem, "equal").power_mw == pytest.approx(250.0 * problem.links)
    weights = (
        problem.links * (10 ** (network.gain_over_noise_db / 10)) ** network.config.power_exponent
    )
    assert solve(problem, "fractional").power_mw == pytest.approx(
        1000 * weights / weights.sum(axis=0)
    )


def test_only_ues_with_an_allowed_link_count_and_one_without_power_has_se_0(network):
    links = cfenv.RateProblem(network).links & (np.arange(8) != 5)[:, None]
    problem, power_mw = cfenv.RateProblem(network, links=links), 100.0 * links
    report = problem.evaluate(power_mw)
    assert report.value == np.delete(report.se, 5).min() > 0
    power_mw[0] = 0
    assert problem.evaluate(power_mw).value == 0


def test_a_ue_that_hears_no_signal_does_not_hold_back_the_others(network):
    signal, statistics = (
        network.statistics.signal * (np.arange(8) != 0)[:, None],
        network.statistics,
    )
    silent = cfenv.Statistics(signal, statistics.variance, statistics.factor)
    result = solve(cfenv.RateProblem(dataclasses.replace(network, statistics=silent)))
    assert (result.status, result.value, result.bound) == ("optimal", 0, 0)
    assert result.se[1:].min() >= solve(cfenv.RateProblem(network)).value


def test_a_ue_with_no_path_does_not_hold_back_the_others(network):
    gain_db = np.where(np.arange(8)[:, None] == 0, -np.inf, network.gain_over_noise_db)
    cut_off = cfenv.build_network(
        cfenv.Config(fading="uncorrelated"), gain_over_noise_db=gain_db, seed=0
    )
    result = solve(cfenv.RateProblem(cut_off))
    assert (result.status, result.value) == ("optimal", 0)
    assert result.se[1:].min() > 1


def test_powers_outside_the_links_or_over_a_limit_are_infeasible(network):
    problem = cfenv.RateProblem(network)
    power_mw, ap = 100.0 * problem.links, problem.links[0].argmin()
    power_mw[0, ap] = 700
    assert problem.evaluate(power_mw).violations == (
        f"AP {ap} serves UE 0, which links does not allow",
        f"AP {ap} radiates 1100 mW, over its limit of 1000 mW",
    )


def test_bad_arguments_are_named(network):
    with pytest.raises(ValueError, match="UE 0 has APs of several"):
        cfenv.RateProblem(network, links=np.ones((8, 16)))
    with pytest.raises(ValueError, match="at least one link"):
        cfenv.RateProblem(network, links=np.zeros((8, 16)))
    with pytest.raises(ValueError, match="max-min"):
        cfenv.RateProblem(network, "max")
    with pytest.raises(TypeError, match=r"cfenv\.generate"):
        cfenv.RateProblem("paper")


def test_a_stopped_solve_is_not_called_optimal(network):
    result = solve(cfenv.RateProblem(network), time_limit=0)
    assert (result.status, result.bound) == ("feasible", None)
    assert "time limit" in result.notes[0]


def test_a_pickled_problem_keeps_its_links(network):
    problem = cfenv.RateProblem(network, "sum", np.eye(8, 16))
    copy = pickle.loads(pickle.dumps(problem))
    assert (copy.objective, copy.links.tolist()) == ("sum", problem.links.tolist())
