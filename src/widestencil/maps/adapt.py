"""Moving a mesh's nodes to where a monitor function is large."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from .. import _progress
from .._checks import name_place, real_array
from .._shapes import SHAPES
from .._types import Data, Floats, Ints
from ..geometry.cloud import Cloud
from ..geometry.domains import Box
from ..geometry.periodic import unrolled
from ..geometry.periods import Repeated
from ..geometry.points import FLAT, Hull
from ..geometry.seams import skin_of
from ..rows.interpolation import interpolate
from ..schemes.scheme import Scheme
from ..schemes.stencils import Stencils
from .densities import Field
from .pushing import push, volumes_of
from .targets import DomainTarget, HullTarget, Target
from .transport import is_convex, node_values, warn_if_leaky

# A node is a corner if the facets round it turn by more than this angle's cosine.
SHARP = np.cos(np.radians(30))


def adapt(cloud: Cloud, monitor: Data, *, progress: bool | None = None) -> Cloud:
    """The same cloud, cells and groups, with the nodes moved by optimal transport.

    Each cell's size is divided by a constant times `monitor` at its new place. Boundary nodes
    slide, and corners stay. If a cell would invert, it raises a ValueError.

    Parameters
    ----------
    cloud
        A convex cloud, mesh or grid in 2D or 3D, or a periodic grid.
    monitor
        Positive: a function, an array over the present nodes, or an image of the bounding box.
    """
    with _progress.display(progress), np.errstate(over="ignore", invalid="ignore"):
        scheme = Stencils(cloud)._scheme
        if cloud.dim == 1 or not (cloud._lattice if cloud._periods else is_convex(cloud)):
            raise ValueError(
                "adapt needs a convex domain or a periodic grid, in 2D or 3D, and this is a "
                f"{cloud}; for a new cloud, pass a graded spacing to Cloud.fill"
            )
        volumes, target = volumes_of(scheme), _own_shape(cloud)
        field = _monitor(scheme, volumes, monitor)
        planes = [] if cloud._lattice else _flat_faces(cloud)
        sliding = np.full(len(cloud), bool(cloud._lattice))
        for _, nodes in planes:
            sliding[nodes] = True
        found = push(scheme, volumes, np.ones(len(cloud)), target, field, "monitor", None, sliding)
    warn_if_leaky(found)
    y = np.where(np.isnan(found.image), cloud.points, found.image)
    _keep_on_boundary(cloud, y, target, planes)
    return _moved(cloud, y)


def _own_shape(cloud: Cloud) -> Target:
    if cloud._lattice:
        return DomainTarget(Box(cloud._lattice.bounds))
    if cloud._domain is not None:
        return DomainTarget(cloud._domain)
    return HullTarget(cloud.points[cloud.boundary])


def _monitor(scheme: Scheme, volumes: Floats, data: Data) -> Field:
    cloud = scheme.layout.given
    values, field = node_values(cloud, volumes, data, "monitor")
    if callable(data) or real_array(data, "monitor").shape not in (
        (len(cloud),),
        cloud._image_shape,
    ):
        return field
    given = values[scheme.layout.given_order]

    def interpolated(y: Floats) -> Floats:
        found = np.exp(interpolate(scheme.layout, np.log(np.maximum(values, 1e-300)), y, None))
        if (lost := np.isnan(found)).any():
            found[lost] = field(y[lost])
        return found.clip(given.min(), given.max())

    return interpolated


def _flat_faces(cloud: Cloud) -> list[tuple[Floats, Ints]]:
    """The normal and the nodes of each."""
    faces = Hull(cloud.points[cloud.boundary]).flat_faces()
    return [(normal, cloud.boundary[members]) for normal, members in faces]


def _keep_on_boundary(
    cloud: Cloud, y: Floats, target: Target, planes: list[tuple[Floats, Ints]]
) -> None:
    x, rim = cloud.points, cloud.boundary
    if cloud._lattice:
        for name, side in cloud._lattice.sides().items():
            if cloud._periods is None or name not in cloud._periods.seams:
                y[side, "xyz".index(name[0])] = x[side, "xyz".index(name[0])]
        return
    y[rim] = target.nearest(y[rim])[0]
    # A node on one flat face moves within it, one on two along their edge, and so on.
    across = np.zeros((len(x), cloud.dim, cloud.dim))
    for normal, nodes in planes:
        across[nodes] += np.outer(normal, normal)
    hull = target.hull if isinstance(target, HullTarget) else Hull(x[rim])
    for corner in hull.facets.T:
        sharp = (hull.facet_normals * cloud.normals[rim[corner]]).sum(axis=1) < SHARP
        normals = hull.facet_normals[sharp]
        np.add.at(across, rim[corner[sharp]], normals[:, :, None] * normals[:, None])
    held = np.flatnonzero(across.any(axis=(1, 2)))
    spectrum, axes = np.linalg.eigh(across[held])
    free = axes * (spectrum < FLAT * 1e3)[:, None]
    y[held] = x[held] + (free @ free.swapaxes(1, 2) @ (y - x)[held, :, None])[..., 0]


def _moved(cloud: Cloud, y: Floats) -> Cloud:
    if cloud._periods:
        wide = unrolled(cloud, 1)
        assert wide._lattice
        moved = wide.points + (y - cloud.points)[wide._home]
        _refuse_inverted(wide.points, moved, [wide._lattice.boxes()])
    else:
        cells = [cloud._lattice.boxes()] if cloud._lattice else cloud._cells
        _refuse_inverted(cloud.points, y, cells or [])
    new = copy.copy(cloud)
    for stale in ("_normals", "_region"):
        vars(new).pop(stale, None)
    new._points, new._lattice, new._cell, shape = y, None, None, cloud._image_shape
    if cloud._lattice and not len(cloud._lattice.extra):
        new._mask, new._normals = np.ones(shape or (), bool), cloud._normals
    if cloud._periods:
        new._repeated = Repeated(Box(cloud._periods.bounds), cloud._periods)
    elif cells:
        new._cells, new._domain = cells, None
        new._skin = skin_of(y, cells if cloud._twin is None else [cloud._twin[c] for c in cells])
        if cloud._lattice:
            new._strays = np.setdiff1d(cloud.boundary, cells[0])
    return new


def _refuse_inverted(before: Floats, after: Floats, blocks: list[Ints]) -> None:
    for block in blocks:
        shape, inverted = SHAPES[before.shape[1], block.shape[1]], np.zeros(len(block), bool)
        pieces = [piece for facet in range(len(shape.facets)) for piece in shape.pieces(facet)]
        tips: list[Callable[[Floats], Floats]] = [lambda x: x.mean(axis=1, keepdims=True)]
        if shape.name == "quad":  # each corner must stay convex
            tips += [lambda x, k=k: x[:, [k]] for k in range(4)]
        old, new = before[block], after[block]
        for tip in tips:
            for piece in pieces:
                was, now = (np.linalg.det(x[:, piece] - tip(x)) for x in (old, new))
                inverted |= (was * now <= 0) & (abs(was) > 1e-9 * abs(was).max())
        if inverted.any():
            raise ValueError(
                f"{inverted.sum():,} cells would invert, {name_place(old[inverted].mean(axis=1))}; "
                "use a finer mesh, or a smoother or milder monitor"
            )
