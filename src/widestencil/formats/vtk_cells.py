"""VTK's datasets as meshes, whichever kind of file they came from."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from .._checks import check_memory
from .._shapes import CORNERS, NAMED, SHAPES, Shape
from .._types import Floats, Ints
from . import lagrange
from .mesh import (
    Array,
    Block,
    Mesh,
    UnsupportedError,
    by_position,
    by_value,
    expect,
    integers,
    tags_in,
)
from .polygons import triangulated
from .scanner import rows_at

TYPES = {shape.vtk: shape for shape in SHAPES.values() if shape.vtk}
EMPTY, POLY_VERTEX, POLY_LINE, STRIP, POLYGON, PIXEL, VOXEL = 0, 2, 4, 6, 7, 8, 11
# The type of the cells in each section of polydata, in the order in which they are numbered.
POLYDATA = {"Verts": POLY_VERTEX, "Lines": POLY_LINE, "Polys": POLYGON, "Strips": STRIP}
OTHERS = {
    **{15: "pentagonal prisms", 16: "hexagonal prisms", 41: "convex point sets", 42: "polyhedra"},
    **dict.fromkeys((30, 31, 33, 35, 36, 37, 74), "cells of an uncommon second-order kind"),
    **dict.fromkeys(range(75, 82), "Bézier cells"),
}
# The bits of vtkGhostType that blank a cell, and a point.
HIDDEN_CELL, HIDDEN_POINT = 32 | 8, 2
BYTES_PER_STRUCTURED_NODE = 400


def unstructured(points: Floats, kinds: Array, nodes: Array, offsets: Array) -> list[Block]:
    """Cell k has the type ``kinds[k]`` and the nodes from ``offsets[k]`` to ``offsets[k + 1]``."""
    kinds, nodes, offsets = integers(kinds), integers(nodes), integers(offsets)
    expect(len(offsets) - 1, len(kinds), "cells")
    expect(len(nodes), offsets[-1], "nodes in the cells")
    widths, blocks = np.diff(offsets), []
    if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(points):
        raise ValueError(f"a cell has a node that is not among the {len(points):,}")
    if offsets[0] or (widths < 0).any():
        raise ValueError("the cells' offsets do not rise from 0")
    for kind, alike in by_value(kinds):
        for width, rows in by_value(widths[alike]) if kind != EMPTY else []:
            rows = alike[rows]
            shape, parts = _parts(kind, rows_at(nodes, offsets[rows], width), points)
            cells = parts.reshape(-1, shape.width)
            blocks.append(Block(shape, cells, np.repeat(rows, parts.shape[1])))
    return blocks


def _parts(kind: int, cells: Ints, points: Floats) -> tuple[Shape, Ints]:
    """The shape of the parts of some cells, and their nodes, of shape (cells, parts, nodes)."""
    width = cells.shape[1]
    if kind == NAMED["pyramid"].vtk and width in (13, 14):  # as Gmsh writes those of order 2
        return SHAPES[3, width], by_position(Block(SHAPES[3, width], cells), points).cells[:, None]
    if kind in TYPES:
        expect(width, TYPES[kind].width, f"nodes in a {TYPES[kind].name}")
        return TYPES[kind], cells[:, None]
    if kind in (PIXEL, VOXEL):
        shape = NAMED["quad" if kind == PIXEL else "hexahedron"]
        expect(width, shape.width, "nodes in a pixel or voxel")
        return shape, cells[:, None, CORNERS[:width] @ [1, 2, 4]]
    if kind in (POLY_VERTEX, POLY_LINE, STRIP):
        shape = SHAPES[kind // 2 - 1, kind // 2]
        return shape, np.lib.stride_tricks.sliding_window_view(cells, shape.width, axis=1)
    if kind == POLYGON:
        if width == 4 and _convex(points[cells]):
            return NAMED["quad"], cells[:, None]
        return NAMED["triangle"], triangulated(points, cells)
    if kind in lagrange.TYPES:
        return lagrange.lagrange_cells(kind, cells, points)
    if kind in OTHERS:
        raise UnsupportedError(
            f"it has {OTHERS[kind]} (VTK type {kind}); apply ParaView's Tetrahedralize filter"
        )
    raise ValueError(f"there is no cell type {kind}")


def _convex(quads: Floats) -> bool:
    sides = np.roll(quads, -1, axis=1) - quads
    turns = np.cross(sides, np.roll(sides, -1, axis=1))
    return bool(((turns * np.roll(turns, 1, axis=1)).sum(axis=2) > 0).all())


def polydata(points: Floats, sections: Mapping[str, tuple[Array, Array]]) -> list[Block]:
    """Each section has its nodes and offsets."""
    blocks, first = [], 0
    for name, kind in POLYDATA.items():
        if name in sections:
            nodes, offsets = sections[name]
            for block in unstructured(points, np.full(len(offsets) - 1, kind), nodes, offsets):
                blocks.append(block._replace(rows=first + np.asarray(block.rows)))
            first += len(offsets) - 1
    return blocks


def check_counts(counts: Sequence[int]) -> None:
    if len(counts) != 3 or min(counts) < 1:
        raise ValueError(f"a grid cannot have the dimensions {list(counts)}")
    size = float(prod(counts))
    check_memory(BYTES_PER_STRUCTURED_NODE * size, f"its {size:.3g} nodes", "use a smaller grid")


def lattice_points(axes: Sequence[Array]) -> Floats:
    """With x running fastest."""
    check_counts([len(axis) for axis in axes])
    return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], -1).reshape(-1, 3).astype(float)


def structured(counts: Sequence[int]) -> list[Block]:
    index = np.arange(prod(counts)).reshape(counts[::-1]).squeeze()
    strides = np.array(index.strides[::-1], int) // index.itemsize
    low = index[(slice(-1),) * index.ndim].reshape(-1, 1)
    corners = CORNERS[: 2**index.ndim, : index.ndim]
    return [Block(SHAPES[index.ndim, len(corners)], low + corners @ strides)]


def dataset(
    points: Floats,
    blocks: list[Block],
    point_data: dict[str, Array],
    cell_data: dict[str, Array],
    names: Mapping[tuple[int, int], str] | None = None,
) -> Mesh:
    """The mesh without its blanked cells, and with the tags in its cell data."""
    degrees = cell_data.get("HigherOrderDegrees", np.ones((1, 3)))
    if ((degrees != degrees[:, :1]) & (degrees > 0))[
        :, : max((b.shape.dim for b in blocks), default=0)
    ].any():
        raise UnsupportedError(
            "its cells' order differs between their axes; apply ParaView's Tessellate filter"
        )
    hidden_points, hidden_cells = (d.pop("vtkGhostType", None) for d in (point_data, cell_data))
    shown = []
    for block in blocks:
        if hidden_points is not None or hidden_cells is not None:
            kept = np.ones(len(block.cells), bool)
            if hidden_cells is not None:
                kept &= integers(hidden_cells)[block.rows] & HIDDEN_CELL == 0
            if hidden_points is not None:
                kept &= (integers(hidden_points)[block.cells] & HIDDEN_POINT == 0).all(axis=1)
            rows = np.arange(len(kept)) if isinstance(block.rows, slice) else block.rows
            block = Block(block.shape, block.cells[kept], rows[kept])
        shown.append(block)
    if "CellEntityIds" in cell_data:  # Gmsh's sign says which way round, but -1 also means no group
        tags = cell_data["CellEntityIds"]
        cell_data["CellEntityIds"] = np.where(tags < -1, abs(tags), tags)
    ghosts = None if hidden_points is None else hidden_points != 0
    return Mesh(points, shown, tags_in(shown, cell_data, names), point_data, cell_data, ghosts)
