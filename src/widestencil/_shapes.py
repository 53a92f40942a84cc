"""The kinds of cell, with their nodes in VTK's order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._types import Floats, Ints

Corners = tuple[int, ...]

# The corners of a square or a cube.
CORNERS = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
)


def corner_sets(text: str) -> tuple[Corners, ...]:
    """``"01 12"`` as ``((0, 1), (1, 2))``."""
    return tuple(tuple(map(int, word)) for word in text.split())


class Shape(NamedTuple):
    name: str
    vtk: int  # the number of its type
    corners: tuple[tuple[float, ...], ...]  # of a reference cell, whose volume is positive
    facets: tuple[Corners, ...]
    further: tuple[Corners, ...] = ()  # for each later node, the corners whose middle it is

    @property
    def dim(self) -> int:
        return len(self.corners[0])

    @property
    def width(self) -> int:
        return len(self.corners) + len(self.further)

    @property
    def reference(self) -> Floats:
        """Where each node lies in the reference cell."""
        corners = np.array(self.corners, float)
        return np.array([*corners, *(corners[list(c)].mean(axis=0) for c in self.further)])

    def order_from(self, further: Sequence[Corners]) -> list[int]:
        """The columns to take from cells whose later nodes come in another order."""
        first, theirs = len(self.corners), [set(corners) for corners in further]
        return [*range(first), *(first + theirs.index(set(c)) for c in self.further)]

    def order_at(self, places: Floats) -> Ints:
        """The columns to take from cells whose nodes lie at `places` in the reference cell."""
        return abs(self.reference[:, None] - places).sum(axis=2).argmin(axis=1)

    @property
    def mirrored(self) -> Ints:
        """The columns that turn a cell inside out."""
        return self.order_at(self.reference[:, [1, 0, 2][: self.dim]])

    def pieces(self, facet: int) -> list[Corners]:
        """One facet, cut into simplices that use all of its nodes."""
        corners = self.facets[facet]
        if not self.further:
            return [corners] if len(corners) < 4 else [corners[:3], (corners[0], *corners[2:])]
        middle = {frozenset(c): len(self.corners) + k for k, c in enumerate(self.further)}
        mids = [middle[frozenset(pair)] for pair in zip(corners, corners[1:] + corners[:1])]
        if self.dim == 2:
            return [(corner, mids[0]) for corner in corners]
        ears: list[Corners] = [(mids[k - 1], c, mids[k]) for k, c in enumerate(corners)]
        if centre := middle.get(frozenset(corners)):
            return ears + [(mids[k - 1], mids[k], centre) for k in range(4)]
        return ears + [(mids[0], mids[k], mids[k + 1]) for k in range(1, len(mids) - 1)]


def _family(
    corners: Sequence[Sequence[float]], facets: str, further: str, *members: tuple[str, int, int]
) -> list[Shape]:
    """Each member has a name, VTK's number for it, and so many of the further nodes."""
    places = tuple(map(tuple, corners))
    return [
        Shape(name, vtk, places, corner_sets(facets), corner_sets(further)[:count])
        for name, vtk, count in members
    ]


_ALL = [
    *_family([()], "", "", ("vertex", 1, 0)),
    *_family([(0,), (1,)], "0 1", "01", ("line", 3, 0), ("line3", 21, 1)),
    *_family(
        CORNERS[[0, 1, 3], :2].tolist(),
        "01 12 20",
        "01 12 20 012",
        *(("triangle", 5, 0), ("triangle6", 22, 3), ("triangle7", 34, 4)),
    ),
    *_family(
        CORNERS[:4, :2].tolist(),
        "01 12 23 30",
        "01 12 23 30 0123",
        *(("quad", 9, 0), ("quad8", 23, 4), ("quad9", 28, 5)),
    ),
    *_family(
        CORNERS[[0, 1, 3, 4]].tolist(),
        "012 013 023 123",
        "01 12 20 03 13 23",
        *(("tetra", 10, 0), ("tetra10", 24, 6)),
    ),
    *_family(
        [*CORNERS[:4].tolist(), (0.5, 0.5, 1)],
        "0123 014 124 234 304",
        "01 12 23 30 04 14 24 34 0123",
        # VTK has no pyramid of 14 nodes.
        *(("pyramid", 14, 0), ("pyramid13", 27, 8), ("pyramid14", 0, 9)),
    ),
    *_family(
        CORNERS[[0, 1, 3, 4, 5, 7]].tolist(),
        "012 345 0143 1254 2035",
        "01 12 20 34 45 53 03 14 25 0143 1254 2035",
        *(("wedge", 13, 0), ("wedge15", 26, 9), ("wedge18", 32, 12)),
    ),
    *_family(
        CORNERS.tolist(),
        "0374 1265 0154 3267 0123 4567",
        "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
        *(("hexahedron", 12, 0), ("hexahedron20", 25, 12), ("hexahedron27", 29, 19)),
    ),
]
# By dimension and nodes per cell; and by name.
SHAPES = {(shape.dim, shape.width): shape for shape in _ALL}
NAMED = {shape.name: shape for shape in _ALL}
