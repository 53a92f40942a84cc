"""A cloud of which each rank holds a part."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import read_only, real_array
from .._types import Floats, Ints, Mask
from ..geometry import cloud as serial
from ..geometry.domains import Box, Domain
from ..geometry.fill import fill
from ..geometry.groups import as_groups, as_indices
from ..geometry.lattice import Lattice, make_lattice, tensor_lattice
from ..geometry.periods import Periods, as_flags
from ..geometry.points import as_normals, as_points
from ..geometry.regions import DomainRegion, WalledRegion
from . import _partition
from ._nodes import Nodes
from ._team import Team

NO_LINES = "a line cannot be shared among ranks; use ws.solve"


class Cloud:
    """Nodes shared among ranks. Each rank hands in some, and ends up owning a compact part.

    Nodes are numbered in the order given, rank after rank. Data for `solve` may be a function, a
    constant, an array over all nodes by number, or an array over this rank's `points`.

    Parameters
    ----------
    points, boundary, normals
        This rank's, as for the serial `Cloud`. A rank may have none.
    domain
        Tells what hides what. It is needed unless the boundary is convex.
    comm
        An mpi4py communicator; by default all ranks.
    """

    _lattice: Lattice | None = None
    _periods: Periods | None = None
    _domain: Domain | None = None
    _walls: WalledRegion | None = None
    _interior_names: tuple[str, ...] = ()
    _filled = False  # by `fill`, so that every node is sure to be surrounded
    _spacing: float | None = None  # if that was given a constant

    def __init__(
        self,
        points: ArrayLike,
        boundary: ArrayLike | Mapping[str, ArrayLike] | None = None,
        *,
        normals: ArrayLike | None = None,
        domain: Domain | None = None,
        comm: Any | None = None,
    ) -> None:
        self._team = team = Team(comm)
        with team.together():
            x = as_points(points, least=0)
            mine = serial.Cloud._of_domain(domain, x, {})
            mine._set(x, {} if boundary is None else as_groups(boundary, len(x)))
            told = team.everyone((x.shape[1], list(mine.groups), x[mine.boundary]))
            if len({dim for dim, _, _ in told}) > 1:
                raise ValueError("the ranks' points differ in dimension; give all 2 or all 3")
            edge = np.concatenate([part for _, _, part in told])
            if not len(edge):
                raise ValueError("the cloud has no boundary nodes; pass boundary= on some rank")
            if domain is None:
                whole = WalledRegion.convex_through(edge)
                first = sum(len(part) for _, _, part in told[: team.rank])
                mine._normals = mine._spread(whole.normals()[first:][: len(mine.boundary)])
                mine._region = self._walls = whole.for_part(x, mine.boundary, mine.interior, x)
            if normals is not None:
                mine._normals = mine._spread(as_normals(normals, x.shape, mine.boundary))
            self._domain = domain
            self._share(mine, list(dict.fromkeys(name for _, names, _ in told for name in names)))

    def _share(self, mine: serial.Cloud, names: list[str]) -> None:
        counts = self._team.meet(len(mine))[:, 0].astype(np.int64)
        first = counts[: self._team.rank].sum()
        self._take(Nodes.of_cloud(mine, first, names), names, int(counts.sum()))

    def _take(self, given: Nodes, names: list[str], total: int) -> None:
        if given.points.shape[1] == 1:
            raise ValueError(NO_LINES)
        team, self._names, self._total, self._given = self._team, names, total, given.numbers
        self._owners = _partition.owners(team, given.points, given.boundary, total)
        table = team.send_rows(given.table(), self._owners)  # which keeps them in order of number
        self._own = Nodes.of(table, given.points.shape[1], len(names))
        if team.meet(float(self._own.boundary.all())).any():
            raise ValueError("a rank has no interior nodes; use fewer ranks, or a finer cloud")

    @classmethod
    def _start(cls, comm: Any | None) -> Cloud:
        cloud = cls.__new__(cls)
        cloud._team = Team(comm)
        return cloud

    @classmethod
    def grid(
        cls,
        bounds: ArrayLike,
        shape: ArrayLike,
        *,
        periodic: ArrayLike = False,
        comm: Any | None = None,
    ) -> Cloud:
        """The serial `Cloud.grid`, with the same numbering. Each rank makes only a part."""
        cloud = cls._start(comm)
        with cloud._team.together():
            lattice = make_lattice(bounds, shape, 0, cloud._team.size)
            flags = as_flags(periodic, len(lattice.shape))
            cloud._make(replace(lattice, whole=tuple((lattice.shape + flags).tolist())), flags)
        return cloud

    @classmethod
    def tensor(
        cls, *axes: ArrayLike, periodic: ArrayLike = False, comm: Any | None = None
    ) -> Cloud:
        """The serial `Cloud.tensor`, with the same numbering. Every rank gives the whole axes."""
        cloud = cls._start(comm)
        with cloud._team.together():
            lattice = tensor_lattice(axes, cloud._team.size)
            flags = as_flags(periodic, len(axes))
            cloud._make(replace(lattice, shape=tuple((lattice.shape - 1 * flags).tolist())), flags)
        return cloud

    def _make(self, lattice: Lattice, periodic: Mask) -> None:
        team, periods = self._team, Periods(lattice.bounds, periodic)
        grid = [ticks.tolist() for ticks in (*lattice.axes(), periodic)]
        if team.meet(grid != team.first(grid)).any():
            raise ValueError("the ranks' grids differ; give each of them the whole grid")
        self._lattice, self._domain = lattice, Box(lattice.bounds)
        self._periods = periods if periodic.any() else None
        first, last = (lattice.shape[0] * k // team.size for k in (team.rank, team.rank + 1))
        slab = replace(
            lattice, corner=(first, *lattice.corner[1:]), shape=(last - first, *lattice.shape[1:])
        )
        names = [name for name in slab.sides() if name not in periods.seams]
        self._take(Nodes.of_slab(slab, first * lattice.strides[0], names), names, lattice.size)

    @classmethod
    def fill(
        cls,
        domain: Domain,
        spacing: float | Callable[[Floats], ArrayLike],
        *,
        seed: int = 0,
        comm: Any | None = None,
    ) -> Cloud:
        """The serial `Cloud.fill`. Each rank makes the boundary, and only a part of the interior.

        With a constant spacing the nodes and their numbers are the serial ones.
        """
        cloud = cls._start(comm)
        team = cloud._team
        with team.together():
            interior, boundary = fill(domain, spacing, seed, (team.rank, team.size))
            mine = serial.Cloud._of_fill(
                domain, interior, boundary[: len(boundary) * (team.rank == team.size - 1)]
            )
            cloud._domain, cloud._filled = domain, True
            cloud._spacing = None if callable(spacing) else float(spacing)
            cloud._share(mine, list(mine.groups))
        return cloud

    @classmethod
    def scatter(cls, whole: serial.Cloud | None, *, comm: Any | None = None) -> Cloud:
        """Share out rank 0's serial cloud, keeping its numbering. Other ranks may pass None."""
        cloud = cls._start(comm)
        team = cloud._team
        with team.together():
            table, told = None, None
            if team.rank == 0:
                if not isinstance(whole, serial.Cloud):
                    raise TypeError(f"rank 0 must give a Cloud, not {type(whole).__name__}")
                if whole._periods and not whole._lattice:
                    raise ValueError(
                        "a periodic cloud can be shared only if it is a grid with no mask; use "
                        "ws.solve"
                    )
                if whole._lattice and len(whole._lattice.extra):
                    raise ValueError("a grid with refine_boundary cannot be shared; leave it out")
                if whole.dim == 1:
                    raise ValueError(NO_LINES)
                table, shape = _packed(whole)
                names = list(whole.groups), tuple(whole.interior_groups)
                told = (
                    shape,
                    whole._lattice,
                    whole._periods,
                    names,
                    len(whole),
                    whole.dim,
                    table[:0],
                )
            shape, cloud._lattice, cloud._periods, names, total, dim, empty = team.first(told)
            outer, cloud._interior_names = names
            cloud._domain, cloud._walls = (
                (shape, None) if isinstance(shape, Domain) else (None, shape)
            )
            cloud._take(Nodes.of(empty if table is None else table, dim, len(outer)), outer, total)
        return cloud

    def with_groups(self, groups: Mapping[str, Callable[[Floats], ArrayLike]]) -> Cloud:
        """The same cloud with its boundary divided anew, each group by a function as in serial."""
        cloud = copy.copy(self)
        with self._team.together():
            edge = np.flatnonzero(self._own.boundary)
            marks = np.zeros((len(self.points), len(groups) + 1), bool)
            for k, (name, group) in enumerate(groups.items()):
                marks[edge[as_indices(group(self.points[edge]), len(edge), name)], k] = True
            marks[edge, -1] = ~marks[edge].any(axis=1)
            used = len(groups) + bool(self._team.meet(float(marks[:, -1].any())).any())
            cloud._names = [*groups, "untagged"][:used]
            kept = np.array([name not in cloud._names for name in self._interior_names], bool)
            cloud._interior_names = tuple(compress(self._interior_names, kept))
            inner = self._own.interior_groups[:, kept]
            cloud._own = replace(self._own, groups=marks[:, :used], interior_groups=inner)
        return cloud

    def with_interior_groups(
        self, groups: Mapping[str, ArrayLike | Callable[[Floats], ArrayLike]]
    ) -> Cloud:
        """The same cloud with more interior groups, to which `boundary` may give Dirichlet data.

        Each is a function that takes points and returns a mask; node numbers; or a mask over all
        nodes or over this rank's `points`.
        """
        cloud, team = copy.copy(self), self._team
        with team.together():
            if not isinstance(groups, Mapping):
                raise TypeError(f"groups must be a dictionary by name, not {type(groups).__name__}")
            if team.meet(list(groups) != team.first(list(groups))).any():
                raise ValueError("the ranks name different groups; give all the same, in one order")
            named = dict(zip(self._interior_names, self._own.interior_groups.T))
            for name, group in groups.items():
                if name in self._names:
                    raise ValueError(f"{name!r} is a group of the boundary; choose another name")
                named[name] = self._selected(group, name)
                if not team.meet(float(named[name].any())).any():
                    raise ValueError(f"group {name!r} holds no node; check its selection")
            marks = np.column_stack([self._own.interior_groups[:, :0], *named.values()])
            cloud._interior_names = tuple(named)
            cloud._own = replace(self._own, interior_groups=marks)
        return cloud

    def _selected(self, group: ArrayLike | Callable[[Floats], ArrayLike], name: str) -> Mask:
        chosen, size = (
            np.asarray(group(self.points) if callable(group) else group),
            len(self.points),
        )
        if callable(group) and chosen.dtype != bool:
            raise TypeError(f"the function {name!r} must return a mask, not {chosen.dtype}")
        if callable(group) or (chosen.dtype == bool and chosen.shape == (size,)):
            return np.isin(np.arange(size), as_indices(chosen, size, name))
        if chosen.dtype == bool and self._lattice and chosen.shape == self._lattice.shape:
            chosen = chosen.ravel()
        return np.isin(self.numbers, as_indices(chosen, len(self), name))

    @property
    def points(self) -> Floats:
        """The nodes that this rank owns."""
        return read_only(self._own.points.view())

    @property
    def numbers(self) -> Ints:
        """Their numbers in the whole cloud, in rising order."""
        return read_only(self._own.numbers.view())

    @property
    def normals(self) -> Floats:
        """Their outward unit normals; zero away from the boundary."""
        return read_only(self._own.normals.view())

    def distribute(self, values: ArrayLike) -> Floats:
        """Turn values at the points that this rank handed in into values at its `points`."""
        with self._team.together():
            array = real_array(values, "values")
            if array.shape[:1] != self._given.shape:
                raise ValueError(
                    f"values must have {len(self._given)} rows, not shape {array.shape}"
                )
            flat = array.reshape(len(array), int(np.prod(array.shape[1:])))
            table = self._team.send_rows(np.column_stack([self._given, flat]), self._owners)
        return table[np.argsort(table[:, 0]), 1:].reshape(-1, *array.shape[1:])

    def __len__(self) -> int:
        return self._total

    def __repr__(self) -> str:
        return f"{self.points.shape[1]}D cloud of {len(self):,} nodes on {self._team.size} ranks"


def _packed(whole: serial.Cloud) -> tuple[Floats, Any]:
    """The table of a serial cloud's nodes, and its domain or its walls."""
    nodes = Nodes.of_cloud(whole, 0, list(whole.groups))
    if whole._lattice:
        return nodes.table(), Box(whole._lattice.bounds)
    region = pickle.loads(pickle.dumps(whole._region))
    table = replace(nodes, anchors=region.anchors).table()
    none = whole.points[:0], whole.boundary[:0], whole.interior[:0], whole.points[:0]
    shape = region.domain if isinstance(region, DomainRegion) else region.for_part(*none)
    return table[np.union1d(whole.interior, whole.boundary)], shape
