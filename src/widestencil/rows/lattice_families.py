"""Families of second differences along lattice vectors. They need no storage."""

from collections.abc import Iterator

import numpy as np

from .._families import Cone, Controls, Family, Subgradients, Triangulation, disc_points
from .._reference.mixtures import pack
from .._threads import spans
from .._types import Floats, Ints
from .._vectors import lengths, unit
from ..geometry.lattice import Lattice
from .directions import primitive_vectors

# On a cubic grid, the vectors up to each squared length mix to any matrix within each ratio.
CUBIC_RATIOS = {3: 4.5, 6: 14.0}
# The values of rows that one task holds; and the nodes, at least, that make it worth a call.
BLOCK, FEWEST = 100_000, 2000


def lattice_families(
    lattice: Lattice, nodes: Ints, controls: Controls, cubic: bool
) -> list[Family]:
    room = lattice.room(nodes)
    if not room.all():
        nodes, room = nodes[room.all(axis=1)], room[room.all(axis=1)]
    if len(lattice.shape) == 2 and not controls.determinant:
        return list(_superbases(lattice, nodes, room, controls.ratio))
    if len(lattice.shape) == 2:
        vectors = primitive_vectors(2, controls.reach**2)
    elif controls.determinant or cubic:
        fitting = (square for square, ratio in CUBIC_RATIOS.items() if ratio >= controls.ratio)
        vectors = primitive_vectors(3, next(fitting, max(CUBIC_RATIOS)))
    else:
        return []

    # Beside the boundary, the vectors that would leave the grid are left out.
    families: list[Family] = []
    reach = abs(vectors).max()
    kind = np.ravel_multi_index(tuple(np.minimum(room, reach).T), [reach + 1] * room.shape[1])
    order = np.argsort(kind.astype(np.min_scalar_type(kind.max(initial=0))), kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1) if len(kind) else []:
        own = vectors[(abs(vectors) <= room[members[0]]).all(axis=1)]
        v = own * lattice.step
        for rows in _rows(lattice, nodes[members], own, 1 if v.shape[1] == 2 else 8):
            if v.shape[1] == 2:
                families.append(Subgradients(*rows, v, float(lattice.step.prod())))
            else:
                families.append(Cone(*rows, np.ascontiguousarray(pack(_projections(v)))))
    return families


def _projections(v: Floats) -> Floats:
    return (unit(v)[:, :, None] * unit(v)[:, None])[None]


def _rows(
    lattice: Lattice, nodes: Ints, vectors: Ints, cost: int
) -> Iterator[tuple[Ints, Ints, Floats, None]]:
    offsets = np.outer(vectors @ lattice.strides, [1, -1]).astype(np.intc)[None]
    weights = np.outer(lengths(vectors * lattice.step) ** -2.0, [1, 1])[None]
    for lo, hi in spans(len(nodes), max(BLOCK // len(vectors), FEWEST) // cost):
        yield nodes[lo:hi], offsets, weights, None


def _superbases(lattice: Lattice, nodes: Ints, room: Ints, ratio: float) -> Iterator[Family]:
    """Selling's triangulation, whose triangles are the superbases (a, b, a + b), as far as it meets
    the controls (Bonnet and Mirebeau). The side (a, b) lies at the cosine of their angle."""
    radius, farthest = (ratio - 1) / (ratio + 1), (np.array(lattice.whole) - 1) // 2
    vectors, triangles = [np.array([1, 0]), np.array([0, 1])], []
    sides = [(0, vectors[0], 1, vectors[1]), (1, vectors[1], 0, -vectors[0])]
    while sides:
        i, a, j, b = sides.pop()
        if unit(a * lattice.step) @ unit(b * lattice.step) <= radius:
            if (abs(a + b) > farthest).any():
                return
            triangles.append((i, j, len(vectors)))
            sides += [(i, a, len(vectors), a + b), (len(vectors), a + b, j, b)]
            vectors.append(a + b)
    table = np.array(vectors)
    z = disc_points(_projections(table * lattice.step))
    wide, high = abs(table).max(axis=0)
    for rows in _rows(lattice, nodes[(room[:, 0] >= wide) & (room[:, 1] >= high)], table, 1):
        yield Triangulation(*rows, z, np.array(triangles, np.intc))
