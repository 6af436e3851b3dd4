import csv
import shutil

import numpy as np
import pytest
from scipy import stats

import cfenv
from cfenv.baselines import reproduce, solve
from cfenv.baselines.experiments import reproduce as reproduction
from cfenv.baselines.experiments.runs.seeds import stream

STUDY = {"se": [1, 2.5], "drops": 5}
PARTS = ("dispatcher", "radio_units", "fronthaul", "processors")


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    return folder, reproduce(folder, **STUDY)


@pytest.mark.slow
def test_a_point_is_the_mean_of_the_first_drops_feasible_in_both_scenarios(run):
    results = []
    while sum(all(each.evaluation for each in pair) for pair in results) < 5:
        network = cfenv.generate(seed=stream("reproduce", 0, len(results)))
        results.append([solve(cfenv.Problem(network, 2.5, s)) for s in ("fixed", "flexible")])
    assert len(results) > 5
    common = [pair for pair in results if all(each.evaluation for each in pair)]
    rows = table(run[0] / "fig1.csv")[2:]
    for n, (point, row) in enumerate(zip(run[1][2:], rows, strict=True)):
        assert (point.drawn, point.drops, point.unproved) == (len(results), 5, 0)
        assert float(row["feasible"]) == np.mean([pair[n].status == "optimal" for pair in results])
        for name in ("max_power_w", "total_power_w"):
            watts = [getattr(pair[n], name) for pair in common]
            expected = (np.mean(watts), *stats.ttest_1samp(watts, 0).confidence_interval())
            assert point.mean[name] == pytest.approx(expected)
            assert [float(row[name + end]) for end in ("", "_low", "_high")] == [*point.mean[name]]
    savings = [fixed.max_power_w - flexible.max_power_w for fixed, flexible in common]
    assert float(rows[1]["max_saving_w"]) == pytest.approx(np.mean(savings))


@pytest.mark.slow
def test_the_four_parts_add_up_to_the_power(run):
    for row in table(run[0] / "fig2.csv"):
        for whose, operators in (("max", 1), ("total", 2)):
            parts = [float(row[f"{whose}_{part}_w"]) for part in PARTS]
            assert sum(parts) == pytest.approx(float(row[f"{whose}_power_w"]))
            assert parts[0] == pytest.approx(operators * 120 / 0.9)
        assert parts[1] == pytest.approx((6.8 * 4 + 4) * float(row["active_aps"]))


@pytest.mark.slow
def test_both_figures_come_as_pdf_and_png(run):
    for name in ("fig1", "fig2"):
        assert (run[0] / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (run[0] / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_a_cut_off_run_resumes_on_two_workers_to_the_same_files(run, tmp_path):
    shutil.copy(run[0] / "run.json", tmp_path)
    whole = (run[0] / "drops.csv").read_bytes()
    (tmp_path / "drops.csv").write_bytes(whole[: len(whole) // 3])
    assert reproduce(tmp_path, **STUDY, jobs=2) == run[1]
    for name in ("drops.csv", "fig1.csv", "fig2.csv"):
        assert (tmp_path / name).read_bytes() == (run[0] / name).read_bytes()
    with pytest.raises(ValueError, match="drops was 5 and is now 6"):
        reproduce(tmp_path, **STUDY | {"drops": 6})


def test_each_network_is_drawn_once_for_all_targets_and_scenarios(monkeypatch):
    drawn, draw = [], reproduction.draw_network
    monkeypatch.setattr(
        reproduction, "draw_network", lambda *given: drawn.append(1) or draw(*given)
    )
    assert len(reproduce(se=[0.25, 0.5, 0.75], drops=3)) == 6
    assert len(drawn) == 1 + 3  # One more checks the arguments before the run.


def test_a_target_out_of_reach_ends_at_the_most_draws_with_an_empty_point(tmp_path):
    point = reproduce(tmp_path, se=[0.5, 20], drops=1, max_draws=4)[-1]
    assert (point.drawn, point.drops, point.feasible.value) == (4, 0, 0)
    assert point.mean["max_power_w"].value is None
    assert table(tmp_path / "fig1.csv")[-1]["max_power_w"] == ""


def test_a_heuristics_points_are_marked_as_unproved():
    assert [point.unproved for point in reproduce(se=0.25, drops=2, solver="all-on")] == [2, 2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"solver": "cplex"}, "unknown solver 'cplex'"),
        ({"drops": 0}, "drops must be a whole number from 1"),
        ({"max_draws": 3}, "max_draws must be a whole number from 35"),
        ({"se": [1, float("nan")]}, "se must be positive"),
    ],
)
def test_wrong_arguments_are_refused_before_anything_is_written(tmp_path, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        reproduce(tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_the_curve_lands_on_an_independent_implementations(reference):
    lines = (reference / "README.md").read_text().splitlines()
    curve = [line.replace("%", "").split("|")[1:-1] for line in lines if line.count("%") == 2]
    curve = {float(se): [float(cell) for cell in cells] for se, *cells in curve}
    for point in reproduce(se=[1, 2], drops=60):
        expected = curve[point.se][point.scenario == "flexible" :: 2]
        found = (point.feasible, point.mean["max_power_w"], point.mean["total_power_w"])
        for theirs, ours, scale in zip(expected, found, (100, 1, 1), strict=True):
            assert abs(theirs / scale - ours.value) <= ours.high - ours.low
