"""The evaluator, the tables and the slot solver, against enumeration and the reference answers."""

import csv

import numpy as np
import pytest

import cfenv
from cfenv.timeline.costs import Penalties, State, switching_matrices
from cfenv.timeline.tables import ap_set_costs, fits_ap_sets, full_cost_table
from tests.timeline.enumeration import enumerated, mostly_slow

SEEDS = range(60)


@pytest.mark.slow
def test_the_random_problems_reach_the_corners():
    cases = [enumerated(seed) for seed in SEEDS]
    assert {problem.timeline.size[2] for problem, _ in cases} == {1, 2, 3}
    assert sum((problem.timeline.se == 0).all(axis=1).any() for problem, _ in cases) > 5
    assert sum(problem.wake_j == problem.handover_j == 0 for problem, _ in cases) > 5
    assert sum(states.unserved.min(axis=1).any() for _, states in cases) > 5
    # Only a full cloud makes more APs serve fewer UEs.
    by_aps = [s.unserved.reshape(-1, 2 ** p.timeline.size[1]) for p, s in cases]
    assert sum((each[:, -1] > each.min(axis=1)).any() for each in by_aps) > 2


def test_only_a_wake_and_a_change_of_operator_cost_anything_to_switch():
    ap_j, ue_j = switching_matrices(Penalties(slot_s=10, wake_j=7, handover_j=3, outage_j=99), 3)
    assert ap_j.tolist() == [[0, 7], [0, 0]]
    assert ue_j.tolist() == [[0, 3, 3], [3, 0, 3], [3, 3, 0]]


@pytest.mark.parametrize("seed", mostly_slow(SEEDS, 15))
def test_a_schedule_costs_what_enumeration_says(seed):
    (problem, states), rng = enumerated(seed), np.random.default_rng(seed)
    for numbers in rng.integers(len(states.active), size=(12, 3)).tolist():
        report = problem.evaluate(states.active[numbers], states.ue_operator[numbers])
        assert report.total_j == pytest.approx(states.total_j(numbers), abs=1e-6)
        assert report.unserved.sum(axis=1).tolist() == states.unserved[range(3), numbers].tolist()
        assert not (report.links & ~report.active[:, None]).any()
        assert not report.effort_limited


@pytest.mark.parametrize("seed", mostly_slow(SEEDS, 15))
def test_full_cost_tables_hold_every_states_cost(seed):
    problem, states = enumerated(seed)
    for t in range(3):
        costs, cost_j = problem.costs(t), 0
        for group in costs.groups:
            table, exact = full_cost_table(costs, group)
            assert exact
            for g, m in enumerate(group.operators):
                aps, ues = group.aps[g, : group.ap_counts[g]], group.ues
                column = states.active[:, aps] @ (1 << np.arange(len(aps)))
                row = (states.ue_operator[:, ues] == m) @ (1 << np.arange(len(ues)))
                cost_j += table[g, row if len(group.operators) > 1 else 0, column]
        assert cost_j == pytest.approx(states.cost_j[t], abs=1e-6)


@pytest.mark.parametrize("seed", mostly_slow(SEEDS, 15))
def test_each_set_of_aps_costs_what_its_best_assignment_does(seed):
    problem, states = enumerated(seed)
    index = states.active @ (1 << np.arange(problem.timeline.size[1]))
    for t in range(3):
        least_j = np.full(index.max() + 1, np.inf)
        np.minimum.at(least_j, index, states.cost_j[t])
        assert ap_set_costs(problem.costs(t)) == (pytest.approx(least_j, abs=1e-6), True)


@pytest.mark.parametrize("outage_j", [10000, 30])
@pytest.mark.parametrize(("aps", "operators"), [(12, 2), (9, 3)])
@pytest.mark.filterwarnings("ignore::cfenv.InputWarning")
def test_skipping_entries_loses_no_best_assignment(aps, operators, outage_j):
    config = {"aps": aps, "operators": operators, "ues": 6, "tau_p": 3, "layout": "random"}
    timeline = cfenv.generate_timeline(config | {"slots": 1, "realisations": 30}, seed=5)
    costs = cfenv.TimelineProblem(timeline.with_se(0.6), outage_j=outage_j).costs(0)
    (group,), least_j = costs.groups, np.inf
    table, active = full_cost_table(costs, group)[0], np.arange(2**aps)[:, None] >> np.arange(aps)
    columns = [(active[:, own] & 1) @ (1 << np.arange(len(own))) for own in group.aps]
    for ue_operator in np.indices([operators] * 6).reshape(6, -1).T:
        rows = [(ue_operator == m) @ (1 << np.arange(6)) for m in range(operators)]
        least_j = np.minimum(least_j, sum(table[m, rows[m], columns[m]] for m in range(operators)))
    assert ap_set_costs(costs)[0] == pytest.approx(least_j, abs=1e-6)


