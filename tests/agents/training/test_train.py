import csv
import dataclasses

import gymnasium
import numpy as np
import pytest

import cfenv
from cfenv.baselines import WithOptimum, load_suite, solve

agents = pytest.importorskip("cfenv.agents", exc_type=ImportError)

import torch  # noqa: E402
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy  # noqa: E402
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator  # noqa: E402

from cfenv.agents.training.checkpoint import Checkpoint  # noqa: E402
from cfenv.agents.training.muon import orthogonalised  # noqa: E402
from cfenv.agents.training.task import Task  # noqa: E402

ENV = "cfenv/CellFree-v0"
TINY = cfenv.Config(aps=6, ues=3, side_m=500, realisations=10)
SMALL_ROLLOUTS = {"n_envs": 8, "n_steps": 8, "batch_size": 32}


def train(out, **changes):
    return agents.train(
        out, **{"config": TINY, "se": 1.5, "validation": 6, "progress": False} | changes
    )


def curve(folder):
    with (folder / "curve.csv").open() as file:
        return list(csv.DictReader(file))


def played_by_stable_baselines(agent, problem):
    """The last `info` of an episode in a single environment, with the policy's own `predict`."""
    env = gymnasium.make(agent.env, networks=[problem.network], scenario=problem.scenario)
    policy, done = agent.policy_for(problem), False
    observation, info = env.reset(options={"problem": problem})
    while not done:
        mask = info["action_mask"] > 0
        if hasattr(policy, "q_net"):
            values = policy.q_net(policy.obs_to_tensor(observation)[0]).detach().numpy()
            action = np.where(mask, values[0], -np.inf).argmax()
        else:
            masks = {"action_masks": mask} if isinstance(policy, MaskableActorCriticPolicy) else {}
            action, _ = policy.predict(observation, deterministic=True, **masks)
        observation, _, done, _, info = env.step(action)
    return info


def same_weights(one, other):
    return all(
        torch.equal(each, other.stored.tensors[name]) for name, each in one.stored.tensors.items()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "steps", "options"),
    [("maskable-ppo", 24_000, {"n_envs": 32, "n_steps": 16}), ("imitation", 6_000, {"depth": 2})],
)
def test_a_short_run_beats_the_random_policy_by_a_clear_margin(tmp_path, algorithm, steps, options):
    agent = train(tmp_path, algorithm=algorithm, steps=steps, options=options)
    env = WithOptimum(gymnasium.make("cfenv/CellFree-v0", config=TINY), skip_infeasible=True)
    env.action_space.seed(0)
    near = {"random": 0, "agent": 0}
    for seed in range(40):
        (_, info), done = env.reset(seed=seed), False
        while not done:
            _, _, done, _, info = env.step(env.action_space.sample(info["action_mask"]))
        near["random"] += info.get("gap", np.inf) < 0.05
        power_w = agent.solve(env.unwrapped.problem).max_power_w or np.inf
        near["agent"] += power_w < 1.05 * info["optimal_power_w"]
    assert near["random"] <= 6
    assert near["agent"] >= 24
    first, *_, last = curve(tmp_path)
    assert float(first["feasible_share"]) < 0.5 < float(last["feasible_share"])
    assert float(last["mean_gap"]) < 0.3


