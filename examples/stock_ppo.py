"""Stable-Baselines3's PPO, unchanged, picks APs and operators. Raise the steps to learn more."""

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

import cfenv

env = gymnasium.make("cfenv/CellFreeOneShot-v0", networks=[cfenv.generate(seed=7)], se=1.0)
model = PPO("MultiInputPolicy", env, gamma=1.0, n_steps=256, n_epochs=4, seed=0, device="cpu")
print("score before:", evaluate_policy(model, model.get_env(), 1)[0])
model.learn(2_048)
print("score after:", evaluate_policy(model, model.get_env(), 1)[0])
