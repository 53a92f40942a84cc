"""Checks that triangles enclose a solid, and which way they face."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import name_place
from .._types import Floats, Ints
from .._vectors import extent, lengths, unit
from ..formats.mesh import same_places
from .cells import label_rows
from .facets import RAYS, Facets
from .points import check_spread, components
from .seams import copies

# As a share of the width: triangles nearer than this touch. It allows for single precision.
TOUCHING = 1e-6


def _edges(triangles: Ints) -> Ints:
    return np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)


def closed_shell(vertices: Floats, triangles: ArrayLike | None) -> tuple[Floats, Ints]:
    """New arrays, with each vertex once and no collapsed triangle."""
    cells = np.asarray(triangles)
    if vertices.ndim != 2 or vertices.shape[1] != 3:
        raise ValueError(f"vertices must have shape (n, 3), not {vertices.shape}; see ws.Polygon")
    if cells.dtype.kind not in "iu":
        raise TypeError(f"triangles must hold integer vertex numbers, not {cells.dtype}")
    if cells.ndim != 2 or cells.shape[1] != 3 or not len(cells):
        raise ValueError(f"triangles must have shape (n, 3) with n > 0, not {cells.shape}")
    if cells.min() < 0 or cells.max() >= len(vertices):
        raise ValueError(f"a triangle's vertex is outside 0 to {len(vertices) - 1}")
    cells = _whole(same_places(vertices)[cells])
    if _open_edges(cells).size:
        cells = _whole(copies(vertices, np.unique(cells), cells, np.inf)[cells])
    used, cells = np.unique(cells, return_inverse=True)
    x, cells = vertices[used], cells.reshape(-1, 3)
    if len(rim := _open_edges(cells)):
        gap = components(len(x), *rim.T)[rim[:, 0]]
        largest = rim[gap == np.bincount(gap).argmax()]
        raise ValueError(
            f"the surface is open, so it has no inside. It has {len(np.unique(gap)):,} gap(s), and "
            f"the largest has {len(largest):,} edges, {name_place(x[np.unique(largest)])}. Close "
            "the holes, and split any edge that has another triangle's vertex on it"
        )
    check_spread(x)
    return x, cells


def _whole(cells: Ints) -> Ints:
    cells = cells[(cells != np.roll(cells, 1, axis=1)).all(axis=1)]
    if not len(cells):
        raise ValueError("the triangles have no area")
    return cells


def _open_edges(triangles: Ints) -> Ints:
    label, count = label_rows(edges := _edges(triangles))
    return edges[count[label] % 2 == 1]


def sides_of(triangles: Ints) -> tuple[Ints, Ints, Ints]:
    """Each edge, and the triangles on its two sides."""
    edges = _edges(triangles)
    first, second = np.argsort(label_rows(edges)[0], kind="stable").reshape(-1, 2).T
    return edges[first], first // 3, second // 3


def _normals(corners: Floats) -> Floats:
    """Either way round, and twice as long as the area is large."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def refuse_crossings(x: Floats, triangles: Ints, facets: Facets) -> None:
    """Where bodies overlap or lie against each other, a ray's crossings do not tell the inside."""
    corners, edges = x[triangles], sides_of(triangles)[0]
    normal, margin = unit(_normals(corners)), TOUCHING * abs(np.array(extent(x))).max()
    a, b = x[edges.T]
    a, b = a + TOUCHING * (b - a), b + TOUCHING * (a - b)  # off the triangles that meet at its ends
    edge, facet, t = facets.crossings(a, b)
    above, below = (
        np.einsum("ni,ni->n", normal[facet], end[edge] - corners[facet, 0]) for end in (a, b)
    )
    through = (above * below < 0) & (np.minimum(abs(above), abs(below)) > margin)
    places = (a[edge] + t[:, None] * (b - a)[edge])[through]

    longest = lengths(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    wide = np.flatnonzero(lengths(_normals(corners)) > 30 * margin * longest)
    centre, step = corners[wide].mean(axis=1), margin * normal[wide]
    probe, facet, _ = facets.crossings(centre - step, centre + step)
    parallel = lengths(np.cross(normal[wide[probe]], normal[facet])) < 1e-4
    places = np.concatenate([places, centre[probe[parallel & (facet != wide[probe])]]])
    if len(places):
        raise ValueError(
            f"the surface crosses or lies against itself {name_place(places)}. Unite its bodies "
            "in the program that made it, or make a Surface of each and join them with |"
        )


def outward_normals(corners: Floats, facets: Facets) -> Floats:
    """A ray that leaves a triangle on its outer side crosses the others an even number of times."""
    normal, centre = unit(_normals(corners)), corners.mean(axis=1)
    rays = unit(RAYS)[abs(normal @ unit(RAYS).T).argmax(axis=1)]
    ray, facet, _ = facets.crossings(centre, centre + 2 * lengths(facets.high - facets.low) * rays)
    odd = np.bincount(ray[facet != ray], minlength=len(centre)) % 2
    return normal * (np.sign(np.einsum("ni,ni->n", normal, rays)) * (1 - 2 * odd))[:, None]
