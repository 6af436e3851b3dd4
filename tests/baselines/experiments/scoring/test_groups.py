"""Runs with different training seeds are scored as one method."""

import csv

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from cfenv.baselines import bench
from cfenv.baselines.experiments.bench import Leaderboard
from cfenv.baselines.experiments.methods import resolve_methods
from cfenv.baselines.experiments.runs.rows import row_type, write_csv
from cfenv.baselines.experiments.scoring.case_rows import case_fields
from cfenv.baselines.experiments.scoring.cases import CaseSet
from cfenv.baselines.registry import DEFAULT_TYPE

CaseRow = row_type("CaseRow", case_fields(DEFAULT_TYPE))
RNG = np.random.default_rng(0)
NETWORK = RNG.uniform(0.1, 0.3, 40)
GAPS = NETWORK + RNG.uniform(0, 0.1, (8, 1))


def board_of(reference="optimal", cases_a_network=1, **gaps):
    """Each method's gaps are (runs, cases), to an optimum of 100 W. NaN stands for no plan."""
    runs = {f"{name} #{n}": (name, run) for name in gaps for n, run in enumerate(gaps[name])}
    rows = []
    for case, found in enumerate(np.transpose([run for _, run in runs.values()]).tolist()):
        for name, gap in zip(runs, found, strict=True):
            row = {"method": name, "case": case, "network": case // cases_a_network, "seed": 0}
            row |= {"outcome": "no_plan", "seconds": 1, "total_power_w": 0, "reference": reference}
            if not np.isnan(gap):
                row |= {"outcome": "feasible", "gap": gap, "max_power_w": 100 * (1 + gap)}
            rows.append(map(row.get, CaseRow._fields))
    names = {run: name for run, (name, _) in runs.items()}
    board = Leaderboard(CaseSet(DEFAULT_TYPE, "t", len(rows), None, {}, {}), names, None, None)
    write_csv(board._folder.rows, CaseRow._fields, rows)
    return board


@pytest.mark.parametrize("copies", [1, 3])
def test_the_interval_covers_the_variance_of_both_seeds_and_networks(copies):
    board = board_of(cases_a_network=copies, ppo=GAPS.repeat(copies, axis=1))
    score, details = board.scores()["ppo"], board.details()["ppo"]
    half = 1.96 * np.sqrt(GAPS[:, 0].var() / 8 + NETWORK.var() / 40)
    assert score.mean_gap == pytest.approx(GAPS.mean())
    assert (score.gap_high - score.gap_low) / 2 == pytest.approx(half, rel=0.06)
    iqm = stats.trim_mean(GAPS, 0.25, axis=None)
    assert (details["runs"], details["iqm_gap"]) == (8, pytest.approx(iqm))
    assert details["iqm_low"] < iqm - half / 2 < iqm + half / 2 < details["iqm_high"]
    assert f"{100 * iqm:.2f} % ({100 * details['iqm_low']:.2f} to" in str(board)


def test_a_paired_difference_keeps_the_variance_of_seeds_and_loses_that_of_networks():
    found = board_of(rule=[NETWORK], ppo=GAPS).differences()["ppo"]
    extra_w = 100 * (GAPS - NETWORK)[:, 0]
    value, low, high = found.difference
    assert (*found[:5], value) == (40, 0, 40, 0, 0, pytest.approx(extra_w.mean()))
    assert (high - low) / 2 == pytest.approx(1.96 * extra_w.std() / np.sqrt(8), rel=0.06)
    assert found.relative.value == pytest.approx(np.mean((1 + GAPS) / (1 + NETWORK)) - 1)


def test_a_failure_is_within_no_gap_of_the_profile_and_in_no_pair(monkeypatch, tmp_path):
    saved = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: saved.append(figure))
    board = board_of(ppo=[[0, 0.1], [0.3, np.nan]], rule=[[0.2, 0.2]], never=[[np.nan] * 2])
    board._draw("profile", tmp_path / "profile.png")
    shares = [np.interp([0, 15, 25, 35], *line.get_data()) for line in saved[0].axes[0].lines]
    assert np.array(shares).tolist() == [[0, 0, 100, 100], [25, 50, 50, 75], [0] * 4]
    assert board.differences("rule")["ppo"][:5] == (1, 1, 0, 0, 1)
    assert board.differences("rule")["never"].difference == (None, None, None)
    assert board.scores()["ppo"].mean_gap == pytest.approx(0.4 / 3)


def test_a_group_on_impossible_cases_has_no_scores():
    assert board_of("infeasible", ppo=[[np.nan]] * 2).details()["ppo"]["iqm_gap"] is None


def test_a_repeated_name_or_a_list_makes_a_group_of_different_methods():
    def named(methods):
        return [(each.name, each.group) for each in resolve_methods(methods, DEFAULT_TYPE, "")]

    expected = [("greedy", ""), ("a #1", "a"), ("a #2", "a")]
    assert named(["greedy", "a=greedy", "a=random"]) == expected
    assert named({"greedy": ["greedy"], "a": ["greedy", "random"]}) == expected
    for methods in (["a=greedy", "a=greedy"], {"a": [named, named]}):
        with pytest.raises(ValueError, match="two methods are called 'a'"):
            named(methods)


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_group_is_one_row_of_the_tables_and_clairvoyant_if_any_run_is(tmp_path):
    asked = {"kind": "timeline", "draw": 2, "config": {"aps": 4, "ues": 2, "slots": 3}}
    board = bench(["a=lookahead", "a=myopic", "all-on"], **asked, against="a", out=tmp_path)
    assert set(board.scores("fixed")) == {"a", "all-on"} == {"a", *board.differences()}
    kwh = [row.energy_j / 3.6e6 for row in board.rows() if row.method != "all-on"]
    found = board.details()["a"]
    assert (found["foresight"], found["energy_kwh"]) == ("clairvoyant", pytest.approx(np.mean(kwh)))
    rows = csv.DictReader((tmp_path / "summary.csv").read_text().splitlines())
    runs = {row["method"]: row["runs"] for row in rows}
    assert runs == {"a": "2", "all-on": "1", "a #1": "", "a #2": ""}
    assert (tmp_path / "profile.pdf").exists()
