"""Scattered nodes, in k-d order."""

from typing import Any

import numpy as np

from .._locks import cached_property
from .._rings import Band, Rings
from .._rows import VALUE, Derivative, Weights
from .._threads import run, spans
from .._types import Floats, Ints
from .._vectors import lengths
from ..neighbours.adjacency import Adjacency, aspect
from ..neighbours.candidates import Candidates
from ..neighbours.cloud_rings import cloud_rings
from ..neighbours.layout import BALL_VOLUME, Layout
from ..rows.interpolation import by_splines
from ..rows.splines import spline_rows

# The local spacing is read from the distance to this many neighbours: a ball of two spacings.
SPACING_RANK = {2: 12, 3: 32}
# Nodes within this factor of the last one asked for are as near, and are taken too.
EQUALLY_FAR = 1 + 1e-5


class CloudLayout(Layout):
    resolution, symmetric, steps = 0.7, False, np.ones(1)

    def _arranged(self, members: Ints | None) -> tuple[Ints, Floats]:
        if members is None:
            members = np.concatenate([self.cloud.interior, self.cloud.boundary])
        self.order = members.astype(np.intc)
        self.points = np.take(self.cloud.points, self.order, axis=0)
        for column in self.points.T:
            column -= (column.min() + column.max()) / 2
        self._arrange(1 << (len(self.order) - 1).bit_length())
        return self.order, self.points

    def _arrange(self, size: int) -> None:
        """Halve level by level while the parts are large, so that threads can share them."""
        leaf, arrange = size // 2 if size > 8192 else 4, self.kernels.arrange
        run(
            lambda span: arrange(self.points, self.order, leaf, *span),
            spans(len(self.order), size),
            self.workers,
        )
        if size > 8192:
            self._arrange(leaf)

    @cached_property
    def spacing(self) -> Floats:
        rank = min(SPACING_RANK[self.dim], int((self.boundary == 0).sum()) - 1)
        if rank < 1:
            return np.full(len(self.nodes), self.cloud_width / 2)
        distance, index = np.empty(len(self.nodes)), self.index
        self.each(
            lambda lo, hi: self.kernels.neighbour_distance(
                index, self.nodes, rank, distance, lo, hi
            ),
            len(self.nodes),
            8 * rank,
        )
        return distance * (BALL_VOLUME[self.dim] / (rank + 0.5)) ** (1 / self.dim)

    def rings(self, band: Band) -> Rings:
        return cloud_rings(self, band)

    @cached_property
    def adjacency(self) -> Adjacency | None:
        """Only if some cells are stretched."""
        cloud = self.cloud
        if cloud._domain is not None and (
            cloud._owned is None or cloud._filled
        ):  # `fill` makes none
            return None
        if cloud._cells is None or len(self.order) < len(cloud.interior) + len(cloud.boundary):
            found = Adjacency.infer(self)
        else:
            place = self.find(np.arange(len(cloud)) if cloud._twin is None else cloud._twin)
            found = Adjacency(self, [place[block] for block in cloud._cells])
        return found if found and found.stretched.any() else None

    @cached_property
    def aspect(self) -> Floats:
        if self.adjacency is None:
            return np.broadcast_to(1.0, len(self.points))
        return np.where(self.adjacency.stretched, self.adjacency.aspect, 1)

    def metric(self, nodes: Ints) -> Floats:
        stretched = self.aspect[nodes] > 1
        if self.adjacency is None or not stretched.any():
            return np.eye(self.dim)[None]
        metric = np.tile(np.eye(self.dim), (len(nodes), 1, 1))
        spectrum, axes = np.linalg.eigh(self.adjacency.covariance(nodes[stretched]))
        metric[stretched] = axes * np.sqrt(np.maximum(spectrum / spectrum[:, -1:], 1e-16))[:, None]
        return metric

    @cached_property
    def cell_length(self) -> Floats:
        length, rows = self.spacing.copy(), np.flatnonzero(self.aspect[self.nodes] > 1)
        if self.adjacency:
            # Half of a node's neighbours, or so, are a cell's length away.
            nodes = self.nodes[rows]
            longest = np.linalg.eigvalsh(self.adjacency.covariance(nodes))[:, -1]
            length[rows] = np.sqrt(2 * longest / np.diff(self.adjacency.graph.indptr)[nodes])
        return length

    def around(
        self, nodes: Ints, count: int, on_boundary: int | None = None
    ) -> tuple[Ints, Ints, Floats]:
        found, seen, v = super().around(nodes, count, on_boundary)
        rows = np.flatnonzero(self.aspect[nodes] > 1)
        if self.adjacency and len(rows):
            found[rows], seen[rows] = self._by_layers(self.adjacency, nodes[rows], count)
            v[rows] = self.points[found[rows]] - self.points[nodes[rows], None]
        return found, seen, v

    def _by_layers(self, adjacency: Adjacency, nodes: Ints, count: int) -> tuple[Ints, Ints]:
        """The first nodes in sight, by layers of cells and then by distance in their metric."""
        layers = adjacency.layers(nodes, int(np.ceil(count ** (1 / self.dim))) - 1)
        near = Candidates(nodes, layers.indptr.astype(np.int64), layers.indices.astype(np.intc))
        visible = (
            np.ones(len(near.found), bool) if self.cloud._region.convex else ~self.hidden(*near)
        )
        near, depth = near.keep(visible), layers.data[visible]
        row = near.rows()
        whitened = np.linalg.inv(self.metric(nodes))[row] @ near.vectors(self)[..., None]
        order = np.lexsort((lengths(whitened[..., 0]), depth, row))
        seen = np.minimum(np.diff(near.start), count)
        places = np.where(np.arange(count) < seen[:, None], np.arange(count), 0)
        return near.found[order][near.start[:-1, None] + places], seen

    def anisotropy(self, nodes: Ints, matrices: Floats) -> Floats:
        """Cells are mostly stretched along a wall, and a round matrix has rows on those too."""
        return np.minimum(super().anisotropy(nodes, matrices), aspect(matrices) ** 2)

    def shaped_rings(self, band: Band) -> Rings:
        return cloud_rings(self, band, self.adjacency)

    @cached_property
    def _whole_index(self) -> Any:
        return self.kernels.unmarked(self.index)

    def prepare_near(self) -> None:
        _ = self._whole_index, self.aspect

    def near(self, nodes: Ints, count: int, isotropic: bool) -> tuple[Ints, Ints]:
        index, reach = self._whole_index, np.empty(len(nodes))
        rank = min(count, len(self.points) - 1)
        self.kernels.neighbour_distance(index, nodes, rank, reach, 0, len(nodes))
        near = Candidates(nodes, *self.kernels.annuli(index, nodes, 0 * reach, reach * EQUALLY_FAR))
        rows = np.flatnonzero(self.aspect[nodes] > 1)
        if self.adjacency and len(rows):
            depth = int(np.ceil((count ** (1 / self.dim) - 1) / 2))
            layers = self.adjacency.layers(nodes[rows], depth).tocoo()
            near = near.union(rows[layers.row[layers.data > 1]], layers.col[layers.data > 1])
        return near[1:]

    def accurate_weights(self, nodes: Ints, order: int, wanted: list[Derivative]) -> Weights:
        return spline_rows(self, nodes, order, wanted)

    def interpolate(self, u: Floats, x: Floats, order: int | None) -> Floats:
        return by_splines(self, u[self.order], x, order or 2, VALUE)
