"""The UEs' mobility, and the gains along their tracks.

A mobility model only has to give the positions (T, K, 2): `draw_walk` in the open, and `draw_trips`
on the streets of a radio map. `distance_moved_m` and `draw_gains_db` work for any tracks, whether
they are drawn or read from a file. `channels_ahead` applies the same laws to what a controller has
observed.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from cfenv.arrays import Floats
from cfenv.maps.streets import Streets
from cfenv.model.config import Config
from cfenv.model.generator import over_noise_db, place_ues
from cfenv.model.network import NO_PATH_DB, Network
from cfenv.model.propagation import draw_shadowing_db, path_gain_db, wrapped_m


def draw_walk(config: Config, slots: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw a random walk: the positions (T, K, 2), and the distances (T − 1, K) between slots."""
    start = place_ues(config, rng)
    speed = _draw_speed(config, config.ues, rng)
    return _walk_on(config, start, speed, rng.uniform(0, 2 * np.pi, config.ues), slots - 1, rng)


def _draw_speed(config: Config, shape: int | tuple[int, ...], rng: np.random.Generator) -> Floats:
    return rng.uniform(config.min_speed_m_per_s, config.max_speed_m_per_s, shape)


def _walk_on(
    config: Config,
    start_m: Floats,
    speed: Floats,
    heading: Floats,
    steps: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Walk from `start_m` (..., 2). Return the positions, the start's too, and the distances.

    Each UE keeps its speed, and its heading changes by a normal angle in each slot. At the edge of
    the area it wraps around or is reflected.
    """
    turns = config.turn_rad * rng.standard_normal((steps, *heading.shape))
    heading = heading + turns.cumsum(axis=0)
    moved_m = np.broadcast_to(speed * config.slot_s, heading.shape)
    offsets = moved_m[..., None] * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
    unbounded = np.concatenate([start_m[None], offsets]).cumsum(axis=0)
    if config.wrap_around:
        return unbounded % config.side_m, moved_m
    folded = config.side_m - np.abs(unbounded % (2 * config.side_m) - config.side_m)
    inside = ((start_m >= 0) & (start_m <= config.side_m)).all()  # A user's tracks need not be.
    return folded if inside else unbounded, moved_m


def draw_trips(config: Config, streets: Streets, slots: int, rng: np.random.Generator) -> Floats:
    """Draw the positions (T, K, 2) of UEs that walk from one destination to the next.

    Each UE keeps its speed, takes the shortest way, and stays for an exponential time with the mean
    `stay_s`. Slot 0 finds it at a random moment of its first stay and trip.
    """
    time_s = config.slot_s * np.arange(slots, dtype=np.float64)
    own_rngs = map(np.random.default_rng, rng.integers(2**63, size=config.ues).tolist())
    return np.stack([_draw_track(config, streets, time_s, each) for each in own_rngs], axis=1)


def _draw_track(
    config: Config, streets: Streets, time_s: Floats, rng: np.random.Generator
) -> Floats:
    """Draw one UE's positions (T, 2) at these times."""
    speed, start, phase = _draw_speed(config, 1, rng)[0], streets.draw_node(rng), rng.random()
    track = np.tile(streets.position_m[start], (len(time_s), 1))
    ways, arrival_s, done = _ways(streets, start, rng), None, 0
    while done < len(time_s) and speed > 0:
        way_m = streets.position_m[next(ways)]
        # A UE that draws its own cell waits for a slot or more, so that time always passes.
        stay_s = max(rng.exponential(config.stay_s), config.slot_s * (len(way_m) == 1))
        trip_s = stay_s + _along_m(way_m)[-1] / speed
        began_s = -phase * trip_s if arrival_s is None else arrival_s
        arrival_s = began_s + trip_s
        first, done = done, int(time_s.searchsorted(arrival_s))
        track[first:done] = _positions_on(way_m, (time_s[first:done] - began_s - stay_s) * speed)
    return track


def _ways(streets: Streets, here: int, rng: np.random.Generator) -> Iterator[list[int]]:
    """Yield the nodes of each trip in turn. A search from every other stop serves two trips."""
    while True:
        tree = streets.tree(streets.draw_node(rng, here))
        yield tree.way_to_root(here)
        here = streets.draw_node(rng, here)
        yield tree.way_to_root(here)[::-1]


def _along_m(way_m: Floats) -> Floats:
    """Return the distance from the start of a way (n, 2) to each of its points."""
    return np.append(0.0, np.hypot(*np.diff(way_m, axis=0).T).cumsum())


def _positions_on(way_m: Floats, walked_m: Floats) -> Floats:
    """Return the points (..., 2) at these distances along a way, or else at its nearer end."""
    along_m = _along_m(way_m)
    return np.stack([np.interp(walked_m, along_m, axis) for axis in way_m.T], axis=-1)


def distance_moved_m(config: Config, ue_position_m: Floats) -> Floats:
    """Return the shortest distance (T − 1, K) from each slot's position (T, K, 2) to the next."""
    distance: Floats = np.linalg.norm(wrapped_m(config, np.diff(ue_position_m, axis=0)), axis=-1)
    return distance


def next_shadowing_db(
    config: Config, shadowing_db: Floats, moved_m: Floats, rng: np.random.Generator
) -> Floats:
    """Draw the shadowing s (..., K, L) after the UEs have moved by the distances d (..., K).

    s ← a·s + √(1 − a²)·σ·ε, where a = 2^(−d / `decorrelation_m`), σ is `shadowing_db` and ε is
    standard normal.
    """
    a = 2 ** (-moved_m[..., None] / config.decorrelation_m)
    fresh = config.shadowing_db * rng.standard_normal(shadowing_db.shape)
    return np.asarray(a * shadowing_db + np.sqrt(1 - a**2) * fresh)


def draw_gains_db(
    config: Config,
    ap_position_m: Floats,
    ue_position_m: Floats,
    moved_m: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Draw the gains over noise (T, K, L) along the UEs' tracks (T, K, 2).

    Slot 0 has the shadowing of a snapshot, which then follows `next_shadowing_db`.
    """
    gain = np.array([path_gain_db(config, ap_position_m, ues) for ues in ue_position_m])
    shadowing = draw_shadowing_db(config, ue_position_m[0], len(ap_position_m), rng)
    gain[0] += shadowing
    for t, step_m in enumerate(moved_m, start=1):
        shadowing = next_shadowing_db(config, shadowing, step_m, rng)
        gain[t] += shadowing
    return gain - config.noise_dbm


def channels_ahead(
    config: Config, networks: Sequence[Network], ahead: int, samples: int, rng: np.random.Generator
) -> tuple[Floats | None, Floats]:
    """Draw where the UEs may be `ahead` slots after the last of the observed `networks`.

    A UE's speed and direction are those between the last two networks, or are drawn if it was not
    in both. Without positions the gains stay as they are, and so do those of an absent UE.

    Returns:
        The positions (samples, K, 2) or None, and the gains over noise (samples, K, L).
    """
    now, before = networks[-1], networks[max(len(networks) - 2, 0)]
    gain_db = np.tile(now.gain_over_noise_db, (samples, 1, 1))
    aps, here = now.ap_position_m, now.ue_position_m
    if aps is None or here is None or before.ue_position_m is None:
        return None, gain_db
    seen = ~now.absent & ~before.absent & (len(networks) > 1)
    step_m = wrapped_m(config, here - before.ue_position_m)
    drawn = _draw_speed(config, (samples, config.ues), rng)
    speed = np.where(seen, np.hypot(*step_m.T) / config.slot_s, drawn)
    position = np.tile(here, (samples, 1, 1))
    if (site := config.site()) is not None:
        for k in np.flatnonzero(~now.absent).tolist():
            last_m = before.ue_position_m[k] if seen[k] else None
            position[:, k] = _trip_ahead(config, site.streets, here[k], last_m, ahead, samples, rng)
        moved = (position != here).any(axis=-1)
        gain_db[moved] = over_noise_db(config, site.path_gain_at(position[moved]))
        return position, gain_db
    heading = np.where(seen, np.arctan2(*step_m.T[::-1]), rng.uniform(0, 2 * np.pi, speed.shape))
    track, moved_m = _walk_on(config, position, speed, heading, ahead, rng)
    shadowing = gain_db + config.noise_dbm - path_gain_db(config, aps, here)
    for each in moved_m:
        shadowing = next_shadowing_db(config, shadowing, each, rng)
    path_db = path_gain_db(config, aps, track[-1].reshape(-1, 2)).reshape(gain_db.shape)
    moved_db = over_noise_db(config, path_db + shadowing)
    return track[-1], np.where(gain_db > NO_PATH_DB, moved_db, NO_PATH_DB)


def _trip_ahead(
    config: Config,
    streets: Streets,
    here_m: Floats,
    last_m: Floats | None,
    ahead: int,
    samples: int,
    rng: np.random.Generator,
) -> Floats:
    """Draw one UE's positions (samples, 2) on the streets, no further than its next destination.

    A UE is staying if it has not moved, or is at the centre of a cell. Any other is on its way, to
    a destination whose shortest way from its last position leads through its present one.
    """
    if (node := streets.node_at(here_m)) is None:
        return np.tile(here_m, (samples, 1))
    tree = streets.tree(node)
    possible = np.isfinite(tree.distance_m)
    speed, walking_s = _draw_speed(config, samples, rng), np.full(samples, ahead * config.slot_s)
    if (here_m == streets.position_m[node]).all() or np.all(here_m == last_m):
        walking_s -= rng.exponential(config.stay_s, samples)
    elif last_m is not None:
        observed = np.hypot(*(here_m - last_m)) / config.slot_s
        speed[:] = max(observed, config.min_speed_m_per_s)
        if (last := streets.node_at(last_m)) is not None and possible[last]:
            direct_m = streets.tree(last).distance_m
            possible &= tree.distance_m[last] + tree.distance_m <= direct_m + 1e-6
    weight = streets.weight * possible
    if not weight.any():
        return np.tile(here_m, (samples, 1))
    positions = []
    destinations = rng.choice(len(weight), samples, p=weight / weight.sum()).tolist()
    for destination, walked_m in zip(destinations, speed * walking_s, strict=True):
        way_m = streets.position_m[tree.way_to_root(destination)[::-1]]
        way_m[0] = here_m
        positions.append(_positions_on(way_m, walked_m))
    return np.array(positions)
