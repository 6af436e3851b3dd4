"""Pilot assignment and MMSE channel estimation."""

import numpy as np

from cfenv.arrays import Complexes, Floats, Ints
from cfenv.model.config import Config


def assign_pilots(gain_over_noise_db: Floats, tau_p: int) -> Ints:
    """(K,): the first τp UEs get their own; a later one the quietest at its strongest AP."""
    gain = 10 ** (gain_over_noise_db / 10)
    pilot = np.arange(len(gain))
    for k in range(tau_p, len(gain)):
        heard = np.bincount(pilot[:k], weights=gain[:k, np.argmax(gain[k])], minlength=tau_p)
        pilot[k] = np.argmin(heard)
    return pilot


def mmse_estimators(
    config: Config, correlation: Complexes, pilot: Ints
) -> tuple[Complexes, Complexes]:
    """A and E, both (K, L, N, N), from R of the same shape.

    The received pilot is √τp Ψ^½ z with z ~ CN(0, I), so the estimate is ĥ_k = A_k z, with
    one z for all the UEs on a pilot. E_k = R_k − A_k A_kᴴ is the error's covariance.
    """
    energy = config.pilot_power_mw * config.tau_p
    shared = (pilot[:, None] == pilot).astype(np.float64)
    psi = energy * np.tensordot(shared, correlation, axes=1) + np.eye(config.antennas)
    adjoint = np.sqrt(energy) * np.linalg.solve(np.linalg.cholesky(psi), correlation)
    estimator = adjoint.conj().swapaxes(-1, -2)
    return estimator, correlation - estimator @ adjoint
