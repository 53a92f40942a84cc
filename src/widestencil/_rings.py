"""The stored form of the stencils, which both backends read, and the tolerances they share."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._types import Bytes, Floats, Ints, Mask

# Of two neighbours closer in angle than this, only the nearer is kept. It is above the noise of
# float32 coordinates, and below the angle between lattice vectors up to 100 spacings long.
COLLINEAR = 1e-4
# A ring surrounds its node if the hull of its unit vectors clears the node by this much.
MARGIN = 1e-9
# A segment that passes this close to a wall's edge, relative to the wall, is blocked.
GRAZING = 1e-7
# Lattices put four or more directions on one circle, where the hull has no unique triangulation.
# Measuring lengths as |SKEW v| settles each tie the same way for v and -v, in both backends. No
# point moves: the weights come from the true vectors.
SKEW = np.eye(3) + 1e-3 * np.array([[0.0, 0.613, 0.283], [0.0, 0.871, -0.449], [0.0, 0.0, -0.727]])
# Places in a ring, and its 2k - 4 facets, are numbered in 16 bits.
LARGEST_RING = 32_000

# What `connect` returns: count, offsets, opposite, facets, and the cosines of the widest gaps.
Connected: TypeAlias = tuple[Ints, Ints, NDArray[np.uint16], NDArray[np.uint16], Floats]


@dataclass(frozen=True)
class Band:
    """Neighbours lie beyond `inner` (boundary nodes excepted) and within `outer`."""

    radius: float
    inner: float
    outer: float
    gap: float  # a ring with a wider angle than this is widened
    kind: str = "narrow"


@dataclass(frozen=True)
class Rings:
    """The candidate simplices of some nodes.

    Row i is the node ``nodes[i]`` and uses the ring ``r = ring_of[i]``, which is the entries
    ``start[r]`` to ``start[r] + count[r]``. Its neighbours are the node plus ``offsets``, so grid
    nodes can share a ring; the vectors are measured once, at the node ``origin[r]``.

    In 2D the entries run anticlockwise, and simplex s joins places s and s + 1. In 3D it is row
    ``2 * start[r] + s`` of ``facets``: three places, then the simplex across from each.
    """

    points: Floats
    nodes: Ints
    ring_of: Ints
    origin: Ints
    start: Ints
    count: Ints
    offsets: Ints
    opposite: NDArray[np.uint16]  # for each entry v, the simplex whose cone holds -v
    facets: NDArray[np.uint16]
    symmetric: Bytes  # for each ring, whether it is a lattice's with v and -v alike
    cosine: NDArray[np.float32]  # for each ring, of the widest angle within a simplex
    outer: Floats  # for each row, the outer search radius
    unmet: Mask  # for each ring, whether that angle is wider than was asked for
    largest: int
    froese: bool = False
    # The directions were triangulated with the axes in these units.
    steps: Floats | float = 1.0

    def at(self, rows: Ints) -> "Rings":
        """The same rings for some of the rows, in the order given."""
        outer = self.outer[rows]
        return replace(self, nodes=self.nodes[rows], ring_of=self.ring_of[rows], outer=outer)

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for a in vars(self).values() if isinstance(a, np.ndarray))
