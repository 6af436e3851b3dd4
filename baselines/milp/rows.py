"""The SINR rows: their coefficients, and how they are made safe for a floating-point solver."""

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.model.problem import Problem

from .program import Program

_SMALLEST = 1e-6
"""The least coefficient, and the slack, of a relaxed row. Solvers' tolerances lie below it."""


def sinr_coefficients(problem: Problem, k: int, ues: Ints, aps: Ints) -> Floats:
    """(i, l, r): C̄_ki of (8). UE k meets its target when Σ_i x_iᵀ C̄_ki x_i + 1 ≤ 0, as in (9)."""
    terms = problem.network.terms
    factor = terms.factor[k][ues][:, :, aps]
    coefficients: Floats = factor.swapaxes(1, 2) @ factor
    diagonal = np.arange(len(aps))
    coefficients[:, diagonal, diagonal] += terms.variance[k][np.ix_(ues, aps)]
    amplitude = terms.amplitude[k, aps]
    coefficients[ues == k] -= np.outer(amplitude, amplitude) / problem.min_sinr[k]
    return coefficients


def clipped(coefficients: Floats) -> Floats:
    """Coefficients of less range that give c · v + 1 ≤ 0 the same 0/1 solutions.

    A term that alone breaks the row, or alone satisfies it, need be no larger than that takes.
    """
    capped = np.minimum(coefficients, -coefficients.clip(max=0).sum())
    result: Floats = np.maximum(capped, -1 - capped.clip(min=0).sum())
    return result


def add_scaled_row(
    program: Program, name: str, coefficients: Floats, columns: Ints, limit: float, *, relax: bool
) -> None:
    """Add a row over 0/1 columns, scaled so that its largest coefficient is 1.

    With `relax`, coefficients that a solver could not tell from 0 are rounded down, and the limit
    up. That only ever admits more plans, and the evaluator turns those away.
    """
    scale = max(np.abs(coefficients).max(initial=0), abs(limit), 1.0)
    values, limit = coefficients / scale, limit / scale
    if relax:
        values = np.where(np.abs(values) < _SMALLEST, -_SMALLEST * (values < 0), values)
        limit += _SMALLEST
    program.add_rows(name, (values, columns), limit=limit)
