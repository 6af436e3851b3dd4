"""`generate`, `solve`, `bench` and `sweep` on timelines."""

import csv
import json
from pathlib import Path

import pytest

import cfenv
from cfenv.baselines import bench, solve
from cfenv.cli import main

SMALL = {"aps": 4, "ues": 3, "side_m": 400, "slots": 6, "session_s": 30, "pause_s": 20}
METHODS = """
import numpy as np

def by_slot(slot):
    return slot.solve()

def by_prices(obs, info):
    return np.zeros(4 + 3 * 2, np.float32)
by_prices.env_id = "CellFreeTimelinePrices-v0"

def whole(problem):
    report = problem.play(by_slot)
    return report.active, report.ue_operator
"""


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("small.toml").write_text("\n".join(f"{key} = {value}" for key, value in SMALL.items()))
    Path("mine.py").write_text(METHODS)
    assert main(["generate", "walks.npz", "--timeline", "-n", "2", "--config", "small.toml"]) == 0


def printed(capsys, line):
    capsys.readouterr()
    assert main([*line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_solve_takes_a_generated_timeline_with_its_prices_and_only_when_asked(capsys):
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(SMALL, seed=0), "fixed", wake_j=50)
    found = printed(capsys, "solve walks.npz --timeline --scenario fixed --wake-j 50")
    assert (found["kind"], found["status"]) == ("timeline", "optimal")
    assert found["total_j"] == pytest.approx(solve(problem).total_j)
    assert found["total_j"] == pytest.approx(problem.evaluate(found["active"]).total_j)
    assert printed(capsys, "solve walks.npz")["kind"] == "snapshot"


@pytest.mark.slow
def test_bench_calls_causal_only_what_is_shown_one_slot_at_a_time(capsys):
    mine = "mine.py:by_slot mine.py:by_prices mine.py:whole"
    line = f"bench myopic lookahead auto {mine} --timeline walks.npz --scenario flexible --out run"
    scores = printed(capsys, line)["scores"]
    causal = {name for name, score in scores.items() if score["foresight"] == "causal"}
    assert causal == {"myopic", "mine.py:by_slot", "mine.py:by_prices"}
    assert scores["auto"]["mean_gap"] == 0 < scores["myopic"]["mean_gap"]
    for name in mine.split():
        assert scores[name]["mean_gap"] == pytest.approx(scores["myopic"]["mean_gap"])
    assert "lookahead (clairvoyant)" in Path("run/table.md").read_text()


@pytest.mark.slow
def test_a_function_in_memory_is_labelled_by_what_it_takes():
    def sampled(slot, samples=1):
        return slot.solve()

    def best_of(problem, samples=1):
        return problem.play(sampled)

    board = bench([sampled, best_of], timelines="walks.npz", scenario="fixed", first=1)
    labels = {name: found["foresight"] for name, found in board.details().items()}
    assert labels == {"sampled": "causal", "best_of": "clairvoyant"}


@pytest.mark.slow
def test_a_sweep_varies_a_price_and_a_key_of_the_walk(capsys, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    vary = "--vary wake_j=0,500 --vary slots=2,3"
    printed(capsys, f"sweep all-on --timeline {vary} --config small.toml --draw 1 --out run")
    rows = list(csv.DictReader(Path("run/cases.csv").read_text().splitlines()))
    assert [float(row["wake_j"]) for row in rows] == [0, 0, 4 * 500, 4 * 500]
    assert [float(row["given_wake_j"]) for row in rows] == [0, 0, 500, 500]
    assert float(rows[1]["energy_j"]) > 1.4 * float(rows[0]["energy_j"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve walks.npz --solver myopic", "It solves the kind 'timeline', and this is"),
        ("solve --slot-s 30", "--slot-s is for a timeline"),
        ("bench greedy --draw 1 --slot-s 30", "--slot-s is for a timeline"),
        ("solve --wake-j 3", "wake_j is for a timeline"),
        ("solve walks.npz --timeline --export-milp model.lp", "--export-milp is for a snapshot"),
        ("bench myopic --timeline walks.npz --objective total", "objective is for a snapshot"),
        ("bench myopic --timeline --suite paper", "holds no problems of the kind 'timeline'"),
    ],
)
def test_what_belongs_to_the_other_kind_is_refused(capsys, line, cause):
    assert main(line.split()) == 2
    assert cause in capsys.readouterr().err
