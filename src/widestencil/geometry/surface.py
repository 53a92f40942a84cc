"""The domain inside a closed surface of triangles."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from .._checks import finite_array, read_only
from .._threads import interruptible
from .._types import Floats, Ints, Mask
from .._vectors import extent, lengths, unit
from ..formats import SURFACES, read_with
from .domains import Domain, Samples, as_bounds, by_segment
from .facets import Facets
from .fill import SHARP
from .sampling import Spacing, along_curve, thin
from .seams import SINGLE
from .shells import closed_shell, outward_normals, refuse_crossings, sides_of
from .skin import Skin

# Within this share of the width the distance is exact. Beyond, it may be half the true one.
EXACT = 0.01
# Single precision may have moved a face, but not by more than this share of the width.
ROUGHEST = 1e-5
# A vertex is the tip of a cone if its angles miss a full turn by this, in radians. Its sides then
# lean by 18 degrees.
TIP = 0.3
# In spacings, how near a corner, a node on an edge and one on a face may be to an earlier node.
CROWDED = np.array([0.3, 0.5, 0.6])


class Surface(Domain):
    """The solid inside a closed surface: ``Surface(path)`` or ``Surface(vertices, triangles)``.

    The file is STL, OBJ or PLY. The triangles may face either way, and may form several bodies and
    cavities. `Cloud.fill` puts nodes along the edges where they turn by more than 20°.
    """

    def __init__(
        self, vertices: ArrayLike | str | os.PathLike[str], triangles: ArrayLike | None = None
    ) -> None:
        if not isinstance(vertices, str | os.PathLike):
            self._take(vertices, triangles)
            return
        if triangles is not None:
            raise TypeError("give a Surface a file, or else vertices and triangles")
        content = read_with(SURFACES, Path(vertices))
        try:
            self._take(*content)
        except ValueError as error:
            raise ValueError(f"{vertices}: {error}") from error

    def _take(self, vertices: ArrayLike, triangles: ArrayLike | None) -> None:
        x, cells = closed_shell(finite_array(vertices, "vertices"), triangles)
        self.vertices, self.triangles = read_only(x), read_only(cells)
        self.bounds = as_bounds(np.column_stack(extent(x)))
        self._width = float(np.ptp(self.bounds, axis=1).max())
        self._rounding = min(SINGLE * float(abs(self.bounds).max()), ROUGHEST * self._width)
        self._facets = Facets(x[cells])
        refuse_crossings(x, cells, self._facets)
        self._normals = outward_normals(x[cells], self._facets)
        self._convex = self._is_convex()

    def __repr__(self) -> str:
        return f"Surface({len(self.triangles):,} triangles)"

    def _is_convex(self) -> bool:
        x, (edges, left, right) = self.vertices - self.vertices[0], sides_of(self.triangles)
        centres = x[self.triangles].mean(axis=1)
        rise = np.einsum("ni,ni->n", self._normals[left], unit(centres[right] - x[edges[:, 0]]))
        if rise.max() > 1e-4:
            return False
        corners = x[self.triangles]
        areas = lengths(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])) / 2
        volume = np.einsum("n,ni,ni->", areas, self._normals, centres) / 3
        return bool(volume > (1 - 1e-6) * interruptible(ConvexHull, x).volume)

    def _closest(self, x: Floats) -> tuple[Floats, Floats, Ints]:
        return self._facets.closest(x, EXACT * self._width)

    def _distance(self, x: Floats) -> Floats:
        return self._gap(x) * np.where(self._facets.enclose(x), -1, 1)

    def _gap(self, x: Floats) -> Floats:
        return self._closest(x)[0]

    def _steepness(self, x: Floats) -> Floats:
        return np.ones(len(x))

    def _project(self, x: Floats) -> Floats:
        return x + self._closest(x)[1]

    def _gradient(self, x: Floats, diagonals: bool = False) -> Floats:
        distance, v, facet = self._closest(x)
        gradient, off = self._normals[facet], distance > 10 * self._tolerance
        gradient[off] = unit(v[off]) * np.where(self._facets.enclose(x[off]), 1, -1)[:, None]
        if diagonals:  # on a triangle's rim, take the mean of those that meet there
            corners = self.vertices[self.triangles[facet]] - x[:, None]
            along = unit(np.roll(corners, 1, axis=1) - corners)
            rim = lengths(np.cross(corners, along)).min(axis=1) < 1e3 * self._tolerance
            gradient[rim] = super()._gradient(x[rim], True)
        return gradient

    def _cuts(self, a: Floats, b: Floats) -> Floats:
        segment, _, t = self._facets.crossings(a, b)
        return by_segment(len(a), segment, t)

    def _surface(self, spacing: Spacing) -> Samples:
        edges, left, right = sides_of(self.triangles)
        sharp = edges[np.einsum("ni,ni->n", self._normals[left], self._normals[right]) < SHARP]
        is_corner = self._corners(sharp)
        lines = [self._along(chain, spacing) for chain in _chains(sharp, is_corner)]
        kinds = [
            self.vertices[is_corner],
            np.concatenate([self.vertices[:0], *lines]),
            self._projected_faces(spacing),
        ]
        x, kind = np.concatenate(kinds), np.repeat(np.arange(3), [len(k) for k in kinds])
        normals = np.concatenate([self._gradient(k, n < 2) for n, k in enumerate(kinds)])
        rank = kind + np.random.default_rng(0).random(len(x))
        kept = thin(x, unit(normals), CROWDED[kind] * spacing(x), rank)
        return Samples(*(x[kept[kind[kept] == n]] for n in range(3)))

    def _corners(self, sharp: Ints) -> Mask:
        """Where sharp edges end, meet or turn, and the tips of cones."""
        x = self.vertices
        way, bend = unit(x[sharp[:, 1]] - x[sharp[:, 0]]), np.zeros_like(x)
        np.add.at(bend, sharp[:, 0], way)
        np.add.at(bend, sharp[:, 1], -way)
        degree = np.bincount(sharp.ravel(), minlength=len(x))
        angles = Skin(self.triangles, x[:0]).angles(x)
        tip = abs(np.bincount(self.triangles.ravel(), angles.ravel()) - 2 * np.pi) > TIP
        return np.where(degree == 0, tip, (degree != 2) | (lengths(bend) ** 2 > 2 - 2 * SHARP))

    def _along(self, chain: list[int], spacing: Spacing) -> Floats:
        x = self.vertices[chain]
        arc = np.append(0, np.cumsum(lengths(np.diff(x, axis=0))))

        def curve(t: Floats) -> Floats:
            return np.column_stack([np.interp(t * arc[-1], arc, column) for column in x.T])

        # The first point of a chain with ends is a corner, which the thinning prefers.
        return along_curve(curve, arc[-1], spacing)


def _chains(edges: Ints, is_corner: Mask) -> Iterator[list[int]]:
    """The vertices along the edges, from corner to corner or round a loop."""
    ahead: dict[int, set[int]] = {}
    for a, b in edges.tolist():
        ahead.setdefault(a, set()).add(b)
        ahead.setdefault(b, set()).add(a)
    for start in sorted(ahead, key=lambda vertex: not is_corner[vertex]):
        while ahead[start]:
            chain = [start]
            while ahead[chain[-1]] and (len(chain) == 1 or not is_corner[chain[-1]]):
                chain.append(ahead[chain[-1]].pop())
                ahead[chain[-1]].remove(chain[-2])
            yield chain
