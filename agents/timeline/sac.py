"""The set network as SAC's actor and critics, for `CellFreeTimelinePrices-v0`.

Saved models name `SetSACPolicy` by this module's path, so the class must stay here.
"""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BaseModel
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import Actor, MultiInputPolicy
from torch import Tensor, nn

from .. import set_heads
from ..set_features import TIMELINE_SIZES, timeline_features
from ..set_network import SetNetwork


def _network(shape: dict[str, int]) -> SetNetwork:
    network = SetNetwork(TIMELINE_SIZES, shape["width"], shape["channels"], shape["rounds"])
    network.zero_heads()
    return network


class _Actor(Actor):
    """Prices need no edit scores, so those outputs set each price's standard deviation."""

    def __init__(self, observations: Any, actions: Any, shape: dict[str, int]) -> None:
        super().__init__(observations, actions, [], nn.Identity(), 1)
        del self.mu, self.log_std  # Their weights would be tied to a size.
        self.network, self._prices = _network(shape), actions.shape[0]

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        outputs = self.network(timeline_features(obs))
        log_std = set_heads.PRICE_LOG_STD + torch.tanh(0.1 * set_heads.edit_scores(outputs))
        return set_heads.prices(outputs, obs)[:, : self._prices], log_std[:, : self._prices], {}


class _Critics(BaseModel):
    """Q-functions of the form Q(s, a) = V(s) + Σᵢ aᵢ (slopeᵢ(s) − curvatureᵢ(s) aᵢ).

    The sum over prices lets each AP and UE learn the effect of its own price.
    """

    def __init__(self, observations: Any, actions: Any, shape: dict[str, int], count: int) -> None:
        super().__init__(observations, actions)
        self.networks = nn.ModuleList(_network(shape) for _ in range(count))

    def forward(self, obs: Any, actions: Tensor) -> tuple[Tensor, ...]:
        # The actor's update needs the gradient in the actions, but not in these weights.
        with torch.set_grad_enabled(torch.is_grad_enabled() and not actions.requires_grad):
            inputs = timeline_features(obs)
            scores = [network(inputs) for network in self.networks]
        values, count = [], actions.shape[1]
        for outputs in scores:
            slope = set_heads.prices(outputs, obs)[:, :count]
            curvature = 0.1 * nn.functional.softplus(set_heads.edit_scores(outputs))[:, :count]
            effect = (actions * (slope - curvature * actions)).sum(1)
            values.append((set_heads.timeline_value(outputs) + effect)[:, None])
        return tuple(values)


class SetSACPolicy(MultiInputPolicy):
    """The counterpart of `SetPolicy` for `SAC`, with the same `width`, `channels` and `rounds`."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        lr_schedule: Schedule,
        width: int = 32,
        channels: int = 16,
        rounds: int = 2,
        **kwargs: Any,
    ) -> None:
        self._shape = {"width": width, "channels": channels, "rounds": rounds}
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> Any:
        return _Actor(self.observation_space, self.action_space, self._shape).to(self.device)

    def make_critic(self, features_extractor: Any = None) -> Any:
        count: Any = self.critic_kwargs["n_critics"]
        critics = _Critics(self.observation_space, self.action_space, self._shape, count)
        return critics.to(self.device)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), **self._shape}
