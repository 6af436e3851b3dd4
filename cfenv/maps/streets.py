"""The streets of a radio map: its walkable cells as a graph, and the shortest ways between them."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints

_STEPS = [(row, column) for row in (-1, 0, 1) for column in (-1, 0, 1) if row or column]


class Tree(NamedTuple):
    """The shortest ways between one node, the root, and all others.

    Attributes:
        distance_m: (nodes,), the length of each way, or inf if there is none.
        predecessor: (nodes,), the next node on the way to the root. It is negative at the root.
    """

    distance_m: Floats
    predecessor: Ints

    def way_to_root(self, node: int) -> list[int]:
        """Return the nodes from this one to the root."""
        way = [node]
        while (node := self.predecessor.item(node)) >= 0:
            way.append(node)
        return way


class Streets:
    """A graph with a node at the centre of each walkable cell, joined to its eight neighbours.

    A diagonal step needs both cells beside it to be walkable, so that no way cuts a corner.

    Attributes:
        position_m: (nodes, 2), each node's x and y.
        weight: (nodes,), in proportion to which destinations are drawn.
    """

    def __init__(
        self, walkable: Bools, weight: Floats | None, cell_m: float, origin_m: Floats
    ) -> None:
        from scipy import ndimage, sparse  # Imported late, which keeps `import cfenv` quick.

        self._cell_m, self._origin_m = cell_m, origin_m
        # The nodes of a connected component are consecutive, so one cumulative sum serves them all.
        labels = ndimage.label(walkable)[0]
        row, column = np.nonzero(walkable)
        order = np.argsort(labels[row, column], kind="stable")
        row, column = row[order], column[order]
        self._component = labels[row, column]
        self.position_m: Floats = origin_m + (np.column_stack([column, row]) + 0.5) * cell_m
        self.weight: Floats = np.ones(len(row)) if weight is None else weight[row, column]
        self._cumulative = np.append(0, np.cumsum(self.weight / self.weight.max()))

        self._node = np.full(np.add(walkable.shape, 2), -1, np.int32)  # With a border of walls
        row, column = row + 1, column + 1
        self._node[row, column] = np.arange(len(row))
        beside = {(i, j): self._node[row + i, column + j] for i, j in [(0, 0), *_STEPS]}
        neighbour = np.column_stack([beside[step] for step in _STEPS])
        is_open = np.column_stack([(beside[i, 0] >= 0) & (beside[0, j] >= 0) for i, j in _STEPS])
        is_open &= neighbour >= 0
        length_m = np.broadcast_to(cell_m * np.linalg.norm(_STEPS, axis=1), is_open.shape)
        starts = np.append(0, is_open.sum(axis=1).cumsum()).astype(np.int32)
        edges = length_m[is_open], neighbour[is_open], starts
        self._graph = sparse.csr_array(edges, shape=(len(row), len(row)))

    def node_at(self, position_m: Floats) -> int | None:
        """Return the node of the cell that holds a point (2,), or None if it is not walkable."""
        cell = np.floor((position_m - self._origin_m) / self._cell_m)[::-1] + 1
        row, column = cell.clip(0, np.subtract(self._node.shape, 1)).astype(int)
        return None if (node := self._node.item(row, column)) < 0 else node

    def draw_node(self, rng: np.random.Generator, reachable_from: int | None = None) -> int:
        """Draw a node by its weight: among all, or among those that a way leads to."""
        first, end = 0, len(self.weight)
        if reachable_from is not None:
            label = self._component[reachable_from]
            first = int(self._component.searchsorted(label, "left"))
            end = int(self._component.searchsorted(label, "right"))
        level = rng.uniform(self._cumulative[first], self._cumulative[end])
        return min(int(self._cumulative.searchsorted(level, "right")), end) - 1

    def tree(self, root: int) -> Tree:
        """Find the shortest ways between a node and all others, by Dijkstra's algorithm."""
        from scipy.sparse.csgraph import dijkstra

        distance_m, predecessor = dijkstra(self._graph, indices=[root], return_predecessors=True)
        return Tree(distance_m[0], predecessor[0])
