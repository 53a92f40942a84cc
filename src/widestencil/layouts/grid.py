"""A regular grid, in C order."""

from functools import cached_property

import numpy as np

from .._rings import Band, Rings
from .._rows import Derivative, Rows, Weights, stack_rows
from .._types import Floats, Ints, Mask
from ..neighbours.grid_rings import grid_rings
from ..neighbours.layout import Layout
from ..rows.differences import difference_rows, lagrange
from ..rows.selling import selling_rows
from ..rows.splines import spline_rows


class GridLayout(Layout):
    # The paper's tables take half a spacing for h.
    resolution, symmetric = 0.5, True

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

    def rings(self, band: Band) -> Rings:
        return grid_rings(self, self.lattice, band)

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
        rows = {d: difference_rows(self.lattice, nodes[regular], order, d) for d in wanted}
        if regular.all():
            return Weights(rows, regular)
        extra = spline_rows(self, nodes[~regular], order, wanted)
        where = np.flatnonzero(regular), np.flatnonzero(~regular)
        regular[where[1]] = extra.usable
        joined = {
            d: stack_rows(len(nodes), nodes, list(zip(where, (rows[d], extra.rows[d]))))
            for d in wanted
        }
        return Weights(joined, regular)

    def interpolate(self, u: Floats, x: Floats, order: int | None) -> Floats:
        return lagrange(self.lattice, u, x, (order or 1) + 1)
