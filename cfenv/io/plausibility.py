"""Warn of values that can be read but are implausible, such as those in a wrong unit.

A reader records a warning as a note that starts with "Warning: ", so that it stays with the
network. Once a file is loaded, `emit_warnings` raises each as an `InputWarning`.
"""

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from cfenv.checks import warn
from cfenv.io.atomic import PathLike
from cfenv.io.reading import Contents
from cfenv.model.config import Config
from cfenv.model.network import Network
from cfenv.text import printable
from cfenv.timeline.timeline import Timeline

_MARK = "Warning: "
_MAX_WARNINGS = 10
_POWERS_MW = {
    "pilot_power_mw": ("the pilot power p", 1, 2e3),
    "ap_power_mw": ("an AP's power rho_tot", 10, 2e5),
}
_SMALLEST_AREA_M = 25
_STRONGEST_PATH_DB, _WEAKEST_BEST_PATH_DB = -25, -145


def add_warning(notes: list[str], text: str) -> None:
    """Add a note that `emit_warnings` will also raise as an `InputWarning`."""
    notes.append(_MARK + text)


def with_warnings(network: Network, texts: Sequence[str]) -> Network:
    """Return the network with these warnings added to its notes."""
    notes = [*network.notes, *(_MARK + text for text in texts)]
    return dataclasses.replace(network, notes=notes) if texts else network


@contextlib.contextmanager
def warnings_about(path: PathLike, notes: list[str]) -> Iterator[None]:
    """Put the name of a file of gains or tracks into the warnings that the block adds."""
    start = len(notes)
    yield
    named = f"{_MARK}{os.fspath(path)}: "
    notes[start:] = [
        named + n.removeprefix(_MARK) if n.startswith(_MARK) else n for n in notes[start:]
    ]


def _without_numbers(note: str) -> str:
    """Strip a warning's numbers, since many set-ups may repeat it with other values."""
    return re.sub(r"[-+.e]*\d", "", note) if note.startswith(_MARK) else note


def without_repeated_warnings(networks: Iterable[Network]) -> Iterator[Network]:
    """Yield the networks, keeping each warning only in the first that has it."""
    seen: set[str] = set()
    for network in networks:
        notes = [note for note in network.notes if _without_numbers(note) not in seen]
        seen.update(_without_numbers(note) for note in notes if note.startswith(_MARK))
        same = len(notes) == len(network.notes)
        yield network if same else dataclasses.replace(network, notes=notes)


def emit_warnings(
    path: PathLike, loaded: Iterable[Network | Timeline], second: PathLike | None = None
) -> None:
    """Raise each warning in the notes once, as an `InputWarning` from the caller's line.

    It names the file `path`, unless it is about the `second` file, of gains or tracks.
    """
    networks = (n for x in loaded for n in (x.networks if isinstance(x, Timeline) else [x]))
    warnings = [
        note
        for n in without_repeated_warnings(networks)
        for note in n.notes
        if note.startswith(_MARK)
    ]
    for note in warnings[:_MAX_WARNINGS]:
        text = note.removeprefix(_MARK)
        if second is None or not text.startswith(f"{os.fspath(second)}: "):
            text = f"{os.fspath(path)}: {text}"
        warn(printable(text))


def _power_warnings(config: Config, user_config: Config) -> Iterator[str]:
    """Check the powers that came from the file. Those of the user's config are trusted."""
    for key, (name, low, high) in _POWERS_MW.items():
        value = getattr(config, key)
        if value != getattr(user_config, key) and not low < value <= high:
            cause = "in watts" if value <= low else "divided by the noise power"
            yield f"{name} = {value:g} was read in mW, which is implausible: is it {cause}?"


def _distance_warnings(network: Network, user_config: Config) -> Iterator[str]:
    """Check that the sites are far enough apart for their positions to be metres."""
    known = [xy for xy in (network.ap_position_m, network.ue_position_m) if xy is not None]
    if sum(map(len, known)) > 2 and user_config.side_m > _SMALLEST_AREA_M:
        extent = np.ptp(np.concatenate(known), axis=0).max()
        if extent < _SMALLEST_AREA_M:
            yield (
                f"the positions were read in metres, and all sites lie within {extent:.2g} m: "
                "are they in kilometres (km) or degrees?"
            )


def _gain_warnings(network: Network) -> Iterator[str]:
    """Check that the path gains are neither too strong, too weak nor all equal."""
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
    """Return the share of (UE, stream, AP) powers that exceed 4 N times the gain."""
    statistics, gain = network.statistics, 10 ** (network.gain_over_noise_db / 10)
    power = statistics.variance + np.einsum("kirl,kirl->kil", statistics.factor, statistics.factor)
    too_strong = power > 4 * network.config.antennas * gain[:, None]
    return float(too_strong.sum() / max(np.count_nonzero(power), 1))


def _statistics_warnings(network: Network) -> Iterator[str]:
    """Check b and C: b² is at most N times the gain, and near it at a high SNR."""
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


def with_physics_warnings(network: Network, user_config: Config, file: Contents) -> Network:
    """Return the network with a warning for each quantity that is physically implausible.

    In a file that cfenv wrote, only the powers are checked, since the user may have edited those.
    """
    warnings = list(_power_warnings(network.config, file.stored or user_config))
    if file.stored is None and not network.absent.all():
        warnings += [*_distance_warnings(network, user_config), *_gain_warnings(network)]
        warnings += [] if file.computed else _statistics_warnings(network)
    return with_warnings(network, warnings)
