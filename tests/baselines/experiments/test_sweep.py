import csv
import json
import re
import statistics

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy import stats

import cfenv
from cfenv.baselines import bench, reproduce, solve, sweep
from cfenv.baselines.experiments.grid import read_axes
from cfenv.baselines.experiments.report.intervals import Cdf
from cfenv.baselines.experiments.runs.seeds import stream
from cfenv.baselines.experiments.selection import in_words
from cfenv.baselines.registry import type_named
from cfenv.cli import main
from tests.io.samples import workspace, write_v7

METHODS, DROPS = ["search", "greedy"], 5
ASKED = {"vary": ["ues=4,8", "scenario=fixed,flexible"], "se": 2.75, "draw": DROPS}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return sweep(METHODS, **ASKED, objective="max", out=tmp_path_factory.mktemp("sweep"))


def solved(ues, scenario, solver="search"):
    networks = [cfenv.generate({"ues": ues}, stream("bench", 0, n)) for n in range(DROPS)]
    return [solve(cfenv.Problem(each, 2.75, scenario), solver) for each in networks]


def students(values):
    mean = statistics.fmean(values)
    return mean, *stats.t.interval(0.95, len(values) - 1, mean, stats.sem(values))


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_means_are_over_feasible_plans_and_shares_over_all_drops(study):
    summaries = {(*each.at.values(), each.method): each for each in study.summaries()}
    assert len(summaries) == 8
    found = summaries[8, "fixed", "search"]
    plans = [each.evaluation for each in solved(8, "fixed") if each.evaluation]
    assert 0 < len(plans) < DROPS
    assert (found.feasible.value, found.impossible) == (len(plans) / DROPS, DROPS - len(plans))
    assert found.mean["power"].value == pytest.approx(np.mean([p.max_power_w for p in plans]))
    expected = students([each.active.sum() for each in solved(8, "flexible")])
    assert summaries[8, "flexible", "search"].mean["active_aps"] == pytest.approx(expected)


