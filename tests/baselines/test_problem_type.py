"""A new type of problem works in `solve`, `bench` and `sweep` with no change to any of them."""

import math
import os
import sys
from pathlib import Path

import pytest

import cfenv
from cfenv.baselines import bench, solve, sweep
from cfenv.baselines.registry import PROBLEM_TYPES, changed_parameters, type_named

BEST, LOPSIDED = 2 * math.log2(1 + 3), math.log2(1 + 5.5) + math.log2(1 + 0.5)
METHODS = {"equal": "toy_rates:equal", "lopsided": "toy_rates:lopsided"}
ASKED = {"kind": "toy", "draw": 2, "config": {"aps": 4, "realisations": 20}}


@pytest.fixture
def toy(monkeypatch, tmp_path):
    """The module registers its type when it is imported, here and in each method's process."""
    monkeypatch.syspath_prepend(Path(__file__).parent)
    (tmp_path / "sitecustomize.py").write_text("import toy_rates")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), *sys.path]))
    import toy_rates

    yield toy_rates
    del PROBLEM_TYPES["toy"], sys.modules["toy_rates"]


def test_solve_keeps_the_real_numbers_of_a_plan(toy):
    problem = toy.Rates(cfenv.generate({"aps": 4, "ues": 2}, seed=0))
    assert solve(problem).bound_se == pytest.approx(BEST)
    assert solve(problem, toy.lopsided).evaluation.power_w == [5.5, 0.5]


@pytest.mark.slow
def test_bench_scores_a_metric_that_is_maximised(toy):
    board = bench(METHODS, **ASKED, against="equal")
    scores, difference = board.scores(), board.differences()["lopsided"]
    assert (scores["equal"].optimal_share, scores["lopsided"].contradictions) == (1, 0)
    assert scores["lopsided"].mean_gap == pytest.approx(1 - LOPSIDED / BEST)
    assert (difference.wins, difference.losses) == (0, 2)
    assert difference.difference.value == pytest.approx(LOPSIDED - BEST)
    assert difference.relative.value == pytest.approx(LOPSIDED / BEST - 1)
    assert "sum SE, which is what is maximised" in str(board)
    assert "An interval above 0 is a win" in str(board)


def test_a_declared_parameter_is_a_key_of_a_sweep_and_wins_over_a_preset(toy):
    study = sweep("toy_rates:equal", "preset=plain,boost", **ASKED, budget_w=6)
    assert [each.mean["rate"].value for each in study.summaries()] == pytest.approx([BEST] * 2)
    assert "Sum SE (95 %)" in str(study)
    assert "4.000 bit/s/Hz" in str(study)


@pytest.mark.parametrize("given", [{"scenario": "fixed"}, {"se": 1}])
def test_scenarios_and_targets_are_refused_where_a_type_has_none(toy, given):
    with pytest.raises(ValueError, match="does not apply to problems of the kind 'toy'"):
        bench(METHODS, **ASKED, **given)


def test_a_parameter_at_its_default_is_dropped_unless_a_preset_moves_that(toy):
    rates, timeline = type_named("toy"), type_named("timeline")
    assert changed_parameters(rates, budget_w=6) == {}
    assert changed_parameters(rates, budget_w=6, preset="boost") == {
        "preset": "boost",
        "budget_w": 6,
    }
    assert changed_parameters(timeline, wake_j=2000, handover_j=1) == {"handover_j": 1}
