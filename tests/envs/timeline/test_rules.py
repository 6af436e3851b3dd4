"""What actions, rewards and observations mean, against the evaluator and enumeration."""

import itertools

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import cfenv
from tests.envs.timeline.playing import (
    EDITS,
    IDS,
    ONE_SHOT,
    PRICES,
    make,
    make_for,
    play_at_random,
    timeline,
)

every_id = pytest.mark.parametrize("name", IDS)
every_scenario = pytest.mark.parametrize("scenario", ["fixed", "flexible"])
COMMIT = 12  # 6 APs, and 3 UEs at 2 operators


def _random_schedule(problem, seed):
    rng, slots = np.random.default_rng(seed), len(problem.timeline)
    ues, aps, operators = problem.timeline.size
    places = rng.integers(operators, size=(slots, ues)) if problem.scenario == "flexible" else None
    return problem.evaluate(rng.random((slots, aps)) < 0.5, places)


@every_id
@every_scenario
@pytest.mark.parametrize("operators", [1, 2, 3])
def test_the_return_and_the_infos_are_the_evaluators(name, scenario, operators):
    given = [timeline(operators=operators, dus=1)]
    env = make(name, timelines=given, scenario=scenario, wake_j=900, handover_j=70, outage_j=5000)
    problem = cfenv.TimelineProblem(given[0], scenario, 900, 70, 5000)
    steps = play_at_random(env, seed=operators)
    report = problem.evaluate(*env.unwrapped.schedule)
    assert sum(step[1] for step in steps) == pytest.approx(-report.total_j / 10_000)
    assert env.unwrapped.evaluation.total_j == report.total_j
    for observation, _, terminated, _, info in steps:
        terms_j = report.terms_j[: info["slot"]].sum(axis=0)
        shown = [info[key] for key in ("energy_j", "wake_j", "handover_j", "outage_j", "total_j")]
        assert shown == pytest.approx([*terms_j, terms_j.sum()])
        assert terminated == (info["slot"] == 5)
        assert observation in env.observation_space


@every_id
@pytest.mark.parametrize("shared", [1, 3])
def test_nothing_depends_on_a_later_slot(name, shared):
    first, other = timeline(0), timeline(1)
    second = cfenv.Timeline(
        first.networks[:shared] + other.networks[shared:],
        np.vstack([first.se[:shared], other.se[shared:]]),
    )
    one, two = (play_at_random(make(name, timelines=each), 0) for each in (first, second))
    commit = [step[4]["slot"] for step in one].index(shared)
    assert data_equivalence(one[:commit], two[:commit], exact=True)
    assert data_equivalence(one[commit][1:], two[commit][1:], exact=True)
    assert not data_equivalence(one[commit][0], two[commit][0])


@pytest.mark.parametrize("name", [EDITS, ONE_SHOT])
@every_scenario
def test_actions_for_leads_through_any_schedule(name, scenario):
    problem = cfenv.TimelineProblem(timeline(operators=3), scenario)
    env, wanted = make_for(name, problem), _random_schedule(problem, 0)
    for action in env.unwrapped.actions_for(wanted.active, wanted.ue_operator):
        assert name == ONE_SHOT or env.unwrapped.action_masks()[action]
        terminated = env.step(action)[2]
    assert terminated
    assert all(map(np.array_equal, env.unwrapped.schedule, (wanted.active, wanted.ue_operator)))


@pytest.mark.parametrize(
    ("scenario", "wake_j", "handover_j"),
    [("fixed", 2000, 200), ("flexible", 2000, 200), ("flexible", 0, 900), ("flexible", 1900, 0)],
)
@pytest.mark.filterwarnings("ignore:.*which is 0, so those actions do nothing")
def test_prices_reach_the_optimum_of_enumeration(scenario, wake_j, handover_j):
    given = timeline(3, aps=2, ues=1, slots=3, side_m=200).with_se([[1], [0], [1]])
    problem = cfenv.TimelineProblem(given, scenario, wake_j, handover_j)
    places = itertools.product([0, 1] if scenario == "flexible" else problem.start[1], repeat=3)
    reports = [
        problem.evaluate(np.reshape(active, (3, 2)), np.reshape(place, (3, 1)))
        for place, active in itertools.product(places, itertools.product([0, 1], repeat=6))
    ]
    best, env = min(reports, key=lambda report: report.total_j), make_for(PRICES, problem)
    steps = list(map(env.step, env.unwrapped.actions_for(best.active, best.ue_operator)))
    assert steps[-1][4]["total_j"] == pytest.approx(best.total_j)
    assert best.active[1].any() == (wake_j > 0)  # Staying on through the pause is not myopic.


