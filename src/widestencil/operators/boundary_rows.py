"""Coefficients at the boundary nodes where the equation holds.

They need not be defined there. The nearest interior value will do, at no loss of order.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import real_array
from .._locks import cached_property
from .._rows import Scale
from .._sets import union
from .._types import Data, Floats, Ints, Mask
from ..geometry.data import depends_on_time, on_line, raw_values, usable
from ..geometry.points import nearest
from ..rows.fluxes import Fluxes
from ..schemes.scheme import Scheme
from .monotone import MonotoneOperators

# Functions are called this share of the way to the nearest interior node. One that is twice as
# large there as at the second share is singular on the boundary.
HAIR, FURTHER = 1e-9, 1e-2
# So is an array that is this much larger there than anywhere inside.
SINGULAR = 1e6


class WithBoundaryRows(MonotoneOperators):
    def __init__(
        self, scheme: Scheme, fluxes: Fluxes | None, time: float | None, solving: bool
    ) -> None:
        layout = scheme.layout
        self._fluxes = fluxes if fluxes and len(fluxes.node) else None
        rows = union(layout.nodes, self._fluxes.nodes) if self._fluxes else layout.nodes
        super().__init__(scheme, time, solving, rows)
        self._inside: Mask = layout.boundary[rows] == 0
        self._edge = np.flatnonzero(~self._inside)
        self._free = np.zeros(len(rows), bool)
        if self._fluxes:
            self._free = np.isin(rows, self._fluxes.node[self._fluxes.free])
        # A boundary row is served if it has diffusion, and lacks no operator or coefficient.
        self._diffuses, self._lacking = np.zeros((2, len(rows)), bool)

    def _served(self) -> Mask | None:
        served = self._inside | self._free | (self._diffuses & ~self._lacking)
        return None if served.all() else served

    @cached_property
    def _nearest_inside(self) -> Ints:
        """For each boundary row, an interior one; or itself, if there are none."""
        inside, x = np.flatnonzero(self._inside), self._layout.points[self._rows]
        if not len(inside) or not len(self._edge):
            return self._edge
        return inside[nearest(x[inside], x[self._edge], 1)[1][:, 0]]

    def _moved_inside(self, share: Scale) -> Floats:
        points, own = self._layout.cloud.points, self._nodes[self._edge]
        return points[own] + share * (points[self._nodes[self._nearest_inside]] - points[own])

    @property
    def points(self) -> Floats:
        points = super().points
        # A degenerate coefficient must be seen to vanish where there is no condition.
        points[self._edge] = self._moved_inside(HAIR * ~self._free[self._edge, None])
        return points

    def sample(
        self, data: Data, name: str, shape: tuple[int, ...] = (), *, infinite: bool = False
    ) -> Floats:
        if not len(self._edge):
            return super().sample(data, name, shape, infinite=infinite)
        self._unsteady |= depends_on_time(data)
        cloud, edge, given = self._layout.cloud, self._edge, (data, name, shape, self._time)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            values = np.array(
                raw_values(cloud, self._nodes, *given, self.points if callable(data) else None)
            )
            if len(values) > 1:
                if callable(data):
                    further = raw_values(
                        cloud, self._nodes[edge], *given, self._moved_inside(FURTHER)
                    )
                    limit = 2 * np.maximum(_size(further), _size(values[self._nearest_inside]))
                else:
                    limit = SINGULAR * _size(values[self._inside]).max(initial=0, keepdims=True)
                singular = (_size(values[edge]) > limit) & (limit > 0)
                self._replace(values, singular | ~usable(values[edge], infinite))
        holds = usable(values, infinite)
        super().require(holds, f"{name} is NaN or infinite", "it must be finite")
        return values

    def _replace(self, values: Floats, which: Mask) -> None:
        values[self._edge[which]] = values[self._nearest_inside[which]]

    def _array(self, value: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
        array = on_line(real_array(value, name), self.dim, shape)
        if len(self._edge) and array.shape == (len(self._rows), *shape) != shape:
            array = self._patched(array, usable(array))
        return super()._array(array, name, shape)

    def _patched(self, values: Floats, sound: Mask) -> Floats:
        if len(values) > 1 and not sound[self._edge].all():
            values = values.copy()
            self._replace(values, ~sound[self._edge])
        return values

    def require(self, holds: Mask, fault: str, cure: str) -> None:
        if len(self._edge) and np.size(holds) > 1 and self._inside.any():
            self._lacking |= ~holds
            holds = holds | ~(self._inside | self._free)
        super().require(holds, fault, cure)


def _size(values: Floats) -> Floats:
    return abs(values).max(axis=tuple(range(1, values.ndim)), initial=0)
