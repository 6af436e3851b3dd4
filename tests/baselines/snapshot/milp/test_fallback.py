import math
import sys

import numpy as np
import pytest

import cfenv
from cfenv.baselines import solve
from cfenv.baselines.snapshot.milp import solvers
from cfenv.baselines.snapshot.milp.backend import Answer
from cfenv.baselines.snapshot.milp.highs import run_highs
from cfenv.baselines.snapshot.milp.solvers import solve_milp
from tests.enumeration import assert_is_optimum, enumerate_optimum
from tests.strategies import random_problem


@pytest.fixture(scope="module")
def problem():
    network = cfenv.generate(cfenv.Config(aps=4, ues=3, side_m=300, realisations=30), seed=0)
    return cfenv.Problem(network, se=1.0)


def _assert_fell_back(problem, reason):
    result = solve_milp(problem, time_limit=math.inf)
    assert_is_optimum(result, enumerate_optimum(problem))
    assert result.solver == "highs"
    assert reason in result.notes[0]


def test_gurobi_is_preferred_and_silent(problem, capfd):
    pytest.importorskip("gurobipy")
    result = solve_milp(problem, time_limit=math.inf)
    assert (result.solver, result.status, result.notes) == ("gurobi", "optimal", ())
    assert capfd.readouterr() == ("", "")


def test_without_gurobi_highs_runs_silently(problem, monkeypatch, capfd):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    _assert_fell_back(problem, "Gurobi is not installed")
    assert capfd.readouterr() == ("", "")
    with pytest.raises(ImportError, match="pip install gurobipy"):
        solve(problem, "gurobi")


def test_with_an_expired_licence_highs_runs(problem, monkeypatch):
    gurobipy = pytest.importorskip("gurobipy")

    def expired(**options):
        raise gurobipy.GurobiError(10009, "License expired 2020-01-01")

    monkeypatch.setattr(gurobipy, "Env", expired)
    _assert_fell_back(problem, "License expired")
    with pytest.raises(OSError, match="License expired"):
        solve(problem, "gurobi")


def test_a_model_beyond_the_free_licence_goes_to_highs():
    pytest.importorskip("gurobipy")
    problem = cfenv.Problem(cfenv.generate(seed=0), se=50)
    result = solve_milp(problem, time_limit=math.inf, formulation="paper")
    if result.solver == "gurobi":
        pytest.skip("this Gurobi licence has no size limit")
    assert result.status == "infeasible"
    assert "too large for this Gurobi licence" in result.notes[0]


def test_a_false_infeasibility_that_a_known_plan_refutes_is_solved_again(problem, monkeypatch):
    def wrong_with_presolve(request):
        return run_highs(request) if request.careful else Answer([], math.inf, finished=True)

    monkeypatch.setattr(solvers, "run_highs", wrong_with_presolve)
    optimum = enumerate_optimum(problem)
    result = solve(problem, "highs", start=problem.evaluate(optimum.links))
    assert_is_optimum(result, optimum)
    assert "safer settings" in result.notes[0]


def test_a_back_end_that_stays_wrong_proves_nothing(problem, monkeypatch):
    def serves_nobody(request):
        return Answer([np.zeros(len(request.program.cost))], 1e3, finished=True)

    monkeypatch.setattr(solvers, "run_highs", serves_nobody)
    optimum = enumerate_optimum(problem)
    result = solve(problem, "highs", start=problem.evaluate(optimum.links))
    assert result.status == "feasible"
    assert result.bound_w <= optimum.max_power_w


def test_plans_that_fail_the_evaluator_are_cut_off_until_the_optimum_is_left(monkeypatch):
    monkeypatch.setattr("cfenv.baselines.snapshot.milp.components._SMALLEST", 0.05)
    for seed in range(12):
        problem = random_problem(seed, aps=4, ues=3)
        assert_is_optimum(solve(problem, "highs"), enumerate_optimum(problem))
