import csv
import functools
import itertools
import signal
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cfenv
from cfenv.baselines import deadline, solve
from cfenv.baselines.snapshot.search import power_cache, solver
from tests.enumeration import assert_is_optimum, enumerate_optimum
from tests.strategies import random_problem, tiny_problems

OBJECTIVES = pytest.mark.parametrize("objective", ["max", "total"])


def _figures(result):
    return result.status, pytest.approx((result.max_power_w, result.total_power_w), abs=1e-4)


def test_the_search_reproduces_every_reference_optimum(reference):
    networks = functools.cache(lambda name: cfenv.load_all(reference / name))
    with (reference / "optima.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 100
    for row in rows:
        network = networks(row["file"])[int(row["index"])]
        result = solve(cfenv.Problem(network, float(row["se"]), row["scenario"]), "search")
        assert result.status == row["status"], row
        if result.status == "optimal":
            expected = float(row["max_power_w"]), float(row["total_power_w"])
            assert (result.max_power_w, result.total_power_w) == pytest.approx(expected, abs=1e-3)


@OBJECTIVES
@pytest.mark.parametrize("idle", [pytest.param(0.0, marks=pytest.mark.slow), 0.35])
@settings(max_examples=150)
@given(data=st.data())
def test_the_search_agrees_with_enumeration(objective, idle, data):
    problem = data.draw(tiny_problems(objective=objective, idle=idle))
    assert_is_optimum(solve(problem, "search"), enumerate_optimum(problem))


@pytest.mark.parametrize("objective", [pytest.param("max", marks=pytest.mark.slow), "total"])
@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([(9, 4), (5, 8), (7, 6), (12, 2)]))
def test_the_search_agrees_with_the_milp_beyond_enumeration(objective, seed, size):
    problem = random_problem(seed, *size, objective=objective, idle=0.1)
    result = solve(problem, "search")
    expected = (result.status, (result.max_power_w, result.total_power_w))
    assert _figures(solve(problem, "highs")) == expected


@OBJECTIVES
@pytest.mark.parametrize("seed", range(40))
def test_pausing_and_forgetting_change_no_answer(monkeypatch, seed, objective):
    problem = random_problem(seed, aps=10, ues=7, objective=objective, idle=0.1)
    result = solve(problem, "search")
    monkeypatch.setattr(solver, "_SLICE", 300)
    monkeypatch.setattr(solver, "_FIRST_ROUND", 2000)
    monkeypatch.setattr(power_cache, "_MEMORY_BYTES", 500)
    expected = (result.status, (result.max_power_w, result.total_power_w))
    assert _figures(solve(problem, "search")) == expected


@OBJECTIVES
def test_with_every_ue_idle_the_optimum_is_the_empty_plan(objective):
    problem = random_problem(0, operators=2, objective=objective, idle=1.0)
    result = solve(problem, "search", time_limit=0)
    assert_is_optimum(result, enumerate_optimum(problem))
    assert not result.links.any()


def test_the_search_takes_more_ues_than_a_word_has_bits():
    config = {"aps": 2, "ues": 70, "tau_p": 70, "side_m": 100, "realisations": 10}
    problem = cfenv.Problem(cfenv.generate(config, seed=0), 0.001, "fixed")
    assert solve(problem, "search").links.sum(axis=0).tolist() == [35, 35]


def test_an_idle_cloud_that_overflows_is_infeasible():
    problem = cfenv.Problem(cfenv.generate({"du_capacity_gops": 5, "dus": [99, 1]}, seed=0), 1)
    result = solve(problem, "search")
    assert (result.status, result.bound_w, result.links) == ("infeasible", np.inf, None)


@OBJECTIVES
def test_a_search_cut_short_anywhere_has_a_valid_plan_and_bound(monkeypatch, objective):
    problem = cfenv.Problem(cfenv.generate("medium", seed=0), 1.5, objective=objective)
    value = f"{objective}_power_w"
    optimum_w = getattr(solve(problem, "search"), value)
    monkeypatch.setattr(solver, "_SLICE", 20_000)
    monkeypatch.setattr(solver, "_FIRST_ROUND", 100_000)
    statuses = []
    for ticks in (0, *(round(1.4**n) for n in range(2, 24))):
        clock = itertools.count(step=0.5)  # The search reads it twice in each slice.
        monkeypatch.setattr(deadline, "clock", functools.partial(next, clock))
        result = solve(problem, "search", time_limit=ticks)
        statuses.append(result.status)
        assert result.bound_w <= optimum_w <= (getattr(result, value) or np.inf)
    assert list(dict.fromkeys(statuses)) == ["unknown", "feasible", "optimal"]


def test_ctrl_c_ends_the_search_with_what_it_has(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # Background jobs ignore it.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    problem = cfenv.Problem(cfenv.generate({"aps": 100, "ues": 40, "dus": 20}, seed=0), 1)
    solve(problem, "search", time_limit=0)
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    timer.start()
    result = solve(problem, "search", time_limit=60)
    assert result.interrupted
    assert result.status in ("feasible", "unknown")
    assert 0 < result.bound_w <= (result.max_power_w or np.inf)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "serch"}, "choose from auto, search"),
        ({"time_limit": -1}, "0 or more seconds"),
        ({"time_limit": float("nan")}, "0 or more seconds"),
    ],
)
def test_bad_arguments_to_solve_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(random_problem(0), **arguments)
