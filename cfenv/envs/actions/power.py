"""The action that sets every link's transmit power: `CellFreePower-v0`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cfenv.arrays import Floats, Floats32, as_floats, require
from cfenv.envs.base import BaseEnv, refuse_unknown
from cfenv.envs.observation import (
    LEVEL_DB,
    MARGIN_DB,
    RATE_FEATURES,
    Info,
    Observation,
    table_space,
)
from cfenv.envs.source import NetworkMaker, RateEpisodeSource
from cfenv.io import NetworkSource
from cfenv.io.configs import ConfigLike
from cfenv.model.rates import RateEvaluation, RateProblem

_RANGE = 1e5
"""The scale is logarithmic from a share of 1 down to about 1 / `_RANGE`, and linear below that."""
_SLOPE = math.log(_RANGE) / 2


def _share_of(action: Floats) -> Floats:
    return np.asarray(np.expm1(_SLOPE * (action + 1)) / (_RANGE - 1))


def _action_of(share: Floats) -> Floats32:
    return np.asarray(np.log1p(share * (_RANGE - 1)) / _SLOPE - 1, np.float32).clip(-1, 1)


class CellFreePowerEnv(BaseEnv[RateProblem]):
    """`cfenv/CellFreePower-v0`: choose the transmit powers of a `RateProblem` in a single step.

    - Action: a `Box` in [−1, 1], to which actions are clipped. If entry kL + l is a, AP l gives
      UE k the share (10^(2.5 (a + 1)) − 1) / (10⁵ − 1) of its power limit. Links that the problem
      does not allow get nothing, and an AP whose shares add up to more than 1 is scaled down.
    - Observation: a dict of the flat arrays `aps`, `ues`, `links`, `operators` and `network`.
      `observation_tables` gives their features by name.
    - Reward: the objective's value in bit/s/Hz.
    - Episode end: after that step.

    Example:
        >>> import gymnasium
        >>> import numpy as np
        >>> env = gymnasium.make("cfenv/CellFreePower-v0", config={"aps": 6, "ues": 3})
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(np.ones(3 * 6))
        >>> terminated, reward == float(info["se"].min())
        (True, True)
    """

    problem_class = RateProblem

    def __init__(
        self,
        *,
        config: ConfigLike = None,
        networks: NetworkSource | NetworkMaker | None = None,
        episodes_per_network: int | None = None,
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        """Make the environment.

        Args:
            config: The configuration for drawing networks or reading files, as in `CellFreeEnv`.
            networks: A file, a sequence of networks or a function, as in `CellFreeEnv`.
            episodes_per_network: How many consecutive episodes share a network. By default 16, or
                1 when picking from a file or a sequence.
            render_mode: None, "rgb_array" or "human".
            **parameters: The parameters of `RateProblem`: `objective` is "max-min" (the default)
                or "sum".
        """
        refuse_unknown(parameters, RateProblem, CellFreePowerEnv.__init__)
        source = RateEpisodeSource(networks, config, episodes_per_network, **parameters)
        super().__init__(source, render_mode)
        self.action_space = spaces.Box(-1.0, 1.0, (self.size[0] * self.size[1],), np.float32)
        self.observation_space = table_space(RATE_FEATURES, *self.size)
        self._observed: RateProblem | None = None
        self._plan: RateEvaluation | None = None

    @property
    def evaluation(self) -> RateEvaluation:
        """The evaluation of the episode's allocation. Before the step, no link has any power."""
        return self._plan or self.problem.evaluate(np.zeros(self.size[:2]))

    def actions_for(self, power_mw: ArrayLike) -> list[Floats32]:
        """Return a list of the one action that gives an allocation, to within float32's rounding.

        Args:
            power_mw: (K, L), the power in mW that AP l radiates for UE k, such as
                `solve(problem).power_mw`.

        Raises:
            ValueError: If the allocation is malformed or infeasible.
        """
        plan = self.problem.evaluate(power_mw)
        if not plan.feasible:
            raise ValueError(f"no actions lead to this plan: {plan.violations[0]}")
        return [_action_of(plan.power_mw / self.problem.network.config.ap_power_mw).ravel()]

    def current_evaluation(self) -> RateEvaluation:
        """Evaluate the episode's allocation. Internal."""
        return self.evaluation

    def _check_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Accept either objective."""

    def _start(self, problem: RateProblem) -> None:
        if problem is not self._observed:
            self._observed, self._observation = problem, _observation_of(problem)
        self._plan = None

    def _act(self, action: Any) -> float:
        problem = self.problem
        levels = as_floats("an action", action, (problem.links.size,), finite=False)
        require("an action", levels, ~np.isnan(levels), "numbers")
        shares = _share_of(levels.clip(-1, 1)).reshape(problem.links.shape) * problem.links
        shares /= np.maximum(shares.sum(axis=0), 1)
        self._plan = problem.evaluate(shares * problem.network.config.ap_power_mw)
        return self._plan.value

    def _has_ended(self) -> bool:
        return self._plan is not None

    def _observe(self) -> tuple[Observation, Info]:
        info = {"value": 0.0, "se": np.zeros(self.size[0]), "power_mw": np.zeros(self.size[:2])}
        if (plan := self._plan) is not None:
            info = {"value": plan.value, "se": plan.se.copy(), "power_mw": plan.power_mw.copy()}
        return {key: values.copy() for key, values in self._observation.items()}, info


def _observation_of(problem: RateProblem) -> Observation:
    """Compute the features. They depend on the problem alone."""
    network, allowed = problem.network, problem.links
    operators, limit_mw = network.config.operators, network.config.ap_power_mw
    ue_operator = np.where(problem.counted, network.ap_operator[allowed.argmax(axis=1)], 0)
    weights = network.power_mw * allowed
    fractional = weights / np.where(weights.any(axis=0), weights.sum(axis=0), 1)

    def scaled_db(ratio: Floats, full_scale_db: float) -> Floats:
        return np.asarray(10 * np.log10(np.maximum(ratio, 1e-30)) / full_scale_db)

    tables: dict[str, dict[str, Any]] = {
        "aps": {"operator": network.ap_operator / operators, "load": allowed.mean(axis=0)},
        "ues": {
            "counted": problem.counted,
            "operator": ue_operator / operators,
            "fractional_sinr": scaled_db(problem.evaluate(fractional * limit_mw).sinr, MARGIN_DB),
        },
        "links": {
            "gain": network.gain_over_noise_db / LEVEL_DB,
            "signal": scaled_db(network.statistics.signal**2 * limit_mw, LEVEL_DB),
            "allowed": allowed,
            "fractional_action": _action_of(fractional),
        },
        "operators": {
            "ue_share": np.bincount(ue_operator, problem.counted, operators) / len(allowed)
        },
        "network": {"sum": problem.objective == "sum"},
    }
    return {
        key: np.stack([tables[key][name] for name in names], -1, dtype=np.float32)
        .clip(-1, 1)
        .ravel()
        for key, names in RATE_FEATURES.items()
    }
