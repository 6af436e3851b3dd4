import contextlib
import json
import sys

import matplotlib.image
import pytest

import cfenv
from cfenv.cli import demo, main

LEAST_W = {"fixed": 430.3199674811543, "flexible": 285.1412739921162}
"""By Gurobi, at seed 1 and SE 1."""


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def without_agent(monkeypatch):
    monkeypatch.delattr(cfenv, "agents", raising=False)
    monkeypatch.setitem(sys.modules, "cfenv.agents", None)


@pytest.fixture
def rows_of(capsys, monkeypatch):
    """Run the demo's first part alone, without its picture."""
    monkeypatch.setattr("cfenv.drawing.save_picture", lambda *_, **__: None)
    monkeypatch.setattr(
        demo, "_sleep_rows_in_background", lambda seed: contextlib.nullcontext(list)
    )
    monkeypatch.setattr(demo, "_timeline_rows", lambda seed: [])
    monkeypatch.setattr(demo, "_power_control_rows", lambda problems: [])

    def rows_of(*arguments):
        assert main(["demo", "--json", *arguments]) == 0
        rows = json.loads(capsys.readouterr().out)["rows"]
        return {(row["scenario"], row["method"]): row for row in rows}

    return rows_of


def test_the_demo_scores_each_policy_against_the_optimum_of_its_scenario(rows_of, without_agent):
    rows = rows_of("--seed", "1", "--se", "1")
    for scenario, least_w in LEAST_W.items():
        assert rows[scenario, "optimum"]["max_power_w"] == pytest.approx(least_w)
        greedy = rows[scenario, "greedy policy"]
        assert greedy["feasible"]
        assert greedy["gap"] == pytest.approx(greedy["max_power_w"] / least_w - 1)
        assert (scenario, "random policy") in rows
    assert all((row["gap"] is not None) == row["feasible"] for row in rows.values())


@pytest.mark.slow
def test_the_demo_shows_a_policy_play_and_saves_the_picture(capsys):
    assert main(["demo"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert any("switch AP" in line for line in lines)
    assert "8 of 8 UEs on target" in next(line for line in lines if line.startswith("  stop"))
    assert sum("optimum" in line and "0.0%" in line for line in lines) == 3
    assert "Busiest operator W (minimised)" in next(line for line in lines if "Scenario" in line)
    assert sum(" controlled " in line for line in lines) == 2
    assert lines[-4].startswith("trained agent")
    assert lines[-3].startswith("optimum in hindsight")
    assert matplotlib.image.imread("demo.png").shape[:2] == (960, 1680)


def test_the_demo_can_minimise_the_total(rows_of, without_agent):
    rows = rows_of("--objective", "total")
    best, greedy = (rows["flexible", name] for name in ("optimum", "greedy policy"))
    assert best["total_power_w"] <= greedy["total_power_w"] < 675  # The min-max plan draws 675.9 W.
    assert greedy["gap"] == pytest.approx(greedy["total_power_w"] / best["total_power_w"] - 1)


def test_the_demo_goes_on_to_power_control_and_timelines(capsys, monkeypatch, without_agent):
    monkeypatch.setattr("cfenv.drawing.save_picture", lambda *_, **__: None)
    monkeypatch.setattr("joblib.externals.loky.cpu_count", lambda: 1)
    assert main(["demo", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    fixed, controlled = document["power_control"][2:]
    assert fixed["optimum_w"] == document["rows"][-1]["max_power_w"]
    assert (controlled["scenario"], controlled["power"]) == ("flexible", "controlled")
    assert controlled["optimum_w"] < fixed["optimum_w"]
    for task, wake_j in (("timeline", 16 * 2000), ("sleep", 0)):  # With a lead, APs start on.
        all_on, *others, best = document[task]
        assert (all_on["wake_j"], best["method"]) == (wake_j, "optimum in hindsight")
        for row in (all_on, *others):
            assert row["gap"] == pytest.approx(row["total_j"] / best["total_j"] - 1)
            assert row["gap"] > 0


def test_the_demo_says_where_no_plan_exists(rows_of, without_agent):
    rows = rows_of("--se", "8")
    assert ("flexible", "no plan exists") in rows
    assert not any(row["feasible"] or row["gap"] for row in rows.values())


def test_the_demo_shows_the_agent_only_with_its_extra(rows_of, request):
    pytest.importorskip("cfenv.agents")
    assert rows_of()["flexible", "trained agent"]["feasible"]
    request.getfixturevalue("without_agent")
    assert ("flexible", "trained agent") not in rows_of()
