"""A cloud as the kernels see it: reordered, centred, and tied to a backend."""

import copy
from collections.abc import Callable
from functools import cached_property
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from .. import _backend
from .._checks import require
from .._threads import run, spans
from .._types import Data, Floats, Ints, Mask
from .._vectors import extent, unit
from ..geometry.cloud import Cloud
from ..geometry.data import sample
from .nearest import Neighbours

Result = TypeVar("Result")

BALL_VOLUME = {2: np.pi, 3: 4 * np.pi / 3}
# The local spacing is read from the distance to this many neighbours: a ball of two spacings.
SPACING_RANK = {2: 12, 3: 32}


class Layout:
    """Nodes here are numbered in k-d order, or in C order on a grid; `order` gives the cloud's
    number of each. Rows are the interior nodes, `nodes`, or those of them that `owned` marks."""

    def __init__(
        self,
        cloud: Cloud,
        backend: str,
        workers: int,
        owned: Mask | None = None,
        members: Ints | None = None,
    ) -> None:
        """With `members`, only those nodes of the cloud take part."""
        self.cloud, self.backend, self.workers = cloud, backend, workers
        self.dim, self.lattice = cloud.dim, cloud._lattice if members is None else None
        _backend.load(backend)
        if self.lattice:
            self.order = np.arange(len(cloud), dtype=np.intc)
            self.points = self.lattice.coordinates(from_corner=True)
        else:
            if members is None:
                members = np.concatenate([cloud.interior, cloud.boundary])
            self.order = members.astype(np.intc)
            self.points = np.take(cloud.points, self.order, axis=0)
            for column in self.points.T:
                column -= (column.min() + column.max()) / 2
            self._arrange(1 << (len(self.order) - 1).bit_length())
        marked = np.zeros(len(cloud), np.uint8)
        marked[cloud.boundary] = 1
        self.boundary = marked if self.lattice else marked[self.order]
        self.owned = None if owned is None else owned[self.order]
        rows = self.boundary == 0 if self.owned is None else (self.boundary == 0) & self.owned
        self.nodes = np.flatnonzero(rows).astype(np.intc)

    def restricted(self, rows: Ints) -> "Layout":
        """The same nodes, of which only some of the rows are owned."""
        part = copy.copy(self)
        part.nodes, part.spacing = self.nodes[rows], self.spacing[rows]
        part.owned = np.zeros(len(self.points), bool)
        part.owned[part.nodes] = True
        return part

    def _arrange(self, size: int) -> None:
        """Halve level by level while the parts are large, so that threads can share them."""
        leaf, arrange = size // 2 if size > 8192 else 4, self.kernels.arrange
        run(
            lambda span: arrange(self.points, self.order, leaf, *span),
            spans(len(self.order), size),
            self.workers,
        )
        if size > 8192:
            self._arrange(leaf)

    @property
    def kernels(self) -> ModuleType:
        return _backend.load(self.backend)

    def each(self, task: Callable[[int, int], Result], total: int, cost: float = 1) -> list[Result]:
        """Run a task over ranges of rows. `cost` is about the neighbours that a row visits."""
        effort = 400_000 if self.backend == "compiled" else 50_000
        pieces = max(1, round(total * cost / effort))
        pieces = 2 * ((pieces + 1) // 2) if total * cost > effort / 4 else 1
        return run(lambda span: task(*span), spans(total, -(-total // pieces) or 1), self.workers)

    def searching(
        self, task: Callable[[int, int], Result], total: int, cost: float
    ) -> list[Result]:
        """`each`, for a task that uses `neighbours`. They are built once, not by each thread."""
        if total:
            _ = self.neighbours
        return self.each(task, total, cost)

    @cached_property
    def cloud_width(self) -> float:
        """The longest side of the box round the cloud."""
        low, high = extent(self.points)
        return float((high - low).max())

    def find(self, nodes: Ints) -> Ints:
        """The layout's numbers for some of the cloud's."""
        if self.lattice:
            return nodes.astype(np.intc)
        place = np.full(len(self.cloud), -1, np.intc)
        place[self.order] = np.arange(len(self.order))
        return place[nodes]

    def names(self, nodes: Ints) -> Ints:
        return self.cloud._names(self.order[nodes])

    def sample(self, data: Data, name: str, time: float | None = None) -> Floats:
        """A new array of the data at every node."""
        values = sample(self.cloud, self.order, data, name, time=time)
        return np.full(len(self.order), values[0]) if len(values) == 1 else np.array(values)

    def directions(self, w: Floats) -> Floats:
        """Unit vectors along w, which is one vector or one for each row."""
        size = abs(w).max(axis=1, keepdims=True)
        require(size[:, 0] > 0, self.names(self.nodes), "w is zero", "a direction needs a length")
        return unit(w / size)

    def scatter(self, nodes: Ints | slice, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Values at some nodes as an array over the cloud."""
        full = np.full((len(self.cloud), *values.shape[1:]), fill, values.dtype)
        if values.size:
            full[self.order[nodes]] = values
        return self.fill_seams(full)

    def fill_seams(self, full: np.ndarray) -> np.ndarray:
        """Give each copy of a node on a seam its twin's value."""
        if self.cloud._twin is not None:
            joined = self.cloud._twin >= 0
            full[joined] = full[self.cloud._twin[joined]]
        return full

    @cached_property
    def keys(self) -> Ints:
        """Numbers whose leading bits name ever smaller boxes of nodes."""
        if not self.lattice:
            return np.arange(len(self.order), dtype=np.int64)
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
    def index(self) -> Any:
        return self.kernels.index(self.points, self.boundary)

    @cached_property
    def spacing(self) -> Floats:
        """At each row, the side of the volume that an interior node has to itself."""
        if self.lattice:
            return np.broadcast_to(self.lattice.step.max(), len(self.nodes))
        rank = min(SPACING_RANK[self.dim], int((self.boundary == 0).sum()) - 1)
        if rank < 1:
            return np.full(len(self.nodes), self.cloud_width / 2)
        distance, index = np.empty(len(self.nodes)), self.index
        self.each(
            lambda lo, hi: self.kernels.neighbour_distance(
                index, self.nodes, rank, distance, lo, hi
            ),
            len(self.nodes),
            8 * rank,
        )
        return distance * (BALL_VOLUME[self.dim] / (rank + 0.5)) ** (1 / self.dim)

    def hidden(self, nodes: Ints, start: Ints, others: Ints) -> Mask:
        """Whether each of ``others[start[i]:start[i + 1]]`` is out of sight of ``nodes[i]``."""
        region = self.cloud._region
        origins = region.anchors[self.order[nodes]]
        return region.blocked(self.kernels, origins, start, self.order[others])

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours(
            self.points, self.boundary > 0, self.cloud._region, self.order, self.kernels
        )

    def around(
        self, nodes: Ints, count: int, on_boundary: int | None = None
    ) -> tuple[Ints, Ints, Floats]:
        """`Neighbours.nearest` for nodes, each its own first; and the vectors to them."""
        x, origins = self.points[nodes], self.cloud._region.anchors[self.order[nodes]]
        found, seen = self.neighbours.nearest(x, origins, count, on_boundary)
        # The node changes places with the first, or replaces it: that is then its copy on a slit.
        found = np.where(found == nodes[:, None], found[:, :1], found)
        found[:, 0] = nodes
        return found, seen, np.take(self.points, found, axis=0) - x[:, None]

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("index", "neighbours")
        }
