"""Problems and results that version 0.2.0 pickled still open, and mean the same."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import cfenv


@pytest.fixture
def stored():
    return pickle.loads(Path(__file__).with_name("0.2.0.pickle").read_bytes())


def test_a_config_has_the_defaults_of_later_keys(stored):
    config = stored["result"].evaluation.problem.network.config
    assert dict(config) == dict(cfenv.Config(aps=4, ues=2, side_m=300, slots=3, realisations=20))


def test_a_result_keeps_its_power(stored):
    result = stored["result"]
    again = result.evaluation.problem.evaluate(result.links)
    assert result.max_power_w == stored["max_power_w"] == pytest.approx(again.max_power_w)
    np.testing.assert_array_equal(result.power_mw > 0, result.links)


def test_an_evaluation_opens_after_its_violations_were_read(stored):
    assert stored["empty"].violations == stored["violations"]
    assert stored["empty"].misses_target.tolist() == [True, True]


def test_a_schedule_keeps_its_costs_and_parameters(stored, tmp_path):
    evaluation = stored["schedule"].evaluation
    expected = {"scenario": "fixed", "wake_j": 500, "handover_j": 200, "outage_j": 10000}
    assert evaluation.parameters == stored["over_time"].parameters == expected
    np.testing.assert_array_equal(evaluation.terms_j, stored["terms_j"])
    cfenv.save(tmp_path / "schedule.npz", evaluation)
    assert cfenv.io.load_problem(tmp_path / "schedule.npz").parameters == expected
