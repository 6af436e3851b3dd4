"""The native vector environment for snapshots, which steps all copies in one compiled call."""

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
from cfenv.envs.base import Viewer, checked_options, refuse_unknown
from cfenv.envs.controlled import batch_class
from cfenv.envs.discrete_actions import DiscreteActions
from cfenv.envs.dynamics import STEP, WAIT
from cfenv.envs.observation import Info, Observation
from cfenv.envs.reward import Reward
from cfenv.envs.source import Cursor, NetworkMaker, SnapshotEpisodeSource
from cfenv.envs.spec import SerialisableSpecMixin
from cfenv.io import NetworkSource
from cfenv.io.configs import ConfigLike
from cfenv.model.problem import Problem


class SnapshotVectorEnv(SerialisableSpecMixin, VectorEnv[Observation, Any, Any]):
    """Returns exactly what `SyncVectorEnv` over single environments would, but faster.

    A subclass only sets `action_type`.
    """

    action_type: ClassVar[type[DiscreteActions]]

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        se: ArrayLike | None = None,
        se_range: Sequence[float] | None = None,
        config: ConfigLike = None,
        networks: NetworkSource | NetworkMaker | None = None,
        episodes_per_network: int | None = None,
        reward: Reward | None = None,
        dense: bool = True,
        step_limit: int | None = None,
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        """Make the vector environment.

        Args:
            num_envs: The number of copies.
            autoreset_mode: "NextStep", "SameStep" or "Disabled", as in Gymnasium.
            max_episode_steps: The number of steps after which an episode is truncated, as in
                `gymnasium.make`.
            disable_env_checker: Accepted as in `gymnasium.make`. There is no checker to disable.
            se: The target in bit/s/Hz, as in the single environment.
            se_range: (low, high) in bit/s/Hz, as in the single environment.
            config: As in the single environment.
            networks: As in the single environment. The copies pick independently.
            episodes_per_network: As in the single environment.
            reward: As in the single environment. It is called for one copy at a time.
            dense: As in the single environment.
            step_limit: As in the single environment.
            render_mode: None or "rgb_array".
            **parameters: The parameters of `Problem`, such as `scenario`, `objective` and `power`.
        """
        refuse_unknown(parameters, Problem, SnapshotVectorEnv.__init__)
        self.num_envs, self.render_mode = whole("num_envs", num_envs, 1), render_mode
        self._max_steps: float = np.inf
        if max_episode_steps not in (None, -1):
            self._max_steps = whole("max_episode_steps", max_episode_steps, 1)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {
            "render_modes": ["rgb_array"],
            "render_fps": 4,
            "autoreset_mode": self.autoreset_mode,
        }
        self._viewer = Viewer(render_mode, self.metadata["render_modes"])
        self._source = SnapshotEpisodeSource(
            networks, config, episodes_per_network, se=se, se_range=se_range, **parameters
        )
        self._batch = batch_class(self._source.parameters["power"])(
            self.action_type, self.num_envs, self._source, reward, dense, step_limit
        )
        self._rngs = [np.random.default_rng() for _ in range(num_envs)]
        self._cursors = [Cursor() for _ in range(num_envs)]
        self._started = np.zeros(num_envs, dtype=np.bool_)
        self.single_action_space = self._batch.encoding.space()
        self.single_observation_space = self._batch.observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, Info]:
        """Start an episode in each copy.

        Args:
            seed: Copy i gets `seed + i`, or entry i of a list of seeds.
            options: "problem" is one `Problem` for all copies, or a list with one for each.
                "reset_mask" (num_envs,) picks the copies to reset; the others carry on.

        Returns:
            The observations and `info`, each entry with a first axis over the copies.
        """
        given = checked_options(options, "problem", "reset_mask")
        mask = given.get("reset_mask", np.ones(self.num_envs, dtype=np.bool_))
        mask = as_switches("reset_mask", mask, (self.num_envs,))
        first = int(seed) if isinstance(seed, int | np.integer) else None
        seeds = self._by_copy("seed", seed if first is None else range(first, first + len(mask)))
        problems = self._by_copy("problem", given.get("problem"))
        copies = np.flatnonzero(mask).tolist()
        for b in copies:
            if problems[b] is not None:
                self._source.check_fit(problems[b])
                self._batch.check_parameters(problems[b].parameters)
        if first is not None:
            super().reset(seed=first)
        self._batch.commands.fill(WAIT)
        for b in copies:
            if seeds[b] is not None:
                self._rngs[b], self._cursors[b] = seeding.np_random(int(seeds[b]))[0], Cursor()
        self._run(copies, problems)
        self._started |= mask
        return self._observations(), self._info(mask)

    def step(self, actions: Any) -> tuple[Observation, Floats, Bools, Bools, Info]:
        """Take one action in each copy, and reset those that end as `autoreset_mode` says."""
        batch, ended, mode = self._batch, self._batch.done.copy(), self.autoreset_mode
        if not self._started.all() or (mode == AutoresetMode.DISABLED and ended.any()):
            raise ResetNeeded("an episode has ended, or none has begun: call reset() first")
        batch.actions[:] = batch.encoding.checked(actions, self.num_envs)
        batch.commands[:] = np.where(ended, WAIT, STEP)
        self._run(np.flatnonzero(ended).tolist())
        rewards, terminated = batch.rewards.copy(), batch.done.copy()
        truncated = batch.state.status["steps"] >= self._max_steps
        batch.done[:] = ended = terminated | truncated
        final: Info = {}
        if mode == AutoresetMode.SAME_STEP and ended.any():
            last, copies = self._observations(), np.flatnonzero(ended).tolist()
            final["final_obs"] = np.full(self.num_envs, None, dtype=object)
            for b in copies:
                final["final_obs"][b] = {key: rows[b].copy() for key, rows in last.items()}
            final |= {"_final_obs": ended.copy(), "_final_info": ended.copy()}
            final["final_info"] = self._info(ended)
            batch.commands.fill(WAIT)
            self._run(copies)
        info = self._info(self._started) | final
        return self._observations(), rewards, terminated, truncated, info

    def action_masks(self) -> Bools:
        """Return whether each action is allowed now, with shape (num_envs, actions)."""
        return self._batch.state.mask.copy()

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a single environment's method, or read its attribute, for each copy."""
        if name == "action_masks":
            return tuple(self.action_masks())
        found = (self.attribute(b, name) for b in range(self.num_envs))
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Do the same as `call`, as in Gymnasium's own vector environments."""
        return self.call(name)

    def render(self) -> Any:
        """Return an image (H, W, 3) for each copy."""
        return self.call("render")

    def attribute(self, b: int, name: str) -> Any:
        """Return the method or attribute that copy b would have as a single one. Internal."""
        batch = self._batch
        members: dict[str, Callable[[], Any]] = {
            "action_masks": lambda: lambda: batch.state.mask[b].copy(),
            "problem": lambda: batch.problem(b),
            "evaluation": lambda: batch.evaluate(b),
            "actions_for": lambda: partial(batch.encoding.actions_for, batch.problem(b)),
            "render": lambda: partial(self._render, b),
            "skip_unless": lambda: self._source.skip_unless,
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

    def _run(self, resetting: list[int], problems: Sequence[Problem | None] = ()) -> None:
        """Reset some copies, on given problems or on drawn ones, and carry out all commands."""
        try:
            for b in resetting:
                given = problems[b] if problems else None
                self._batch.reset(b, given or self._source.draw(self._cursors[b], self._rngs[b]))
        finally:  # If a draw fails, the copies that already have a new problem must still start.
            self._batch.run()

    def _by_copy(self, name: str, value: Any) -> list[Any]:
        values = list(value) if isinstance(value, Iterable) else [value] * self.num_envs
        if len(values) != self.num_envs:
            raise ValueError(f"{name} has {len(values)} entries, but num_envs = {self.num_envs}")
        return values

    def _observations(self) -> Observation:
        return {key: rows.copy() for key, rows in self._batch.observations.items()}

    def _info(self, present: Bools) -> Info:
        """Return `info` in Gymnasium's vector form: `_key` marks the copies that have `key`."""
        info = {key: rows.copy() for key, rows in self._batch.info.items()}
        if not present.all():
            for values in info.values():
                values[~present] = 0
        return info | {f"_{key}": present.copy() for key in info}

    def _render(self, b: int) -> Any:
        return self._viewer.render(self._batch.evaluate(b)) if self.render_mode else None


def resets_in_same_step(env: VectorEnv[Any, Any, Any]) -> bool:
    """Return whether a vector environment resets a copy in the step that ends its episode."""
    # In Gymnasium 1.1, `metadata` is shared, and has the mode of the environment made last.
    mode = getattr(env.unwrapped, "autoreset_mode", None) or env.metadata.get("autoreset_mode")
    return mode == AutoresetMode.SAME_STEP
