"""Axes that wrap round, and the nodes of one period."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import name_place
from .._types import Floats, Ints, Mask
from .._vectors import unit
from .domains import Box, Domain, Samples
from .lattice import Lattice
from .points import nearest
from .sampling import Spacing, thin

# In tolerances: how far round a node on a face to look for a wall.
PROBE = 1e5


class Periods(NamedTuple):
    bounds: Floats
    axes: Mask

    @property
    def lengths(self) -> Floats:
        return np.ptp(self.bounds, axis=1)

    def tile(self, x: Floats) -> Floats:
        """The number of periods by which each point is beyond the bounds."""
        return np.floor((x - self.bounds[:, 0]) / self.lengths) * self.axes

    def wrap(self, x: Floats) -> Floats:
        moved = (x - self.tile(x) * self.lengths).clip(*self.bounds.T)
        return np.where(self.axes, moved, x)

    @property
    def seams(self) -> list[str]:
        """The sides that are no boundary."""
        return ["xyz"[k] + end for k in np.flatnonzero(self.axes) for end in ("min", "max")]


def as_flags(periodic: ArrayLike, dim: int) -> Mask:
    flags = np.asarray(periodic)
    if flags.dtype != bool or flags.shape not in ((), (dim,)):
        raise ValueError(
            f"periodic must be True, False, or one of them for each of {dim} axes, not {periodic!r}"
        )
    return np.broadcast_to(flags, dim).copy()


def widened_axes(lattice: Lattice, axes: Mask, margin: int) -> tuple[Lattice, list[Ints]]:
    """A grid with more nodes at both ends of its periodic axes; and along each axis, the index that
    each stands for. The given grid's `whole` has the high ends too."""
    ticks, homes = [], []
    for given, count, more in zip(lattice.axes(), lattice.shape, margin * axes):
        tile, home = np.divmod(np.arange(-more, count + more), count)
        ticks.append(given[home] + tile * (given[-1] - given[0]))
        homes.append(home)
    shape, bounds = tuple(map(len, ticks)), np.array([t[[0, -1]] for t in ticks])
    uneven = None if lattice.ticks is None else tuple(ticks)
    return replace(lattice, bounds=bounds, whole=shape, shape=shape, ticks=uneven), homes


def widened(lattice: Lattice, axes: Mask, margin: int) -> tuple[Lattice, Ints, Ints]:
    """That grid; the node that each of its own stands for; and the place of each given node."""
    wide, homes = widened_axes(lattice, axes, margin)
    places = [more + np.arange(count) for count, more in zip(lattice.shape, margin * axes)]
    return (
        wide,
        np.ravel_multi_index(np.ix_(*homes), lattice.shape).ravel(),
        np.ravel_multi_index(np.ix_(*places), wide.shape).ravel(),
    )


class Repeated(Domain):
    """A domain and its copies, with no wall between them."""

    def __init__(self, domain: Domain, periods: Periods) -> None:
        self.domain, self.periods, self.bounds = domain, periods, domain.bounds
        self._convex, self._rounding = isinstance(domain, Box), domain._rounding

    def _distance(self, x: Floats) -> Floats:
        return self.domain._distance(self.periods.wrap(x))

    def _cuts(self, a: Floats, b: Floats) -> Floats:
        first, last = np.sort([self.periods.tile(a), self.periods.tile(b)], axis=0)
        cuts = []
        for step in product(*map(range, (last - first).max(axis=0).astype(int) + 1)):
            rows = np.flatnonzero((first + step <= last).all(axis=1))
            if len(rows):
                shift = (first[rows] + step) * self.periods.lengths
                own = self.domain._cuts(a[rows] - shift, b[rows] - shift)
                cuts.append(np.ones((len(a), own.shape[1])))
                cuts[-1][rows] = own
        return np.hstack(cuts)

    def _surface(self, spacing: Spacing) -> Samples:
        return self.domain._surface(spacing)


def open_faces(domain: Domain, periods: Periods, boundary: Floats) -> tuple[Floats, Floats, Floats]:
    """Of a domain's boundary nodes: those that become interior, those that stay, and their normals.

    The nodes on a high face go, since those on the low one stand for them.
    """
    dim, near = boundary.shape[1], domain._slack
    low, high = ((abs(boundary - end) <= near) & periods.axes for end in periods.bounds.T)
    for axis in np.flatnonzero(periods.axes):
        x = boundary[low[:, axis] | high[:, axis]]
        across = x.copy()
        across[:, axis] = periods.bounds[axis].sum() - x[:, axis]
        if (unmatched := domain._distance(across) > 10 * near).any():
            raise ValueError(
                f"the domain's two faces across {'xyz'[axis]} differ {name_place(x[unmatched])}; "
                "a hole that cuts one of them must cut the other too"
            )
    kept = ~high.any(axis=1)
    x, low = boundary[kept], low[kept]
    normals, seam = unit(domain._gradient(x, diagonals=True)), np.flatnonzero(low.any(axis=1))
    normals[seam] = _wall_normals(domain, periods, x[seam])
    inside = seam[~normals[seam].any(axis=1)]
    for axis in np.flatnonzero(periods.axes & ~low[inside].any(axis=0)):
        raise ValueError(
            f"the domain has no flat faces across {'xyz'[axis]}, or the spacing is too coarse for "
            "them; make that axis not periodic, or cut the domain to a Box"
        )
    walls, x = np.delete(x, inside, axis=0), x[inside]
    if dim == 2 and len(x) > 2:  # a boundary is twice as fine as the interior
        gap = nearest(boundary, x, 2)[0][:, 1]
        x = x[thin(x, np.ones(x.shape), 1.2 * gap, np.random.default_rng(0).random(len(x)))]
    return x, walls, np.delete(normals, inside, axis=0)


def _wall_normals(domain: Domain, periods: Periods, x: Floats) -> Floats:
    """At points on a face, the normal of the wall that crosses it there, or else zero."""
    dim, reach = x.shape[1], PROBE * domain._tolerance + 30 * domain._rounding
    probes = unit(np.array(list(product(range(-2, 3), repeat=dim)), float))
    around = periods.wrap((x[:, None] + reach * probes).reshape(-1, dim))
    outside = np.flatnonzero(domain._distance(around) > domain._slack)
    total = np.zeros(x.shape)
    if len(outside):
        feet = domain._project(around[outside])
        gap = abs(feet[..., None] - periods.bounds)[:, periods.axes].min(axis=(1, 2))
        # The way out serves where no foot is clear of the face.
        normal = np.where(
            gap[:, None] > reach / 8,
            unit(domain._gradient(feet)),
            1e-9 * probes[outside % len(probes)],
        )
        np.add.at(total, outside // len(probes), normal)
    return unit(total)
