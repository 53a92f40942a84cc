"""What a cloud knows of the space that it fills: what hides what, and which way is out."""

import pickle
from abc import ABC, abstractmethod
from itertools import combinations
from types import ModuleType
from typing import Any

import numpy as np
from scipy.spatial import Delaunay, QhullError

from .._checks import name_nodes, warn
from .._locks import cached_property
from .._threads import interruptible, spans
from .._types import Floats, Ints, Mask
from .._vectors import extent, lengths, unit
from .cells import label_rows
from .domains import Domain
from .points import Hull, nearest, normalise
from .skin import Skin

# A boundary node is seen, and sees, from this share of the way into its cells. That tells the
# two faces of a slit apart.
NUDGE = 1e-3


class Region(ABC):
    """The region filled by `points`, of which `boundary` and `interior` are indices."""

    convex: bool

    def __init__(self, points: Floats, boundary: Ints, interior: Ints) -> None:
        self.points, self.boundary, self.interior = points, boundary, interior
        self.anchors = points

    @abstractmethod
    def normals(self) -> Floats:
        """Outward, at the boundary nodes."""

    @abstractmethod
    def blocked(self, kernels: ModuleType, origins: Floats, start: Ints, nodes: Ints) -> Mask:
        """Whether each of ``nodes[start[i]:start[i + 1]]`` is hidden from ``origins[i]``."""

    @abstractmethod
    def contains(self, kernels: ModuleType, x: Floats) -> Mask: ...


class DomainRegion(Region):
    def __init__(self, points: Floats, boundary: Ints, interior: Ints, domain: Domain) -> None:
        super().__init__(points, boundary, interior)
        self.domain, self.convex = domain, domain._convex

    def normals(self) -> Floats:
        return unit(self.domain._gradient(self.points[self.boundary], diagonals=True))

    def blocked(self, kernels: ModuleType, origins: Floats, start: Ints, nodes: Ints) -> Mask:
        source = np.repeat(np.arange(len(origins)), np.diff(start))
        return self._leaves(origins, source, self.points[nodes])

    def _leaves(self, origins: Floats, source: Ints, targets: Floats) -> Mask:
        depth, origins = -self.domain._distance(origins)[source], origins[source]
        hidden = np.zeros(len(source), bool)
        near = np.flatnonzero(lengths(targets - origins) > depth)
        for lo, hi in spans(len(near), 1 << 14):
            k = near[lo:hi]
            on_surface = depth[k] < self.domain._slack
            hidden[k] = self.domain._leaves(origins[k], targets[k], on_surface)
        return hidden

    def contains(self, kernels: ModuleType, x: Floats) -> Mask:
        return self.domain._distance(x) <= self.domain._slack

    def __reduce_ex__(self, protocol: Any) -> Any:
        try:
            pickle.dumps(self.domain)
        except (pickle.PicklingError, AttributeError, TypeError):
            # A lambda cannot be stored, so store the walls of the simplices that lie inside.
            simplices, beyond = triangulate(self.points)
            inside = self.domain._distance(self.points[simplices].mean(axis=1)) < 0
            for a, b in combinations(simplices.T, 2):
                chord = np.isin(a, self.boundary) & np.isin(b, self.boundary)
                inside &= chord | ~self._leaves(self.points, a, self.points[b])
            skin = _skin(
                self.points, simplices, inside[:, None] & ~np.append(inside, False)[beyond]
            )
            return WalledRegion, (self.points, self.boundary, self.interior, skin)
        return super().__reduce_ex__(protocol)