@pytest.mark.parametrize("seed", range(3))
def test_a_slot_gets_the_state_of_least_cost_and_prices(seed):
    problem = cfenv.TimelineProblem(timeline(seed, aps=4, ues=2), handover_j=1500)
    env, last = make_for(PRICES, problem), problem.start
    states = list(itertools.product(*(itertools.product([0, 1], repeat=n) for n in (4, 2))))
    for t, action in enumerate(np.random.default_rng(seed).uniform(-2, 2, (5, 8))):
        slot, prices = problem.slot(t, last), action.clip(-1, 1)
        sums = [
            slot.cost_j(active, (a, b)) + 2000 * prices[:4] @ active
            + 1500 * (prices[4 + a] + prices[6 + b])
            for active, (a, b) in states
        ]  # fmt: skip
        reward = env.step(action)[1]
        last = type(last)(*(rows[-1] for rows in env.unwrapped.schedule))
        assert sums[states.index(tuple(map(tuple, last)))] == pytest.approx(min(sums))
        assert reward == pytest.approx(-slot.cost_j(*last) / 10_000)


def test_prices_of_zero_are_the_myopic_policy():
    problem = cfenv.TimelineProblem(timeline())
    env, myopic = make_for(PRICES, problem), problem.play(lambda slot: slot.solve())
    for _ in range(5):
        env.step(np.zeros(12))
    assert all(map(np.array_equal, env.unwrapped.schedule, (myopic.active, myopic.ue_operator)))


@pytest.mark.parametrize("dense", [True, False])
def test_an_edit_is_paid_its_effect_and_the_commit_the_rest(dense):
    problem = cfenv.TimelineProblem(timeline().with_se(1))
    env, slot = make_for(EDITS, problem, dense=dense), problem.slot(0, problem.start)
    places, active = problem.start.ue_operator, np.arange(6) == 2
    moved = [1 - places[0], *places[1:]]
    start, woken, both = (
        slot.cost_j(*state) for state in (problem.start, (active, places), (active, moved))
    )
    paid = [-10_000 * env.step(action)[1] for action in (2, 4, 4, 6 + moved[0], COMMIT)]
    assert paid[1] == -paid[2]
    expected = [woken - start, both - woken, start] if dense else [0, 0, both]
    assert [paid[0], *paid[3:]] == pytest.approx(expected)


def test_the_edit_that_reaches_the_limit_commits():
    env = make_for(EDITS, cfenv.TimelineProblem(timeline(), "fixed"))
    for slot in range(2):
        infos = [env.step(action)[4] for action in [6] * 17 + [slot]]  # 6 is masked.
        assert [info["slot"] for info in infos] == [slot] * 17 + [slot + 1]
    assert env.unwrapped.schedule.active.sum(axis=1).tolist() == [1, 2]


@every_scenario
def test_only_moves_that_change_nothing_or_leave_a_fixed_home_are_masked(scenario):
    env = make(EDITS, timelines=[timeline(operators=3)])
    problem = cfenv.TimelineProblem(timeline(operators=3), scenario)
    for observation, _, _, _, info in play_at_random(env, 0, problem=problem):
        places = np.rint(3 * cfenv.observation_tables(observation).ues["operator"])
        moves = [scenario == "flexible" and m != place for place in places for m in range(3)]
        assert info["action_mask"].tolist() == [True] * 6 + moves + [True]
    assert np.array_equal(env.unwrapped.action_masks(), info["action_mask"])


