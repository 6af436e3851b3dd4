"""Files written by the releases still open, and mean the same."""

import hashlib
import json
import shutil
from importlib import resources

import numpy as np
import pytest
import scipy.io

import cfenv
from cfenv.baselines import load_suite
from cfenv.cli import main
from tests.release.recording import PENALTIES, SOLVES, WALK
from tests.release.releases import FOLDERS, pairs, recorded

DATA, LATER_DATA = FOLDERS.values()
NETWORK, SOLVED = recorded("0.1.0", "network"), recorded("0.1.0", "solve")
SUITES = {release: recorded(release, "suites") for release in FOLDERS}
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


@pytest.mark.parametrize("ending", ["npz", "mat"])
@pytest.mark.parametrize("name", ["timeline", "timeline-problem", "schedule"])
def test_a_timeline_gives_the_same_costs(name, ending):
    path, then = LATER_DATA / f"{name}.{ending}", recorded("0.2.0", "timeline")
    timeline, solved = cfenv.load_timeline(path), recorded("0.2.0", "solve-schedule")
    assert (timeline.se.tolist(), timeline.slot_s) == (then["se"], then["slot_s"])
    assert_holds(timeline.config.model_dump(mode="json"), then["config"])
    assert_holds([n.gain_over_noise_db.tolist() for n in timeline.networks], then["gains"])
    if name == "timeline":
        problem = cfenv.TimelineProblem(timeline, "fixed", **PENALTIES)
    else:
        problem = cfenv.io.load_problem(path)
        assert problem.scenario == "fixed"
    report = problem.evaluate(solved["active"], solved["ue_operator"])
    assert_holds(report.total_j, solved["total_j"])


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_a_plan_brings_its_objective(ending):
    problem = cfenv.io.load_problem(LATER_DATA / f"total.{ending}")
    solved = recorded("0.2.0", "solve-total")
    assert (problem.objective, problem.se.tolist()) == ("total", solved["se"])
    assert_holds(problem.evaluate(solved["links"]).power_w.tolist(), solved["power_w"])


def test_seeds_draw_the_timelines_that_they_drew():
    stored = cfenv.io.timelines_from(LATER_DATA / "timelines.npz")
    for seed, then in zip((2, 3, 4), stored, strict=True):
        now = cfenv.generate_timeline(WALK, seed)
        np.testing.assert_allclose(now.se, then.se, rtol=1e-9)
        for new, old in zip(now.networks, then.networks, strict=True):
            np.testing.assert_allclose(new.gain_over_noise_db, old.gain_over_noise_db, rtol=1e-9)
            np.testing.assert_allclose(new.statistics.signal, old.statistics.signal, rtol=1e-6)


@pytest.mark.parametrize("name", ["snapshot", "timeline"])
def test_a_minari_data_set_recovers_its_environment_and_replays(name, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    store = shutil.copytree(LATER_DATA / "minari", tmp_path / "minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(store))
    dataset = minari.load_dataset(f"cfenv/{name}-v0")
    env = dataset.recover_environment()
    metadata = dataset.storage.get_episode_metadata(dataset.episode_indices)
    assert dataset.total_episodes == 2
    for episode, about in zip(dataset, metadata, strict=True):
        seen = [env.reset(seed=int(about["seed"]))]
        for step, action in enumerate(episode.actions):
            observation, reward, ended, _, info = env.step(action)
            seen.append((observation, info))
            assert reward == pytest.approx(episode.rewards[step])
            assert ended == episode.terminations[step]
        for part, stored in enumerate((episode.observations, episode.infos)):
            for key, values in stored.items():
                now = [pair[part][key] for pair in seen]
                np.testing.assert_allclose(now, values, rtol=1e-6, atol=1e-6, err_msg=key)


@pytest.mark.parametrize(("release", "name"), pairs(SOLVES))
def test_solve_prints_the_same_json(release, name, capsys, monkeypatch):
    monkeypatch.chdir(FOLDERS[release])
    assert main(["solve", *SOLVES[release][name].split(), "--json"]) == 0
    now = json.loads(capsys.readouterr().out)
    then = recorded(release, "solve" if name == "plan" else f"solve-{name}")
    assert_holds(now, then | {key: now[key] for key in ("cfenv_version", "seconds", "notes")})


@pytest.mark.parametrize(("release", "name"), pairs(SOLVES))
@pytest.mark.parametrize(("ending", "read"), [("npz", np.load), ("mat", scipy.io.loadmat)])
def test_a_saved_plan_has_the_same_variables(release, name, ending, read, tmp_path, monkeypatch):
    """Users read these files with NumPy and MATLAB too."""
    monkeypatch.chdir(FOLDERS[release])
    out = tmp_path / f"{name}.{ending}"
    assert main(["solve", *SOLVES[release][name].split(), "--out", out]) == 0
    then, now = dict(read(out.name)), dict(read(out))
    assert then.keys() <= now.keys()
    if ending == "mat":
        header = [json.loads(each.pop("cfenvInfo").tobytes()) for each in (now, then)]
        assert header[1].keys() <= header[0].keys()
    numbers = [name for name, each in then.items() if np.asarray(each).dtype.kind in "biufc"]
    assert any("links" in name for name in numbers)
    for name in numbers:
        np.testing.assert_allclose(now[name], then[name], rtol=1e-9, strict=True, err_msg=name)


@pytest.mark.parametrize(("release", "name"), pairs(SUITES))
def test_a_suite_is_frozen(release, name):
    digests = dict(SUITES[release][name])
    assert load_suite(name).digest == digests.pop("digest")
    for ending, digest in digests.items():
        content = (resources.files("cfenv.baselines.suites.data") / f"{name}.{ending}").read_bytes()
        assert hashlib.sha256(content).hexdigest() == digest
