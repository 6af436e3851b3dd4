"""A mixed-integer linear program, in a form that is independent of any solver."""

import copy
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats, Ints

Term = tuple[ArrayLike, ArrayLike]
"""Coefficients and column indices. The last axis is summed, and the other axes index the rows."""


class Squares(NamedTuple):
    """The constraint Σ weights · v[columns]² ≤ v[head]², or ≤ v[head] if it is no cone."""

    weights: Floats
    columns: Ints
    head: int
    is_cone: bool


class Matrices(NamedTuple):
    """Minimise cost · v, with 0 ≤ v ≤ upper and matrix v ≤ limit, or = limit where `equal`."""

    cost: Floats
    upper: Floats
    integer: Bools
    matrix: "scipy.sparse.csr_array[np.float64]"
    limit: Floats
    equal: Bools
    quadratic: tuple[Squares, ...] = ()


class Program:
    """A builder to which columns and rows are added in blocks. Every column is at least 0."""

    def __init__(self) -> None:
        self.upper: Floats = np.zeros(0)
        self._integer: Bools = np.zeros(0, dtype=np.bool_)
        self._entries: list[tuple[Floats, Ints, Ints]] = []
        self._limits: list[Floats] = []
        self._equal: list[Bools] = []
        self._squares: list[Squares] = []
        self._row_count = 0
        self._column_labels: list[tuple[str, Ints]] = []
        self._row_labels: list[tuple[str, int]] = []

    def copy(self) -> Self:
        """Return a copy, to which more can be added without changing this program."""
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin

    def add_columns(
        self, name: str, labels: ArrayLike, upper: ArrayLike = 1, *, integer: bool = True
    ) -> Ints:
        """Add a column, binary by default, for each row of `labels`, and return their indices."""
        indices = np.asarray(labels, dtype=np.int64)
        first, count = len(self.upper), len(indices)
        self.upper = np.append(self.upper, np.broadcast_to(upper, count))
        self._integer = np.append(self._integer, np.full(count, integer))
        self._column_labels.append((name, indices))
        return np.arange(first, first + count)

    def add_grid(
        self, name: str, shape: tuple[int, ...], upper: ArrayLike = 1, *, integer: bool = True
    ) -> Ints:
        """Add an array of columns, and return their indices in the same shape."""
        labels = np.argwhere(np.ones(shape))
        bounds = np.broadcast_to(upper, shape).ravel()
        return self.add_columns(name, labels, bounds, integer=integer).reshape(shape)

    def add_rows(self, name: str, *terms: Term, limit: float = 0.0, equal: bool = False) -> None:
        """Add the rows Σ terms ≤ limit, or = limit. The terms are broadcast against each other."""
        columns = [np.atleast_1d(np.asarray(each, dtype=np.int64)) for _, each in terms]
        shape = np.broadcast_shapes(*(each.shape[:-1] for each in columns))
        count = int(np.prod(shape))
        rows = self._row_count + np.arange(count).reshape(*shape, 1)
        for (coefficients, _), column in zip(terms, columns, strict=True):
            entries = np.broadcast_arrays(np.asarray(coefficients, dtype=np.float64), rows, column)
            self._entries.append((entries[0].ravel(), entries[1].ravel(), entries[2].ravel()))
        self._limits.append(np.full(count, float(limit)))
        self._equal.append(np.full(count, equal))
        self._row_labels.append((name, count))
        self._row_count += count

    def add_squares(self, weights: Floats, columns: Ints, head: int, is_cone: bool = True) -> None:
        """Add a convex quadratic constraint, which only SCIP and Gurobi take. See `Squares`."""
        self._squares.append(Squares(weights, columns, int(head), is_cone))

    def matrices(self, minimise: Ints, weights: ArrayLike = 1) -> Matrices:
        """Assemble the program, with a weighted sum of some columns as its objective."""
        values, rows, columns = (np.concatenate(each) for each in zip(*self._entries, strict=True))
        shape = (self._row_count, len(self.upper))
        matrix = scipy.sparse.coo_array((values, (rows, columns)), shape=shape).tocsr()
        matrix.eliminate_zeros()
        cost = np.zeros(len(self.upper))
        cost[minimise] = weights
        limit, equal = np.concatenate(self._limits), np.concatenate(self._equal)
        return Matrices(cost, self.upper, self._integer, matrix, limit, equal, tuple(self._squares))

    def column_names(self) -> list[str]:
        """Return the name of each column, such as `x_3_12`."""
        return [
            "_".join([name, *map(str, label)])
            for name, labels in self._column_labels
            for label in labels.tolist()
        ]

    def row_names(self) -> list[str]:
        """Return the name of each row, which is its block's name and its number in the program."""
        names = [name for name, count in self._row_labels for _ in range(count)]
        return [f"{name}_{row}" for row, name in enumerate(names)]
