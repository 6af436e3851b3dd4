"""The set network as Stable-Baselines3 actor-critic policies.

Saved models and policies name this module's classes, the two feature extractors among them, so
their names must stay.
"""

from collections.abc import Mapping
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from cfenv.envs import observation_tables

from . import set_heads
from .set_features import SNAPSHOT_SIZES, TIMELINE_SIZES, snapshot_features, timeline_features
from .set_network import SetNetwork


class _Scores(BaseFeaturesExtractor):
    """The whole network for a snapshot. Its "features" are the logits, followed by the value."""

    def __init__(
        self, space: spaces.Dict, action_space: spaces.Space[Any], links: bool | None, **shape: int
    ) -> None:
        super().__init__(space, spaces.flatdim(action_space) + 1)
        if isinstance(action_space, spaces.MultiDiscrete):
            self._head = set_heads.one_shot
        else:
            links = _acts_on_links(space, action_space, links)
            self._head = set_heads.links if links else set_heads.acyclic_switch_and_move
        self.network = SetNetwork(SNAPSHOT_SIZES, **shape, links=bool(links))

    def forward(self, observation: Mapping[str, Tensor]) -> Tensor:
        outputs = self.network(snapshot_features(observation))
        scores = self._head(outputs, observation)[:, : self.features_dim - 1]
        return torch.cat([scores, outputs.value[:, None]], 1)


def _acts_on_links(space: spaces.Dict, action_space: spaces.Space[Any], said: bool | None) -> bool:
    """Tell `CellFreeLinks-v0` from `CellFree-v0` by the number of actions, and by `said`."""
    tables = observation_tables({key: box.sample() for key, box in space.items()})
    ues, aps = tables.links.values.shape[:2]
    counts = {False: aps + ues * len(tables.operators.values) + 1, True: ues * aps + 1}
    count = getattr(action_space, "n", 0)
    fitting = [links for links in counts if counts[links] == count and said in (None, links)]
    if len(fitting) != 1:
        raise ValueError(
            f"cannot tell what the actions {action_space} mean: give policy_kwargs="
            "{'links': True} for CellFreeLinks-v0, and {'links': False} for CellFree-v0"
        )
    return fitting[0]


class _TimelineScores(BaseFeaturesExtractor):
    """The whole network for a timeline. For prices, their means take the place of the logits."""

    def __init__(
        self, space: spaces.Dict, action_space: spaces.Space[Any], links: bool | None, **shape: int
    ) -> None:
        super().__init__(space, spaces.flatdim(action_space) + 1)
        self.network = SetNetwork(TIMELINE_SIZES, **shape, links=False)
        if isinstance(action_space, spaces.Box):
            self._head = set_heads.prices
            self.network.zero_heads()
        elif isinstance(action_space, spaces.MultiDiscrete):
            self._head = set_heads.timeline_one_shot
        else:
            self._head = set_heads.timeline_edits

    def forward(self, observation: Mapping[str, Tensor]) -> Tensor:
        outputs = self.network(timeline_features(observation))
        scores = self._head(outputs, observation)[:, : self.features_dim - 1]
        return torch.cat([scores, set_heads.timeline_value(outputs)[:, None]], 1)


def _extractor_for(observation_space: spaces.Space[Any]) -> type[BaseFeaturesExtractor]:
    keys = set(observation_space) if isinstance(observation_space, spaces.Dict) else set()
    if keys - {"operators"} != {"aps", "ues", "links", "network"}:
        raise TypeError("a set policy needs the observations of a cfenv environment, unchanged")
    return _TimelineScores if "operators" in keys else _Scores


