"""A grid with uneven steps, in C order."""

import copy
from dataclasses import replace

import numpy as np

from .._families import Controls, Family
from .._locks import cached_property
from .._rings import Band, Rings
from .._rows import Rows
from .._types import Floats, Ints, Mask
from ..neighbours.adjacency import aspect
from ..neighbours.candidates import Candidates, connect, refuse_open
from ..neighbours.cloud_rings import cloud_rings
from ..neighbours.grid_rings import grid_rings
from ..neighbours.slanted import slanted
from ..neighbours.store import Store
from ..rows.axes import axis_rows
from .grid import GridLayout

# The most nodes that are offered to a row for being near in index alone.
BALL = {2: 44, 3: 120}


class TensorLayout(GridLayout):
    """Neighbours are chosen by index, and weighed by their true places."""

    uniform, slanted = False, True

    @cached_property
    def _sides(self) -> list[Floats]:
        return [np.gradient(ticks) for ticks in self.lattice.block_axes()]

    def local_steps(self, nodes: Ints) -> Floats:
        index = np.unravel_index(nodes, self.lattice.shape)
        return np.column_stack([sides[at] for sides, at in zip(self._sides, index)])

    @cached_property
    def spacing(self) -> Floats:
        return self.local_steps(self.nodes).max(axis=1)

    @property
    def cubic(self) -> bool:
        return False

    @property
    def resolves_degenerate_determinants(self) -> bool:
        return False

    @cached_property
    def aspect(self) -> Floats:
        steps = self.local_steps(np.arange(len(self.points)))
        return np.maximum(steps.max(axis=1) / steps.min(axis=1), np.nextafter(1, 2))

    def metric(self, nodes: Ints) -> Floats:
        steps = self.local_steps(nodes)
        return (steps / steps.max(axis=1, keepdims=True))[:, None] * np.eye(self.dim)

    def rings(self, band: Band) -> Rings:
        return cloud_rings(self, band)

    def ring_storage(self, band: Band, size: float) -> tuple[float, float]:
        steps = self.local_steps(self.nodes)
        reach = 2 * min(band.outer, 1e12) * steps.max(axis=1, keepdims=True) / steps + 1
        return len(self.nodes), float(np.minimum(reach, self.lattice.shape).prod(axis=1).mean())

    def ring_cost(self, rings: Rings) -> float:
        return max(4.0, float(rings.largest))

    def shaped_rings(self, band: Band) -> Rings:
        """The neighbours of an even grid's rings, joined anew at each node."""
        twin, scaled, steps = self._indexed(), copy.copy(self), self.steps / self.steps.max()
        even, scaled.points = grid_rings(twin, twin.lattice, band), self.points / steps
        store = Store(self, self.nodes, even.largest)

        def task(lo: int, hi: int) -> None:
            ring, nodes = even.ring_of[lo:hi], self.nodes[lo:hi]
            count = even.count[ring]
            start = np.append(0, np.cumsum(count)).astype(np.int64)
            entries = np.arange(start[-1]) + np.repeat(even.start[ring] - start[:-1], count)
            found = np.repeat(nodes, count) + even.offsets[entries]
            store.put(slice(lo, hi), connect(scaled, band, Candidates(nodes, start, found)))

        self.each(task, len(self.nodes), 4 * even.largest)
        refuse_open(self, self.nodes[store.count == 0])
        own = np.arange(len(self.nodes), dtype=np.intc)
        return replace(store.finish(own, band.outer * self.spacing, band.gap, False), steps=steps)

    def prepare_near(self) -> None:
        _ = self.aspect, self._sides

    def near(self, nodes: Ints, count: int, isotropic: bool) -> tuple[Ints, Ints]:
        at = np.column_stack(np.unravel_index(nodes, self.lattice.shape)).astype(float)
        return self._near(nodes, at + self.lattice.corner, count, None)[1:]

    def along(self, nodes: Ints, matrices: Floats, count: int) -> tuple[Ints, Ints]:
        depth = max(1, round(0.5 * count ** (1 / self.dim) / matrices.shape[1] ** 0.25))
        start, ball = self.near(nodes, min(count, BALL[self.dim]), False)
        found = slanted(self.lattice, nodes, matrices, depth)
        found = np.sort(np.hstack([found, _padded(nodes, start, ball)]), axis=1)
        kept = (np.diff(found, axis=1, prepend=-1) > 0) & (found != nodes[:, None])
        return np.append(0, kept.sum(axis=1).cumsum()).astype(np.int64), found[kept].astype(np.intc)

    def anisotropy(self, nodes: Ints, matrices: Floats) -> Floats:
        """With the nodes from `along`, the shape of the cells does not matter."""
        size = np.sqrt(np.maximum(np.einsum("nii->ni", matrices), 1e-300))
        return np.broadcast_to(aspect(matrices / size[:, None] / size[..., None]) ** 2, len(nodes))

    def lattice_families(self, nodes: Ints, controls: Controls) -> list[Family]:
        return []

    def lattice_rows(
        self, nodes: Ints, diffusion: Floats, drift: Floats
    ) -> tuple[Rows, Mask, Mask]:
        return axis_rows(self.lattice, nodes, diffusion, drift)


def _padded(nodes: Ints, start: Ints, found: Ints) -> Ints:
    """A row for each node, filled up with the node itself."""
    count = np.diff(start)
    table = np.repeat(nodes[:, None], count.max(initial=0), axis=1)
    table[np.arange(table.shape[1]) < count[:, None]] = found
    return table
