"""Positive rows along axes with uneven steps, in closed form."""

import numpy as np

from .._rows import Rows
from .._types import Floats, Ints, Mask
from ..geometry.lattice import Lattice


def three_point(a: Floats, b: Floats, before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """The weights of a u'' + b u', on the neighbours at the distances `before` and `after`.

    They are exact on quadratics unless one would be negative. Then a is raised until it is zero,
    which is upwinding with the least added diffusion.
    """
    twice, span = np.maximum(2 * a, np.maximum(b * after, -b * before)), before + after
    return (twice - b * after) / (before * span), (twice + b * before) / (after * span)


def axis_rows(
    lattice: Lattice, nodes: Ints, diffusion: Floats, drift: Floats
) -> tuple[Rows, Mask, Mask]:
    """As `selling_rows`, where A is diagonal. Wherever they fit, they hold the drift as well."""
    dim = len(lattice.shape)
    diagonal = np.einsum("nii->ni", diffusion)
    found = ~(diffusion * (1 - np.eye(dim))).any(axis=(1, 2)) & diagonal.any(axis=1)
    found = found & lattice.room(nodes).all(axis=1)
    index, weights = np.unravel_index(nodes, lattice.shape), np.empty((len(nodes), dim, 2))
    for k, ticks in enumerate(lattice.block_axes()):
        steps = np.pad(np.diff(ticks), 1, "edge")
        given = (diagonal[:, k], drift[:, k], steps[index[k]], steps[index[k] + 1])
        weights[:, k, 0], weights[:, k, 1] = three_point(*given)
    jumps = np.outer(lattice.strides, [-1, 1]).ravel().astype(np.intc)
    columns = nodes[:, None] + jumps * found[:, None]
    return Rows(columns, weights.reshape(len(nodes), -1) * found[:, None]), found, found.copy()
