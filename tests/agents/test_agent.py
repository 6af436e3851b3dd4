import json
import pickle
import sys

import gymnasium
import numpy as np
import pytest

import cfenv
from cfenv.baselines import Result, load_suite

agents = pytest.importorskip("cfenv.agents", exc_type=ImportError)

import safetensors.torch  # noqa: E402

from cfenv.agents import weights  # noqa: E402
from cfenv.agents.rollouts import rollout  # noqa: E402


@pytest.fixture(scope="module")
def agent():
    return agents.load()


@pytest.fixture(scope="module")
def problem():
    return cfenv.Problem(cfenv.generate(seed=7), 2.0)


def gaps(agent, suite, **options):
    """For each case that has a plan; infinite where the agent finds none."""
    cases = [case for case in suite if case.reference.max_power_w is not None]
    powers = [agent.solve(case.problem, **options).max_power_w or np.inf for case in cases]
    return np.array(powers) / [case.reference.max_power_w for case in cases] - 1


@pytest.mark.slow
def test_the_shipped_agent_meets_its_targets_on_the_suite(agent):
    # All networks: one AP too many costs 10 to 28 %, so a mean over a few says little.
    suite = load_suite("paper", scenario="flexible", se=[1, 1.5, 2, 2.5])
    cases = [case for case in suite if case.reference.max_power_w is not None]
    problems = [case.problem for case in cases]
    plans = rollout(agent.policy_for(problems[0]), agent.env, problems)  # Side by side, for speed.
    once = np.array([plan.max_power_w if plan.feasible else np.inf for plan in plans])
    once = once / [case.reference.max_power_w for case in cases] - 1
    best, missed = once.copy(), np.flatnonzero(once > 0.002)  # More rollouts only lower the rest.
    best[missed] = gaps(agent, [cases[n] for n in missed], samples=16)
    for found, least_share, most_gap in ((once, 0.98, 0.03), (best, 0.99, 0.01)):
        assert np.isfinite(found).mean() >= least_share
        assert found[np.isfinite(found)].mean() <= most_gap
    assert (best >= -1e-9).all()


@pytest.mark.parametrize(
    ("suite", "scenario"),
    [("paper", "fixed"), pytest.param("medium", "flexible", marks=pytest.mark.slow)],
)
def test_the_same_weights_serve_another_scenario_and_size(agent, suite, scenario):
    assert gaps(agent, load_suite(suite, scenario=scenario, se=1, first=8)).mean() < 0.08


@pytest.mark.parametrize(
    "config",
    [
        {"operators": 4, "aps": 20, "ues": 6},
        {"operators": 1, "aps": 9, "ues": 3},
        {"aps": 2, "ues": 1, "side_m": 200},
    ],
)
def test_the_same_weights_serve_sizes_that_they_never_saw(agent, config):
    result = agent.solve(cfenv.Problem(cfenv.generate(config, seed=0), 0.5))
    assert result.status == "feasible"


def test_solving_is_playing_the_environment_with_the_stable_baselines_policy(agent, problem):
    env, policy = gymnasium.make(agent.env), agent.policy_for(problem)
    (observation, info), done = env.reset(options={"problem": problem}), False
    while not done:
        masks = env.unwrapped.action_masks()
        action, _ = policy.predict(observation, deterministic=True, action_masks=masks)
        observation, _, done, _, info = env.step(action)
    result = agent.solve(problem)
    assert isinstance(result, Result)
    assert (result.status, result.solver, result.bound_w) == ("feasible", "agent", None)
    np.testing.assert_array_equal(result.links, info["links"])


def test_it_calls_no_solver_and_no_heuristic(agent, problem):
    called = set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_globals.get("__name__", "")))
    try:
        agent.solve(problem, samples=2)
    finally:
        sys.setprofile(None)
    ours = {name for name in called if name.startswith("cfenv.baselines")}
    bookkeeping = ("deadline", "registry", "result", "snapshot.problem_type")
    assert ours == {f"cfenv.baselines.{name}" for name in bookkeeping}


