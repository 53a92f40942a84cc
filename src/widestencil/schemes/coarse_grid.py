"""A scheme on a 2D grid with about a quarter of the cells along each axis, for a first guess."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.sparse import csr_array

from .._types import Floats, Ints
from ..layouts.grid import GridLayout
from ..neighbours.layout import Layout
from ..rows.differences import lagrange_basis
from .scheme import Scheme

# A coarse cell is so many fine ones long: the first of these that fits exactly, if any does.
STRIDES = (4, 3, 5)
# The nodes through which values are interpolated along an axis.
WIDTH = 4


class SampledGrid(GridLayout):
    """Each node takes its data from the nearest of a finer grid."""

    def __init__(self, fine: GridLayout) -> None:
        stride = _exact_stride(fine.lattice.shape) or STRIDES[0]
        shape = tuple(-(-(n - 1) // stride) + 1 for n in fine.lattice.shape)
        self.lattice = replace(fine.lattice, whole=shape, shape=shape)
        at = (np.linspace(0, n - 1, m).round() for n, m in zip(fine.lattice.shape, shape))
        members = fine.order.reshape(fine.lattice.shape)[np.ix_(*(a.astype(int) for a in at))]
        super().__init__(fine.cloud, fine.backend, fine.workers, None, members.ravel())

    def _arranged(self, members: Ints | None) -> tuple[Ints, Floats]:
        assert members is not None
        self.steps = self.lattice.step
        return members, self.lattice.coordinates(from_corner=True)

    def find(self, nodes: Ints) -> Ints:
        return Layout.find(self, nodes)


class CoarseGrid:
    def __init__(self, fine: Scheme) -> None:
        layout = cast(GridLayout, fine.layout)
        coarse = SampledGrid(layout)
        self.fine, self.coarse = layout.lattice, coarse.lattice
        self.scheme = fine.coarsened(coarse, round(self.fine.size / self.coarse.size))

    @staticmethod
    def suits(layout: Layout, exactly: bool) -> bool:
        """Whether it is a whole, even grid, with no nodes added or pinned. An obstacle must be
        sampled `exactly` at the coarse nodes, or it would be touched only here and there."""
        if not (isinstance(layout, GridLayout) and layout.uniform and layout.owns_all):
            return False
        lattice = layout.lattice
        plain = lattice.clearance is None and not len(lattice.extra)
        fits = not exactly or _exact_stride(lattice.shape) > 0
        return layout.dim == 2 and plain and fits and min(lattice.shape) > max(STRIDES) * WIDTH

    def sides(self, u: Floats) -> Floats:
        """The coarse boundary's values from the fine one's. They do not overshoot at a jump."""
        given = u.reshape(self.fine.shape)
        for count in self.coarse.shape:
            matrix = _interpolation(len(given), count)
            around = given[matrix.indices.reshape(count, WIDTH)]
            given = (matrix @ given).clip(around.min(axis=1), around.max(axis=1)).T
        return given.ravel()[self.scheme.layout.boundary > 0]

    def refine(self, u: Floats) -> Floats:
        given = u.reshape(self.coarse.shape)
        for count in self.fine.shape:
            given = (_interpolation(len(given), count) @ given).T
        return given.ravel()


def _exact_stride(shape: tuple[int, ...]) -> int:
    return next((s for s in STRIDES if not any((n - 1) % s for n in shape)), 0)


def _interpolation(old: int, new: int) -> csr_array:
    at = np.linspace(0, old - 1, new)
    columns = np.clip(at.astype(int) + 1 - WIDTH // 2, 0, old - WIDTH)[:, None] + np.arange(WIDTH)
    weights = np.column_stack(lagrange_basis(columns.astype(float), at))
    return csr_array((weights.ravel(), columns.ravel(), WIDTH * np.arange(new + 1)), (new, old))
