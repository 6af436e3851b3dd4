"""`WithOptimum` on timelines."""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import cfenv
from cfenv.baselines import WithOptimum, solve
from tests.envs.timeline.playing import IDS, ONE_SHOT, SHORT, make, make_for, play_at_random

every_id = pytest.mark.parametrize("name", IDS)


@every_id
@pytest.mark.parametrize("scenario", ["fixed", "flexible"])
def test_the_optimums_actions_have_no_gap_at_the_papers_size(name, scenario):
    given = cfenv.generate_timeline({"slots": 8, "realisations": 20}, seed=1)
    problem = cfenv.TimelineProblem(given, scenario)
    env, best = WithOptimum(make_for(name, problem)), solve(problem)
    *before, last = map(env.step, env.unwrapped.actions_for(best.active, best.ue_operator))
    assert not any("gap" in step[4] for step in before)
    assert (last[4]["optimal_total_j"], last[4]["gap"]) == (best.total_j, 0)
    assert solve(problem, "myopic").total_j > best.total_j


@every_id
def test_each_episode_on_a_walk_is_scored_against_its_own_demand(name):
    env, optima = WithOptimum(make(name), skip_infeasible=True), set()
    for seed in (0, None, None):
        info = play_at_random(env, seed)[-1][4]
        assert info["optimal_total_j"] == solve(env.unwrapped.problem).total_j
        assert info["gap"] == pytest.approx(info["total_j"] / info["optimal_total_j"] - 1)
        optima.add(info["optimal_total_j"])
    assert len(optima) == 3


def test_an_episode_that_is_cut_short_has_no_gap():
    env = WithOptimum(make(ONE_SHOT, max_episode_steps=1))
    env.reset(seed=0)
    *_, truncated, info = env.step(env.action_space.sample())
    assert truncated
    assert "gap" not in info


@every_id
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_vector_environment_scores_as_single_ones(name, mode):
    envs = gymnasium.make_vec(name, 2, config=SHORT, vector_kwargs={"autoreset_mode": mode})
    envs, single = WithOptimum(envs), WithOptimum(make(name))
    envs.reset(seed=3)
    single.reset(seed=4)
    single.action_space.seed(0)
    for _ in range(2):
        ended = False
        while not ended:
            action = single.action_space.sample()
            *_, ended, _, info = single.step(action)
            infos = envs.step(np.stack([action, action]))[4]
        infos = infos.get("final_info", infos)
        assert infos["gap"][1] == info["gap"]
        assert infos["optimal_total_j"][0] != infos["optimal_total_j"][1] == info["optimal_total_j"]
        single.reset()
        if mode == AutoresetMode.NEXT_STEP:
            envs.step(envs.action_space.sample())
