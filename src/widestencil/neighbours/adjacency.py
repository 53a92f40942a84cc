"""Which nodes share a cell. Where cells are stretched, the nearest nodes lie on a line, and
stencils count layers of cells instead."""

import numpy as np
from scipy.sparse import csr_array, vstack

from .._threads import run, spans
from .._types import Floats, Ints, Mask
from ..geometry.points import nearest
from ..geometry.regions import triangulate

# Cells are stretched where they are this much longer than wide.
STRETCHED = 3.0
# Bare points are triangulated if, at this share of so many probes, the nearest few lie this flat.
FLAT_SHARE, PROBES, FLAT = 0.01, 1000, 5.0
NEAREST = {2: 12, 3: 32}
# The nodes that one thread takes at a time.
BATCH = 1 << 14


class Adjacency:
    """`cells` hold a layout's node numbers."""

    def __init__(self, points: Floats, cells: list[Ints], workers: int = 1) -> None:
        self.points, size = points, len(points)
        widths = np.concatenate([[0], *(np.full(len(c), c.shape[1]) for c in cells)])
        nodes = np.concatenate([c.ravel() for c in cells])
        start = np.cumsum(widths, dtype=np.intc if len(nodes) < 2**31 else np.int64)
        incidence = csr_array((np.ones(len(nodes), bool), nodes, start), (len(widths) - 1, size))
        members = csr_array(incidence.T)

        def task(span: tuple[int, int]) -> tuple[csr_array, Floats]:
            rows = members[slice(*span)] @ incidence
            return rows, aspect(self._covariance(np.arange(*span), rows))

        graphs, aspects = zip(*run(task, spans(size, BATCH), workers))
        self.graph, self.aspect = vstack(graphs, "csr"), np.concatenate(aspects)
        self.stretched: Mask = self.aspect > STRETCHED

    @classmethod
    def infer(cls, points: Floats, boundary: Mask) -> "Adjacency | None":
        """Delaunay's simplices, for bare points that look like those of stretched cells."""
        inside = points[~boundary]
        count = NEAREST[points.shape[1]]
        if len(inside) <= count:
            return None
        probes = inside[:: 1 + len(inside) // PROBES]
        v = inside[nearest(inside, probes, count + 1)[1]] - probes[:, None]
        if (aspect(v.swapaxes(1, 2) @ v) > FLAT).mean() < FLAT_SHARE:
            return None
        simplices = triangulate(points)[0]
        # The others may span a hole.
        return cls(points, [simplices[~boundary[simplices].all(axis=1)]])

    def covariance(self, nodes: Ints) -> Floats:
        """Σ v vᵀ over the vectors to the nodes that share a cell with each."""
        return self._covariance(nodes, self.graph[nodes])

    def _covariance(self, nodes: Ints, rows: csr_array) -> Floats:
        dim = self.points.shape[1]
        row = np.repeat(np.arange(len(nodes)), np.diff(rows.indptr))
        v = (np.take(self.points, rows.indices, 0) - np.take(self.points, nodes[row], 0)).T
        total = np.empty((len(nodes), dim, dim))
        for a, b in zip(*np.triu_indices(dim)):
            total[:, a, b] = total[:, b, a] = np.bincount(row, v[a] * v[b], len(nodes))
        return total

    def layers(self, nodes: Ints, depth: int) -> csr_array:
        """For each node, those within `depth` cells. An entry is 1 more than the cells between."""
        size = len(nodes)
        reached = csr_array(
            (np.ones(size, bool), nodes, np.arange(size + 1)), (size, len(self.points))
        )
        visits, front = reached.astype(np.intc), reached
        for layer in range(depth):
            front = (front @ self.graph) > reached
            reached, visits = reached + front, visits + front * np.intc(layer + 2)
        return visits


def aspect(covariance: Floats) -> Floats:
    """The longest axis of each ellipse over its shortest."""
    spectrum = _spectrum(covariance)
    longest = np.maximum(spectrum[:, -1], 1e-200)
    return np.sqrt(spectrum[:, -1] / np.maximum(spectrum[:, 0], 1e-16 * longest))


def _spectrum(matrices: Floats) -> Floats:
    if matrices.shape[1] != 2:
        return np.asarray(np.linalg.eigvalsh(matrices), float)
    a, b, c = matrices[:, 0, 0], matrices[:, 1, 0], matrices[:, 1, 1]
    most = (a + c) / 2 + np.hypot((a - c) / 2, b)
    size = np.where(most == 0, 1, most)
    return np.column_stack([a / size * c - b / size * b, most])
