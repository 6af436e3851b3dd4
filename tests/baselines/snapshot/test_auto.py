import sys

import pytest

import cfenv
from cfenv.baselines import solve
from cfenv.baselines.snapshot import auto
from cfenv.baselines.snapshot.milp import formulations
from tests.enumeration import assert_is_optimum, enumerate_optimum
from tests.strategies import random_problem


@pytest.fixture
def crowded(monkeypatch):
    """A problem that is handed over at once."""
    monkeypatch.setattr(auto, "_MILP_DELAY_S", 0.0)
    config = {"aps": 2, "ues": 10, "tau_p": 10, "side_m": 100, "realisations": 20}
    return cfenv.Problem(cfenv.generate(config, seed=0), 0.1)


def test_at_the_papers_size_the_search_runs():
    result = solve(cfenv.Problem(cfenv.generate(seed=0)))
    assert (result.solver, result.status, result.notes) == ("search", "optimal", ())


def test_with_many_ues_per_ap_the_milp_takes_over_and_says_why(crowded, monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    result, searched = solve(crowded), solve(crowded, "search")
    assert (result.solver, result.status) == ("highs", "optimal")
    assert result.total_power_w == pytest.approx(searched.total_power_w)
    assert result.bound_w == pytest.approx(searched.max_power_w)
    assert "UEs per AP" in result.notes[0]
    assert "Gurobi is not installed" in result.notes[1]


def test_the_search_goes_on_where_the_milp_is_too_large(crowded, monkeypatch):
    monkeypatch.setattr(formulations, "MAX_COEFFICIENTS", 0)
    result = solve(crowded)
    assert (result.solver, result.status) == ("search", "optimal")


def test_an_option_of_the_milp_picks_the_milp():
    problem = random_problem(1, aps=4, ues=2)
    result = solve(problem, formulation="paper")
    assert result.solver in ("gurobi", "highs")
    assert_is_optimum(result, enumerate_optimum(problem))
    with pytest.raises(TypeError, match="no option 'treads'"):
        solve(problem, treads=2)
