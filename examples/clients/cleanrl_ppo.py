"""Masked PPO in one file, in the manner of CleanRL, on the native vector environment."""

import math

import gymnasium
import numpy as np
import torch
from torch import nn

from cfenv.baselines import WithOptimum

COPIES, STEPS, ROUNDS, LAMBDA = 32, 32, 80, 0.9
torch.manual_seed(0)


def make_envs():
    return gymnasium.make_vec(
        "cfenv/CellFree-v0",
        COPIES,
        autoreset_mode="SameStep",  # Every step is then a real one, and fit to learn from.
        config={"aps": 6, "ues": 3, "side_m": 300},
        se=2,
    )


def flat(obs):
    return torch.tensor(np.concatenate(list(obs.values()), axis=1))


def mlp(outputs):
    inputs = gymnasium.spaces.flatdim(envs.single_observation_space)
    return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, outputs))


def policy(obs, mask):
    return torch.distributions.Categorical(logits=actor(obs).masked_fill(mask == 0, -1e9))


envs = make_envs()
actor, critic = mlp(envs.single_action_space.n), mlp(1)
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=1e-3)

obs, info = envs.reset(seed=0)
for _ in range(ROUNDS):
    rollout = []
    for _ in range(STEPS):
        seen, mask = flat(obs), torch.tensor(info["action_mask"])
        action = policy(seen, mask).sample()
        obs, reward, terminated, _, info = envs.step(action.numpy())
        rollout.append((seen, mask, action, torch.tensor(reward), torch.tensor(~terminated)))
    seen, mask, action, reward, goes_on = map(torch.stack, zip(*rollout, strict=True))

    with torch.no_grad():
        old = policy(seen, mask).log_prob(action)
        value = critic(torch.cat([seen, flat(obs)[None]]))[..., 0]
        advantage = torch.zeros(STEPS + 1, COPIES)
        for t in reversed(range(STEPS)):  # With γ = 1, the return is the final plan's score.
            future = value[t + 1] + LAMBDA * advantage[t + 1]
            advantage[t] = reward[t] + goes_on[t] * future - value[t]
        target = advantage + value
        advantage = (advantage - advantage.mean()) / advantage.std()

    for t in torch.cat([torch.randperm(STEPS) for _ in range(4)]).split(8):
        ratio = (policy(seen[t], mask[t]).log_prob(action[t]) - old[t]).exp()
        gain = torch.min(ratio * advantage[t], ratio.clamp(0.8, 1.2) * advantage[t])
        error = critic(seen[t])[..., 0] - target[t]
        optimiser.zero_grad()
        (0.5 * error.square() - gain).mean().backward()
        optimiser.step()

envs, gaps, feasible = WithOptimum(make_envs(), fill=math.nan), [], []
obs, info = envs.reset(seed=1000)
while len(gaps) < 100:
    action = policy(flat(obs), torch.tensor(info["action_mask"])).sample()
    obs, _, terminated, _, info = envs.step(action.numpy())
    if terminated.any():
        gaps += info["final_info"]["gap"][terminated].tolist()
        feasible += info["final_info"]["feasible"][terminated].tolist()
print(f"feasible {np.mean(feasible):.0%}, mean gap of those {np.nanmean(gaps):.1%}")
