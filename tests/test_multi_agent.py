import copy
import pickle

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

import cfenv
from cfenv.baselines import WithOptimum, solve
from cfenv.envs import CellFreeTimelineOneShotEnv
from tests.envs.timeline.playing import ONE_SHOT, SHORT, make_for, timeline

checks = pytest.importorskip("pettingzoo.test")

from pettingzoo.test.state_test import test_parallel_env as check_state  # noqa: E402
from pettingzoo.utils import parallel_to_aec  # noqa: E402

from cfenv.multi_agent import parallel_env  # noqa: E402

every_split = pytest.mark.parametrize("agents", ["operators", "sites"])
every_scenario = pytest.mark.parametrize("scenario", ["fixed", "flexible"])


def _made(agents, problem, **arguments):
    env = parallel_env(agents, timelines=[problem.timeline], scenario=problem.scenario, **arguments)
    return env, env.reset(options={"problem": problem})[0]


def _problem(scenario="flexible", seed=0):
    """With three operators, of which one has more APs."""
    return cfenv.TimelineProblem(timeline(seed, operators=3, aps=7, ues=4), scenario, wake_j=700)


def _random_schedule(problem):
    rng, slots, (ues, aps, operators) = np.random.default_rng(0), 5, problem.timeline.size
    places = rng.integers(operators, size=(slots, ues)) if problem.scenario == "flexible" else None
    return problem.evaluate(rng.random((slots, aps)) < 0.6, places)


def _sampled(env):
    return {agent: env.action_space(agent).sample() for agent in env.agents}


@every_split
@every_scenario
@pytest.mark.filterwarnings("error")
def test_pettingzoos_checks_have_no_warning(agents, scenario):
    def new():
        return parallel_env(agents, config=SHORT, scenario=scenario)

    checks.parallel_api_test(new())
    checks.parallel_seed_test(new)
    check_state(new())


@every_split
@pytest.mark.filterwarnings("ignore::UserWarning")  # Its advice against Dict spaces
def test_it_converts_to_agents_that_take_turns(agents):
    checks.api_test(parallel_to_aec(parallel_env(agents, config=SHORT)), num_cycles=10)


@every_split
@every_scenario
def test_the_agents_together_play_the_central_episode(agents, scenario):
    problem = _problem(scenario)
    report, central, (env, _) = (
        _random_schedule(problem),
        make_for(ONE_SHOT, problem),
        _made(agents, problem),
    )
    schedule = report.active, report.ue_operator
    pairs = zip(env.actions_for(*schedule), central.unwrapped.actions_for(*schedule), strict=True)
    for t, (actions, action) in enumerate(pairs):
        observations, rewards, terminated, truncated, infos = env.step(actions)
        assert np.array_equal(
            env.state(), spaces.flatten(central.observation_space, central.step(action)[0])
        )
        for agent in env.possible_agents:
            assert actions[agent] in env.action_space(agent)
            assert observations[agent] in env.observation_space(agent)
            assert rewards[agent] == pytest.approx(-report.terms_j[t].sum() / 10_000)
            assert infos[agent]["total_j"] == pytest.approx(report.terms_j[: t + 1].sum())
            assert (terminated[agent], truncated[agent]) == (t == 4, False)
    assert env.agents == []
    assert data_equivalence(tuple(env.schedule), schedule)
    assert env.evaluation.total_j == report.total_j


@pytest.mark.parametrize(
    ("agents", "scenario", "counts"),
    [
        ("operators", "flexible", {"operator": 3}),
        ("sites", "flexible", {"ap": 7, "ue": 4}),
        ("sites", "fixed", {"ap": 7}),
    ],
)
def test_agents_of_a_kind_have_equal_spaces(agents, scenario, counts):
    env, _ = _made(agents, _problem(scenario))
    assert env.agents == [f"{kind}_{n}" for kind, count in counts.items() for n in range(count)]
    for agent in env.agents:
        first = agent.split("_")[0] + "_0"
        assert env.observation_space(agent) == env.observation_space(first)
        assert env.action_space(agent) == env.action_space(first)


def test_an_operator_decides_only_its_aps_and_home_ues_in_each_new_problem():
    env, _ = _made("operators", _problem())
    for seed in range(3):
        problem = _problem(seed=seed)
        observations, _ = env.reset(options={"problem": problem})
        owners, homes = problem.timeline.networks[0].ap_operator, problem.start.ue_operator
        env.step({f"operator_{m}": [m == 1] * 7 + [(m + 1) % 3] * 4 for m in range(3)})
        assert np.array_equal(env.schedule.active[0], owners == 1)
        assert np.array_equal(env.schedule.ue_operator[0], (homes + 1) % 3)
        assert np.array_equal(observations["operator_1"]["own"], np.r_[owners, homes] == 1)


@every_scenario
def test_an_operator_sees_its_own_part(scenario):
    problem = _problem(scenario)
    report, central = _random_schedule(problem), make_for(ONE_SHOT, problem)
    env, _ = _made("operators", problem)
    schedule = report.active, report.ue_operator
    whole = cfenv.observation_tables(central.step(central.unwrapped.actions_for(*schedule)[0])[0])
    for m, observation in enumerate(env.step(env.actions_for(*schedule)[0])[0].values()):
        part = cfenv.observation_tables(observation)
        for k, ap in np.ndindex(4, 7):
            own_ap = problem.timeline.networks[0].ap_operator[ap] == m
            own_ue = m in (problem.start.ue_operator[k], report.ue_operator[0, k])
            link = own_ap + int(own_ue) >= (1 if scenario == "flexible" else 2)
            assert np.array_equal(part.aps.values[ap], whole.aps.values[ap] * own_ap)
            assert np.array_equal(part.ues.values[k], whole.ues.values[k] * own_ue)
            assert np.array_equal(part.links.values[k, ap], whole.links.values[k, ap] * link)
        assert np.array_equal(part.operators.values, whole.operators.values * np.eye(3)[m, :, None])


