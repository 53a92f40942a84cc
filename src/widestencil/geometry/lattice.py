"""The index arithmetic of a grid."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import lcm, prod

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_memory, whole_number
from .._shapes import CORNERS
from .._types import Floats, Ints, Mask
from .domains import as_bounds
from .sampling import BYTES_PER_NODE


@dataclass(frozen=True)
class Lattice:
    """A block of `shape` nodes, from index `corner`, of a grid of `whole` nodes over `bounds`.

    Only a distributed grid is less than the whole. `extra` holds the fractional indices of the
    boundary nodes that follow the block's own. `clearance` is the number of steps, straight or
    diagonal, that can be taken from each node without passing a pinned one.
    """

    bounds: Floats
    whole: tuple[int, ...]
    corner: tuple[int, ...]
    shape: tuple[int, ...]
    extra: Floats
    clearance: Ints | None = None

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def step(self) -> Floats:
        return np.ptp(self.bounds, axis=1) / (np.array(self.whole) - 1)

    @property
    def strides(self) -> Ints:
        return np.array([prod(self.shape[k + 1 :]) for k in range(len(self.shape))])

    def indices(self) -> list[Ints]:
        """For each axis, the block's indices in the whole grid, shaped to broadcast."""
        return list(np.ix_(*(np.arange(c, c + n) for c, n in zip(self.corner, self.shape))))

    def room(self, nodes: Ints) -> Ints:
        """The steps from each node to the nearer side along each axis; none from an extra node."""
        at = np.column_stack(np.unravel_index(np.minimum(nodes, self.size - 1), self.shape))
        room = np.minimum(at, np.array(self.shape) - 1 - at) * (nodes < self.size)[:, None]
        return room if self.clearance is None else np.minimum(room, self.clear(nodes)[:, None])

    def clear(self, nodes: Ints) -> Ints:
        """The clearance of some nodes; beyond any stencil's reach if nothing is pinned."""
        if self.clearance is None:
            return np.broadcast_to(2**30, len(nodes))
        return self.clearance[np.minimum(nodes, self.size - 1)]

    def boxes(self) -> Ints:
        """The cells, with their corners in VTK's order."""
        dim = len(self.shape)
        low = np.arange(self.size, dtype=np.intc).reshape(self.shape)[(slice(-1),) * dim]
        return low.reshape(-1, 1) + (CORNERS[: 2**dim, :dim] @ self.strides).astype(np.intc)

    def coordinates(self, from_corner: bool = False) -> Floats:
        """The nodes' positions. Measured from the low corner, they lose no digits to a shift."""
        points = np.empty((self.size + len(self.extra), len(self.shape)))
        block = points[: self.size].reshape(*self.shape, len(self.shape))
        for axis, (index, (low, high)) in enumerate(zip(self.indices(), self.bounds)):
            origin = low if from_corner else 0.0
            ticks = np.linspace(low - origin, high - origin, self.whole[axis])
            block[..., axis] = ticks[index]
            points[self.size :, axis] = np.interp(self.extra[:, axis], range(len(ticks)), ticks)
        return points

    def sides(self) -> dict[str, Mask]:
        masks = {}
        for letter, index, count, extra in zip("xyz", self.indices(), self.whole, self.extra.T):
            for end, value in (("min", 0), ("max", count - 1)):
                block = np.broadcast_to(index == value, self.shape).ravel()
                masks[letter + end] = np.concatenate([block, extra == value])
        return masks


def make_lattice(bounds: ArrayLike, shape: ArrayLike, refine: int, parts: int = 1) -> Lattice:
    box = as_bounds(bounds)
    if np.shape(shape) not in ((), (len(box),)):
        raise ValueError(f"shape must give a number of nodes for each of {len(box)} axes")
    counts = tuple(whole_number(n, "shape", 3) for n in np.broadcast_to(shape, len(box)).tolist())
    refine = whole_number(refine, "refine_boundary", 0)
    nodes = prod(counts) + sum(prod(counts) // n for n in counts) * refine ** len(box)
    nodes = min(nodes, 10**300)
    check_memory(
        BYTES_PER_NODE * float(nodes) / parts, f"a grid of {nodes:.3g} nodes", "use a smaller shape"
    )
    if (np.ptp(box, axis=1) / counts < 1e-14 * abs(box).max(axis=1)).any():
        raise ValueError("bounds are too close to tell the nodes apart; move them to the origin")
    return Lattice(box, counts, (0,) * len(box), counts, _refinement(counts, refine))


def _refinement(shape: tuple[int, ...], radius: int) -> Floats:
    """Where lattice directions up to a radius meet the boundary: at multiples of 1/q, q ≤ r."""
    dim = len(shape)
    parts = {
        tuple(Fraction(k, q) for k in numerators)
        for q in range(2, radius + 1)
        for numerators in product(range(q), repeat=dim - 1)
    }
    shifts = [[float(f) for f in p] for p in sorted(parts) if lcm(*(f.denominator for f in p)) > 1]
    found = [np.empty((0, dim))]
    for axis, shift in product(range(dim), shifts):
        others = shape[:axis] + shape[axis + 1 :]
        ticks = [np.arange(n - (s > 0)) + s for n, s in zip(others, shift)]
        ticks.insert(axis, np.array([0.0, shape[axis] - 1]))
        found.append(np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, dim))
    return np.unique(np.concatenate(found), axis=0)
