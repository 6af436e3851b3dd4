import gymnasium
import numpy as np
import pytest

import cfenv
from cfenv.baselines import WithOptimum, solve

agents = pytest.importorskip("cfenv.agents", exc_type=ImportError)

from sb3_contrib import MaskablePPO  # noqa: E402
from stable_baselines3.common.vec_env import DummyVecEnv  # noqa: E402

ID = "cfenv:cfenv/CellFree-v0"
TINY = {"config": {"aps": 4, "ues": 2, "realisations": 10, "side_m": 300}, "se_range": (0.5, 2)}


def vector(kind, mode, env_id=ID):
    how = {"autoreset_mode": mode}
    if kind != "native":
        how = {"vectorization_mode": kind, "vector_kwargs": how}
    return gymnasium.make_vec(env_id, 3, **how, **TINY)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("kind", ["native", "sync", "async"])
def test_it_gives_what_stable_baselines_own_vector_environment_gives(kind, mode):
    theirs = DummyVecEnv([lambda: WithOptimum(gymnasium.make(ID, **TINY))] * 3)
    ours = agents.SB3VecEnv(WithOptimum(vector(kind, mode)))
    assert ours.seed(5) == theirs.seed(5)
    np.testing.assert_equal(ours.reset(), dict(theirs.reset()))
    rng, gaps = np.random.default_rng(0), 0
    for _ in range(80):
        masks = np.stack(theirs.env_method("action_masks"))
        np.testing.assert_equal(ours.action_masks(), masks)
        actions = (rng.random(masks.shape) * masks).argmax(axis=1)
        expected, found = theirs.step(actions), ours.step(actions)
        np.testing.assert_equal(found, (dict(expected[0]), *expected[1:]))
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)
        gaps += sum("gap" in info and "terminal_observation" in info for info in found[3])
    assert gaps > 3
    ours.close()


@pytest.mark.parametrize("kind", ["native", "sync", "async"])
def test_asking_for_what_is_not_there_leaves_it_usable(kind):
    env = agents.SB3VecEnv(vector(kind, "NextStep"))
    assert env.has_attr("action_masks")
    assert env.has_attr("actions_for")
    assert not env.has_attr("no_such_thing")
    with pytest.raises(AttributeError, match="no_such_thing"):
        env.get_attr("no_such_thing")
    env.reset()
    assert len(env.env_method("action_masks", indices=[0, 2])) == 2
    assert env.get_attr("problem", 1)[0].network.size == (2, 4, 2)
    env.close()


def test_options_pose_each_copy_its_own_problem():
    env = agents.SB3VecEnv(vector("native", "NextStep"))
    network = cfenv.generate(TINY["config"], seed=1)
    problems = [cfenv.Problem(network, se) for se in (0.5, 1, 1.5)]
    env.set_options([{"problem": problem} for problem in problems])
    env.reset()
    assert [problem.se[0] for problem in env.get_attr("problem")] == [0.5, 1, 1.5]
    optimum = solve(problems[1], "search")
    for action in env.env_method("actions_for", optimum.links, indices=1)[0]:
        *_, infos = env.step(np.full(3, action))
    assert infos[1]["max_power_w"] == pytest.approx(optimum.max_power_w)


def test_maskable_ppo_takes_only_allowed_actions_through_it():
    env = agents.SB3VecEnv(vector("native", "NextStep", "cfenv:cfenv/CellFreeLinks-v0"))
    model = MaskablePPO("MultiInputPolicy", env, n_steps=32, batch_size=96, n_epochs=1, seed=0)
    buffer = model.learn(96).rollout_buffer
    masks = buffer.action_masks.reshape(96, -1)
    assert not masks.all()
    assert masks[np.arange(96), buffer.actions.ravel().astype(int)].all()


def test_a_single_environment_is_refused():
    with pytest.raises(TypeError, match="make_vec"):
        agents.SB3VecEnv(gymnasium.make(ID))
