"""Tables say what was cut short, what is not proved, and how many demands were served."""

import csv
import dataclasses
import io
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

import cfenv
from cfenv.baselines import bench, solve, sweep
from cfenv.baselines.experiments.scoring.case_rows import SERVICE

SMALL = {"aps": 4, "ues": 3, "side_m": 400, "slots": 6, "session_s": 30, "pause_s": 20}
TIMELINE = cfenv.generate_timeline(SMALL, seed=0)
PROBLEM = cfenv.TimelineProblem(TIMELINE)
AT_ONCE = 1e-9
"""A time limit that has passed before the first slot."""


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def first_half(slot):
    """It serves nobody in the last three slots, and reports a search that was cut short."""
    slot.effort_limited = True
    return np.full(4, slot.index < 3), slot.solve().ue_operator


@pytest.mark.parametrize("name", ["auto", "all-on", "myopic", "coverage", "forecast", "lookahead"])
def test_a_result_says_whether_its_policy_was_cut_short(name):
    assert solve(PROBLEM, name, AT_ONCE).timed_out
    assert not solve(PROBLEM, name).timed_out


@pytest.mark.slow
def test_a_policy_that_is_cut_short_is_a_timeout_in_bench_and_sweep():
    def wrapped(problem, time_limit):
        return solve(problem, "lookahead", time_limit, horizon=2)

    asked = {"timelines": [TIMELINE], "scenario": "flexible", "time_limit": AT_ONCE}
    board = bench(["lookahead", wrapped], **asked)
    study = sweep("lookahead", "wake_j=100", **asked)
    for row in (*board.rows(), *study.rows()):
        assert (row.outcome, row.gap, row.total_j) == ("timeout", None, None)
    assert [(each.failed, each.mean_gap) for each in board.scores().values()] == [(1, None)] * 2
    assert study.summaries()[0].failed == 1
    for text in map(str, (board, study)):
        assert "Failed" in text
        assert "No whole schedule: lookahead, in 1 case" in text
    assert solve(PROBLEM, wrapped, AT_ONCE).timed_out


@pytest.mark.slow
def test_a_policy_that_is_cut_short_only_in_its_untimed_first_call_is_scored():
    calls = []

    def slow_at_first(problem):
        calls.append(None)
        return dataclasses.replace(solve(problem, "all-on"), timed_out=len(calls) == 1)

    (row,) = bench(slow_at_first, timelines=[TIMELINE], scenario="flexible").rows()
    assert row.outcome == "feasible"


UNPROVED = {"timelines": [TIMELINE], "scenario": "flexible", "reference_limit": AT_ONCE}


@pytest.fixture(scope="module")
def expected():
    """Of `first_half`: the share served, and the gap to the bound of a solve that had no time."""
    report = PROBLEM.play(first_half)
    demands = TIMELINE.se > 0
    served = (report.links.any(axis=2) & demands).sum() / demands.sum()
    assert 0 < served < 1
    return served, report.total_j / solve(PROBLEM, "auto", AT_ONCE).bound_j - 1


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    return bench([first_half, "myopic"], **UNPROVED, out=tmp_path_factory.mktemp("run"))


def test_bench_shows_the_share_served_the_gap_to_the_bound_and_limits_of_effort(board, expected):
    row, other = board.rows()
    assert (row.reference, row.effort_limited, other.effort_limited) == ("feasible", True, False)
    assert (row.served_share, row.gap_to_bound) == pytest.approx(expected)
    assert row.gap < row.gap_to_bound
    summary = next(r for r in table(board.folder / "summary.csv") if r["method"] == "first_half")
    found = [float(summary[key]) for key in ("served_share", "mean_gap_to_bound", "effort_limited")]
    assert found == pytest.approx([*expected, 1])
    files = [(board.folder / name).read_text() for name in ("table.md", "table.tex")]
    for text in (str(board), *files):
        assert all(each in text for each in ("Served", "Gap to bound", "Effort limited"))
        assert f"{100 * expected[0]:.1f}" in text
        assert f"{100 * expected[1]:.2f}" in text
        assert "Feasible" not in text


def test_the_plot_reaches_up_to_the_gap_to_the_bound(board, expected, tmp_path, monkeypatch):
    saved = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: saved.append(figure))
    board._draw("gap_time", tmp_path / "plot.png")
    (axes,) = saved[0].axes
    assert pytest.approx(100 * expected[1]) in [line.get_ydata()[-1] for line in axes.lines]
    legend = [text.get_text() for text in saved[0].legends[0].get_texts()]
    assert f"first_half: {100 * expected[0]:.1f} %" in legend


@pytest.mark.slow
def test_a_sweep_shows_them_too(expected, tmp_path, monkeypatch):
    saved = {}

    def save(figure, path, **_):
        saved[figure.axes[0].get_ylabel()] = [each.get_ydata() for each in figure.axes[0].lines]

    monkeypatch.setattr(Figure, "savefig", save)
    study = sweep(first_half, "wake_j=2000", **UNPROVED, out=tmp_path)
    (summary,) = table(tmp_path / "summary.csv")
    found = [float(summary[key]) for key in ("served_share", "gap_to_bound", "effort_limited")]
    assert found == pytest.approx([*expected, 1])
    assert all(each in str(study) for each in ("Served", "Gap to bound", "Effort limited"))
    assert saved["Demands served (%)"][0] == pytest.approx([100 * expected[0]])
    assert saved["Gap to the best known (%)"][-1][-1] == pytest.approx(100 * expected[1])


@pytest.mark.slow
def test_with_a_proved_optimum_both_gaps_are_the_same_and_one_is_shown():
    proved = bench("greedy", scenario="flexible", se=1, first=2)
    assert all(row.gap_to_bound == row.gap for row in proved.rows())
    assert "bound" not in str(proved)


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_rows_without_the_newest_columns_get_them_and_the_run_resumes(board, expected, tmp_path):
    shutil.copy(board.folder / "run.json", tmp_path)
    rows, text = table(board.folder / "cases.csv"), io.StringIO()
    rows[1]["seconds"] = "61.0"  # Version 0.2.0 scored such a policy as if it had finished.
    old = csv.DictWriter(text, list(rows[0])[:-9], extrasaction="ignore", lineterminator="\n")
    old.writeheader()
    old.writerows(rows)
    (tmp_path / "cases.csv").write_text(text.getvalue() + "first_half,cau")
    resumed = bench([first_half, "myopic"], **UNPROVED, out=tmp_path)
    unknown = ["effort_limited", "mbit_per_j", *SERVICE.values()]
    upgraded = [row | dict.fromkeys(unknown, "") | {"untightened_gap": row["gap"]} for row in rows]
    assert table(tmp_path / "cases.csv") == upgraded
    assert resumed.scores()["first_half"].mean_gap_to_bound == pytest.approx(expected[1])
    assert "WARNING: myopic reached the time limit in 1 case" in str(resumed)
