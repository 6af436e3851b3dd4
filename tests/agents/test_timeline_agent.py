"""The shipped agent for timelines."""

import json

import numpy as np
import pytest

import cfenv
from cfenv.baselines import bench, load_suite, solve
from cfenv.cli import main

agents = pytest.importorskip("cfenv.agents", exc_type=ImportError)

from cfenv.agents import weights  # noqa: E402

TINY = {"aps": 6, "ues": 3, "side_m": 500, "realisations": 10, "slots": 8}


@pytest.fixture(scope="module")
def agent():
    return agents.load(weights.SHIPPED["timeline"])


def test_its_file_is_small_and_the_recipe_made_it_within_an_hour(agent):
    assert weights.SHIPPED["timeline"].stat().st_size < 1_000_000
    settings = agent.record["settings"]
    assert (settings["algorithm"], settings["init"]) == ("policy-iteration", None)
    assert agent.record["seconds"] < 3600


@pytest.mark.slow
def test_on_the_suite_its_gap_is_a_tenth_less_than_each_rules(agent):
    cases = list(load_suite("timeline-v1", scenario="flexible"))
    optima_j = np.array([case.reference.total_j for case in cases])
    gaps = [
        np.array([solve(case.problem, method).total_j for case in cases]) / optima_j - 1
        for method in (agent, "myopic", "hysteresis", "coverage")
    ]
    assert gaps[0].min() >= 0
    assert gaps[0].mean() < 0.9 * np.mean(gaps[1:], axis=1).min()


@pytest.mark.parametrize(
    ("config", "parameters"),
    [
        ({"aps": 9, "ues": 4, "side_m": 750, "operators": 1}, {}),
        ({"aps": 12, "ues": 5, "side_m": 870, "operators": 3}, {"wake_j": 4000}),
        pytest.param({}, {"scenario": "fixed", "handover_j": 0}, marks=pytest.mark.slow),
    ],
)
def test_the_same_weights_beat_myopic_at_other_sizes_and_prices(agent, config, parameters):
    config = {**config, "realisations": 10, "slots": 40}
    timelines = [cfenv.generate_timeline(config, seed) for seed in range(6)]
    problems = [cfenv.TimelineProblem(each, **parameters) for each in timelines]
    own_j = sum(agent.solve(each).total_j for each in problems)
    assert own_j < sum(solve(each, "myopic").total_j for each in problems)


def test_solve_passes_on_that_it_was_cut_short(agent):
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(TINY, seed=0))
    whole, cut = solve(problem, agent), solve(problem, agent, time_limit=1e-9)
    assert (whole.notes, whole.effort_limited) == ((), False)
    held = "stopped at the time limit of 1e-09 s, and held its last state from there"
    assert cut.notes == (held,)
    assert (whole.timed_out, cut.timed_out) == (False, True)
    assert not cut.active.any()
    large = cfenv.generate_timeline({"aps": 64, "ues": 16, "realisations": 5, "slots": 1}, seed=0)
    assert solve(cfenv.TimelineProblem(large), agent).effort_limited


@pytest.mark.slow
def test_load_prefers_a_run_of_that_name_and_nothing_else(agent, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert agents.load("timeline").record == agent.record
    (tmp_path / "timeline").mkdir()
    assert agents.load("timeline").record == agent.record
    with pytest.raises(FileNotFoundError, match="holds no"):
        agents.load("./timeline")
    agents.load().save("timeline/agent.safetensors")
    assert agents.load("timeline").env == "cfenv/CellFree-v0"

    timeline = cfenv.generate_timeline(TINY, seed=0)
    (row,) = bench("agent", timelines=[timeline], scenario="flexible", progress=False).rows()
    assert row.foresight == "causal"
    assert row.total_j == pytest.approx(agent.solve(cfenv.TimelineProblem(timeline)).total_j)


@pytest.mark.parametrize("start", ["--init timeline", "--init agent --algorithm policy-iteration"])
def test_training_goes_on_from_it(agent, tmp_path, monkeypatch, capsys, start):
    monkeypatch.chdir(tmp_path)
    cfenv.save("walks.npz", [cfenv.generate_timeline(TINY, seed) for seed in range(2)])
    line = f"train {start} --timelines walks.npz --steps 8 --set learning_rate=0 --json"
    assert main(line.split()) == 0
    assert json.loads(capsys.readouterr().out)["settings"]["algorithm"] == "policy-iteration"
    tensors = agents.load("runs/CellFreeTimelinePrices-v0-policy-iteration-0").stored.tensors
    assert all(each.equal(tensors[name]) for name, each in agent.stored.tensors.items())


def test_another_environment_cannot_start_from_it(tmp_path):
    with pytest.raises(ValueError, match="init holds a price network"):
        agents.train(tmp_path, env="CellFreeTimeline-v0", init="timeline", config=TINY)