@pytest.mark.parametrize(
    "recipe",
    [
        {"options": SMALL_ROLLOUTS},
        {"env": "CellFreeLinks-v0", "options": SMALL_ROLLOUTS},
        {"algorithm": "ppo", "scenario": "fixed", "options": SMALL_ROLLOUTS},
        {"algorithm": "ppo", "policy": "mlp", "options": SMALL_ROLLOUTS},
        {"algorithm": "dqn", "options": {"learning_starts": 16, "buffer_size": 200}},
        {"algorithm": "imitation"},
    ],
    ids=lambda recipe: "-".join(each for each in recipe.values() if isinstance(each, str)),
)
def test_every_recipe_saves_loads_and_resumes(tmp_path, recipe):
    first = train(tmp_path, steps=128, **recipe)
    rows = curve(tmp_path)
    assert same_weights(agents.load(tmp_path), first)
    assert same_weights(train(tmp_path, steps=128, **recipe), first)
    longer = train(tmp_path, steps=256, **recipe)
    assert (first.record["steps"], longer.record["steps"]) == (128, 256)
    assert curve(tmp_path)[: len(rows)] == rows
    moved = [
        (each - first.stored.tensors[name]).abs().max()
        for name, each in longer.stored.tensors.items()
    ]
    assert 0 < max(moved) < 0.05
    network, scenario = cfenv.generate(TINY, seed=0), recipe.get("scenario", "flexible")
    for se in (0.05, 0.5, 20):
        problem = cfenv.Problem(network, se, scenario)
        last, result = played_by_stable_baselines(longer, problem), longer.solve(problem)
        assert result.status == ("feasible" if last["feasible"] else "unknown")
        assert np.array_equal(result.links, last["links"] if last["feasible"] else None)
    easy = cfenv.Problem(network, 0.05, scenario)
    assert longer.solve(easy, samples=64).status == "feasible"


