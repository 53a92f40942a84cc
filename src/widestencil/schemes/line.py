"""The scheme in one dimension. The nearest nodes resolve both directions, so there is only one."""

from typing import Self

import numpy as np

from .._rings import Band
from .._rows import Rows
from .._types import Floats
from ..layouts.line import LineLayout
from ..neighbours.layout import Layout
from ..rows.axes import three_point
from .barycentric import Barycentric


class Line(Barycentric):
    name = "three-point"
    layout: LineLayout

    @classmethod
    def build(
        cls,
        layout: Layout,
        interior: float,
        radius: float | None = None,
        angle: float | None = None,
        kind: str | None = None,
    ) -> Self:
        if (radius, angle, kind) != (None, None, None):
            raise ValueError("a line has no rings; leave out radius, angular_resolution and band")
        return cls(layout, Band(1, 0, 1, np.pi), max(1, interior / 2))

    def prepare(self) -> None:
        pass

    def _weighted(self, a: Floats, b: Floats) -> Rows:
        layout, nodes = self.layout, self.layout.nodes
        weights = three_point(a, b, layout.before[nodes], layout.after[nodes])
        return Rows(layout.sides(nodes), np.column_stack(weights))

    def first(self, w: Floats) -> Rows:
        return self._weighted(np.zeros(1), w[:, 0])

    def second(self, w: Floats) -> Rows:
        return self._weighted(np.ones(1), np.zeros(1))

    def _fill_eigenvectors(self, u: Floats, values: Floats, w: Floats) -> None:
        nodes = self.layout.order[self.layout.nodes]
        values[:, nodes], w[:, nodes] = self.apply(self.second(w), u), 1


class CoarseLine:
    """The same on every fourth node, and the boundary. Its solution is a first guess for all."""

    FACTOR = 4

    def __init__(self, fine: Line) -> None:
        layout = self.fine = fine.layout
        kept = (np.arange(len(layout.points)) % self.FACTOR == 0) | (layout.boundary > 0)
        self.kept = np.flatnonzero(kept)
        coarse = LineLayout(layout.cloud, layout.backend, 1, members=layout.order[kept])
        self.scheme = Line.build(coarse, len(coarse.nodes))

    def refine(self, u: Floats) -> Floats:
        x = self.fine.points[:, 0]
        return np.interp(x, x[self.kept], u)
