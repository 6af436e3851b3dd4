import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import cfenv
from cfenv.baselines import Result, bench, load_suite, solve
from cfenv.baselines.experiments.runs.seeds import stream
from cfenv.baselines.experiments.suites import DATA, SUITES
from cfenv.baselines.registry import DEFAULT_TYPE
from cfenv.baselines.suites.__main__ import main

RECIPES = {name: each for name, each in SUITES.items() if each.problem_type == "snapshot"}
# A released suite never changes: published tables cite it by name.
DIGESTS = {
    "paper-v1": "027e7a58dcc8b89a",
    "medium-v1": "0ee06bf38868ab74",
    "large-v1": "fbc94a63fd09d038",
    "city-v1": "971d2ec317b1b96b",
    "timeline-v1": "87515f928e3e9cde",
    "medium-timeline-v1": "19d5a3d76ff0dc7a",
    "sleep-v1": "2724486a8f7c0f97",
    "munich-v1": "ff4eaf10bcf75cb4",
}


@pytest.mark.parametrize("name", RECIPES)
def test_every_stored_plan_is_feasible_at_its_stored_power(name):
    suite, recipe = load_suite(name), RECIPES[name]
    stored = json.loads((DATA / f"{suite.name}.json").read_text())["cases"]
    assert len(suite) == len(stored) == recipe.instances * 2 * len(recipe.se)
    for case, entry in zip(suite, stored, strict=True):
        assert case.problem.network.config.model_dump() == cfenv.load_config(name).model_dump()
        assert bool(entry["links"]) == (entry["status"] in ("optimal", "feasible"))
        if not entry["links"]:
            continue
        links = np.zeros(case.problem.network.size[:2], dtype=bool)
        links.flat[[int(each) for each in entry["links"].split()]] = True
        report = case.problem.evaluate(links)
        assert report.feasible
        assert report.max_power_w == pytest.approx(entry["max_power_w"], abs=1e-9)
        assert report.total_power_w == pytest.approx(entry["total_power_w"], abs=1e-9)
        assert entry["bound_w"] <= report.max_power_w + 1e-9
        if entry["status"] == "optimal":
            assert entry["bound_w"] == pytest.approx(report.max_power_w, abs=1e-5)


@pytest.mark.parametrize("name", RECIPES)
def test_no_stored_bound_is_beaten_by_the_plan_of_a_harder_case(name):
    cases = {}
    for case in load_suite(name):
        cases.setdefault(case.network, []).append(case)
    for group in cases.values():
        for easy in group:
            for hard in group:
                allowed = easy.problem.scenario == "flexible" or hard.problem.scenario == "fixed"
                if (
                    allowed
                    and easy.problem.se[0] <= hard.problem.se[0]
                    and hard.reference.evaluation
                ):
                    assert easy.reference.bound_w <= hard.reference.max_power_w + 1e-5


@pytest.mark.parametrize("name", ["paper", "medium", "large", "city"])
def test_each_objectives_reference_is_no_worse_by_it_than_the_others(name):
    lower = 0
    for by_max, by_total in zip(load_suite(name), load_suite(name, objective="total"), strict=True):
        old, new = by_max.reference, by_total.reference
        assert by_total.problem.objective == "total"
        assert (old.status == "infeasible") == (new.status == "infeasible")
        if old.evaluation:
            assert new.bound_w - 1e-5 <= new.total_power_w <= old.total_power_w + 1e-5
            assert old.max_power_w <= new.max_power_w + 1e-5
            lower += new.total_power_w < old.total_power_w - 1e-5
    assert lower


def test_bench_scores_the_total_against_its_stored_references(monkeypatch):
    monkeypatch.setitem(DEFAULT_TYPE.solvers, "auto", None)  # No reference can be solved.
    board = bench("greedy", scenario="flexible", se=1.5, first=4, objective="total")
    cases = load_suite("paper", scenario="flexible", se=1.5, first=4, objective="total")
    for row, case in zip(board.rows(), cases, strict=True):
        assert row.gap == pytest.approx(row.total_power_w / case.reference.total_power_w - 1)
    assert "Gaps are in the total power" in str(board)


@pytest.mark.parametrize(("name", "digest"), DIGESTS.items())
def test_a_released_suite_never_changes(name, digest):
    assert load_suite(name).digest == digest


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["max", "total"])
def test_the_milp_confirms_stored_optima(objective):
    for case in load_suite("paper", scenario="fixed", se=[0.5, 3], first=1, objective=objective):
        result = solve(case.problem, "highs")
        assert result.status == case.reference.status
        assert result.total_power_w == pytest.approx(case.reference.total_power_w, abs=1e-4)


def test_the_suites_take_a_few_megabytes():
    def size(name):
        return sum(path.stat().st_size for path in DATA.glob(f"{name}-v*"))

    over_time = [size(name) for name in ("timeline", "medium-timeline", "sleep", "munich")]
    assert max(over_time) < 10e6
    assert size("city") < 3.5e6
    assert size("*") - sum(over_time) - size("city") < 5e6


def test_the_timelines_stored_schedules_cost_their_stored_optima():
    suite = load_suite("timeline")
    assert len(suite) == 60
    for case in suite:
        assert case.reference.status == "optimal"
        assert case.reference.total_j == pytest.approx(case.reference.bound_j, abs=1e-4)


