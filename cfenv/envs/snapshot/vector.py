"""Many copies of an environment, stepped in one compiled call."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats, as_switches
from cfenv.checks import whole
from cfenv.envs.arguments import checked_options, refuse_unknown
from cfenv.envs.observation import Info, Observation
from cfenv.envs.reward import Reward
from cfenv.envs.snapshot.actions import Actions
from cfenv.envs.snapshot.dynamics import STEP, WAIT
from cfenv.envs.snapshot.episodes import Episodes
from cfenv.envs.snapshot.source import Cursor, NetworkMaker, Source
from cfenv.envs.spec import WithSpec
from cfenv.envs.viewer import Viewer
from cfenv.io import NetworkSource
from cfenv.io.configs import ConfigLike
from cfenv.model.problem import Problem


class SnapshotVectorEnv(WithSpec, VectorEnv[Observation, Any, Any]):
    """Gives what `SyncVectorEnv` gives over single environments, seeds and infos included.

    Args:
        num_envs: The number of copies.
        autoreset_mode: One of Gymnasium's three.
        max_episode_steps: As in `gymnasium.make`: an episode is then truncated.
        disable_env_checker: Taken as in `gymnasium.make`. There is no checker here to disable.
        render_mode: None or "rgb_array".

    The other arguments are those of the single environment.
    """

    action_type: ClassVar[type[Actions]]

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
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
        refuse_unknown(unknown, SnapshotVectorEnv.__init__)
        self.num_envs, self.render_mode = whole("num_envs", num_envs, 1), render_mode
        self._most_steps: float = np.inf
        if max_episode_steps not in (None, -1):
            self._most_steps = whole("max_episode_steps", max_episode_steps, 1)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {
            "render_modes": ["rgb_array"],
            "render_fps": 4,
            "autoreset_mode": self.autoreset_mode,
        }
        self._viewer = Viewer(render_mode, self.metadata["render_modes"])
        source = Source(scenario, se, se_range, config, networks, episodes_per_network, objective)
        self._episodes = Episodes(
            self.action_type, self.num_envs, source, reward, dense, step_limit
        )
        self._rngs = [np.random.default_rng() for _ in range(num_envs)]
        self._begun = np.zeros(num_envs, dtype=np.bool_)
        self.single_action_space = self._episodes.actions.space()
        self.single_observation_space = self._episodes.space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, Info]:
        """Start episodes. Copy i gets `seed + i`, or entry i of a list of seeds.

        `options["problem"]` is one problem for all or one for each copy, and
        `options["reset_mask"]` picks the copies to reset.
        """
        episodes, given = self._episodes, checked_options(options, "problem", "reset_mask")
        mask = given.get("reset_mask", np.ones(self.num_envs, dtype=np.bool_))
        mask = as_switches("reset_mask", mask, (self.num_envs,))
        first = int(seed) if isinstance(seed, int | np.integer) else None
        seeds = self._each("seed", seed if first is None else range(first, first + self.num_envs))
        problems = self._each("problem", given.get("problem"))
        copies = np.flatnonzero(mask).tolist()
        for b in copies:
            if problems[b] is not None:
                episodes.actions.check_fit(problems[b])
        if first is not None:
            super().reset(seed=first)
        episodes.orders.fill(WAIT)
        for b in copies:
            if seeds[b] is not None:
                self._rngs[b], episodes.cursors[b] = seeding.np_random(int(seeds[b]))[0], Cursor()
        self._run(copies, problems)
        self._begun |= mask
        return self._observation(), self._info(mask)

    def step(self, actions: Any) -> tuple[Observation, Floats, Bools, Bools, Info]:
        """Take one action in each copy, and reset those that end as `autoreset_mode` says."""
        episodes, ended = self._episodes, self._episodes.done.copy()
        if not self._begun.all() or (self.autoreset_mode == AutoresetMode.DISABLED and ended.any()):
            raise ResetNeeded("an episode has ended, or none has begun: call reset() first")
        episodes.chosen[:] = episodes.actions.checked(actions, self.num_envs)
        episodes.orders[:] = np.where(ended, WAIT, STEP)
        self._run(np.flatnonzero(ended).tolist())
        rewards, terminated = episodes.rewards.copy(), episodes.done.copy()
        truncated = episodes.state.report["steps"] >= self._most_steps
        episodes.done[:] = ended = terminated | truncated
        final: Info = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and ended.any():
            last, copies = self._observation(), np.flatnonzero(ended).tolist()
            final["final_obs"] = np.full(self.num_envs, None, dtype=object)
            for b in copies:
                final["final_obs"][b] = {key: rows[b].copy() for key, rows in last.items()}
            final |= {"_final_obs": ended.copy(), "_final_info": ended.copy()}
            final["final_info"] = self._info(ended)
            episodes.orders.fill(WAIT)
            self._run(copies)
        info = self._info(self._begun) | final
        return self._observation(), rewards, terminated, truncated, info

    def _run(self, starting: list[int], problems: Sequence[Problem | None] | None = None) -> None:
        try:
            for b in starting:
                self._episodes.reset(b, self._rngs[b], problems[b] if problems else None)
        finally:  # If a draw fails, the copies that have a new problem must still take it up.
            self._episodes.run()

    def _each(self, name: str, value: Any) -> list[Any]:
        values = list(value) if isinstance(value, Iterable) else [value] * self.num_envs
        if len(values) != self.num_envs:
            raise ValueError(f"{name} has {len(values)} entries, but num_envs = {self.num_envs}")
        return values

    def _observation(self) -> Observation:
        return {key: rows.copy() for key, rows in self._episodes.observed.items()}

    def _info(self, present: Bools) -> Info:
        info = {key: rows.copy() for key, rows in self._episodes.info.items()}
        if not present.all():
            for values in info.values():
                values[~present] = 0
        return info | {f"_{key}": present.copy() for key in info}

    def action_masks(self) -> Bools:
        """(num_envs, actions): which actions are allowed now."""
        return self._episodes.state.mask.copy()

    def attribute(self, b: int, name: str) -> Any:
        """What a single environment has by this name, for copy b. Internal."""
        episodes = self._episodes
        members: dict[str, Callable[[], Any]] = {
            "action_masks": lambda: lambda: episodes.state.mask[b].copy(),
            "problem": lambda: episodes.problem(b),
            "evaluation": lambda: episodes.evaluate(b),
            "actions_for": lambda: partial(episodes.actions.leading_to, episodes.problem(b)),
            "render": lambda: partial(self._render, b),
            "skip_unless": lambda: episodes.source.skip_unless,
            "action_space": lambda: self.single_action_space,
            "observation_space": lambda: self.single_observation_space,
            "np_random": lambda: self._rngs[b],
            "render_mode": lambda: self.render_mode,
            "metadata": lambda: self.metadata,
            "spec": lambda: self.spec,
        }
        if name not in members:
            valid = ", ".join(key for key in members if key != "skip_unless")
            raise AttributeError(f"the copies have no {name!r}: choose from {valid}")
        return members[name]()

    def _render(self, b: int) -> Any:
        return self._viewer.render(self._episodes.evaluate(b)) if self.render_mode else None

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """What a single environment's method or attribute gives, for each copy."""
        if name == "action_masks":
            return tuple(self.action_masks())
        found = (self.attribute(b, name) for b in range(self.num_envs))
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The same as `call`, as in Gymnasium's own vector environments."""
        return self.call(name)

    def render(self) -> Any:
        """One image for each copy."""
        return self.call("render")
