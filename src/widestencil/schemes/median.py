"""Mean curvature by a median over a ring (Oberman, 2004).

For each direction ±w, take 2 D_w u / t, where t is the mean of the two arms. These are huge and of
opposite signs unless w is across the gradient, where they are D_ww u. So the middle ones average
the second derivatives across the gradient. The mean of the middle ones rises with every neighbour.
"""

import numpy as np

from .._rows import Rows
from .._types import Floats, Ints
from .._vectors import unit
from ..rows.directions import half_circle, primitive_vectors
from .barycentric import Barycentric
from .scheme import Extreme

# The ring's radius in spacings, over the cube root of the cloud's half-width.
RADIUS = {2: 0.9, 3: 1.0}
# In 3D: the pairs of directions for each unit of radius², and the share that is averaged.
DENSITY, BAND = 12, 0.15


class Median:
    def __init__(self, scheme: Barycentric) -> None:
        layout, dim = scheme.layout, scheme.layout.dim
        radius = max(2.0, RADIUS[dim] * scheme.width ** (1 / 3) * (1 if layout.cubic else 1.3))
        band = scheme.make_band(layout, radius, np.pi / 2, None)
        if layout.cubic and dim == 2:  # lattice vectors need no interpolation
            half = unit(primitive_vectors(2, band.outer**2 - 1e-6).astype(float))
        elif dim == 2:
            half = half_circle(int(6 * radius))
        else:
            half = _hemisphere(int(DENSITY * radius**2))
        self.scheme, rings = scheme, type(scheme)(layout, band, scheme.width).wide
        self.kept = 1 if dim == 2 else round(BAND * len(half))  # on each side of the middle
        shape = (2 * len(half), len(layout.nodes), dim)
        self.columns: Ints = np.empty(shape, np.intc)
        self.weights: Floats = np.empty(shape)
        for k, w in enumerate(half):
            pair = [scheme.upwind(rings, side[None]) for side in (w, -w)]
            arms = 1 / pair[0].total + 1 / pair[1].total
            for place, rows in enumerate(pair, 2 * k):
                self.columns[place], self.weights[place] = (
                    rows.columns,
                    rows.weights * (4 / arms)[:, None],
                )
        self.weights *= (dim - 1) / (2 * self.kept)
        self.bound = 2 * self.kept * self.weights.sum(axis=2).max(axis=0)

    def __call__(self, u: Floats) -> Extreme:
        scheme, (count, size) = self.scheme, self.columns.shape[:2]
        values = np.empty((size, count))
        for k in range(count):
            values[:, k] = scheme.apply(Rows(self.columns[k], self.weights[k]), u)
        middle = np.argsort(values, axis=1)[:, count // 2 - self.kept : count // 2 + self.kept]
        row = np.arange(size)[:, None]
        columns = self.columns[middle, row].reshape(size, -1)
        weights = self.weights[middle, row].reshape(size, -1)
        return Extreme(values[row, middle].sum(axis=1), Rows(columns, weights, wide=True))


def _hemisphere(count: int) -> Floats:
    z, turn = (np.arange(count) + 0.5) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack(
        [np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z]
    )
