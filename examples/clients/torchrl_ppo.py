"""Masked PPO with TorchRL."""

import math

import gymnasium
import numpy as np
import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModule
from torchrl.envs import ExplorationType, GymWrapper
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from cfenv.baselines import WithOptimum
from cfenv.envs import MaskInObservation

torch.manual_seed(0)


def make_env():
    config = {"aps": 6, "ues": 3, "side_m": 300}
    env = gymnasium.make("cfenv/CellFree-v0", config=config, se=2)
    return MaskInObservation(gymnasium.wrappers.FlattenObservation(env))


def mlp(outputs):
    return MLP(env.observation_spec["observations"].shape[0], outputs, num_cells=[64])


env = GymWrapper(make_env(), categorical_action_encoding=True)
env.set_seed(0)
logits = mlp(env.action_spec.n)
actor = ProbabilisticActor(
    TensorDictModule(logits, ["observations"], ["logits"]),
    in_keys={"logits": "logits", "mask": "action_mask"},
    distribution_class=MaskedCategorical,
    default_interaction_type=ExplorationType.RANDOM,  # By default it would never explore.
    return_log_prob=True,
)
critic = ValueOperator(mlp(1), in_keys=["observations"])
advantage = GAE(gamma=1.0, lmbda=0.9, value_network=critic, average_gae=True)
ppo = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimiser = torch.optim.Adam(ppo.parameters(), lr=2e-3)

for _ in range(20):
    with torch.no_grad():
        steps = advantage(env.rollout(512, actor, break_when_any_done=False))
    for batch in torch.cat([torch.randperm(512) for _ in range(4)]).split(128):
        losses = ppo(steps[batch])
        optimiser.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimiser.step()

# TorchRL's own reader of `info` takes no Python numbers, so the scoring is plain Gymnasium.
scored, gaps, feasible = WithOptimum(make_env(), fill=math.nan), [], []
for seed in range(1000, 1100):
    (obs, info), terminated = scored.reset(seed=seed), False
    while not terminated:
        with torch.no_grad():
            action = actor(TensorDict(obs))["action"].item()
        obs, _, terminated, _, info = scored.step(action)
    gaps.append(info["gap"])
    feasible.append(info["feasible"])
print(f"feasible {np.mean(feasible):.0%}, mean gap of those {np.nanmean(gaps):.1%}")
