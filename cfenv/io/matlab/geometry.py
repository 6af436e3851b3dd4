"""Whether a set-up's positions are those that its gains and distances came from."""

import numpy as np

from cfenv.arrays import Floats
from cfenv.io.matlab.channels import check_orientation, likeness
from cfenv.model import placement
from cfenv.model.config import Config

_ENOUGH_LINKS = 40
"""From here on, gains that do not fall with distance are hardly chance."""


def _distance_db(config: Config, aps: Floats, ues: Floats) -> Floats:
    """(L, K), falling with distance as a gain does."""
    squares = (placement.offsets_m(config, aps, ues) ** 2).sum(axis=-1)
    return np.asarray(-10 * np.log10(squares + config.height_m**2))


def _fit(config: Config, table_db: Floats, aps: Floats, ues: Floats) -> float:
    """The best likeness, on a plane or wrapped around a square whose side may be unknown."""
    points = np.concatenate([aps, ues])
    extent = max(np.ptp(points, axis=0).max(), 1e-6)
    height = min(config.height_m, extent / 10)
    flat = config.replace(wrap_around=False, height_m=height)
    sides = (config.side_m, min(extent * (1 + 1 / len(points)), 1e15))
    planes = [flat, *(flat.replace(wrap_around=True, side_m=side) for side in sides)]
    return max(likeness(table_db, _distance_db(each, aps, ues)) for each in planes)


def contradiction(
    config: Config,
    aps: Floats,
    ues: Floats,
    gain_db: Floats,
    distances: Floats | None,
    last: tuple[Floats, Floats, Floats] | None,
) -> str | None:
    """What the positions do not fit, if anything.

    A loop over set-ups leaves only the last one's positions. For a file that has just one set,
    `last`, that set-up's gains and positions, shows how well they can fit.
    """
    for each in (config.replace(wrap_around=False), config):
        check_orientation(gain_db, _distance_db(each, aps, ues), "the positions")
    if distances is not None:
        falling = -np.log10(np.maximum(distances, 1e-9))
        if likeness(gain_db, falling) > 0.5:
            return "distances" if _fit(config, falling, aps, ues) < 0.8 else None
    least = 0.2 if gain_db.size >= _ENOUGH_LINKS and np.ptp(gain_db) > 0 else -1.0
    if last is not None and (best := _fit(config, *last)) > 0.6:
        least = best * 2 / 3
    return "the gains" if _fit(config, gain_db, aps, ues) < least else None


def wraps_around(config: Config, aps: Floats, ues: Floats, gain_db: Floats) -> bool:
    """Whether the square's edges meet matters only to the picture; the gains tell."""
    plain = _distance_db(config.replace(wrap_around=False), aps, ues)
    inside = all(((xy >= 0) & (xy <= config.side_m)).all() for xy in (aps, ues))
    return inside and likeness(gain_db, _distance_db(config, aps, ues)) >= likeness(gain_db, plain)
