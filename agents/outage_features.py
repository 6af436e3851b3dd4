"""The outage network's input features, from a slot and the network of the slot before it.

They are all causal. The shipped weights depend on the order and the scale of every column.
"""

from typing import Any

import numpy as np
import torch

from cfenv.arrays import Bools, Floats
from cfenv.model.network import Network
from cfenv.model.propagation import wrapped_m
from cfenv.timeline.demand import hour_of_day
from cfenv.timeline.slot import Slot

from .price_features import path_gains_ahead_db
from .set_features import FeatureSizes, SetInputs

_WAVES = np.array([1.0, 2.0, 4.0])
"""The numbers of periods, in `_PERIOD_M` or in a day, of the codes of a place and of the hour."""
_PERIOD_M = 800.0
_HALF_REACH_DB = 6.0
PLACE_COLUMNS = 6 * len(_WAVES)
"""The last columns of the APs and of the UEs, which hold those codes."""
SIZES = FeatureSizes(links=13, aps=1 + PLACE_COLUMNS, ues=14 + PLACE_COLUMNS, operators=2)


def outage_features(slot: Slot, before: Network) -> SetInputs:
    """Compute the inputs as a batch of one. In the first slot, `before` is that slot's network."""
    network, config = slot.network, slot.network.config
    busy, present, is_new = slot.se > 0, ~network.absent, before.absent | (slot.index == 0)
    gains_db, moved_m = _gains(slot, before, is_new)
    full_db = gains_db + 10 * np.log10(config.ap_power_mw * config.antennas)
    snr_db = np.clip(full_db, -10, 60)  # With all of an AP's power
    # A link's messages fade with its gain, so that distant APs add nothing, however many there are.
    reach = present[:, None] / (1 + 10 ** ((_HALF_REACH_DB - full_db[0]) / 10))
    claim, counted = 10 ** (config.power_exponent * snr_db[0] / 10), network.counted[:, None]
    claimed = (claim * counted).sum(axis=0)
    share = claim / (claimed + claim * ~counted)  # Of the AP's power, if the UE has a target
    variance = network.terms.variance * (busy[:, None] & busy)[..., None]
    own, best_db = np.einsum("kkl->kl", variance), snr_db[0].max(axis=1)
    links = [
        *(snr_db / 10 - 1.5),
        np.log(share) + 1.5,
        2 * share,
        2 * reach - 1,
        np.maximum(snr_db[0] - best_db[:, None], -30) / 10 + 1,
        np.log1p(busy[:, None] * network.terms.amplitude**2 / (1 + own)),
        np.log1p(variance.sum(axis=1) - own) / 2,  # What the UE hears of this AP's other links
        np.log1p(variance.sum(axis=0) - own) / 2,  # What other UEs hear of this link
    ]

    numbers, is_flexible = np.arange(config.operators), slot.scenario == "flexible"
    owned, counts_idle = network.ap_operator == numbers[:, None], config.idle_ues == "counted"
    allowed = is_flexible | (slot.last.ue_operator[:, None] == numbers)
    changes_db = np.sqrt((reach * (snr_db[2:4] - snr_db[1]) ** 2).sum(2) / (reach.sum(1) + 1e-9))
    ends = slot.lead_slots * slot.penalties.slot_s / np.array([config.session_s, config.pause_s])
    of_each_ue = [
        busy * 2 - 1,
        np.minimum(slot.se, 5) - busy,
        is_new,
        np.log1p(np.nan_to_num(moved_m) / 5) - 1,
        *(np.log1p(changes_db) - 1),
        best_db / 10 - 2.5,
        present,
        *(np.log(np.clip(ends, 0.005, 1)) + np.array([3, 2])),
        counts_idle,
        np.isnan(moved_m),
        *_place_codes(slot, network.ue_position_m, config.ues),
    ]
    ues = [allowed, reach @ owned.T / 2 - 1, *(np.asarray(each)[..., None] for each in of_each_ue)]
    aps = [np.log1p(claimed) - 3, *_place_codes(slot, network.ap_position_m, config.aps)]

    # Group the APs by operator. Padding repeats AP 0, and has no reach.
    is_real = np.arange(owned.sum(axis=1).max()) < owned.sum(axis=1, keepdims=True)
    source, place = np.zeros(is_real.shape, np.int64), np.empty(config.aps, np.int64)
    source[is_real] = np.argsort(network.ap_operator, kind="stable")
    place[source[is_real]] = np.flatnonzero(is_real)
    kept = present | ~present.any()  # Absent UEs must not dilute the network's means.
    arrays = (
        _table(links)[kept][:, source],
        _table(aps)[source],
        _table(ues)[kept],
        _table([np.full(config.operators, counts_idle), is_flexible]),
        is_real[..., None],
        place,
        slot.pending[-1].copy(),
        _table([reach[:, source] * is_real * allowed[..., None]])[kept],
    )
    return SetInputs._make(torch.from_numpy(each[None]) for each in arrays)


def _gains(slot: Slot, before: Network, is_new: Bools) -> tuple[Floats, Floats]:
    """Return six gains over noise (6, K, L), and how far each UE (K,) will move during the lead.

    The gains are a prediction for the decided slot, this slot's, the last one's, the running mean,
    and the path gain now and in the decided slot. Without positions, the running mean stands in for
    the path gains, and the distances are NaN.
    """
    network, config, now = slot.network, slot.network.config, slot.network.gain_over_noise_db
    mean = np.clip(slot.mean_gain_db, now - 12, now + 12)  # One slot without a path would swamp it.
    seen = [now, np.where(is_new[:, None], now, before.gain_over_noise_db), mean]
    path = path_gains_ahead_db(network, before, np.array([0.0, slot.lead_slots]))
    if path is None:
        return np.array([(now + mean) / 2, *seen, mean, mean]), np.full(len(now), np.nan)
    step_m = np.diff(np.array([before.ue_position_m, network.ue_position_m]), axis=0)[0]
    moved_m = slot.lead_slots * np.linalg.norm(wrapped_m(config, step_m), axis=1) * ~is_new
    lasting = np.where(is_new, 0.5, 2 ** (-moved_m / config.decorrelation_m))  # Of the shadowing
    return np.array([path[1] + lasting[:, None] * (now - path[0]), *seen, *path]), moved_m


def _place_codes(slot: Slot, position_m: Floats | None, count: int) -> Floats:
    """Return sines and cosines (`PLACE_COLUMNS`, count) of the positions' x and y, and of the hour.

    They are zero unless a radio map ties the gains to a place, or a profile the load to the hour.
    """
    config, turns = slot.network.config, np.full((3, count), np.nan)
    if config.radio_map is not None and position_m is not None:
        turns[:2] = position_m.T / _PERIOD_M
    if config.day_profile is not None:
        turns[2] = hour_of_day(config.start_hour, slot.penalties.slot_s, np.array(slot.index)) / 24
    angles = 2 * np.pi * (turns[:, None] * _WAVES[:, None]).reshape(-1, count)
    return np.where(np.isnan(angles), 0, [np.sin(angles), np.cos(angles)]).reshape(-1, count)


def _table(columns: list[Any]) -> Any:
    """Broadcast columns against each other, and stack them along a last axis."""
    table = np.empty((*np.shape(columns[0]), len(columns)), np.float32)
    for n, column in enumerate(columns):
        table[..., n] = column
    return table
