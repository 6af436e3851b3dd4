"""Sessions that come and go."""

import numpy as np

from cfenv.arrays import Floats
from cfenv.checks import warn
from cfenv.model.config import Config


def draw_demand(config: Config, slots: int, rng: np.random.Generator) -> Floats:
    """(T, K): each UE's target in each slot, 0 in a pause.

    Sessions and pauses have geometric lengths, and slot 0 is in the steady state of its load. A
    session's target is drawn once.
    """
    for key in ("session_s", "pause_s"):
        if getattr(config, key) < config.slot_s:
            raise ValueError(
                f"{key} = {getattr(config, key):g} must be at least slot_s = {config.slot_s:g}: "
                "a session or a pause lasts a slot or more"
            )
    ends = config.slot_s / config.session_s
    load = np.resize(config.load_profile, slots)
    if load.max() > (highest := config.pause_s / config.slot_s):
        warn(
            f"load_profile goes up to {load.max():g}, but saturates at pause_s / slot_s = "
            f"{highest:g}, where every idle UE starts a session in each slot. It multiplies the "
            "rate at which sessions start, so 1 is the usual load: scale it down, or shorten slot_s"
        )
    starts = np.minimum(load * config.slot_s / config.pause_s, 1)
    starts[0] /= starts[0] + ends
    se, last = np.zeros((slots, config.ues)), np.zeros(config.ues)
    for t in range(slots):
        chance = rng.random(config.ues)
        target = rng.uniform(config.min_session_se, config.max_session_se, config.ues)
        last = se[t] = np.where(last > 0, last * (chance >= ends), target * (chance < starts[t]))
    return se
