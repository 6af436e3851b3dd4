"""Files written by release 0.1.0 still open, and mean the same."""

import hashlib
import json
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import cfenv
from cfenv.baselines import load_suite
from cfenv.cli import main

DATA = Path(__file__).parent / "data"
NETWORK, SOLVED, SUITES = (
    json.loads((DATA / f"{name}.json").read_text()) for name in ("network", "solve", "suites")
)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def assert_holds(now, then, where=""):
    """All that a JSON document held is still there. It may have gained keys."""
    if isinstance(then, dict):
        for key in then:
            assert_holds(now[key], then[key], f"{where}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, each in enumerate(then):
            assert_holds(now[index], each, f"{where}/{index}")
    else:
        assert now == (pytest.approx(then, rel=1e-9) if isinstance(then, float) else then), where


@pytest.mark.parametrize("name", ["network.npz", "network.mat", "plan.npz", "plan.mat"])
def test_a_network_gives_the_same_figures(name):
    network = cfenv.load(DATA / name)
    assert_holds(network.config.model_dump(mode="json"), NETWORK["config"])
    for array in ("gain_over_noise_db", "ap_operator", "ue_operator"):
        assert_holds(getattr(network, array).tolist(), NETWORK[array])
    plan = cfenv.Problem(network, 2.0, "fixed").evaluate(SOLVED["links"])
    assert_holds(plan.se.tolist(), [ue["se"] for ue in SOLVED["ues"]])
    assert_holds(plan.power_w.tolist(), SOLVED["power_w"])


@pytest.mark.parametrize("name", ["plan.npz", "plan.mat"])
def test_a_plan_brings_its_targets(name):
    assert cfenv.load(DATA / name).se.tolist() == SOLVED["se"]


def test_seeds_draw_the_networks_that_they_drew():
    stored = cfenv.load_all(DATA / "networks.npz")
    for seed, then in zip((2, 3, 4), stored, strict=True):
        now = cfenv.generate(cfenv.Config(**NETWORK["config"]), seed)
        np.testing.assert_allclose(now.gain_over_noise_db, then.gain_over_noise_db, rtol=1e-9)
        np.testing.assert_allclose(now.statistics.signal, then.statistics.signal, rtol=1e-6)


def test_solve_prints_the_same_json(capsys, monkeypatch):
    monkeypatch.chdir(DATA)
    assert main(["solve", "network.npz", "--se", "2", "--scenario", "fixed", "--json"]) == 0
    now = json.loads(capsys.readouterr().out)
    assert_holds(now, SOLVED | {key: now[key] for key in ("cfenv_version", "seconds", "notes")})


@pytest.mark.parametrize(("ending", "read"), [("npz", np.load), ("mat", scipy.io.loadmat)])
def test_a_saved_plan_has_the_same_variables(ending, read, tmp_path):
    """Users read these files with NumPy and MATLAB too."""
    out = tmp_path / f"plan.{ending}"
    arguments = ["solve", DATA / "network.npz", "--se", "2", "--scenario", "fixed", "--out", out]
    assert main(arguments) == 0
    then, now = dict(read(DATA / out.name)), dict(read(out))
    assert then.keys() <= now.keys()
    if ending == "mat":
        header = [json.loads(each.pop("cfenvInfo").tobytes()) for each in (now, then)]
        assert header[1].keys() <= header[0].keys()
    numbers = [name for name, each in then.items() if np.asarray(each).dtype.kind in "biufc"]
    assert any("links" in name for name in numbers)
    for name in numbers:
        np.testing.assert_allclose(now[name], then[name], rtol=1e-9, strict=True, err_msg=name)


@pytest.mark.parametrize("name", SUITES)
def test_a_suite_is_frozen(name):
    assert load_suite(name).digest == SUITES[name]["digest"]
    for ending in ("json", "npz"):
        content = (resources.files("cfenv.baselines.suites.data") / f"{name}.{ending}").read_bytes()
        assert hashlib.sha256(content).hexdigest() == SUITES[name][ending]
