"""The Gymnasium environments. Importing this registers them."""

from cfenv.envs.masks import MaskInObservation, sample_action
from cfenv.envs.observation import FEATURES, TIMELINE_FEATURES, observation_tables
from cfenv.envs.reward import default_reward
from cfenv.envs.snapshot.links import CellFreeLinksEnv, CellFreeLinksVectorEnv
from cfenv.envs.snapshot.one_shot import CellFreeOneShotEnv, CellFreeOneShotVectorEnv
from cfenv.envs.snapshot.switch_and_move import CellFreeEnv, CellFreeVectorEnv
from cfenv.envs.spec import register
from cfenv.envs.timeline.actions import (
    CellFreeTimelineEnv,
    CellFreeTimelineOneShotEnv,
    CellFreeTimelinePricesEnv,
)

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
    "MaskInObservation",
    "default_reward",
    "observation_tables",
    "sample_action",
]

SNAPSHOT_ENVS = {
    "cfenv/CellFree-v0": (CellFreeEnv, CellFreeVectorEnv),
    "cfenv/CellFreeOneShot-v0": (CellFreeOneShotEnv, CellFreeOneShotVectorEnv),
    "cfenv/CellFreeLinks-v0": (CellFreeLinksEnv, CellFreeLinksVectorEnv),
}

for _id, (_single, _vector) in SNAPSHOT_ENVS.items():
    register(
        _id,
        entry_point=f"{__name__}:{_single.__name__}",
        vector_entry_point=f"{__name__}:{_vector.__name__}",
    )
for _name in ("CellFreeTimeline", "CellFreeTimelineOneShot", "CellFreeTimelinePrices"):
    register(f"cfenv/{_name}-v0", entry_point=f"{__name__}:{_name}Env")
