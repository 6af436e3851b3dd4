import copy
import pickle

import numpy as np
import pytest

import cfenv
from cfenv.model.statistics import Statistics
from tests import plain_numpy


@pytest.fixture(scope="module")
def network():
    return cfenv.generate(seed=0)


def _at_home(network):
    return network.ap_operator == network.ue_operator[:, None]


def test_a_target_is_met_down_to_one_part_in_a_billion(network):
    links = _at_home(network)
    sinr = plain_numpy.sinr(network, links)
    for factor, met in [(1 + 5e-10, True), (1 + 2e-9, False)]:
        se = 184 / 192 * np.log2(1 + sinr * factor)
        assert cfenv.Problem(network, se).evaluate(links).feasible == met


def test_each_violation_is_named(network):
    links = _at_home(network)
    assert cfenv.Problem(network, 1e-6, "fixed").evaluate(links).violations == ()
    links[0], links[1, 1], links[2] = False, True, ~links[2]
    se = [1e-6] * 7 + [50]
    report = cfenv.Problem(network, se, "fixed").evaluate(links, np.arange(16) != 5)
    assert not report.feasible
    text = "\n".join(report.violations)
    for fault in [
        "UE 0 is unserved",
        "UE 1 is on more than one operator",
        "UE 2 is away from its home",
        "UE 7 misses its target",
        "AP 5 has a link but is switched off",
    ]:
        assert fault in text


@pytest.mark.parametrize("fault", ["split", "away", "off"])
def test_one_broken_rule_alone_makes_a_plan_infeasible(network, fault):
    links, active = _at_home(network), np.ones(16, dtype=bool)
    links[0] = {"split": True, "away": ~links[0], "off": links[0]}[fault]
    active[3] = fault != "off"
    scenario = "fixed" if fault == "away" else "flexible"
    report = cfenv.Problem(network, 1e-6, scenario).evaluate(links, active)
    assert (report.feasible, len(report.violations), report.se_shortfall) == (False, 1, 0)


@pytest.mark.parametrize("cloud", [{"dus": [2, 4]}, {"line_cards": [2, 4]}])
def test_a_cloud_over_capacity_is_named(cloud):
    network = cfenv.generate(cloud, seed=0)
    (text,) = cfenv.Problem(network, 1e-6).evaluate(_at_home(network)).violations
    assert "cloud of operator 0 is over capacity" in text


def test_an_idle_ue_gets_no_link_and_neither_meets_nor_misses_a_target(network):
    problem, links = cfenv.Problem(network, [0, 0, 0, 0, 1e-3, 1e-3, 1e-3, 50]), _at_home(network)
    links[:4] = False
    report = problem.evaluate(links)
    assert report.meets_target.tolist() == [False] * 4 + [True] * 3 + [False]
    assert report.misses_target.tolist() == [False] * 7 + [True]
    assert report.ue_operator.tolist() == [-1] * 4 + [1] * 4
    assert report.violation == pytest.approx((1 - report.se[7] / 50) / 4)
    assert problem.evaluate(np.zeros((8, 16))).violation == 1


def test_a_link_to_an_idle_ue_breaks_a_rule(network):
    report = cfenv.Problem(network, [0] + [1e-6] * 7).evaluate(_at_home(network))
    assert report.violations == report.link_violations == ("UE 0 is idle but has a link",)
    assert report.violation == 1 / 7


def test_with_every_ue_idle_the_empty_plan_runs_only_the_dispatchers(network):
    problem = cfenv.Problem(network, 0)
    report = problem.evaluate(np.zeros((8, 16)))
    assert (report.feasible, report.violations, report.dus.tolist()) == (True, (), [0, 0])
    assert report.power_w == pytest.approx([120 / 0.9] * 2)
    assert problem.evaluate(_at_home(network)).violation == 8


def test_an_active_ap_without_a_link_draws_its_power(network):
    problem, nothing = cfenv.Problem(network), np.zeros((8, 16), dtype=bool)
    more = problem.evaluate(nothing, np.arange(16) == 0).power_w - problem.evaluate(nothing).power_w
    assert more == pytest.approx([49.92268008 + 22.222222, 0], abs=1e-6)


def test_a_report_keeps_its_plan_when_the_callers_array_changes(network):
    links = _at_home(network)
    report = cfenv.Problem(network).evaluate(links)
    links[:] = False
    assert report.links.sum() == 64


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copied_problem_judges_alike_and_stays_read_only(network, clone):
    problem = cfenv.Problem(network, 0.7, "fixed", "total")
    other, links = clone(problem), _at_home(network)
    assert other.objective == "total"
    assert np.array_equal(other.evaluate(links).sinr, problem.evaluate(links).sinr)
    with pytest.raises(ValueError, match="read-only"):
        other.network.gain_over_noise_db[0, 0] = 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"se": -1}, "se must be positive.*-1"),
        ({"se": 1e-12}, "or 0 for an idle UE"),
        ({"objective": "sum"}, "objective must be 'max' or 'total'"),
        ({"se": [1] * 7 + [np.nan]}, r"se\[7\] is nan"),
        ({"se": [1, 2]}, "one number or 8"),
        ({"se": "high"}, "real numbers"),
        ({"scenario": "free"}, "'fixed' or 'flexible'"),
    ],
)
def test_a_bad_problem_is_refused(network, arguments, message):
    with pytest.raises(ValueError, match=message):
        cfenv.Problem(network, **arguments)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ([np.ones((16, 8))], r"shape \(8, 16\), not \(16, 8\)"),
        ([np.full((8, 16), 0.5)], "0 and 1"),
        ([np.ones((8, 16)), np.ones(8)], r"active must have shape \(16,\)"),
    ],
)
def test_a_bad_plan_is_refused(network, plan, message):
    with pytest.raises(ValueError, match=message):
        cfenv.Problem(network).evaluate(*plan)


def test_a_dense_c_is_kept_as_given():
    rng = np.random.default_rng(0)
    scale = 10.0 ** rng.uniform(-4, 2, (3, 3, 1, 5))
    roots, b = rng.normal(size=(3, 3, 7, 5)) * scale, rng.random((3, 5))
    c = roots.swapaxes(2, 3) @ roots
    c[range(3), range(3)] += b[:, :, None] * b[:, None]
    statistics = Statistics.from_dense(b, c)
    for k, i in np.ndindex(3, 3):
        assert statistics.dense(k, i) == pytest.approx(c[k, i], rel=1e-8, abs=0)
