"""The three Gymnasium environments. docs/environments.md describes them in full."""

from collections.abc import Callable
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats32
from cfenv.envs.arguments import checked_options
from cfenv.envs.snapshot import actions
from cfenv.envs.snapshot.dynamics import STEP
from cfenv.envs.snapshot.episodes import Episodes
from cfenv.envs.source import Turn
from cfenv.envs.viewer import Viewer
from cfenv.model.evaluation import Evaluation
from cfenv.model.problem import Problem

Observation = dict[str, Floats32]
Info = dict[str, Any]


class _Env(gymnasium.Env[Observation, Any]):
    """All that the environments share: they differ only in what an action means."""

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 4}  # noqa: RUF012
    _actions: ClassVar[type[actions.Actions]]

    def __init__(self, *, render_mode: str | None = None, **arguments: Any) -> None:
        self._viewer = Viewer(render_mode, self.metadata["render_modes"])
        self._episodes = Episodes(self._actions, 1, **arguments)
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
        self._episodes.source.is_solvable = is_solvable

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start an episode, on `options["problem"]` if that is given."""
        episodes, problem = self._episodes, checked_options(options, "problem").get("problem")
        if problem is not None:
            episodes.actions.check_fit(problem)
        if seed is not None:
            super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
            episodes.turns[0] = Turn()
        episodes.pose(0, self.np_random, problem)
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
        observation = {key: rows[0].copy() for key, rows in episodes.observed.items()}
        info = {
            key: rows.item() if rows.ndim == 1 else rows[0].copy()
            for key, rows in episodes.info.items()
        }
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


class CellFreeEnv(_Env):
    """`cfenv/CellFree-v0`: build a plan by switching APs and moving UEs.

    - Action: l switches AP l, L + kM + m moves UE k to operator m, and the last one stops. The
      environment adds the fewest links that meet the targets.
    - Observation: `aps`, `ues`, `links` and `network`; `observation_tables` names their features.
    - Reward: the change in the plan's score, by default `default_reward`.
    - Termination: on stop, or after 2(L + K) steps.

    The arguments are `scenario`, `objective`, `se`, `se_range`, `config`, `networks`,
    `episodes_per_network`, `reward`, `dense` and `render_mode`.
    """

    _actions = actions.SwitchAndMove


class CellFreeOneShotEnv(_Env):
    """`cfenv/CellFreeOneShot-v0`: as `CellFreeEnv`, in one step.

    - Action: every AP's switch and then, in the flexible scenario, every UE's operator.
    - Termination: after that step.
    """

    _actions = actions.OneShot


class CellFreeLinksEnv(_Env):
    """`cfenv/CellFreeLinks-v0`: as `CellFreeEnv`, but the agent picks every link.

    - Action: kL + l switches the link of UE k and AP l, and the last one stops. An AP is on while
      it has a link.
    - Termination: on stop, or after KL + 1 steps.
    """

    _actions = actions.Links
