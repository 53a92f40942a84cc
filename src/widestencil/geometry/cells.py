"""The boundary of a mesh, and its seams."""

from collections.abc import Sequence
from itertools import combinations
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import name_nodes
from .._types import Floats, Ints
from .points import components, first_copies
from .skin import Skin

_TRIANGLE = [(0, 1), (1, 2), (2, 0)]
_QUAD = [(0, 1), (1, 2), (2, 3), (3, 0)]
_TETRAHEDRON = list(combinations(range(4), 3))
_HEXAHEDRON = [(0, 3, 7, 4), (1, 2, 6, 5), (0, 1, 5, 4), (3, 2, 6, 7), (0, 1, 2, 3), (4, 5, 6, 7)]
_HEXAHEDRON_EDGES = [*_QUAD, (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)]


class Shape(NamedTuple):
    """A kind of cell, with its nodes in VTK's order."""

    name: str
    facets: Sequence[tuple[int, ...]]  # their corners
    edges: Sequence[tuple[int, int]] = ()  # those that the nodes after the corners halve


# By dimension and nodes per cell.
SHAPES = {
    (2, 3): Shape("triangle", _TRIANGLE),
    (2, 6): Shape("triangle6", _TRIANGLE, _TRIANGLE),
    (2, 4): Shape("quad", _QUAD),
    (2, 8): Shape("quad8", _QUAD, _QUAD),
    (2, 9): Shape("quad9", _QUAD, _QUAD),
    (3, 4): Shape("tetra", _TETRAHEDRON),
    (3, 10): Shape("tetra10", _TETRAHEDRON, [*_TRIANGLE, (0, 3), (1, 3), (2, 3)]),
    (3, 5): Shape("pyramid", [(0, 1, 2, 3), *((a, b, 4) for a, b in _QUAD)]),
    (3, 6): Shape("wedge", [(0, 1, 2), (3, 4, 5), *((a, b, b + 3, a + 3) for a, b in _TRIANGLE)]),
    (3, 8): Shape("hexahedron", _HEXAHEDRON),
    (3, 20): Shape("hexahedron20", _HEXAHEDRON, _HEXAHEDRON_EDGES),
    (3, 27): Shape("hexahedron27", _HEXAHEDRON, _HEXAHEDRON_EDGES),
}


def as_cells(cells: ArrayLike | Sequence[ArrayLike], points: Floats) -> list[Ints]:
    several = isinstance(cells, list | tuple) and len(cells) and np.ndim(cells[0]) == 2
    blocks = []
    for block in cells if several and isinstance(cells, Sequence) else [cells]:
        try:
            array = np.array(block)
        except ValueError:
            raise ValueError("cells is ragged; give one array for each kind of cell") from None
        if array.dtype.kind not in "iu":
            raise TypeError(f"cells must hold integer node numbers, not {array.dtype}")
        if array.shape[1:] == (3,) and points.shape[1] == 3:
            raise ValueError(
                "cells are triangles but the points are 3D. Equations on a curved surface are not "
                "supported: give volume cells, or two coordinates if the mesh is flat"
            )
        if array.ndim != 2 or not len(array) or (points.shape[1], array.shape[1]) not in SHAPES:
            widths = sorted(width for dim, width in SHAPES if dim == points.shape[1])
            raise ValueError(f"cells must have shape (n, k) with k in {widths}, not {array.shape}")
        wrong = ((array < 0) | (array >= len(points))).any(axis=1)
        if wrong.any():
            raise ValueError(
                f"{name_nodes(np.flatnonzero(wrong), 'cell')} of cells: a node is outside 0 to "
                f"{len(points) - 1}; number the nodes from 0"
            )
        blocks.append(array.astype(np.intc))
    return blocks


def _pieces(dim: int, width: int, facet: int) -> list[tuple[int, ...]]:
    """One facet of a cell, cut into simplices that use all of its nodes."""
    _, facets, edges = SHAPES[dim, width]
    corners = facets[facet]
    if not edges:
        return [corners] if len(corners) < 4 else [corners[:3], (corners[0], *corners[2:])]
    first = max(map(max, facets)) + 1
    middle = {frozenset(edge): first + k for k, edge in enumerate(edges)}
    mids = [middle[frozenset(pair)] for pair in zip(corners, corners[1:] + corners[:1])]
    if dim == 2:
        return [(corner, mids[0]) for corner in corners]
    ears: list[tuple[int, ...]] = [(mids[k - 1], c, mids[k]) for k, c in enumerate(corners)]
    if width == 27:
        return ears + [(mids[k - 1], mids[k], 20 + facet) for k in range(4)]
    return ears + [(mids[0], mids[k], mids[k + 1]) for k in range(1, len(mids) - 1)]


