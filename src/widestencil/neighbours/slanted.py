"""The nodes of an uneven grid along which a matrix diffuses.

Where cells are thin, a mixed derivative needs nodes that are many steps away on the next line. So
on each nearby line take those on either side of where the diffusion would most likely arrive.
"""

from itertools import combinations, product

import numpy as np

from .._types import Floats, Ints
from ..geometry.lattice import Lattice


def slanted(lattice: Lattice, nodes: Ints, matrices: Floats, depth: int) -> Ints:
    """A row for each node, with repeats. `matrices` has shape (nodes or 1, any, dim, dim)."""
    dim, axes = len(lattice.shape), lattice.block_axes()
    index, found = np.unravel_index(nodes, lattice.shape), []
    here = [ticks[at] for ticks, at in zip(axes, index)]
    for given in (list(c) for size in range(1, dim) for c in combinations(range(dim), size)):
        rest = [k for k in range(dim) if k not in given]
        steps = np.array(list(product(range(-depth, depth + 1), repeat=len(given)))).T
        at = [(index[k][:, None] + s).clip(0, len(axes[k]) - 1) for k, s in zip(given, steps)]
        moves = np.stack([axes[k][i] - here[k][:, None] for k, i in zip(given, at)], axis=1)
        block = matrices[..., given, :][..., given]
        ridge = np.where(block > 0, 1e-9 * block, 1) * np.eye(len(given))
        slopes = np.linalg.solve(block + ridge, matrices[..., given, :][..., rest])
        shifts = slopes.swapaxes(2, 3) @ moves[:, None]
        low = sum(i * lattice.strides[k] for k, i in zip(given, at))[:, None]  # type: ignore[index]
        for place, k in enumerate(rest):
            after = np.searchsorted(axes[k], here[k][:, None, None] + shifts[:, :, place])
            low = low + (after - 1).clip(0, len(axes[k]) - 2) * lattice.strides[k]
        for corner in product((0, 1), repeat=len(rest)):
            found.append(low.reshape(len(nodes), -1) + lattice.strides[rest] @ corner)
    return np.hstack(found)
