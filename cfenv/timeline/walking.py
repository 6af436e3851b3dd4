"""How UEs move, and how their shadowing follows."""

import numpy as np

from cfenv.arrays import Floats
from cfenv.model.config import Config
from cfenv.model.placement import place_ues
from cfenv.model.propagation import draw_shadowing_db, path_gain_db


def draw_walk(config: Config, slots: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Positions (T, K, 2) and the distance (T − 1, K) walked from each slot to the next.

    Each UE keeps its speed, and its heading drifts. At the edge it wraps around or is reflected.
    """
    start = place_ues(config, rng)
    speed = rng.uniform(config.min_speed_m_per_s, config.max_speed_m_per_s, config.ues)
    first = rng.uniform(0, 2 * np.pi, config.ues)
    turns = config.turn_rad * rng.standard_normal((slots - 1, config.ues))
    heading = first + turns.cumsum(axis=0)
    walked_m = np.broadcast_to(speed * config.slot_s, heading.shape)
    steps = walked_m[..., None] * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
    free = np.concatenate([start[None], steps]).cumsum(axis=0)
    if config.wrap_around:
        return free % config.side_m, walked_m
    return config.side_m - np.abs(free % (2 * config.side_m) - config.side_m), walked_m


def distance_walked_m(config: Config, ue_position_m: Floats) -> Floats:
    """(T − 1, K): the shortest way from each slot's position (T, K, 2) to the next."""
    step = np.diff(ue_position_m, axis=0)
    if config.wrap_around:
        step -= config.side_m * np.round(step / config.side_m)
    distance: Floats = np.linalg.norm(step, axis=-1)
    return distance


def draw_gains_db(
    config: Config,
    ap_position_m: Floats,
    ue_position_m: Floats,
    walked_m: Floats,
    rng: np.random.Generator,
) -> Floats:
    """(T, K, L): the gains over noise along the UEs' tracks (T, K, 2).

    Slot 0 is shadowed as a snapshot is. Then s ← a·s + √(1 − a²)·σ·ε, with a = 2^(−d / d₀) after
    walking d, and ε standard normal.
    """
    gain = np.array([path_gain_db(config, ap_position_m, ues) for ues in ue_position_m])
    shadowing = draw_shadowing_db(config, ue_position_m[0], len(ap_position_m), rng)
    gain[0] += shadowing
    for t, kept in enumerate(2 ** (-walked_m[..., None] / config.decorrelation_m), start=1):
        fresh = config.shadowing_db * rng.standard_normal(shadowing.shape)
        shadowing = kept * shadowing + np.sqrt(1 - kept**2) * fresh
        gain[t] += shadowing
    return gain - config.noise_dbm
