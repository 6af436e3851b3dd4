"""The check of a finished network against physics, whichever reader made it."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from cfenv.io.doubts import doubt
from cfenv.io.reading import Contents
from cfenv.model.config import Config
from cfenv.model.network import Network

_POWERS_MW = {
    "pilot_power_mw": ("the pilot power p", 1, 2e3),
    "ap_power_mw": ("an AP's power rho_tot", 10, 2e5),
}
_SMALLEST_AREA_M = 25
_STRONGEST_PATH_DB, _WEAKEST_BEST_PATH_DB = -25, -145


def _powers(config: Config, chosen: Config) -> Iterator[str]:
    """A configuration's key names its unit, so its value is taken as meant."""
    for key, (name, low, high) in _POWERS_MW.items():
        value = getattr(config, key)
        if value != getattr(chosen, key) and not low < value <= high:
            cause = "in watts" if value <= low else "divided by the noise power"
            yield f"{name} = {value:g} was read in mW, which is implausible: is it {cause}?"


def _distances(network: Network, chosen: Config) -> Iterator[str]:
    known = [xy for xy in (network.ap_position_m, network.ue_position_m) if xy is not None]
    if sum(map(len, known)) > 2 and chosen.side_m > _SMALLEST_AREA_M:
        extent = np.ptp(np.concatenate(known), axis=0).max()
        if extent < _SMALLEST_AREA_M:
            yield (
                f"the positions were read in metres, and all sites lie within {extent:.2g} m: "
                "are they in kilometres (km) or degrees?"
            )


def _gains(network: Network) -> Iterator[str]:
    path_db = network.gain_over_noise_db[~network.absent] + network.config.noise_dbm
    best = np.median(path_db.max(axis=1))
    if path_db.max() > _STRONGEST_PATH_DB:
        yield (
            f"a path gain is {path_db.max():.0f} dB, as if the antennas touched: "
            "do the gains include a transmit power, or a noise power that is not in mW?"
        )
    elif best < _WEAKEST_BEST_PATH_DB:
        yield (
            f"half of the UEs have no path stronger than {best:.0f} dB, which is out of reach: "
            "are the positions in metres, and the gains in the right unit?"
        )
    elif min(path_db.shape) > 1 and np.ptp(path_db) < 0.01:
        yield f"every gain is {network.gain_over_noise_db.max():.1f} dB: were they normalised?"


def _share_too_strong(network: Network) -> float:
    """Of the streams that an AP sends, as each UE hears them."""
    statistics, gain = network.statistics, 10 ** (network.gain_over_noise_db / 10)
    power = statistics.variance + np.einsum("kirl,kirl->kil", statistics.factor, statistics.factor)
    too_strong = power > 4 * network.config.antennas * gain[:, None]
    return float(too_strong.sum() / max(np.count_nonzero(power), 1))


def _statistics(network: Network) -> Iterator[str]:
    """b² is at most N times the gain, and near that as far as the pilots are heard."""
    config, signal = network.config, network.statistics.signal
    best = np.flatnonzero(~network.absent), signal[~network.absent].argmax(axis=1)
    gain = 10 ** (network.gain_over_noise_db[best] / 10)
    share = signal[best] ** 2 / (config.antennas * gain)
    heard = np.minimum(gain * config.pilot_power_mw * config.tau_p, 1)
    if np.median(share) > 4 or np.median(share / heard) < 0.02 / config.ues:
        yield (
            f"bk² is {np.median(share):.2g} times N times the gain, where near 1 is right: "
            f"is N = {config.antennas}, and are the precoders in bk and Ck of unit power?"
        )
    elif (too_strong := _share_too_strong(network)) > 0.02:
        yield (
            f"{too_strong:.0%} of the powers on the diagonals of Ck exceed N times the receiver's "
            "gain: is Ck(:,:,k,i) for receiver k and stream i, and from the same set-up?"
        )


def with_doubts(network: Network, chosen: Config, file: Contents) -> Network:
    """The network, with a doubt for all that is implausible and that no configuration asked for.

    A file that brings a `stored` configuration is ours: only its powers can have a wrong unit.
    """
    doubts = list(_powers(network.config, file.stored or chosen))
    if file.stored is None and not network.absent.all():
        doubts += [*_distances(network, chosen), *_gains(network)]
        doubts += [] if file.computed else _statistics(network)
    if not doubts:
        return network
    return dataclasses.replace(network, notes=[*network.notes, *map(doubt, doubts)])
