"""The set network as Stable-Baselines3 policies."""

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

from . import logits
from .inputs import COUNTS, read
from .network import SetNetwork
from .timeline import heads
from .timeline import inputs as timeline_inputs


class _Scores(BaseFeaturesExtractor):
    """The whole network: its "features" are the actions' logits and, last, the value."""

    def __init__(
        self,
        observation_space: spaces.Dict,
        action_space: spaces.Space[Any],
        links: bool | None,
        **shape: int,
    ) -> None:
        tables = observation_tables({key: box.sample() for key, box in observation_space.items()})
        ues, aps = tables.links.values.shape[:2]
        if isinstance(action_space, spaces.MultiDiscrete):
            count, self._logits = int(action_space.nvec.sum()), logits.one_shot
        else:
            count = int(getattr(action_space, "n", 0))
            sizes = {False: aps + ues * len(tables.operators.values) + 1, True: ues * aps + 1}
            fitting = [kind for kind in sizes if sizes[kind] == count and links in (None, kind)]
            if len(fitting) != 1:
                raise ValueError(
                    f"cannot tell what the actions {action_space} mean: give policy_kwargs="
                    "{'links': True} for CellFreeLinks-v0, and {'links': False} for CellFree-v0"
                )
            links = fitting[0]
            self._logits = logits.links if links else logits.paced_switch_and_move
        super().__init__(observation_space, count + 1)
        self.network = SetNetwork(**shape, links=bool(links), counts=COUNTS)

    def forward(self, observation: Mapping[str, Tensor]) -> Tensor:
        outputs = self.network(read(observation))
        # In the fixed scenario, the one-shot action ends before the UEs' operators.
        scores = self._logits(outputs, observation)[:, : self.features_dim - 1]
        return torch.cat([scores, outputs.value[:, None]], 1)


class _TimelineScores(BaseFeaturesExtractor):
    """The same on a timeline. For prices, the "logits" are their means."""

    def __init__(
        self,
        observation_space: spaces.Dict,
        action_space: spaces.Space[Any],
        links: bool | None,
        **shape: int,
    ) -> None:
        if isinstance(action_space, spaces.Box):
            count, self._head = action_space.shape[0], heads.prices
        elif isinstance(action_space, spaces.MultiDiscrete):
            count, self._head = int(action_space.nvec.sum()), heads.one_shot
        else:
            count, self._head = int(getattr(action_space, "n", 0)), heads.edits
        super().__init__(observation_space, count + 1)
        self.network = SetNetwork(**shape, links=False, counts=timeline_inputs.COUNTS)
        if self._head is heads.prices:
            heads.start_at_zero(self.network)

    def forward(self, observation: Mapping[str, Tensor]) -> Tensor:
        outputs = self.network(timeline_inputs.read(observation))
        scores = self._head(outputs, observation)[:, : self.features_dim - 1]
        return torch.cat([scores, heads.value(outputs)[:, None]], 1)


def _scores_for(observation_space: spaces.Space[Any]) -> type[BaseFeaturesExtractor]:
    keys = set(observation_space) if isinstance(observation_space, spaces.Dict) else set()
    if keys - {"operators"} != {"aps", "ues", "links", "network"}:
        raise TypeError("a set policy needs the observations of a cfenv environment, unchanged")
    return _TimelineScores if "operators" in keys else _Scores


class _Split(nn.Module):
    """Stands in for Stable-Baselines3's hidden layers, whose weights would be tied to a size."""

    def forward(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(scores), self.forward_critic(scores)

    def forward_actor(self, scores: Tensor) -> Tensor:
        return scores[:, :-1]

    def forward_critic(self, scores: Tensor) -> Tensor:
        return scores[:, -1:]


class _OnSets:
    """What turns either kind of actor-critic policy into a set policy."""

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
        kwargs["features_extractor_class"] = _scores_for(observation_space)
        if isinstance(action_space, spaces.Box):
            kwargs.setdefault("log_std_init", heads.LOG_STD)
        kwargs["features_extractor_kwargs"] = {"action_space": action_space, **self._shape}
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)  # type: ignore[call-arg]

    @property
    def network(self: Any) -> SetNetwork:
        """All of the policy's weights."""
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


class SetPolicy(_OnSets, MaskableActorCriticPolicy):
    """For `MaskablePPO` on any environment with masks. Its weights fit every size and scenario.

    `policy_kwargs` may hold the network's `width`, `channels` and `rounds`. At the few sizes where
    `CellFree-v0` and `CellFreeLinks-v0` have equally many actions, `links` must say which it is.
    """


class UnmaskedSetPolicy(_OnSets, ActorCriticPolicy):
    """`SetPolicy` for algorithms without masks, such as `PPO` on one-shot actions or prices."""
