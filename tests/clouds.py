"""Clouds and meshes for the tests."""

from itertools import permutations

import numpy as np
import pytest
from problems import ball, bare, grid, norm, random_cloud

import widestencil as ws
from widestencil._shapes import CORNERS


def graded(dim=2):
    finest = 0.02 if dim == 2 else 0.1
    return ws.Cloud.fill(ws.Ball([0] * dim, 1), lambda x: finest + 0.15 * norm(x - 0.2))


CLOUDS = {
    "random": lambda: random_cloud(400),
    "graded": graded,
    "lattice": lambda: bare(grid(17)),
    "grid": lambda: grid(19),
    "unequal grid": lambda: ws.Cloud.grid([(0, 1), (0, 2)], (31, 17)),
    "refined grid": lambda: ws.Cloud.grid([(-1, 1)] * 2, (13, 13), refine_boundary=3),
    "annulus": lambda: ws.Cloud.fill(ws.Ball([0, 0], 1) - ws.Ball([0, 0], 0.4), 0.08),
    "random 3D": lambda: random_cloud(150, 3),
    "ball": lambda: ball(500, 3),
    "lattice 3D": lambda: bare(grid(7, 3)),
    "grid 3D": lambda: ws.Cloud.grid([(0, 1), (0, 1), (0, 1.5)], (6, 7, 8)),
}


def box_mesh(side, dim=2, keep=None, simplices=True):
    """Points and cells of a lattice on [-1, 1]^dim, less the boxes whose centres `keep` refuses."""
    points = grid(side, dim).points
    strides = side ** np.arange(dim)[::-1]
    low = np.arange(side**dim).reshape([side] * dim)[(slice(-1),) * dim].ravel()
    if keep:
        low = low[keep(points[low] + 1 / (side - 1))]
    paths = [np.cumsum([0, *order]) for order in permutations(strides)]
    shapes = paths if simplices else [CORNERS[: 2**dim, :dim] @ strides]
    cells = np.vstack([low[:, None] + shape for shape in shapes])
    used, cells = np.unique(cells, return_inverse=True)
    return points[used], cells.reshape(-1, len(shapes[0]))


def quads(index):
    return np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], -1).reshape(
        -1, 4
    )


def cylinder(around, aspect):
    """A boundary layer on a circle of radius 0.2, inside one of radius 1."""
    radii, step = [0.2], 0.4 * np.pi / around / aspect
    while radii[-1] < 1:
        radii.append(radii[-1] + step)
        step = min(1.3 * step, 2 * np.pi * radii[-1] / around)
    radii = np.interp(radii, [0.2, radii[-1]], [0.2, 1])
    z = np.outer(radii, np.exp(2j * np.pi * np.arange(around) / around))
    index = np.arange(z.size).reshape(z.shape)
    points = np.column_stack([z.real.ravel(), z.imag.ravel()])
    cells = quads(np.column_stack([index, index[:, 0]]))
    return ws.Cloud(points, {"wall": index[0], "far": index[-1]}, cells=cells)


def slow(*values):
    """A case that only CI runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def off_diagonal(matrix):
    entries = matrix.tocoo()
    return entries.data[entries.row != entries.col]


# For clouds that are meant to be coarse.
leaking = pytest.mark.filterwarnings("ignore:.*flux is not conserved")
