"""MaskablePPO with the set policy, on environments in processes of their own."""

import math

import gymnasium
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor

from cfenv.agents import SetPolicy
from cfenv.baselines import WithOptimum

STEPS = 1_024  # Enough to show that it runs. A good policy takes a few hundred thousand.


def make_env():
    return WithOptimum(gymnasium.make("cfenv:cfenv/CellFree-v0", se=1.0), fill=math.nan)


if __name__ == "__main__":  # The subprocesses import this file.
    torch.set_num_threads(1)  # Leaves the other cores to them.
    envs = VecMonitor(SubprocVecEnv([make_env] * 2))
    model = MaskablePPO(SetPolicy, envs, gamma=1.0, n_steps=128, n_epochs=1, seed=0, device="cpu")
    model.learn(STEPS)
    envs.close()

    env = make_env()
    observation, info = env.reset(seed=1_000)
    done = False
    while not done:
        masks = env.unwrapped.action_masks()
        action, _ = model.predict(observation, action_masks=masks, deterministic=True)
        observation, _, done, _, info = env.step(action)
    verdict = "feasible" if info["feasible"] else "not feasible"
    print(f"{info['max_power_w']:.0f} W, {verdict}; the optimum is {info['optimal_power_w']:.0f} W")
