"""Powers on given links: the duality solver, its fallback, and the evaluator."""

import dataclasses
import math
import pickle

import numpy as np
import pytest

import cfenv
from cfenv.model import equations, power_control
from cfenv.model.power_control import PowerControl
from tests.cone_enumeration import least_radiated_mw, random_controlled_problem, sinr_targets


def dense(network):
    ues = range(network.config.ues)
    return np.array([[network.statistics.dense(k, i) for i in ues] for k in ues])


def plain_sinr(network, power_mw, ue_operator):
    return equations.sinr(network.statistics.signal, dense(network), np.sqrt(power_mw), ue_operator)


def one_link_network(b, variance, **config):
    """One AP and one UE, whose SINR is b²p / (variance · p + 1)."""
    network = cfenv.generate(cfenv.Config(aps=1, ues=1, operators=1, **config), seed=0)
    statistics = cfenv.Statistics([[b]], [[[variance]]], np.zeros((1, 1, 0, 1)))
    return dataclasses.replace(network, statistics=statistics)


def cone_cases(count):
    """Random links of one operator, with the least power that Clarabel finds for them."""
    for seed in range(count):
        problem, rng = random_controlled_problem(seed, 6, 4), np.random.default_rng(seed)
        config = problem.network.config.replace(ap_power_mw=float(rng.choice([1, 1000])))
        network = dataclasses.replace(problem.network, config=config)
        own = network.ap_operator == np.bincount(network.ap_operator).argmax()
        links = own & (rng.random(network.size[:2]) < 0.8) & ~problem.idle[:, None]
        gamma, control = sinr_targets(problem), PowerControl(network)
        for cluster in control.clusters(links, gamma):
            gamma *= control.max_min(cluster, 1e-6).lower * rng.choice([0.3, 0.9, 0.99, 1.2])
            yield network, links, gamma, least_radiated_mw(network, links, gamma)


@pytest.fixture(scope="module")
def problem():
    return cfenv.Problem(cfenv.generate(seed=0), se=1.0, scenario="fixed", power="controlled")


@pytest.fixture
def home_links(problem):
    return problem.network.ap_operator == problem.network.ue_operator[:, None]


def test_one_link_gets_the_power_that_solves_its_sinr_equation():
    problem = cfenv.Problem(one_link_network(b=0.5, variance=0.01), se=2.0, power="controlled")
    gamma = sinr_targets(problem)[0]
    report = problem.evaluate([[True]])
    assert report.feasible
    assert report.power_mw[0, 0] == pytest.approx(gamma / (0.25 - 0.01 * gamma), rel=1e-7)


@pytest.mark.parametrize("iterations", [200, 1], ids=["duality", "clarabel"])
def test_the_least_power_and_its_bound_match_a_second_solver(iterations, monkeypatch):
    by_duality, cases = PowerControl._by_duality, list(cone_cases(60))

    def cut_short(self, cluster, tolerance_mw):
        limit = 200 if self.state.scalars.holds_prices else iterations
        monkeypatch.setattr(power_control, "ITERATIONS", limit)
        return by_duality(self, cluster, tolerance_mw)

    monkeypatch.setattr(PowerControl, "_by_duality", cut_short)
    feasible = binding = 0
    for network, links, gamma, expected_mw in cases:
        control = PowerControl(network)
        (cluster,) = control.clusters(links, gamma)
        found = control.least_power(cluster, 1e-3)
        assert found.lower == pytest.approx(expected_mw, rel=1e-4, abs=2e-3)
        assert found.upper == pytest.approx(found.lower, abs=1e-3)
        if found.power_mw is not None:
            power_mw = np.zeros(links.shape)
            power_mw[np.ix_(cluster.ues, cluster.aps)] = found.power_mw
            sinr = plain_sinr(network, power_mw, np.zeros(len(links)))
            assert (sinr >= gamma * (1 - 1e-9))[cluster.ues].all()
            assert power_mw.sum(axis=0).max() <= network.config.ap_power_mw
            assert not power_mw[~links].any()
            feasible += 1
            binding += power_mw.sum(axis=0).max() > 0.9999 * network.config.ap_power_mw
    assert 30 < feasible < 55
    assert binding >= 5


def test_a_report_on_powers_follows_the_equations(problem, home_links):
    network, config = problem.network, problem.network.config
    power_mw = np.random.default_rng(0).uniform(0, 200, home_links.shape) * home_links
    power_mw[:, 3] = 0
    report = problem.evaluate(power_mw=power_mw)
    assert report.sinr == pytest.approx(plain_sinr(network, power_mw, network.ue_operator))
    assert np.array_equal(report.links, power_mw > 0)
    for m in range(2):
        own = power_mw[:, network.ap_operator == m]
        aps = int(own.any(axis=0).sum())
        full_w = equations.power_consumption_w(config, problem.se, aps, np.count_nonzero(own))
        saved_w = config.transmit_slope * (aps * config.ap_power_mw - own.sum()) / 1000
        assert report.power_w[m] == pytest.approx(full_w - saved_w)
    assert sum(report.breakdown_w.values()) == pytest.approx(report.power_w)
    assert report.total_power_w == pytest.approx(report.power_w.sum())


