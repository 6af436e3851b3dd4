"""The Gymnasium environments. Importing this registers them."""

import gymnasium

from cfenv.envs.env import CellFreeEnv, CellFreeLinksEnv, CellFreeOneShotEnv
from cfenv.envs.observation import FEATURES, TIMELINE_FEATURES, observation_tables
from cfenv.envs.reward import default_reward
from cfenv.envs.timeline.actions import (
    CellFreeTimelineEnv,
    CellFreeTimelineOneShotEnv,
    CellFreeTimelinePricesEnv,
)
from cfenv.envs.vector import CellFreeLinksVectorEnv, CellFreeOneShotVectorEnv, CellFreeVectorEnv

__all__ = [
    "FEATURES",
    "TIMELINE_FEATURES",
    "CellFreeEnv",
    "CellFreeLinksEnv",
    "CellFreeLinksVectorEnv",
    "CellFreeOneShotEnv",
    "CellFreeOneShotVectorEnv",
    "CellFreeTimelineEnv",
    "CellFreeTimelineOneShotEnv",
    "CellFreeTimelinePricesEnv",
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
for _name in ("CellFreeTimeline", "CellFreeTimelineOneShot", "CellFreeTimelinePrices"):
    gymnasium.register(f"cfenv/{_name}-v0", entry_point=f"{__name__}:{_name}Env")
