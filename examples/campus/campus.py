"""Importing this module registers `campus/Campus-v0`."""

from pathlib import Path

import gymnasium
import numpy as np

import cfenv

CONFIG = cfenv.load_config(Path(__file__).with_name("campus.toml"))
ROOFS_M = np.array([(x, y) for y in (100, 300, 500) for x in (100, 300, 500)])


def lunchtime(rng):
    """The APs stay on their roofs, and the UEs gather around the canteen."""
    crowd = rng.normal((350, 250), 90, (CONFIG.ues, 2)).clip(0, CONFIG.side_m)
    return cfenv.build_network(CONFIG, ap_position_m=ROOFS_M, ue_position_m=crowd, seed=rng)


def fewest_aps(plan):
    """The default score, less a little for every AP that is on."""
    return cfenv.default_reward(plan) - 0.01 * plan.active.sum()


gymnasium.register(
    "campus/Campus-v0",
    entry_point="cfenv.envs:CellFreeEnv",
    vector_entry_point="cfenv.envs:CellFreeVectorEnv",
    kwargs={"networks": lunchtime, "reward": fewest_aps, "se": 1.0},
)