@pytest.mark.slow
def test_the_medium_timelines_have_schedules_that_beat_a_policy_and_bounds_below_them():
    suite = load_suite("medium-timeline")
    assert len(suite) == 12
    assert all(case.reference.bound_j < case.reference.total_j for case in suite)
    assert suite[1].reference.total_j < solve(suite[1].problem, "coverage").total_j


@pytest.mark.slow
def test_the_exact_solver_confirms_stored_optima_of_timelines():
    for case in load_suite("timeline", first=1):
        assert solve(case.problem).total_j == pytest.approx(case.reference.total_j, abs=1e-4)


@pytest.mark.slow
def test_the_sleep_suite_is_the_default_for_deep_sleep_and_holds_its_optima():
    board = bench("all-on", sleep="deep", scenario="fixed", first=1, progress=False)
    assert "sleep-v1" in board.title
    for case in load_suite("sleep", first=1):
        assert (case.problem.lead_slots, case.problem.timeline.config.idle_ues) == (1, "excluded")
        assert solve(case.problem).total_j == pytest.approx(case.reference.total_j, abs=1e-4)
    for case in load_suite("sleep")[::11]:
        assert case.reference.status == "optimal"
        assert case.reference.total_j == pytest.approx(case.reference.bound_j, abs=1e-4)


def test_a_slice_holds_just_the_cases_asked_for():
    suite = load_suite("paper", scenario="flexible", se=[2, 1], first=3)
    found = [(case.network, case.problem.scenario, case.problem.se[0]) for case in suite]
    assert found == [(n, "flexible", se) for n in range(3) for se in (1, 2)]
    assert len(suite.networks) == 3
    assert [case.network for case in suite[2:5]] == [1, 1, 2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"name": "huge"}, "unknown suite 'huge': choose from paper, medium, large"),
        ({"se": 0.7}, "no cases at SE 0.7: its targets are 0.5, 1, 1.5"),
        ({"se": []}, "se must be one target or a list"),
        ({"scenario": "free"}, "'fixed' or 'flexible'"),
        ({"first": 0}, "first must be a whole number from 1"),
    ],
)
def test_a_slice_that_does_not_exist_is_refused_with_the_choices(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        load_suite(**arguments)


def test_suites_are_apart_from_integer_seeds_their_children_and_other_runs():
    taken = {
        network.ue_position_m[0, 0] for name in RECIPES for network in load_suite(name).networks
    }
    assert len(taken) == sum(recipe.instances for recipe in RECIPES.values())
    seeds = [*range(3000), *np.random.SeedSequence(1).spawn(200)]
    seeds += [stream(purpose, 1, n) for purpose in ("bench", "reproduce") for n in range(100)]
    assert not taken & {1000 * np.random.default_rng(seed).random() for seed in seeds}
    # The same shortcut does find a suite's own seed.
    assert 1000 * np.random.default_rng(stream("suite paper", 1, 0)).random() in taken


def test_the_command_rebuilds_a_suite(tmp_path, capsys):
    main(["paper", "--first", "2", "--out", str(tmp_path)])
    rebuilt = load_suite(tmp_path / "paper-v1.json")
    assert "optimal" in capsys.readouterr().out
    assert len(rebuilt) == 24
    if json.loads((DATA / "paper-v1.json").read_text())["versions"]["numpy"] != np.__version__:
        pytest.skip("another NumPy may draw other networks")
    for new, old in zip(rebuilt, load_suite("paper", first=2), strict=True):
        assert new.reference.status == old.reference.status
        assert new.reference.total_power_w == pytest.approx(old.reference.total_power_w)


def test_plans_are_never_paired_with_other_networks_or_read_from_a_newer_format(tmp_path):
    path = shutil.copy(DATA / "paper-v1.json", tmp_path)
    cfenv.save(tmp_path / "paper-v1.npz", cfenv.generate(seed=0))
    with pytest.raises(ValueError, match="does not hold the networks"):
        load_suite(path)
    (tmp_path / "paper-v1.json").write_text('{"format": 2}')
    with pytest.raises(ValueError, match="upgrade cfenv"):
        load_suite(path)


def test_another_objectives_references_start_from_the_released_plans(tmp_path):
    line = "large --first 1 --objective total --time-limit 1e-9 --out"
    main([*line.split(), str(tmp_path)])
    rebuilt = load_suite(tmp_path / "large-v1.total.json")
    for new, old in zip(rebuilt, load_suite("large", first=1), strict=True):
        assert new.reference.total_power_w <= old.reference.total_power_w + 1e-5


def test_a_solve_that_ctrl_c_cut_short_never_becomes_a_reference(monkeypatch, tmp_path):
    def interrupted(problem, **_):
        return Result("unknown", interrupted=True)

    monkeypatch.setitem(DEFAULT_TYPE.solvers, "auto", SimpleNamespace(load=lambda: interrupted))
    with pytest.raises(SystemExit, match="130"):
        main(["paper", "--first", "1", "--out", str(tmp_path)])
    assert len((tmp_path / "cases.csv").read_text().splitlines()) == 1
    assert not (tmp_path / "paper-v1.json").exists()
