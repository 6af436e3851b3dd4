"""A new action, parameter or class of problem needs no change to the base environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import cfenv
from cfenv.baselines import WithOptimum, solve
from cfenv.envs import environment_ids, spec
from cfenv.envs.base import BaseEnv
from cfenv.envs.source import SnapshotEpisodeSource
from cfenv.parameters import choice
from tests.envs.playing import IDS, SMALL
from tests.envs.timeline import playing as timelines

NEW_ACTION = """
from gymnasium import spaces

from cfenv.envs.base import check_scenario
from cfenv.envs.timeline_env import TimelineEnv


class SwitchesEnv(TimelineEnv):
    def _new_action_space(self):
        return spaces.MultiBinary(self.size[1])

    def _check_parameters(self, parameters):
        check_scenario(parameters, "fixed")

    def _play(self, episode, action):
        episode.state.active[:] = action
        episode.serve_all()
        return episode.commit()

    def _route(self, start, goal, links):
        return [goal.active.astype("int8")]
"""


def test_each_class_of_problem_lists_its_ids_with_the_default_first():
    assert environment_ids(cfenv.Problem) == tuple(name.removeprefix("cfenv:") for name in IDS)
    assert environment_ids(cfenv.TimelineProblem) == (*timelines.IDS, timelines.SLEEP)


def test_a_new_action_is_one_file_and_one_line(tmp_path, monkeypatch):
    (tmp_path / "switches.py").write_text(NEW_ACTION)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(spec, "_ENTRY_POINTS", spec._ENTRY_POINTS.copy())
    name = "cfenv/CellFreeSwitches-v0"
    spec.register("CellFreeSwitches-v0", "switches:SwitchesEnv")
    try:
        assert environment_ids(cfenv.TimelineProblem) == (*timelines.IDS, timelines.SLEEP, name)
        env = WithOptimum(timelines.make(name, scenario="fixed"))
        check_env(env.unwrapped, skip_render_check=True)
        env.reset(seed=0)
        best = solve(env.unwrapped.problem)
        steps = [env.step(action) for action in env.unwrapped.actions_for(best.active)]
        assert sum(step[1] for step in steps) == pytest.approx(-best.total_j / 10_000)
        assert steps[-1][4]["gap"] == 0
        with pytest.raises(ValueError, match="scenario is flexible"):
            timelines.make(name)
    finally:
        del gymnasium.registry[name]


@pytest.mark.parametrize("name", [*IDS, *timelines.IDS])
def test_a_newly_declared_parameter_reaches_the_problem(name, monkeypatch):
    problem_class = cfenv.Problem if name in IDS else cfenv.TimelineProblem
    old_init = problem_class.__init__

    def init(self, *arguments, colour="red", **keywords):
        old_init(self, *arguments, **keywords)
        self.colour = colour

    declared = *problem_class.PARAMETERS, choice("colour", ("red", "blue"), "red", "")
    monkeypatch.setattr(problem_class, "PARAMETERS", declared)
    monkeypatch.setattr(problem_class, "__init__", init)
    options = {"config": timelines.SHORT, "colour": "blue"}
    options |= {"se_range": (1, 2)} if name in IDS else {}
    env, envs = gymnasium.make(name, **options), gymnasium.make_vec(name, 2, **options)
    env.reset(seed=0), envs.reset(seed=0)
    assert [each.colour for each in (env.unwrapped.problem, *envs.call("problem"))] == ["blue"] * 3
    with pytest.raises(ValueError, match="colour must be 'red' or 'blue'"):
        gymnasium.make(name, colour="green")


class GuessProblem:
    """Guess the network's largest gain. It has neither targets nor a scenario."""

    PARAMETERS = (choice("unit", ("dB", "B"), "dB", ""),)

    def __init__(self, network, unit="dB"):
        self.network, self.parameters = network, {"unit": unit}


class GuessSource(SnapshotEpisodeSource):
    problem_class = GuessProblem


class GuessEnv(BaseEnv):
    problem_class = GuessProblem
    action_space = observation_space = gymnasium.spaces.Box(-200, 200, ())

    def current_evaluation(self):
        return abs(self._guess - self.problem.network.gain_over_noise_db.max())

    def _check_parameters(self, parameters): ...

    def _start(self, problem):
        self._guess = None

    def _act(self, action):
        self._guess = action
        return -self.current_evaluation()

    def _has_ended(self):
        return self._guess is not None

    def _observe(self):
        return np.zeros((), np.float32), {}


def test_a_new_class_of_problem_on_networks_reuses_the_source_and_the_base():
    network = cfenv.generate(SMALL, seed=0)
    env = GuessEnv(GuessSource([network], unit="B"), render_mode=None)
    env.reset(seed=0)
    assert (env.problem.network, env.problem.parameters) == (network, {"unit": "B"})
    assert env.step(network.gain_over_noise_db.max() + 2)[1:3] == (pytest.approx(-2), True)
    with pytest.raises(ValueError, match="spaces are for 3 UEs"):
        env.reset(options={"problem": GuessProblem(cfenv.generate(SMALL | {"ues": 2}, seed=0))})
