"""Build a network from what the caller gives, and draw the rest from the model.

The stages are positions → gains → pilots and correlation matrices → statistics. A caller can supply
the result of any stage.
"""

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import (
    Bools,
    Complexes,
    Floats,
    Ints,
    as_complexes,
    as_floats,
    as_indices,
    as_switches,
)
from cfenv.checks import warn
from cfenv.maps.radio_map import RadioMap
from cfenv.model import propagation
from cfenv.model.config import PRESETS, Config
from cfenv.model.network import NO_PATH_DB, Network, checked_gains
from cfenv.model.precoding import assign_pilots, precoding_moments
from cfenv.model.statistics import Statistics

Seed = int | np.random.SeedSequence | np.random.Generator | None

_WEAKEST_USUAL_DB = -40.0
"""A UE's best gain over noise is about −15 dB in the paper, and its best path gain −110 dB."""


def as_rng(seed: Seed) -> np.random.Generator:
    """Return NumPy's random generator for a seed. None takes fresh entropy."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed must be a whole number from 0 up, not {seed!r}") from None


def draw_network(config: Config, seed: Seed = None) -> Network:
    """Draw a whole network at random."""
    return build_network(config, seed=seed)


def build_network(
    config: Config = PRESETS["paper"],
    *,
    ap_position_m: ArrayLike | None = None,
    ue_position_m: ArrayLike | None = None,
    gain_over_noise_db: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    pilot: ArrayLike | None = None,
    statistics: Statistics | None = None,
    radio_map: RadioMap | str | os.PathLike[str] | None = None,
    seed: Seed = None,
    **fields: Any,
) -> Network:
    """Build a network from your own positions, gains, correlation matrices or statistics.

    What you leave out is drawn from the model. Missing positions are drawn only if you give none of
    gains, correlation matrices and statistics. Otherwise they stay unknown.

    Args:
        config: The parameters, with `aps` and `ues` matching the arrays.
        ap_position_m: (L, 2), the APs' x and y.
        ue_position_m: (K, 2), the UEs' x and y.
        gain_over_noise_db: (K, L), the path gains in dB minus `config.noise_dbm`, with −inf where
            there is no path. By default they are drawn from the positions, or without positions
            taken from the correlation matrices.
        correlation: (K, L, N, N), the spatial correlation matrices R, including the gain over
            noise. By default they follow from the positions. Fading is uncorrelated without
            positions, or if `config.fading` says so.
        pilot: (K,), each UE's pilot, from 0. By default they are assigned by the model's rule.
        statistics: b and C, which are used as given. By default they are those of
            `config.precoder`, estimated from the correlation matrices.
        radio_map: A radio map, its file or its name, in place of `config.radio_map`. It gives the
            APs, and the gains at the UEs' positions, which are drawn on its walkable cells.
        seed: Fixes the positions, the shadowing and the Monte Carlo run.
        **fields: Further fields of `Network`, such as `ap_operator` and `ue_names`.

    Returns:
        The network.

    Raises:
        ValueError: If an array has the wrong shape or an invalid value.

    Example:
        >>> import cfenv
        >>> gains_db = [[10, -20, -25], [-30, 5, -15]]
        >>> cfenv.build_network(cfenv.Config(aps=3, ues=2), gain_over_noise_db=gains_db, seed=0)
        <Network of 2 UEs, 3 APs and 2 operators>
    """
    config = on_radio_map(config, radio_map, gain_over_noise_db, correlation, statistics)
    if isinstance(config, Config) and (statistics is not None or correlation is not None):
        config = counting_idle_ues(config, warn)
    network = assemble_network(
        config,
        ap_position_m=ap_position_m,
        ue_position_m=ue_position_m,
        gain_over_noise_db=gain_over_noise_db,
        correlation=correlation,
        pilot=pilot,
        statistics=statistics,
        seed=seed,
        **fields,
    )
    if gain_over_noise_db is not None:
        warn_of_raw_path_gains(config, network.gain_over_noise_db)
    return network


def on_radio_map(config: Config, radio_map: Any, *channels: Any) -> Config:
    """Return the configuration with a builder's argument `radio_map`, if that was given."""
    if radio_map is None or not isinstance(config, Config):
        return config
    if any(each is not None for each in channels):
        raise ValueError("radio_map gives the gains, so no gains or statistics can go with it")
    return config.replace(radio_map=radio_map)