@pytest.mark.usefixtures("figures")
def test_a_run_that_dies_goes_on_from_its_last_checkpoint(tmp_path, monkeypatch):
    save = Checkpoint.save

    def save_then_die(self, *arguments):
        save(self, *arguments)
        if self.steps == 128:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", save_then_die)
        with pytest.raises(KeyboardInterrupt):
            train(tmp_path, steps=256, options=SMALL_ROLLOUTS)
    assert agents.load(tmp_path).record["steps"] == 128
    train(tmp_path, steps=256, options=SMALL_ROLLOUTS)
    assert [int(row["steps"]) for row in curve(tmp_path)] == [0, 64, 128, 192, 256]
    state = torch.load(tmp_path / "checkpoint.pt", weights_only=True)["optimizer"]["state"]
    assert {int(each["step"]) for each in state.values()} == {256 // 32}
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert logged.Scalars("validation/feasible_share")[-1].step == 256
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


def test_a_seed_fixes_a_run_and_another_seed_is_not_mixed_into_it(tmp_path):
    settings = {"steps": 64, "options": SMALL_ROLLOUTS}
    first = train(tmp_path / "a", **settings)
    assert same_weights(train(tmp_path / "b", **settings), first)
    with pytest.raises(ValueError, match="seed was 0 and is now 1"):
        train(tmp_path / "a", seed=1, **settings)
    assert same_weights(agents.load(tmp_path / "a"), first)
    assert not same_weights(train(tmp_path / "a", seed=1, overwrite=True, **settings), first)


def test_fine_tuning_starts_from_the_given_weights_and_pays_the_given_reward(tmp_path):
    scored, shipped = [], agents.load()

    def reward(plan):
        scored.append(plan)
        return float(plan.feasible)

    options = SMALL_ROLLOUTS | {"learning_rate": 0}
    assert same_weights(
        train(tmp_path, init=shipped, reward=reward, steps=64, options=options), shipped
    )
    assert len(scored) >= 8


@pytest.mark.parametrize("algorithm", ["maskable-ppo", "imitation"])
def test_the_curve_has_the_gap_of_the_total_with_idle_ues(tmp_path, algorithm):
    se, options = [1.0, 0.0, 0.5], {} if algorithm == "imitation" else SMALL_ROLLOUTS
    settings = {"algorithm": algorithm, "steps": 64, "se": se, "options": options}
    agent = train(tmp_path, objective="total", init=agents.load(), **settings)
    gaps = []
    for each in Task(ENV, TINY, se=se).validation_problems(6):
        problem = cfenv.Problem(each.network, se, objective="total")
        gaps.append(agent.solve(problem).total_power_w / solve(problem).total_power_w - 1)
    assert float(curve(tmp_path)[-1]["mean_gap"]) == pytest.approx(np.mean(gaps))
    with pytest.raises(ValueError, match='objective was "total"'):
        train(tmp_path, init=agents.load(), **settings)


def test_a_stock_policy_says_that_it_is_tied_to_its_size(tmp_path):
    agent = train(tmp_path, policy="mlp", steps=64, options=SMALL_ROLLOUTS)
    with pytest.raises(ValueError, match="tied to 6 APs, 3 UEs"):
        agent.solve(cfenv.Problem(cfenv.generate(seed=0)))


def test_validation_networks_are_apart_from_training_and_from_the_suite():
    def marks(networks):
        return {network.gain_over_noise_db[0, 0].round(3) for network in networks}

    task = Task(ENV)
    kept = marks(problem.network for problem in task.validation_problems(5))
    env = gymnasium.make_vec("cfenv/CellFree-v0", 5, **task.env_arguments)
    env.reset(seed=0)
    assert len(kept) == 5
    assert not kept & marks(problem.network for problem in env.call("problem"))
    assert not kept & marks(load_suite("paper", first=5).networks)


def test_the_last_fifth_of_the_users_networks_is_kept_back_with_their_own_targets():
    drawn = (cfenv.generate(TINY, seed) for seed in range(10))
    networks = [dataclasses.replace(each, se=np.array([0.5, 0.75, 1.0])) for each in drawn]
    task = Task(ENV, networks=networks)
    assert task.env_arguments["networks"] == networks[:8]
    assert [problem.network for problem in task.validation_problems(50)] == networks[8:]
    assert task.validation_problems(1)[0].se.tolist() == [0.5, 0.75, 1.0]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"algorithm": "td3"}, "choose from maskable-ppo, ppo, dqn, imitation, sac"),
        ({"env": "CartPole-v1"}, "choose from cfenv/CellFree-v0"),
        ({"env": "CellFreeOneShot-v0", "algorithm": "dqn"}, "choose from ppo"),
        ({"algorithm": "dqn", "policy": "set"}, "must be mlp"),
        ({"steps": 0}, "steps must be"),
        ({"device": "abacus"}, "device 'abacus'"),
        ({"options": {"learning_rat": 1}}, "choose from .*learning_rate"),
        ({"options": {"n_envs": 2.5}}, "n_envs must be a whole number"),
        ({"se_range": (1, 2)}, "not both"),
        ({"objective": "mean"}, "objective"),
        ({"env": "CellFreeTimeline-v0"}, "takes no se"),
        ({"wake_j": 100}, "takes no wake_j"),
        ({"tracks": "walks.csv"}, "takes no tracks: .* CellFreeTimeline-v0"),
        ({"algorithm": "imitation", "scenario": "fixed", "options": {"varied": 1}}, "its own"),
        ({"se": 20}, "lower the target"),
        ({"gains": "gains.csv"}, "table of sites"),
        ({"algorithm": "imitation", "reward": cfenv.default_reward}, "takes no reward"),
        (
            {"algorithm": "dqn", "env": "CellFree-v0", "policy": "mlp", "init": True},
            "init holds a set",
        ),
    ],
)
def test_bad_input_is_named_and_does_not_block_the_folder(tmp_path, bad, cause):
    with pytest.raises(ValueError, match=cause):
        train(tmp_path, **bad | ({"init": agents.load()} if "init" in bad else {}))
    assert {each.name for each in tmp_path.iterdir()} <= {"run.json", ".lock"}


def test_a_misspelt_parameter_is_refused(tmp_path):
    with pytest.raises(TypeError, match="unexpected keyword argument 'objectiv'"):
        train(tmp_path, objectiv="total")


def test_muon_keeps_the_singular_vectors_and_evens_out_the_singular_values():
    matrix = torch.randn(1, 12, 5, generator=torch.Generator().manual_seed(0)) * torch.arange(1, 6)
    left, _, right = torch.linalg.svd(matrix[0], full_matrices=False)
    middle = left.T @ orthogonalised(matrix)[0] @ right.T
    np.testing.assert_allclose(middle, torch.diag(middle.diagonal()), atol=1e-4)
    assert ((middle.diagonal() - 1).abs() < 0.35).all()
