"""Pilot assignment, MMSE channel estimation, and the moments of LP-MMSE and MR precoding.

This is the fast form of the steps from `channels` to `moments` in `equations.py`. The moments are
Monte Carlo averages over the channel estimates.

The estimation error is independent of every precoder, so it is averaged exactly:
E{h_kᴴ w_i} = E{ĥ_kᴴ w_i} and E{|h_kᴴ w_i|²} = E{|ĥ_kᴴ w_i|² + w_iᴴ E_k w_i}.

In the kernels a complex vector over the realisations is an array (2, S) of real and imaginary
parts, so that each innermost loop runs over the realisations.
"""

import functools

import numpy as np

from cfenv.arrays import Complexes, Floats, Ints
from cfenv.compiled import kernel
from cfenv.model.config import Config

_BLOCK = 512
"""The number of realisations that are handled at once, which bounds the memory."""
_kernel = functools.partial(kernel, fastmath={"reassoc", "contract", "nsz"})
"""The compiler may reorder these kernels' sums. Restructuring them can therefore change the last
bits of a seed's network, and with them the hashes in stored runs."""


def assign_pilots(gain_over_noise_db: Floats, tau_p: int) -> Ints:
    """Assign a pilot (K,) to each UE, given the gains (K, L).

    The first τp UEs get one each. Each later UE takes the pilot whose earlier UEs have the least
    summed gain at its strongest AP.
    """
    gain = 10 ** (gain_over_noise_db / 10)
    pilot = np.arange(len(gain))
    for k in range(tau_p, len(gain)):
        heard = np.bincount(pilot[:k], weights=gain[:k, np.argmax(gain[k])], minlength=tau_p)
        pilot[k] = np.argmin(heard)
    return pilot


def mmse_estimators(
    config: Config, correlation: Complexes, pilot: Ints
) -> tuple[Complexes, Complexes]:
    """Return the estimators A and error covariances E (K, L, N, N), from R of the same shape.

    The received pilot is √τp Ψ^½ z with z ~ CN(0, I), so the estimate is ĥ_k = A_k z, with
    one z for all the UEs on a pilot. The error's covariance is E_k = R_k − A_k A_kᴴ.
    """
    energy = config.pilot_power_mw * config.tau_p
    shared = (pilot[:, None] == pilot).astype(np.float64)
    psi = energy * np.tensordot(shared, correlation, axes=1) + np.eye(config.antennas)
    adjoint = np.sqrt(energy) * np.linalg.solve(np.linalg.cholesky(psi), correlation)
    estimator = adjoint.conj().swapaxes(-1, -2)
    return estimator, correlation - estimator @ adjoint


@_kernel
def _add_product(total: Floats, x: Floats, y: Floats, scale: float, y_sign: float) -> None:
    """total += scale · x · y, with y conjugated if `y_sign` is −1."""
    for s in range(total.shape[1]):
        real, imag = scale * y[0, s], scale * y_sign * y[1, s]
        total[0, s] += x[0, s] * real - x[1, s] * imag
        total[1, s] += x[0, s] * imag + x[1, s] * real


@_kernel
def _estimate(estimator: Complexes, pilot: Ints, noise: Floats, estimate: Floats) -> None:
    """Add ĥ_k = A_k z to `estimate`. Each real and imaginary part of `noise` has variance 1."""
    for k in range(estimate.shape[0]):
        for a in range(estimate.shape[1]):
            out = estimate[k, a]
            for b in range(estimate.shape[1]):
                weight, z = estimator[k, a, b] * 0.5**0.5, noise[pilot[k], b]
                for s in range(out.shape[1]):
                    out[0, s] += weight.real * z[0, s] - weight.imag * z[1, s]
                    out[1, s] += weight.real * z[1, s] + weight.imag * z[0, s]


@_kernel
def _factorise(estimate: Floats, floor: Complexes, power: float, root: Floats) -> None:
    """Write the Cholesky factor of p Σ ĥ ĥᴴ + `floor` into `root`, with its diagonal inverted."""
    for a in range(root.shape[0]):
        for b in range(a + 1):
            entry = root[a, b]
            for s in range(entry.shape[1]):
                entry[0, s], entry[1, s] = floor[a, b].real, floor[a, b].imag
            for k in range(estimate.shape[0]):
                _add_product(entry, estimate[k, a], estimate[k, b], power, -1.0)
            for c in range(b):
                _add_product(entry, root[a, c], root[b, c], -1.0, -1.0)
            if a == b:
                for s in range(entry.shape[1]):
                    entry[0, s] = 1 / np.sqrt(entry[0, s])
            else:
                _scale(entry, root[b, b, 0])


