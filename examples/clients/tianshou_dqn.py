"""Masked DQN with Tianshou."""

import math

import gymnasium
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, ReplayBuffer, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from cfenv.baselines import WithOptimum
from cfenv.envs import MaskInObservation

torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002, since Tianshou explores with NumPy's global generator


def make_env(**arguments):
    config = {"aps": 6, "ues": 3, "side_m": 300}
    env = gymnasium.make("cfenv/CellFree-v0", config=config, se=2, **arguments)
    return MaskInObservation(gymnasium.wrappers.FlattenObservation(env), "obs", "mask")


env, envs = make_env(), DummyVectorEnv([make_env] * 8)
envs.seed(0)
net = Net(
    state_shape=env.observation_space["obs"].shape,
    action_shape=int(env.action_space.n),
    hidden_sizes=[128],
)
policy = DiscreteQLearningPolicy(model=net, action_space=env.action_space, eps_training=0.2)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-3), gamma=0.95, target_update_freq=100)
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=Collector(dqn, envs, VectorReplayBuffer(8000, 8), True),
        max_epochs=1,
        epoch_num_steps=8000,
        collection_step_num_env_steps=64,
        update_step_num_gradient_steps_per_sample=0.125,
        show_progress=False,
        verbose=False,
    )
)

# Without `fill`, Tianshou would record a gap of 0 for every infeasible plan.
scored = DummyVectorEnv([lambda: WithOptimum(make_env(episodes_per_network=1), fill=math.nan)])
scored.seed(1000)
collector = Collector(dqn, scored, ReplayBuffer(2000))
collector.collect(n_episode=100, reset_before_collect=True)
steps = collector.buffer[:]
gaps, feasible = steps.info.gap[steps.done], steps.info.feasible[steps.done]
print(f"feasible {np.mean(feasible):.0%}, mean gap of those {np.nanmean(gaps):.1%}")
