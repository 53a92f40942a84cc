"""Nodes on a line, in rising order."""

import numpy as np

from .._locks import cached_property
from .._rings import Band, Rings
from .._rows import ROUGHNESS, Derivative, Rows, Weights
from .._types import Floats, Ints
from ..geometry.line import LineRegion
from ..neighbours.layout import Layout
from ..rows.differences import lagrange_basis, polynomial_weights


class LineLayout(Layout):
    resolution, symmetric, steps = 0.5, True, np.ones(1)

    def _arranged(self, members: Ints | None) -> tuple[Ints, Floats]:
        assert isinstance(self.cloud._region, LineRegion)
        self.region = region = self.cloud._region
        kept = np.isin(region.order, region.order if members is None else members)
        x = region.x[kept]
        gaps = np.where(region.joined[kept], np.diff(x, append=0), np.inf)
        # The distance to the neighbour on each side, which is infinite if there is none.
        self.before, self.after = np.roll(gaps, 1), gaps
        return region.order[kept].astype(np.intc), (x - x[0])[:, None]

    @cached_property
    def spacing(self) -> Floats:
        return (self.before + self.after)[self.nodes] / 2

    @cached_property
    def aspect(self) -> Floats:
        return np.broadcast_to(1.0, len(self.points))

    def metric(self, nodes: Ints) -> Floats:
        return np.ones((1, 1, 1))

    def sides(self, nodes: Ints) -> Ints:
        """The neighbour on each side, or else the node itself."""
        there = np.isfinite(np.column_stack([self.before[nodes], self.after[nodes]]))
        return (nodes[:, None] + there * [-1, 1]).astype(np.intc)

    def rings(self, band: Band) -> Rings:
        raise NotImplementedError("a line's scheme needs no rings")

    shaped_rings = rings

    def near(self, nodes: Ints, count: int, isotropic: bool) -> tuple[Ints, Ints]:
        return 2 * np.arange(len(nodes) + 1), self.sides(nodes).ravel()

    def _piece(self, segments: Ints) -> tuple[Ints, Ints]:
        """The boundary nodes on either side of some segments. u may have a kink at those."""
        ends = np.concatenate([[0], np.flatnonzero(self.boundary), [len(self.points) - 1]])
        place = np.searchsorted(ends, segments, "right").clip(1, len(ends) - 1)
        return ends[place - 1], ends[place]

    def _windows(self, segments: Ints, first: Ints, width: int) -> list[tuple[Ints, Ints]]:
        """Runs of `width` nodes, moved or shortened to fit; by length, and with their rows."""
        low, high = self._piece(segments)
        sizes = np.minimum(width, high - low + 1)
        first = np.clip(first, low, high + 1 - sizes)
        groups = [(np.flatnonzero(sizes == size), size) for size in np.unique(sizes)]
        return [(rows, first[rows, None] + np.arange(size)) for rows, size in groups]

    def accurate_weights(self, nodes: Ints, order: int, wanted: list[Derivative]) -> Weights:
        x, found = self.points[:, 0], {}
        segments = np.maximum(nodes - np.isinf(self.after[nodes]), 0)
        lone = np.isinf(self.before[nodes]) & np.isinf(self.after[nodes])
        for derivative in wanted:
            times = 4 if derivative == ROUGHNESS else derivative.count(0)
            width = 5 if derivative == ROUGHNESS else order + 1
            columns = np.repeat(nodes[:, None], width, axis=1).astype(np.intc)
            weights = np.zeros(columns.shape)
            for rows, run in self._windows(segments, nodes - width // 2, width):
                v = x[run] - x[nodes[rows], None]
                if derivative == ROUGHNESS:
                    v /= np.diff(v, axis=1).mean(axis=1, keepdims=True)
                columns[rows, : run.shape[1]] = run
                weights[rows, : run.shape[1]] = polynomial_weights(v, times)
            weights[(columns == nodes[:, None]) | lone[:, None]] = 0
            found[derivative] = Rows(columns, weights / (-6 if derivative == ROUGHNESS else 1))
        return Weights(found, np.ones(len(nodes), bool))

    def interpolate(self, u: Floats, x: Floats, order: int | None) -> Floats:
        width, values, u = (order or 2) + 1, np.empty(len(x)), u[self.order]
        segments, places = self.region.segment(x[:, 0]), self.region.x
        nearest = segments + (2 * x[:, 0] > places[segments] + places[segments + 1])
        for rows, run in self._windows(segments, nearest - width // 2, width):
            values[rows] = np.einsum("kn,nk->n", lagrange_basis(places[run], x[rows, 0]), u[run])
        return values
