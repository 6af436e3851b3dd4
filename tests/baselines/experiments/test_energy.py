"""Runs on timelines report energy and service, and tighten a reference that a method beats."""

import csv

import numpy as np
import pytest
from matplotlib.figure import Figure

import cfenv
from cfenv.baselines import bench, solve, sweep
from cfenv.baselines.experiments.scoring import running
from cfenv.baselines.experiments.scoring.case_rows import BEATS_A_PROOF, score_answer, tighten
from cfenv.baselines.methods.calling import read_answer
from cfenv.baselines.registry import type_of
from cfenv.baselines.timeline.result import TimelineResult

SMALL = {"aps": 4, "ues": 3, "side_m": 400, "slots": 6, "session_s": 30, "pause_s": 20}
TIMELINE = cfenv.generate_timeline(SMALL, seed=0)
PROBLEM = cfenv.TimelineProblem(TIMELINE)


def by_hand(report):
    """The share served, the kWh and the Mbit/J, at 20 MHz and slots of 10 s."""
    served, joules = report.links.any(axis=2) & (TIMELINE.se > 0), 10 * report.power_w.sum()
    mbit = TIMELINE.se[served].sum() * 20 * 10
    return served.sum() / (TIMELINE.se > 0).sum(), joules / 3.6e6, mbit / (joules + report.wake_j)


@pytest.fixture
def figures(monkeypatch):
    drawn = {}

    def save(figure, _, format, **options):
        drawn[figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel(), format] = figure

    monkeypatch.setattr(Figure, "savefig", save)
    return drawn


@pytest.mark.slow
def test_a_sweep_of_the_outage_penalty_draws_each_policy_and_the_optimum(figures, tmp_path):
    prices = [50_000, 900, 2000]
    asked = {"timelines": [TIMELINE], "against": "outage_j=900", "out": tmp_path}
    study = sweep("myopic", {"outage_j": prices}, **asked)
    figure = figures["Demands not served", "Energy (kWh)", "png"]
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names == ["myopic", "Optimum in hindsight"]
    problems = [cfenv.TimelineProblem(TIMELINE, outage_j=each) for each in sorted(prices)]
    for line, solver in zip(figure.axes[0].lines, ("myopic", "auto"), strict=True):
        served, kwh, mbit = np.transpose([by_hand(solve(p, solver).evaluation) for p in problems])
        assert served[0] < served[-1]
        assert line.get_xydata() == pytest.approx(np.column_stack([100 * (1 - served), kwh]))
        assert all(each in str(study) for each in (f"{kwh[-1]:.4g}", f"{mbit[-1]:.4f}"))
    first = next(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    columns = [f"reference_{name}" for name in ("served_share", "energy_kwh", "mbit_per_j")]
    assert [float(first[name]) for name in columns] == pytest.approx(
        [served[-1], kwh[-1], mbit[-1]]
    )
    assert not any("=" in y for _, y, _ in figures)
    captions = {end: bool(each.texts) for (*_, end), each in figures.items()}
    assert captions == {"png": True, "pdf": False}


@pytest.mark.slow
def test_a_cheaper_schedule_becomes_the_reference_and_the_table_says_so(monkeypatch):
    poor, good = (solve(PROBLEM, name).evaluation for name in ("all-on", "myopic"))
    unproved = TimelineResult("feasible", poor, 1000.0)
    monkeypatch.setattr(running, "solve_in_full", lambda *_: unproved)
    board = bench(["all-on", "myopic"], timelines=[TIMELINE], scenario="flexible")
    first, second = board.rows()
    assert (first.gap, second.gap) == pytest.approx((poor.total_j / good.total_j - 1, 0))
    saving = 1 - good.total_j / poor.total_j
    assert (first.untightened_gap, second.untightened_gap) == pytest.approx((0, -saving))
    assert (first.reference_total_j, first.bound_j) == (good.total_j, 1000)
    assert (first.reference, second.outcome) == ("feasible", "feasible")
    assert first.reference_energy_kwh == pytest.approx(by_hand(good)[1])
    found = [board.details()["all-on"][n] for n in ("served_share", "energy_kwh", "mbit_per_j")]
    assert found == pytest.approx(by_hand(poor))
    assert "In 1 case the best known schedule was tightened" in str(board)
    assert f"Better than the reference: myopic, in 1 case, by up to {100 * saving:.2f}" in str(
        board
    )
    assert "Best found in hindsight" in str(board)


def test_a_schedule_that_beats_a_proved_bound_tightens_nothing():
    poor, good = (solve(PROBLEM, name).evaluation for name in ("all-on", "myopic"))
    wrong = TimelineResult("feasible", poor, poor.total_j - 1)
    row, _ = score_answer(PROBLEM, wrong, read_answer(good, type_of(PROBLEM), PROBLEM))
    tighten(PROBLEM, [row])
    assert (row["reason"], row["reference_total_j"]) == (BEATS_A_PROOF, poor.total_j)


@pytest.mark.slow
def test_energy_and_service_are_given_for_each_scenario_apart():
    lines = str(bench(["myopic"], timelines=[TIMELINE])).splitlines()
    for scenario in ("fixed", "flexible"):
        kwh = by_hand(solve(cfenv.TimelineProblem(TIMELINE, scenario)).evaluation)[1]
        (line,) = (each for each in lines if each.startswith("Optimum") and scenario in each)
        assert float(line.split("%")[1].split()[0]) == pytest.approx(kwh, rel=1e-3)
