"""`WithOptimum` on timelines."""

import sys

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


LARGE = {"aps": 36, "ues": 2, "slots": 2, "realisations": 10}


def test_a_timeline_that_is_too_large_for_a_proof_is_not_solved_and_gives_one_warning(monkeypatch):
    monkeypatch.setattr(sys.modules[WithOptimum.__module__], "solve_in_full", None)
    env = WithOptimum(make(ONE_SHOT, config=LARGE | {"pause_s": 10}), fill=-7)
    with pytest.warns(cfenv.InputWarning, match="too large for a proof.*cfenv bench") as warned:
        infos = [play_at_random(env, seed)[-1][4] for seed in (0, None)]
    assert len(warned) == 1
    assert [(info["optimal_total_j"], info["gap"]) for info in infos] == [(-7, -7)] * 2


def test_a_large_timeline_whose_bound_is_met_keeps_its_optimum():
    idle = cfenv.generate_timeline(LARGE, seed=0).with_se(0)
    env = WithOptimum(make(ONE_SHOT, timelines=[idle]))
    env.reset(seed=0)
    all_off = np.concatenate([np.zeros(36, int), env.unwrapped.problem.start.ue_operator])
    assert [env.step(all_off)[4] for _ in range(2)][-1]["gap"] == 0
