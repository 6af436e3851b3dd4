"""A policy's discrete actions for a batch of observations."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.dqn.policies import DQNPolicy

from cfenv.arrays import Bools, Floats, Ints

_Q_SCALE = 50.0
"""Turns action values into logits: a plan that is 0.02 worse is sampled e times less often."""


@torch.no_grad()
def choose(
    policy: BasePolicy, observations: Mapping[str, Any], masks: Bools, noise: Floats | float = 0.0
) -> Ints:
    """The allowed actions with the highest logits plus noise. Gumbel noise samples the policy."""
    batch = {key: torch.as_tensor(rows, device=policy.device) for key, rows in observations.items()}
    model: Any = policy
    if isinstance(policy, DQNPolicy):
        logits = policy.q_net(batch) * _Q_SCALE
    else:
        logits = model.action_net(model.mlp_extractor.forward_actor(model.extract_features(batch)))
    scores = np.where(masks, logits.cpu().numpy() + noise, -np.inf)
    if not isinstance(policy.action_space, gymnasium.spaces.MultiDiscrete):
        best: Ints = scores.argmax(axis=1)
        return best
    parts = np.split(scores, np.cumsum(policy.action_space.nvec)[:-1], axis=1)
    return np.column_stack([part.argmax(axis=1) for part in parts])
