"""The solver past the limits of a proof, on timelines small enough to know the optimum."""

import itertools
import pickle
import sys

import numpy as np
import pytest

import cfenv
from cfenv.baselines import deadline, solve
from cfenv.baselines.timeline import hindsight
from cfenv.baselines.timeline.catalogue import Catalogue
from cfenv.baselines.timeline.lagrangian import Relaxation
from cfenv.timeline import costs
from cfenv.timeline.plans import energy_table, prices_of
from cfenv.timeline.slot_solver import ExactSlotSolver
from tests.baselines.timeline.test_hindsight import stop_at
from tests.baselines.timeline.test_recursion import with_sleep
from tests.timeline.enumeration import enumerated, mostly_slow
from tests.timeline.test_presence import coming_and_going, least_cost_j

pytestmark = pytest.mark.filterwarnings("ignore:outage_j = ")
POLICIES = ["all-on", "snapshot", "myopic", "hysteresis", "coverage", "forecast", "lookahead"]


@pytest.fixture
def without_tables(monkeypatch):
    """Return a function that copies a problem, after which nothing has tables or a recursion."""

    def copy(problem):
        monkeypatch.setattr(hindsight, "is_provable", lambda slot: False)
        monkeypatch.setattr(costs, "groups_of", lambda problem: None)
        return pickle.loads(pickle.dumps(problem))

    return copy


def known_optimum(seed):
    """A tiny problem and its optimum by brute force. Some have absent UEs, and some a lead."""
    if seed % 7 == 6:
        problem = coming_and_going(seed)
        return problem, least_cost_j(problem)
    if seed % 7 >= 3:
        return with_sleep(seed)
    problem, states = enumerated(seed, 5)
    return problem, states.to_go_j(states.cost_j)[states.start]


