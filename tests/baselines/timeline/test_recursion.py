"""The exact optimum with a lead and sleep power, with free handovers, and with many UEs."""

import csv
import itertools
import warnings

import numpy as np
import pytest

import cfenv
from cfenv.baselines import solve
from cfenv.baselines.deadline import Deadline
from cfenv.baselines.timeline import recursion
from cfenv.timeline.costs import State
from tests.timeline.enumeration import enumerated, mostly_slow

SEEDS = [242, 255, 256, 263, 305, 324, 398, 473, *range(200, 232)]


def with_sleep(seed):
    """A tiny problem with a lead of 0 to 3, and its optimum from the costs of all its states."""
    (known, states), rng = enumerated(seed, 5), np.random.default_rng(seed)
    lead, sleep_w = seed % 4, float(rng.choice([0, 0.1, 0.9])) * known.costs(0).snapshot.costs.ap_w
    wake_j, handover_j = float(rng.choice([0, 84, 2000])), float(rng.choice([0, 0, 2, 200]))
    given = known.scenario, wake_j, handover_j, known.outage_j
    with warnings.catch_warnings(action="ignore", category=cfenv.InputWarning):  # Cheap outages
        problem = cfenv.TimelineProblem(known.timeline, *given, lead_slots=lead, sleep_w=sleep_w)
    active, ue_operator = states.active, states.ue_operator
    cost_j = states.cost_j + known.timeline.slot_s * sleep_w * (~active).sum(axis=1)
    cost_j[:lead, ~active.all(axis=1)] = np.inf
    switching_j = wake_j * (active > active[:, None]).sum(axis=2)
    switching_j = switching_j + handover_j * (ue_operator != ue_operator[:, None]).sum(axis=2)
    value_j = np.zeros(len(active))
    for slot_j in cost_j[::-1]:
        value_j = (switching_j + slot_j + value_j).min(axis=1)
    return problem, value_j[states.number(lead > 0, ue_operator[states.start])]


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("seed", mostly_slow(SEEDS, 8))
def test_the_optimum_with_a_lead_and_sleep_power_is_that_of_all_states(seed, dense, monkeypatch):
    if dense:
        monkeypatch.setattr(recursion, "_DENSE_EFFORT", -(10**9))
    problem, least_j = with_sleep(seed)
    solver = recursion.ExactSolver(problem, Deadline(np.inf))
    solver.run()
    assert solver.exact
    assert solver.solved_j == pytest.approx(least_j, abs=1e-5)
    assert problem.evaluate(*solver.schedule()).total_j == pytest.approx(least_j, abs=1e-5)
    result = solve(problem)
    assert (result.status, result.total_j) == ("optimal", pytest.approx(least_j, abs=1e-5))


@pytest.mark.parametrize("number", mostly_slow(range(4), 2))
def test_the_reference_optima_of_deep_sleep(reference, number):
    with (reference.parent / "timelines" / "sleep.csv").open() as file:
        row = list(csv.DictReader(file))[number]
    timeline = cfenv.load_timeline(reference.parent / "timelines" / row["file"])
    problem = cfenv.TimelineProblem(timeline, row["scenario"], sleep="deep")
    result = solve(problem)
    assert result.status == "optimal"
    assert result.total_j == pytest.approx(float(row["optimum_j"]), abs=0.01)
    assert problem.evaluate(result.active).total_j == pytest.approx(result.total_j)


def test_without_a_handover_price_fourteen_busy_ues_are_proved():
    config = {"aps": 6, "ues": 14, "tau_p": 14, "side_m": 300, "slots": 2, "realisations": 30}
    timeline = cfenv.generate_timeline(config, seed=4).with_se(0.2)
    problem = cfenv.TimelineProblem(timeline, "flexible", 0, 0, 1e7)
    snapshots = [solve(cfenv.Problem(each, 0.2, objective="total")) for each in timeline.networks]
    assert {each.status for each in snapshots} == {"optimal"}
    result = solve(problem)
    assert result.status == "optimal"
    assert result.total_j == pytest.approx(10 * sum(each.total_power_w for each in snapshots))
    assert problem.evaluate(result.active).total_j == pytest.approx(result.total_j)


def test_few_aps_with_many_ues_at_fixed_operators_are_proved():
    config = {"aps": 6, "ues": 28, "side_m": 600, "slots": 3, "realisations": 20, "pause_s": 10}
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(config, seed=0), "fixed")
    home = problem.start.ue_operator
    assert np.bincount(home[problem.timeline.se[0] > 0]).max() > 12
    active = np.array(list(itertools.product([False, True], repeat=6)))
    value_j = np.zeros(64)
    for t in (2, 1, 0):
        services = [problem.costs(t).services(State(each, home)) for each in active]
        slot_j = [sum(each.cost_j for each in state) for state in services]
        value_j = (2000 * (active > active[:, None]).sum(axis=2) + value_j + slot_j).min(axis=1)
    result = solve(problem)
    assert (result.status, result.total_j) == ("optimal", pytest.approx(value_j[0]))
    assert not solve(problem, "myopic").evaluation.effort_limited


@pytest.mark.slow
def test_the_problems_above_meet_each_lead_with_three_operators_and_with_a_handover_price():
    problems = [with_sleep(seed)[0] for seed in SEEDS]
    flexible = [each for each in problems if each.scenario == "flexible"]
    kinds = {(p.lead_slots, p.handover_j > 0) for p in flexible if p.timeline.size[2] == 3}
    assert kinds == set(itertools.product(range(4), [False, True]))
