"""What the environments on timelines share. docs/timelines.md describes them in full."""

import abc
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from cfenv.envs.arguments import (
    check_scenario,
    check_size,
    checked_flag,
    checked_options,
    refuse_unknown,
)
from cfenv.envs.observation import Info, Observation, timeline_observation_space
from cfenv.envs.spec import WithSpec
from cfenv.envs.timeline.episode import Episode
from cfenv.envs.timeline.source import Source, TimelineMaker
from cfenv.envs.viewer import Viewer
from cfenv.io import TimelineSource
from cfenv.io.configs import ConfigLike
from cfenv.timeline.prices import State
from cfenv.timeline.problem import HANDOVER_J, OUTAGE_J, WAKE_J, TimelineProblem
from cfenv.timeline.report import TimelineEvaluation

REWARD_UNIT_J = 10_000.0
"""The cost that is paid as −1: about that of a good slot at the paper's size."""


class TimelineEnv(WithSpec, gymnasium.Env[Observation, Any], abc.ABC):
    """All that the environments share: they differ only in what an action means.

    Args:
        scenario: "fixed" or "flexible".
        wake_j: The penalty for a wake.
        handover_j: The penalty for a handover.
        outage_j: The penalty for an unserved UE in a slot.
        config: A `Config`, a preset's name or a TOML file, for drawing timelines or reading files.
        timelines: A file or a sequence to pick from at random, or a function from a NumPy
            generator to a timeline. By default timelines are drawn from `config`.
        fresh_demand: Whether each episode draws its own targets. By default only drawn ones do.
        episodes_per_timeline: By default 16 with fresh demand, and 1 without it or when picking.
        dense: Whether an edit is paid at once, or with the commit.
        render_mode: None, "human" or "rgb_array".
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 4}  # noqa: RUF012
    reward_unit_j = REWARD_UNIT_J
    _plays_both_scenarios = False

    def __init__(
        self,
        *,
        scenario: str = "flexible",
        wake_j: float = WAKE_J,
        handover_j: float = HANDOVER_J,
        outage_j: float = OUTAGE_J,
        config: ConfigLike = None,
        timelines: TimelineSource | TimelineMaker | None = None,
        fresh_demand: bool | None = None,
        episodes_per_timeline: int | None = None,
        dense: bool = True,
        render_mode: str | None = None,
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown, TimelineEnv.__init__)
        self._viewer = Viewer(render_mode, self.metadata["render_modes"])
        self._dense, self.render_mode = checked_flag("dense", dense), render_mode
        fresh = (
            timelines is None
            if fresh_demand is None
            else checked_flag("fresh_demand", fresh_demand)
        )
        penalties = {"wake_j": wake_j, "handover_j": handover_j, "outage_j": outage_j}
        self._source = Source(scenario, penalties, config, timelines, episodes_per_timeline, fresh)
        self.size, self.scenario = self._source.size, self._source.scenario
        self.observation_space = timeline_observation_space(*self.size)
        self.action_space = self._new_action_space()
        self._episode: Episode | None = None
        self._check_penalties(wake_j, handover_j)

    @property
    def episode(self) -> Episode:
        """The episode in play. Internal."""
        if self._episode is None:
            raise ResetNeeded("there is no problem yet: call reset() first")
        return self._episode

    @property
    def problem(self) -> TimelineProblem:
        """This episode's problem."""
        return self.episode.problem

    @property
    def schedule(self) -> State:
        """(`active`, `ue_operator`), with a row for each slot committed so far."""
        return self.episode.schedule()

    @property
    def evaluation(self) -> TimelineEvaluation:
        """The evaluator's report on the schedule, once the episode has ended."""
        if not self.episode.ended:
            raise ValueError("the episode has not ended, so there is no whole schedule to evaluate")
        return self.problem.evaluate(*self.schedule)

    def actions_for(self, active: ArrayLike, ue_operator: ArrayLike | None = None) -> list[Any]:
        """The actions that lead from this episode's reset through a whole schedule."""
        report = self.problem.evaluate(active, ue_operator)
        lasts, states = map(State, *report.last), map(State, report.active, report.ue_operator)
        return [action for route in map(self._route, lasts, states) for action in route]

    def skip_unless(self, is_solvable: Callable[[TimelineProblem], bool] | None) -> None:
        """For `WithOptimum`. Every schedule is feasible, so there is nothing to skip."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start an episode, on `options["problem"]` if that is given."""
        problem = checked_options(options, "problem").get("problem")
        if problem is not None:
            self._check_fit(problem)
        if seed is not None:
            super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
            self._source.restart()
        self._episode = Episode(self._source.draw(self.np_random) if problem is None else problem)
        self._begin(self._episode)
        return self._shown(self._episode)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        """Take one action."""
        episode = self._episode
        if episode is None or episode.ended:
            raise ResetNeeded("the episode has ended, or none has begun: call reset() first")
        reward = -self._act(episode, action) / REWARD_UNIT_J
        observation, info = self._shown(episode)
        return observation, reward, episode.ended, False, info

    def render(self) -> Any:
        """Draw the slot that is being edited, or else the one that was committed last."""
        if self.render_mode is None:
            gymnasium.logger.warn("nothing is drawn: make the environment with a render_mode")
            return None
        from cfenv.drawing.schedule import Frame

        report = self.episode.report(with_open_slot=self._edits_left() < 1 or not self.episode.slot)
        return self._viewer.render(Frame(self.problem.timeline, report))

    def close(self) -> None:
        """Close the window, if there is one."""
        self._viewer.close()

    def _shown(self, episode: Episode) -> tuple[Observation, Info]:
        if self.render_mode == "human":
            self.render()
        return episode.observation(self._edits_left()), episode.info() | self._more_info()

    def _check_fit(self, problem: TimelineProblem) -> None:
        if not isinstance(problem, TimelineProblem):
            raise TypeError(
                f"problem must be a cfenv.TimelineProblem, not a {type(problem).__name__}"
            )
        check_size(problem.timeline.size, self.size, "timelines=[problem.timeline]")
        if not self._plays_both_scenarios:
            check_scenario(problem.scenario, self.scenario)
        self._check_penalties(problem.wake_j, problem.handover_j)

    def _check_penalties(self, wake_j: float, handover_j: float) -> None:
        """Warn of penalties that do not suit the action."""

    def _begin(self, episode: Episode) -> None:
        """Prepare for an episode's first action."""

    def _edits_left(self) -> float:
        return 1.0

    def _more_info(self) -> Info:
        return {}

    @abc.abstractmethod
    def _new_action_space(self) -> spaces.Space[Any]: ...

    @abc.abstractmethod
    def _act(self, episode: Episode, action: Any) -> float:
        """Carry out an action, and return the joules to pay for it."""

    @abc.abstractmethod
    def _route(self, last: State, state: State) -> list[Any]:
        """The actions of one slot."""
