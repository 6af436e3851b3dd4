"""Large-scale propagation: path loss, shadowing and spatial correlation."""

import functools
import math

import numpy as np

from cfenv.arrays import Complexes, Floats, Ints
from cfenv.model.config import Config


def wrapped_m(config: Config, offset_m: Floats) -> Floats:
    """Return the shortest equivalents of displacements (..., 2), if the area wraps around."""
    if config.wrap_around:
        return offset_m - config.side_m * np.round(offset_m / config.side_m)
    return offset_m


def offsets_m(config: Config, points_m: Floats, origins_m: Floats) -> Floats:
    """Return the shortest displacement (points, origins, 2) from each origin to each point."""
    return wrapped_m(config, points_m[:, None] - origins_m[None])


def _distance_m(config: Config, offset_m: Floats) -> Floats:
    distance: Floats = np.sqrt((offset_m**2).sum(axis=-1) + config.height_m**2)
    return distance


def path_gain_db(config: Config, ap_position_m: Floats, ue_position_m: Floats) -> Floats:
    """Return the path gains (K, L) without shadowing: β = β(1 m) − slope × log₁₀(d / 1 m) in dB."""
    distance = _distance_m(config, offsets_m(config, ue_position_m, ap_position_m))
    return config.gain_at_1m_db - config.loss_per_decade_db * np.log10(distance)


def draw_shadowing_db(
    config: Config, ue_position_m: Floats, aps: int, rng: np.random.Generator
) -> Floats:
    """Draw normal shadowing (K, L), independently for each AP.

    At one AP, two UEs that are s apart have a correlation of 2^(−s / `decorrelation_m`).
    """
    apart = np.linalg.norm(offsets_m(config, ue_position_m, ue_position_m), axis=-1)
    # Unlike a Cholesky factor, the symmetric root exists when two UEs share a spot.
    values, vectors = np.linalg.eigh(2.0 ** (-apart / config.decorrelation_m))
    root = (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T
    shadowing: Floats = config.shadowing_db * root @ rng.standard_normal((len(apart), aps))
    return shadowing


def draw_gain_over_noise_db(
    config: Config, ap_position_m: Floats, ue_position_m: Floats, rng: np.random.Generator
) -> Floats:
    """Draw the gains over noise (K, L): path gain plus shadowing, minus the noise power."""
    shadowing = draw_shadowing_db(config, ue_position_m, len(ap_position_m), rng)
    return path_gain_db(config, ap_position_m, ue_position_m) + shadowing - config.noise_dbm


@functools.lru_cache(maxsize=4)
def _harmonics(
    antennas: int, azimuth_spread_deg: float, elevation_spread_deg: float
) -> list[tuple[Ints, Ints, Complexes]]:
    """Return the Fourier series in azimuth φ and elevation θ of T[0, n], for each lag n ≥ 1.

    A series is the orders in φ, the orders in θ, and a matrix of coefficients.

    exp(jπ n sin φ cos θ) is periodic in both angles, and averaging harmonic u over a normal
    deviation σ multiplies it by exp(−u²σ²/2). So the expectation is exact, without quadrature.
    """
    series: list[tuple[Ints, Ints, Complexes]] = []
    for lag in range(1, antennas):
        size = 2 * math.ceil(1.1 * math.pi * lag + 32)
        angle = 2 * np.pi * np.arange(size) / size
        order = np.fft.fftfreq(size, 1 / size).round().astype(np.int64)
        weight = np.fft.fft2(np.exp(1j * np.pi * lag * np.outer(np.sin(angle), np.cos(angle))))
        weight *= np.outer(
            np.exp(-0.5 * (order * math.radians(azimuth_spread_deg)) ** 2),
            np.exp(-0.5 * (order * math.radians(elevation_spread_deg)) ** 2),
        )
        matters = np.abs(weight) > 1e-14 * size**2
        rows, columns = matters.any(axis=1), matters.any(axis=0)
        series.append((order[rows], order[columns], weight[np.ix_(rows, columns)] / size**2))
    return series


def local_scattering(config: Config, azimuth: Floats, elevation: Floats) -> Complexes:
    """Return the local scattering model's correlation matrices T (..., N, N) for angles in radians.

    T is Hermitian and Toeplitz, with T[0, n] = E{exp(jπ n sin(φ + δ) cos(θ + ε))}, where φ and θ
    are the azimuth and elevation, and δ and ε are normal with the configured spreads.
    """
    series = _harmonics(config.antennas, config.azimuth_spread_deg, config.elevation_spread_deg)
    first_row = np.ones((azimuth.size, config.antennas), dtype=np.complex128)
    # Sines and cosines take most of the time, so all lags and both signs of an order share them.
    highest = np.max([(0, 0), *((abs(u).max(), abs(v).max()) for u, v, _ in series)], axis=0)
    turns = np.exp(1j * np.outer(azimuth, np.arange(highest[0] + 1)))
    turns = np.hstack([turns, turns[:, :0:-1].conj()])
    cosines = np.cos(np.outer(elevation, np.arange(highest[1] + 1)))
    for lag, (u, v, weight) in enumerate(series, start=1):
        # The series is even in θ, so cosines suffice there. As a stack of small products, BLAS
        # starts no threads, which would spin on and slow down whatever else is running.
        along_azimuth = (cosines.take(abs(v), axis=1)[:, None] @ weight.T)[:, 0]
        first_row[:, lag] = (along_azimuth * turns.take(u, axis=1)).sum(axis=1)
    lags = np.arange(config.antennas) - np.arange(config.antennas)[:, None]
    matrices = np.where(lags >= 0, first_row[:, np.abs(lags)], first_row[:, np.abs(lags)].conj())
    return matrices.reshape(*azimuth.shape, config.antennas, config.antennas)


def spatial_correlation(config: Config, ap_position_m: Floats, ue_position_m: Floats) -> Complexes:
    """Compute each link's normalised spatial correlation matrix T = R/β from the positions.

    Each AP is a half-wavelength uniform linear array, under the local scattering model.

    Args:
        config: Gives the number of antennas N, the angular spreads, the height and the wrap-around.
        ap_position_m: (L, 2), the APs' x and y.
        ue_position_m: (K, 2), the UEs' x and y.

    Returns:
        (K, L, N, N), Hermitian matrices with ones on the diagonal.

    Example:
        >>> import numpy as np
        >>> import cfenv
        >>> from cfenv.model.propagation import spatial_correlation
        >>> aps, ues = np.array([[0.0, 0.0]]), np.array([[100.0, 0.0], [0.0, 100.0]])
        >>> spatial_correlation(cfenv.Config(), aps, ues).shape
        (2, 1, 4, 4)
    """
    offset = offsets_m(config, ue_position_m, ap_position_m)
    azimuth = np.arctan2(offset[..., 1], offset[..., 0])
    elevation = np.arcsin(np.minimum(config.height_m / _distance_m(config, offset), 1))
    return local_scattering(config, azimuth, elevation)