class WalledRegion(Region):
    """A region bounded by facets: those of a mesh, or else ones inferred from the points."""

    def __init__(self, points: Floats, boundary: Ints, interior: Ints, skin: Skin | None) -> None:
        super().__init__(points, boundary, interior)
        self.hull = Hull(points[boundary])
        self.on_hull = np.zeros(len(points), bool)
        self.on_hull[boundary] = self.hull.touching()
        self.convex = bool(self.on_hull[boundary].all())
        if not self.convex:
            skin, unclear = self._infer() if skin is None else (skin, boundary[:0])
            self.anchors = points + NUDGE * skin.viewpoints(points)
            self.anchors[unclear] = points[unclear]
        self.skin = skin

    @classmethod
    def convex_through(cls, points: Floats) -> "WalledRegion":
        """The region inside boundary points alone, which must lie on their hull."""
        if not Hull(points).touching().all():
            raise ValueError("the boundary is not convex; pass domain= to tell its shape")
        return cls(points, np.arange(len(points)), np.arange(0), None)

    def for_part(
        self, points: Floats, boundary: Ints, interior: Ints, anchors: Floats
    ) -> "WalledRegion":
        """The same walls for some of the nodes, with nothing else of the whole cloud."""
        part = WalledRegion.__new__(WalledRegion)
        Region.__init__(part, points, boundary, interior)
        part.convex, part.hull, part.anchors = self.convex, self.hull, anchors
        part.skin = None
        if not self.convex:
            part.walls = self.walls
        return part

    def _infer(self) -> tuple[Skin, Ints]:
        """Take for walls the Delaunay facets that have only boundary nodes and face the interior.

        Also return the nodes where that leaves the shape unclear.
        """
        simplices, beyond = triangulate(self.points)
        marked = np.isin(simplices, self.boundary)
        inside = np.asarray(~marked.all(axis=1))
        reached = np.bincount(simplices[inside].ravel(), minlength=len(self.points)) > 0
        # The simplex in a convex corner has only boundary nodes, one of them in no other.
        corner = np.asarray((~reached[simplices] & self.on_hull[simplices]).any(axis=1))
        corner &= np.append(inside, False)[beyond].any(axis=1)
        inside |= corner
        inside_beyond = np.append(inside, False)[beyond]
        wall = marked.sum(axis=1, keepdims=True) - marked == self.points.shape[1]
        wall &= inside[:, None]
        wall &= ~(inside_beyond & (corner[:, None] | corner[beyond]))
        skin = _skin(self.points, simplices, wall)

        # A clear boundary is a closed surface: its facets meet in pairs, and use every node.
        ridges = np.concatenate(
            [np.delete(skin.facets, k, axis=1) for k in range(skin.facets.shape[1])]
        )
        label, count = label_rows(ridges)
        unclear = np.union1d(ridges[count[label] != 2], np.setdiff1d(self.boundary, ridges))
        unclear = unclear[~self.on_hull[unclear]]
        if len(unclear):
            warn(
                f"the domain's shape is ambiguous at boundary {name_nodes(unclear)}: other nodes "
                "lie on all sides, so stencils may cross a slot or slit there. Pass cells=, or use "
                "Cloud.fill or ws.read, to settle it"
            )
        return skin, unclear

    @cached_property
    def walls(self) -> tuple[Floats, Floats, Floats]:
        """The corners of the facets that can hide something, and the box round each."""
        assert self.skin is not None
        facets = self.skin.facets
        # Where a slit meets the hull, a wall can have all its corners there. Its neighbours do not.
        near_recess = np.isin(facets, facets[~self.on_hull[facets].all(axis=1)])
        corners = self.points[facets[near_recess.any(axis=1)]]
        return corners, corners.min(axis=1), corners.max(axis=1)

    def normals(self) -> Floats:
        if self.skin is not None:
            normals = self.skin.normals(self.points)
        else:
            facets = self.boundary[self.hull.facets]
            inside = self.points[facets[:, 0]] - self.hull.facet_normals * self.hull.width
            normals = Skin(facets, inside).normals(self.points)
            faces = self.hull.flat_faces()
            for _, members in faces:
                normals[self.boundary[np.setdiff1d(members, self.hull.vertices)]] = 0
            for normal, members in faces:
                normals[self.boundary[np.setdiff1d(members, self.hull.vertices)]] += normal
        normals = unit(normals[self.boundary])
        lost = np.flatnonzero(lengths(normals) == 0)
        if len(lost):
            x = self.points[self.boundary[lost]]
            inner = self._inner_points()
            normals[lost] = unit(x - inner[nearest(inner, x, 1)[1][:, 0]])
        return normals

    def blocked(self, kernels: ModuleType, origins: Floats, start: Ints, nodes: Ints) -> Mask:
        return self._blocked(kernels, origins, start, self.anchors[nodes])

    def _inner_points(self) -> Floats:
        """The interior nodes, and a point in each boundary cell: a thin wall has no others."""
        inner = self.points[self.interior]
        return inner if self.skin is None else np.concatenate([inner, self.skin.inside])

    def _blocked(self, kernels: ModuleType, origins: Floats, start: Ints, targets: Floats) -> Mask:
        if not len(targets):
            return np.zeros(0, bool)
        corners, low, high = self.walls
        least, most = extent(np.concatenate([origins, targets]))
        near = ((high >= least) & (low <= most)).all(axis=1)
        return kernels.blocked(corners[near], origins, start, targets)

    def contains(self, kernels: ModuleType, x: Floats) -> Mask:
        # A curved boundary bulges a little past its facets, so test from a step further in.
        inner = self._inner_points()
        around = nearest(inner, x, 2 * x.shape[1])[1]
        x = x + 0.1 * (inner[around[:, 0]] - x)
        inside = self.hull.height(x) <= 0
        if not self.convex:
            order = np.argsort(around[:, 0])
            for lo, hi in spans(len(x), 2048):
                k = order[lo:hi]
                start = np.arange(len(k) + 1, dtype=np.int64) * around.shape[1]
                hidden = self._blocked(kernels, x[k], start, inner[around[k].ravel()])
                inside[k] &= ~hidden.reshape(len(k), -1).all(axis=1)
        return inside


def triangulate(points: Floats) -> tuple[Ints, Ints]:
    """Delaunay's simplices, and the simplex across from each corner (-1 outside)."""
    try:
        mesh = interruptible(Delaunay, normalise(points))
    except QhullError:
        raise ValueError(
            "the domain's shape cannot be inferred from the points; pass cells="
        ) from None
    return mesh.simplices, mesh.neighbors


def _skin(points: Floats, simplices: Ints, chosen: Mask) -> Skin:
    """The facets across from the chosen corners."""
    simplex, corner = np.nonzero(chosen)
    others = (corner[:, None] + np.arange(1, simplices.shape[1])) % simplices.shape[1]
    return Skin(simplices[simplex[:, None], others], points[simplices[simplex]].mean(axis=1))
