"""The solvers of `Problem(power="controlled")`."""

import csv
import itertools
import math

import numpy as np
import pytest

import cfenv
from cfenv.baselines import Result, deadline, export_milp, solve
from cfenv.baselines.snapshot.power_control import search
from cfenv.baselines.snapshot.power_control.solvers import cross_checked
from cfenv.links import controlled
from tests.cone_enumeration import least_operator_w, optimum_w, random_controlled_problem

SIZES = [(3, 3), (4, 2), (2, 4), (3, 2), (1, 2), (4, 1)]


def value_w(problem, result):
    return math.inf if result.evaluation is None else problem.criterion.value_w(result.evaluation)


def assert_matches_enumeration(seed, solver, sizes=SIZES):
    problem = random_controlled_problem(seed, *sizes[seed % len(sizes)])
    result, expected_w = solve(problem, solver), optimum_w(problem)
    assert result.status == ("optimal" if expected_w < math.inf else "infeasible")
    assert value_w(problem, result) == pytest.approx(expected_w, abs=1e-3)
    assert expected_w - 1.01e-3 <= result.bound_w <= expected_w + 1e-4
    if result.evaluation is not None:
        plan = problem.evaluate(power_mw=result.power_mw)
        assert plan.feasible
        for m, power_w in enumerate(plan.power_w):
            ues = np.flatnonzero(plan.ue_operator == m).tolist()
            assert power_w == pytest.approx(least_operator_w(problem, m, ues), abs=1e-3)


@pytest.fixture
def counted_clock(monkeypatch):
    """Make each reading of the solvers' clock take a millisecond, whatever the machine's speed."""
    ticks = itertools.count()
    monkeypatch.setattr(deadline, "clock", lambda: next(ticks) / 1000)


@pytest.mark.parametrize("seed", range(24))
def test_the_optimum_is_that_of_enumeration(seed):
    assert_matches_enumeration(seed, "auto")


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["search", "auto"])
def test_the_optimum_is_that_of_enumeration_on_many_problems(solver):
    for seed in range(24, 300):
        assert_matches_enumeration(seed, solver)


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "module"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
def test_the_cone_program_has_the_same_optimum(solver, module):
    pytest.importorskip(module)
    for seed in range(40):  # SCIP stalls on a few problems that are only a little larger.
        assert_matches_enumeration(seed, solver, [(3, 2), (2, 2), (2, 3), (1, 2)])


