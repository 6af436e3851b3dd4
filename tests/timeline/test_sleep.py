"""The problem with a lead and with sleep power, against enumeration and the reference answers."""

import csv
import pickle
import warnings

import numpy as np
import pytest

import cfenv
from cfenv.baselines import solve
from cfenv.timeline import assignment
from tests.timeline.enumeration import enumerated, mostly_slow

SMALL = {"aps": 4, "ues": 3, "side_m": 300, "slots": 6, "realisations": 20}


@pytest.fixture(scope="module")
def timeline():
    return cfenv.generate_timeline(SMALL, seed=1)


def changed(problem, **changes):
    with warnings.catch_warnings(action="ignore", category=cfenv.InputWarning):
        return cfenv.TimelineProblem(problem.timeline, **problem.parameters | changes)


def test_deep_sleep_matches_the_reference_schedules(reference):
    folder = reference.parent / "timelines"
    rows = list(csv.DictReader((folder / "sleep.csv").read_text().splitlines()))
    assert len(rows) == 4
    for row in rows:
        timeline = cfenv.load_timeline(folder / row["file"])
        problem = cfenv.TimelineProblem(timeline, row["scenario"], sleep="deep")
        t, ap = np.ogrid[: len(timeline), :16]
        alternating = (t == 0) | ((ap + t) % 3 == 0)
        for name, active in ("all_on_j", alternating | True), ("alternating_j", alternating):
            assert problem.evaluate(active).total_j == pytest.approx(float(row[name]), abs=1e-3)
        assert solve(problem, "all-on").total_j == pytest.approx(float(row["all_on_j"]), abs=1e-3)


@pytest.mark.parametrize(("slot_s", "lead"), [(10, 1), (60, 1), (4, 3), (10 / 3, 3)])
def test_deep_sleep_has_3gpps_figures(timeline, slot_s, lead):
    timeline = cfenv.Timeline(timeline.networks, timeline.se, slot_s)
    problem = cfenv.TimelineProblem(timeline, sleep="deep")
    assert (problem.lead_slots, problem.sleep_w) == (lead, pytest.approx(27.2 / 5.5))
    assert problem.penalties == pytest.approx((slot_s, 17 * 27.2 / 5.5, 0, 1000 * slot_s))


def test_a_given_value_wins_over_deep_sleep_and_survives_files(timeline, tmp_path):
    problem = cfenv.TimelineProblem(timeline, sleep="deep", lead_slots=0, sleep_w=2, handover_j=200)
    wanted = {"scenario": "flexible", "wake_j": 34, "handover_j": 200, "outage_j": 10_000}
    wanted |= {"sleep": "deep", "lead_slots": 0, "sleep_w": 2}
    assert problem.parameters == pickle.loads(pickle.dumps(problem)).parameters == wanted
    for name in ("problem.npz", "problem.mat"):
        cfenv.save(tmp_path / name, problem.evaluate(np.ones((6, 4))))
        assert cfenv.io.load_problem(tmp_path / name).parameters == wanted


def test_the_released_defaults_name_no_new_parameter(timeline):
    problem = cfenv.TimelineProblem(timeline, sleep="instant", lead_slots=0, sleep_w=0)
    assert list(problem.parameters) == ["scenario", "wake_j", "handover_j", "outage_j"]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"lead_slots": -1}, "lead_slots must be a whole number from 0"),
        ({"lead_slots": 1.5}, "lead_slots must be a whole number from 0"),
        ({"lead_slots": True}, "lead_slots must be a whole number from 0"),
        ({"lead_slots": 6}, "leaves nothing to decide"),
        ({"sleep_w": -1}, "sleep_w must be a number of watts"),
        ({"sleep_w": np.nan}, "sleep_w must be a number of watts"),
        ({"sleep_w": 60}, "that an active AP draws"),
        ({"sleep_w": np.inf, "sleep": "deep"}, "that an active AP draws"),
        ({"sleep": "light"}, "sleep must be 'instant' or 'deep'"),
    ],
)
def test_a_bad_value_is_named(timeline, given, words):
    with pytest.raises(ValueError, match=words):
        cfenv.TimelineProblem(timeline, **given)


@pytest.mark.parametrize("seed", mostly_slow(range(60), 15))
def test_each_slot_in_turn_takes_its_cheapest_operators(seed):
    (problem, states), rng = enumerated(seed), np.random.default_rng(seed)
    for active in rng.random((8, 3, problem.timeline.size[1])) < 0.6:
        numbers = [states.start]
        for t, on in enumerate(active):
            value_j = states.cost_j[t] + states.switching_j[numbers[-1]]
            value_j[(states.active != on).any(axis=1)] = np.inf
            numbers.append(states.best(numbers[-1], value_j))
        assert states.numbers(problem.evaluate(active)) == numbers[1:]


