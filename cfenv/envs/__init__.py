"""The Gymnasium environments. Importing this package registers them.

Every environment is a `BaseEnv` that takes its problems from an `EpisodeSource`. `SnapshotEnv` and
`TimelineEnv` add the rules of the problems that several environments play. Each file in `actions/`
defines one type of action and the environments that use it.
"""

from cfenv.envs.actions.links import CellFreeLinksEnv, CellFreeLinksVectorEnv
from cfenv.envs.actions.one_shot import (
    CellFreeOneShotEnv,
    CellFreeOneShotVectorEnv,
    CellFreeTimelineOneShotEnv,
)
from cfenv.envs.actions.power import CellFreePowerEnv
from cfenv.envs.actions.prices import CellFreeTimelinePricesEnv
from cfenv.envs.actions.sleep import CellFreeSleepEnv
from cfenv.envs.actions.switch_and_move import CellFreeEnv, CellFreeTimelineEnv, CellFreeVectorEnv
from cfenv.envs.masks import MaskInObservation, sample_action
from cfenv.envs.observation import (
    FEATURES,
    RATE_FEATURES,
    SLEEP_FEATURES,
    TIMELINE_FEATURES,
    observation_tables,
)
from cfenv.envs.reward import default_reward
from cfenv.envs.spec import environment_ids as environment_ids
from cfenv.envs.spec import register

__all__ = [
    "FEATURES",
    "RATE_FEATURES",
    "SLEEP_FEATURES",
    "TIMELINE_FEATURES",
    "CellFreeEnv",
    "CellFreeLinksEnv",
    "CellFreeLinksVectorEnv",
    "CellFreeOneShotEnv",
    "CellFreeOneShotVectorEnv",
    "CellFreePowerEnv",
    "CellFreeSleepEnv",
    "CellFreeTimelineEnv",
    "CellFreeTimelineOneShotEnv",
    "CellFreeTimelinePricesEnv",
    "CellFreeVectorEnv",
    "MaskInObservation",
    "default_reward",
    "observation_tables",
    "sample_action",
]

# Stored specs hold these entry points, so they must never change. An entry point may also name the
# action's own module, which then needs no import above. A problem's first id is its default.
register("CellFree-v0", "cfenv.envs:CellFreeEnv", "CellFreeVectorEnv")
register("CellFreeOneShot-v0", "cfenv.envs:CellFreeOneShotEnv", "CellFreeOneShotVectorEnv")
register("CellFreeLinks-v0", "cfenv.envs:CellFreeLinksEnv", "CellFreeLinksVectorEnv")
register("CellFreePower-v0", "cfenv.envs:CellFreePowerEnv")
register("CellFreeTimeline-v0", "cfenv.envs:CellFreeTimelineEnv")
register("CellFreeTimelineOneShot-v0", "cfenv.envs:CellFreeTimelineOneShotEnv")
register("CellFreeTimelinePrices-v0", "cfenv.envs:CellFreeTimelinePricesEnv")
register("CellFreeSleep-v0", "cfenv.envs:CellFreeSleepEnv")