@pytest.mark.parametrize(("solver", "module"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
@pytest.mark.parametrize("case", [(1000294, 2, 3), (1000527, 2, 4)])
def test_a_plan_on_the_very_edge_of_feasibility_is_not_lost(solver, module, case):
    pytest.importorskip(module)
    problem = random_controlled_problem(*case)  # Its targets need an AP's full power.
    assert solve(problem, solver).max_power_w == pytest.approx(optimum_w(problem), abs=1e-3)


@pytest.mark.slow
def test_scip_survives_more_solves_than_its_libraries_count_threads():
    pytest.importorskip("pyscipopt")
    network = cfenv.generate(cfenv.Config(aps=2, ues=2, operators=1, side_m=200), seed=0)
    problem = cfenv.Problem(network, se=1.0, power="controlled")
    values_w = [solve(problem, "scip").max_power_w for _ in range(70)]
    assert values_w == pytest.approx([optimum_w(problem)] * 70, abs=1e-3)


@pytest.mark.parametrize("status", ["optimal", "infeasible"])
def test_a_general_solvers_wrong_proof_is_withdrawn(status):
    problem = cfenv.Problem(cfenv.generate(seed=0), se=1.0, power="controlled")
    poor = solve(problem, "all-on")
    claims = {"optimal": (poor.evaluation, poor.max_power_w), "infeasible": (None, math.inf)}
    wrong = Result(status, *claims[status], solver="peer")
    result = cross_checked(lambda problem, **options: wrong)(problem, time_limit=10)
    assert (result.status, result.bound_w) == ("feasible", None)
    assert result.max_power_w < poor.max_power_w
    assert f"refutes peer's claim of '{status}'" in result.notes[0]


def test_leaves_that_the_duality_solver_leaves_open_go_to_clarabel(monkeypatch):
    settled, settle = [], controlled.LinkSelection._settle_leaf

    def counting(self, *arguments):
        settled.append(settle(self, *arguments))
        return settled[-1]

    monkeypatch.setattr(controlled, "ITERATIONS", 1)
    monkeypatch.setattr(controlled.LinkSelection, "_settle_leaf", counting)
    for seed in range(12):
        assert_matches_enumeration(seed, "search")
    assert len(settled) > 10


def test_every_reference_optimum_is_matched(reference):
    rows = list(csv.DictReader((reference / "power_optima.csv").read_text().splitlines()))
    assert len(rows) == 40
    for row in rows:
        network = cfenv.load(reference / row["file"], index=int(row["index"]), config={"dus": 4})
        settings = float(row["se"]), row["scenario"], row["objective"]
        problem = cfenv.Problem(network, *settings, power="controlled")
        result = solve(problem)
        assert result.status == row["status"], row
        assert value_w(problem, result) == pytest.approx(float(row["power_w"] or "inf"), abs=1e-3)


@pytest.mark.slow
def test_the_tie_break_spares_a_third_operator():
    config = cfenv.Config(aps=6, ues=3, operators=3, side_m=400, realisations=50)
    for seed in range(4):
        problem = cfenv.Problem(cfenv.generate(config, seed), se=2.0, power="controlled")
        options = [
            [least_operator_w(problem, m, [k for k in range(3) if at[k] == m]) for m in range(3)]
            for at in itertools.product(range(3), repeat=3)
        ]
        highest_w = min(map(max, options))
        total_w = min(sum(each) for each in options if max(each) < highest_w + 1e-5)
        assert solve(problem).total_power_w == pytest.approx(total_w, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("time_limit", [0.02, 0.06, 0.15])
def test_a_stopped_solve_has_a_valid_bound_and_beats_fixed_shares(counted_clock, time_limit):
    problem = cfenv.Problem(cfenv.generate("large", seed=1003), se=1.5, power="controlled")
    result = solve(problem, time_limit=time_limit)
    fixed = solve(problem.replace(power="fixed"), time_limit=time_limit)
    assert result.status == "feasible"
    assert "time limit" in result.notes[0]
    assert (
        result.bound_w <= 337.7 <= result.max_power_w + 0.1
    )  # The optimum, proved without a limit
    assert result.max_power_w < fixed.max_power_w


def test_a_problem_too_large_to_prove_ends_by_itself_and_says_so(monkeypatch):
    monkeypatch.setattr(search, "MOST_AP_SETS", 10)
    monkeypatch.setattr("cfenv.baselines.snapshot.power_control.solvers._PATIENCE", 20)
    problem = cfenv.Problem(cfenv.generate(seed=0), se=2.0, power="controlled")
    result = solve(problem)
    assert result.status == "feasible"
    assert result.notes[0].startswith("too large to prove")
    monkeypatch.undo()
    assert result.bound_w <= solve(problem).max_power_w <= result.max_power_w + 1e-3


def test_ctrl_c_returns_the_best_plan_so_far(monkeypatch):
    def interrupted(self):
        yield
        raise KeyboardInterrupt

    monkeypatch.setattr(search.ControlledSearch, "prove", interrupted)
    result = solve(cfenv.Problem(cfenv.generate(seed=0), se=1.0, power="controlled"))
    assert (result.status, result.interrupted) == ("feasible", True)


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_sets_of_aps_are_listed_as_itertools_lists_them(block, monkeypatch):
    monkeypatch.setattr(search, "_BLOCK", block)
    items = np.array([2, 3, 5, 7, 11, 13])
    for size in range(1, 7):
        expected = list(map(list, itertools.combinations(items.tolist(), size)))
        assert np.concatenate(list(search._combinations(items, size))).tolist() == expected


@pytest.mark.slow
def test_annealing_comes_near_the_optimum():
    gaps = []
    for seed in range(100, 106):
        problem = cfenv.Problem(cfenv.generate(seed=seed), se=1.5, power="controlled")
        result = solve(problem, "annealing")
        assert result.status == "feasible"
        assert result.max_power_w < solve(problem.replace(power="fixed")).max_power_w
        gaps.append(result.max_power_w / solve(problem).max_power_w - 1)
    assert -1e-5 < min(gaps) <= np.median(gaps) < 0.01


@pytest.mark.parametrize("solver", ["all-on", "greedy", "local-search"])
def test_a_heuristics_links_get_the_least_powers(solver):
    problem = cfenv.Problem(cfenv.generate(seed=0), se=1.0, power="controlled")
    result, fixed = solve(problem, solver), solve(problem.replace(power="fixed"), solver)
    assert np.array_equal(result.active, fixed.active)
    assert result.evaluation.se == pytest.approx(np.ones(8), abs=1e-6)
    assert (result.status, result.bound_w) == ("feasible", None)


def test_a_start_keeps_its_powers():
    problem = cfenv.Problem(cfenv.generate(seed=0), se=2.0, power="controlled")
    best = solve(problem)
    again = solve(problem, start=best, time_limit=0)
    assert again.max_power_w == pytest.approx(best.max_power_w, abs=1e-4)


def small(seed, **keys):
    return cfenv.generate({"realisations": 30, "side_m": 700, "dus": 8, **keys}, seed=seed)


def test_a_start_that_is_a_hair_better_at_one_operator_is_still_improved_at_the_other():
    problem = cfenv.Problem(small(96, aps=8, ues=4), 2.19, "fixed", power="controlled")
    best = solve(problem)
    wasteful = best.links | np.outer(
        best.evaluation.ue_operator == 0, problem.network.ap_operator == 0
    )
    again = solve(problem, start=wasteful)
    assert again.status == "optimal"
    assert again.evaluation.power_w == pytest.approx(best.evaluation.power_w, abs=1e-3)


def test_links_that_barely_miss_the_targets_are_proved_to():
    problem = cfenv.Problem(small(181, aps=8, ues=4, tau_p=2), 1.9, "fixed", power="controlled")
    assert solve(problem).status == "optimal"


def test_there_is_a_plan_at_once_if_every_link_together_serves():
    network = small(6, aps=6, ues=4, operators=1, tau_p=2)
    problem = cfenv.Problem(network, solve(cfenv.RateProblem(network)).value, power="controlled")
    assert solve(problem, time_limit=0).status == "feasible"


@pytest.mark.parametrize("solver", ["auto", "search", "annealing"])
def test_idle_ues_need_no_ap(solver):
    result = solve(cfenv.Problem(small(0, aps=36), 0, power="controlled"), solver)
    assert not result.active.any()
    assert result.status == ("feasible" if solver == "annealing" else "optimal")


def test_the_causes_of_infeasibility_allow_for_power_control():
    network = cfenv.generate(seed=0)
    se = np.where(np.arange(8) == 0, 30.0, 1.0)
    (cause,) = solve(cfenv.Problem(network, se, power="controlled")).notes
    rates = (
        cfenv.RateProblem(network, links=np.outer(se > 1, network.ap_operator == m)) for m in (0, 1)
    )
    most = max(solve(each).value for each in rates)
    assert cause.endswith(f"UE 0 (at most {math.ceil(100 * most) / 100:g} bit/s/Hz)")


def test_what_takes_only_linear_programs_refuses_clearly(tmp_path):
    problem = cfenv.Problem(cfenv.generate(seed=0), power="controlled")
    with pytest.raises(ValueError, match="use 'auto', 'scip' or 'gurobi'"):
        solve(problem, "highs")
    with pytest.raises(ValueError, match="power='fixed'"):
        export_milp(problem, tmp_path / "problem.mps")