def drawn(seed, slots=6, **parameters):
    config = {"aps": 9, "ues": 5, "side_m": 700, "slots": slots, "realisations": 20, "tau_p": 3}
    config |= {"operators": 2 + seed % 3 // 2, "max_speed_m_per_s": 8}
    return cfenv.TimelineProblem(cfenv.generate_timeline(config, seed=seed), **parameters)


def finish(work):
    try:
        while True:
            next(work)
    except StopIteration as stop:
        return stop.value


@pytest.mark.parametrize("seed", mostly_slow(range(210), 14))
def test_the_optimum_lies_between_the_bound_and_the_schedule(seed, without_tables):
    problem, least_j = known_optimum(seed)
    result = solve(problem := without_tables(problem), rounds=4)
    assert result.bound_j - 1e-5 <= least_j <= result.total_j + 1e-5
    assert result.total_j == problem.evaluate(result.active, result.ue_operator).total_j
    assert result.total_j <= solve(problem, "all-on").total_j + 1e-6


@pytest.mark.parametrize("seed", mostly_slow(range(12), 2))
def test_schedule_and_bound_come_near_the_optimum(seed, without_tables):
    problem = drawn(seed, scenario=("flexible", "fixed")[seed % 4 // 3], lead_slots=seed % 2)
    least_j = solve(problem).total_j
    result = solve(without_tables(problem), rounds=12)
    assert 0.95 * least_j <= result.bound_j <= least_j + 1e-5
    assert least_j - 1e-5 <= result.total_j <= 1.02 * least_j


@pytest.mark.parametrize("seed", mostly_slow(range(30), 4))
def test_the_priced_search_finds_the_cheapest_state_and_its_bound_never_passes_it(seed):
    problem, rng = drawn(seed, 1, outage_j=[1e4, 1e5][seed % 2]), np.random.default_rng(seed)
    ues, aps, operators = problem.timeline.size
    slot = problem.slot(0, problem.start)
    for scale_j in (0, 100, 800, 3000):
        ap_j, ue_j = rng.uniform(-1, 2, aps) * scale_j, rng.random((ues, operators)) * scale_j / 4
        ue_j -= ue_j.min(axis=1, keepdims=True)
        best = slot.solve(ap_j, ue_j, switching=False)  # by the cost tables
        least_j = sum(each.cost_j for each in slot.costs.services(best))
        least_j += ap_j @ best.active + ue_j[range(ues), best.ue_operator].sum()
        for effort in (0, 1e5, 3e5, np.inf):
            relaxation = Relaxation(problem, 0)
            relaxation.plans.outage_j[0, 0] = 1e9  # It starts from a useless plan.
            search = finish(relaxation.search(0, (ap_j[None], ue_j[None]), effort, 0))
            assert search.bound_j <= least_j + 1e-6
        assert search.bound_j == pytest.approx(least_j, abs=1e-6)
        found_j = search.plans.completed(prices_of(slot.costs, ap_j, ue_j))[0].min()
        assert found_j == pytest.approx(least_j, abs=1e-6)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_the_catalogue_has_every_set_of_aps_that_serves_all_ues(seed):
    slot = drawn(seed, 1).costs(0)
    (ues, aps, _), owner = slot.snapshot.network.size, slot.snapshot.network.ap_operator
    prices = prices_of(slot, np.zeros(aps), np.zeros((ues, 2)))
    catalogue = Catalogue(slot)
    finish(catalogue.add_small_sets())
    plans = catalogue.cheapest_plans(energy_table(slot), prices, 10**5, np.inf)

    def serves_all(active, ue_operator):
        state = costs.State(np.array(active), np.array(ue_operator))
        return not any(each.unserved for each in slot.services(state))

    assert all(map(serves_all, plans.linked, plans.ue_operator))
    expected = {
        active
        for active in itertools.product([False, True], repeat=aps)
        if np.bincount(owner, active).max() <= 4
        and any(serves_all(active, each) for each in itertools.product([0, 1], repeat=ues))
    }
    assert expected
    assert set(map(tuple, plans.linked.tolist())) == expected


def test_with_free_switching_bound_and_schedule_meet(without_tables):
    problem = drawn(0, wake_j=0, handover_j=0)
    least_j = solve(problem).total_j
    result = solve(without_tables(problem))
    assert result.status == "optimal"
    assert result.total_j == pytest.approx(least_j, abs=1e-5)


def test_it_is_repeatable_and_no_worse_than_any_policy(without_tables):
    problem = without_tables(drawn(1, wake_j=84))
    first, second = solve(problem, rounds=1), solve(problem, rounds=1)
    assert (first.total_j, first.bound_j) == (second.total_j, second.bound_j)
    assert first.total_j <= min(solve(problem, name).total_j for name in POLICIES) + 1e-6


@pytest.mark.parametrize("interrupt", [False, True])
def test_a_stop_at_any_moment_leaves_a_bound_and_at_worst_all_on(
    interrupt, without_tables, monkeypatch
):
    least_j = solve(drawn(0)).total_j
    problem, found = without_tables(drawn(0)), []
    for ticks in (1, 2, 6, 12, 40, 200, 1000, 3000):
        stop_at(ticks, interrupt, monkeypatch)
        result = solve(problem, time_limit=1)
        assert result.bound_j - 1e-5 <= least_j <= result.total_j + 1e-5
        assert result.notes[-1] == (
            "interrupted" if interrupt else "stopped at the time limit of 1 s"
        )
        found.append(result.total_j)
    assert found == sorted(found, reverse=True)
    assert found[-1] < found[0] <= solve(problem, "all-on").total_j


@pytest.mark.parametrize("lead_slots", [1, 3])
def test_without_a_proof_every_ap_is_still_on_during_the_lead(lead_slots, monkeypatch):
    problem = drawn(0, sleep="deep", lead_slots=lead_slots)
    least_j = solve(problem).total_j
    assert solve(problem, time_limit=0).total_j <= solve(problem, "all-on").total_j + 1e-6
    monkeypatch.setattr(hindsight, "is_provable", lambda slot: False)  # It keeps its tables.
    result = solve(problem, rounds=0)
    assert result.active[:lead_slots].all()
    assert result.bound_j - 1e-5 <= least_j <= result.total_j + 1e-5


@pytest.mark.parametrize("sleep", ["instant", "deep"])
def test_the_first_guess_does_not_wait_for_large_tables(sleep, monkeypatch):
    config = {"aps": 20, "ues": 4, "slots": 3, "realisations": 20}
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(config, seed=0), sleep=sleep)
    all_on_j = solve(problem, "all-on").total_j
    monkeypatch.setattr(hindsight, "is_provable", lambda slot: False)
    monkeypatch.delattr(ExactSlotSolver, "solve")  # A call cannot be stopped at the time limit.
    assert solve(problem, rounds=0).total_j < 0.8 * all_on_j


def test_a_proof_that_cannot_end_in_time_gives_way_to_the_rounds(monkeypatch):
    problem, step = drawn(0, slots=12), hindsight.ExactSolver.run
    least_j, now = solve(problem).total_j, [0.0]
    monkeypatch.setattr(deadline, "clock", lambda: now[0])

    def slowly(self, after_slot):
        now[0] += 30
        step(self, after_slot)

    monkeypatch.setattr(hindsight.ExactSolver, "run", slowly)
    result = solve(problem, time_limit=100, rounds=5)
    assert result.notes == ("a proof would take longer than the time limit",)
    assert 0.9 * least_j < result.bound_j <= least_j <= result.total_j + 1e-5


def test_a_terminal_shows_the_schedules_cost_and_the_bound(without_tables, monkeypatch, capsys):
    problem = without_tables(drawn(0))
    monkeypatch.setattr(deadline, "_FIRST_STATUS_S", 0)
    monkeypatch.setattr(deadline, "_STATUS_EVERY_S", 0)
    monkeypatch.setattr(sys, "__stderr__", sys.stderr)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    result = solve(problem, rounds=1)
    assert (
        f"best {result.total_j:,.0f} J, lower bound {result.bound_j:,.0f} J"
        in capsys.readouterr().err
    )


@pytest.mark.parametrize("rounds", [-1, 1.5, "many"])
def test_rounds_must_be_a_whole_number(rounds):
    with pytest.raises(ValueError, match="rounds"):
        solve(enumerated(0)[0], rounds=rounds)


@pytest.mark.parametrize(
    ("name", "slots"), [("medium", 4), pytest.param("large", 4, marks=pytest.mark.slow)]
)
def test_the_slot_solver_is_repeatable_and_near_the_snapshots_optimum(name, slots):
    config = cfenv.load_config(name).replace(slots=slots, realisations=30)
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(config, seed=0), wake_j=0, handover_j=0)
    snapshots = zip(problem.timeline.networks, problem.timeline.se, strict=True)
    optima = [solve(cfenv.Problem(*each, objective="total")) for each in snapshots]
    first, second = solve(problem, "snapshot"), solve(problem, "snapshot")
    assert np.array_equal(first.active, second.active)
    assert first.total_j <= 1.01 * 10 * sum(each.total_power_w for each in optima)