def test_too_many_sets_of_aps_are_refused():
    timeline = cfenv.generate_timeline({"aps": 36, "slots": 1, "realisations": 10}, seed=0)
    costs = cfenv.TimelineProblem(timeline).costs(0)
    assert not fits_ap_sets(costs)
    with pytest.raises(ValueError, match=r"36 APs and \d busy UEs are too many"):
        ap_set_costs(costs)


@pytest.mark.parametrize("tau_p", [8, 3])
def test_a_full_cost_table_agrees_with_the_evaluator_where_searches_are_hard(tau_p):
    timeline = cfenv.generate_timeline({"slots": 1, "tau_p": tau_p, "side_m": 700}, seed=2)
    costs = cfenv.TimelineProblem(timeline.with_se(1.2)).costs(0)
    (group,), bits = costs.groups, np.arange(8)
    table, _ = full_cost_table(costs, group)
    for row in (255, 254, 247, 189, 111):
        for column in range(256):
            active = np.isin(np.arange(16), group.aps[0][column >> bits & 1 == 1])
            cost_j = costs.service(0, State(active, 1 - (row >> bits & 1))).cost_j
            assert table[0, row, column] == pytest.approx(cost_j, abs=1e-6)


@pytest.mark.parametrize("seed", mostly_slow(SEEDS, 15))
def test_the_slot_solver_takes_the_least_sum_and_keeps_the_rule_for_ties(seed):
    (problem, states), rng = enumerated(seed), np.random.default_rng(seed)
    ues, aps, operators = problem.timeline.size
    for t, last in zip([0, 1, 2] * 4, rng.integers(len(states.active), size=12), strict=True):
        slot = problem.slot(t, State(states.active[last], states.ue_operator[last]))
        ap_j = rng.choice([-1, -0.3, 0, 0, 1], aps) * problem.wake_j * rng.integers(2)
        ue_j = rng.choice([-1, 0, 0, 0.5], (ues, operators)) * problem.handover_j * rng.integers(2)
        switching = rng.random() < 0.7
        real_j = states.cost_j[t] + states.switching_j[last]
        value_j = real_j if switching else states.cost_j[t]
        value_j = value_j + states.active @ ap_j + ue_j[range(ues), states.ue_operator].sum(axis=1)
        state = slot.solve(ap_j, ue_j, switching=switching)
        assert states.number(*state) == states.best(last, value_j)
        assert slot.cost_j(*state) == pytest.approx(real_j[states.number(*state)], abs=1e-6)


def test_the_reference_schedules(reference):
    folder = reference.parent / "timelines"
    with (folder / "schedules.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["schedule"] != "optimal"]
    assert len(rows) == 12
    for row in rows:
        timeline = cfenv.load_timeline(folder / row["file"], config={"dus": int(row["dus"])})
        t, (ues, aps, _) = np.arange(len(timeline))[:, None], timeline.size
        active, places = (np.arange(aps) + t) % int(row["schedule"]) == 0, np.arange(ues) + t // 4
        report = cfenv.TimelineProblem(timeline).evaluate(active, places % 2)
        assert report.total_j == pytest.approx(float(row["total_j"]), abs=0.01)
        assert report.unserved.sum() == int(row["unserved"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"wake_j": -1}, "wake_j must be from 0"),
        ({"outage_j": float("nan")}, "outage_j must be from 0"),
        ({"handover_j": "200"}, "handover_j must be a number"),
        ({"scenario": "shared"}, "scenario"),
    ],
)
def test_bad_penalties_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        cfenv.TimelineProblem(enumerated(0)[0].timeline, **arguments)


def test_a_bad_schedule_is_refused_with_its_slot():
    timeline = cfenv.generate_timeline({"slots": 3, "realisations": 10}, seed=0)
    active, places = np.ones((3, 16), bool), np.tile(timeline.networks[0].ue_operator, (3, 1))
    places[2, 1] ^= 1
    with pytest.raises(ValueError, match=r"in slot 2, ue_operator moves .* from its home"):
        cfenv.TimelineProblem(timeline, "fixed").evaluate(active, places)
    with pytest.raises(ValueError, match="needs ue_operator"):
        cfenv.TimelineProblem(timeline).play(lambda slot: (active[0], None))
    with pytest.raises(ValueError, match=r"active.*\(3, 16\)"):
        cfenv.TimelineProblem(timeline).evaluate(active[:2], places)
