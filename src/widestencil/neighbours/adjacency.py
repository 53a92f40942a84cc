"""Which nodes share a cell. Where cells are stretched, the nearest nodes lie on a line, and
stencils count layers of cells instead."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from .._threads import run, spans
from .._types import Floats, Ints, Mask
from .._vectors import extent
from ..geometry.points import nearest
from ..geometry.regions import triangulate

if TYPE_CHECKING:
    from .layout import Layout

# Cells are stretched where they are this much longer than wide.
STRETCHED = 3.0
# Bare points are triangulated if, at this share of so many probes, the nearest few lie this flat.
FLAT_SHARE, PROBES, FLAT = 0.01, 1000, 5.0
# The axes are first scaled alike if that makes the nearest few round, or this much further apart.
EVENER = 1.3
NEAREST = {2: 12, 3: 32}
# The nodes that one thread takes at a time.
BATCH = 1 << 14


class Adjacency:
    """`cells` hold a layout's node numbers."""

    def __init__(self, layout: "Layout", cells: list[Ints]) -> None:
        self.points, self._spreads, size = layout.points, layout.kernels.spreads, len(layout.points)
        widths = np.concatenate([[0], *(np.full(len(c), c.shape[1]) for c in cells)])
        nodes = np.concatenate([c.ravel() for c in cells])
        start = np.cumsum(widths, dtype=np.intc if len(nodes) < 2**31 else np.int64)
        entries = np.ones(len(nodes), bool), nodes, start
        self._incidence = csr_array(entries, (len(widths) - 1, size))
        self._members = csr_array(self._incidence.T)

        def task(span: tuple[int, int]) -> Floats:
            return aspect(self.covariance(np.arange(*span)))

        self.aspect = np.concatenate(run(task, spans(size, BATCH), layout.workers))
        self.stretched: Mask = self.aspect > STRETCHED
        # Most meshes have no stretched cell, and so need no graph.
        stretched = self.stretched.any()
        self.graph = self._members @ self._incidence if stretched else csr_array((size, size))

    @classmethod
    def infer(cls, layout: "Layout") -> "Adjacency | None":
        """Delaunay's simplices, for bare points that look like those of stretched cells."""
        points, boundary = layout.points, layout.boundary > 0
        inside = points[~boundary]
        count = NEAREST[points.shape[1]]
        if len(inside) <= count:
            return None
        width = np.ptp(extent(points), axis=0)
        spacing, flat = _probed(inside, count)
        if width.max() > STRETCHED * width.min():
            # With unlike units on the axes, uneven columns of nodes can pass for round clusters.
            scale = width / np.exp(np.log(width).mean())
            apart, still_flat = _probed(inside / scale, count)
            if apart > EVENER * spacing or (flat > 0.5 and still_flat < FLAT_SHARE):
                points, flat = points / scale, 1.0
        if flat < FLAT_SHARE:
            return None
        simplices = triangulate(points)[0]
        # The others may span a hole.
        return cls(layout, [simplices[~boundary[simplices].all(axis=1)]])

    def covariance(self, nodes: Ints) -> Floats:
        """Σ v vᵀ over the vectors to the nodes that share a cell with each."""
        return self._spreads(self.points, self._incidence, self._members, nodes)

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


def _probed(x: Floats, count: int) -> tuple[float, float]:
    """The usual distance to the nearest point, and the share whose nearest few lie flat."""
    probes = x[:: 1 + len(x) // PROBES]
    distance, found = nearest(x, probes, count + 1)
    v = x[found] - probes[:, None]
    return float(np.median(distance[:, 1])), float((aspect(v.swapaxes(1, 2) @ v) > FLAT).mean())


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
