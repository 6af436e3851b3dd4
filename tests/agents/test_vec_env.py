import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

import cfenv
from cfenv.baselines import WithOptimum, solve

agents = pytest.importorskip("cfenv.agents", exc_type=ImportError)

from sb3_contrib import MaskablePPO  # noqa: E402
from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env import DummyVecEnv  # noqa: E402

ID = "cfenv:cfenv/CellFree-v0"
TINY = {"config": {"aps": 4, "ues": 2, "realisations": 10, "side_m": 300}, "se_range": (0.5, 2)}


def vector(kind, mode, env_id=ID):
    how = {"autoreset_mode": mode}
    if kind == "pipes":
        kind, how = "async", how | {"shared_memory": False}
    if kind != "native":
        how = {"vectorization_mode": kind, "vector_kwargs": how}
    return gymnasium.make_vec(env_id, 3, **how, **TINY)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("kind", ["native", "sync", "async", "pipes"])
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


@pytest.mark.parametrize("kind", ["native", "sync", "async"])
def test_options_give_each_copy_its_own_problem(kind):
    env = agents.SB3VecEnv(vector(kind, "NextStep"))
    network = cfenv.generate(TINY["config"], seed=1)
    problems = [cfenv.Problem(network, se) for se in (0.5, 1, 1.5)]
    env.set_options([{"problem": problem} for problem in problems])
    env.reset()
    assert [problem.se[0] for problem in env.get_attr("problem")] == [0.5, 1, 1.5]
    optimum = solve(problems[1], "search")
    for action in env.env_method("actions_for", optimum.links, indices=1)[0]:
        *_, infos = env.step(np.full(3, action))
    assert infos[1]["max_power_w"] == pytest.approx(optimum.max_power_w)
    env.close()


def random_steps(theirs, ours, count):
    """Both environments' answers to the same actions."""
    for env in (theirs, ours):
        env.seed(5)
        env.reset()
    theirs.action_space.seed(0)
    for _ in range(count):
        actions = np.stack([theirs.action_space.sample() for _ in range(theirs.num_envs)])
        yield theirs.step(actions), ours.step(actions)


@pytest.mark.parametrize("name", ["", "OneShot", "Prices"])
def test_on_timelines_it_gives_what_stable_baselines_own_gives(name):
    env_id, config = f"cfenv/CellFreeTimeline{name}-v0", TINY["config"] | {"slots": 3}
    theirs = DummyVecEnv([lambda: gymnasium.make(env_id, config=config)] * 2)
    ours, ends = agents.SB3VecEnv(gymnasium.make_vec(env_id, 2, config=config)), 0
    for expected, found in random_steps(theirs, ours, 60):
        np.testing.assert_equal(found, (dict(expected[0]), *expected[1:]))
        ends += found[2].sum()
    assert ends >= 2
    assert ours.has_attr("action_masks") == (name != "Prices")


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("kind", ["native", "sync", "async"])
def test_episode_statistics_are_those_of_stable_baselines_monitor(kind, mode):
    theirs = DummyVecEnv([lambda: Monitor(gymnasium.make(ID, **TINY))] * 3)
    recorded = wrappers.vector.RecordEpisodeStatistics(vector(kind, mode))
    ours, lengths = agents.SB3VecEnv(wrappers.vector.DictInfoToList(recorded)), set()
    for expected, found in random_steps(theirs, ours, 60):
        for one, other in zip(expected[3], found[3], strict=True):
            assert ("episode" in one) == ("episode" in other)
            if "episode" in one:
                assert other["episode"]["l"] == one["episode"]["l"]
                assert other["episode"]["r"] == pytest.approx(one["episode"]["r"], abs=1e-5)
                lengths.add(one["episode"]["l"])
    assert len(lengths) > 3
    ours.close()


@pytest.mark.parametrize("kind", ["native", "sync"])
def test_normalising_wrappers_count_each_observation_and_return_once(kind):
    theirs = DummyVecEnv([lambda: wrappers.FlattenObservation(gymnasium.make(ID, **TINY))] * 3)
    flat = wrappers.vector.FlattenObservation(vector(kind, "NextStep"))
    observed = wrappers.vector.NormalizeObservation(flat)
    paid = wrappers.vector.NormalizeReward(observed, gamma=1.0)
    ours = agents.SB3VecEnv(paid)
    theirs.seed(5)
    seen, returns = list(theirs.reset()), np.zeros(3)
    for (raw, rewards, done, infos), found in random_steps(theirs, ours, 40):
        seen += [*raw, *(infos[b]["terminal_observation"] for b in np.flatnonzero(done))]
        returns = (returns + rewards) * ~done
        np.testing.assert_allclose(paid.accumulated_reward, returns, atol=1e-5)
        scaled = (raw - np.mean(seen, 0)) / np.sqrt(observed.obs_rms.var + 1e-8)
        np.testing.assert_allclose(found[0][done], scaled[done], atol=0.02)
    assert round(observed.obs_rms.count) == len(seen) > 3 * 41
    problem = cfenv.Problem(cfenv.generate(TINY["config"], seed=1), 0.25)
    ours.set_options([{}, {"problem": problem}, {}])
    ours.reset()
    assert [each.se[0] == 0.25 for each in ours.get_attr("problem")] == [False, True, False]


class Counting(gymnasium.Wrapper):
    count = 0

    def add(self, amount):
        self.count += amount
        return self.count


@pytest.mark.parametrize("kind", ["sync", "async"])
def test_indices_leave_the_other_copies_alone(kind):
    made = gymnasium.make_vec(ID, 3, vectorization_mode=kind, wrappers=[Counting], **TINY)
    env = agents.SB3VecEnv(made)
    assert env.env_method("add", amount=2, indices=[2, 0]) == [2, 2]
    env.set_attr("count", 7, indices=-1)
    assert env.get_attr("count") == [2, 0, 7]
    assert env.env_is_wrapped(Counting, 1) == [True]
    assert env.env_is_wrapped(Monitor) == [False] * 3
    env.close()


@pytest.mark.parametrize("kind", ["native", "sync"])
def test_getting_a_method_does_not_call_it(kind):
    env = agents.SB3VecEnv(vector(kind, "NextStep"))
    env.reset()
    np.testing.assert_equal(env.get_attr("action_masks", 1)[0](), env.action_masks()[1])


def test_observations_outlast_the_next_step_where_gymnasium_reuses_its_arrays():
    made = gymnasium.make_vec(ID, 2, "sync", vector_kwargs={"copy": False}, **TINY)
    env = agents.SB3VecEnv(made)
    first = env.reset()
    env.step(np.zeros(2, int))
    assert not cfenv.observation_tables(first).aps["active"].any()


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
