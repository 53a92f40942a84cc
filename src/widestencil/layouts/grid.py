"""A regular grid, in C order."""

import copy
from dataclasses import replace
from itertools import chain
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from .._families import Controls, Family
from .._locks import cached_property
from .._rings import Band, Rings
from .._rows import ROUGHNESS, Derivative, Rows, Weights, stack_rows
from .._types import Floats, Ints, Mask
from .._vectors import lengths
from ..neighbours.candidates import Candidates
from ..neighbours.grid_rings import grid_rings
from ..neighbours.layout import BALL_VOLUME, Layout
from ..rows.differences import difference_rows, lagrange
from ..rows.lattice_families import lattice_families
from ..rows.selling import selling_rows
from ..rows.splines import spline_rows

# In steps: what `near` adds to a radius, so as to take in the diagonals of a thin ellipse.
MARGIN = 0.45


class GridLayout(Layout):
    # The paper's tables take half a spacing for h.
    resolution, symmetric, uniform = 0.5, True, True
    _fixed_ends = False

    def _arranged(self, members: Ints | None) -> tuple[Ints, Floats]:
        assert self.cloud._lattice is not None
        self.lattice = self.cloud._lattice
        self.steps = self.lattice.step
        return np.arange(len(self.cloud), dtype=np.intc), self.lattice.coordinates(from_corner=True)

    def find(self, nodes: Ints) -> Ints:
        return nodes.astype(np.intc)

    @cached_property
    def keys(self) -> Ints:
        lattice, keys = self.lattice, np.zeros(len(self.order), np.int64)
        block = keys[: lattice.size].reshape(lattice.shape)
        # Interleave the indices' bits, in order of the length that each bit stands for.
        bits = sorted(
            (round(np.log2(step / lattice.step.min())) + bit, -axis, bit)
            for axis, (step, count) in enumerate(zip(lattice.step, lattice.whole))
            for bit in range(count.bit_length())
        )
        for axis, index in enumerate(lattice.indices()):
            for target, at in ((block, index), (keys[lattice.size :], lattice.extra[:, axis])):
                whole = at.astype(np.int64)
                target += sum(
                    (whole >> b & 1) << k for k, (_, a, b) in enumerate(bits) if a == -axis
                )
        return keys

    @cached_property
    def spacing(self) -> Floats:
        return np.broadcast_to(self.steps.max(), len(self.nodes))

    @property
    def cubic(self) -> bool:
        return bool(np.ptp(self.steps) <= 1e-9 * self.steps.max())

    @property
    def resolves_degenerate_determinants(self) -> bool:
        return self.dim == 2

    def rings(self, band: Band) -> Rings:
        return grid_rings(self, self.lattice, band)

    @cached_property
    def aspect(self) -> Floats:
        ratio = 1.0 if self.cubic else self.steps.max() / self.steps.min()
        return np.broadcast_to(ratio, len(self.points))

    def metric(self, nodes: Ints) -> Floats:
        return np.diag(self.steps / self.steps.max())[None]

    def _indexed(self) -> Self:
        """The same grid with unit steps."""
        twin = copy.copy(self)
        twin.lattice = self.lattice.indexed()
        twin.steps, twin.points = twin.lattice.step, twin.lattice.coordinates()
        return twin

    def shaped_rings(self, band: Band) -> Rings:
        twin = self._indexed()
        rings = grid_rings(twin, twin.lattice, band)
        outer = np.broadcast_to(band.outer * self.steps.max(), len(self.nodes))
        return replace(rings, points=self.points, outer=outer, steps=self.steps / self.steps.max())

    @cached_property
    def _extra_tree(self) -> KDTree:
        return KDTree(self.lattice.extra)

    def near(self, nodes: Ints, count: int, isotropic: bool) -> tuple[Ints, Ints]:
        at = self.points[nodes] / self.steps
        return self._near(nodes, at, count, self.steps if isotropic and not self.cubic else None)[
            1:
        ]

    def _near(self, nodes: Ints, at: Floats, count: int, sides: Floats | None) -> Candidates:
        """In a ball of indices round the indices `at`; and in a round one, for cells of `sides`."""
        lattice, volume = self.lattice, BALL_VOLUME[self.dim]
        axes = [np.full(self.dim, (count / volume) ** (1 / self.dim))]
        if sides is not None:
            axes.append((count * sides.prod() / volume) ** (1 / self.dim) / sides)
        reach = np.minimum(np.max(axes, axis=0) + 1, np.array(lattice.shape) - 1).astype(int)
        steps = np.indices(2 * reach + 1).reshape(self.dim, -1).T - reach
        steps = steps[np.any([lengths(steps / (a + MARGIN)) < 1 for a in axes], axis=0)]
        base = np.round(at).astype(int) - lattice.corner
        inside = np.ones((len(nodes), len(steps)), bool)
        for index, step, size in zip(base.T, steps.T, lattice.shape):
            inside &= (step >= -index[:, None]) & (step < size - index[:, None])
        found = (base @ lattice.strides)[:, None] + steps @ lattice.strides
        start = np.append(0, np.cumsum(inside.sum(axis=1))).astype(np.int64)
        near = Candidates(nodes, start, found[inside].astype(np.intc))
        if len(lattice.extra):
            balls = self._extra_tree.query_ball_point(at, axes[0][0])
            rows = np.repeat(np.arange(len(nodes)), [len(ball) for ball in balls])
            near = near.union(rows, lattice.size + np.fromiter(chain(*balls), np.intc))
        return near.keep(near.found != nodes[near.rows()])

    def lattice_families(self, nodes: Ints, controls: Controls) -> list[Family]:
        return lattice_families(self.lattice, nodes, controls, self.cubic)

    def ring_storage(self, band: Band, size: float) -> tuple[float, float]:
        reach = 2 * min(band.outer, 1e12) * self.steps.max() / self.steps + 1
        box = float(np.minimum(reach, self.lattice.shape).prod())
        if band.radius <= max(self.lattice.whole):  # a thin grid cuts its rings short
            size = min(size, box)
        return min(len(self.nodes), box), size

    def ring_cost(self, rings: Rings) -> float:
        # The compiled kernels take four nodes of a grid line at once.
        return super().ring_cost(rings) / (4 if self.backend == "compiled" else 1)

    def by_ring(self, rings: Rings) -> tuple[Ints, Rings]:
        rows = np.argsort(rings.ring_of, kind="stable").astype(np.intc)
        return rows, rings.at(rows)

    def lattice_rows(
        self, nodes: Ints, diffusion: Floats, drift: Floats
    ) -> tuple[Rows, Mask, Mask]:
        return selling_rows(self.lattice, nodes, diffusion, drift)

    def accurate_weights(self, nodes: Ints, order: int, wanted: list[Derivative]) -> Weights:
        regular = nodes < self.lattice.size
        rows = {d: self._differences(nodes[regular], order, d) for d in wanted}
        usable = self.lattice.clear(nodes) > 0
        if regular.all():
            return Weights(rows, usable)
        extra = spline_rows(self, nodes[~regular], order, wanted)
        where = np.flatnonzero(regular), np.flatnonzero(~regular)
        usable[where[1]] = extra.usable
        joined = {
            d: stack_rows(len(nodes), nodes, list(zip(where, (rows[d], extra.rows[d]))))
            for d in wanted
        }
        return Weights(joined, usable)

    def with_fixed_ends(self) -> Self:
        twin = copy.copy(self)
        twin._fixed_ends = True
        return twin

    def _differences(self, nodes: Ints, order: int, derivative: Derivative) -> Rows:
        """Those that would reach over a pinned node are of second order."""
        lattice = self.lattice
        order = 4 if derivative == ROUGHNESS else order
        if lattice.clearance is None or order == 2:
            return difference_rows(lattice, nodes, order, derivative, self._fixed_ends)
        centred = (replace(lattice, clearance=None).room(nodes) >= order // 2).all(axis=1)
        near = lattice.clear(nodes) < np.where(centred, order // 2, order + 1)
        if derivative == ROUGHNESS:  # the kink at a pinned node is no fault of the rows beside it
            rows = difference_rows(lattice, nodes, order, derivative)
            return Rows(rows.columns, rows.weights * ~near[:, None])
        parts = [
            (np.flatnonzero(chosen), difference_rows(lattice, nodes[chosen], own, derivative))
            for chosen, own in ((near, 2), (~near, order))
        ]
        return stack_rows(len(nodes), nodes, parts)

    def interpolate(self, u: Floats, x: Floats, order: int | None) -> Floats:
        lattice, width = self.lattice, (order or 2) + 1
        values = lagrange(lattice, u, x, width)
        if lattice.clearance is not None:  # u has a kink at pinned nodes
            at = np.round(lattice.locate(x)).astype(int)
            near = (
                lattice.clear(np.ravel_multi_index(tuple(at.T), lattice.shape, "clip")) < width - 1
            )
            values[near] = lagrange(lattice, u, x[near], 2)
        return values