def test_a_seed_fixes_the_samples_also_after_pickling(agent, problem):
    twin = pickle.loads(pickle.dumps(agent))
    one, other = (each.solve(problem, samples=8, seed=3) for each in (agent, twin))
    assert one.max_power_w <= agent.solve(problem).max_power_w
    np.testing.assert_array_equal(one.links, other.links)


def test_a_plan_does_not_depend_on_what_the_agent_solved_before(agent, problem):
    first = agent.solve(problem, samples=2)
    links, power_w = first.links.copy(), first.max_power_w
    other = cfenv.Problem(cfenv.generate(seed=8), 1.0)
    assert agent.solve(other, samples=3).evaluation.problem is other
    for result in (first, agent.solve(problem, samples=2)):
        assert (result.links.tolist(), result.max_power_w) == (links.tolist(), power_w)


def test_of_the_same_rollouts_it_keeps_the_best_by_the_objective(agent, monkeypatch):
    network = cfenv.generate({"aps": 6, "ues": 1, "side_m": 100}, seed=0)
    first, second = (np.flatnonzero(network.ap_operator == m) for m in (0, 1))
    links = np.arange(6)[None] == first[0]
    # Three APs of one operator draw less in all, and two of each less at the busiest.
    lean, even = ([*first[:3]], [*first[:2], *second[:2]])

    def play(policy, env_id, problems, *_):
        return [problems[0].evaluate(links, np.isin(range(6), on)) for on in (even, lean, even)]

    monkeypatch.setattr("cfenv.agents.agent.rollout", play)
    for objective, on in {"max": even, "total": lean}.items():
        result = agent.solve(cfenv.Problem(network, 0.1, objective=objective), samples=3)
        assert set(np.flatnonzero(result.active)) == set(on)


@pytest.mark.parametrize("objective", ["max", "total"])
def test_idle_ues_get_no_link_and_the_others_are_served(agent, problem, objective):
    for se in ([0, 2, 0, 1, 1, 0, 2, 0], [0] * 8):
        result = agent.solve(cfenv.Problem(problem.network, se, objective=objective), samples=4)
        assert result.links.any(axis=1).tolist() == [each > 0 for each in se]


def test_without_a_plan_it_says_unknown(agent, problem):
    result = agent.solve(cfenv.Problem(problem.network, 9.0), samples=2)
    assert (result.status, result.links) == ("unknown", None)


@pytest.mark.slow
def test_a_time_limit_ends_the_sampling(agent, problem):
    result = agent.solve(problem, samples=10**7, time_limit=0.05)
    assert result.notes == ("stopped at the time limit of 0.05 s",)
    assert agent.solve(problem, time_limit=1e-9).timed_out


@pytest.mark.parametrize(
    "bad", [{"samples": 0}, {"samples": 1.5}, {"seed": -1}, {"time_limit": -1}]
)
def test_a_bad_argument_is_named(agent, problem, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        agent.solve(problem, **bad)


def test_the_shipped_file_is_small_and_says_what_made_it(agent):
    assert weights.SHIPPED["snapshot"].stat().st_size <= 2_000_000
    assert agent.record["settings"]["seed"] == 0
    assert agent.record["cpu_seconds"] > 0


def test_a_file_that_is_not_an_agent_is_refused_with_the_cause(agent, tmp_path):
    (tmp_path / "cut").write_bytes(weights.SHIPPED["snapshot"].read_bytes()[:-100])
    (tmp_path / "model.zip").write_bytes(b"PK\x03\x04")
    tensors = dict(agent.stored.tensors)
    safetensors.torch.save_file(tensors, tmp_path / "foreign")
    safetensors.torch.save_file(tensors, tmp_path / "newer", {"cfenv": json.dumps({"format": 2})})
    tensors.popitem()
    weights.write(tmp_path / "partial", agent.stored._replace(tensors=tensors))
    for name, cause in {
        "cut": "damaged",
        "model.zip": "run code",
        "foreign": "damaged",
        "newer": "upgrade cfenv",
        "partial": "do not fit",
        "absent": "no trained run",
        "": "holds no agent.safetensors",
    }.items():
        with pytest.raises((ValueError, FileNotFoundError), match=cause):
            agents.load(tmp_path / name).solve(cfenv.Problem(cfenv.generate(seed=0)))
