import json

import numpy as np
import pytest
import scipy.io

import cfenv
from cfenv.io import load_problem, timelines_from
from cfenv.parameters import choice

from .samples import QUICK, facts, small_network, workspace, write_v7

SMALL = {"aps": 4, "ues": 3, "tau_p": 2, "realisations": 20, "slots": 5}


def walk(seed=0, **changes):
    return cfenv.generate_timeline(SMALL | changes, seed)


def channels(timeline):
    return [{**facts(network), "se": None} for network in timeline.networks]


def stacked(*setups):
    scalars = {name: value for name, value in setups[0].items() if np.ndim(value) == 0}
    arrays = {name: np.stack([each[name] for each in setups], -1) for name in setups[0]}
    return arrays | scalars


def test_timelines_of_different_lengths_come_back_bit_for_bit(tmp_path):
    saved = [walk(0), walk(1), cfenv.Timeline(walk(2, slots=2).networks, [1, 0, 2], slot_s=3)]
    cfenv.save(tmp_path / "walks.npz", saved)
    loaded = timelines_from(tmp_path / "walks.npz")
    assert [(len(each), each.slot_s) for each in loaded] == [(5, 10), (5, 10), (2, 3)]
    for before, after in zip(saved, loaded, strict=True):
        assert channels(before) == channels(after)
        assert np.array_equal(before.se, after.se)
    assert channels(cfenv.load_timeline(tmp_path / "walks.npz", 1)) == channels(saved[1])
    with pytest.raises(ValueError, match="holds 3 timelines"):
        cfenv.load_timeline(tmp_path / "walks.npz", 3)
    with pytest.raises(ValueError, match="holds one timeline"):
        cfenv.save(tmp_path / "walks.mat", saved[:2])


@pytest.mark.parametrize("name", ["schedule.npz", "schedule.mat"])
def test_a_schedule_is_saved_with_its_prices_and_scenario(tmp_path, name):
    timeline = cfenv.Timeline(walk().networks, np.arange(15).reshape(5, 3) % 3 / 4, slot_s=4)
    active = np.arange(20).reshape(5, 4) % 3 > 0
    report = cfenv.TimelineProblem(timeline, "fixed", 0, 7, 900).evaluate(active)
    cfenv.save(tmp_path / name, report)
    problem = load_problem(tmp_path / name)
    assert (problem.scenario, *problem.prices) == ("fixed", 4, 0, 7, 900)
    assert problem.evaluate(active).total_j == pytest.approx(report.total_j)
    if name.endswith(".mat"):
        stored = scipy.io.loadmat(tmp_path / name)
        found = stored["active"].T, stored["servingOperator"].T - 1
        assert (stored["slotS"], stored["wakeJ"], stored["outageJ"]) == (4, 0, 900)
        assert stored["costJ"].sum() == pytest.approx(report.total_j)
    else:
        with np.load(tmp_path / name) as stored:
            found = stored["0/active"], stored["0/serving_operator"]
    assert np.array_equal(found[0], active)
    assert np.array_equal(found[1], report.ue_operator)
    assert len(cfenv.load_all(tmp_path / name)) == 5
    assert cfenv.load_timeline(tmp_path / name, slot_s=60).slot_s == 60


@pytest.mark.parametrize("name", ["plan.npz", "plan.mat"])
@pytest.mark.parametrize("objective", ["max", "total"])
def test_a_problem_comes_back_with_its_objective_and_idle_ues(tmp_path, name, objective):
    cfenv.save(tmp_path / name, cfenv.Problem(small_network(), [1, 0, 2], "fixed", objective))
    problem = load_problem(tmp_path / name)
    assert (problem.objective, problem.scenario) == (objective, "fixed")
    assert problem.se.tolist() == [1, 0, 2]


def test_the_papers_objective_adds_no_key_to_a_file(tmp_path):
    cfenv.save(tmp_path / "plan.npz", cfenv.Problem(small_network()))
    with np.load(tmp_path / "plan.npz") as stored:
        (block,) = json.loads(stored["cfenv.json"])["blocks"]
    assert list(block) == ["count", "description", "rank", "arrays", "scenario", "status"]


@pytest.mark.parametrize("name", ["plan.npz", "plan.mat"])
def test_a_parameter_of_a_later_release_is_refused_by_name(tmp_path, name):
    class Later(cfenv.Problem):
        PARAMETERS = (*cfenv.Problem.PARAMETERS, choice("precoder", ["mr", "zf"], "mr", ""))
        precoder = "zf"

    cfenv.save(tmp_path / name, Later(small_network()))
    assert cfenv.load(tmp_path / name).size == (3, 4, 2)
    with pytest.raises(ValueError, match="unknown parameter 'precoder': upgrade"):
        load_problem(tmp_path / name)


def test_set_ups_are_slots_in_which_a_ue_at_rest_sees_no_flicker(tmp_path):
    one = {key: value for key, value in workspace().items() if key in ("gainOverNoisedB", "N")}
    se = np.array([[1, 0], [0, 0], [2, 0.5]])
    file = write_v7(tmp_path / "still.mat", stacked(one, one) | {"SEtarget": se})
    timeline = cfenv.load_timeline(file, config=QUICK)
    assert np.array_equal(timeline.se, se.T)
    assert channels(timeline)[0] == channels(timeline)[1]
    first, second = cfenv.load_all(file, config=QUICK)
    assert not np.array_equal(first.statistics.signal, second.statistics.signal)


def test_unrelated_drops_as_slots_are_warned_of(tmp_path):
    cfenv.save(tmp_path / "drops.npz", [small_network(seed, layout="random") for seed in (0, 1)])
    with pytest.warns(cfenv.InputWarning, match="the APs move between slots") as caught:
        timeline = cfenv.load_timeline(tmp_path / "drops.npz")
    assert caught[0].filename == __file__
    assert "the APs move" in timeline.notes[-1]