def aps_on_map(
    config: Config, site: RadioMap, position_m: Floats | None, owners: Any
) -> tuple[Floats, Ints]:
    """Return the APs' positions (L, 2) and owners (L,): those given, or else the map's."""
    if position_m is None:
        position_m = site.ap_position_m
    elif (apart_m := np.hypot(*(position_m - site.ap_position_m).T)).max() > site.cell_m:
        warn(
            f"AP {apart_m.argmax()}, counted from 0, is {apart_m.max():.0f} m from where the radio "
            "map has it: are the APs in the map's order and in its coordinates?"
        )
    if owners is not None:
        return position_m, owners
    owners = site.ap_operator
    if config.ap_operator is not None or owners is None:
        _check_enough_aps(config)
        owners = default_ap_operator(config, position_m)
    elif (operators := owners.max() + 1) != config.operators:
        raise ValueError(
            f"the radio map's APs belong to {operators} operators, but operators = "
            f"{config.operators}: give ap_operator too"
        )
    if config.model_fields_set.isdisjoint({"dus", "line_cards"}):
        most, carried = np.bincount(owners).max(), np.max(config.dus) * config.aps_per_line_card
        if most > carried:
            warn(
                f"an operator has {most} APs on the radio map, but the default of {config.dus} "
                f"DUs and line cards carries only {carried} at once: set dus"
            )
    return position_m, owners


def over_noise_db(config: Config, path_gain_db: Floats) -> Floats:
    """Convert path gains to gains over noise, with `NO_PATH_DB` where there is no path."""
    return np.maximum(path_gain_db - config.noise_dbm, NO_PATH_DB)


def counting_idle_ues(config: Config, report: Callable[[str], None]) -> Config:
    """Return the configuration for given channels, which the model cannot estimate again."""
    if config.idle_ues == "counted":
        return config
    report('Ignored idle_ues = "excluded": the given channels are used as they are, for all UEs.')
    return config.replace(idle_ues="counted")


def warn_of_raw_path_gains(config: Config, gain_over_noise_db: Floats) -> None:
    """Warn if gains (..., L) are so low that they seem not to be divided by the noise power."""
    best_db = gain_over_noise_db.max(axis=-1)
    best_db = best_db[best_db > NO_PATH_DB]
    if best_db.size and (median_db := np.median(best_db)) < _WEAKEST_USUAL_DB:
        warn(
            f"half of the UEs have no gain_over_noise_db above {median_db:.0f} dB, which is out of "
            "reach. If these are path gains, subtract the noise power from them: "
            f"gain_db - config.noise_dbm, which adds {-config.noise_dbm:.0f} dB"
        )


def assemble_network(
    config: Config,
    *,
    ap_position_m: ArrayLike | None = None,
    ue_position_m: ArrayLike | None = None,
    gain_over_noise_db: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    pilot: ArrayLike | None = None,
    statistics: Statistics | None = None,
    seed: Seed = None,
    busy: Bools | None = None,
    **fields: Any,
) -> Network:
    """Do the work of `build_network` without its warnings, for callers that check the gains.

    `busy` (K,) says which UEs have a target in a slot, so that the others can be excluded.
    """
    if not isinstance(config, Config):
        raise TypeError(f"config must be a Config, as from cfenv.load_config, not {config!r:.60}")
    rng = as_rng(seed)
    aps = _positions("ap_position_m", ap_position_m, config.aps)
    ues = _positions("ue_position_m", ue_position_m, config.ues)
    if gain_over_noise_db is None and correlation is None and statistics is None:
        if (site := config.site()) is not None:
            aps, fields["ap_operator"] = aps_on_map(config, site, aps, fields.get("ap_operator"))
            if ues is None:
                nodes = [site.streets.draw_node(rng) for _ in range(config.ues)]
                ues = site.streets.position_m[nodes]
            path_db = site.path_gain_at(ues, fields.get("ue_present"), fields.get("ue_names"))
            gain_over_noise_db = over_noise_db(config, path_db)
        if aps is None:
            aps, owners = draw_aps(config, rng)
            if fields.get("ap_operator") is None:
                fields["ap_operator"] = owners
        if ues is None:
            ues = place_ues(config, rng)
    if gain_over_noise_db is None:
        if aps is not None and ues is not None:
            gain_over_noise_db = propagation.draw_gain_over_noise_db(config, aps, ues, rng)
        elif correlation is not None:
            trace = np.einsum("klnn->kl", _checked_correlation(config, correlation)).real
            gain_over_noise_db = 10 * np.log10(trace / config.antennas)
        else:
            raise ValueError(
                "statistics need their gain_over_noise_db, which sets each link's power"
            )
    gain_db = checked_gains(gain_over_noise_db, (config.ues, config.aps))
    pilots = None if pilot is None else as_indices("pilot", pilot, config.ues, 0, config.tau_p - 1)
    present = np.ones(config.ues, np.bool_)
    if fields.get("ue_present") is not None:
        present = as_switches("ue_present", fields["ue_present"], (config.ues,))
        gain_db = np.where(present[:, None], gain_db, NO_PATH_DB)
    if statistics is None:
        counted = present if busy is None or config.idle_ues == "counted" else present & busy
        matrices = None if correlation is None else _checked_correlation(config, correlation)
        pilots, statistics = estimate_statistics(
            config, counted, gain_db, aps, ues, rng, pilot=pilots, correlation=matrices
        )
    if fields.get("ap_operator") is None:
        fields["ap_operator"] = default_ap_operator(config, aps)
    if fields.get("ue_operator") is None:
        fields["ue_operator"] = default_ue_operator(config)
    return Network(
        config, gain_db, statistics, pilot=pilots, ap_position_m=aps, ue_position_m=ues, **fields
    )


