"""The channel statistics b and C of (4) and (5), stored as a diagonal plus a low-rank factor."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Complexes, Floats, as_complexes, as_floats, require
from cfenv.model.config import check_size

_ROUNDING = 1e-13
"""Correlation coefficients and eigenvalues below this are rounding errors of float64."""
_INDEFINITE = 1e-5
"""Negative eigenvalues up to this size are rounding errors of a file in single precision."""
_SAMPLING_NOISE = 0.3
"""The tolerated error of a sampled mean, relative to √(second moment): 3/√S for S = 100 samples."""


@dataclass(frozen=True, eq=False, repr=False)
class Statistics:
    """The means b and second moments C of the precoded channels, which determine every SINR.

    C_ki = diag(variance[k, i]) + factor[k, i]ᵀ factor[k, i], plus b_k b_kᵀ where i = k. This form
    is positive semidefinite by construction, and takes O(K²L) memory for a drawn network. Build one
    with `from_moments` or `from_dense`, and pass it to `cfenv.build_network`.

    Attributes:
        signal: (K, L), the mean b_kl of UE k's channel from AP l under its own precoder.
        variance: (K, K, L), the non-coherent interference at UE k from AP l's precoder for UE i.
        factor: (K, K, R, L), the coherent interference. R is 0 with orthogonal pilots, 2 with
            shared pilots, and up to L for a dense C.

    Example:
        >>> import cfenv
        >>> statistics = cfenv.generate({"aps": 4, "ues": 3}, seed=0).statistics
        >>> statistics.signal.shape, statistics.dense(0, 1).shape
        ((3, 4), (4, 4))
    """

    signal: Floats
    variance: Floats
    factor: Floats

    def __post_init__(self) -> None:
        signal = as_floats("signal", self.signal)
        if signal.ndim != 2 or signal.size == 0:
            raise ValueError(f"signal must have shape (UEs, APs), not {signal.shape}")
        ues, aps = signal.shape
        rank = np.shape(self.factor)[2] if np.ndim(self.factor) == 4 else 0
        variance = as_floats("variance", self.variance, (ues, ues, aps))
        factor = as_floats("factor", self.factor, (ues, ues, rank, aps))
        require("signal", signal, signal >= 0, "at least 0, as in (4)")
        require("variance", variance, variance >= 0, "at least 0")
        vars(self).update(signal=signal, variance=variance, factor=factor)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.signal, self.variance, self.factor)

    @classmethod
    def from_moments(cls, mean: ArrayLike, second: ArrayLike) -> Self:
        """Build the statistics of any precoder and estimator, if APs have independent channels.

        Args:
            mean: (K, K, L). Entry [k, i, l] is E{h_klᴴ w_il}, where h_kl is UE k's channel from AP
                l, normalised by the noise in mW, and w_il is that AP's precoder for UE i, with
                E‖w‖² = 1. For i = k it must be real and at least 0, apart from sampling noise,
                which is dropped.
            second: (K, K, L), E{|h_klᴴ w_il|²}.

        Raises:
            ValueError: If the shapes differ, or a second moment is less than its squared mean.

        Example:
            >>> import cfenv
            >>> statistics = cfenv.Statistics.from_moments([[[2, 1]]], [[[5, 3]]])  # 1 UE, 2 APs
            >>> statistics.signal.tolist(), statistics.variance.tolist()
            ([[2.0, 1.0]], [[[1.0, 2.0]]])
        """
        mean, second = _checked_moments(mean, second)
        own = np.arange(len(mean))
        factor = np.stack([mean.real, mean.imag], axis=2)
        factor[own, own] = 0
        variance = np.maximum(second - np.abs(mean) ** 2, 0)
        return cls(mean[own, own].real, variance, factor if factor.any() else factor[:, :, :0])

    @classmethod
    def from_dense(cls, b: ArrayLike, c: ArrayLike, *, first_index: int = 0) -> Self:
        """Build the statistics from b and the full matrices C_ki.

        Args:
            b: (K, L), as in (4).
            c: (K, K, L, L), as in (5). Only the symmetric real part of each C_ki enters the SINR,
                so only that is kept.
            first_index: The number of the first UE in error messages, such as 1 for MATLAB's.

        Raises:
            ValueError: If a C_ki, or C_kk − b_k b_kᵀ, is not positive semidefinite.

        Example:
            >>> import cfenv
            >>> statistics = cfenv.Statistics.from_dense([[2, 1]], [[[[5, 2], [2, 3]]]])
            >>> statistics.variance.tolist()
            [[[1.0, 2.0]]]
        """
        signal, dense = as_floats("b", b), np.asarray(c)
        if signal.ndim != 2:
            raise ValueError(f"b must have shape (UEs, APs), not {signal.shape}")
        ues, aps = signal.shape
        check_size(ues, aps, dense=True)
        if dense.shape != (ues, ues, aps, aps):
            raise ValueError(f"C must have shape {(ues, ues, aps, aps)}, not {dense.shape}")
        require("C", dense, np.isfinite(dense), "finite")
        variance = np.zeros((ues, ues, aps))
        columns = {}
        for k, i in np.ndindex(ues, ues):
            matrix = dense[k, i].real.astype(np.float64)
            scale = np.sqrt(np.abs(matrix.diagonal()))
            if i == k:
                matrix -= np.outer(signal[k], signal[k])
            split = _split((matrix + matrix.T) / 2, scale)
            if split is None:
                name = f"C for k = {k + first_index}, i = {i + first_index}"
                raise ValueError(
                    f"{name}{', less b bᵀ,' if i == k else ''} is not positive semidefinite, "
                    "so it gives some plans a negative interference"
                )
            variance[k, i], columns[k, i] = split
        factor = np.zeros((ues, ues, max(map(len, columns.values())), aps))
        for (k, i), rows in columns.items():
            factor[k, i, : len(rows)] = rows
        return cls(signal, variance, factor)

    def diagonals(self) -> Floats:
        """Return the diagonal of every C_ki, with shape (K, K, L)."""
        own = np.eye(len(self.signal))[:, :, None] * self.signal**2
        return np.asarray(self.variance + (self.factor**2).sum(axis=2) + own)

    def dense(self, k: int, i: int) -> Floats:
        """Return the full matrix C_ki (L, L), which gives UE i's interference at UE k."""
        matrix: Floats = np.diag(self.variance[k, i]) + self.factor[k, i].T @ self.factor[k, i]
        return matrix + np.outer(self.signal[k], self.signal[k]) if i == k else matrix


