"""The base class of the environments that build a plan for one network."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Bools
from cfenv.envs.base import BaseEnv, refuse_unknown
from cfenv.envs.controlled import batch_class
from cfenv.envs.discrete_actions import DiscreteActions
from cfenv.envs.dynamics import STEP
from cfenv.envs.observation import Info, Observation
from cfenv.envs.reward import Reward
from cfenv.envs.source import NetworkMaker, SnapshotEpisodeSource
from cfenv.io import NetworkSource
from cfenv.io.configs import ConfigLike
from cfenv.model.problem import Evaluation, Problem


class SnapshotEnv(BaseEnv[Problem]):
    """Plays a `Problem`, starting with every AP off. A subclass only sets `action_type`."""

    problem_class = Problem
    action_type: ClassVar[type[DiscreteActions]]

    def __init__(
        self,
        *,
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
        """Make the environment.

        Args:
            se: The target spectral efficiency in bit/s/Hz: one number, or one for each UE (K,).
                0 makes a UE idle. By default the network's own targets, or 1.5 if it has none.
            se_range: (low, high) in bit/s/Hz. Each episode draws one target for all UEs uniformly
                from this range, in place of `se`.
            config: A `Config`, a dict of its keys, a preset's name or a TOML file. It is used to
                draw networks or to read files. By default the paper's configuration.
            networks: A file or a sequence of networks to pick from at random, or a function from
                a NumPy generator to a network. All must have the same size. By default networks
                are drawn from `config`.
            episodes_per_network: How many consecutive episodes share a network. By default 16, or
                1 when picking from a file or a sequence.
            reward: A function from an `Evaluation` to a score. By default `default_reward`.
            dense: If True, each step pays its change in score. If False, the last step pays all.
            step_limit: The number of steps after which an episode terminates, in place of the
                environment's own limit.
            render_mode: None, "rgb_array" or "human".
            **parameters: The parameters of `Problem`: `scenario` is "flexible" (the default) or
                "fixed", `objective` is "max" (the default) or "total", and `power` is "fixed" (the
                default) or "controlled". With "controlled", the environment adds the cheapest links
                and transmit powers, and `info` has `power_mw`.
        """
        refuse_unknown(parameters, Problem, SnapshotEnv.__init__)
        source = SnapshotEpisodeSource(
            networks, config, episodes_per_network, se=se, se_range=se_range, **parameters
        )
        super().__init__(source, render_mode)
        new_batch = batch_class(source.parameters["power"])
        self._batch = batch = new_batch(self.action_type, 1, source, reward, dense, step_limit)
        self.action_space, self.observation_space = batch.encoding.space(), batch.observation_space
        # A plain integer below this is a valid action, and needs no further check.
        self._integer_actions = 0 if batch.encoding.shape else int(batch.encoding.choices[0])

    @property
    def evaluation(self) -> Evaluation:
        """The evaluation of the present plan."""
        return self._batch.evaluate(0)

    def action_masks(self) -> Bools:
        """Return whether each action is allowed now, as sb3-contrib's maskable algorithms ask.

        For a `MultiDiscrete` space, the masks of the parts are concatenated.
        """
        mask: Bools = self._batch.state.mask[0].copy()
        return mask

    def actions_for(
        self,
        links: ArrayLike | None = None,
        active: ArrayLike | None = None,
        power_mw: ArrayLike | None = None,
    ) -> list[Any]:
        """Return the actions that lead from this episode's reset to a plan, including the stop.

        Where the environment adds the links itself, the actions reach the plan's APs and
        operators, and the links may differ.

        Args:
            links: (K, L), whether AP l serves UE k, such as `solve(problem).links`. Under power
                control, the powers may be given here too.
            active: (L,), whether each AP is on. By default, the APs that have a link.
            power_mw: (K, L), the transmit powers in mW, in place of `links`.

        Raises:
            ValueError: If no actions lead to the plan, as when a UE has links at two operators.
        """
        return self._batch.encoding.actions_for(self.problem, links, active, power_mw)

    def current_evaluation(self) -> Evaluation:
        """Evaluate the present plan. Internal."""
        return self.evaluation

    def _check_parameters(self, parameters: Mapping[str, Any]) -> None:
        self._batch.check_parameters(parameters)

    def _start(self, problem: Problem) -> None:
        self._batch.reset(0, problem)
        self._batch.run()

    def _act(self, action: Any) -> float:
        batch = self._batch
        if isinstance(action, int | np.integer) and 0 <= action < self._integer_actions:
            batch.actions[0, 0] = action
        else:
            batch.actions[:] = batch.encoding.checked(action)
        batch.commands[0] = STEP
        batch.run()
        return batch.rewards.item()

    def _has_ended(self) -> bool:
        return self._batch.done.item()

    def _observe(self) -> tuple[Observation, Info]:
        return self._batch.observe_first()
