"""Build a timeline from what the caller gives, and draw the rest: sites, tracks, gains and demand.

Each of these has its own random stream, so giving one does not change the draws of the others.
"""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Floats, as_floats, as_switches
from cfenv.maps.radio_map import RadioMap
from cfenv.model.config import Config, check_slots
from cfenv.model.generator import (
    Seed,
    aps_on_map,
    as_rng,
    assemble_network,
    default_ap_operator,
    draw_aps,
    on_radio_map,
    over_noise_db,
    warn_of_raw_path_gains,
)
from cfenv.model.network import checked_gains
from cfenv.timeline.demand import draw_demand
from cfenv.timeline.mobility import distance_moved_m, draw_gains_db, draw_trips, draw_walk
from cfenv.timeline.slot_statistics import CommonRandomNumbers
from cfenv.timeline.timeline import Timeline, checked_demand


def build_timeline(
    config: Config,
    *,
    ap_position_m: ArrayLike | None = None,
    ue_position_m: ArrayLike | None = None,
    gain_over_noise_db: ArrayLike | None = None,
    se: ArrayLike | None = None,
    present: ArrayLike | None = None,
    radio_map: RadioMap | str | os.PathLike[str] | None = None,
    seed: Seed = None,
    **fields: Any,
) -> Timeline:
    """Build a timeline from your own positions, gains or targets. What you leave out is drawn.

    Args:
        config: The parameters, with `aps` and `ues` matching the arrays. Its `slots` counts only
            if no array has a row per slot.
        ap_position_m: (L, 2), the APs' x and y.
        ue_position_m: (T, K, 2), the UEs' x and y in each slot.
        gain_over_noise_db: (T, K, L), the path gains in dB minus `config.noise_dbm`, with −inf
            where there is no path. With gains, no positions are drawn.
        se: (T, K) in bit/s/Hz, where 0 means idle; or (K,) or one number, for every slot.
        present: (T, K), whether each UE is in the network; by default all are. Each slot's
            pilots, precoders and power shares are over the UEs present. A UE that arrives starts
            at its home, or else at its strongest AP's operator, and pays no handover for that.
        radio_map: A radio map, its file or its name, in place of `config.radio_map`. It gives the
            APs, the gains along the tracks, and the streets on which tracks are drawn.
        seed: Fixes all that is drawn. A longer timeline begins like a shorter one.
        **fields: Further fields of `Network`, such as `ap_operator` and `ue_names`.

    Returns:
        The timeline.

    Raises:
        ValueError: If an array has the wrong shape or an invalid value, T is too large, or a UE
            is outside the radio map.

    Example:
        >>> import cfenv
        >>> track = [[[100 + 10 * t, 100], [500, 500]] for t in range(3)]  # UE 0 walks east.
        >>> cfenv.build_timeline(cfenv.Config(aps=4, ues=2), ue_position_m=track, se=1, seed=0)
        <Timeline of 3 slots of 10 s, with 2 UEs, 4 APs and 2 operators>
    """
    if not isinstance(config, Config):
        raise TypeError(f"config must be a cfenv.Config, not a {type(config).__name__}")
    config = on_radio_map(config, radio_map, gain_over_noise_db)
    ues, aps = config.ues, config.aps
    track = _per_slot("ue_position_m", ue_position_m, (ues, 2))
    gain_db = _per_slot("gain_over_noise_db", gain_over_noise_db, (ues, aps), finite=False)
    given_present = _per_slot("present", present, (ues,))
    targets = None if se is None else as_floats("se", se, finite=False)
    by_slot = targets if targets is not None and targets.ndim == 2 else None
    slots = _slot_count(
        config, ue_position_m=track, gain_over_noise_db=gain_db, se=by_slot, present=given_present
    )
    is_present = np.ones((slots, ues), np.bool_)
    if given_present is not None:
        is_present = as_switches("present", given_present, (slots, ues))
    *seeds, noise_seed = as_rng(seed).integers(2**63, size=5).tolist()
    for_sites, for_walk, for_shadowing, for_demand = map(np.random.default_rng, seeds)
    if targets is None:
        targets = draw_demand(config, slots, for_demand)
    targets = checked_demand(targets, slots, ues)

    sites = None if ap_position_m is None else as_floats("ap_position_m", ap_position_m, (aps, 2))
    owners = default_ap_operator(config, sites)
    if gain_db is None and (site := config.site()) is not None:
        sites, owners = aps_on_map(config, site, sites, fields.get("ap_operator"))
        if track is None:
            track = draw_trips(config, site.streets, slots, for_walk)
        path_db = site.path_gain_at(track, is_present, fields.get("ue_names"))
        gain_db = over_noise_db(config, path_db)
    elif gain_db is None:
        if sites is None:
            sites, owners = draw_aps(config, for_sites)
        if track is None:
            track, moved_m = draw_walk(config, slots, for_walk)
        else:
            moved_m = distance_moved_m(config, track)
        moved_m = np.where(is_present[:-1], moved_m, np.inf)  # An arriving UE gets fresh shadowing.
        gain_db = draw_gains_db(config, sites, track, moved_m, for_shadowing)
    else:
        gain_db = checked_gains(gain_db, gain_db.shape)
        warn_of_raw_path_gains(config, gain_db[is_present])
    if fields.get("ap_operator") is None:
        fields["ap_operator"] = owners

    networks = [
        assemble_network(
            config,
            ap_position_m=sites,
            ue_position_m=None if track is None else track[t],
            gain_over_noise_db=gain_db[t],
            seed=CommonRandomNumbers(config, noise_seed),
            busy=targets[t] > 0,
            **(fields if is_present.all() else fields | {"ue_present": is_present[t]}),
        )
        for t in range(slots)
    ]
    return Timeline(networks, targets, seed=noise_seed)


def _per_slot(
    name: str, value: ArrayLike | None, shape: tuple[int, ...], *, finite: bool = True
) -> Floats | None:
    if value is None:
        return None
    array = as_floats(name, value, finite=finite)
    if array.shape[1:] != shape:
        raise ValueError(
            f"{name} must have shape (slots, {', '.join(map(str, shape))}), not {array.shape}"
        )
    return array


def _slot_count(config: Config, **arrays: Floats | None) -> int:
    lengths = {name: len(array) for name, array in arrays.items() if array is not None}
    if len(set(lengths.values())) > 1:
        listed = " and ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"the arrays must have one number of slots, but {listed}")
    slots = next(iter(lengths.values()), config.slots)
    check_slots(slots, config.ues, config.aps)
    return slots