@pytest.mark.parametrize("seed", range(8))
def test_past_the_tables_no_single_handover_pays_and_the_report_says_so(seed, monkeypatch):
    monkeypatch.setattr(assignment, "MAX_BUSY_UES", 0)
    monkeypatch.setattr(assignment, "fits_ap_sets", lambda costs: False)
    problem, states = enumerated(seed)
    report = problem.evaluate(np.ones((3, problem.timeline.size[1])))
    has_choice = len(np.unique(states.ue_operator, axis=0)) > 1 and problem.timeline.se.any()
    assert report.effort_limited == has_choice
    numbers = [states.start, *states.numbers(report)]
    for t in range(3):
        value_j = states.cost_j[t] + states.switching_j[numbers[t]]
        near = states.active.all(axis=1) & (states.changes[numbers[t + 1]] == 1)
        assert (value_j[near] >= value_j[numbers[t + 1]] - 1e-6).all()


@pytest.mark.parametrize("seed", range(15))
def test_each_operator_pays_for_its_own_sleeping_aps(seed):
    (awake, states), rng = enumerated(seed), np.random.default_rng(seed)
    sleep_w = awake.costs(0).snapshot.costs.ap_w / 3
    problem, network = changed(awake, sleep_w=sleep_w), awake.timeline.networks[0]
    numbers = rng.integers(len(states.active), size=3)
    schedule = states.active[numbers], states.ue_operator[numbers]
    asleep = (~schedule[0]).astype(int) @ (network.ap_operator[:, None] == range(network.size[2]))
    extra_w = problem.evaluate(*schedule).power_w - awake.evaluate(*schedule).power_w
    assert extra_w == pytest.approx(sleep_w * asleep, abs=1e-9)
    cost_j = states.cost_j[0] + awake.timeline.slot_s * sleep_w * (~states.active).sum(axis=1)
    best = states.best(states.start, cost_j + states.switching_j[states.start])
    assert states.number(*problem.slot(0, problem.start).solve()) == best


def test_the_snapshot_solvers_count_sleep_power(timeline):
    problem = cfenv.TimelineProblem(timeline.with_se(0.5), wake_j=0, handover_j=0, sleep_w=20)
    slot = problem.slot(0, problem.start)
    for solver in ("auto", "highs"):
        found_w = solve(slot.costs.snapshot, solver).evaluation.total_power_w
        assert 10 * found_w == pytest.approx(slot.cost_j(*slot.solve()))


@pytest.mark.parametrize("lead", [1, 2, 5])
def test_a_decision_takes_effect_after_the_lead(timeline, lead):
    problem, seen = cfenv.TimelineProblem(timeline, lead_slots=lead), []

    def policy(slot):
        seen.append(slot)
        return np.arange(4) == slot.index % 4

    report = problem.play(policy)
    assert (
        report.active.tolist() == [[True] * 4] * lead + np.eye(4)[np.arange(6 - lead) % 4].tolist()
    )
    assert report.wakes.sum() == 5 - lead  # The APs start on, so the first decision wakes none.
    assert report.total_j == problem.evaluate(report.active).total_j
    assert [slot.index for slot in seen] == list(range(6 - lead))
    for slot in seen:
        assert np.array_equal(slot.pending, report.active[slot.index : slot.index + lead])


def test_a_lead_refuses_what_is_meant_for_a_problem_without_one(timeline):
    problem = cfenv.TimelineProblem(timeline, sleep="deep", lead_slots=2)
    with pytest.raises(ValueError, match="in slot 1, AP 3 is off"):
        problem.evaluate(np.arange(24).reshape(6, 4) != 7)
    with pytest.raises(ValueError, match="must return active alone, for slot 2"):
        problem.play(lambda slot: slot.solve())
    with pytest.raises(ValueError, match="in slot 0, active must have shape"):
        problem.play(lambda slot: [1, 0])
    for name in ("snapshot", "myopic", "hysteresis", "coverage", "forecast", "lookahead"):
        with pytest.raises(ValueError, match="cannot play a problem with a lead"):
            solve(problem, name)


def test_the_fields_units_follow_from_the_schedule(timeline):
    problem = cfenv.TimelineProblem(timeline.with_se([0.1, 0.2, 0]), sleep="deep")
    report = problem.evaluate(np.array([1, 1, 0, 1, 1, 1])[:, None].repeat(4, axis=1))
    assert report.unserved.sum(axis=1).tolist() == [0, 0, 2, 0, 0, 0]
    energy_j = 10 * report.power_w.sum()
    assert report.energy_kwh == pytest.approx(energy_j / 1000 / 3600)
    assert report.served_share == pytest.approx(10 / 12)
    assert report.mbit_per_j == pytest.approx(0.3 * 20 * 50 / (energy_j + 4 * 17 * 27.2 / 5.5))
