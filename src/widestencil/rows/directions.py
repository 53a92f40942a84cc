"""Fixed sets of directions and of orthogonal frames. None of them depends on u."""

from itertools import combinations

import numpy as np

from .._types import Floats, Ints
from .._vectors import unit


def half_circle(count: int, span: float = np.pi) -> Floats:
    angle = span * np.arange(count) / count
    return np.column_stack([np.cos(angle), np.sin(angle)])


def icosahedral() -> Floats:
    """The 16 axes through the corners and the faces of an icosahedron."""
    golden = (1 + np.sqrt(5)) / 2
    seeds = [(0, 1, golden), (0, 1, -golden), (0, golden, 1 / golden), (0, golden, -1 / golden)]
    diagonals = [(1, a, b) for a in (1, -1) for b in (1, -1)]
    return unit(np.array([np.roll(seed, k) for seed in seeds for k in range(3)] + diagonals))


def _half_box(dim: int, radius: int) -> Ints:
    """One of each opposite pair of the lattice vectors up to a radius in the max norm."""
    v = np.indices([2 * radius + 1] * dim).reshape(dim, -1).T - radius
    return v[len(v) // 2 + 1 :]


def _distinct(v: Ints) -> Ints:
    """The distinct directions, in order of azimuth so that walks between them are short."""
    v = np.unique(v // np.gcd.reduce(v, axis=1, keepdims=True), axis=0)
    return v[np.argsort(np.arctan2(v[:, 1], v[:, 0]), kind="stable")]


def primitive_vectors(dim: int, square: float) -> Ints:
    """The shortest lattice vector on each line, up to a squared length."""
    v = _distinct(_half_box(dim, int(np.sqrt(square))))
    return v[(v * v).sum(axis=1) <= square]


def lattice_directions(step: Floats, radius: int) -> Floats:
    return unit(_distinct(_half_box(len(step), radius)) * step)


def ring_directions(dim: int, inner: float, outer: float) -> Floats:
    v = _half_box(dim, int(outer))
    size = np.linalg.norm(v, axis=1)
    return unit(_distinct(v[(size > inner + 1e-9) & (size < outer - 1e-9)]).astype(float))


def frames_among(directions: Floats) -> Floats:
    """The orthogonal frames that can be made of some directions."""
    square = np.triu(abs(directions @ directions.T) < 1e-9)
    chosen = np.argwhere(square)
    if directions.shape[1] == 3:
        pair, third = np.nonzero(square[chosen[:, 0]] & square[chosen[:, 1]])
        chosen = np.column_stack([chosen[pair], third])
    return directions[chosen]


def spread_frames(dim: int, step: float) -> Floats:
    """Frames about `step` radians apart, the axes among them, each near the one before it."""
    if dim == 2:
        first = half_circle(2 * int(np.ceil(np.pi / 4 / step)), np.pi / 2)
        return np.stack([first, first[:, ::-1] * [-1, 1]], axis=1)
    # Up to the order and signs of its axes, a frame is a rotation whose Rodrigues vector r lies in
    # the truncated cube |r_i| <= tan(pi/8), sum |r_i| <= 1. A body-centred lattice covers it.
    edge = np.tan(np.pi / 8)
    cells = max(1, round(2 * edge / (0.7 * step)))
    index = np.indices([2 * cells] * 3).reshape(3, -1).T - cells
    index = index[np.all([a % 2 == b % 2 for a, b in combinations(index.T, 2)], axis=0)]
    r = index * edge / cells
    r = r[abs(r).sum(axis=1) <= 1 + edge / cells]
    turn = np.cross(r[:, None], np.eye(3))
    return np.eye(3) + 2 * (turn + turn @ turn) / (1 + (r**2).sum(axis=1))[:, None, None]
