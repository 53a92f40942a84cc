"""The cells of a mesh, and the facets that they share."""

from collections.abc import Sequence
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import name_nodes
from .._shapes import SHAPES, Shape
from .._threads import spans
from .._types import Floats, Ints, Mask

Keys = NDArray[np.uint64]

# The rows that are worked on at once, so that they stay in the cache.
BATCH = 1 << 15
# The leading bits of a key that are looked up in a table, before any search.
SIEVE = 22


def as_cells(cells: ArrayLike | Sequence[ArrayLike], points: Floats) -> list[Ints]:
    several = isinstance(cells, list | tuple) and len(cells) and np.ndim(cells[0]) == 2
    blocks = []
    for block in cells if several and isinstance(cells, Sequence) else [cells]:
        try:
            array = np.asarray(block)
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
        if array.min() < 0 or array.max() >= len(points):
            wrong = ((array < 0) | (array >= len(points))).any(axis=1)
            raise ValueError(
                f"{name_nodes(np.flatnonzero(wrong), 'cell')} of cells: a node is outside 0 to "
                f"{len(points) - 1}; number the nodes from 0"
            )
        blocks.append(array.astype(np.intc, order="C"))
    return distinct(blocks)


def node_volumes(points: Floats, blocks: list[Ints]) -> Floats:
    """Each cell's volume, shared equally among its nodes."""
    dim, total = points.shape[1], np.zeros(len(points))
    for block in distinct(blocks):
        shape, middle = SHAPES[dim, block.shape[1]], points[block].mean(axis=1, keepdims=True)
        pieces = [piece for facet in range(len(shape.facets)) for piece in shape.pieces(facet)]
        volume = sum(abs(np.linalg.det(points[block[:, piece]] - middle)) for piece in pieces)
        share = np.repeat(volume / (factorial(dim) * shape.width), shape.width)
        total += np.bincount(block.ravel(), share, len(points))
    return total


def oriented(points: Floats, block: Ints) -> Ints:
    """The cells, with those of negative volume turned inside out."""
    shape, block = SHAPES[points.shape[1], block.shape[1]], block.copy()
    reference = np.array(shape.corners) - np.mean(shape.corners, axis=0)
    for lo, hi in spans(len(block), BATCH):
        cells = block[lo:hi]
        corners = np.take(points, cells[:, : len(reference)], axis=0)
        inverted = np.linalg.det(reference.T @ (corners - corners[:, :1])) < 0
        cells[inverted] = cells[inverted][:, shape.mirrored]
    return block


def set_keys(rows: Ints) -> Keys:
    """A number for each row's set of nodes: the sum of a scrambled number for each node.

    Negative entries are padding. So is one that repeats the last, as in a collapsed cell. Two other
    sets agree with a chance of 2⁻⁶⁴.
    """
    keys = np.empty(len(rows), np.uint64)
    for lo, hi in spans(len(rows), BATCH):
        columns = np.ascontiguousarray(rows[lo:hi].T)
        keys[lo:hi] = (_scrambled(columns) * _counted(columns)).sum(axis=0)
    return keys


def _scrambled(nodes: Ints) -> Keys:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014). It takes -1 to 0."""
    z = (nodes.astype(np.int64) + 1).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z ^= z >> np.uint64(shift)
        z *= np.uint64(factor)
    return z


def _counted(columns: Ints) -> Mask:
    counted = np.ones(columns.shape, bool)
    for k in range(1, len(columns)):
        counted[k] = (columns[k] != columns[k - 1]) & (columns[k] != columns[0])
    return counted


def among(keys: Keys, wanted: Keys) -> Mask:
    """`np.isin`, for many keys of which few are wanted."""
    sieve, shift = np.zeros(1 << SIEVE, bool), np.uint64(64 - SIEVE)
    sieve[(wanted >> shift).view(np.int64)] = True
    found = sieve[(keys >> shift).view(np.int64)]
    if len(wanted):
        ordered, suspects = np.sort(wanted), keys[found]
        found[found] = ordered[np.searchsorted(ordered, suspects) % len(ordered)] == suspects
    return found


def distinct(blocks: list[Ints]) -> list[Ints]:
    """One block for each kind, and each cell once: Gmsh repeats it for each group that it is in."""
    merged = []
    for width in dict.fromkeys(block.shape[1] for block in blocks):
        alike = [block for block in blocks if block.shape[1] == width]
        cells = alike[0] if len(alike) == 1 else np.concatenate(alike)
        keys = set_keys(cells)
        if not np.diff(np.sort(keys)).all():
            cells = cells[np.sort(np.unique(keys, return_index=True)[1])]
        merged.append(cells)
    return merged


def label_rows(rows: Ints) -> tuple[Ints, Ints]:
    """A label shared by rows with the same set of entries, and how many rows have each."""
    _, label, count = np.unique(set_keys(rows), return_inverse=True, return_counts=True)
    return label, count


class Side(NamedTuple):
    """One facet of each of some cells."""

    cells: Ints
    shape: Shape
    facet: int

    @property
    def corners(self) -> Ints:
        """With the last repeated, so that all the facets of a mesh have as many."""
        corners = self.shape.facets[self.facet]
        return self.cells[:, (corners + corners[-1:])[: 2 * self.shape.dim - 2]]


def _facet_keys(block: Ints, shape: Shape) -> Keys:
    """`set_keys` of each facet of each cell; 0 if it has collapsed, and so has no area."""
    keys = np.empty((len(shape.facets), len(block)), np.uint64)
    for lo, hi in spans(len(block), BATCH):
        columns = np.ascontiguousarray(block[lo:hi, : len(shape.corners)].T)
        scrambled = _scrambled(columns)
        for k, facet in enumerate(map(list, shape.facets)):
            counted = _counted(columns[facet])
            if counted.all():
                keys[k, lo:hi] = scrambled[facet].sum(axis=0)
            else:
                whole = counted.sum(axis=0) >= shape.dim
                keys[k, lo:hi] = (scrambled[facet] * counted).sum(axis=0) * whole
    return keys


def unpaired_facets(blocks: list[Ints], dim: int) -> tuple[list[Side], list[Side]]:
    """The facets that border no other cell, and those that border more than one."""
    shapes = [SHAPES[dim, block.shape[1]] for block in blocks]
    keys = [_facet_keys(block, shape) for block, shape in zip(blocks, shapes)]
    ordered = np.concatenate([k.ravel() for k in keys])
    ordered.sort()
    ordered = ordered[np.searchsorted(ordered, np.uint64(1)) :]
    changes = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])[: len(ordered) + 1]
    once, thrice = ordered[changes[:-1] & changes[1:]], ordered[2:][ordered[2:] == ordered[:-2]]

    def sides(wanted: Keys) -> list[Side]:
        found = [
            Side(block[among(column, wanted)], shape, facet)
            for block, shape, columns in zip(blocks, shapes, keys)
            for facet, column in enumerate(columns if len(wanted) else [])
        ]
        return [side for side in found if len(side.cells)]

    return sides(once), sides(thrice)
