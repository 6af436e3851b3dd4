"""Make a network: keep what the caller knows, and draw the rest from the model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Complexes, Floats, as_floats, as_indices, require
from cfenv.model import placement, propagation
from cfenv.model.config import Config
from cfenv.model.estimation import assign_pilots
from cfenv.model.network import Network, checked_gains
from cfenv.model.precoding import precoding_moments
from cfenv.model.statistics import Statistics

Seed = int | np.random.SeedSequence | np.random.Generator | None


def as_rng(seed: Seed) -> np.random.Generator:
    """NumPy's generator for a seed; None takes fresh entropy."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed must be a whole number from 0 up, not {seed!r}") from None


def draw_network(config: Config, seed: Seed = None) -> Network:
    """A random drop."""
    if config.aps < config.operators:
        raise ValueError(f"aps = {config.aps} must be at least operators = {config.operators}")
    rng = as_rng(seed)
    aps, ues = placement.place_aps(config, rng), placement.place_ues(config, rng)
    owners = placement.default_ap_operator(config, aps if config.layout == "grid" else None)
    return build_network(config, ap_position_m=aps, ue_position_m=ues, ap_operator=owners, seed=rng)


def build_network(
    config: Config,
    *,
    ap_position_m: ArrayLike | None = None,
    ue_position_m: ArrayLike | None = None,
    gain_over_noise_db: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    pilot: ArrayLike | None = None,
    statistics: Statistics | None = None,
    seed: Seed = None,
    **fields: Any,
) -> Network:
    """A network from positions, gains, correlation matrices or statistics of your own.

    Args:
        config: The parameters, with `aps` and `ues` matching the arrays.
        ap_position_m: (L, 2).
        ue_position_m: (K, 2).
        gain_over_noise_db: (K, L). By default drawn from the positions.
        correlation: (K, L, N, N), R with the gain over noise included. By default from the
            positions; uncorrelated without them, or if `config.fading` says so.
        pilot: (K,). By default assigned by the model's rule.
        statistics: b and C, used as given. By default from the correlation matrices.
        seed: Fixes the shadowing and the Monte Carlo run.
        **fields: Further fields of `Network`, such as `ap_operator` and `ue_names`.
    """
    rng = as_rng(seed)
    aps = _positions("ap_position_m", ap_position_m, config.aps)
    ues = _positions("ue_position_m", ue_position_m, config.ues)
    if gain_over_noise_db is None:
        if aps is None or ues is None:
            raise ValueError("give gain_over_noise_db, or both ap_position_m and ue_position_m")
        gain_over_noise_db = propagation.draw_gain_over_noise_db(config, aps, ues, rng)
    gain_db = checked_gains(gain_over_noise_db, (config.ues, config.aps))
    pilots = None if pilot is None else as_indices("pilot", pilot, config.ues, 0, config.tau_p - 1)
    if statistics is None:
        if pilots is None:
            pilots = assign_pilots(gain_db, config.tau_p)
        if correlation is None:
            matrices = _model_correlation(config, gain_db, aps, ues)
        else:
            matrices = _checked_correlation(config, correlation)
        statistics = Statistics.from_moments(*precoding_moments(config, matrices, pilots, rng))
    if fields.get("ap_operator") is None:
        fields["ap_operator"] = placement.default_ap_operator(config, aps)
    if fields.get("ue_operator") is None:
        fields["ue_operator"] = placement.default_ue_operator(config)
    return Network(
        config, gain_db, statistics, pilot=pilots, ap_position_m=aps, ue_position_m=ues, **fields
    )


def _positions(name: str, value: ArrayLike | None, count: int) -> Floats | None:
    return None if value is None else as_floats(name, value, (count, 2))


def _model_correlation(
    config: Config, gain_db: Floats, aps: Floats | None, ues: Floats | None
) -> Complexes:
    gain = 10 ** (gain_db[..., None, None] / 10)
    if aps is None or ues is None or config.fading == "uncorrelated":
        return (gain * np.eye(config.antennas)).astype(np.complex128)
    return gain * propagation.spatial_correlation(config, aps, ues)


def _checked_correlation(config: Config, correlation: ArrayLike) -> Complexes:
    matrices = np.asarray(correlation, dtype=np.complex128)
    shape = (config.ues, config.aps, config.antennas, config.antennas)
    if matrices.shape != shape:
        raise ValueError(f"correlation must have shape {shape}, not {matrices.shape}")
    require("correlation", matrices, np.isfinite(matrices), "finite")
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
