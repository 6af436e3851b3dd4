"""Agents that a release trained still play, and the runs that it left unfinished resume."""

import csv
import json
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import cfenv
from cfenv import agents
from tests.release import effects, runs
from tests.release.releases import FOLDERS, pairs, recorded
from tests.release.test_files import assert_holds

QUICK_TABLES = ("reproduce", "bench-timeline-drawn", "sweep-snapshot")

# Version 0.2.0 hashed numbers that NumPy rounds in its own way on a processor with AVX-512. Its
# runs were stored on one. These are the digests that it gives the same files on other processors.
WITHOUT_AVX_512 = {"1f0bfb5a3f4a0b8d": "a7570485655b53ed"}


def rounds_as_the_c_library():
    exponents = np.linspace(-3, 3, 1000)
    return np.power(10, exponents).tolist() == [math.pow(10, each) for each in exponents]


@pytest.fixture(autouse=True)
def _in_a_copy(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FOLDERS[release], tmp_path / "data"))
    for path in Path().glob("*/run.json"):
        record = json.loads(path.read_text())
        settings = record["settings"]
        if "numpy" in settings:  # A run on drawn networks is tied to its NumPy.
            settings["numpy"] = np.__version__
        for key in ("networks_digest", "timelines"):
            if settings.get(key) in WITHOUT_AVX_512 and rounds_as_the_c_library():
                settings[key] = WITHOUT_AVX_512[settings[key]]
        path.write_text(json.dumps(record))
    with effects.no_figures():
        yield


def assert_names_both_versions(release, text):
    mixed = f"mixes two versions of cfenv: {release} began it, {cfenv.__version__} continued it"
    assert (mixed in " ".join(text.split())) == (release != cfenv.__version__)


def table(path):
    """Its rows, with numbers as numbers."""

    def value(text):
        try:
            return float(text)
        except ValueError:
            return text

    with Path(path).open(newline="") as file:
        return [
            {key: value(text) for key, text in row.items()}
            for row in csv.DictReader(file, restval="")
        ]


@pytest.mark.parametrize(("release", "name"), pairs(runs.TRAININGS))
def test_weights_give_the_same_outputs(release, name):
    outputs = runs.agent_outputs(agents.load(f"{name}/agent.safetensors"))
    assert outputs == pytest.approx(recorded(release, "outputs")[name], abs=1e-6)


@pytest.mark.parametrize(("release", "name"), pairs({"0.2.0": ["snapshot", "timeline"]}))
def test_a_shipped_agent_makes_the_same_plans(release, name):
    assert runs.shipped_plans(name) == recorded(release, "shipped")[name]


@pytest.mark.parametrize(("release", "name"), pairs(runs.ZIPS))
def test_a_stable_baselines_zip_opens_and_learns_on(release, name):
    algorithm, policy, env_id = runs.ZIPS[release][name]
    model = algorithm.load(name, runs.environment(env_id))
    assert type(model.policy).__name__ == policy
    assert type(model.policy) is getattr(agents, policy, type(model.policy))
    then = recorded(release, "outputs")[name]
    assert runs.outputs(model.policy, env_id) == pytest.approx(then, abs=1e-6)
    assert model.learn(64, reset_num_timesteps=False).num_timesteps == 128


@pytest.mark.parametrize("release", ["0.2.0"])
def test_a_policy_that_was_saved_without_its_model_opens(release):
    outputs = runs.outputs(agents.SetPolicy.load("edits.policy"), runs.EDITS)
    assert outputs == pytest.approx(recorded(release, "outputs")["edits.zip"], abs=1e-6)


@pytest.mark.parametrize(("release", "name"), pairs(runs.TRAININGS))
def test_a_training_resumes(release, name):
    def updates():
        optimiser = torch.load(f"{name}/checkpoint.pt", weights_only=True)["optimizer"]
        states = optimiser.get("critic", optimiser)["state"].values()  # SAC has two.
        return max(float(each.get("step", 0)) for each in states)

    begun, made = table(f"{name}/curve.csv"), updates()
    agent = runs.train(release, name)
    curve = table(f"{name}/curve.csv")
    assert curve[: len(begun)] == begun
    assert begun[-1]["steps"] < curve[-1]["steps"] == agent.record["steps"] == runs.STEPS
    assert updates() > 1.5 * made  # The optimiser counts on from where it was.
    assert_names_both_versions(release, Path(name, "run.json").read_text())


@pytest.mark.parametrize("release", ["0.1.0"])
def test_a_reward_that_holds_our_objects_resumes_although_they_have_changed(release):
    name, config = "train-maskable-ppo", cfenv.Config()
    path = Path(name, "run.json")
    record = json.loads(path.read_text())
    record["settings"]["reward"] = "0123456789abcdef"
    path.write_text(json.dumps(record))
    with pytest.raises(ValueError, match="reward was"):
        runs.train(release, name, reward=lambda plan: 1.0)
    agent = runs.train(release, name, reward=lambda plan: plan.active.sum() / config.aps)
    assert agent.record["steps"] == runs.STEPS


@pytest.mark.parametrize(("release", "name"), pairs(runs.TRAININGS))
def test_a_training_validates_on_the_problems_whose_optima_it_stored(release, name):
    def optima():
        return torch.load(f"{name}/checkpoint.pt", weights_only=True)["reference"][0]

    then = optima()
    shutil.rmtree(name)
    runs.train(release, name, steps=1)
    assert optima() == pytest.approx(then)


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(release, name, marks=() if name in QUICK_TABLES else pytest.mark.slow)
        for release, name in pairs(runs.TABLES)
    ],
)
@pytest.mark.slow
def test_a_table_is_finished_as_the_release_would_have(release, name):
    if name == "bench-drawn" and sys.version_info[:2] != (3, 11):
        pytest.skip("the release knew a function by its bytecode, and ran on Python 3.11")
    run, rows = runs.TABLES[release][name]
    begun = table(Path(name, rows))[:-1]
    outcome, then, now = run(out=name), table(f"{name}.csv"), table(Path(name, rows))
    assert 2 <= len(begun) < len(now)
    # The times show that the first rows were kept, and not made again.
    assert [{key: row[key] for key in begun[0]} for row in now[:2]] == begun[:2]
    for old, new in zip(then, now, strict=True):
        old.pop("seconds", None)
        assert_holds(new, old)
    assert_names_both_versions(release, Path(name, "run.json").read_text())
    if name.startswith("bench"):
        assert_names_both_versions(release, str(outcome))
        assert_names_both_versions(release, next(Path(name).glob("*.md")).read_text())


@pytest.mark.slow
@pytest.mark.parametrize("release", ["0.1.0"])
def test_a_changed_method_does_not_resume(release):
    shutil.copy("train-dqn/agent.safetensors", "train-ppo")
    with pytest.raises(ValueError, match="train-ppo@2"):
        runs.TABLES[release]["bench-file"][0](out="bench-file")
