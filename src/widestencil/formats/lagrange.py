"""VTK's Lagrange cells. Those of order 3 or more are cut into linear cells on the same nodes."""

from functools import cache
from itertools import pairwise, permutations, product

import numpy as np

from .._shapes import CORNERS, NAMED, SHAPES, Shape
from .._types import Floats, Ints
from .mesh import UnsupportedError

Place = tuple[int, ...]

TYPES = {68: "line", 69: "triangle", 70: "quad", 71: "tetra", 72: "hexahedron", 73: "wedge"}
# Each kind of cell is a product of simplices of these dimensions.
FACTORS = {
    **{"line": (1,), "triangle": (2,), "tetra": (3,)},
    **{"quad": (1, 1), "hexahedron": (1, 1, 1), "wedge": (2, 1)},
}
HIGHEST_ORDER = 12


def _between(a: Place, b: Place, order: int) -> list[Place]:
    return [tuple(p + (q - p) * k // order for p, q in zip(a, b)) for k in range(1, order)]


def _simplex(dim: int, order: int) -> list[Place]:
    """In barycentric indices: corners, edges, faces, and then a smaller simplex within."""
    if order <= 0:
        return [(0,) * (dim + 1)] if order == 0 else []
    corners = [tuple(order * (j == k) for j in range(dim + 1)) for k in range(dim + 1)]
    places = list(corners)
    for a, b in [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)][: 3 * dim - 3]:
        places += _between(corners[a], corners[b], order)
    for face in [(0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1)] if dim == 3 else []:
        for inner in _simplex(2, order - 3):
            places.append(tuple(inner[face.index(k)] + 1 if k in face else 0 for k in range(4)))
    return places + [tuple(k + 1 for k in inner) for inner in _simplex(dim, order - dim - 1)]


def _prism(
    corners: list[Place], sides: list[list[Place]], face: list[Place], n: int, order: list[int]
) -> list[Place]:
    """The corners and edges of a prism over a base, and then the faces that are listed."""
    rim, inner = [place for side in sides for place in side], range(1, n)
    places = [(*p, k) for part in (corners, rim) for k in (0, n) for p in part]
    places += [(*p, k) for p in corners for k in inner]
    faces = [[(*p, k) for k in inner for p in side] for side in sides]
    faces += [[(*p, k) for p in face] for k in (0, n)]
    return places + [p for k in order for p in faces[k]] + [(*p, k) for k in inner for p in face]


def _places(name: str, n: int) -> list[Place]:
    """The nodes in VTK's order, on the lattice of a cell whose sides are n long."""
    inner = range(1, n)
    if name == "line":
        return [(k,) for k in (0, n, *inner)]
    if name in ("triangle", "tetra"):
        return [place[1:] for place in _simplex(NAMED[name].dim, n)]
    if name == "wedge":
        corners: list[Place] = [(0, 0), (n, 0), (0, n)]
        sides = [_between(a, b, n) for a, b in pairwise([*corners, corners[0]])]
        face: list[Place] = [(i, j) for j in inner for i in range(1, n - j)]
        return _prism(corners, sides, face, n, [3, 4, 0, 1, 2])
    corners = [(0, 0), (n, 0), (n, n), (0, n)]
    sides = [_between(corners[a], corners[b], n) for a, b in [(0, 1), (1, 2), (3, 2), (0, 3)]]
    face = [(i, j) for j in inner for i in inner]
    if name == "quad":
        return corners + [place for side in sides for place in side] + face
    return _prism(corners, sides, face, n, [3, 1, 0, 2, 4, 5])


def _small_simplices(dim: int, n: int) -> list[list[Place]]:
    """Freudenthal's subdivision: paths through the cubes, where the partial sums are in order."""
    found = []
    for low, axes in product(np.ndindex(*[n] * dim), permutations(np.eye(dim, dtype=int))):
        sums = np.cumsum([low, *axes], axis=0)
        places = -np.diff(sums, axis=1, append=0)
        if (places >= 0).all():
            found.append([tuple(place) for place in places.tolist()])
    return found


@cache
def _pattern(name: str, width: int) -> tuple[Shape, Ints, Ints]:
    """The kind of the parts, the columns of each, and the places of the nodes."""
    linear = NAMED[name]
    if (name, width) == ("triangle", 7):
        return NAMED["triangle7"], np.arange(7)[None], np.zeros((7, 2), int)
    n = next((n for n in range(1, HIGHEST_ORDER + 1) if len(_places(name, n)) == width), 0)
    if not n:
        raise UnsupportedError(
            f"it has a Lagrange {name} of {width} nodes, whose order differs between its axes or "
            "is incomplete; apply ParaView's Tessellate filter"
        )
    places = np.array(_places(name, n))
    if n <= 2:
        shape = SHAPES[linear.dim, width]
        return shape, shape.order_at(places / n)[None], places
    column = {place: k for k, place in enumerate(_places(name, n))}
    parts = []
    for factors in product(*(_small_simplices(dim, n) for dim in FACTORS[name])):
        if name == "wedge":
            corners = [a + b for b in factors[1] for a in factors[0]]
        elif len(factors) > 1:
            picks = CORNERS[: linear.width, : linear.dim]
            corners = [tuple(ends[k][0] for ends, k in zip(factors, pick)) for pick in picks]
        else:
            corners = factors[0]
        parts.append([column[corner] for corner in corners])
    return linear, np.array(parts), places


def lagrange_cells(kind: int, cells: Ints, points: Floats) -> tuple[Shape, Ints]:
    """The shape of the parts, and their nodes, of shape (cells, parts, nodes)."""
    shape, columns, places = _pattern(TYPES[kind], cells.shape[1])
    if TYPES[kind] == "hexahedron" and (n := int(places.max())) > 1:
        # Before VTK 9, the last two upright edges came in the other order. Files do not always
        # say which they have, but the nodes' positions do.
        a, b = (slice(8 + k * (n - 1), 8 + (k + 1) * (n - 1)) for k in (10, 11))
        x = points[cells[:64]]
        along = x[:, a].mean(axis=1) - x[:, b].mean(axis=1)
        if (along * (x[:, [2, 6]] - x[:, [3, 7]]).sum(axis=1)).sum() < 0:
            cells = cells.copy()
            cells[:, a], cells[:, b] = cells[:, b].copy(), cells[:, a].copy()
    return shape, cells[:, columns]
