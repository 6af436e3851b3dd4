"""Play the campus environment in spawned processes, then score this project's methods."""

import math

import gymnasium
import numpy as np

from cfenv.baselines import WithOptimum, bench

from agents import loudest_first
from baselines import strongest_ap
from campus import lunchtime


def make_env():
    return WithOptimum(gymnasium.make("campus:campus/Campus-v0"), fill=math.nan)


if __name__ == "__main__":
    env = make_env()
    obs, info = env.reset(seed=0)
    ended = False
    while not ended:
        obs, _, ended, _, info = env.step(loudest_first(obs, info))
    print(f"{info['max_power_w']:.0f} W; the optimum is {info['optimal_power_w']:.0f} W")

    envs = gymnasium.vector.AsyncVectorEnv([make_env] * 2, context="spawn")
    envs.reset(seed=0)
    print("Rewards for switching on the middle AP:", envs.step([4, 4])[1].round(3))
    envs.close()

    networks = [lunchtime(np.random.default_rng(seed)) for seed in range(5)]
    methods = [loudest_first, strongest_ap, "greedy"]
    print(bench(methods, networks=networks, scenario="flexible", se=1.0))
