import csv
import importlib.util

import numpy as np
import pytest

import cfenv
from cfenv.baselines import solve
from cfenv.baselines.snapshot.milp.formulations import build
from tests.baselines.snapshot.milp.corners import CORNERS, corner_problem, total_at_the_edge
from tests.enumeration import assert_is_optimum, enumerate_optimum
from tests.strategies import COSTS, random_problem

needs_gurobi = pytest.mark.skipif(
    importlib.util.find_spec("gurobipy") is None, reason="gurobipy is not installed"
)
backends = pytest.mark.parametrize("solver", ["highs", pytest.param("gurobi", marks=needs_gurobi)])
formulations = pytest.mark.parametrize("formulation", ["compact", "paper"])
sweep = pytest.mark.parametrize(
    ("solver", "formulation"),
    [
        ("highs", "compact"),
        pytest.param("highs", "paper", marks=pytest.mark.slow),
        pytest.param("gurobi", "compact", marks=[needs_gurobi, pytest.mark.slow]),
        pytest.param("gurobi", "paper", marks=[needs_gurobi, pytest.mark.slow]),
    ],
)
SIZES = [(5, 3), (4, 4), (6, 2), (3, 5), (4, 3), (2, 2), (5, 1), (1, 2)]


@sweep
@pytest.mark.parametrize("costs", COSTS)
def test_the_milp_finds_what_enumeration_finds(solver, formulation, costs):
    first = 100 * list(COSTS).index(costs)
    for seed in range(first, first + (16 if formulation == "compact" else 8)):
        problem = random_problem(seed, *SIZES[seed % 8], costs=costs, operators=1 + seed % 3)
        result = solve(problem, solver, formulation=formulation)
        assert_is_optimum(result, enumerate_optimum(problem))
        assert (result.solver, result.notes) == (solver, solve(problem, "search").notes)


@sweep
@pytest.mark.parametrize("corner", CORNERS)
def test_a_solvers_tolerances_never_decide_the_answer(solver, formulation, corner):
    for seed in range(5 if formulation == "compact" else 2):
        problem = corner_problem(corner, seed, SIZES[seed], enumerate_optimum)
        result = solve(problem, solver, formulation=formulation)
        assert_is_optimum(result, enumerate_optimum(problem))


@sweep
@pytest.mark.parametrize(("objective", "idle"), [("total", 0), ("total", 0.4), ("max", 0.4)])
def test_the_milp_takes_either_objective_and_idle_ues(solver, formulation, objective, idle):
    for seed in range(10 if formulation == "compact" else 5):
        choices = {"operators": 3 - seed % 3, "objective": objective, "idle": idle}
        problem = random_problem(seed, *SIZES[seed % 5], **choices)
        result = solve(problem, solver, formulation=formulation)
        assert_is_optimum(result, enumerate_optimum(problem))
        assert result.notes == solve(problem, "search").notes  # Only why it is infeasible.


@backends
@pytest.mark.parametrize("corner", CORNERS)
def test_a_solvers_tolerances_never_decide_the_least_total(solver, corner):
    for seed in range(3):
        choices = {"operators": 2, "objective": "total", "idle": 0.2}
        problem = corner_problem(corner, seed, SIZES[seed], enumerate_optimum, **choices)
        assert_is_optimum(solve(problem, solver), enumerate_optimum(problem))


@backends
@formulations
@pytest.mark.parametrize("scenario", ["fixed", "flexible"])
@pytest.mark.parametrize(("objective", "dispatchers"), [("max", 1), ("total", 2)])
def test_with_every_ue_idle_the_optimum_is_the_empty_plan(
    solver, formulation, scenario, objective, dispatchers
):
    problem = cfenv.Problem(cfenv.generate({"aps": 4, "ues": 2}, seed=0), 0, scenario, objective)
    result = solve(problem, solver, formulation=formulation)
    assert (result.status, result.links.any()) == ("optimal", False)
    assert result.bound_w == pytest.approx(dispatchers * 120 / 0.9)


@pytest.mark.parametrize("solver", ["highs", pytest.param("gurobi", marks=needs_gurobi)])
@pytest.mark.parametrize("seed", [67, 352])
def test_a_lower_maximum_is_worth_one_more_link_only_within_the_tolerance(solver, seed):
    maxima = []
    for link_w in (9e-6, 1.1e-5):
        problem = total_at_the_edge(seed, link_w)
        result = solve(problem, solver)
        assert_is_optimum(result, enumerate_optimum(problem))
        maxima.append(result.max_power_w)
    assert maxima[0] < maxima[1] - 20


@backends
def test_the_optimum_that_presolve_cuts_off_in_highs_is_found(solver):
    problem = random_problem(9_000_001_068, 7, 3)
    optimum = enumerate_optimum(problem)
    for seed in range(10):
        assert_is_optimum(solve(problem, solver, seed=seed), optimum)


@pytest.mark.slow
@backends
def test_the_milp_agrees_with_the_search_beyond_enumeration(solver):
    for seed in range(6):
        problem = random_problem(seed, aps=8, ues=4)
        assert_is_optimum(solve(problem, solver), solve(problem, "search").evaluation)


@backends
def test_a_start_changes_nothing_that_is_proved(solver):
    improved = 0
    for seed in range(12):
        problem = random_problem(seed)
        easier = cfenv.Problem(problem.network, problem.se / 3, problem.scenario)
        known = enumerate_optimum(problem)
        if known is not None:
            start = easier.evaluate(known.links, np.ones(5, dtype=bool))
            result = solve(easier, solver, start=start)
            assert_is_optimum(result, enumerate_optimum(easier))
            improved += result.max_power_w < easier.evaluate(known.links).max_power_w
    assert improved


@pytest.mark.slow
@backends
def test_reference_optima_are_reproduced(solver, reference):
    with (reference / "optima.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    for row in (rows[number] for number in (0, 4, 136, 137, 138, 146, 147)):
        network = cfenv.load(reference / row["file"], int(row["index"]))
        result = solve(cfenv.Problem(network, float(row["se"]), row["scenario"]), solver, 300)
        assert result.status == row["status"]
        if result.status == "optimal":
            assert result.max_power_w == pytest.approx(float(row["max_power_w"]), abs=1e-3)
            assert result.total_power_w == pytest.approx(float(row["total_power_w"]), abs=1e-3)


def _shape(problem, formulation):
    program, variables = build(problem, formulation)
    return program.matrices(variables.highest).matrix.shape


def test_the_compact_form_fits_the_free_licence_with_room_for_cuts():
    assert max(_shape(cfenv.Problem(cfenv.generate(seed=0)), "compact")) < 1300


def test_the_compact_form_fits_the_free_licence_with_a_dense_c(reference):
    for name in ("grid_16ap_8ue.mat", "random_16ap_8ue.mat"):
        assert max(_shape(cfenv.Problem(cfenv.load(reference / name)), "compact")) < 1700


def test_the_papers_form_has_every_variable_and_row_that_it_prints():
    rows, columns = _shape(cfenv.Problem(cfenv.generate(seed=0)), "paper")
    k, ap, m, w = 8, 16, 2, 8
    assert columns == k * ap + ap + 2 * w + k * ap**2 + k * m + m + 1
    per_operator = 6 * m + m  # (16), (17), (24)–(27), and that one DU is on
    assert rows == per_operator + k + 2 * ap + 3 * k * ap**2 + 2 * k * m + k * 8 * 8 + k * ap
