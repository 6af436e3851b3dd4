"""Where APs and UEs stand, and who owns them."""

import math

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.model.config import Config


def place_aps(config: Config, rng: np.random.Generator) -> Floats:
    """(L, 2) in metres: cell centres row by row, on the squarest grid that holds L, or uniform."""
    if config.layout == "random":
        return rng.uniform(0, config.side_m, (config.aps, 2))
    columns = math.ceil(math.sqrt(config.aps))
    rows = math.ceil(config.aps / columns)
    row, column = np.divmod(np.arange(config.aps), columns)
    return np.column_stack([(column + 0.5) / columns, (row + 0.5) / rows]) * config.side_m


def place_ues(config: Config, rng: np.random.Generator) -> Floats:
    """(K, 2) in metres, uniform."""
    return rng.uniform(0, config.side_m, (config.ues, 2))


def is_grid(position_m: Floats) -> bool:
    """Whether the points fill rows and columns, but for part of one row."""
    columns, rows = (len(np.unique(axis.round(6))) for axis in position_m.T)
    return columns * (rows - 1) < len(position_m) <= columns * rows


def default_ap_operator(config: Config, position_m: Floats | None) -> Ints:
    """(L,): as configured, else a checkerboard on a grid, else l mod M."""
    if config.ap_operator is not None:
        return np.array(config.ap_operator, dtype=np.int64)
    if position_m is not None:
        column, row = (np.unique(axis.round(6), return_inverse=True)[1] for axis in position_m.T)
        board: Ints = (row + column) % config.operators
        # A small board can miss an operator: 2 × 2 has only three diagonals.
        if is_grid(position_m) and len(set(board.tolist())) == config.operators:
            return board
    return np.arange(config.aps) % config.operators


def default_ue_operator(config: Config) -> Ints:
    """(K,): as configured, else equal blocks."""
    if config.ue_operator is not None:
        return np.array(config.ue_operator, dtype=np.int64)
    return np.arange(config.ues) * config.operators // config.ues


def offsets_m(config: Config, points_m: Floats, origins_m: Floats) -> Floats:
    """(points, origins, 2): each point as seen from the nearest copy of each origin."""
    offset: Floats = points_m[:, None] - origins_m[None]
    if config.wrap_around:
        offset -= config.side_m * np.round(offset / config.side_m)
    return offset
