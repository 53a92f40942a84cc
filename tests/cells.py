"""A box of each kind of cell."""

import numpy as np
from clouds import box_mesh

from widestencil._shapes import SHAPES

SOLVABLE = [shape for shape in SHAPES.values() if shape.dim > 1]


def box_of(shape, side=5):
    """Points and cells on [-1, 1]^dim. Every other cell is inside out."""
    corners, dim = len(shape.corners), shape.dim
    points, cells = box_mesh(side, dim, simplices=corners == dim + 1)
    x = points[cells]
    if (dim, corners) == (3, 6):
        x = np.vstack([x[:, [0, 1, 2, 4, 5, 6]], x[:, [0, 2, 3, 4, 6, 7]]])
    elif (dim, corners) == (3, 5):
        middle = x.mean(axis=1, keepdims=True)
        x = np.vstack([np.hstack([x[:, face], middle]) for face in SHAPES[3, 8].facets])
    x = np.stack([*x.swapaxes(0, 1), *(x[:, list(c)].mean(axis=1) for c in shape.further)], axis=1)
    points, cells = np.unique(x.reshape(-1, dim).round(13) + 0.0, axis=0, return_inverse=True)
    cells = cells.reshape(-1, shape.width)
    cells[::2] = cells[::2][:, shape.mirrored]
    return points, cells