def draw_aps(config: Config, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Return the APs' positions (L, 2) in the configured layout, and their owners (L,)."""
    _check_enough_aps(config)
    aps = place_aps(config, rng)
    return aps, default_ap_operator(config, aps if config.layout == "grid" else None)


def _check_enough_aps(config: Config) -> None:
    if config.aps < config.operators:
        raise ValueError(f"aps = {config.aps} must be at least operators = {config.operators}")


def place_aps(config: Config, rng: np.random.Generator) -> Floats:
    """Return positions (L, 2) in metres: uniform, or the cell centres of the squarest grid."""
    if config.layout == "random":
        return rng.uniform(0, config.side_m, (config.aps, 2))
    columns = math.ceil(math.sqrt(config.aps))
    rows = math.ceil(config.aps / columns)
    row, column = np.divmod(np.arange(config.aps), columns)
    return np.column_stack([(column + 0.5) / columns, (row + 0.5) / rows]) * config.side_m


def place_ues(config: Config, rng: np.random.Generator) -> Floats:
    """Draw uniform positions (K, 2) in metres."""
    return rng.uniform(0, config.side_m, (config.ues, 2))


def is_grid(position_m: Floats) -> bool:
    """Return whether points (n, 2) fill a rectangular grid, in which one row may be incomplete."""
    columns, rows = (len(np.unique(axis.round(6))) for axis in position_m.T)
    return columns * (rows - 1) < len(position_m) <= columns * rows


def default_ap_operator(config: Config, position_m: Floats | None) -> Ints:
    """Return the APs' owners (L,): as configured, else a checkerboard on a grid, else l mod M."""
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
    """Return the UEs' home operators (K,): as configured, or else ⌊kM/K⌋."""
    if config.ue_operator is not None:
        return np.array(config.ue_operator, dtype=np.int64)
    return np.arange(config.ues) * config.operators // config.ues


def estimate_statistics(
    config: Config,
    counted: Bools,
    gain_db: Floats,
    aps: Floats | None,
    ues: Floats | None,
    rng: np.random.Generator,
    *,
    pilot: Ints | None = None,
    correlation: Complexes | None = None,
) -> tuple[Ints, Statistics]:
    """Assign the pilots and estimate b and C as if only the `counted` UEs (K,) existed.

    The entries of the other UEs are zero. Unless they are given, the pilots and the correlation
    matrices follow from the gains over noise and the positions of the APs and UEs.
    """
    if pilot is None:
        pilot = np.zeros(config.ues, np.int64)
        pilot[counted] = assign_pilots(gain_db[counted], config.tau_p)
    shape = (config.ues, config.ues, config.aps)
    mean, second = np.zeros(shape, np.complex128), np.zeros(shape)
    if counted.any():
        if correlation is None:
            places = None if ues is None else ues[counted]
            matrices = _model_correlation(config, gain_db[counted], aps, places)
        else:
            matrices = correlation[counted]
        pairs = np.ix_(counted, counted)
        mean[pairs], second[pairs] = precoding_moments(config, matrices, pilot[counted], rng)
    return pilot, Statistics.from_moments(mean, second)


def _positions(name: str, value: ArrayLike | None, count: int) -> Floats | None:
    return None if value is None else as_floats(name, value, (count, 2))


def _model_correlation(
    config: Config, gain_db: Floats, aps: Floats | None, ues: Floats | None
) -> Complexes:
    """Return the model's correlation matrices R = βT (K, L, N, N)."""
    gain = 10 ** (gain_db[..., None, None] / 10)
    if aps is None or ues is None or config.fading == "uncorrelated":
        return (gain * np.eye(config.antennas)).astype(np.complex128)
    return gain * propagation.spatial_correlation(config, aps, ues)


def _checked_correlation(config: Config, correlation: ArrayLike) -> Complexes:
    """Validate a caller's correlation matrices, and make them exactly positive semidefinite."""
    shape = (config.ues, config.aps, config.antennas, config.antennas)
    matrices = as_complexes("correlation", correlation, shape)
    adjoint = matrices.conj().swapaxes(-1, -2)
    values, vectors = np.linalg.eigh((matrices + adjoint) / 2)
    slack = 1e-4 * values[..., -1]
    valid = (np.abs(matrices - adjoint).max(axis=(-1, -2)) <= slack) & (values[..., 0] >= -slack)
    valid &= (values[..., -1] > 1e-41) & (values[..., -1] < 1e13)
    if not valid.all():
        k, ap = np.argwhere(~valid)[0]
        raise ValueError(
            f"the correlation matrix of UE {k} and AP {ap}, counted from 0, must be Hermitian "
            "and positive semidefinite, with a gain from -400 to 100 dB"
        )
    # Numerical integration leaves slightly negative eigenvalues, which a high SNR would amplify.
    cleaned: Complexes = (vectors * values.clip(0)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)
    return cleaned
