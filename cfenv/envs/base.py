"""The base environment: what every environment does, whatever its problem and its action."""

import abc
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from cfenv.envs.observation import Info, Observation
from cfenv.envs.source import Cursor, EpisodeSource, ProblemT
from cfenv.envs.spec import SerialisableSpecMixin

if TYPE_CHECKING:
    from cfenv.drawing import Window

NO_PROBLEM = "there is no problem yet: call reset() first"
NO_EPISODE = "the episode has ended, or none has begun: call reset() first"


class BaseEnv(SerialisableSpecMixin, gymnasium.Env[Observation, Any], Generic[ProblemT], abc.ABC):
    """Gymnasium's interface around an episode source: seeding, options, checks and rendering.

    A subclass sets `problem_class` and the two spaces, and implements the abstract methods.

    Attributes:
        problem_class: The class of the problems that the environment plays.
        size: (K, L, M), the numbers of UEs, APs and operators that the spaces are made for.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 4}  # noqa: RUF012
    problem_class: ClassVar[type]

    def __init__(self, source: EpisodeSource[Any, ProblemT], render_mode: str | None) -> None:
        self._viewer = Viewer(render_mode, self.metadata["render_modes"])
        self.render_mode, self.size = render_mode, source.size
        self._source, self._cursor = source, Cursor()
        self._problem: ProblemT | None = None

    @property
    def problem(self) -> ProblemT:
        """The problem of the current episode."""
        if self._problem is None:
            raise ResetNeeded(NO_PROBLEM)
        return self._problem

    @property
    def source(self) -> EpisodeSource[Any, ProblemT]:
        """The source that draws this environment's problems. Internal, for training."""
        return self._source

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start an episode.

        Args:
            seed: Determines this episode and all that follow, whatever was played before.
            options: `{"problem": problem}` plays your own problem, with its own targets and
                parameters. It must have the size that the spaces are made for.

        Returns:
            The first observation and `info`.
        """
        problem = checked_options(options, "problem").get("problem")
        if problem is not None:
            self._source.check_fit(problem)
            self._check_parameters(problem.parameters)
        if seed is not None:
            super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
            self._cursor = Cursor()
        if problem is None:
            problem = self._source.draw(self._cursor, self.np_random)
        self._problem = problem
        self._start(problem)
        if self.render_mode == "human":
            self.render()
        return self._observe()

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        """Take one action.

        Returns:
            The observation, the reward, `terminated`, `truncated` and `info`. An episode's limit
            is part of the task, so `truncated` is always False.

        Raises:
            ValueError: If the action is outside the action space. The episode is then unchanged.
            gymnasium.error.ResetNeeded: If no episode is running.
        """
        if self._problem is None or self._has_ended():
            raise ResetNeeded(NO_EPISODE)
        reward = self._act(action)
        if self.render_mode == "human":
            self.render()
        observation, info = self._observe()
        return observation, reward, self._has_ended(), False, info

    def render(self) -> Any:
        """Draw the episode as it stands.

        Returns:
            An image (H, W, 3) of uint8 in "rgb_array" mode. "human" mode shows it in a window.
        """
        if self.render_mode is None:
            gymnasium.logger.warn("nothing is drawn: make the environment with a render_mode")
            return None
        return self._viewer.render(self._subject_to_draw())

    def close(self) -> None:
        """Close the window, if there is one."""
        self._viewer.close()

    def skip_unless(self, is_solvable: Callable[[ProblemT], bool] | None) -> None:
        """From now on, draw only problems that pass a test. Internal, for `WithOptimum`."""
        self._source.skip_unless(is_solvable)

    @abc.abstractmethod
    def current_evaluation(self) -> Any:
        """Evaluate the plan as it stands, whether or not the episode has ended. Internal."""

    @abc.abstractmethod
    def _check_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Refuse, or warn of, a problem's parameters that do not suit this environment's action."""

    @abc.abstractmethod
    def _start(self, problem: ProblemT) -> None:
        """Begin an episode on a problem that fits."""

    @abc.abstractmethod
    def _act(self, action: Any) -> float:
        """Check an action, carry it out, and return the reward."""

    @abc.abstractmethod
    def _has_ended(self) -> bool:
        """Return whether the episode is over."""

    @abc.abstractmethod
    def _observe(self) -> tuple[Observation, Info]:
        """Return the observation and `info`, in new arrays."""

    def _subject_to_draw(self) -> Any:
        return self.current_evaluation()


class Viewer:
    """Draws into an array or a window. It imports matplotlib only for its first picture."""

    def __init__(self, mode: str | None, modes: list[str]) -> None:
        if mode is not None and mode not in modes:
            raise ValueError(f"render_mode must be None or one of {modes}, not {mode!r}")
        self._mode = mode
        self._window: Window | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}

    def render(self, subject: Any) -> Any:
        """Draw anything that `cfenv.drawing` takes. Return the image in "rgb_array" mode."""
        from cfenv import drawing

        if self._mode == "rgb_array":
            return drawing.rgb_array(subject)
        self._window = self._window or drawing.Window()
        self._window.show(subject)
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            self._window.close()
            self._window = None


def refuse_unknown(
    keywords: Mapping[str, Any], problem_class: Any, constructor: Callable[..., Any]
) -> None:
    """Raise a `TypeError` if a constructor's extra keywords are not parameters of the problem."""
    declared = [parameter.name for parameter in problem_class.PARAMETERS]
    for name in keywords:
        if name not in declared:
            valid = ", ".join([*declared, *(constructor.__kwdefaults__ or ())])
            # TorchRL looks for Python's own wording to find out what an environment takes.
            raise TypeError(f"got an unexpected keyword argument {name!r}: choose from {valid}")


def checked_options(options: Mapping[str, Any] | None, *valid: str) -> Mapping[str, Any]:
    """Return the options of a reset, or raise an error if one has an unknown key."""
    for key in options or ():
        if key not in valid:
            listed = " and ".join(map(repr, valid))
            raise ValueError(f"unknown option {key!r}: reset takes {listed}")
    return options or {}


def check_scenario(parameters: Mapping[str, Any], scenario: str) -> None:
    """Refuse a problem's parameters unless its scenario is the one that the actions are for."""
    if (found := parameters["scenario"]) != scenario:
        raise ValueError(
            f"the problem's scenario is {found}, but this environment's actions are for the "
            f"{scenario} one: make one with scenario={found!r}"
        )
