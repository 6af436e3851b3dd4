"""The shipped agent for sleep, its network and its training."""

import dataclasses
import itertools
import json

import numpy as np
import pytest

import cfenv
from cfenv.baselines import bench, solve
from cfenv.cli import main

agents = pytest.importorskip("cfenv.agents", exc_type=ImportError)

import torch  # noqa: E402

from cfenv.agents import weights  # noqa: E402
from cfenv.agents.outage_features import PLACE_COLUMNS, outage_features  # noqa: E402
from cfenv.agents.outage_network import beam_search  # noqa: E402
from cfenv.agents.training.outage_regression import count_unserved  # noqa: E402

TINY = {"aps": 6, "ues": 3, "side_m": 600, "realisations": 10, "slots": 8, "idle_ues": "excluded"}
EVERY_SET = np.array([*itertools.product([False, True], repeat=6)])


@pytest.fixture(scope="module")
def agent():
    return agents.load(weights.SHIPPED["sleep"])


def tiny(seed=0, config=None, **parameters):
    timeline = cfenv.generate_timeline(TINY | (config or {}), seed)
    return cfenv.TimelineProblem(timeline, sleep="deep", **parameters)


def without_positions(problem):
    timeline = problem.timeline
    nowhere = [dataclasses.replace(each, ue_position_m=None) for each in timeline.networks]
    return cfenv.TimelineProblem(cfenv.Timeline(nowhere, timeline.se), **problem.parameters)


def predicted(agent, problem, t, sets):
    slot = problem.slot(t, problem.start, problem.start.active[None])
    with torch.no_grad():
        forecast = agent.policy_for(problem)(
            outage_features(slot, problem.timeline.networks[t - 1])
        )
        return forecast.unserved(torch.tensor(sets[None]).float())[0].numpy()


def test_its_file_is_small_and_the_recipe_made_it_within_two_hours(agent):
    assert weights.SHIPPED["sleep"].stat().st_size < 1_000_000
    settings = agent.record["settings"]
    assert (settings["algorithm"], settings["init"]) == ("outage-regression", None)
    assert agent.record["seconds"] < 7200


def test_it_knows_no_place_and_no_hour(agent):
    for name in ("aps.weight", "ues.weight"):
        assert not agent.stored.tensors[name][:, -PLACE_COLUMNS:].any()


def test_later_slots_change_no_earlier_decision(agent):
    ours, other = tiny(0).timeline, tiny(1).timeline
    networks, se = [*ours.networks[:4], *other.networks[4:]], np.vstack([ours.se[:4], other.se[4:]])
    first, second = (
        agent.solve(cfenv.TimelineProblem(each, sleep="deep")).active
        for each in (ours, cfenv.Timeline(networks, se))
    )
    assert np.array_equal(first[:5], second[:5])
    assert not np.array_equal(first[5:], second[5:])


def test_another_ap_never_adds_to_the_predicted_outages(agent):
    unserved = predicted(agent, tiny(), 3, EVERY_SET).reshape([2] * 6)
    assert unserved.flat[-1] < 0.2 * unserved.flat[0]
    assert all((np.diff(unserved, axis=ap) <= 1e-6).all() for ap in range(6))


def test_with_every_ap_off_it_predicts_the_ues_that_will_have_a_target(agent):
    problem = tiny(config={"aps": 16, "ues": 8, "side_m": 1000, "slots": 4})
    busy = problem.timeline.se[3] > 0
    expected = np.where(busy, 1 - 10 / 200, 10 / 100).sum()
    assert predicted(agent, problem, 3, np.zeros((1, 16))) == pytest.approx(expected, rel=0.25)


def test_absent_ues_change_no_prediction(agent):
    rng, config = np.random.default_rng(0), cfenv.Config(**TINY | {"ue_operator": (0, 1, 0)})
    gain_db, answers = rng.uniform(-30, -5, (2, 5, 6)), []
    for ues in (3, 5):
        timeline = cfenv.build_timeline(
            config.replace(ues=ues, ue_operator=(0, 1, 0, 1, 0)[:ues]),
            gain_over_noise_db=gain_db[:, :ues],
            present=np.tile(np.arange(ues) < 3, (2, 1)),
            se=np.where(np.arange(ues) < 3, 1.0, 0.0),
            seed=0,
        )
        answers.append(
            predicted(agent, cfenv.TimelineProblem(timeline, sleep="deep"), 1, EVERY_SET)
        )
    assert answers[0] == pytest.approx(answers[1], abs=1e-5)


def test_dearer_outages_keep_more_aps_on(agent):
    on = [agent.solve(tiny(outage_j=price)).active[1:].sum() for price in (0, 1e3, 1e4, 1e6)]
    assert 0 == on[0] < on[1] < on[2] < on[3]


def test_it_overloads_no_cloud_however_dear_an_outage_is(agent):
    problem = tiny(config={"aps": 12, "dus": 1}, outage_j=1e9)  # A line card takes three APs.
    active, owner = agent.solve(problem).active[1:], problem.timeline.networks[0].ap_operator
    assert max(active[:, owner == m].sum(axis=1).max() for m in (0, 1)) == 3