def test_links_alone_get_the_least_powers(problem, home_links):
    report, network = problem.evaluate(home_links), problem.network
    parts = [home_links & (network.ap_operator == m) for m in range(2)]
    expected_mw = sum(least_radiated_mw(network, part, sinr_targets(problem)) for part in parts)
    assert report.feasible
    assert report.power_mw.sum() == pytest.approx(expected_mw, rel=1e-5)
    assert report.se == pytest.approx(np.ones(8), abs=1e-7)
    assert problem.evaluate(power_mw=report.power_mw).feasible


def test_links_that_cannot_meet_the_targets_keep_the_fixed_shares(problem, home_links):
    report = problem.replace(se=9.0).evaluate(home_links)
    assert not report.feasible
    assert np.array_equal(report.power_mw, problem.network.power_mw * home_links)


def test_a_link_without_signal_gets_no_power(problem, home_links):
    statistics = problem.network.statistics
    signal = statistics.signal * (np.arange(16) != home_links[0].argmax())
    silent = cfenv.Statistics(signal, statistics.variance, statistics.factor)
    problem = problem.replace(network=dataclasses.replace(problem.network, statistics=silent))
    report = problem.evaluate(home_links)
    assert report.feasible
    assert not report.active[home_links[0].argmax()]
    only = home_links.copy()
    only[0] = signal[0] == 0
    assert problem.evaluate(only).misses_target[0]


def test_an_ap_may_pass_its_limit_by_rounding_and_no_more():
    problem = cfenv.Problem(one_link_network(b=0.5, variance=0.01), se=1.0, power="controlled")
    assert problem.evaluate(power_mw=[[1000 * (1 + 1e-10)]]).feasible
    report = problem.evaluate(power_mw=[[1000.001]])
    assert not report.feasible
    assert report.violations == ("AP 0 radiates 1000.001 mW, over its limit of 1000 mW",)


def test_huge_powers_are_infeasible_without_a_warning(problem, home_links):
    with np.errstate(all="raise"):
        report = problem.evaluate(power_mw=1e308 * home_links)
        assert not report.feasible
        assert "over its limit" in report.violations[0]


def test_powers_at_two_operators_are_infeasible(problem, home_links):
    power_mw = problem.evaluate(home_links).power_mw.copy()
    power_mw[2, home_links[2].argmin()] = 1e-9
    report = problem.replace(scenario="flexible").evaluate(power_mw=power_mw)
    assert report.violations == ("UE 2 is on more than one operator: operator 0 and operator 1",)


@pytest.mark.parametrize(
    ("value", "words"),
    [(math.nan, r"finite, but power_mw\[1, 2\]"), (math.inf, "finite"), (-1e-9, "at least 0")],
)
def test_a_bad_power_is_named(problem, value, words):
    power_mw = np.zeros((8, 16))
    power_mw[1, 2] = value
    for each in (problem, cfenv.RateProblem(problem.network)):
        with pytest.raises(ValueError, match=words):
            each.evaluate(power_mw=power_mw)


def test_a_plan_must_be_given_once_and_in_shape(problem, home_links):
    with pytest.raises(ValueError, match=r"shape \(8, 16\), not \(16, 8\)"):
        problem.evaluate(power_mw=np.zeros((16, 8)))
    with pytest.raises(ValueError, match="0 where there is no link"):
        problem.evaluate(home_links, power_mw=np.ones((8, 16)))
    with pytest.raises(TypeError, match="links or power_mw"):
        problem.evaluate()
    with pytest.raises(ValueError, match="controlled"):
        problem.replace(power="adaptive")


def test_the_papers_problem_takes_its_own_shares_and_no_other_powers(problem, home_links):
    fixed = problem.replace(power="fixed", se=0.1)
    by_links = fixed.evaluate(home_links)
    by_powers = fixed.evaluate(power_mw=by_links.power_mw.astype(np.float32))
    assert by_powers.feasible
    assert by_powers.total_power_w == by_links.total_power_w
    halved = fixed.evaluate(power_mw=by_links.power_mw / 2)
    assert not halved.feasible
    assert "use power='controlled'" in halved.violations[0]


def test_a_pickled_report_keeps_its_powers(problem, home_links):
    report = problem.evaluate(power_mw=300.0 * home_links)
    copy = pickle.loads(pickle.dumps(report))
    assert copy.problem.power == "controlled"
    assert np.array_equal(copy.power_mw, report.power_mw)
    assert copy.violations == report.violations != ()