def node_volumes(points: Floats, blocks: list[Ints]) -> Floats:
    """Each cell's volume, shared equally among its nodes."""
    dim, total = points.shape[1], np.zeros(len(points))
    for block in _distinct(blocks):
        width, middle = block.shape[1], points[block].mean(axis=1, keepdims=True)
        facets = range(len(SHAPES[dim, width].facets))
        pieces = [piece for facet in facets for piece in _pieces(dim, width, facet)]
        volume = sum(abs(np.linalg.det(points[block[:, piece]] - middle)) for piece in pieces)
        share = np.repeat(volume / (factorial(dim) * width), width)
        total += np.bincount(block.ravel(), share, len(points))
    return total


def _distinct(blocks: list[Ints]) -> list[Ints]:
    """Gmsh repeats a cell for each physical group that it is in."""
    widths = sorted({block.shape[1] for block in blocks})
    blocks = [np.concatenate([b for b in blocks if b.shape[1] == width]) for width in widths]
    return [b[np.unique(label_rows(b)[0], return_index=True)[1]] for b in blocks]


def label_rows(rows: Ints) -> tuple[Ints, Ints]:
    """A label shared by rows with the same set of entries, and how many rows have each."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    label = np.empty(len(rows), np.int64)
    label[order] = np.cumsum(np.diff(rows[order], axis=0, prepend=-2).any(axis=1)) - 1
    return label, np.bincount(label)


def _outer_facets(blocks: list[Ints], dim: int) -> list[tuple[Ints, int, Ints]]:
    """For each facet of each block: the cells where it borders no other, and its corners there."""
    sides = [(block, k) for block in blocks for k in range(len(SHAPES[dim, block.shape[1]].facets))]
    corners = [block[:, SHAPES[dim, block.shape[1]].facets[k]] for block, k in sides]
    corners = [
        np.pad(c, ((0, 0), (0, 2 * dim - 2 - c.shape[1])), constant_values=-1) for c in corners
    ]
    label, count = label_rows(np.concatenate(corners))
    alone = np.split(count[label] == 1, np.cumsum([len(c) for c in corners])[:-1])
    return [(block[a], k, c[a]) for (block, k), c, a in zip(sides, corners, alone)]


def _weld(points: Floats, corners: Ints, used: Ints) -> Ints:
    """Map each copy of a node on a seam to the first.

    Coincident facets are a seam unless they hinge on a common node: that is the tip of a slit.
    """
    first = np.append(np.arange(len(points)), -1)  # the last entry serves the padding
    first[used] = used[first_copies(points[used])]
    label, count = label_rows(first[corners])
    doubled = np.flatnonzero(count[label] == 2)
    a, b = (
        corners[doubled[np.argsort(label[doubled])]].reshape(-1, 2, corners.shape[1]).swapaxes(0, 1)
    )
    hinged = ((a[:, :, None] == b[:, None]) & (a[:, :, None] >= 0)).any(axis=(1, 2))
    nodes = first[np.where(a >= 0, a, a[:, :1])]
    sheet = components(len(points), np.repeat(nodes[:, 0], nodes.shape[1]), nodes.ravel())
    on_slit = np.isin(sheet[first[:-1]], sheet[nodes[hinged, 0]])
    return np.where(on_slit, np.arange(len(points)), first[:-1])


def analyse(points: Floats, blocks: list[Ints]) -> tuple[Ints, Skin]:
    """The node that stands for each node (-1 if it is in no cell), and the boundary."""
    dim, blocks = points.shape[1], _distinct(blocks)
    used = np.bincount(np.concatenate([b.ravel() for b in blocks]), minlength=len(points)) > 0
    outer = _outer_facets(blocks, dim)
    twin = _weld(points, np.concatenate([c for _, _, c in outer]), np.flatnonzero(used))
    if (twin != np.arange(len(points))).any():
        outer = _outer_facets([twin[block] for block in blocks], dim)
    pieces = [
        (cells[:, piece], points[cells].mean(axis=1))
        for cells, facet, _ in outer
        for piece in _pieces(dim, cells.shape[1], facet)
    ]
    skin = Skin(np.concatenate([p[0] for p in pieces]), np.concatenate([p[1] for p in pieces]))
    if not len(skin.facets):
        raise ValueError(
            "cells have no boundary, as on a closed surface; give cells that fill a region"
        )
    return np.where(used, twin, -1), skin
