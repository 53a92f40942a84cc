"""Boundary conditions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from .._checks import name_nodes, name_place, require, warn
from .._types import Data, Floats, Ints, Mask
from .._vectors import lengths
from ..geometry.cloud import Cloud
from ..geometry.data import depends_on_time, raw_values, sample
from ..geometry.domains import Box
from ..geometry.points import nearest

# At a mesh's corner, functions are called this share of the way into each facet.
HAIR = 1e-7
# Normals cancel if their sum is shorter than this.
CANCELLED = 1e-6
# A mask's edge is a staircase if this share of its nodes are re-entrant corners.
STAIRS = 0.1
# A node of a box lies on each side that its normal has this much of.
SIDE = 0.1
# A grid's cells are round if their sides are within this ratio.
ROUND = 1.5


class Robin:
    """a u + b ∂u/∂n = g, with n outward, and a and b not of opposite signs."""

    def __init__(self, a: Data, b: Data, g: Data) -> None:
        self.a, self.b, self.g = a, b, g


class Dirichlet(Robin):
    """u = g. Plain data passed as `boundary` mean the same."""

    def __init__(self, g: Data) -> None:
        super().__init__(1, 0, g)


class Neumann(Robin):
    """∂u/∂n = g, with n outward."""

    def __init__(self, g: Data = 0) -> None:
        super().__init__(0, 1, g)


class Free(Robin):
    """No condition: the equation holds on the boundary, with what keeps the state inside.

    It is for outflow, degenerate edges and state constraints. A max or a min there leaves out the
    controls that lead outside. If all do so by drift, that drift loses its outward part; if all
    do so by diffusion, the problem is refused.
    """

    def __init__(self) -> None:
        super().__init__(0, 1, 0)


Boundary: TypeAlias = Data | Robin | Mapping[str, Data | Robin]


class Faces(NamedTuple):
    """a u + normal·∇u = g at each node, which is listed once for each of its conditions."""

    node: Ints
    normal: Floats
    a: Floats
    free: Mask  # it is `Free`, and its zero flux only turns back a drift
    g: Floats


@dataclass(frozen=True)
class Conditions:
    """u = values at the nodes `fixed`, and a u + outward·∇u = g at the nodes `free`.

    Where conditions meet, that is the sum of those in `faces`.
    """

    fixed: Ints
    values: Floats
    free: Ints
    a: Floats
    outward: Floats
    g: Floats
    faces: Faces


def _by_condition(boundary: Boundary, cloud: Cloud) -> list[tuple[str, Robin, Ints]]:
    """Each distinct condition, with a name for it and all of its nodes."""
    if not isinstance(boundary, Mapping):
        return [("boundary", _as_condition(boundary), cloud.boundary)]
    for name in boundary:
        if name not in cloud.groups:
            known = ", ".join(map(repr, {**cloud.groups, **cloud.interior_groups}))
            raise ValueError(f"boundary names the unknown group {name!r}; the groups are {known}")
    found: dict[int, tuple[str, Robin, Ints]] = {}
    for name, given in boundary.items():
        before = found.pop(id(given), (name, given, cloud.boundary[:0]))[2]
        found[id(given)] = (
            f"boundary[{name!r}]",
            _as_condition(given),
            np.union1d(before, cloud.groups[name]),
        )
    bare = np.setdiff1d(
        cloud.boundary, np.concatenate([cloud.boundary[:0], *(f[2] for f in found.values())])
    )
    if len(bare):
        missing = ", ".join(
            repr(k) for k, nodes in cloud.groups.items() if np.isin(nodes, bare).any()
        )
        raise ValueError(
            f"boundary gives no condition at {name_nodes(cloud._names(bare))}; "
            f"add one for {missing}"
        )
    return list(found.values())


def pinned_groups(boundary: Boundary | None, cloud: Cloud) -> tuple[str, ...]:
    """The interior groups that are given Dirichlet data."""
    names = []
    for name, given in boundary.items() if isinstance(boundary, Mapping) else []:
        if name not in cloud._interior_groups:
            continue
        b = _as_condition(given).b
        if not callable(b) and not np.any(b):
            names.append(name)
        elif name in cloud._groups:
            warn(
                f"{name!r} lies partly inside the domain, where it can take only Dirichlet data; "
                "its Neumann or Robin condition holds on the boundary alone"
            )
        else:
            raise ValueError(
                f"{name!r} lies inside the domain, so it can take only Dirichlet data. For an "
                "insulating wall, cut a slit or a hole there; for no condition, leave it out"
            )
    return tuple(sorted(names, key=str))


def is_steady(boundary: Boundary | None) -> bool:
    given = boundary.values() if isinstance(boundary, Mapping) else [boundary]
    conditions = [_as_condition(own) for own in given if own is not None]
    return not any(depends_on_time(data) for c in conditions for data in (c.a, c.b, c.g))


def _as_condition(given: Data | Robin) -> Robin:
    return given if isinstance(given, Robin) else Dirichlet(given)


def resolve(boundary: Boundary | None, cloud: Cloud, time: float | None) -> Conditions:
    """Where groups meet, a Dirichlet condition wins (the last listed), and the others add up."""
    if boundary is None and not len(cloud.boundary):
        boundary = {}
    if boundary is None:
        raise ValueError(
            "boundary is missing; give data, Neumann(g), Robin(a, b, g) or {group: ...}"
        )

    def at(nodes: Ints, data: Data, name: str) -> Floats:
        return np.broadcast_to(sample(cloud, nodes, data, name, time=time), len(nodes))

    fixed, values = np.zeros(len(cloud), bool), np.zeros(len(cloud))
    fluxes = []
    for name, condition, members in reversed(_by_condition(boundary, cloud)):
        nodes = members[~fixed[members]]
        a, b = at(nodes, condition.a, f"{name}'s a"), at(nodes, condition.b, f"{name}'s b")
        require(
            (np.sign(a) * np.sign(b) >= 0) & ((a != 0) | (b != 0)),
            cloud._names(nodes),
            f"{name} has a and b of opposite signs, or both zero,",
            "a Robin condition needs a >= 0 and b >= 0, and one of them positive",
        )
        dirichlet = nodes[b == 0]
        fixed[dirichlet], values[dirichlet] = True, at(dirichlet, condition.g, name) / a[b == 0]
        fluxes.append((name, condition, nodes[b != 0], a[b != 0], b[b != 0], members))

    free = cloud.boundary[~fixed[cloud.boundary]]
    require(
        ~np.isin(free, cloud._strays),
        free,
        "there is no cell, and so no normal,",
        "give Dirichlet data there. Where a mask is one node thin, "
        f"scipy.ndimage.binary_opening(mask, np.ones({(2,) * cloud.dim})) removes such nodes",
    )
    shared = (
        np.bincount(np.concatenate([free[:0], *(flux[2] for flux in fluxes)]), minlength=len(cloud))
        > 1
    )
    found = [Faces(free[:0], np.empty((0, cloud.dim)), np.empty(0), fixed[:0], np.empty(0))]
    for name, condition, nodes, a, b, members in fluxes:
        open_ = ~fixed[nodes]
        if open_.any():
            normal = _own_normals(cloud, nodes[open_], shared, members)
            g = at(nodes[open_], condition.g, name)
            unbound = np.full(len(g), isinstance(condition, Free))
            own = Faces(nodes[open_], normal, a[open_] / b[open_], unbound, g / b[open_])
            found += _split_corners(cloud, own, condition, name, members, time)
    faces = Faces(*map(np.concatenate, zip(*found)))
    conditions = summed(cloud, np.flatnonzero(fixed), values[fixed], faces)
    return replace(conditions, faces=_by_side(cloud, faces))


def summed(cloud: Cloud, fixed: Ints, values: Floats, faces: Faces) -> Conditions:
    free, place = np.unique(faces.node, return_inverse=True)
    total_a, total_g = (np.bincount(place, data, len(free)) for data in (faces.a, faces.g))
    outward = np.zeros((len(free), cloud.dim))
    np.add.at(outward, place, faces.normal)
    if cloud._mask is not None:
        _warn_of_stairs(cloud, free[(total_a != 0) | (total_g != 0)])
    size = lengths(outward)
    require(
        size > CANCELLED,
        cloud._names(free),
        "the normals cancel",
        "give a Dirichlet condition there",
    )
    return Conditions(
        fixed,
        values,
        free,
        total_a / size,
        outward / size[:, None],
        total_g / size,
        faces,
    )


def _by_side(cloud: Cloud, faces: Faces) -> Faces:
    """Where one condition covers a corner of a stretched grid, each side has its next node's data.

    On round cells the programme finds those fluxes itself, and keeps exact on quadratics.
    """
    lattice, sides = cloud._lattice, abs(faces.normal) > SIDE
    split = np.asarray(sides.sum(axis=1) > 1)
    if lattice is None or len(lattice.extra) or not split.any():
        return faces
    if lattice.ticks is None and lattice.step.max() < ROUND * lattice.step.min():
        return faces
    row, axis = np.nonzero(sides & split[:, None])
    outward = np.sign(faces.normal[row]) * sides[row]
    normal = outward * np.eye(cloud.dim)[axis]
    plain = np.full(len(cloud), -1)
    plain[faces.node[~split]] = np.flatnonzero(~split)
    beside = plain[faces.node[row] + ((normal - outward) @ lattice.strides).astype(int)]
    split[row[beside < 0]] = False
    own = Faces(faces.node[row], normal, faces.a[beside], faces.free[row], faces.g[beside])
    return Faces._make(
        np.concatenate([old[~split], new[split[row]]]) for old, new in zip(faces, own)
    )


def _warn_of_stairs(cloud: Cloud, nodes: Ints) -> None:
    """A flux through a staircase does not converge to that through the outline which it follows."""
    assert cloud._cells is not None
    inward = np.bincount(cloud._cells[0].ravel(), minlength=len(cloud))[nodes] > 2 ** (
        cloud.dim - 1
    )
    if inward.sum() > max(STAIRS * len(nodes), 2**cloud.dim):
        warn(
            f"the mask's edge is a staircase {name_place(cloud.points[nodes[inward]])}, and a flux "
            "holds on each step. If it stands for a smooth outline, that overstates the flux by a "
            "quarter or more, on any grid; use Cloud.fill with an Implicit domain"
        )


def _split_corners(
    cloud: Cloud, faces: Faces, condition: Robin, name: str, members: Ints, time: float | None
) -> list[Faces]:
    """At a mesh's corner a constant or a function holds on each facet, along that facet's normal.
    An array has one value there, which is along the node's."""
    given, skin = (condition.a, condition.b, condition.g), cloud._skin
    if isinstance(condition, Free) and (cloud._lattice or isinstance(cloud._domain, Box)):
        row, axis = np.nonzero(abs(faces.normal) > SIDE)
        sides = np.eye(cloud.dim)[axis] * np.sign(faces.normal[row])
        return [Faces._make(values[row] for values in faces)._replace(normal=sides)]
    if skin is None or any(not callable(data) and np.ndim(data) for data in given):
        return [faces]
    node, normal, middle = skin.at_corners(cloud.points, members)
    x = cloud.points[node] + HAIR * (middle - cloud.points[node])
    a, b, g = (
        np.broadcast_to(raw_values(cloud, node, d, name, (), time, x), len(x)) for d in given
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        a, g = a / b, g / b
    sound = np.isin(node, faces.node) & np.isfinite(a + g) & (a >= 0)
    total = np.zeros(cloud.points.shape)
    np.add.at(total, node[sound], normal[sound])
    sound &= lengths(total[node]) > CANCELLED
    rest = ~np.isin(faces.node, node[sound])
    return [
        Faces._make(values[rest] for values in faces),
        Faces(node[sound], normal[sound], a[sound], np.full(sound.sum(), faces.free[0]), g[sound]),
    ]


def _own_normals(cloud: Cloud, nodes: Ints, shared: Mask, members: Ints) -> Floats:
    """At a corner with another condition, a condition means the normal of its own side."""
    normals, corner = cloud.normals[nodes], shared[nodes]
    if corner.any() and not corner.all():
        x = cloud.points[nodes]
        normals[corner] = normals[~corner][nearest(x[~corner], x[corner], 1)[1][:, 0]]
    if corner.any() and cloud._skin is not None:  # a side of a mesh may be all corners
        own = cloud._skin.normals(cloud.points, members)[nodes]
        known = corner & own.any(axis=1)
        normals[known] = own[known]
    return normals
