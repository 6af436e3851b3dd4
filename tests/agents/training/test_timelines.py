import csv
import json

import gymnasium
import numpy as np
import pytest

import cfenv
from cfenv.baselines import solve
from cfenv.cli import main

agents = pytest.importorskip("cfenv.agents", exc_type=ImportError)

import torch  # noqa: E402

from cfenv.agents.training.task import Task  # noqa: E402

TINY = cfenv.Config(aps=6, ues=3, side_m=500, realisations=10, slots=5)
PPO = {"n_envs": 2, "n_steps": 8, "batch_size": 16}
SAC = {"n_envs": 2, "batch_size": 8, "buffer_size": 100}
PRICES = [
    {"env": "CellFreeTimelinePrices-v0", "options": PPO},
    {"algorithm": "sac", "options": SAC},
]
RECIPES = [
    {"env": "CellFreeTimeline-v0", "options": PPO},
    {"env": "CellFreeTimelineOneShot-v0", "scenario": "fixed", "options": PPO},
    *PRICES,
    {**PRICES[0], "policy": "mlp"},
    {**PRICES[1], "policy": "mlp"},
]


def name_of(recipe):
    return "-".join(each for each in recipe.values() if isinstance(each, str))


def train(out, **changes):
    return agents.train(out, **{"config": TINY, "validation": 20, "progress": False} | changes)


def curve(folder):
    with (folder / "curve.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("recipe", RECIPES, ids=name_of)
def test_every_recipe_resumes_and_solves_as_its_policy_plays(tmp_path, recipe):
    first, rows = train(tmp_path, steps=32, **recipe), curve(tmp_path)
    agent = train(tmp_path, steps=64, **recipe)
    assert (first.record["steps"], agent.record["steps"]) == (32, 64)
    assert curve(tmp_path)[: len(rows)] == rows
    before, after = first.stored.tensors, agent.stored.tensors
    assert 0 < max((after[name] - before[name]).abs().max() for name in before) < 0.05

    timeline = cfenv.generate_timeline(TINY, seed=1)
    problem = cfenv.TimelineProblem(timeline, recipe.get("scenario", "flexible"))
    env = gymnasium.make(agent.env, config=TINY, scenario=problem.scenario)
    (observation, info), done = env.reset(options={"problem": problem}), False
    while not done:
        masks = {"action_masks": info["action_mask"]} if recipe is RECIPES[0] else {}
        action, _ = agent.policy_for(problem).predict(observation, deterministic=True, **masks)
        observation, _, done, _, info = env.step(action)
    assert agent.solve(problem).total_j == pytest.approx(info["total_j"])
    assert agent.solve(problem, samples=4).total_j <= info["total_j"] + 1e-6


@pytest.mark.parametrize("recipe", PRICES, ids=name_of)
def test_before_it_learns_a_policy_of_prices_is_myopic_at_any_size(tmp_path, recipe):
    still = recipe | {"options": recipe["options"] | {"learning_rate": 0}}
    agent = train(tmp_path, steps=16, wake_j=500, **still)
    kept = Task(agent.env, TINY, wake_j=500).validation_problems(2)
    gaps = [solve(each, "myopic").total_j / solve(each).total_j - 1 for each in kept]
    assert float(curve(tmp_path)[0]["mean_gap"]) == pytest.approx(np.mean(gaps))
    other = cfenv.generate_timeline(TINY.replace(aps=7, ues=4, operators=3), seed=2)
    for scenario in ("fixed", "flexible"):
        problem = cfenv.TimelineProblem(other, scenario)
        np.testing.assert_array_equal(agent.solve(problem).active, solve(problem, "myopic").active)
    assert not agent.solve(problem, time_limit=1e-9).active.any()
    with pytest.raises(TypeError, match=r"cfenv\.TimelineProblem"):
        agent.solve(cfenv.Problem(other.networks[0]))


def test_renumbering_the_aps_only_renumbers_the_prices():
    env = gymnasium.make("cfenv/CellFreeTimelinePrices-v0", config=TINY)
    env.reset(seed=0)
    observation = env.step(np.zeros(env.action_space.shape, np.float32))[0]
    torch.manual_seed(0)
    policy = agents.UnmaskedSetPolicy(env.observation_space, env.action_space, lambda _: 0.0)
    torch.nn.init.normal_(policy.network.ap_head.weight)
    tables, order = cfenv.observation_tables(observation), [3, 0, 5, 1, 4, 2]
    aps, links = tables.aps.values[order].ravel(), tables.links.values[:, order].ravel()
    prices, renumbered = (
        policy.predict(each, deterministic=True)[0]
        for each in (observation, observation | {"aps": aps, "links": links})
    )
    assert np.ptp(prices[:6]) > 0.01
    np.testing.assert_allclose(renumbered[:6], prices[order], atol=1e-5)


@pytest.mark.slow
def test_the_command_trains_on_a_users_timelines_and_bench_takes_the_run(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    timelines = [cfenv.generate_timeline(TINY, seed) for seed in range(3)]
    cfenv.save("all.npz", timelines)
    cfenv.save("last.npz", timelines[2])
    quick = "--steps 16 --set n_envs=2 --set n_steps=8 --set batch_size=16 --out run"
    common = "--wake-j 500 --scenario flexible --json"
    line = f"train --env CellFreeTimelinePrices-v0 --timelines all.npz {quick} {common}"
    assert main(line.split()) == 0
    printed = capsys.readouterr()
    assert "first 2 of 3 timelines" in printed.err
    assert main(f"bench run --timeline --networks last.npz {common}".split()) == 0
    score = json.loads(capsys.readouterr().out)["scores"]["run"]
    assert score["mean_gap"] == pytest.approx(json.loads(printed.out)["validation"]["mean_gap"])


def test_deep_sleep_trains_in_its_own_environment_on_timelines_without_idle_ues(tmp_path):
    agent = train(tmp_path, steps=32, sleep="deep", algorithm="ppo", options=PPO)
    settings = agent.record["settings"]
    assert (agent.env, settings["config"]["idle_ues"]) == ("cfenv/CellFreeSleep-v0", "excluded")
    assert (settings["lead_slots"], settings["handover_j"]) == (1, 0)
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(TINY, seed=1), sleep="deep")
    env = gymnasium.make(agent.env, config=TINY)
    (observation, info), done = env.reset(options={"problem": problem}), False
    while not done:
        action, _ = agent.policy_for(problem).predict(observation, deterministic=True)
        observation, _, done, _, info = env.step(action)
    assert agent.solve(problem).total_j == pytest.approx(info["total_j"])
