import threading
import time

import pytest
from numba.core.compiler_lock import global_compiler_lock

import cfenv
from cfenv.baselines import deadline, solve
from cfenv.baselines.registry import DEFAULT_TYPE

HOUR = 3600.0


@pytest.fixture(scope="module")
def problem():
    return cfenv.Problem(cfenv.generate({"aps": 4, "ues": 2, "side_m": 200}, seed=0), 1)


@pytest.fixture(params=DEFAULT_TYPE.solvers)
def solver(request):
    if request.param == "gurobi":
        pytest.importorskip("gurobipy")
    return request.param


def test_compilation_counts_neither_as_time_nor_against_the_limit(problem, solver, monkeypatch):
    expected = solve(problem, solver)
    now, alone = [time.perf_counter()], threading.Lock()

    def after_an_hour_of_compiling():
        if threading.current_thread() is threading.main_thread() and alone.acquire(blocking=False):
            with global_compiler_lock:
                now[0] += HOUR
            alone.release()
        return now[0]

    monkeypatch.setattr(time, "perf_counter", after_an_hour_of_compiling)
    monkeypatch.setattr(deadline._compiling, "total_s", 0.0)  # Restored afterwards.
    found = solve(problem, solver, time_limit=60)
    assert now[0] > HOUR
    assert found.seconds == pytest.approx(0, abs=1e-3)
    assert (found.status, found.notes) == (expected.status, expected.notes)
    assert found.max_power_w == expected.max_power_w


def test_an_unknown_option_is_named(problem, solver):
    with pytest.raises(TypeError, match="has no option 'trails': "):
        solve(problem, solver, trails=5)


@pytest.mark.parametrize(
    ("solver", "own"),
    [("greedy", "it has no options"), ("genetic", "trials, population"), ("highs", "threads")],
)
def test_so_are_the_options_that_the_solver_has(problem, solver, own):
    with pytest.raises(TypeError, match=own):
        solve(problem, solver, tries=5)
