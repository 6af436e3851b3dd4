"""The optimum in hindsight."""

import csv
import itertools
import tracemalloc
import warnings

import pytest

import cfenv
from cfenv.baselines import deadline, solve
from cfenv.baselines.timeline import hindsight, recursion
from cfenv.timeline import costs
from tests.timeline.enumeration import enumerated, mostly_slow

PENALTIES = ("wake_j", "handover_j", "outage_j")


def assert_optimal(result, least_j, tolerance_j=1e-5):
    assert result.status == "optimal"
    assert result.total_j == pytest.approx(least_j, abs=tolerance_j)
    assert result.bound_j == pytest.approx(least_j, abs=tolerance_j)


@pytest.mark.parametrize("seed", mostly_slow(range(60), 15))
def test_it_is_the_least_of_all_schedules(seed):
    problem, states = enumerated(seed)
    result = solve(problem)
    if len(states.active) <= 150:
        assert_optimal(result, states.least_of_all_schedules_j())
    assert_optimal(result, states.to_go_j(states.cost_j)[states.start])
    assert states.total_j(states.numbers(result)) == pytest.approx(result.total_j, abs=1e-5)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("seed", mostly_slow(range(100, 115), 4))
def test_frontier_and_dense_steps_agree_with_the_plain_recursion(seed, dense, monkeypatch):
    if dense:
        monkeypatch.setattr(recursion, "_DENSE_EFFORT", -(10**9))
    problem, states = enumerated(seed, 9)
    assert_optimal(solve(problem), states.to_go_j(states.cost_j)[states.start])


def reference_rows(reference, name):
    with (reference.parent / "timelines" / name).open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("number", mostly_slow(range(12), 1))
def test_the_reference_optima(reference, number):
    row = reference_rows(reference, "optima.csv")[number]
    timeline = cfenv.load_timeline(reference.parent / "timelines" / row["file"])
    problem = cfenv.TimelineProblem(timeline, row["scenario"], *(float(row[p]) for p in PENALTIES))
    assert_optimal(solve(problem, time_limit=600), float(row["total_j"]), 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("number", [6, 13])
def test_the_reference_optima_with_one_du(reference, number):
    row = reference_rows(reference, "schedules.csv")[number]
    timeline = cfenv.load_timeline(reference.parent / "timelines" / row["file"], config={"dus": 1})
    result = solve(cfenv.TimelineProblem(timeline), time_limit=600)
    assert_optimal(result, float(row["total_j"]), 0.01)


@pytest.mark.parametrize("scenario", ["fixed", "flexible"])
def test_with_free_switching_it_is_the_sum_of_the_milps_optima(scenario):
    config = {"aps": 6, "ues": 3, "side_m": 400, "slots": 4, "realisations": 30, "session_s": 30}
    timeline = cfenv.generate_timeline(config | {"pause_s": 10}, seed=3)
    snapshots = [
        solve(cfenv.Problem(network, se, scenario, "total"), "highs")
        for network, se in zip(timeline.networks, timeline.se, strict=True)
    ]
    assert {each.status for each in snapshots} == {"optimal"}
    result = solve(cfenv.TimelineProblem(timeline, scenario, 0, 0, 1e7))
    assert_optimal(result, 10 * sum(each.total_power_w for each in snapshots), 1e-3)


def stop_at(ticks, interrupt, monkeypatch):
    """End the time, or press Ctrl-C, after so many readings of the clock. Return their counter."""
    counter = itertools.count()

    def clock():
        tick = next(counter)
        if interrupt and tick == ticks:
            raise KeyboardInterrupt
        return 0.0 if interrupt or tick < ticks else 1e9

    monkeypatch.setattr(deadline, "clock", clock)
    return counter


@pytest.mark.parametrize("interrupt", [False, True])
@pytest.mark.parametrize("seed", range(101, 104))
def test_a_stop_at_any_moment_leaves_a_schedule_and_a_valid_bound(seed, interrupt, monkeypatch):
    problem, states = enumerated(seed, 9)
    least_j = states.to_go_j(states.cost_j)[states.start]
    statuses = set()
    for ticks in (1, 5, 14, 20, 27, 35, 50, 70, 10**6):
        counter = stop_at(ticks, interrupt, monkeypatch)
        result = solve(problem, time_limit=1)
        assert result.bound_j - 1e-5 <= least_j <= result.total_j + 1e-5
        assert states.total_j(states.numbers(result)) == pytest.approx(result.total_j, abs=1e-5)
        assert result.interrupted == (interrupt and next(counter) > ticks)
        if result.status == "optimal":
            assert_optimal(result, least_j)
        else:
            assert ("interrupted" if interrupt else "time limit") in " ".join(result.notes)
        statuses.add(result.status)
    assert statuses == {"feasible", "optimal"}


@pytest.mark.parametrize("tables", [True, False])
@pytest.mark.parametrize("seed", mostly_slow(range(20), 5))
def test_past_the_limits_the_bound_is_the_slots_own_or_better(seed, tables, monkeypatch):
    known, states = enumerated(seed)
    monkeypatch.setattr(hindsight, "is_provable", lambda slot: False)
    if not tables:
        monkeypatch.setattr(costs, "groups_of", lambda problem: None)
    with warnings.catch_warnings(action="ignore", category=cfenv.InputWarning):  # Cheap outages
        problem = cfenv.TimelineProblem(known.timeline, **known.parameters)
    result, least_j = solve(problem), states.to_go_j(states.cost_j)[states.start]
    assert result.bound_j - 1e-4 <= least_j <= result.total_j + 1e-5
    assert result.total_j <= solve(problem, "myopic").total_j
    if tables:
        assert result.bound_j >= states.cost_j.min(axis=1).sum() - 1e-5
    if result.status != "optimal":
        assert "too large for a proof" in result.notes[0]


@pytest.mark.parametrize("operators", [3, 4])
def test_many_ways_to_share_the_ues_take_little_memory(operators):
    config = {"operators": operators, "aps": operators, "ues": 12, "layout": "random"}
    timeline = cfenv.generate_timeline(config | {"slots": 1, "realisations": 10}, seed=1)
    solve(enumerated(0)[0])  # Compiling takes memory too.
    tracemalloc.start()
    try:
        result = solve(cfenv.TimelineProblem(timeline.with_se(0.5)))
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert result.bound_j <= result.total_j


def test_the_bound_holds_where_one_cloud_is_too_small_for_any_plan_of_a_snapshot():
    config = {"aps": 36, "ues": 3, "side_m": 300, "dus": [1, 1000], "du_capacity_gops": 3}
    timeline = cfenv.generate_timeline(config | {"slots": 2, "realisations": 10}, seed=1).with_se(1)
    assert solve(cfenv.Problem(timeline.networks[0], 1)).status == "infeasible"
    result = solve(cfenv.TimelineProblem(timeline, outage_j=1e6))
    assert result.evaluation.outage_j == 0
    assert result.status == "feasible"
    assert result.bound_j < result.total_j


def test_one_operator_with_many_aps_agrees_with_the_snapshots_optima():
    config = {"operators": 1, "aps": 11, "ues": 5, "layout": "random", "side_m": 400}
    timeline = cfenv.generate_timeline(config | {"slots": 3, "realisations": 20}, seed=1)
    timeline = timeline.with_se(2)
    optima = [solve(cfenv.Problem(each, 2, objective="total")) for each in timeline.networks]
    result = solve(cfenv.TimelineProblem(timeline, "flexible", 0, 0, 1e7))
    assert_optimal(result, 10 * sum(each.total_power_w for each in optima), 1e-3)