def test_an_observation_shows_the_open_slot_and_the_last():
    given = timeline(2).with_se([[1, 1, 1], [1.5, 0, 9], [0, 0, 0], [1, 1, 1], [1, 1, 1]])
    problem, owner = cfenv.TimelineProblem(given, wake_j=0), given.networks[0].ap_operator
    wanted, env = _random_schedule(problem, 5), make_for(EDITS, problem)
    actions = env.unwrapped.actions_for(wanted.active, wanted.ue_operator)
    until = actions.index(COMMIT, actions.index(COMMIT) + 1)
    aps, ues, links, operators, network = cfenv.observation_tables(
        [env.step(action) for action in actions[:until]][-1][0]
    )
    (was_on, on), (was_at, at), linked = wanted.active[:2], wanted.ue_operator[:2], wanted.links[1]
    gains = [each.gain_over_noise_db / 40 for each in given.networks]
    assert linked.any()
    for shown, expected in [
        (aps["active"], on),
        (aps["last_active"], was_on),
        (aps["operator"], owner / 2),
        (aps["load"], linked.mean(axis=0)),
        (ues["idle"], [0, 1, 0]),
        (ues["unserved"], [0, 0, 1]),
        (ues["link_count"], linked.sum(axis=1) / (linked.sum(axis=1) + 2)),
        (ues["operator"], at / 2),
        (ues["last_operator"], was_at / 2),
        (ues["moved"], at != was_at),
        (links["linked"], linked),
        (links["together"], at[:, None] == owner),
        (links["last_together"], was_at[:, None] == owner),
        (links["gain"], gains[1].clip(-1, 1)),
        (links["mean_gain"], (0.75 * gains[0] + 0.25 * gains[1]).clip(-1, 1)),
        (operators["ap_count"], [n / (n + 4) for n in np.bincount(owner, on)]),
        (operators["ue_share"], np.bincount(at, [1, 0, 1], 2) / 3),
        (operators["unserved"], np.bincount(at, [0, 0, 1], 2) / 3),
        (network["slots_left"], 4 / 20),
        (network["progress"], 1 / 5),
        (network["edits_left"], 1 - (until - actions.index(COMMIT) - 1) / 18),
        (network["wake"], 0),
        (network["handover"], 200 / (200 + 10 * cfenv.Problem(given.networks[0]).costs.ap_w)),
    ]:
        np.testing.assert_allclose(shown, np.array(expected, float), atol=1e-6)


def test_edits_leave_nothing_stale_in_the_observation():
    problem = cfenv.TimelineProblem(timeline(operators=3))
    edits, at_once = make(EDITS, timelines=[problem.timeline]), make_for(ONE_SHOT, problem)
    steps = play_at_random(edits, 0)
    commits = [next(step for step in steps if step[4]["slot"] == t + 1) for t in range(5)]
    actions = at_once.unwrapped.actions_for(*edits.unwrapped.schedule)
    for step, action in zip(commits, actions, strict=True):
        assert data_equivalence(step[0], at_once.step(action)[0], exact=True)


@every_id
def test_a_large_network_runs(name):
    config = cfenv.load_config("large").replace(slots=2, realisations=10)
    env = make(name, config=config)
    info = play_at_random(env, 0)[-1][4]
    assert info["total_j"] == pytest.approx(env.unwrapped.evaluation.total_j)
    assert info["effort_limited"] or name != PRICES


def test_an_unfinished_episode_is_evaluated_with_its_last_commit_held_to_the_end():
    problem = cfenv.TimelineProblem(timeline(), "fixed")
    env = make_for(EDITS, problem).unwrapped
    for action in (0, 12, 3, 12, 5):  # The last edit is not committed.
        env.step(action)
    active = np.array([[1, 0, 0, 0, 0, 0]] + [[1, 0, 0, 1, 0, 0]] * 4)
    assert env.current_evaluation().active.tolist() == active.tolist()
    assert env.current_evaluation().total_j == problem.evaluate(active).total_j
