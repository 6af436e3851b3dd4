"""The UEs' demand: sessions and pauses, whose load may follow the time of day.

Each UE is an on-off Markov chain. `session_chances` gives its transition probabilities, and
`next_demand` takes one step, both for a drawn timeline and for a controller that looks ahead.
"""

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Floats, Ints
from cfenv.checks import warn
from cfenv.model.config import Config

DEMAND_KEYS = {"session_s", "pause_s", "min_session_se", "max_session_se"}
DEMAND_KEYS |= {"load_profile", "day_profile", "start_hour"}
DAY_PROFILES = {
    # The European profile of the EARTH project's deliverable D2.3, in % of the peak from hour 0.
    "earth": (79, 62, 42, 28, 20, 16, 15, 19, 26, 39, 51, 59,
              64, 65, 68, 72, 75, 78, 81, 86, 94, 99, 100, 92),
}  # fmt: skip


def hour_of_day(start_hour: float, slot_s: float, slot: Ints) -> Floats:
    """Return the hour, from 0 up to 24, at which each of these slots begins."""
    return (start_hour + slot * slot_s / 3600) % 24


def busy_share(config: Config, hour: ArrayLike) -> Floats:
    """Return the mean share of UEs in a session at these hours, without any `load_profile`.

    It is `session_s` / (`session_s` + `pause_s`), times the value of `day_profile` over its peak.
    """
    profile = config.day_profile or (1.0,)
    values = np.array(DAY_PROFILES[profile] if isinstance(profile, str) else profile, np.float64)
    knots = np.arange(len(values)) * 24 / len(values)
    load = np.interp(np.asarray(hour, np.float64), knots, values / values.max(), period=24)
    return np.asarray(load * config.session_s / (config.session_s + config.pause_s))


def session_chances(config: Config, slot: Ints) -> tuple[Floats, Floats]:
    """Return the probabilities that a pause, and that a session, ends on entering these slots.

    They are load × `slot_s` / `pause_s` and `slot_s` / `session_s`. Every UE pauses before slot 0,
    and enters it in the steady state.

    Under a `day_profile`, sessions start at the rate s that takes the busy share from the last
    slot's p′ to this slot's p: p = p′(1 − e) + (1 − p′)s. So the share does not lag behind the
    profile. Where that would need an s outside [0, 1], the rate e of their ending makes up for it.
    """
    for key in ("session_s", "pause_s"):
        if getattr(config, key) < config.slot_s:
            raise ValueError(
                f"{key} = {getattr(config, key):g} must be at least slot_s = {config.slot_s:g}: "
                "a session or a pause lasts a slot or more"
            )
    ends = np.full(len(slot), config.slot_s / config.session_s)
    if config.day_profile is None:
        load = np.array(config.load_profile)[slot % len(config.load_profile)]
        starts = np.minimum(load * config.slot_s / config.pause_s, 1)
        return np.where(slot == 0, starts / (starts + ends), starts), ends
    hours = hour_of_day(config.start_hour, config.slot_s, np.array([slot - 1, slot]))
    before, now = busy_share(config, hours)
    before[slot == 0] = 0
    starts = np.clip((now - before * (1 - ends)) / (1 - before), 0, 1)
    stays = np.divide(now - (1 - before) * starts, before, out=1 - ends, where=before > 0)
    return starts, 1 - stays


def next_demand(
    config: Config, se: Floats, starts: float, ends: float, rng: np.random.Generator
) -> Floats:
    """Draw the targets (..., K) of the next slot from this slot's. A session keeps its target."""
    chance = rng.random(se.shape)
    target = rng.uniform(config.min_session_se, config.max_session_se, se.shape)
    return np.where(se > 0, se * (chance >= ends), target * (chance < starts))


def draw_demand(config: Config, slots: int, rng: np.random.Generator) -> Floats:
    """Draw each UE's target in each slot (T, K), in bit/s/Hz, with 0 in a pause."""
    chances = session_chances(config, np.arange(slots))
    if (load := max(config.load_profile[:slots])) > (highest := config.pause_s / config.slot_s):
        warn(
            f"load_profile goes up to {load:g}, but saturates at pause_s / slot_s = "
            f"{highest:g}, where every idle UE starts a session in each slot. It multiplies the "
            "rate at which sessions start, so 1 is the usual load: scale it down, or shorten slot_s"
        )
    se, last = np.zeros((slots, config.ues)), np.zeros(config.ues)
    for t, (starts, ends) in enumerate(zip(*chances, strict=True)):
        last = se[t] = next_demand(config, last, starts, ends, rng)
    return se


def demand_ahead(
    config: Config, se: Floats, slot: int, ahead: int, samples: int, rng: np.random.Generator
) -> Floats:
    """Draw possible targets (samples, K) of slot `slot` + `ahead`, given those (K,) of `slot`."""
    future = np.tile(se, (samples, 1))
    for starts, ends in zip(*session_chances(config, slot + 1 + np.arange(ahead)), strict=True):
        future = next_demand(config, future, starts, ends, rng)
    return future
