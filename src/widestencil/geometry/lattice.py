"""The index arithmetic of a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from math import lcm, prod

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_dimension, check_memory, finite_array, whole_number
from .._shapes import CORNERS
from .._types import Floats, Ints, Mask
from .domains import as_bounds
from .sampling import BYTES_PER_NODE

# Steps are even if they differ by no more than this share, or by the rounding of the coordinates.
EVEN = 1e-12


@dataclass(frozen=True)
class Lattice:
    """A block of `shape` nodes, from index `corner`, of a grid of `whole` nodes over `bounds`.

    Only a distributed grid is less than the whole. `extra` holds the fractional indices of the
    boundary nodes that follow the block's own. `clearance` is the number of steps, straight or
    diagonal, that can be taken from each node without passing a pinned one. Where the steps are
    uneven, `ticks` holds each axis's coordinates, and `step` is their mean.
    """

    bounds: Floats
    whole: tuple[int, ...]
    corner: tuple[int, ...]
    shape: tuple[int, ...]
    extra: Floats
    clearance: Ints | None = None
    ticks: tuple[Floats, ...] | None = None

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
        at = np.unravel_index(np.minimum(nodes, self.size - 1), self.shape)
        # By columns, which NumPy reduces over far more quickly.
        room = np.array([np.minimum(k, n - 1 - k) for k, n in zip(at, self.shape)]).T
        room[nodes >= self.size] = 0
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

    def axes(self, from_corner: bool = False) -> list[Floats]:
        """The coordinates along each axis of the whole grid."""
        origin = self.bounds[:, 0] * from_corner
        if self.ticks is not None:
            return [ticks - low for ticks, low in zip(self.ticks, origin)]
        return [
            np.linspace(a, b, n) for (a, b), n in zip(self.bounds - origin[:, None], self.whole)
        ]

    def block_axes(self) -> list[Floats]:
        """The block's coordinates along each axis, from the whole grid's low corner."""
        return [t[c : c + n] for t, c, n in zip(self.axes(True), self.corner, self.shape)]

    def locate(self, x: Floats) -> Floats:
        """Points as fractional indices in the whole grid."""
        if self.ticks is None:
            return (x - self.bounds[:, 0]) / self.step
        return np.column_stack([np.interp(c, t, range(len(t))) for c, t in zip(x.T, self.ticks)])

    def indexed(self) -> "Lattice":
        """The same grid with unit steps."""
        ends = np.array(self.whole) - 1.0
        return replace(self, bounds=np.column_stack([0 * ends, ends]), ticks=None)

    def coordinates(self, from_corner: bool = False) -> Floats:
        """The nodes' positions. Measured from the low corner, they lose no digits to a shift."""
        points = np.empty((self.size + len(self.extra), len(self.shape)))
        block = points[: self.size].reshape(*self.shape, len(self.shape))
        for axis, (index, ticks) in enumerate(zip(self.indices(), self.axes(from_corner))):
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
    refine = whole_number(refine, "refine_boundary", 0) * (len(box) > 1)
    nodes = prod(counts) + sum(prod(counts) // n for n in counts) * refine ** len(box)
    nodes = min(nodes, 10**300)
    check_memory(
        BYTES_PER_NODE * float(nodes) / parts, f"a grid of {nodes:.3g} nodes", "use a smaller shape"
    )
    if (np.ptp(box, axis=1) / counts < 1e-14 * abs(box).max(axis=1)).any():
        raise ValueError("bounds are too close to tell the nodes apart; move them to the origin")
    return Lattice(box, counts, (0,) * len(box), counts, _refinement(counts, refine))


def tensor_lattice(axes: Sequence[ArrayLike], parts: int = 1) -> Lattice:
    if not axes:
        raise TypeError("give one array of coordinates for each axis, as in Cloud.tensor(x, y)")
    ticks = tuple(finite_array(a, f"axis {k}").copy() for k, a in enumerate(axes))
    for k, t in enumerate(ticks):
        if t.ndim != 1 or len(t) < 3:
            raise ValueError(
                f"axis {k} must be a list of 3 or more coordinates, not shape {t.shape}; pass the "
                "axes one by one, as in Cloud.tensor(x, y)"
            )
        if (close := np.diff(t) <= 1e-14 * np.maximum(abs(t[1:]), abs(t[:-1]))).any():
            at = close.argmax()
            raise ValueError(f"axis {k} must increase, but goes from {t[at]} to {t[at + 1]}")
        if np.diff(t).min() < 1e-12 * np.ptp(t):
            raise ValueError(f"axis {k} has a step below 1e-12 of its length; grade it less")
    check_dimension(len(ticks), "the grid")
    even = make_lattice([t[[0, -1]] for t in ticks], [len(t) for t in ticks], 0, parts)
    noise = (EVEN * (t[1] - t[0]) + 4 * np.spacing(abs(t).max()) for t in ticks)
    if all(abs(t - e).max() <= limit for t, e, limit in zip(ticks, even.axes(), noise)):
        return even
    return replace(even, ticks=ticks)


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
