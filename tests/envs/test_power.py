"""`CellFreePower-v0`."""

import copy
import csv
import dataclasses
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

import cfenv
from cfenv.baselines import WithOptimum, solve
from tests.envs.playing import SMALL, make
from tests.model.test_power_control import plain_sinr

ID = "cfenv/CellFreePower-v0"


def started(problem):
    env = make(ID, networks=[problem.network]).unwrapped
    return env, env.reset(options={"problem": problem})[0]


def se_of(network, sinr):
    data_share = 1 - network.config.tau_p / network.config.tau_c
    return data_share * np.log2(1 + sinr)


@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_has_no_warning():
    check_env(make(ID, config=SMALL).unwrapped)


@pytest.mark.slow
def test_stable_baselines_checker_has_no_warning(recwarn):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    recwarn.clear()
    checker.check_env(make(ID, config=SMALL, render_mode="rgb_array"), skip_render_check=False)
    assert not recwarn.list


@pytest.mark.parametrize(("objective", "combine"), [("max-min", min), ("sum", sum)])
def test_an_action_is_a_share_on_the_stated_scale(objective, combine):
    network = cfenv.generate({**SMALL, "operators": 1, "aps": 4, "ues": 2}, seed=0)
    env, _ = started(cfenv.RateProblem(network, objective, [[1, 1, 1, 1], [1, 1, 0, 1]]))
    _, reward, terminated, truncated, info = env.step([-1, 1, 0.6, -7, 0.2, np.inf, 1, -0.6])
    shares = np.array([[0, 0.5, 9999 / 99999, 0], [999 / 99999, 0.5, 0, 9 / 99999]])
    power_mw = shares * network.config.ap_power_mw
    np.testing.assert_allclose(info["power_mw"], power_mw, rtol=1e-12)
    se = se_of(network, plain_sinr(network, power_mw, np.zeros(2, int)))
    assert info["se"] == pytest.approx(se)
    assert reward == info["value"] == pytest.approx(combine(se))
    assert (terminated, truncated, env.evaluation.feasible) == (True, False, True)
    with pytest.raises(ResetNeeded):
        env.step(np.zeros(8))


def test_actions_for_reaches_every_reference_max_min_se(reference):
    for row in csv.DictReader((reference / "max_min_se.csv").read_text().splitlines()):
        problem = cfenv.RateProblem(cfenv.load(reference / row["file"], index=int(row["index"])))
        env, _ = started(problem)
        (action,) = env.actions_for(solve(problem).power_mw)
        assert action in env.action_space
        assert env.step(action)[1] == pytest.approx(float(row["max_min_se"]), abs=2e-4)


@pytest.mark.parametrize("near_db", [20, 40, 55])
def test_float32_actions_resolve_the_tiny_power_of_a_ue_beside_an_ap(near_db):
    """Without interference, one AP gives both UEs the SINR pmax / Σ b⁻²."""
    network, gains = cfenv.generate({"aps": 1, "ues": 2, "operators": 1}, 0), [-20, near_db]
    b = 10 ** (np.array(gains)[:, None] / 20)
    statistics = cfenv.Statistics(b, np.zeros((2, 2, 1)), np.zeros((2, 2, 0, 1)))
    env, _ = started(cfenv.RateProblem(dataclasses.replace(network, statistics=statistics)))
    sinr = network.config.ap_power_mw / (b**-2).sum()
    value = env.step(*env.actions_for(sinr / b**2))[1]
    assert value == pytest.approx(se_of(network, sinr), abs=1e-3)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.full(18, np.nan), r"an action\[0\] is nan"),
        (np.zeros((3, 6)), r"must have shape \(18,\), not \(3, 6\)"),
        ("high", "must hold real numbers"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(action, message):
    env = make(ID, config=SMALL).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert env.step(np.ones(18))[1] > 0


def test_bad_arguments_are_refused():
    env, _ = started(cfenv.RateProblem(cfenv.generate(SMALL, seed=0)))
    with pytest.raises(ValueError, match=r"no actions lead to this plan: .* over its limit"):
        env.actions_for(1001.0 * env.problem.links)
    with pytest.raises(TypeError, match=r"must be a cfenv\.RateProblem"):
        env.reset(options={"problem": cfenv.Problem(env.problem.network)})
    with pytest.raises(TypeError, match="unexpected keyword argument 'se'"):
        make(ID, se=1.0)


def test_the_observation_describes_the_links_and_the_fractional_rule():
    network = cfenv.generate(SMALL, seed=0)
    links = network.ap_operator == np.array([[1], [1], [-1]])
    problem = cfenv.RateProblem(network, "sum", links)
    env, observation = started(problem)
    tables, fractional_mw = (
        cfenv.observation_tables(observation),
        solve(problem, "fractional").power_mw,
    )
    sinr = plain_sinr(network, fractional_mw, np.array([1, 1, 0]))
    signal = network.statistics.signal**2 * network.config.ap_power_mw
    for found, expected in [
        (tables.links["allowed"], links),
        (tables.links["gain"], network.gain_over_noise_db / 40),
        (tables.links["signal"], np.log10(signal) / 4),
        (tables.aps["load"], (network.ap_operator == 1) * 2 / 3),
        (tables.aps["operator"], network.ap_operator / 2),
        (tables.ues["counted"], [1, 1, 0]),
        (tables.ues["operator"], [0.5, 0.5, 0]),
        (tables.ues["fractional_sinr"], np.log10(sinr + 1e-99) / 2),
        (tables.operators["ue_share"], [0, 2 / 3]),
        (tables.network["sum"], 1),
    ]:
        np.testing.assert_allclose(found, np.clip(expected, -1, 1), atol=1e-6)
    info = env.step(tables.links["fractional_action"].ravel())[4]
    np.testing.assert_allclose(info["power_mw"], fractional_mw, rtol=1e-5)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_apart(clone):
    env = make(ID, config=SMALL, episodes_per_network=1)
    env.reset(seed=0)
    other, action = clone(env), env.action_space.sample()
    expected = [env.step(action), env.reset()]
    assert data_equivalence([other.step(action), other.reset()], expected, exact=True)


def test_with_optimum_gives_each_copy_its_gap():
    envs = WithOptimum(gymnasium.make_vec(ID, 2, config=SMALL))
    envs.reset(seed=0)
    best = solve(envs.call("problem")[0])
    (action,) = envs.unwrapped.envs[0].unwrapped.actions_for(best.power_mw)
    info = envs.step(np.stack([action, np.full(18, -1, np.float32)]))[4]
    assert info["gap"].tolist() == [0, 1]
    assert info["optimal_value"][0] == best.value


def test_with_optimum_calls_no_sum_optimal():
    env = WithOptimum(make(ID, config=SMALL, objective="sum"))
    env.reset(seed=0)
    with pytest.warns(cfenv.InputWarning, match="no solver can prove an optimum"):
        assert "gap" not in env.step(env.action_space.sample())[4]
