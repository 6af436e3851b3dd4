import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation

import cfenv
from cfenv.baselines import WithOptimum, solve, write_dataset
from cfenv.envs import MaskInObservation
from tests.enumeration import enumerate_optimum
from tests.envs.playing import IDS, SMALL, make

minari = pytest.importorskip("minari")
pytestmark = pytest.mark.filterwarnings("ignore:`.*` is set to None")
TIMELINES = [f"cfenv/CellFreeTimeline{kind}-v0" for kind in ("", "OneShot", "Prices")]
CONFIG, NAME = cfenv.Config(**{**SMALL, "side_m": 200}, slots=3), "cfenv/test-v0"


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "store"))


def _at(stacked, step):
    if isinstance(stacked, dict):
        return {key: _at(values, step) for key, values in stacked.items()}
    return stacked[step]


def _replayed(dataset):
    """Each episode with its problem, once the recovered environment has repeated it."""
    env = dataset.recover_environment()
    metadata = dataset.storage.get_episode_metadata(dataset.episode_indices)
    for episode, about in zip(dataset, metadata, strict=True):
        seen = [
            (_at(episode.observations, t), _at(episode.infos, t)) for t in range(len(episode) + 1)
        ]
        np.testing.assert_equal(env.reset(seed=int(about["seed"])), seen[0])
        for t, action in enumerate(episode.actions):
            obs, *outcome, info = env.step(action)
            np.testing.assert_equal((obs, info), seen[t + 1])
            assert outcome == [episode.rewards[t], episode.terminations[t], episode.truncations[t]]
        yield episode, env.unwrapped.problem


@pytest.mark.parametrize("name", [*IDS, *TIMELINES])
def test_the_recovered_environment_repeats_the_optimums_episodes(name):
    write_dataset(NAME, WithOptimum(make(name, config=CONFIG), fill=np.nan), episodes=3, seed=4)
    dataset = minari.load_dataset(NAME)
    assert dataset.total_episodes == 3
    for episode, problem in _replayed(dataset):
        assert episode.terminations[-1]
        assert episode.infos["gap"][-1] == pytest.approx(0, abs=1e-12)
        if name in IDS:
            best_w = enumerate_optimum(problem).max_power_w
            assert episode.infos["max_power_w"][-1] == pytest.approx(best_w)


def test_a_heuristics_episodes_cost_what_its_schedules_do_under_wrappers():
    env = MaskInObservation(FlattenObservation(make(TIMELINES[0], config=CONFIG)))
    for episode, problem in _replayed(write_dataset(NAME, env, "all-on", episodes=2)):
        assert -10_000 * episode.rewards.sum() == pytest.approx(solve(problem, "all-on").total_j)


def test_a_policys_own_steps_are_stored_even_if_they_lead_nowhere():
    env = make(IDS[0], config=CONFIG, max_episode_steps=4)
    dataset = write_dataset(NAME, env, lambda obs, info: 2, episodes=1, author="A")
    ((episode, _),) = _replayed(dataset)
    assert (episode.actions.tolist(), episode.truncations[-1]) == ([2] * 4, True)
    assert dataset.storage.metadata["author"] == {"A"}


def test_problems_without_a_plan_are_left_out_and_counted(tmp_path):
    networks = [cfenv.generate({**SMALL, "side_m": side}, seed=1) for side in (200, 9000)]
    cfenv.save(tmp_path / "two.npz", networks)
    env = make(IDS[0], networks=tmp_path / "two.npz")
    with pytest.warns(UserWarning, match=r"no feasible plan for \d+ of \d+ problems"):
        dataset = write_dataset(NAME, env, episodes=6)
    assert [episode.infos["feasible"][-1] for episode, _ in _replayed(dataset)] == [True] * 6
    with pytest.raises(ValueError, match="200 problems in a row"):
        write_dataset("cfenv/none-v0", make(IDS[0], config=CONFIG, se=20))


def test_an_episode_that_the_step_limit_ends_short_of_the_optimum_is_left_out():
    env = WithOptimum(make(IDS[0], config=CONFIG, se=0.5, step_limit=2), fill=np.nan)
    with pytest.warns(UserWarning, match="none within the step limit"):
        dataset = write_dataset(NAME, env, episodes=4)
    assert [episode.infos["gap"][-1] for episode in dataset] == pytest.approx([0] * 4, abs=1e-12)
    assert any(episode.actions[-1] != env.action_space.n - 1 for episode in dataset)


def test_an_interrupted_call_keeps_its_episodes_and_nothing_overwrites_them():
    def tiring(problem, seed):
        if seed == 2:
            raise KeyboardInterrupt
        return solve(problem)

    with pytest.raises(KeyboardInterrupt):
        write_dataset(NAME, make(IDS[0], config=CONFIG), tiring)
    with pytest.raises(ValueError, match="already exists"):
        write_dataset(NAME, make(IDS[0], config=CONFIG))
    assert len(list(_replayed(minari.load_dataset(NAME)))) == 2


@pytest.mark.parametrize(
    ("env", "method", "words"),
    [
        (lambda: WithOptimum(make(IDS[0], config=CONFIG)), "auto", "fill=math.nan"),
        (lambda: make(IDS[0], networks=[cfenv.generate(SMALL)]), "auto", "save them to a file"),
        (lambda: gymnasium.make_vec(IDS[0]), "auto", "from gymnasium.make"),
        (lambda: make(IDS[0], config=CONFIG), "gredy", "did you mean 'greedy'"),
    ],
)
def test_a_refusal_leaves_the_id_free(env, method, words):
    with pytest.raises((TypeError, ValueError), match=words):
        write_dataset(NAME, env(), method)
    assert write_dataset(NAME, make(IDS[0], config=CONFIG), episodes=1).total_episodes == 1


def test_a_program_that_never_imports_cfenv_recovers_the_environment():
    write_dataset(NAME, make(IDS[1], config=CONFIG), episodes=1)
    code = f"import minari; print(minari.load_dataset({NAME!r}).recover_environment().action_space)"
    assert "[2 2 2 2 2 2 2 2 2]" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_the_recovered_environment_keeps_the_parameters_of_a_file(tmp_path):
    cfenv.save(tmp_path / "own.npz", cfenv.generate(CONFIG.replace(dispatcher_w=500), seed=0))
    env = make(IDS[0], networks=tmp_path / "own.npz", config=cfenv.Config(realisations=100))
    ((episode, problem),) = _replayed(write_dataset(NAME, env, episodes=1))
    assert problem.network.config.dispatcher_w == 500
    assert episode.infos["max_power_w"][-1] > 500


@pytest.mark.parametrize(
    ("name", "options"), [(IDS[0], {"power": "controlled"}), ("cfenv/CellFreePower-v0", {})]
)
def test_episodes_with_chosen_powers_end_at_the_optimum(name, options):
    env = WithOptimum(make(name, config=CONFIG, **options), fill=np.nan)
    dataset = write_dataset(NAME, env, episodes=2)
    for episode, problem in _replayed(dataset):
        assert episode.infos["gap"][-1] == pytest.approx(0, abs=1e-5)
        assert problem.evaluate(power_mw=episode.infos["power_mw"][-1]).feasible