def _checked_moments(mean: ArrayLike, second: ArrayLike) -> tuple[Complexes, Floats]:
    mean = as_complexes("mean", mean)
    if mean.ndim != 3 or mean.shape[0] != mean.shape[1] or mean.size == 0:
        raise ValueError(f"mean must have shape (UEs, UEs, APs), not {mean.shape}")
    check_size(*mean.shape[1:])
    second = as_floats("second", second, mean.shape)
    slack = _INDEFINITE * second.max(axis=1, keepdims=True)
    rule = "at least |mean|², being the mean of the square and not the variance"
    require("second", second, second + slack >= np.abs(mean) ** 2, rule)
    own = np.eye(len(mean), dtype=np.bool_)[..., None]
    cleaned = np.where(own, np.maximum(mean.real, 0), mean)
    rule = "real and at least 0 for a UE's own precoder, as in (4)"
    require("mean", mean, np.abs(mean - cleaned) <= _SAMPLING_NOISE * np.sqrt(np.abs(second)), rule)
    return cleaned, second


def _split(matrix: Floats, scale: Floats) -> tuple[Floats, Floats] | None:
    """Split a symmetric matrix into a diagonal (L,) and a factor (R, L). None if it is indefinite.

    Gains span ten orders of magnitude, so the matrix is first scaled to a diagonal near 1. The
    diagonal is made as large as possible, because the search's bounds are exact on that part.
    """
    scale = np.where(scale > 0, scale, max(scale.max(), 1e-150) * 1e-8)
    unit = matrix / np.outer(scale, scale)
    if np.linalg.eigvalsh(unit)[0] < -_INDEFINITE:
        return None
    diagonal = np.maximum(matrix.diagonal(), 0)
    if np.abs(unit - np.diag(unit.diagonal())).max() < _ROUNDING:
        return diagonal, np.zeros((0, len(matrix)))
    if (unit.diagonal() > _INDEFINITE**0.5).all():
        scale = np.sqrt(diagonal)
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    least = max(values[0], 0)
    kept = values - least > _ROUNDING
    return least * scale**2, (vectors[:, kept] * np.sqrt(values[kept] - least)).T * scale
