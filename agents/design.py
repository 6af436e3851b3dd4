"""The description of an agent's policy, from which it is rebuilt for a problem of any size."""

from typing import Annotated, Any, Literal

import gymnasium
from pydantic import BaseModel, ConfigDict, Field
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3.common.policies import BasePolicy, MultiInputActorCriticPolicy
from stable_baselines3.dqn.policies import MultiInputPolicy as MultiInputDQNPolicy
from stable_baselines3.sac.policies import MultiInputPolicy as MultiInputSACPolicy

from .outage_network import OutageNetwork
from .policies import SetPolicy, UnmaskedSetPolicy
from .price_network import PriceNetwork
from .timeline.sac import SetSACPolicy

Algorithm = Literal[
    "maskable-ppo", "ppo", "dqn", "imitation", "sac", "policy-iteration", "outage-regression"
]
Policy = BasePolicy | PriceNetwork | OutageNetwork
POLICY_CLASSES: dict[str, dict[str, Any]] = {
    "maskable-ppo": {"set": SetPolicy, "mlp": MaskableMultiInputActorCriticPolicy},
    "ppo": {"set": UnmaskedSetPolicy, "mlp": MultiInputActorCriticPolicy},
    "dqn": {"mlp": MultiInputDQNPolicy},
    "imitation": {"set": SetPolicy},
    "sac": {"set": SetSACPolicy, "mlp": MultiInputSACPolicy},
    "policy-iteration": {"set": PriceNetwork},
    "outage-regression": {"set": OutageNetwork},
}
"""The policies that each algorithm can train."""
_Count = Annotated[int, Field(ge=1, le=1024)]


class Design(BaseModel):
    """A policy's architecture and what it was trained for. It is stored with the weights.

    Attributes:
        env: The id of the environment that the agent plays.
        algorithm: The algorithm that trained it.
        policy: "set" for a network that fits any size, "mlp" for Stable-Baselines3's stock one.
        width: The length of the set network's embeddings, or of each of the MLP's layers.
        depth: The number of layers.
        size: (K, L, M), the UEs, APs and operators in training. An MLP fits only this size.
        scenario: The scenario in training, if the problem has one.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    env: str
    algorithm: Algorithm
    policy: Literal["set", "mlp"]
    width: _Count
    depth: Annotated[int, Field(ge=1, le=32)]
    size: tuple[_Count, _Count, _Count]
    scenario: Literal["fixed", "flexible"] | None = None

    @property
    def policy_class(self) -> Any:
        """The class of the policy."""
        return POLICY_CLASSES[self.algorithm][self.policy]

    @property
    def policy_kwargs(self) -> dict[str, Any]:
        """The arguments that Stable-Baselines3 passes to `policy_class`."""
        if self.policy == "mlp":
            return {"net_arch": [self.width] * self.depth}
        shape = {"width": self.width, "channels": (self.width + 1) // 2, "rounds": self.depth}
        links = self.env == "cfenv/CellFreeLinks-v0"
        return shape if self.algorithm == "sac" else {**shape, "links": links}

    def build(self, env: gymnasium.Env[Any, Any]) -> Policy:
        """Return an untrained policy for an environment's spaces."""
        if self.policy_class in (PriceNetwork, OutageNetwork):
            network: PriceNetwork | OutageNetwork = self.policy_class(self.width, self.depth)
            return network
        spaces = env.observation_space, env.action_space
        policy: BasePolicy = self.policy_class(*spaces, lambda _: 0.0, **self.policy_kwargs)
        return policy
