"""`CellFreeSleep-v0` and its PettingZoo form. Expected costs come from `problem.evaluate`."""

import copy
import itertools
import math

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import parallel_api_test, parallel_seed_test

import cfenv
from cfenv.baselines import WithOptimum, solve, write_dataset
from cfenv.multi_agent import parallel_env
from tests.envs.timeline.playing import IDS, SHORT, SLEEP, make, make_for, play_at_random, timeline

LEADS = pytest.mark.parametrize("lead", [1, 2, 3])


def problem_for(lead, seed=0, **parameters):
    drawn = timeline(seed, slots=7, idle_ues="excluded")
    return cfenv.TimelineProblem(drawn, sleep="deep", lead_slots=lead, **parameters)


def random_schedule(lead, seed=0):
    active = np.random.default_rng(seed).random((7, 6)) < 0.4
    active[:lead] = True
    return active


def test_it_passes_gymnasiums_checker():
    check_env(make(SLEEP).unwrapped, skip_render_check=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_passes_the_checker_of_stable_baselines():
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(make(SLEEP).unwrapped)


def test_by_default_sleep_is_deep_and_idle_ues_are_excluded():
    env = make(SLEEP, outage_j=5000).unwrapped
    env.reset(seed=0)
    assert env.action_space == gymnasium.spaces.MultiBinary(6)
    assert (env.problem.lead_slots, env.problem.outage_j) == (1, 5000)
    assert env.problem.wake_j == env.source.parameters["wake_j"] == pytest.approx(17 * 27.2 / 5.5)
    assert env.problem.timeline.config.idle_ues == "excluded"
    env = make(SLEEP, config=SHORT | {"idle_ues": "counted"}).unwrapped
    env.reset(seed=0)
    assert env.problem.timeline.config.idle_ues == "counted"


@pytest.mark.parametrize(("episodes", "walks"), [(None, 4), (2, 2)])
def test_each_episode_has_statistics_over_its_own_busy_ues(episodes, walks):
    env, seen = make(SLEEP, episodes_per_timeline=episodes).unwrapped, []
    for seed in (0, None, None, None):
        env.reset(seed=seed)
        seen.append(drawn := env.problem.timeline)
        powered = [network.power_mw.any(axis=1) for network in drawn.networks]
        np.testing.assert_array_equal(powered, drawn.se > 0)
    assert len({each.se.tobytes() for each in seen}) == 4
    assert len({each.mean_gain_db.tobytes() for each in seen}) == walks


def test_fresh_demand_on_statistics_over_all_ues_warns():
    with pytest.warns(cfenv.InputWarning, match="used as given"):
        make(SLEEP, timelines=[timeline()], fresh_demand=True)
    make(SLEEP, timelines=[timeline()], fresh_demand=True, config={"idle_ues": "counted"})


@LEADS
@pytest.mark.parametrize("parameters", [{}, {"handover_j": 150}, {"scenario": "fixed"}])
def test_each_step_pays_for_the_slot_that_it_shows(lead, parameters):
    problem, active = problem_for(lead, lead, **parameters), random_schedule(lead)
    env, report = make_for(SLEEP, problem), problem.evaluate(active)
    steps = list(map(env.step, env.unwrapped.actions_for(active)))
    _, rewards, ended, _, infos = zip(*steps, strict=True)
    assert ended == (False,) * (6 - lead) + (True,)
    firsts = [0, *range(2, 8 - lead)]  # The first slot that each step pays for
    paid_j = np.add.reduceat(report.terms_j.sum(axis=1), firsts)
    np.testing.assert_allclose(rewards, -paid_j / 10_000)
    outages = np.add.reduceat(report.unserved.sum(axis=1), firsts)
    assert [info["cost"] for info in infos] == outages.tolist()
    assert outages.any()
    assert (infos[-1]["slot"], infos[-1]["total_j"]) == (7, pytest.approx(report.total_j))
    for name in ("active", "ue_operator", "links", "power_w"):
        np.testing.assert_allclose(getattr(env.unwrapped.evaluation, name), getattr(report, name))


def test_ues_that_come_and_go_cost_what_the_evaluation_says():
    present = np.random.default_rng(0).random((7, 3)) < 0.6
    config = cfenv.Config(**SHORT, idle_ues="excluded")
    drawn = cfenv.build_timeline(config, present=present, seed=0)
    problem = cfenv.TimelineProblem(drawn, sleep="deep", handover_j=100)
    env = make_for(SLEEP, problem)
    steps = play_at_random(env, 0, problem=problem)
    assert all(step[0] in env.observation_space for step in steps)
    report = problem.evaluate(env.unwrapped.schedule.active)
    assert steps[-1][4]["total_j"] == pytest.approx(report.total_j)


@LEADS
@pytest.mark.parametrize("parameters", [{}, {"scenario": "fixed"}])
def test_the_actions_for_the_optimum_have_no_gap(lead, parameters):
    problem = problem_for(lead, **parameters)
    env = WithOptimum(make_for(SLEEP, problem))
    *_, last = map(env.step, env.unwrapped.actions_for(solve(problem).active))
    assert last[4]["gap"] == pytest.approx(0, abs=1e-12)


@LEADS
@pytest.mark.parametrize("first_changed", [1, 2, 3])
def test_changing_later_slots_changes_nothing_before_they_are_shown(lead, first_changed):
    one, other = problem_for(lead).timeline, problem_for(lead, seed=1).timeline
    networks = one.networks[:first_changed] + other.networks[first_changed:]
    spliced = cfenv.Timeline(
        networks, np.vstack([one.se[:first_changed], other.se[first_changed:]])
    )
    histories = []
    for each in one, spliced:
        env = make(SLEEP)
        problem = cfenv.TimelineProblem(each, sleep="deep", lead_slots=lead)
        history = [env.reset(options={"problem": problem})]
        for _ in range(first_changed):
            history.append(env.step(cfenv.observation_tables(history[-1][0]).aps["demand"] > 0.3))
        histories.append(history)
    assert data_equivalence(*(history[:-1] for history in histories), exact=True)
    assert not data_equivalence(*(history[-1][0] for history in histories))


@pytest.mark.parametrize("scenario", ["flexible", "fixed"])
def test_the_observation_is_as_the_manual_defines_it(scenario):
    drawn = timeline(2, slots=7, idle_ues="excluded", start_hour=6).with_se([1, 0, 3])
    problem = cfenv.TimelineProblem(drawn, scenario, sleep="deep", lead_slots=2)
    env, active = make_for(SLEEP, problem), random_schedule(2)
    observation = [env.step(action) for action in env.unwrapped.actions_for(active)][2][0]
    aps, ues, links, operators, network = cfenv.observation_tables(observation)
    report, se, owner = problem.evaluate(active), drawn.se[3], drawn.networks[0].ap_operator
    gain_db, mean_db = drawn.networks[3].gain_over_noise_db, drawn.mean_gain_db[3]
    strength = 10 ** ((gain_db + mean_db) / 20)
    if scenario == "fixed":
        strength *= report.ue_operator[3][:, None] == owner
    closeness = strength / strength.max(axis=1, keepdims=True)
    for found, expected in [
        (aps["active"], active[3]),
        (aps["decided"], active[4]),
        (aps["pending"], active[4] / 2 + active[3] / 4),
        (aps["operator"], owner / 2),
        (aps["load"], report.links[3].mean(axis=0)),
        (aps["coverage"], closeness.max(axis=0)),
        (aps["demand"], se @ closeness / (se @ closeness + 1)),
        (ues["idle"], se == 0),
        (ues["target"][se > 0], np.log10(2 ** (se[se > 0] * 192 / 184) - 1) / 2),
        (ues["unserved"], report.unserved[3]),
        (ues["operator"], report.ue_operator[3] / 2),
        (ues["best_gain"], np.log10(strength.max(axis=1)) / 4),
        (links["gain"], (gain_db / 40).clip(-1, 1)),
        (links["trend"], (gain_db - mean_db) / 40),
        (links["closeness"], closeness),
        (operators["ap_share"], np.bincount(owner, active[3]) / 6),
        (operators["ue_share"], np.bincount(report.ue_operator[3], se > 0, 2) / 3),
        (network["lead"], 2 / 3),
        (network["slots_left"], 3 / 19),
        (network["hour_cos"], math.cos(2 * math.pi * (6 + 30 / 3600) / 24)),
        (network["hour_sin"], 1),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_observation_needs_no_positions():
    gain_db = [network.gain_over_noise_db for network in timeline().networks]
    nowhere = cfenv.build_timeline(timeline().config, gain_over_noise_db=gain_db, se=timeline().se)
    seen = [make(SLEEP, timelines=[each]).reset()[0]["links"] for each in (timeline(), nowhere)]
    np.testing.assert_array_equal(*seen)


@pytest.mark.parametrize("action", [[1] * 5, np.ones(1), np.full(6, 2), np.full(6, 0.5), None])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = make_for(SLEEP, problem_for(1)).unwrapped
    untouched = copy.deepcopy(env)
    with pytest.raises((ValueError, TypeError), match="an action"):
        env.step(action)
    assert data_equivalence(env.step([1] * 6), untouched.step([1] * 6), exact=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lead_slots": 0}, "needs lead_slots of 1 or more"),
        ({"sleep": "instant"}, "needs lead_slots of 1 or more"),
        ({"lead_slots": 5}, "leaves nothing to decide"),
        ({"lead_slots": 1.5}, "whole number"),
        ({"sleep_w": 100}, "more than the"),
    ],
)
def test_bad_parameters_are_refused_at_once(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(SLEEP, **arguments)


@pytest.mark.parametrize("name", IDS)
def test_the_other_environments_refuse_a_lead(name):
    with pytest.raises(ValueError, match="lead_slots = 1: use cfenv/CellFreeSleep-v0"):
        make(name, sleep="deep")
    with pytest.raises(ValueError, match="lead_slots = 2"):
        make(name).reset(options={"problem": problem_for(2)})


def test_copies_in_a_vector_environment_get_their_gaps():
    envs = WithOptimum(gymnasium.make_vec(SLEEP, 2, config=SHORT))
    envs.reset(seed=0)
    *_, ended, _, info = [envs.step(envs.action_space.sample()) for _ in range(4)][-1]
    assert ended.all()
    assert (info["gap"] > 0).all()


@pytest.mark.slow
def test_a_picture_gives_away_no_later_demand_or_position():
    config = cfenv.Config(**SHORT, wrap_around=False)
    track, se = np.tile([[100.0, 100], [300, 200], [200, 400]], (3, 1, 1)), np.ones((3, 3))
    frames = []
    for factor in 1, 3:
        track[2], se[2] = factor * track[0], factor
        given = cfenv.build_timeline(config, ue_position_m=track, se=se, seed=0)
        env = make(SLEEP, timelines=[given], render_mode="rgb_array")
        env.reset(seed=0)
        env.step([1] * 6)
        frames.append(env.render())
    assert np.array_equal(*frames)


@pytest.mark.slow
def test_every_moment_of_an_episode_is_drawn():
    env = make(SLEEP, lead_slots=3, render_mode="rgb_array")
    env.reset(seed=0)
    frames = [env.render()]
    for _ in range(2):
        env.step(env.action_space.sample())
        frames.append(env.render())
    assert not any(itertools.starmap(np.array_equal, itertools.pairwise(frames)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_data_set_of_the_optimum_replays_in_its_own_environment(tmp_path, monkeypatch):
    pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = write_dataset("cfenv/sleep-v0", make(SLEEP, lead_slots=2), episodes=1, seed=3)
    env = dataset.recover_environment()
    env.reset(seed=3)
    rewards = [env.step(action)[1] for action in dataset[0].actions]
    assert rewards == pytest.approx(dataset[0].rewards)
    assert sum(rewards) == pytest.approx(-solve(env.unwrapped.problem).total_j / 10_000)


@pytest.mark.parametrize(("agents", "count"), [("operators", 2), ("sites", 6)])
def test_many_agents_pass_the_checkers_and_reach_the_optimum(agents, count):
    def new():
        return parallel_env(agents, sleep="deep", config=SHORT)

    parallel_api_test(new(), num_cycles=10)
    parallel_seed_test(new, num_cycles=5)
    env, problem = WithOptimum(new()), problem_for(2)
    env.reset(options={"problem": problem})
    assert len(env.agents) == count
    for actions in env.actions_for(solve(problem).active):
        assert all(action in env.action_space(agent) for agent, action in actions.items())
        observations, *_, infos = env.step(actions)
        assert all(seen in env.observation_space(agent) for agent, seen in observations.items())
    assert [info["gap"] for info in infos.values()] == pytest.approx([0] * count, abs=1e-12)


def test_an_operator_pays_for_its_own_sleeping_aps():
    owners = {"ap_operator": (0, 0, 0, 0, 0, 1), "slots": 4}
    drawn = cfenv.generate_timeline(SHORT | owners, seed=0).with_se(0)
    env = parallel_env(reward="own", timelines=[drawn], sleep="deep", lead_slots=2, sleep_w=3)
    env.reset(seed=0)
    off = dict.fromkeys(env.agents, np.zeros(6, np.int8))
    _, rewards = (env.step(off)[1] for _ in range(2))
    # The last step pays for two slots of 10 s: the dispatcher and the sleeping APs.
    expected = [-20 * (120 / 0.9 + 3 * aps) / 10_000 for aps in (5, 1)]
    assert list(rewards.values()) == pytest.approx(expected)
