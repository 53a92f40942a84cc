"""Finlay and Oberman's scheme.

A node's ring of neighbours is triangulated on the circle or sphere, and a unit direction w lies in
the cone of one simplex. With V the simplex's vectors as columns,

    ξ = V⁻¹w ≥ 0,    t = 1 / Σξ,    D_w u = Σ ξ_j (u_j − u₀),
    D_ww u = 2 (D_w u + D_−w u) / (t_p + t_m).

The methods below apply these through kernels, which `_reference` states in NumPy.
"""

from typing import Self

import numpy as np

from .._locks import cached_property
from .._rings import Band, Rings
from .._rows import Rows, Scale
from .._types import Floats, Ints, Mask
from .._vectors import lengths, unit
from ..neighbours.layout import Layout
from ..neighbours.radii import (
    SIMPLEX_BALL,
    check_size,
    first_order_band,
    half_width,
    radius_for,
    widest_gap,
)
from ..rows import directions
from .scheme import Extreme, Scheme

# The default radius on a cloud over (L / h)^(1/3). In 3D a wider ring costs its square.
CLOUD_RADIUS = {2: 1.33, 3: 1.0}
# An eigenvalue of A below this share of the greatest is rounding.
NEGLIGIBLE = 1e-15


class Barycentric(Scheme):
    """Second derivatives use the wide rings, and first derivatives narrow ones."""

    name = "barycentric"

    @classmethod
    def build(
        cls,
        layout: Layout,
        interior: float,
        radius: float | None = None,
        angle: float | None = None,
        kind: str | None = None,
    ) -> Self:
        if not interior:
            raise ValueError(
                f'the cloud has no interior nodes, which scheme="{cls.name}" needs; use the '
                "default scheme, or a finer mesh"
            )
        width = half_width(layout.steps, layout.dim, interior)
        band = cls.choose_band(layout, width, radius, angle, kind)
        check_size(layout, band)
        return cls(layout, band, width)

    @classmethod
    def choose_band(
        cls,
        layout: Layout,
        width: float,
        radius: float | None,
        angle: float | None,
        kind: str | None,
    ) -> Band:
        if angle is not None:
            radius = radius_for(layout, angle)
        elif radius is None:
            radius = cls.default_radius(layout, width)
        return cls.make_band(layout, radius, angle or widest_gap(radius), kind)

    @staticmethod
    def default_radius(layout: Layout, width: float) -> float:
        """The radius that balances the spatial error with the angular one."""
        if not layout.symmetric:  # the error is R + dθ²
            return max(2.0, CLOUD_RADIUS[layout.dim] * (width / layout.resolution) ** (1 / 3))
        if layout.dim == 2:  # R² + dθ²
            return max(2.0, 0.6 * width ** (1 / 2))
        return 1.5 + 0.65 * width ** (1 / 2)  # short lattice vectors leave wider gaps

    @staticmethod
    def make_band(layout: Layout, radius: float, gap: float, kind: str | None) -> Band:
        kind = kind or ("wide" if layout.symmetric else "narrow")
        # On grids the wide band is r ± 1 in any dimension, as in the paper's tables.
        wide = 2 if layout.symmetric else SIMPLEX_BALL[layout.dim]
        half = layout.resolution * (1 if kind == "narrow" else wide)
        return Band(radius, max(0.0, radius - half), radius + half, gap, kind)

    @property
    def paper(self) -> Self:
        return self

    def prepare(self) -> None:
        _ = self.wide

    @cached_property
    def wide(self) -> Rings:
        return self.layout.rings(self.band)

    @cached_property
    def narrow(self) -> Rings:
        return self.layout.rings(first_order_band(self.layout.dim))

    @cached_property
    def arm(self) -> Floats:
        """The middle of each wide ring, as a length."""
        return self.wide.outer - self.layout.spacing * (self.band.outer - self.band.inner) / 2

    def restricted(self, rows: Ints) -> Self:
        part = type(self)(self.layout.restricted(rows), self.band, self.width)
        for name in {"wide", "narrow"} & vars(self).keys():
            setattr(part, name, getattr(self, name).at(rows))
        return part

    def coarsened(self, layout: Layout, factor: int) -> "Barycentric":
        width = self.width / factor ** (1 / layout.dim)
        radius = min(self.band.radius, Barycentric.default_radius(layout, width))
        return Barycentric(
            layout, Barycentric.choose_band(layout, width, radius, None, None), width
        )

    def first(self, w: Floats) -> Rows:
        """D_w, for one unit vector or one for each row."""
        return self._directional(self.narrow, w, self.layout.dim)

    def second(self, w: Floats) -> Rows:
        """D_ww, likewise."""
        return self._directional(self.wide, w, 2 * self.layout.dim)

    def _directional(self, rings: Rings, w: Floats, width: int) -> Rows:
        layout, rows, w = self.layout, self._rows(rings, width), np.ascontiguousarray(w)
        layout.each(
            lambda lo, hi: layout.kernels.directional(rings, w, rows.columns, rows.weights, lo, hi),
            len(rings.nodes),
            layout.ring_cost(rings) / 2,
        )
        return rows

    def _rows(self, rings: Rings, width: int) -> Rows:
        shape = (len(rings.nodes), width)
        return Rows(np.empty(shape, np.intc), np.empty(shape), rings is vars(self).get("wide"))

    def linear(self, diffusion: Floats, drift: Floats) -> list[tuple[Scale, Rows]]:
        """Scaled rows that add up to A : D²u + b·∇u."""
        diffuses = np.asarray(diffusion.any(axis=(1, 2)))
        return self._diffusion(diffusion, diffuses) + self._drift(drift, lengths(drift))

    def _diffusion(self, diffusion: Floats, where: Mask) -> list[tuple[Scale, Rows]]:
        """The sum of λ D_ww over the eigenvectors w of A."""
        if not where.any():
            return []
        spectrum, vectors = np.linalg.eigh(diffusion)
        spectrum = np.where(spectrum > NEGLIGIBLE * spectrum[:, -1:], spectrum, 0)
        axes = np.flatnonzero(spectrum.any(axis=0))
        return [(spectrum[:, k] * where, self.second(vectors[..., k])) for k in axes]

    def _drift(self, drift: Floats, speed: Floats) -> list[tuple[Scale, Rows]]:
        if not speed.any():
            return []
        return [(speed, self.first(_headings(drift)))]

    def upwind(self, rings: Rings, drift: Floats) -> Rows:
        """b·∇u, on other rings than the scheme's own."""
        rows = self._directional(rings, _headings(drift), self.layout.dim)
        return Rows(rows.columns, rows.weights * lengths(drift)[:, None])

    def extremes(self, u: Floats, centre: Floats) -> tuple[Extreme, Extreme]:
        """The least and the greatest D_ww."""
        self.check(u)
        rings, size, kernel = self.wide, len(self.layout.nodes), self.layout.kernels.extremes
        values = np.empty((2, size))
        columns, weights = np.empty((2, size, 4), np.intc), np.empty((2, size, 4))
        self.layout.each(
            lambda lo, hi: kernel(rings, u, centre, values, columns, weights, lo, hi),
            size,
            self.layout.ring_cost(rings),
        )
        low, high = (Extreme(values[k], Rows(columns[k], weights[k], wide=True)) for k in range(2))
        return low, high

    def eigenvectors(self, u: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest D_ww and their directions, over the whole cloud."""
        layout, size = self.layout, len(self.layout.cloud)
        values, w = np.empty((2, size)), np.empty((2, size, layout.dim))
        rest = np.ones(size, bool)
        rest[layout.cloud.interior] = False
        values[:, rest] = w[:, rest] = np.nan
        self._fill_eigenvectors(u, values, w)
        return values, w

    def _fill_eigenvectors(self, u: Floats, values: Floats, w: Floats) -> None:
        layout, rings, extremes = self.layout, self.wide, self.extremes(u, u)

        def task(lo: int, hi: int) -> None:
            nodes = layout.nodes[lo:hi]
            at, x = layout.order[nodes], np.take(layout.points, nodes, axis=0)
            for side, extreme in enumerate(extremes):
                columns, weights = extreme.rows.columns[lo:hi], extreme.rows.weights[lo:hi]
                v = np.take(layout.points, columns[:, 0], axis=0) - x
                if (
                    layout.symmetric and layout.dim == 2
                ):  # symmetric rings have two entries along +w
                    share = weights[:, 1] * rings.symmetric[rings.ring_of[lo:hi]]
                    v = weights[:, :1] * v + share[:, None] * (
                        np.take(layout.points, columns[:, 1], axis=0) - x
                    )
                values[side][at] = extreme.value[lo:hi]
                for target, column in zip(w[side].T, v.T / lengths(v)):
                    target[at] = column

        layout.each(task, len(layout.nodes), 20)

    @cached_property
    def frames(self) -> Floats:
        """The orthogonal frames over which a function of all the eigenvalues is optimised."""
        dim = self.layout.dim
        spread = directions.spread_frames(dim, (0.5 if dim == 2 else 1) / self.band.radius)
        if not self.layout.cubic:
            return spread
        # Frames of the ring's own vectors need no interpolation. In 2D they suffice.
        exact = directions.frames_among(
            directions.ring_directions(dim, self.band.inner, self.band.outer)
        )
        return exact if dim == 2 else np.concatenate([spread, exact])

    @cached_property
    def _by_ring(self) -> tuple[Ints | slice, Rings]:
        """The rows in an order where each ring comes once, since locating frames in it is dear."""
        return self.layout.by_ring(self.wide)

    def best_frame(self, u: Floats, centre: Floats, parameters: Floats, frames: Floats) -> Floats:
        self.check(u)
        (rows, rings), kernel = self._by_ring, self.layout.kernels.best_frame
        parameters = parameters[rows]
        choice, frames = np.empty(len(rings.nodes), np.intc), np.ascontiguousarray(frames)
        self.layout.each(
            lambda lo, hi: kernel(rings, u, centre, frames, parameters, choice, lo, hi),
            len(choice),
            self.layout.ring_cost(rings) + frames.size / 2,
        )
        choice[rows] = choice.copy()
        return frames[choice]

    def least_slope(
        self, rings: Rings, u: Floats, centre: Floats, roots: Floats | None = None
    ) -> Extreme:
        """Over the w of length 1, or with |root w| = 1."""
        if rings.points is self.layout.points or len(u) != len(rings.points):
            self.check(u)
        dim, kernel = self.layout.dim, self.layout.kernels.least_slope
        rows, values = self._rows(rings, dim), np.empty(len(rings.nodes))
        given = np.empty((0, dim, dim)) if roots is None else np.ascontiguousarray(roots)
        self.layout.each(
            lambda lo, hi: kernel(
                rings, u, centre, given, values, rows.columns, rows.weights, lo, hi
            ),
            len(values),
            4 * self.layout.ring_cost(rings),
        )
        return Extreme(values, rows)

    def largest_diagonal(self, kind: str) -> Floats:
        """The scheme's CFL bound: the greatest sum of weights in any candidate row.

        With the node at 1 and its neighbours at 0, a row's value is minus that sum.
        """
        if kind not in self.cache:
            zero, one = np.zeros(len(self.layout.points)), np.ones(len(self.layout.points))
            if kind == "eigenvalues":
                self.cache[kind] = -self.extremes(zero, one)[0].value
            elif kind == "frames":
                axes = self.frames.reshape(-1, 1, self.layout.dim)
                w = self.best_frame(zero, one, np.ones((len(self.layout.nodes), 2)), axes)
                self.cache[kind] = self.second(w[:, 0]).total
            else:
                self.cache[kind] = -self.least_slope(getattr(self, kind), zero, one).value
        return self.cache[kind]


def _headings(drift: Floats) -> Floats:
    return np.where(drift.any(axis=1, keepdims=True), unit(drift), np.eye(drift.shape[1])[0])
