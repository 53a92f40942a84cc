"""A cloud as the kernels see it: reordered, centred, and tied to a backend."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from types import ModuleType
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from .. import _backend
from .._checks import require
from .._families import Controls, Family
from .._locks import cached_property
from .._rings import Band, Rings
from .._rows import Derivative, Rows, Weights
from .._threads import run, spans
from .._types import Data, Floats, Ints, Mask
from .._vectors import extent, unit
from ..geometry.cloud import Cloud
from ..geometry.data import sample
from .adjacency import aspect
from .nearest import Neighbours

Result = TypeVar("Result")

BALL_VOLUME = {1: 2.0, 2: np.pi, 3: 4 * np.pi / 3}
# They are built again rather than pickled.
SEARCH_TREES = ("index", "_whole_index", "neighbours", "seen")


class Layout(ABC):
    """Nodes here are numbered so that neighbours are close in memory; `order` gives the cloud's
    number of each. Rows are the interior nodes, `nodes`, or those of them that `owned` marks.

    Each kind of node set is a subclass, in the folder `layouts`.
    """

    # The paper's resolution h, in spacings.
    resolution: ClassVar[float]
    # Whether a node far from the boundary has a neighbour at the index -v for each one at v.
    symmetric: ClassVar[bool]
    # Whether such a node's cells are like every other's.
    uniform: ClassVar[bool] = False
    # Whether it has `along`, so that any matrix has narrow rows, or one near to it has.
    slanted: ClassVar[bool] = False
    # The spacings along the axes, up to a common factor.
    steps: Floats
    # If rows are built again and again, some searches for their neighbours are kept here.
    seen: dict[Any, tuple[Ints, Ints, Ints]] | None = None

    def __init__(
        self,
        cloud: Cloud,
        backend: str,
        workers: int,
        owned: Mask | None = None,
        members: Ints | None = None,
    ) -> None:
        """With `members`, only those nodes of the cloud take part."""
        self.cloud, self.backend, self.workers, self.dim = cloud, backend, workers, cloud.dim
        _backend.load(backend)
        self.order, self.points = self._arranged(members)
        marked = np.zeros(len(cloud), np.uint8)
        marked[cloud.boundary] = 1
        self.boundary = marked[self.order]
        self.owns_all = owned is None
        self.owned = np.ones(len(self.order), bool) if owned is None else owned[self.order]
        self.nodes = np.flatnonzero((self.boundary == 0) & self.owned).astype(np.intc)

    @abstractmethod
    def _arranged(self, members: Ints | None) -> tuple[Ints, Floats]:
        """`order`, and the points in that order, moved near the origin."""

    def find(self, nodes: Ints) -> Ints:
        """The layout's numbers for some of the cloud's."""
        place = np.full(len(self.cloud), -1, np.intc)
        place[self.order] = np.arange(len(self.order))
        return place[nodes]

    @cached_property
    def keys(self) -> Ints:
        """Numbers whose leading bits name ever smaller boxes of nodes."""
        return np.arange(len(self.order), dtype=np.int64)

    @cached_property
    @abstractmethod
    def spacing(self) -> Floats:
        """At each row, the side of the volume that an interior node has to itself."""

    def local_steps(self, nodes: Ints) -> Floats:
        """`steps`, for each node or for all."""
        return self.steps[None]

    @property
    def cubic(self) -> bool:
        """Whether the nodes are a lattice with equal steps."""
        return False

    @property
    def resolves_degenerate_determinants(self) -> bool:
        """Whether the determinant's families come ever nearer to singular matrices."""
        return False

    @abstractmethod
    def rings(self, band: Band) -> Rings: ...

    def ring_storage(self, band: Band, size: float) -> tuple[float, float]:
        """How many rings will be stored and how large, if one far from the boundary has `size`."""
        return float(len(self.nodes)), size

    def ring_cost(self, rings: Rings) -> float:
        """The cost of searching a ring, for `each`."""
        sampled = rings.ring_of[:: 1 + len(rings.nodes) // 64]
        return max(float(rings.count[sampled].sum()) / 64, 4)

    def by_ring(self, rings: Rings) -> tuple[Ints | slice, Rings]:
        """An order of the rows in which those that share a ring are together; and their rings."""
        return slice(None), rings

    @cached_property
    @abstractmethod
    def aspect(self) -> Floats:
        """At each node, how much longer than wide its cells are; 1 if they count as round."""

    @abstractmethod
    def metric(self, nodes: Ints) -> Floats:
        """For each node or for all, a matrix that takes a ball to the shape of the cells."""

    @cached_property
    def cell_length(self) -> Floats:
        """At each row, the longest side of a cell. `metric` takes that to the others."""
        return self.spacing

    def anisotropy(self, nodes: Ints, matrices: Floats) -> Floats:
        """At each node, the ratio of a matrix's eigenvalues in the cells' metric."""
        whiten = np.linalg.inv(self.metric(nodes))
        return np.broadcast_to(aspect(whiten @ matrices @ whiten.swapaxes(1, 2)) ** 2, len(nodes))

    @abstractmethod
    def shaped_rings(self, band: Band) -> Rings:
        """Rings of the shape of the cells."""

    @abstractmethod
    def near(self, nodes: Ints, count: int, isotropic: bool) -> tuple[Ints, Ints]:
        """About `count` nodes near each, in the shape of its cells, as `Candidates` holds them.

        An `isotropic` operator also needs the nearest by plain distance.
        """

    def along(self, nodes: Ints, matrices: Floats, count: int) -> tuple[Ints, Ints] | None:
        """In place of `near`, if the layout can tell which nodes some matrices will need."""
        return None

    def prepare_near(self) -> None:
        """Build what `near` needs, before threads call it."""
        _ = self.aspect

    def lattice_rows(
        self, nodes: Ints, diffusion: Floats, drift: Floats
    ) -> tuple[Rows, Mask, Mask] | None:
        """Positive rows in closed form, if there is one; where they fit; and where they hold the
        drift as well."""
        return None

    def lattice_families(self, nodes: Ints, controls: Controls) -> list[Family]:
        """Families of rows in closed form, at those of the nodes that have one."""
        return []

    @abstractmethod
    def accurate_weights(self, nodes: Ints, order: int, wanted: list[Derivative]) -> Weights: ...

    def with_fixed_ends(self) -> Self:
        """The same, for `accurate_weights` that need not be stable beside a Neumann condition."""
        return self

    @abstractmethod
    def interpolate(self, u: Floats, x: Floats, order: int | None) -> Floats:
        """u, which is in the cloud's order, at points of the domain."""

    def restricted(self, rows: Ints) -> Self:
        """The same nodes, of which only some of the rows are owned."""
        part = copy.copy(self)
        part.nodes, part.spacing = self.nodes[rows], self.spacing[rows]
        part.owned, part.owns_all = np.zeros(len(self.points), bool), False
        part.owned[part.nodes] = True
        vars(part).pop("cell_length", None)
        return part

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
            _ = self.neighbours, self.aspect
        return self.each(task, total, cost)

    @cached_property
    def cloud_width(self) -> float:
        """The longest side of the box round the cloud."""
        low, high = extent(self.points)
        return float((high - low).max())

    @property
    def given(self) -> Cloud:
        """The user's cloud. `cloud` may have pinned groups, or copies round a period."""
        return self.cloud._given or self.cloud

    @property
    def given_order(self) -> Ints:
        return self.order if self.cloud._home is None else self.cloud._home[self.order]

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
        """Give each copy of a node on a seam its twin's value, and drop periodic copies."""
        if self.cloud._home is not None:
            return full[self.cloud._originals]
        if self.cloud._twin is not None:
            joined = self.cloud._twin >= 0
            full[joined] = full[self.cloud._twin[joined]]
        return full

    @cached_property
    def index(self) -> Any:
        return self.kernels.index(self.points, self.boundary)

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
        return {name: value for name, value in vars(self).items() if name not in SEARCH_TREES}
