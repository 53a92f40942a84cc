"""The monotone schemes, on the layout's own numbering."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from .._rings import Rings
from .._rows import Rows, Scale
from .._types import Floats, Ints
from .._vectors import lengths
from ..neighbours.cloud_rings import cloud_rings
from ..neighbours.grid_rings import grid_rings
from ..neighbours.layout import Layout
from ..neighbours.radii import Band, first_order_band
from ..rows import directions


@dataclass(frozen=True)
class Extreme:
    """The optimum over directions at each row, and the row that attains it."""

    value: Floats
    rows: Rows


class Scheme:
    """Second derivatives use the wide rings, and first derivatives narrow ones."""

    def __init__(self, layout: Layout, name: str, band: Band, width: float) -> None:
        self.layout, self.name, self.band, self.width = layout, name, band, width
        # Accurate weights by order, and coarser schemes, are kept here once they are built.
        self.kept: dict[Any, Any] = {}

    def refuse_positive(self, what: str) -> None:
        if self.name == "positive":
            raise ValueError(
                f'scheme="positive" has no {what}: it is for Linear and Poisson, and Max, Min and '
                'Obstacle of them; use scheme="barycentric", with order=2 for accuracy'
            )

    def restricted(self, rows: Ints) -> "Scheme":
        """The same scheme at some of the rows, sharing the rings that have been built."""
        part = Scheme(self.layout.restricted(rows), self.name, self.band, self.width)
        for name in {"wide", "narrow"} & vars(self).keys():
            setattr(part, name, getattr(self, name).at(rows))
        return part

    def _build(self, band: Band) -> Rings:
        lattice = self.layout.lattice
        return grid_rings(self.layout, lattice, band) if lattice else cloud_rings(self.layout, band)

    @cached_property
    def wide(self) -> Rings:
        return self._build(self.band)

    @cached_property
    def narrow(self) -> Rings:
        return self._build(first_order_band(self.layout.dim))

    @cached_property
    def fixed_directions(self) -> Floats | None:
        """The rival schemes' candidates. The barycentric scheme takes each node's own."""
        if self.name == "nearest" and self.layout.lattice:
            radius = int(np.ceil(self.band.radius))
            return directions.lattice_directions(self.layout.lattice.step, radius)
        if self.name == "froese":
            return directions.half_circle(2 * int(np.ceil(np.pi * self.band.radius)))
        return None

    @cached_property
    def frames(self) -> Floats:
        dim, lattice = self.layout.dim, self.layout.lattice
        cubic = lattice is not None and np.ptp(lattice.step) <= 1e-9 * lattice.step.max()
        if self.name == "nearest" and self.fixed_directions is not None:
            if not cubic:
                raise ValueError(
                    'scheme="nearest" has too few orthogonal directions for this equation when the '
                    'spacings differ; use "barycentric"'
                )
            return directions.frames_among(self.fixed_directions)
        spread = directions.spread_frames(dim, (0.5 if dim == 2 else 1) / self.band.radius)
        if not cubic:
            return spread
        # Frames of the ring's own vectors need no interpolation. In 2D they suffice.
        exact = directions.frames_among(
            directions.ring_directions(dim, self.band.inner, self.band.outer)
        )
        return exact if dim == 2 else np.concatenate([spread, exact])

    def _rows(self, width: int) -> Rows:
        shape = (len(self.layout.nodes), width)
        return Rows(np.empty(shape, np.intc), np.empty(shape))

    def directional(self, w: Floats, order: int) -> Rows:
        """D_w or D_ww, for one unit vector or one for each row."""
        rings, layout = self.wide if order == 2 else self.narrow, self.layout
        if order == 2 and self.name == "nearest" and self.fixed_directions is not None:
            choices = self.fixed_directions
            nearest = layout.each(
                lambda lo, hi: abs(w[lo:hi] @ choices.T).argmax(axis=1), len(w), len(choices)
            )
            w = choices[np.concatenate(nearest)]
        rows, w = self._rows(order * layout.dim), np.ascontiguousarray(w)
        layout.each(
            lambda lo, hi: layout.kernels.directional(rings, w, rows.columns, rows.weights, lo, hi),
            len(layout.nodes),
            self._cost(rings) / 2,
        )
        return rows

    def _cost(self, rings: Rings) -> float:
        size = float(rings.count[rings.ring_of[:: 1 + len(rings.nodes) // 64]].sum()) / 64
        in_runs = self.layout.lattice and self.layout.backend == "compiled"
        return max(size, 4) / (4 if in_runs else 1)

    def _check(self, u: Floats) -> None:
        """An equation of the user's own could pass anything on, and the kernels trust it."""
        if not isinstance(u, np.ndarray) or u.shape != (len(self.layout.points),):
            raise TypeError(
                "operators take the u that the equation was given; pass it on unchanged"
            )

    def apply(self, rows: Rows, u: Floats, nodes: Ints | None = None) -> Floats:
        self._check(u)
        nodes = self.layout.nodes if nodes is None else nodes
        values, kernel = np.empty(len(nodes)), self.layout.kernels.differences
        self.layout.each(
            lambda lo, hi: kernel(nodes, rows.columns, rows.weights, u, values, lo, hi),
            len(nodes),
            rows.columns.shape[1] / 2,
        )
        return values

    def extremes(self, u: Floats, centre: Floats) -> tuple[Extreme, Extreme]:
        """The least and the greatest D_ww."""
        if self.fixed_directions is not None:
            low, high = (self._fixed_extreme(u, centre, sign)[0] for sign in (1, -1))
            return low, high
        self._check(u)
        rings, size, kernel = self.wide, len(self.layout.nodes), self.layout.kernels.extremes
        values = np.empty((2, size))
        columns, weights = np.empty((2, size, 4), np.intc), np.empty((2, size, 4))
        self.layout.each(
            lambda lo, hi: kernel(rings, u, centre, values, columns, weights, lo, hi),
            size,
            self._cost(rings),
        )
        low, high = (Extreme(values[k], Rows(columns[k], weights[k])) for k in range(2))
        return low, high

    def _fixed_extreme(self, u: Floats, centre: Floats, sign: int) -> tuple[Extreme, Floats]:
        assert self.fixed_directions is not None
        signs = np.full((len(self.layout.nodes), 2), float(sign))
        w = self.best_frame(u, centre, signs, self.fixed_directions[:, None])[:, 0]
        rows = self.directional(w, 2)
        return Extreme(self.apply(rows, u) + rows.total * (u - centre)[self.layout.nodes], rows), w

    def eigenvectors(self, u: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest D_ww and their directions, over the whole cloud."""
        layout, rings, size = self.layout, self.wide, len(self.layout.cloud)
        values, w = np.empty((2, size)), np.empty((2, size, layout.dim))
        rest = np.ones(size, bool)
        rest[layout.cloud.interior] = False
        values[:, rest] = w[:, rest] = np.nan
        if self.fixed_directions is not None:
            at = layout.order[layout.nodes]
            for side, sign in enumerate((1, -1)):
                extreme, w[side, at] = self._fixed_extreme(u, u, sign)
                values[side, at] = extreme.value
            return values, w
        extremes = self.extremes(u, u)

        def task(lo: int, hi: int) -> None:
            nodes = layout.nodes[lo:hi]
            at, x = layout.order[nodes], np.take(layout.points, nodes, axis=0)
            for side, extreme in enumerate(extremes):
                columns, weights = extreme.rows.columns[lo:hi], extreme.rows.weights[lo:hi]
                v = np.take(layout.points, columns[:, 0], axis=0) - x
                if layout.lattice and layout.dim == 2:  # symmetric rings have two entries along +w
                    share = weights[:, 1] * rings.symmetric[rings.ring_of[lo:hi]]
                    v = weights[:, :1] * v + share[:, None] * (
                        np.take(layout.points, columns[:, 1], axis=0) - x
                    )
                values[side][at] = extreme.value[lo:hi]
                for target, column in zip(w[side].T, v.T / lengths(v)):
                    target[at] = column

        layout.each(task, len(layout.nodes), 20)
        return values, w

    @cached_property
    def _by_ring(self) -> tuple[Ints | slice, Rings]:
        """The rows in an order where each ring comes once, since locating frames in it is dear."""
        rings = self.wide
        if not self.layout.lattice:
            return slice(None), rings
        rows = np.argsort(rings.ring_of, kind="stable").astype(np.intc)
        return rows, rings.at(rows)

    def best_frame(self, u: Floats, centre: Floats, parameters: Floats, frames: Floats) -> Floats:
        self._check(u)
        (rows, rings), kernel = self._by_ring, self.layout.kernels.best_frame
        parameters = parameters[rows]
        choice, frames = np.empty(len(rings.nodes), np.intc), np.ascontiguousarray(frames)
        self.layout.each(
            lambda lo, hi: kernel(rings, u, centre, frames, parameters, choice, lo, hi),
            len(choice),
            self._cost(rings) + frames.size / 2,
        )
        choice[rows] = choice.copy()
        return frames[choice]

    def least_slope(self, rings: Rings, u: Floats, centre: Floats) -> Extreme:
        self._check(u)
        rows, values = self._rows(self.layout.dim), np.empty(len(rings.nodes))
        kernel = self.layout.kernels.least_slope
        self.layout.each(
            lambda lo, hi: kernel(rings, u, centre, values, rows.columns, rows.weights, lo, hi),
            len(values),
            4 * self._cost(rings),
        )
        return Extreme(values, rows)

    @cached_property
    def arm(self) -> Floats:
        """The middle of each wide ring, as a length."""
        return self.wide.outer - self.layout.spacing * (self.band.outer - self.band.inner) / 2

    def largest_diagonal(self, kind: str) -> Floats:
        """The scheme's CFL bound: the greatest sum of weights in any candidate row.

        With the node at 1 and its neighbours at 0, a row's value is minus that sum.
        """
        if kind not in self.kept:
            zero, one = np.zeros(len(self.layout.points)), np.ones(len(self.layout.points))
            if kind == "eigenvalues":
                self.kept[kind] = -self.extremes(zero, one)[0].value
            elif kind == "frames":
                axes = self.frames.reshape(-1, 1, self.layout.dim)
                w = self.best_frame(zero, one, np.ones((len(self.layout.nodes), 2)), axes)
                self.kept[kind] = self.directional(w[:, 0], 2).total
            else:
                self.kept[kind] = -self.least_slope(getattr(self, kind), zero, one).value
        return self.kept[kind]

    def matrix(self, nodes: Ints, parts: list[tuple[Scale, Rows]], diagonal: Floats) -> csr_array:
        """Scaled rows, less a diagonal, as an (N, N) matrix in the cloud's numbering."""
        order, size = self.layout.order, len(self.layout.cloud)
        values = np.hstack(
            [-diagonal[:, None], *(np.reshape(s, (-1, 1)) * r.weights for s, r in parts)]
        )
        columns = np.hstack([nodes[:, None], *(rows.columns for _, rows in parts)])
        at = (np.repeat(order[nodes], columns.shape[1]), order[columns.ravel()])
        matrix = coo_array((values.ravel(), at), shape=(size, size)).tocsr()
        matrix.eliminate_zeros()
        return matrix
