"""Scattered nodes, in k-d order."""

from functools import cached_property

import numpy as np

from .._rings import Band, Rings
from .._rows import VALUE, Derivative, Weights
from .._threads import run, spans
from .._types import Floats, Ints
from ..neighbours.cloud_rings import cloud_rings
from ..neighbours.layout import BALL_VOLUME, Layout
from ..rows.interpolation import by_splines
from ..rows.splines import spline_rows

# The local spacing is read from the distance to this many neighbours: a ball of two spacings.
SPACING_RANK = {2: 12, 3: 32}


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

    def find(self, nodes: Ints) -> Ints:
        place = np.full(len(self.cloud), -1, np.intc)
        place[self.order] = np.arange(len(self.order))
        return place[nodes]

    @cached_property
    def keys(self) -> Ints:
        return np.arange(len(self.order), dtype=np.int64)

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

    def accurate_weights(self, nodes: Ints, order: int, wanted: list[Derivative]) -> Weights:
        return spline_rows(self, nodes, order, wanted)

    def interpolate(self, u: Floats, x: Floats, order: int | None) -> Floats:
        return by_splines(self, u[self.order], x, order or 2, VALUE)
