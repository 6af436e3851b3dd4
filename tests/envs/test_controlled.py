"""The snapshot environments with `power="controlled"`."""

import copy
import math
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import cfenv
from cfenv.baselines import WithOptimum, solve
from cfenv.envs import controlled
from tests.cone_enumeration import (
    least_radiated_mw,
    optimum_w,
    random_controlled_problem,
    sinr_targets,
)
from tests.envs.playing import IDS, SMALL, make, make_for, play_at_random
from tests.model.test_power_control import plain_sinr

every_id = pytest.mark.parametrize("name", IDS[:2])
OPTIONS = {"config": SMALL, "power": "controlled"}
SIZES = [(3, 3), (4, 2), (2, 4), (3, 2)]


@every_id
@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_has_no_warning(name):
    check_env(make(name, **OPTIONS).unwrapped)


@every_id
@pytest.mark.slow
def test_stable_baselines_checker_has_no_warning(name, recwarn):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    recwarn.clear()
    checker.check_env(make(name, **OPTIONS))
    assert not recwarn.list


@every_id
def test_actions_for_reaches_the_optimum_of_enumeration(name):
    reached = 0
    for seed in range(12):
        problem = random_controlled_problem(seed, *SIZES[seed % 4])
        if (expected_w := optimum_w(problem)) == math.inf:
            continue
        env, best = WithOptimum(make_for(name, problem, power="controlled")), solve(problem)
        actions = env.unwrapped.actions_for(best.power_mw)
        for others in {"links": best.links}, {"power_mw": best.power_mw}:
            np.testing.assert_equal(env.unwrapped.actions_for(**others), actions)
        info = [env.step(action) for action in actions][-1][4]
        assert (info["feasible"], info["effort_limited"]) == (True, False)
        assert info[f"{problem.objective}_power_w"] == pytest.approx(expected_w, abs=1e-3)
        assert info["gap"] == pytest.approx(0, abs=1e-3 / max(expected_w, 1e-3))
        reached += 1
    assert reached >= 6


def test_an_operator_meets_its_targets_if_powers_exist_and_else_keeps_the_fixed_shares():
    outcomes = set()
    for seed in range(12):
        problem = random_controlled_problem(seed, 4, 3)
        network, gamma = problem.network, sinr_targets(problem)
        env = make_for(IDS[0], problem, power="controlled")
        env.action_space.seed(seed)
        for _ in range(8):
            observation, _, terminated, _, info = env.step(env.action_space.sample())
            together = cfenv.observation_tables(observation).links["together"] > 0
            possible = together & info["active"] & (problem.se > 0)[:, None]
            sinr = plain_sinr(network, info["power_mw"], network.ap_operator[together.argmax(1)])
            for m in set(network.ap_operator[possible.any(axis=0)]):
                links = possible & (network.ap_operator == m)
                ues = links.any(axis=1)
                outcomes.add(can_meet := least_radiated_mw(network, links, gamma) < math.inf)
                if can_meet:
                    assert sinr[ues] == pytest.approx(gamma[ues], rel=1e-3)
                else:
                    assert (info["power_mw"][ues] == (network.power_mw * links)[ues]).all()
            if terminated:
                break
    assert outcomes == {True, False}


@every_id
@pytest.mark.parametrize("dense", [True, False])
def test_info_observation_and_return_describe_the_controlled_plan(name, dense):
    env = make(name, **OPTIONS, se_range=(0.5, 2.5), dense=dense)
    env.action_space.seed(0)
    feasible = 0
    for seed in range(12):
        env.reset(seed=seed)
        problem, paid, terminated = env.unwrapped.problem, 0.0, False
        idle_w = problem.evaluate(np.zeros((3, 6))).power_w
        while not terminated:
            observation, reward, terminated, _, info = env.step(env.action_space.sample())
            paid += reward
            plan = problem.evaluate(active=info["active"], power_mw=info["power_mw"])
            for key in "feasible", "max_power_w", "total_power_w", "se_shortfall", "links":
                np.testing.assert_equal(info[key], getattr(plan, key))
            np.testing.assert_equal(env.unwrapped.evaluation.power_mw, info["power_mw"])
            assert info["cost"] == plan.violation * terminated
            assert paid == pytest.approx(cfenv.default_reward(plan) * (dense or terminated))
            tables, count = cfenv.observation_tables(observation), plan.links.sum(axis=1)
            margin = np.log10(np.maximum(plan.sinr / sinr_targets(problem), 1e-2)) / 2
            for found, expected in [
                (tables.links["linked"], plan.links),
                (tables.aps["load"], plan.links.mean(axis=0)),
                (tables.ues["link_count"], count / (count + 2)),
                (tables.ues["meets_target"], plan.meets_target),
                (tables.ues["margin"], np.minimum(margin, 1)),
                (tables.operators["power"], 1 - idle_w / plan.power_w),
                (tables.network["power"], 1 - idle_w[0] / plan.max_power_w),
                (tables.network["feasible"], plan.feasible),
            ]:
                np.testing.assert_allclose(found, expected, atol=1e-5)
            feasible += plan.feasible
    assert feasible > 0