@pytest.mark.slow
def test_figures_have_plain_labels_and_one_colour_for_a_scenario(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    small = {"aps": 4, "ues": 2, "realisations": 20}
    found = sweep("all-on", "side_m=200,300", scenario="both", config=small, se=0.5, draw=1)
    found._draw("power", tmp_path / "power.png")
    found._draw("se_cdf", tmp_path / "se_cdf.png")
    reproduce(tmp_path, config=small | {"side_m": 200}, se=0.5, drops=1)
    power, cdf, fig1, *_ = drawn
    assert power.axes[0].get_xlabel() == "Side (m)"
    assert [axes.get_title("left") for axes in cdf.axes] == ["Side 200 m", "Side 300 m"]

    def colours(figure):
        (legend,) = figure.legends
        pairs = zip(legend.get_texts(), legend.get_lines(), strict=True)
        return {text.get_text(): to_hex(line.get_color()) for text, line in pairs}

    assert list(colours(power)) == ["Fixed operators", "Flexible operators"]
    assert colours(power).items() == colours(cdf).items() < colours(fig1).items()
    assert len(set(colours(fig1).values())) == 4


@pytest.mark.parametrize(
    ("kind", "settings", "words"),
    [
        ("snapshot", {"ues": 8, "operators": 1}, ["8 UEs", "1 operator"]),
        (
            "snapshot",
            {"objective": "total", "se": 1.5},
            ["least total power", "target SE 1.5 bit/s/Hz"],
        ),
        ("snapshot", {"ap_power_mw": 200.0, "layout": "grid"}, ["AP power 200 mW", "grid layout"]),
        (
            "timeline",
            {"wake_j": 500.0, "max_speed_m_per_s": 3},
            ["wake penalty 500 J", "max speed 3 m/s"],
        ),
    ],
)
def test_settings_are_put_into_words_with_their_units(kind, settings, words):
    assert in_words(type_named(kind), settings) == words


def test_points_share_their_drops():
    few, many = (cfenv.generate(c, stream("bench", 0, 3)) for c in ({"ues": 4}, {"aps": 36}))
    assert np.array_equal(few.ue_position_m, many.ue_position_m[:4])


@pytest.mark.slow
def test_the_folder_holds_every_case_a_summary_and_the_figures(study):
    rows = table(study.folder / "cases.csv")
    assert len(rows) == DROPS * 4 * 2
    first = solved(4, "fixed")[0].evaluation
    assert (rows[0]["ues"], rows[0]["scenario"]) == ("4", "fixed")
    assert list(map(float, rows[0]["ue_se"].split())) == pytest.approx(first.se, abs=1e-4)
    powers = [float(row["power"] or "nan") for row in table(study.folder / "summary.csv")]
    assert powers[0] == study.summaries()[0].mean["power"].value
    for name in ("power", "gap", "feasible", "active_aps", "time", "se_cdf", "difference"):
        assert (study.folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (study.folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_times_are_labelled_in_words_and_not_in_formulas(study, tmp_path):
    study._draw("time", tmp_path / "time.svg")
    picture = (tmp_path / "time.svg").read_text()
    assert re.search(r"10* m?s\b", picture)
    assert "mathdefault" not in picture


@pytest.mark.slow
def test_a_sweep_resumes_and_may_then_be_set_against_a_value(study, tmp_path, monkeypatch):
    monkeypatch.setattr(type(study), "_draw", lambda self, name, path: path.touch())
    lines = (study.folder / "cases.csv").read_text().splitlines(keepends=True)
    (tmp_path / "cases.csv").write_text("".join(lines[:-5]))
    (tmp_path / "run.json").write_bytes((study.folder / "run.json").read_bytes())
    again = sweep(METHODS, **ASKED, against="scenario=fixed", out=tmp_path)
    assert [row.max_power_w for row in again.rows()] == [row.max_power_w for row in study.rows()]
    pairs = zip(solved(4, "flexible"), solved(4, "fixed"), strict=True)
    saved = [a.max_power_w - b.max_power_w for a, b in pairs if a.evaluation and b.evaluation]
    row = table(tmp_path / "differences.csv")[0]
    assert (row["ues"], row["scenario"], row["pairs"]) == ("4", "flexible", str(len(saved)))
    found = [float(row[f"difference{end}"]) for end in ("", "_low", "_high")]
    assert found == pytest.approx(students(saved))
    sweep(METHODS, **ASKED, against="greedy", out=tmp_path)
    assert {row["against"] for row in table(tmp_path / "differences.csv")} == {"greedy"}
    with pytest.raises(ValueError, match="other settings: vary was"):
        sweep(METHODS, **ASKED | {"vary": "ues=4,6"}, out=tmp_path)


@pytest.mark.slow
def test_bench_gives_the_paired_difference_with_students_interval():
    board = bench(METHODS, draw=DROPS, se=2.5, scenario="flexible", against="greedy")
    rows = list(board.rows())
    pairs = [(a, b) for a, b in zip(rows[::2], rows[1::2], strict=True) if b.gap is not None]
    watts = [a.max_power_w - b.max_power_w for a, b in pairs]
    found = board.differences()["search"]
    assert found.difference == pytest.approx(students(watts))
    assert found.gap_difference == pytest.approx(students([-b.gap for _, b in pairs]))
    assert found[:5] == (len(pairs), sum(w < -1e-5 for w in watts), 0, DROPS - len(pairs), 0)
    assert f"{found.difference.value:+.1f} W" in str(board)


def test_a_cdf_treats_drops_as_the_independent_units():
    cdf, groups = Cdf(np.array([0.0, 2, 9])), [[1, 3], [1, 2], [3, 3], [1, 3], [2, 4], [1, 5]]
    for group in groups:
        cdf.add(np.array(group, float))
    below, middle, above = cdf.intervals().T
    assert middle == pytest.approx(students([0.5, 1, 0, 0.5, 0.5, 0.5]))
    assert (below.tolist(), above.tolist()) == ([0] * 3, [1] * 3)


def test_values_are_read_as_numbers_words_switches_and_lists():
    axes = read_axes(["side-m=.5, 1e3", "layout=grid", "wrap_around=True,false", "dus=[4, 6],2"])
    assert list(axes.values()) == [[0.5, 1000], ["grid"], [True, False], [[4, 6], 2]]


def test_a_key_is_varied_on_the_users_own_networks(tmp_path, capsys):
    cfenv.save(tmp_path / "own.npz", cfenv.generate(seed=0))
    line = ["sweep", "search", "--vary", "dispatcher_w=120,30", "--se", "1", "--json"]
    assert main([*line, "--networks", str(tmp_path / "own.npz")]) == 0
    dear, cheap = (s["mean"]["power"] for s in json.loads(capsys.readouterr().out)["summaries"])
    assert dear["value"] - cheap["value"] == pytest.approx(90 / 0.9)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"vary": "uess=4"}, "cannot vary 'uess': did you mean 'ues'"),
        ({"vary": "ues=4,0"}, "at ues = 0: ues = 0 should be"),
        ({"vary": "ues=4,many"}, "at ues = many"),
        ({"vary": "se=1,-1"}, "at se = -1: se must be positive"),
        ({"vary": "scenario=free"}, "'fixed' or 'flexible'"),
        ({"vary": "objective=max,least"}, "'max' or 'total'"),
        ({"vary": "aps=16,1"}, "aps = 1"),
        ({"vary": "ues=4,4.0"}, "one of its values twice"),
        ({"vary": ["ues=4", "ues=6"]}, "varied twice"),
        ({"vary": "ues="}, "no values"),
        ({"vary": "ues"}, "KEY=VALUE"),
        ({"vary": []}, "say what to vary"),
        ({"vary": {"ues": range(200), "aps": range(200)}}, "at most 10,000"),
        ({"vary": "se=1,2", "se": 1}, "cannot be given as well"),
        ({"vary": "ues=4", "against": "best"}, "against must be one of greedy"),
        ({"vary": "ues=4", "against": "ues=5"}, "no value that the sweep takes"),
        ({"vary": "dus=2", "networks": cfenv.generate(seed=0)}, "cannot be varied on the given"),
    ],
)
def test_a_bad_key_or_value_is_refused_before_anything_runs(tmp_path, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        sweep("greedy", **arguments, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "vary",
    [
        "precoder=lp-mmse,mr",
        "fading=correlated,uncorrelated",
        "azimuth_spread_deg=5,30",
        "elevation_spread_deg=5,30",
        "realisations=20,40",
        "tau_p=8,12",
        "pilot_power_mw=10,100",
        "shadowing_db=0,8",
    ],
)
def test_a_key_that_a_files_own_statistics_override_is_refused(tmp_path, vary):
    variables = {name: value for name, value in workspace().items() if name != "tau_p"}
    with pytest.raises(ValueError, match=f"{vary.partition('=')[0]} cannot be varied on the given"):
        sweep("equal", vary, kind="rates", networks=write_v7(tmp_path / "whole.mat", variables))


def test_a_key_of_the_statistics_is_varied_on_a_file_without_them(tmp_path):
    variables = {name: value for name, value in workspace().items() if name not in ("bk", "Ck")}
    file = write_v7(tmp_path / "gains.mat", variables)
    one, other = sweep("equal", "precoder=lp-mmse,mr", kind="rates", networks=file).summaries()
    assert one.mean["rate"].value != other.mean["rate"].value


@pytest.mark.slow
def test_intervals_from_two_drops_stay_within_what_is_possible():
    config = {"aps": 4, "ues": 3, "side_m": 450, "realisations": 20, "dus": 1}
    found = [
        *sweep("greedy", "se=0.5,1,1.5", config=config, draw=2).summaries(),
        *reproduce(config=config, se=(0.5, 1, 1.5), drops=2),
    ]
    assert all(
        each.low >= 0 for at in found for n, each in at.mean.items() if each.low and "sav" not in n
    )
    for some in (found[:3], found[3:]):
        assert max(each.mean["active_aps"].high or 0 for each in some) == 4
