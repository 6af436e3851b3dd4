"""What actions and rewards mean."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings

import cfenv
from cfenv.baselines import solve
from tests.enumeration import enumerate_optimum
from tests.envs.playing import IDS, SMALL, make, make_for, play_at_random, replay
from tests.strategies import random_problem, tiny_problems

STEPS, ONE_SHOT, LINKS = IDS
every_id = pytest.mark.parametrize("name", IDS)


@every_id
@settings(max_examples=60)
@given(tiny_problems() | tiny_problems(objective="total", idle=0.3) | tiny_problems(idle=0.5))
def test_the_optimum_is_within_reach_and_never_beaten(name, problem):
    optimum, env = enumerate_optimum(problem), make_for(name, problem)
    if optimum is not None:
        *_, terminated, _, info = replay(env, optimum.links)[-1]
        assert (terminated, info["feasible"]) == (True, True)
        assert info["max_power_w"] == pytest.approx(optimum.max_power_w, rel=1e-12)
        assert info["total_power_w"] == pytest.approx(optimum.total_power_w, rel=1e-12)
    for observation, *_, info in play_at_random(env, seed=0, episodes=10):
        report = problem.evaluate(info["links"], info["active"])
        assert (info["feasible"], info["max_power_w"]) == (report.feasible, report.max_power_w)
        power = f"{problem.objective}_power_w"
        assert not report.feasible or getattr(report, power) >= getattr(optimum, power) - 2e-5
        assert not report.link_violations
        assert observation in env.observation_space


@every_id
@pytest.mark.parametrize("scenario", ["fixed", "flexible"])
@pytest.mark.parametrize(("config", "se"), [("paper", 0.5), ("paper", 1.5), ("medium", 1.5)])
def test_replaying_an_optimal_plan_ends_at_exactly_its_power(name, scenario, config, se):
    problem = cfenv.Problem(cfenv.generate(config, seed=1), se, scenario)
    result = solve(problem, "search")
    info = replay(make_for(name, problem), result.links)[-1][-1]
    assert info["feasible"]
    assert (info["max_power_w"], info["total_power_w"]) == (
        result.max_power_w,
        result.total_power_w,
    )


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("objective", "idle"), [("max", 0), ("total", 0), ("total", 0.3)])
def test_the_best_of_all_one_shot_actions_is_the_optimum(seed, objective, idle):
    problem = random_problem(seed, aps=4, ues=3, operators=2, objective=objective, idle=idle)
    env, optimum, ends = make_for(ONE_SHOT, problem), enumerate_optimum(problem), []
    for action in itertools.product(*map(range, env.action_space.nvec)):
        env.reset()
        ends.append(env.step(np.array(action)))
    best = max(ends, key=lambda end: end[1])[-1]
    power = f"{objective}_power_w"
    assert best["feasible"] == (optimum is not None)
    assert optimum is None or best[power] == pytest.approx(getattr(optimum, power))


def test_actions_are_numbered_switches_then_moves_then_stop():
    env = make(STEPS, se=50)
    _, info = env.reset(seed=0)
    assert not info["active"].any()
    assert info["action_mask"].tolist() == [1] * 16 + [0, 1] * 4 + [1, 0] * 4 + [1]
    env.step(1)
    info = env.step(16 + 2 * 2 + 1)[-1]
    # No links meet that target, so AP 1 serves all of operator 1's UEs.
    assert np.argwhere(info["links"]).tolist() == [[k, 1] for k in (2, 4, 5, 6, 7)]
    assert not env.step(1)[-1]["active"].any()
    assert env.step(32)[2:4] == (True, False)


def test_a_link_switches_its_ap_and_ties_its_ue_to_the_operator():
    env = make(LINKS)
    env.reset(seed=0)
    info, owners = env.step(2 * 16 + 1)[-1], env.unwrapped.problem.network.ap_operator
    assert np.argwhere(info["links"]).tolist() == [[2, 1]]
    assert np.flatnonzero(info["active"]).tolist() == [1]
    assert np.flatnonzero(info["action_mask"] == 0).tolist() == [*32 + np.flatnonzero(owners == 0)]
    info = env.step(2 * 16 + 1)[-1]
    assert info["action_mask"].all()
    assert not info["active"].any()


def test_a_ue_without_a_home_starts_at_its_strongest_ap():
    network = cfenv.build_network(
        cfenv.Config(aps=2, ues=2), gain_over_noise_db=[[0, 9], [0, 9]], ue_operator=[0, -1]
    )
    assert make_for(STEPS, cfenv.Problem(network)).unwrapped.action_masks().tolist() == [
        *[True, True],
        *[False, True],
        *[True, False],
        True,
    ]


@pytest.mark.parametrize(("name", "masked", "limit"), [(STEPS, 17, 48), (LINKS, 1, 129)])
def test_a_masked_action_uses_a_step_and_the_limit_terminates(name, masked, limit):
    env = make(name, scenario="fixed")
    first, _ = env.reset(seed=0)
    for step in range(1, limit + 1):
        observation, reward, terminated, truncated, _ = env.step(masked)
        assert (reward, terminated, truncated) == (0, step == limit, False)
        assert np.array_equal(observation["links"], first["links"])
        steps_left = cfenv.observation_tables(observation).network["steps_left"]
        assert steps_left == pytest.approx(1 - step / limit)


@every_id
@pytest.mark.parametrize("reward", [None, lambda report: 5 - report.total_power_w])
@pytest.mark.parametrize(("se", "objective"), [(1, "max"), ([0.3, 0, 0.3], "total"), (0, "max")])
def test_dense_and_sparse_returns_are_both_the_change_in_score(name, reward, se, objective):
    problem = cfenv.Problem(cfenv.generate(SMALL, seed=0), se, objective=objective)
    score = reward or cfenv.default_reward
    for seed in range(5):
        dense, sparse = (
            play_at_random(make_for(name, problem, reward=reward, dense=dense), seed)
            for dense in (True, False)
        )
        plans = [np.zeros((3, 6))], [dense[-1][-1]["links"], dense[-1][-1]["active"]]
        start, end = (score(problem.evaluate(*plan)) for plan in plans)
        assert sum(step[1] for step in dense) == pytest.approx(end - start)
        assert [step[1] for step in sparse] == pytest.approx([0] * len(dense[1:]) + [end - start])


@pytest.mark.parametrize("objective", ["max", "total"])
def test_the_default_score_ranks_by_power_and_puts_infeasible_plans_last(objective):
    network = cfenv.generate({**SMALL, "aps": 10, "dus": 1}, seed=0)
    problem, power = cfenv.Problem(network, 0.5, objective=objective), f"{objective}_power_w"
    steps = play_at_random(make_for(ONE_SHOT, problem), seed=0, episodes=300)
    reports = [problem.evaluate(step[-1]["links"], step[-1]["active"]) for step in steps]
    ranks = [(r.feasible, -getattr(r, power) if r.feasible else -r.violation) for r in reports]
    assert any(r.feasible for r in reports)
    assert any(r.overload > 0 and r.se_shortfall == 0 for r in reports)
    ranked = sorted(zip(ranks, (step[1] for step in steps), strict=True))
    for (worse, low), (better, high) in itertools.pairwise(ranked):
        assert low < high or better[1] == pytest.approx(worse[1], abs=1e-12)


def test_a_reward_that_is_not_a_number_is_refused():
    with pytest.raises(ValueError, match="one finite number"):
        make(STEPS, reward=lambda report: np.nan).reset()


def test_info_says_when_the_effort_limit_applied(monkeypatch):
    monkeypatch.setattr(cfenv.envs.batch, "EFFORT_LIMIT", 500)
    env = make(ONE_SHOT, scenario="fixed", se=1)
    assert not env.reset(seed=0)[1]["effort_limited"]
    assert env.step(np.ones(16, dtype=int))[-1]["effort_limited"]


def test_no_actions_lead_to_a_ue_on_two_operators():
    env = make(STEPS)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="UE 0 is on more than one operator"):
        env.unwrapped.actions_for(np.ones((8, 16)))


@pytest.mark.parametrize(("arguments", "run"), [({}, 16), ({"episodes_per_network": 3}, 3)])
def test_a_drawn_network_is_reused_for_so_many_episodes(arguments, run):
    env, networks = make(STEPS, config=SMALL, se_range=(1, 2), **arguments), []
    for episode in range(3 * run):
        env.reset(seed=None if episode else 0)
        networks.append((env.unwrapped.problem.network, env.unwrapped.problem.se[0]))
    groups = itertools.groupby(networks, key=lambda pair: pair[0])
    assert [len({se for _, se in group if 1 <= se <= 2}) for _, group in groups] == [run] * 3


def test_networks_may_come_from_a_sequence_or_a_function():
    pool = [cfenv.generate(SMALL, seed=seed) for seed in range(4)]
    for networks in (pool, lambda rng: pool[rng.integers(4)]):
        env, seen = make(STEPS, networks=networks), set()
        for seed in range(40):
            env.reset(seed=seed)
            seen.add(env.unwrapped.problem.network)
        assert seen == set(pool)


def _networks_played(networks, episodes):
    env = make(STEPS, networks=networks, episodes_per_network=1)
    for episode in range(episodes):
        env.reset(seed=None if episode else 7)
        yield env.unwrapped.problem.network


@pytest.mark.parametrize("use", [id, np.random.Generator.random])
def test_a_function_that_walks_through_networks_loses_none(use):
    pool = [cfenv.generate(SMALL, seed=seed) for seed in range(3)]
    rest = iter(pool)
    assert list(_networks_played(lambda rng: (use(rng), next(rest))[1], 3)) == pool


@pytest.mark.parametrize("own", [lambda rng: rng, lambda rng: rng.spawn(1)[0]])
def test_a_function_that_draws_networks_follows_the_seed_alone(own):
    def draw(rng):
        return cfenv.generate(SMALL, seed=int(own(rng).integers(2**32)))

    rng = np.random.default_rng(7)
    for network in _networks_played(draw, 3):
        assert np.array_equal(network.gain_over_noise_db, draw(rng).gain_over_noise_db)


@every_id
@pytest.mark.parametrize("objective", ["max", "total"])
def test_the_least_plan_there_can_be_scores_two(name, objective):
    network = cfenv.generate(SMALL, seed=0)
    links = np.zeros((3, 6))
    links[1, network.gain_over_noise_db[1].argmax()] = 1
    env = make(name, networks=[network], se=[0, 0.01, 0], objective=objective)
    env.reset(seed=0)
    assert env.unwrapped.problem.objective == objective
    assert sum(step[1] for step in replay(env, links)) == pytest.approx(2)
    assert (
        cfenv.default_reward(cfenv.Problem(network, 0, "fixed", objective).evaluate(0 * links)) == 2
    )


@pytest.mark.parametrize(
    ("name", "entries", "allowed"),
    [(STEPS, slice(6, 8), [0, 0]), (ONE_SHOT, slice(12, 14), [1, 0]), (LINKS, slice(6), [0] * 6)],
)
def test_an_idle_ue_can_be_neither_moved_nor_linked(name, entries, allowed):
    env = make(name, config=SMALL, se=[0, 1, 1])
    assert env.reset(seed=0)[1]["action_mask"][entries].tolist() == allowed
    with pytest.raises(ValueError, match=r"no actions lead.*UE 0 is idle"):
        env.unwrapped.actions_for(np.outer([1, 0, 0], [1, 0, 0, 0, 0, 0]))


@pytest.mark.parametrize("name", [STEPS, LINKS])
@pytest.mark.parametrize("limit", [3, 200])
def test_a_step_limit_ends_an_episode_with_its_score(name, limit):
    env = make(name, step_limit=limit, dense=False)
    env.reset(seed=0)
    steps = [env.step(0 if step else 1) for step in range(limit)]
    assert [step[1:4] for step in steps[:-1]] == [(0, False, False)] * (limit - 1)
    assert steps[-1][1:4] == (pytest.approx(cfenv.default_reward(env.unwrapped.evaluation)), 1, 0)
    assert steps[-1][1] > 0
    left = [cfenv.observation_tables(step[0]).network["steps_left"] for step in steps]
    assert left == pytest.approx(1 - np.arange(1, limit + 1) / limit)


def test_a_step_limit_is_checked_and_leaves_one_shot_as_it_is():
    ends = [play_at_random(make(ONE_SHOT, step_limit=n), seed=0)[0][0] for n in (None, 5)]
    np.testing.assert_equal(*ends)
    with pytest.raises(ValueError, match="step_limit must be a whole number from 1 up"):
        make(ONE_SHOT, step_limit=0)