def test_the_search_leaves_a_set_that_no_single_switch_improves():
    def cost_j(sets):  # AP 0 can replace APs 1 and 2, but only both of them.
        served = sets[:, 0] | (sets[:, 1] & sets[:, 2])
        return sets.sum(axis=1) + 100.0 * ~served

    assert beam_search(cost_j, np.array([0, 1, 1, 0], bool)).tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("scenario", ["fixed", "flexible"])
def test_the_labels_are_the_evaluators_outages_with_and_without_a_table(scenario):
    problem, expected = tiny(2, {"slots": 2, "min_session_se": 1.9}, scenario=scenario), []
    for active in EVERY_SET:
        expected.append(problem.evaluate([[True] * 6, active]).unserved[1].sum())
    assert len(set(expected)) > 2
    assert count_unserved(problem, 1, EVERY_SET).tolist() == expected
    assert count_unserved(problem, 1, EVERY_SET[::4]).tolist() == expected[::4]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "parameters", "positions"),
    [
        ({}, {}, True),
        ({"idle_ues": "counted"}, {"scenario": "fixed"}, True),
        ({}, {}, False),
        ({"aps": 11, "operators": 3}, {"lead_slots": 2}, True),
    ],
)
def test_the_same_weights_beat_the_simple_rules_in_other_settings(
    agent, config, parameters, positions
):
    config = {"aps": 12, "ues": 5, "side_m": 870, "realisations": 30, "slots": 30} | config
    problems = [tiny(seed, config, **parameters) for seed in range(4)]
    problems = problems if positions else [*map(without_positions, problems)]
    own_j, *rules_j = (
        sum(solve(each, method).total_j for each in problems)
        for method in (agent, "all-on", "persistence")
    )
    assert own_j < 0.85 * min(rules_j)


@pytest.mark.slow
def test_agent_means_this_one_wherever_there_is_a_lead(agent, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = tiny()
    assert agents.load("sleep").record == agent.record
    total_j = agent.solve(problem).total_j
    assert solve(problem, "agent").total_j == total_j
    board = bench(
        "agent", timelines=[problem.timeline], sleep="deep", scenario="flexible", progress=False
    )
    assert [(row.foresight, row.total_j) for row in board.rows()] == [("causal", total_j)]


def test_each_agent_for_timelines_refuses_the_others_problem(agent):
    with pytest.raises(ValueError, match="lead"):
        agent.solve(cfenv.TimelineProblem(tiny().timeline))
    with pytest.raises(ValueError, match="lead"):
        agents.load(weights.SHIPPED["timeline"]).solve(tiny())


@pytest.mark.slow
@pytest.mark.parametrize("start", ["--init sleep", "--init agent --sleep deep"])
def test_training_goes_on_from_it(agent, tmp_path, monkeypatch, capsys, start):
    monkeypatch.chdir(tmp_path)
    cfenv.save("walks.npz", [tiny(seed).timeline for seed in range(2)])
    line = f"train {start} --timelines walks.npz --steps 4 --set learning_rate=0 --json"
    assert main([*line.split(), "--set", "uses_per_slot=1"]) == 0
    assert json.loads(capsys.readouterr().out)["settings"]["algorithm"] == "outage-regression"
    tensors = agents.load("runs/CellFreeSleep-v0-outage-regression-0").stored.tensors
    assert all(each.equal(tensors[name]) for name, each in agent.stored.tensors.items())


@pytest.mark.slow
def test_a_short_run_learns_and_resumes(tmp_path):
    options = {"varied": True, "batch_size": 32, "uses_per_slot": 8}
    given = {"algorithm": "outage-regression", "config": TINY, "options": options}
    agents.train(tmp_path, steps=64, validation=40, progress=False, **given)
    agent = agents.train(tmp_path, steps=512, validation=40, progress=False, **given)
    problems = [tiny(seed, {"slots": 30}) for seed in range(3)]
    own_j, rule_j = (
        sum(solve(each, how).total_j for each in problems) for how in (agent, "all-on")
    )
    assert agent.record["steps"] == 512
    assert own_j < 0.95 * rule_j


@pytest.mark.parametrize(
    ("given", "sleep"),
    [
        ({"lead_slots": 2}, "instant"),
        ({"lead_slots": 2, "env": "CellFreeSleep-v0"}, "deep"),
        ({"lead_slots": 0, "sleep": "deep", "env": "CellFreeTimelineOneShot-v0"}, "deep"),
    ],
)
def test_training_takes_the_kind_of_sleep_that_bench_would(given, sleep, tmp_path, monkeypatch):
    def stop(task, *rest):
        raise RuntimeError(task.parameters["sleep"], task.env_arguments["config"].idle_ues)

    monkeypatch.setattr("cfenv.agents.training.run.run_spec", stop)
    with pytest.raises(RuntimeError) as stopped:
        agents.train(tmp_path, config={"aps": 4, "ues": 2}, **given)
    assert stopped.value.args == (sleep, "excluded")