def test_a_site_sees_its_row_its_links_and_its_operator():
    problem = _problem()
    central, (env, _) = make_for(ONE_SHOT, problem), _made("sites", problem)
    action = [1, 0, 1, 1, 0, 0, 1, 2, 0, 1, 1]
    whole = cfenv.observation_tables(central.step(action)[0])
    observations = env.step(dict(zip(env.agents, action, strict=True)))[0]
    ap, ue = (cfenv.observation_tables(observations[agent]) for agent in ("ap_3", "ue_0"))
    owner = problem.timeline.networks[0].ap_operator[3]
    assert np.array_equal(ap.aps.values, whole.aps.values[[3]])
    assert np.array_equal(ap.links.values, whole.links.values[:, [3]])
    assert np.array_equal(ap.operators.values, whole.operators.values[[owner]])
    assert np.array_equal(ue.ues.values, whole.ues.values[[0]])
    assert np.array_equal(ue.links.values, whole.links.values[[0]])
    assert np.array_equal(ue.operators.values, whole.operators.values[[2]])


def test_an_operator_pays_for_its_power_and_wakes_and_its_home_ues():
    problem = _problem()
    report, (env, _) = _random_schedule(problem), _made("operators", problem, reward="own")
    owners, homes = problem.timeline.networks[0].ap_operator, problem.start.ue_operator
    assert (report.unserved & (report.ue_operator != homes)).any()
    for t, actions in enumerate(env.actions_for(report.active, report.ue_operator)):
        rewards = env.step(actions)[1]
        assert sum(rewards.values()) == pytest.approx(-report.terms_j[t].sum() / 10_000)
        for m in range(3):
            cost_j = 10 * report.power_w[t, m] + 700 * report.wakes[t, owners == m].sum()
            cost_j += (200 * report.handovers + 10_000 * report.unserved)[t, homes == m].sum()
            assert rewards[f"operator_{m}"] == pytest.approx(-cost_j / 10_000)


@every_split
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_apart(agents, clone):
    env, _ = _made(agents, _problem())
    other, actions = clone(env), _sampled(env)
    assert data_equivalence(env.step(actions), other.step(actions), exact=True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"agents": "aps"}, "agents must be 'operators' or 'sites'"),
        ({"agents": ["sites"]}, "agents must be"),
        ({"reward": "mine"}, "reward must be 'team' or 'own'"),
        ({"agents": "sites", "reward": "own"}, "needs agents='operators'"),
        ({"networks": []}, "'networks': choose from scenario, .*reward, .*timelines"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        parallel_env(**arguments)


def test_it_takes_every_argument_of_the_central_environment_and_hands_it_on():
    defaults = CellFreeTimelineOneShotEnv.__init__.__kwdefaults__
    assert parallel_env.__kwdefaults__ == {**defaults, "reward": "team"}
    for name in [*defaults, "scenario", "wake_j", "handover_j", "outage_j"]:
        with pytest.raises((TypeError, ValueError, OSError), match="nonsense"):
            parallel_env(**{name: "nonsense"})


@every_split
def test_bad_actions_are_refused_by_agent_and_change_nothing(agents):
    env, _ = _made(agents, _problem())
    good, first = _sampled(env), env.agents[0]
    for bad in (None, "on", [0, [1]], good[first] + 3, good[first] - 3, good[first] * 0 + 0.5):
        with pytest.raises(ValueError, match=f"the action of {first} must be in"):
            env.step(good | {first: bad})
    with pytest.raises(ValueError, match=f"{first} has no action"):
        env.step({agent: good[agent] for agent in env.agents[1:]})
    with pytest.raises(ValueError, match="no agent 'cloud'"):
        env.step(good | {"cloud": 0})
    with pytest.raises(TypeError, match="dict by agent"):
        env.step(list(good.values()))
    with pytest.raises(ValueError, match="unknown option 'problems'"):
        env.reset(options={"problems": []})
    assert env.step(good)[4][first]["slot"] == 1


@every_split
def test_every_agent_learns_the_gap_to_the_central_optimum(agents):
    problem = _problem()
    env, best = WithOptimum(_made(agents, problem)[0]), solve(problem)
    for report in (best.evaluation, _random_schedule(problem)):
        env.reset(options={"problem": problem})
        *before, last = map(env.step, env.actions_for(report.active, report.ue_operator))
        for agent in env.possible_agents:
            assert "gap" not in before[-1][4][agent]
            assert last[4][agent]["optimal_total_j"] == best.total_j
            assert last[4][agent]["gap"] == pytest.approx(report.total_j / best.total_j - 1)
    checks.parallel_api_test(env)


def test_a_step_and_the_state_need_a_reset():
    env = parallel_env(config=SHORT)
    for call in (env.state, lambda: env.step({})):
        with pytest.raises(ResetNeeded):
            call()
