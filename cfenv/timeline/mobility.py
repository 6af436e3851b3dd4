"""The UEs' mobility, and the gains along their tracks.

A mobility model only has to give the positions (T, K, 2). `distance_moved_m` and `draw_gains_db`
work for any tracks, whether they are drawn or read from a file.
"""

import numpy as np

from cfenv.arrays import Floats
from cfenv.model.config import Config
from cfenv.model.generator import place_ues
from cfenv.model.propagation import draw_shadowing_db, path_gain_db, wrapped_m


def draw_walk(config: Config, slots: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw a random walk: the positions (T, K, 2), and the distances (T − 1, K) between slots.

    Each UE keeps its speed, and its heading changes by a normal angle in each slot. At the edge of
    the area it wraps around or is reflected.
    """
    start = place_ues(config, rng)
    speed = rng.uniform(config.min_speed_m_per_s, config.max_speed_m_per_s, config.ues)
    first = rng.uniform(0, 2 * np.pi, config.ues)
    turns = config.turn_rad * rng.standard_normal((slots - 1, config.ues))
    heading = first + turns.cumsum(axis=0)
    moved_m = np.broadcast_to(speed * config.slot_s, heading.shape)
    steps = moved_m[..., None] * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
    unbounded = np.concatenate([start[None], steps]).cumsum(axis=0)
    if config.wrap_around:
        return unbounded % config.side_m, moved_m
    return config.side_m - np.abs(unbounded % (2 * config.side_m) - config.side_m), moved_m


def distance_moved_m(config: Config, ue_position_m: Floats) -> Floats:
    """Return the shortest distance (T − 1, K) from each slot's position (T, K, 2) to the next."""
    distance: Floats = np.linalg.norm(wrapped_m(config, np.diff(ue_position_m, axis=0)), axis=-1)
    return distance


def draw_gains_db(
    config: Config,
    ap_position_m: Floats,
    ue_position_m: Floats,
    moved_m: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Draw the gains over noise (T, K, L) along the UEs' tracks (T, K, 2).

    Slot 0 has the shadowing s of a snapshot. After a UE has moved by d, s ← a·s + √(1 − a²)·σ·ε,
    where a = 2^(−d / `decorrelation_m`), σ is `shadowing_db` and ε is standard normal.
    """
    gain = np.array([path_gain_db(config, ap_position_m, ues) for ues in ue_position_m])
    shadowing = draw_shadowing_db(config, ue_position_m[0], len(ap_position_m), rng)
    gain[0] += shadowing
    for t, a in enumerate(2 ** (-moved_m[..., None] / config.decorrelation_m), start=1):
        fresh = config.shadowing_db * rng.standard_normal(shadowing.shape)
        shadowing = a * shadowing + np.sqrt(1 - a**2) * fresh
        gain[t] += shadowing
    return gain - config.noise_dbm