class _Split(nn.Module):
    """Splits the logits from the value. It replaces the usual MLP, which is tied to a size."""

    def forward(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(scores), self.forward_critic(scores)

    def forward_actor(self, scores: Tensor) -> Tensor:
        return scores[:, :-1]

    def forward_critic(self, scores: Tensor) -> Tensor:
        return scores[:, -1:]


class _SetPolicyMixin:
    """Puts the set network into a masked or an unmasked actor-critic policy."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 32,
        channels: int = 16,
        rounds: int = 2,
        links: bool | None = None,
        **kwargs: Any,
    ) -> None:
        self._shape = {"width": width, "channels": channels, "rounds": rounds, "links": links}
        kwargs["features_extractor_class"] = _extractor_for(observation_space)
        if isinstance(action_space, spaces.Box):
            kwargs.setdefault("log_std_init", set_heads.PRICE_LOG_STD)
        kwargs["features_extractor_kwargs"] = {"action_space": action_space, **self._shape}
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)  # type: ignore[call-arg]

    @property
    def network(self: Any) -> SetNetwork:
        """The torch module that computes the logits and the value."""
        network: SetNetwork = self.features_extractor.network
        return network

    def _build(self: Any, lr_schedule: Schedule) -> None:
        self.add_module("mlp_extractor", _Split())
        self.add_module("action_net", nn.Identity())
        self.add_module("value_net", nn.Identity())
        if isinstance(self.action_space, spaces.Box):  # One for all prices, to fit any size.
            self.log_std = nn.Parameter(torch.tensor([float(self.log_std_init)]))
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), **self._shape}  # type: ignore[misc]


class SetPolicy(_SetPolicyMixin, MaskableActorCriticPolicy):
    """A permutation-equivariant policy for `MaskablePPO`, whose weights fit every network size.

    It plays every cfenv environment that has action masks, in both scenarios. It needs their
    observations unchanged: neither flattened nor normalised. Stable-Baselines3 gives the first
    three arguments, and the others go in `policy_kwargs`.

    Args:
        observation_space: The environment's observation space.
        action_space: The environment's action space.
        lr_schedule: The learning rate, as a function of the share of training that remains.
        width: The length of the embedding of each AP, UE and operator.
        channels: The length of the message along each link.
        rounds: The number of message-passing layers.
        links: Whether the environment is `CellFreeLinks-v0`. It is needed only at the few sizes
            where that has as many actions as `CellFree-v0`.
        **kwargs: Further arguments of Stable-Baselines3's policies, such as `optimizer_class`.

    Raises:
        TypeError: If the observations are not those of a cfenv environment.
        ValueError: If `links` is needed and is missing, or does not fit the actions.

    Example:
        >>> import gymnasium
        >>> from sb3_contrib import MaskablePPO
        >>> from cfenv.agents import SetPolicy
        >>> env = gymnasium.make("cfenv/CellFree-v0", config={"aps": 6, "ues": 3})
        >>> model = MaskablePPO(SetPolicy, env, n_steps=64, policy_kwargs={"width": 8})
        >>> observation, info = env.reset(seed=0)
        >>> action, _ = model.predict(observation, action_masks=info["action_mask"])
        >>> bool(info["action_mask"][action])
        True
    """


class UnmaskedSetPolicy(_SetPolicyMixin, ActorCriticPolicy):
    """`SetPolicy` for algorithms without action masks, such as `PPO` on one-shot actions or prices.

    On `CellFreeTimelinePrices-v0` its mean prices start at zero, so that it plays as `myopic` does
    before training. Stable-Baselines3 gives the first three arguments, and the others go in
    `policy_kwargs`.

    Args:
        observation_space: The environment's observation space.
        action_space: The environment's action space.
        lr_schedule: The learning rate, as a function of the share of training that remains.
        width: The length of the embedding of each AP, UE and operator.
        channels: The length of the message along each link.
        rounds: The number of message-passing layers.
        links: As for `SetPolicy`.
        **kwargs: Further arguments of Stable-Baselines3's policies, such as `log_std_init`.

    Example:
        >>> import gymnasium
        >>> from stable_baselines3 import PPO
        >>> from cfenv.agents import UnmaskedSetPolicy
        >>> env = gymnasium.make("cfenv/CellFreeOneShot-v0", config={"aps": 6, "ues": 3})
        >>> action, _ = PPO(UnmaskedSetPolicy, env).predict(env.reset(seed=0)[0])
        >>> action.shape  # One entry for each AP and each UE.
        (9,)
    """