@_kernel
def _scale(x: Floats, by: Floats) -> None:
    for s in range(x.shape[1]):
        x[0, s] *= by[s]
        x[1, s] *= by[s]


@_kernel
def _solve(root: Floats, v: Floats) -> None:
    """Turn ĥ_k into v_k in place, by forward and back substitution."""
    antennas = root.shape[0]
    for a in range(antennas):
        for b in range(a):
            _add_product(v[a], v[b], root[a, b], -1.0, 1.0)
        _scale(v[a], root[a, a, 0])
    for a in range(antennas - 1, -1, -1):
        for b in range(a + 1, antennas):
            _add_product(v[a], v[b], root[b, a], -1.0, -1.0)
        _scale(v[a], root[a, a, 0])


@_kernel
def _accumulate(
    estimate: Floats, v: Floats, heard: Floats, mean: Complexes, second: Floats, outer: Complexes
) -> None:
    """Add the realisations of ĥ_kᴴ v_i, |ĥ_kᴴ v_i|² and v_i v_iᴴ to the last three arguments."""
    ues, antennas, _, samples = estimate.shape
    for i in range(ues):
        for k in range(i + 1):  # ĥ_kᴴ v_i is Hermitian in k and i.
            for s in range(samples):
                heard[0, s] = heard[1, s] = 0.0
            for a in range(antennas):
                _add_product(heard, v[i, a], estimate[k, a], 1.0, -1.0)
            real = imag = square = 0.0
            for s in range(samples):
                real += heard[0, s]
                imag += heard[1, s]
                square += heard[0, s] ** 2 + heard[1, s] ** 2
            mean[k, i] += complex(real, imag)
            second[k, i] += square
            mean[i, k], second[i, k] = mean[k, i].conjugate(), second[k, i]
        for a in range(antennas):
            for b in range(a + 1):
                x, y = v[i, a], v[i, b]
                real = imag = 0.0
                for s in range(samples):
                    real += x[0, s] * y[0, s] + x[1, s] * y[1, s]
                    imag += x[1, s] * y[0, s] - x[0, s] * y[1, s]
                outer[i, a, b] += complex(real, imag)
                outer[i, b, a] = outer[i, a, b].conjugate()


@_kernel
def _precode(root: Floats, v: Floats) -> None:
    for k in range(v.shape[0]):
        _solve(root, v[k])


def precoding_moments(
    config: Config, correlation: Complexes, pilot: Ints, rng: np.random.Generator
) -> tuple[Complexes, Floats]:
    """Estimate E{h_klᴴ w_il} and E{|h_klᴴ w_il|²}, both (K, K, L), from R (K, L, N, N)."""
    ues, aps, antennas, _ = correlation.shape
    used, pilot = np.unique(pilot, return_inverse=True)
    estimator, error = (
        np.ascontiguousarray(part.swapaxes(0, 1))
        for part in mmse_estimators(config, correlation, pilot)
    )
    floor = config.pilot_power_mw * error.sum(axis=1) + np.eye(antennas)
    mean = np.zeros((aps, ues, ues), dtype=np.complex128)
    second = np.zeros((aps, ues, ues))
    outer = np.zeros((aps, ues, antennas, antennas), dtype=np.complex128)
    for done in range(0, config.realisations, _BLOCK):
        vector = (antennas, 2, min(_BLOCK, config.realisations - done))
        noise, estimate, v, root = (np.empty((n, *vector)) for n in (len(used), ues, ues, antennas))
        for ap in range(aps):
            rng.standard_normal(out=noise)
            estimate.fill(0)
            _estimate(estimator[ap], pilot, noise, estimate)
            np.copyto(v, estimate)
            if config.precoder == "lp-mmse":
                _factorise(estimate, floor[ap], config.pilot_power_mw, root)
                _precode(root, v)
            _accumulate(estimate, v, noise[0, 0], mean[ap], second[ap], outer[ap])

    flat = (aps, ues, antennas**2)
    second += (error.reshape(flat) @ outer.conj().reshape(flat).swapaxes(1, 2)).real
    norm = np.einsum("liaa->li", outer).real[:, None]
    mean *= (pilot[:, None] == pilot) / np.sqrt(norm * config.realisations)
    own = np.arange(ues)
    mean[:, own, own] = mean[:, own, own].real
    return mean.transpose(1, 2, 0), (second / norm).transpose(1, 2, 0)
