"""Write the optimum's episodes as a Minari data set, and imitate them. Needs the minari extra."""

import math

import gymnasium
import minari
import numpy as np
import torch

from cfenv.baselines import WithOptimum, write_dataset

NAME = "cfenv/small-optimum-v0"
torch.manual_seed(0)

if NAME not in minari.list_local_datasets():
    env = gymnasium.make("cfenv/CellFree-v0", config={"aps": 6, "ues": 3, "side_m": 300}, se=2)
    env = gymnasium.wrappers.FlattenObservation(WithOptimum(env, fill=math.nan))
    write_dataset(NAME, env, episodes=300)

dataset = minari.load_dataset(NAME)
episodes = list(dataset)
observations = torch.tensor(np.concatenate([each.observations[:-1] for each in episodes]))
actions = torch.tensor(np.concatenate([each.actions for each in episodes]))

env = dataset.recover_environment()
actor = torch.nn.Sequential(
    torch.nn.Linear(env.observation_space.shape[0], 128),
    torch.nn.ReLU(),
    torch.nn.Linear(128, env.action_space.n),
)
optimiser = torch.optim.Adam(actor.parameters(), lr=1e-3)
for batch in torch.randint(len(actions), (2000, 64)):
    optimiser.zero_grad()
    torch.nn.functional.cross_entropy(actor(observations[batch]), actions[batch]).backward()
    optimiser.step()

gaps, feasible = [], []
for seed in range(1000, 1100):
    (obs, info), terminated = env.reset(seed=seed), False
    while not terminated:
        logits = actor(torch.tensor(obs)).detach().numpy()
        action = np.where(info["action_mask"], logits, -np.inf).argmax()
        obs, _, terminated, _, info = env.step(action)
    gaps.append(info["gap"])
    feasible.append(info["feasible"])
print(f"feasible {np.mean(feasible):.0%}, mean gap of those {np.nanmean(gaps):.1%}")
