import time

import pytest

import cfenv
from cfenv.baselines import solve
from cfenv.baselines.snapshot.milp import highs


@pytest.fixture(scope="module")
def problem():
    return cfenv.Problem(cfenv.generate({"aps": 12, "ues": 5}, seed=3), se=1.0, scenario="fixed")


def _watch(monkeypatch, stall_s, on_callback):
    """Returns a list that fills with each HiGHS that is made."""
    made, load = [], highs.load

    def watched(program):
        solver, number = load(program), len(made)
        solver.cbMipInterrupt.subscribe(lambda event: on_callback(number))
        made.append(solver)
        return solver

    monkeypatch.setattr(highs, "load", watched)
    monkeypatch.setattr(highs, "_STALL_S", stall_s)
    monkeypatch.setattr(highs, "_STALL_PER_COEFFICIENT_S", 0.0)
    return made


def _seeds(made):
    return [solver.getOptions().random_seed for solver in made]


def _assert_is_optimum(result, problem):
    optimum = solve(problem, "search")
    assert result.status == optimum.status == "optimal"
    assert result.max_power_w == pytest.approx(optimum.max_power_w, abs=1e-6)
    assert result.total_power_w == pytest.approx(optimum.total_power_w, abs=1e-6)


def test_a_run_that_falls_silent_starts_again_with_another_seed(problem, monkeypatch):
    made = _watch(monkeypatch, 0.5, lambda number: time.sleep(0.6 if number == 0 else 0))
    _assert_is_optimum(solve(problem, "highs"), problem)
    assert _seeds(made)[1] == _seeds(made)[0] + 1


@pytest.mark.slow
def test_a_slow_run_that_shows_life_goes_on(problem, monkeypatch):
    pauses = [1.0] * 6
    made = _watch(monkeypatch, 5.0, lambda number: time.sleep(pauses.pop() if pauses else 0))
    _assert_is_optimum(solve(problem, "highs"), problem)
    assert not pauses
    assert len(set(_seeds(made))) == 1


def test_too_short_a_wait_grows_until_the_optimum_is_proved(problem, monkeypatch):
    made = _watch(monkeypatch, 1e-4, lambda number: None)
    _assert_is_optimum(solve(problem, "highs"), problem)
    assert len(set(_seeds(made))) > 2


@pytest.mark.slow
def test_a_real_cycle_is_escaped(reference, monkeypatch):
    """With presolve and the default seed, HiGHS 1.16 never leaves this problem's root."""
    monkeypatch.setitem(highs._OPTIONS, "presolve", "on")
    network = cfenv.load(reference / "single_antenna_16ap_4ue.mat", 0)
    problem = cfenv.Problem(network, se=0.25, scenario="flexible")
    _assert_is_optimum(solve(problem, "highs", time_limit=300), problem)
