"""Where sites and links go on the map."""

import itertools

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.model.network import Network
from cfenv.model.placement import offsets_m


def is_located(network: Network) -> bool:
    """Whether the network knows where its sites are."""
    return network.ap_position_m is not None and network.ue_position_m is not None


def wraps(network: Network) -> bool:
    """Whether the map is a square whose opposite edges meet."""
    return is_located(network) and network.config.wrap_around


def site_points(network: Network) -> tuple[Floats, Floats]:
    """(L, 2) and (K, 2): the positions or, without them, two rings that no plan changes."""
    aps, ues = network.ap_position_m, network.ue_position_m
    if aps is None or ues is None:
        ap_rank = _rank(network.ap_operator)
        ue_rank = _rank(ap_rank[network.gain_over_noise_db.argmax(axis=1)])
        return _ring(ap_rank, 1.0), _ring(ue_rank, 0.55)
    if network.config.wrap_around:
        side = network.config.side_m
        aps, ues = (np.where((xy < 0) | (xy > side), xy % side, xy) for xy in (aps, ues))
    return aps, ues


def _rank(keys: Ints) -> Ints:
    return np.argsort(np.argsort(keys, kind="stable"))


def _ring(rank: Ints, radius: float) -> Floats:
    angle = 2 * np.pi * (rank + 0.5) / len(rank)
    return np.column_stack([-radius * np.sin(angle), radius * np.cos(angle)])


def link_segments(network: Network, ue: Ints, ap: Ints) -> tuple[Floats, Ints]:
    """(S, 2, 2) line segments for the links (ue, ap), and (S,) the link that each belongs to.

    A link that wraps around leaves the square at one edge and enters it at the opposite one, so
    it has a segment for each copy of the square that it may cross.
    """
    aps, ues = site_points(network)
    if not wraps(network):
        return np.stack([aps[ap], ues[ue]], axis=1), np.arange(len(ap))
    side = network.config.side_m
    direct = np.stack([aps[ap], aps[ap] + offsets_m(network.config, ues, aps)[ue, ap]], axis=1)
    shifts = side * np.array(list(itertools.product((0, -1, 1), repeat=2)))
    copies = direct[:, None] + shifts[:, None]
    shown = ((copies.max(axis=2) >= 0) & (copies.min(axis=2) <= side)).all(axis=2)
    return copies[shown], np.nonzero(shown)[0]
