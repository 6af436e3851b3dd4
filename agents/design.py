"""Which policy an agent is: enough to build it anew for a problem of any size that it fits."""

from typing import Annotated, Any, Literal, get_args

from gymnasium.vector import VectorEnv
from pydantic import BaseModel, ConfigDict, Field
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3.common.policies import BasePolicy, MultiInputActorCriticPolicy
from stable_baselines3.dqn.policies import MultiInputPolicy as MultiInputDQNPolicy
from stable_baselines3.sac.policies import MultiInputPolicy as MultiInputSACPolicy

from .policies import SetPolicy, UnmaskedSetPolicy
from .pricing.network import PriceNetwork
from .timeline.sac import SetSACPolicy

EnvId = Literal[
    "cfenv/CellFree-v0",
    "cfenv/CellFreeOneShot-v0",
    "cfenv/CellFreeLinks-v0",
    "cfenv/CellFreeTimeline-v0",
    "cfenv/CellFreeTimelineOneShot-v0",
    "cfenv/CellFreeTimelinePrices-v0",
]
ENVIRONMENTS: tuple[str, ...] = get_args(EnvId)
STEPWISE, ONE_SHOT, LINKS, TIMELINE, TIMELINE_ONE_SHOT, PRICES = ENVIRONMENTS
BY_SCENARIO = (ONE_SHOT, TIMELINE_ONE_SHOT, PRICES)
"""Those whose actions have another length in each scenario."""
Algorithm = Literal["maskable-ppo", "ppo", "dqn", "imitation", "sac", "policy-iteration"]
Policy = BasePolicy | PriceNetwork
_Count = Annotated[int, Field(ge=1, le=1024)]


class Design(BaseModel):
    """Stored with the weights.

    Attributes:
        env: The id of the environment that the agent plays.
        algorithm: What trained it.
        policy: "set" for the set network, "mlp" for Stable-Baselines3's stock one.
        width: Of the set network's states, or of each of the stock network's layers.
        depth: The set network's rounds, or the stock network's layers.
        size: The UEs, APs and operators that it was trained on, to which "mlp" is tied.
        scenario: The one that it was trained in.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    env: EnvId
    algorithm: Algorithm
    policy: Literal["set", "mlp"]
    width: _Count
    depth: Annotated[int, Field(ge=1, le=32)]
    size: tuple[_Count, _Count, _Count]
    scenario: Literal["fixed", "flexible"]

    @property
    def policy_class(self) -> Any:
        """The Stable-Baselines3 policy."""
        if self.algorithm == "dqn":
            return MultiInputDQNPolicy
        if self.algorithm == "sac":
            return SetSACPolicy if self.policy == "set" else MultiInputSACPolicy
        if self.algorithm == "ppo":
            return UnmaskedSetPolicy if self.policy == "set" else MultiInputActorCriticPolicy
        return SetPolicy if self.policy == "set" else MaskableMultiInputActorCriticPolicy

    @property
    def policy_kwargs(self) -> dict[str, Any]:
        """Its arguments."""
        if self.policy == "mlp":
            return {"net_arch": [self.width] * self.depth}
        shape = {"width": self.width, "channels": (self.width + 1) // 2, "rounds": self.depth}
        return shape if self.algorithm == "sac" else {**shape, "links": self.env == LINKS}

    def build(self, env: VectorEnv[Any, Any, Any]) -> Policy:
        """An untrained policy for an environment's spaces."""
        if self.algorithm == "policy-iteration":
            return PriceNetwork(self.width, self.depth)
        spaces = env.single_observation_space, env.single_action_space
        policy: BasePolicy = self.policy_class(*spaces, lambda _: 0.0, **self.policy_kwargs)
        return policy
