"""What the environments on snapshots share. docs/environments.md describes them in full."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from cfenv.arrays import Bools
from cfenv.envs.arguments import checked_options, refuse_unknown
from cfenv.envs.observation import Info, Observation
from cfenv.envs.reward import Reward
from cfenv.envs.snapshot.actions import Actions
from cfenv.envs.snapshot.dynamics import STEP
from cfenv.envs.snapshot.episodes import Episodes
from cfenv.envs.snapshot.source import Cursor, NetworkMaker, Source
from cfenv.envs.spec import WithSpec
from cfenv.envs.viewer import Viewer
from cfenv.io import NetworkSource
from cfenv.io.configs import ConfigLike
from cfenv.model.evaluation import Evaluation
from cfenv.model.problem import Problem


class SnapshotEnv(WithSpec, gymnasium.Env[Observation, Any]):
    """All that the environments share: they differ only in what an action means.

    Args:
        scenario: "fixed" or "flexible".
        objective: "max" or "total".
        se: One target or one per UE, 0 for an idle one. By default the network's own, or 1.5.
        se_range: (low, high): each episode draws its target from it, in place of `se`.
        config: A `Config`, a preset's name or a TOML file, for drawing networks or reading files.
        networks: A file or a sequence to pick from at random, or a function from a NumPy
            generator to a network. By default networks are drawn from `config`.
        episodes_per_network: By default 16, or 1 when picking from a file or a sequence.
        reward: A function from an `Evaluation` to a score.
        dense: Whether each step pays its change in score, or the last step pays it all.
        step_limit: The steps after which an episode ends with its score, in place of the id's own.
        render_mode: None, "rgb_array" or "human".
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 4}  # noqa: RUF012
    action_type: ClassVar[type[Actions]]

    def __init__(
        self,
        *,
        scenario: str = "flexible",
        objective: str = "max",
        se: ArrayLike | None = None,
        se_range: Sequence[float] | None = None,
        config: ConfigLike = None,
        networks: NetworkSource | NetworkMaker | None = None,
        episodes_per_network: int | None = None,
        reward: Reward | None = None,
        dense: bool = True,
        step_limit: int | None = None,
        render_mode: str | None = None,
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown, SnapshotEnv.__init__)
        self._viewer = Viewer(render_mode, self.metadata["render_modes"])
        source = Source(scenario, se, se_range, config, networks, episodes_per_network, objective)
        self._episodes = Episodes(self.action_type, 1, source, reward, dense, step_limit)
        self.render_mode = render_mode
        self.action_space = self._episodes.actions.space()
        self.observation_space = self._episodes.space
        self._numbered = 0 if self.action_space.shape else int(self._episodes.actions.choices[0])

    @property
    def problem(self) -> Problem:
        """This episode's problem."""
        return self._episodes.problem(0)

    @property
    def evaluation(self) -> Evaluation:
        """The evaluator's report on the present plan."""
        return self._episodes.evaluate(0)

    def action_masks(self) -> Bools:
        """Which actions are allowed now; for a `MultiDiscrete` space, its parts end to end."""
        mask: Bools = self._episodes.state.mask[0].copy()
        return mask

    def actions_for(self, links: ArrayLike, active: ArrayLike | None = None) -> list[Any]:
        """The actions, stop included, that lead from this episode's reset to a plan.

        Where the environment adds the links, they lead to the plan's APs and operators.
        """
        return self._episodes.actions.leading_to(self.problem, links, active)

    def skip_unless(self, is_solvable: Callable[[Problem], bool] | None) -> None:
        """Draw only problems that pass a test from now on. Internal, for `WithOptimum`."""
        self._episodes.source.skip_unless(is_solvable)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start an episode, on `options["problem"]` if that is given."""
        episodes, problem = self._episodes, checked_options(options, "problem").get("problem")
        if problem is not None:
            episodes.actions.check_fit(problem)
        if seed is not None:
            super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
            episodes.cursors[0] = Cursor()
        episodes.reset(0, self.np_random, problem)
        observation, _, _, _, info = self._run()
        return observation, info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        """Take one action."""
        episodes = self._episodes
        if episodes.done.item():
            raise ResetNeeded("the episode has ended, or none has begun: call reset() first")
        if isinstance(action, int | np.integer) and 0 <= action < self._numbered:
            episodes.chosen[0, 0] = action
        else:
            episodes.chosen[:] = episodes.actions.checked(action)
        episodes.orders[0] = STEP
        return self._run()

    def _run(self) -> tuple[Observation, float, bool, bool, Info]:
        episodes = self._episodes
        episodes.run()
        observation, info = episodes.first()
        if self.render_mode == "human":
            self.render()
        return observation, episodes.rewards.item(), episodes.done.item(), False, info

    def render(self) -> Any:
        """Draw the present plan, as `render_mode` says."""
        if self.render_mode is None:
            gymnasium.logger.warn("nothing is drawn: make the environment with a render_mode")
            return None
        return self._viewer.render(self.evaluation)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._viewer.close()
