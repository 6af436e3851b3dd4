"""A setting takes effect, or the environment says why it cannot."""

import gymnasium
import numpy as np
import pytest

import cfenv
from cfenv.baselines import load_suite
from tests.envs.timeline.playing import IDS, ONE_SHOT, PRICES, SHORT, make, play_at_random, timeline

pytestmark = pytest.mark.filterwarnings("error::cfenv.InputWarning")


@pytest.mark.parametrize("given_as", ["list", "file", "function"])
def test_fresh_demand_on_given_timelines_follows_the_demand_keys_of_config(tmp_path, given_as):
    cfenv.save(tmp_path / "own.npz", timeline())
    given = {"list": [timeline()], "file": tmp_path / "own.npz", "function": lambda _: timeline()}

    def targets(**config):
        env = make(ONE_SHOT, timelines=given[given_as], fresh_demand=True, config=config)
        return np.array(
            [env.reset(seed=n) and env.unwrapped.problem.timeline.se for n in range(40)]
        )

    assert set(targets(min_session_se=3, max_session_se=3).flat) == {0, 3}
    assert not targets(load_profile=0).any()
    # The share of UEs in a session is session_s / (session_s + pause_s). The timeline's are 30, 20.
    assert (targets() > 0).mean() == pytest.approx(30 / 50, abs=0.08)
    assert (targets(pause_s=100) > 0).mean() == pytest.approx(30 / 130, abs=0.08)
    assert (targets(session_s=200) > 0).mean() == pytest.approx(200 / 220, abs=0.08)


def test_demand_keys_that_given_targets_leave_unused_get_a_warning():
    with pytest.warns(cfenv.InputWarning, match="config's pause_s is not used.*fresh_demand=True"):
        make(ONE_SHOT, timelines=[timeline()], config=SHORT | {"pause_s": 50})
    make(ONE_SHOT, timelines=[timeline()], config=SHORT)


@pytest.mark.parametrize("name", IDS)
def test_a_config_that_cannot_be_drawn_is_refused_when_the_environment_is_made(name):
    with pytest.raises(ValueError, match=r"too long: 70,000 slots.* the limit is 65,536"):
        make(name, config={"slots": 70_000})
    with pytest.raises(ValueError, match="pause_s = 100 must be at least slot_s = 150"):
        make(name, config={"slot_s": 150})
    given = [timeline(max_session_se=1)]
    with pytest.raises(ValueError, match=r"min_session_se = 1\.9 must be at most"):
        make(name, timelines=given, fresh_demand=True, config={"min_session_se": 1.9})
    make(name, config={"slots": 70_000}, timelines=[timeline()])


@pytest.mark.parametrize("penalty", ["wake_j", "handover_j"])
def test_a_penalty_of_zero_gets_a_warning_only_where_it_makes_actions_inert(penalty):
    with pytest.warns(cfenv.InputWarning, match=f"units of {penalty}, which is 0"):
        make(PRICES, **{penalty: 0})
    env = make(PRICES, outage_j=1e5)
    with pytest.warns(cfenv.InputWarning, match=f"units of {penalty}, which is 0"):
        env.reset(options={"problem": cfenv.TimelineProblem(timeline(), **{penalty: 0})})
    make(ONE_SHOT, **{penalty: 0})
    make(PRICES, scenario="fixed", handover_j=0)


@pytest.mark.parametrize("name", [*IDS, "cfenv/CellFreeSleep-v0"])
def test_the_return_is_the_users_score_of_the_whole_schedule(name):
    def score(report):
        return report.served_share + len(report.timeline)

    env = make(name, timelines=[timeline().with_se([0, 1, 9])], reward=score)
    steps, core = play_at_random(env, 0), env.unwrapped
    report = core.problem.evaluate(*core.schedule)
    assert sum(step[1] for step in steps) == pytest.approx(report.served_share + 5)
    assert sum(step[4]["cost"] for step in steps) == report.unserved.sum() > 0


def test_a_users_score_of_the_total_cost_gives_the_default_rewards():
    own, default = make(ONE_SHOT, reward=lambda report: -report.total_j / 1e4), make(ONE_SHOT)
    rewards = [[step[1] for step in play_at_random(env, 0)] for env in (own, default)]
    assert rewards[0] == pytest.approx(rewards[1])


def test_a_reward_must_be_a_function_that_gives_a_number():
    with pytest.raises(TypeError, match="reward must be a function"):
        make(ONE_SHOT, reward="energy")
    with pytest.raises(ValueError, match="one finite number"):
        play_at_random(make(ONE_SHOT, reward=lambda report: report.power_w), 0)


@pytest.mark.parametrize("name", ["medium", "medium-v1"])
def test_a_suites_name_gives_its_networks(name):
    env = gymnasium.make("cfenv/CellFree-v0", networks=name).unwrapped
    assert [each.network for each in env.source.given] == load_suite("medium").networks
    with pytest.raises(TypeError, match="timelines must be files or Timelines, not Network"):
        make(ONE_SHOT, timelines=name)


def test_a_suite_warns_of_the_keys_of_config_that_it_does_not_use():
    gymnasium.make("cfenv/CellFree-v0", networks="medium", config="medium")
    with pytest.warns(cfenv.InputWarning, match="own config, so your onu_w is not used"):
        gymnasium.make("cfenv/CellFree-v0", networks="medium", config={"onu_w": 1, "aps": 36})


def test_a_file_wins_over_a_suite_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cfenv.save("own.npz", timeline())
    (tmp_path / "own.npz").rename("timeline")
    assert make(ONE_SHOT, timelines="timeline").unwrapped.size == (3, 6, 2)
