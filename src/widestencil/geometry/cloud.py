"""The nodes of a problem."""

from __future__ import annotations

import copy
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _progress
from .._checks import read_only
from .._locks import cached_property
from .._threads import interruptible
from .._types import Floats, Ints, Mask
from .._vectors import unit
from .cells import as_cells
from .domains import Box, Domain
from .fill import fill
from .groups import as_groups, as_indices, with_rest
from .lattice import Lattice, make_lattice, tensor_lattice
from .line import LineRegion, line_ends
from .masks import as_mask, masked
from .periods import Periods, Repeated, as_flags, open_faces, widened
from .points import as_normals, as_points, check_spread, refuse_duplicates
from .regions import DomainRegion, Region, WalledRegion
from .seams import Joined, join, skin_of, warn_of_faults
from .skin import Skin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

log = logging.getLogger("widestencil")


class Cloud:
    """Nodes in one, two or three dimensions, with a boundary in named groups.

    Parameters
    ----------
    points
        Shape ``(N, dim)``, or ``(N,)`` on a line. Results are indexed in this order.
    boundary
        A mask, indices, or ``{name: either}``. Without names the group is ``"boundary"``. On a
        line it is by default the two ends.
    cells
        Node numbers of a mesh's cells, or a list of such arrays, one for each kind of cell. They
        give the boundary, the normals and the holes. Boundary nodes that `boundary` leaves out
        form the group ``"untagged"``.
    normals
        Shape ``(N, dim)``, outward. Only the boundary's rows are read.
    """

    _domain: Domain | None = None
    _filled = False  # whether it is a rank's part of a filled domain
    _lattice: Lattice | None = None
    _cells: list[Ints] | None = None
    _skin: Skin | None = None
    # For a mesh with seams or loose nodes: the node that stands for each node, or -1.
    _twin: Ints | None = None
    _interior_groups: Mapping[str, Ints] = MappingProxyType({})
    _point_data: Mapping[str, np.ndarray] = MappingProxyType({})
    # For a grid with a mask: which of the grid's nodes it has.
    _mask: Mask | None = None
    # The boundary nodes of a grid that are in none of its boxes.
    _strays: Ints = np.zeros(0, np.intp)
    # For a periodic cloud: its axes, and the grid or the domain that repeats.
    _periods: Periods | None = None
    _cell: Lattice | None = None
    _repeated: Repeated | None = None
    # For a cloud that was unrolled, or whose boundary takes in some interior groups: the user's.
    _given: Cloud | None = None
    # For an unrolled one: the user's node that each stands for, and the place of each of those.
    _home: Ints | None = None
    _originals: Ints = np.zeros(0, np.intp)
    # For one rank's part of a distributed cloud: the nodes' numbers in the whole, which of them
    # the rank owns, and the size of the whole.
    _numbers: Ints | None = None
    _owned: Mask | None = None
    _total = 0

    def __init__(
        self,
        points: ArrayLike,
        boundary: ArrayLike | Mapping[str, ArrayLike] | None = None,
        *,
        cells: ArrayLike | Sequence[ArrayLike] | None = None,
        normals: ArrayLike | None = None,
    ) -> None:
        x = as_points(points)
        blocks = None if cells is None else as_cells(cells, x)
        check_spread(x)
        groups = {} if boundary is None else as_groups(boundary, len(x))
        if blocks is None or x.shape[1] == 1:
            refuse_duplicates(x, np.arange(len(x)))
        if x.shape[1] == 1:
            self._cells = blocks and [np.concatenate([block[:, :2] for block in blocks])]
            groups = with_rest(groups, line_ends(x, self._cells[0] if self._cells else None))
        elif blocks is not None:
            groups = self._take_mesh(x, blocks, groups, interruptible(join, x, blocks))
        self._set(x, groups)
        self._check_not_empty()
        if normals is not None:
            self._normals = self._spread(as_normals(normals, x.shape, self._boundary))

    def _take_mesh(
        self, x: Floats, blocks: list[Ints], groups: dict[str, Ints], joined: Joined
    ) -> dict[str, Ints]:
        self._cells, self._skin, twin = blocks, joined.skin, joined.twin
        warn_of_faults(x, joined)
        if (twin != np.arange(len(x))).any():
            self._twin = twin
            groups = {name: self._live(nodes) for name, nodes in groups.items()}
            loose = (twin < 0).sum()
            joined = (twin != np.arange(len(x))).sum() - loose
            log.info("%d nodes are in no cell, and %d are copies on a seam", loose, joined)
        return with_rest(groups, np.unique(self._skin.facets))

    def _set(self, points: Floats, groups: dict[str, Ints]) -> None:
        self._points, self._groups = points, groups
        marked = np.zeros(len(points), bool)
        for nodes in groups.values():
            marked[nodes] = True
        live = True if self._twin is None else self._twin == np.arange(len(points))
        self._boundary, self._interior = np.flatnonzero(marked), np.flatnonzero(~marked & live)

    def _check_not_empty(self) -> None:
        if not len(self._boundary):
            raise ValueError(
                "the cloud has no boundary nodes; pass boundary= (a mask or indices), or cells="
            )
        if not len(self._interior) and self._cells is None:
            raise ValueError(
                "the cloud has no interior nodes: every node is on the boundary; use a finer "
                "spacing" + ", or pass cells=" * (self._domain is None)
            )

    @classmethod
    def _of_mesh(
        cls,
        x: Floats,
        blocks: list[Ints],
        joined: Joined,
        groups: dict[str, Ints],
        interior_groups: dict[str, Ints],
        point_data: dict[str, np.ndarray],
    ) -> Cloud:
        cloud = cls.__new__(cls)
        cloud._set(x, cloud._take_mesh(x, blocks, groups, joined))
        cloud._interior_groups = {
            name: cloud._live(nodes) for name, nodes in interior_groups.items()
        }
        cloud._point_data = point_data
        return cloud

    def _live(self, nodes: Ints) -> Ints:
        """The nodes that stand for these."""
        return nodes if self._twin is None else np.setdiff1d(self._twin[nodes], [-1])

    @classmethod
    def _of_domain(cls, domain: Domain | None, points: Floats, sides: Mapping[str, Any]) -> Cloud:
        cloud = cls.__new__(cls)
        cloud._domain = domain
        cloud._set(points, {name: np.flatnonzero(mask) for name, mask in sides.items()})
        return cloud

    @classmethod
    def _of_lattice(cls, lattice: Lattice) -> Cloud:
        cloud = cls._of_domain(Box(lattice.bounds), lattice.coordinates(), lattice.sides())
        cloud._lattice = lattice
        return cloud

    @classmethod
    def _of_mask(cls, lattice: Lattice, kept: Mask | None) -> Cloud:
        if kept is None or kept.all():
            return cls._of_lattice(lattice)
        cloud = cls.__new__(cls)
        x, boxes, groups = masked(lattice, kept)
        cloud._mask, cloud._cells = kept, [boxes]
        cloud._skin = skin_of(x, [boxes]) if x.shape[1] > 1 else None
        cloud._set(x, groups)
        cloud._strays = np.setdiff1d(cloud._boundary, boxes)
        return cloud

    @classmethod
    def _widened(
        cls, cell: Lattice, periods: Periods, kept: Mask | None, margin: int
    ) -> tuple[Cloud, Ints, Ints]:
        """As `widened`, for the nodes that a mask keeps."""
        lattice, home, originals = widened(cell, periods.axes, margin)
        if kept is None:
            return cls._of_lattice(lattice), home, originals
        tiled = kept.ravel()[home]
        return (
            cls._of_mask(lattice, tiled.reshape(lattice.shape)),
            (np.cumsum(kept) - 1)[home[tiled]],
            (np.cumsum(tiled) - 1)[originals[kept.ravel()]],
        )

    @classmethod
    def _of_cell(cls, cell: Lattice, axes: Mask, mask: ArrayLike | None) -> Cloud:
        """One period of a grid. Its groups and normals are those that it has among its copies."""
        periods, kept = Periods(cell.bounds, axes), None if mask is None else as_mask(mask, cell)
        kept = None if kept is None or kept.all() else kept
        wide, _, own = cls._widened(cell, periods, kept, 2)
        x = cell.coordinates()
        sides = {name: np.isin(own, nodes) for name, nodes in wide._groups.items()}
        cloud = cls._of_domain(None, x if kept is None else x[kept.ravel()], sides)
        cloud._wrap(periods)
        cloud._cell, cloud._mask, cloud._lattice = cell, kept, cell if kept is None else None
        cloud._normals = wide._normals[own]
        cloud._strays = np.flatnonzero(np.isin(own, wide._strays))
        return cloud

    def _wrap(self, periods: Periods) -> None:
        groups = {k: v for k, v in self._groups.items() if len(v) and k not in periods.seams}
        self._set(self._points, groups)
        self._periods = periods

    @classmethod
    def _of_fill(cls, domain: Domain, interior: Floats, boundary: Floats) -> Cloud:
        points = np.concatenate([interior, boundary])
        if isinstance(domain, Box):
            return cls._of_domain(domain, points, domain._sides(points))
        return cls._of_domain(domain, points, {"boundary": np.arange(len(points)) >= len(interior)})

    @classmethod
    def grid(
        cls,
        bounds: ArrayLike,
        shape: ArrayLike,
        *,
        periodic: ArrayLike = False,
        refine_boundary: int = 0,
        mask: ArrayLike | None = None,
    ) -> Cloud:
        """A regular grid, in C order, with the groups ``"xmin"``, ``"xmax"``, ``"ymin"``, …

        Parameters
        ----------
        bounds
            One ``(low, high)`` per axis.
        shape
            The number of nodes along each axis, edges included.
        periodic
            One flag, or one per axis. A periodic axis leaves out its high end, and has no groups.
        refine_boundary
            Append boundary nodes wherever lattice directions up to this radius meet the boundary.
        mask
            Of the grid's shape. Only the nodes where it is true are kept, and those beside one
            that is not form the group ``"mask"``.
        """
        lattice = make_lattice(bounds, shape, refine_boundary)
        if (axes := as_flags(periodic, len(lattice.shape))).any():
            if refine_boundary:
                raise ValueError("a periodic grid cannot have refine_boundary; leave one out")
            whole = tuple((lattice.shape + axes).tolist())
            return cls._of_cell(replace(lattice, whole=whole), axes, mask)
        return cls._of_mask(lattice, None if mask is None else as_mask(mask, lattice))

    @classmethod
    def tensor(cls, *axes: ArrayLike, periodic: ArrayLike = False) -> Cloud:
        """A grid with uneven steps, from one increasing array per axis; otherwise as `grid`.

        The last entry of a periodic axis is its high end, which closes the period and is left out.
        """
        lattice = tensor_lattice(axes)
        if (flags := as_flags(periodic, len(axes))).any():
            shape = tuple((lattice.shape - 1 * flags).tolist())
            return cls._of_cell(replace(lattice, shape=shape), flags, None)
        return cls._of_lattice(lattice)

    @classmethod
    def fill(
        cls,
        domain: Domain,
        spacing: float | Callable[[Floats], ArrayLike],
        *,
        periodic: ArrayLike = False,
        seed: int = 0,
    ) -> Cloud:
        """A well-spread cloud with one node per ``spacing**dim``, and a finer boundary.

        `spacing` may be a function of an ``(n, dim)`` array. A `Box` gets the groups of a grid;
        any other domain gets ``"boundary"``, which `with_groups` can divide. `periodic` is one flag
        or one per axis, and joins opposite faces of the domain's bounding box.
        """
        with _progress.display():
            interior, boundary = fill(domain, spacing, seed)
        periods = Periods(domain.bounds, as_flags(periodic, len(domain.bounds)))
        if not periods.axes.any():
            cloud = cls._of_fill(domain, interior, boundary)
            cloud._check_not_empty()
            return cloud
        opened, walls, normals = open_faces(domain, periods, boundary)
        cloud = cls._of_fill(domain, np.concatenate([interior, opened]), walls)
        cloud._wrap(periods)
        cloud._repeated, cloud._normals = Repeated(domain, periods), cloud._spread(normals)
        return cloud

    def with_groups(self, groups: Mapping[str, ArrayLike | Callable[[Floats], ArrayLike]]) -> Cloud:
        """The same cloud, with its boundary divided anew.

        Each group is a mask, indices, or a function that takes the boundary's points and returns
        a mask. Boundary nodes left over form the group ``"untagged"``.
        """
        named = {}
        for name, group in groups.items():
            if callable(group):
                picked = as_indices(group(self._points[self._boundary]), len(self._boundary), name)
                named[name] = self._boundary[picked]
            else:
                named[name] = np.intersect1d(as_indices(group, len(self), name), self._boundary)
            if not len(named[name]):
                raise ValueError(f"group {name!r} holds no boundary node; check its selection")
        cloud = copy.copy(self)
        cloud._groups = with_rest(named, self._boundary)
        cloud._interior_groups = {
            name: nodes
            for name, nodes in self._interior_groups.items()
            if name not in cloud._groups
        }
        return cloud

    def with_interior_groups(
        self, groups: Mapping[str, ArrayLike | Callable[[Floats], ArrayLike]]
    ) -> Cloud:
        """The same cloud, with more `interior_groups`. One with an old name takes its place.

        Each is a mask, indices, or a function that takes all the points and returns a mask. On a
        grid, a mask may have the grid's shape.
        """
        if not isinstance(groups, Mapping):
            raise TypeError(f"groups must be a dictionary by name, not {type(groups).__name__}")
        named = dict(self._interior_groups)
        for name, group in groups.items():
            if name in self._groups:
                raise ValueError(f"{name!r} is a group of the boundary; choose another name")
            chosen = np.asarray(group(self.points) if callable(group) else group)
            if chosen.dtype == bool and chosen.shape == self._image_shape:
                chosen = np.flatnonzero(chosen if self._mask is None else chosen[self._mask])
            named[name] = self._live(as_indices(chosen, len(self), name))
            if not len(named[name]):
                raise ValueError(f"group {name!r} holds no node; check its selection")
        cloud = copy.copy(self)
        cloud._interior_groups = named
        return cloud

    def __copy__(self) -> Cloud:
        """It keeps the domain, which `__getstate__` leaves out."""
        cloud = type(self).__new__(type(self))
        vars(cloud).update(vars(self))
        return cloud

    @property
    def points(self) -> Floats:
        """The coordinates, shape ``(N, dim)``."""
        return read_only(self._points.view())

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return int(self._points.shape[1])

    @property
    def interior(self) -> Ints:
        """The indices of the nodes where the equation holds."""
        return read_only(self._interior.view())

    @property
    def boundary(self) -> Ints:
        """The indices of the nodes where boundary conditions hold."""
        return read_only(self._boundary.view())

    @property
    def groups(self) -> Mapping[str, Ints]:
        """The indices in each named part of the boundary. Parts may overlap."""
        return MappingProxyType({k: read_only(v.view()) for k, v in self._groups.items()})

    @property
    def interior_groups(self) -> Mapping[str, Ints]:
        """The indices in each named point, curve, surface or material inside the domain.

        `boundary` may give one of them Dirichlet data. They may reach the boundary, and overlap.
        """
        return MappingProxyType({k: read_only(v.view()) for k, v in self._interior_groups.items()})

    @property
    def point_data(self) -> Mapping[str, np.ndarray]:
        """The arrays over the nodes that came with a file, by name."""
        return MappingProxyType({k: read_only(v.view()) for k, v in self._point_data.items()})

    @property
    def _image_shape(self) -> tuple[int, ...] | None:
        """The shape of the grid, with or without a mask."""
        if self._mask is not None:
            return self._mask.shape
        return self._lattice.shape if self._lattice else None

    @property
    def normals(self) -> Floats:
        """Outward unit normals, shape ``(N, dim)``; zero away from the boundary."""
        return read_only(self._normals.view())

    @cached_property
    def _normals(self) -> Floats:
        if self._lattice:  # exactly, however unlike the axes' units
            low, high = (
                np.array(list(self._lattice.sides().values()))
                .reshape(-1, 2, len(self))
                .swapaxes(0, 1)
            )
            return unit((1.0 * high - low).T.copy())
        return self._spread(self._region.normals())

    def _spread(self, at_boundary: Floats) -> Floats:
        full = np.zeros_like(self._points)
        full[self._boundary] = at_boundary
        return full

    @cached_property
    def _region(self) -> Region:
        if self.dim == 1:
            pairs = self._cells[0] if self._cells else None
            return LineRegion(self._points, self._boundary, self._interior, pairs)
        if self._domain is not None:
            return DomainRegion(self._points, self._boundary, self._interior, self._domain)
        return WalledRegion(self._points, self._boundary, self._interior, self._skin)

    def _names(self, nodes: Ints) -> Ints:
        """The numbers by which the user knows some nodes."""
        numbers = self._home if self._numbers is None else self._numbers
        return nodes if numbers is None else numbers[nodes]

    def __getstate__(self) -> dict[str, Any]:
        if self._domain is None or self._periods:
            return vars(self)
        # The region stands in for the domain, whose function may not survive pickling.
        return vars(self) | {"_region": self._region, "_normals": self._normals, "_domain": None}

    def __len__(self) -> int:
        return len(self._points)

    def __repr__(self) -> str:
        kind = "x".join(map(str, self._lattice.shape)) + " grid" if self._lattice else "cloud"
        if self._periods:
            kind += f", periodic in {' and '.join(side[0] for side in self._periods.seams[::2])},"
        groups = ", ".join(f"{name} {len(nodes):,}" for name, nodes in self._groups.items())
        inner = ", ".join(f"{name} {len(nodes):,}" for name, nodes in self._interior_groups.items())
        idle = len(self) - len(self._interior) - len(self._boundary)
        return (
            f"{self.dim}D {kind} of {len(self):,} nodes: {len(self._interior):,} interior, "
            f"{len(self._boundary):,} boundary ({groups})"
            + (f", {idle:,} on seams or in no cell" if idle else "")
            + (f"; interior groups {inner}" if inner else "")
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the nodes, coloured by group. Needs the extra ``plot``."""
        from .._plot import plot_nodes

        return plot_nodes(self._points, {"interior": self._interior, **self._groups}, ax)
