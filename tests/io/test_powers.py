"""Saved plans carry their transmit powers."""

import json

import numpy as np
import pytest
import scipy.io

import cfenv


@pytest.fixture(scope="module")
def reports():
    network = cfenv.generate(seed=0)
    rates = cfenv.RateProblem(network, links=np.eye(8, 16))
    power_mw = np.eye(8, 16) * np.arange(16) / 3
    controlled = cfenv.Problem(network, power="controlled")
    return controlled.evaluate(power_mw=power_mw), rates.evaluate(power_mw)


def test_an_archive_holds_the_powers_and_the_problems_parameters(reports, tmp_path):
    cfenv.save(tmp_path / "plans.npz", reports)
    with np.load(tmp_path / "plans.npz") as stored:
        for block, report in enumerate(reports):
            assert np.array_equal(stored[f"{block}/power_mw"], [report.power_mw])
        assert np.array_equal(stored["1/allowed_links"], [np.eye(8, 16)])
        parameters = [each["parameters"] for each in json.loads(stored["cfenv.json"])["blocks"]]
    assert parameters == [{"power": "controlled"}, {"objective": "max-min"}]
    assert len(cfenv.load_all(tmp_path / "plans.npz")) == 2


def test_a_matlab_file_holds_the_powers_and_is_replaced_without_a_warning(
    reports, tmp_path, recwarn
):
    for report in (*reports, reports[0]):
        cfenv.save(tmp_path / "plan.mat", report)
        stored = scipy.io.loadmat(tmp_path / "plan.mat", squeeze_me=True)
        assert np.array_equal(stored["powerMw"], report.power_mw.T)
        assert np.array_equal(stored["SE"], report.se)
        assert cfenv.load(tmp_path / "plan.mat").size == (8, 16, 2)
    assert stored["power"] == "controlled"
    assert not recwarn


@pytest.mark.parametrize("name", ["problems.npz", "problems.mat"])
def test_a_saved_problem_comes_back_with_its_power_control_or_its_links(name, tmp_path):
    network = cfenv.generate({"aps": 4, "ues": 3, "realisations": 20}, seed=0)
    cfenv.save(tmp_path / name, cfenv.Problem(network, 0.5, "fixed", "total", "controlled"))
    found = cfenv.io.load_problem(tmp_path / name)
    assert (found.scenario, found.objective, found.power) == ("fixed", "total", "controlled")

    allowed = [np.eye(3, 4), np.eye(3, 4, 1)]
    for objective in ("max-min", "sum"):
        cfenv.save(tmp_path / name, [cfenv.RateProblem(network, objective, x) for x in allowed])
        for index, links in enumerate(allowed):
            found = cfenv.io.load_problem(tmp_path / name, index)
            assert (type(found), found.objective) == (cfenv.RateProblem, objective)
            assert np.array_equal(found.links, links)
