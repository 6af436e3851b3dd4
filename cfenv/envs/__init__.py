"""The Gymnasium environments. Importing this registers them."""

import gymnasium

from cfenv.envs.env import CellFreeEnv, CellFreeLinksEnv, CellFreeOneShotEnv
from cfenv.envs.reward import default_reward
from cfenv.envs.snapshot.observation import FEATURES, observation_tables
from cfenv.envs.vector import CellFreeLinksVectorEnv, CellFreeOneShotVectorEnv, CellFreeVectorEnv

__all__ = [
    "FEATURES",
    "CellFreeEnv",
    "CellFreeLinksEnv",
    "CellFreeLinksVectorEnv",
    "CellFreeOneShotEnv",
    "CellFreeOneShotVectorEnv",
    "CellFreeVectorEnv",
    "default_reward",
    "observation_tables",
]

for _name in ("CellFree", "CellFreeOneShot", "CellFreeLinks"):
    gymnasium.register(
        f"cfenv/{_name}-v0",
        entry_point=f"{__name__}:{_name}Env",
        vector_entry_point=f"{__name__}:{_name}VectorEnv",
    )
