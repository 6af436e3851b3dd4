"""Agents that release 0.1.0 trained still play, and the runs that it left unfinished resume."""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import cfenv
from cfenv import agents
from tests.release import runs
from tests.release.test_files import assert_holds

DATA = Path(__file__).parent / "data"
OUTPUTS = json.loads((DATA / "outputs.json").read_text())
MIXED = f"mixes two versions of cfenv: 0.1.0 began it, {cfenv.__version__} continued it"


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA, tmp_path / "data"))
    for path in Path().glob("*/run.json"):  # A run on drawn networks is tied to its NumPy.
        record = json.loads(path.read_text())
        if "numpy" in record["settings"]:
            record["settings"]["numpy"] = np.__version__
            path.write_text(json.dumps(record))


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


@pytest.mark.parametrize("name", runs.TRAININGS)
def test_weights_give_the_same_outputs(name):
    agent = agents.load(f"{name}/agent.safetensors")
    policy = agent.policy_for(cfenv.Problem(cfenv.load("network.npz"), 1.0))
    assert runs.outputs(policy, agent.env) == pytest.approx(OUTPUTS[name], abs=1e-6)


@pytest.mark.parametrize("name", runs.ZIPS)
def test_a_stable_baselines_zip_opens_and_learns_on(name):
    algorithm, env_id = runs.ZIPS[name]
    model = algorithm.load(name, runs.environment(env_id))
    assert type(model.policy) is getattr(agents, Path(name).stem)
    assert runs.outputs(model.policy, env_id) == pytest.approx(OUTPUTS[name], abs=1e-6)
    assert model.learn(64, reset_num_timesteps=False).num_timesteps == 128


@pytest.mark.parametrize("name", runs.TRAININGS)
def test_a_training_resumes(name):
    def updates():
        optimiser = torch.load(f"{name}/checkpoint.pt", weights_only=True)["optimizer"]
        return max(float(each.get("step", 0)) for each in optimiser["state"].values())

    begun, made = table(f"{name}/curve.csv"), updates()
    agent = runs.train(name)
    curve = table(f"{name}/curve.csv")
    assert curve[: len(begun)] == begun
    assert begun[-1]["steps"] < curve[-1]["steps"] == agent.record["steps"] == runs.STEPS
    assert updates() > 1.5 * made  # The optimiser counts on from where it was.
    assert MIXED in Path(name, "run.json").read_text()


@pytest.mark.parametrize("name", runs.TABLES)
def test_a_table_is_finished_as_the_release_would_have(name):
    if name == "bench-drawn" and sys.version_info[:2] != (3, 11):
        pytest.skip("the release knew a function by its bytecode, and ran on Python 3.11")
    run, rows = runs.TABLES[name]
    begun = table(Path(name, rows))[:-1]
    outcome, then, now = run(), table(f"{name}.csv"), table(Path(name, rows))
    assert 2 <= len(begun) < len(now)
    # The times show that the first rows were kept, and not made again.
    assert [{key: row[key] for key in begun[0]} for row in now[:2]] == begun[:2]
    for old, new in zip(then, now, strict=True):
        old.pop("seconds", None)
        assert_holds(new, old)
    assert MIXED in Path(name, "run.json").read_text()
    if name in runs.BENCHES:
        assert MIXED in " ".join(str(outcome).split())
        assert MIXED in next(Path(name).glob("*.md")).read_text()


def test_a_changed_method_does_not_resume():
    shutil.copy("train-dqn/agent.safetensors", "train-ppo")
    with pytest.raises(ValueError, match="train-ppo@2"):
        runs.bench("bench-file")