def test_the_default_score_is_at_most_2_although_an_ap_draws_less_than_with_fixed_shares():
    env = make(IDS[1], config={**SMALL, "ues": 1, "aps": 2, "side_m": 50}, power="controlled")
    env.reset(seed=0)
    assert 1.99 < env.step([1, 0, 0])[1] <= 2


def test_an_overloaded_operator_still_meets_its_targets():
    config = cfenv.Config(**{**SMALL, "aps": 16}, dus=10, line_cards=1, operators=1)
    excess = 16 / config.aps_per_line_card - 1
    env = make(IDS[1], config=config, scenario="fixed", power="controlled")
    env.reset(seed=0)
    info = env.step([1] * 16)[4]
    assert (info["feasible"], info["cost"]) == (False, pytest.approx(excess))
    assert env.unwrapped.evaluation.se == pytest.approx(1.5, abs=1e-4)


def test_a_search_that_is_cut_short_is_reported(monkeypatch):
    monkeypatch.setattr(controlled, "EFFORT_LIMIT", 1)
    env = make(IDS[1], **OPTIONS, scenario="fixed")
    assert not env.reset(seed=0)[1]["effort_limited"]
    assert env.step([1] * 6)[4]["effort_limited"]


@every_id
def test_a_seed_gives_the_same_episodes_whatever_came_before(name):
    networks = [cfenv.generate(SMALL, seed=0)]
    fresh, used = (make(name, networks=networks, power="controlled") for _ in range(2))
    play_at_random(used, seed=9, episodes=5)
    first, second = (play_at_random(env, seed=1, episodes=5) for env in (fresh, used))
    assert data_equivalence(first, second, exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_apart(clone):
    env = make(IDS[0], **OPTIONS, se=0.5)
    env.reset(seed=0)
    env.step(0)
    other = clone(env)
    expected = [env.step(action) for action in range(1, 6)]
    assert data_equivalence([other.step(action) for action in range(1, 6)], expected, exact=True)


@every_id
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_native_vector_environment_matches_gymnasiums(name, mode):
    options = {**OPTIONS, "episodes_per_network": 2, "step_limit": 6}
    native = gymnasium.make_vec(name, 3, autoreset_mode=mode, **options)
    sync = gymnasium.make_vec(name, 3, "sync", {"autoreset_mode": mode}, **options)
    np.testing.assert_equal(native.reset(seed=0), sync.reset(seed=0))
    native.action_space.seed(0)
    for _ in range(20):
        actions = native.action_space.sample()
        (*found, info), (*expected, sync_info) = native.step(actions), sync.step(actions)
        np.testing.assert_equal(found, expected)
        np.testing.assert_equal(info["power_mw"], sync_info["power_mw"])


def test_environments_refuse_a_power_that_they_would_ignore():
    for maker in make, gymnasium.make_vec:
        with pytest.raises(ValueError, match="CellFreeLinks-v0 gives each link its fixed share"):
            maker(IDS[2], **OPTIONS)
        for own, other in ("fixed", "controlled"), ("controlled", "fixed"):
            problem = cfenv.Problem(cfenv.generate(SMALL, seed=0), power=other)
            with pytest.raises(ValueError, match=f"make one with power='{other}'"):
                maker(IDS[0], config=SMALL, power=own).reset(options={"problem": problem})


@pytest.mark.slow
def test_the_picture_shows_the_controlled_plan():
    from cfenv.drawing import rgb_array

    env = make(IDS[1], **OPTIONS, scenario="fixed", render_mode="rgb_array")
    env.reset(seed=0)
    info = env.step([1] * 6)[4]
    plan = env.unwrapped.problem.evaluate(active=info["active"], power_mw=info["power_mw"])
    assert (env.render() == rgb_array(plan)).all()


def test_a_policy_is_scored_with_the_powers_of_its_episode():
    problem = cfenv.Problem(cfenv.generate(SMALL, seed=0), 1.0, "fixed", power="controlled")
    env, actions = make_for(IDS[0], problem, power="controlled"), [*range(6), 12]
    info, script = [env.step(action) for action in actions][-1][4], iter(actions)
    result = solve(problem, lambda obs, info: next(script))
    assert info["feasible"]
    np.testing.assert_equal(result.power_mw, info["power_mw"])
