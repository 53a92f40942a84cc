"""Positive rows on a grid, in closed form."""

from itertools import combinations

import numpy as np

from .._rows import Rows
from .._types import Floats, Ints, Mask
from ..geometry.lattice import Lattice

# A lattice vector longer than this is no longer of moderate width.
LONGEST_OFFSET = 6


def selling(matrices: Floats) -> tuple[Floats, Ints, Mask]:
    """Selling's decomposition A = Σ ρ e eᵀ, with ρ ≥ 0 and integer e; and where it was found.

    A superbase is dim + 1 lattice vectors that sum to zero. Flip one until all pairs are obtuse
    in A. Then each pair gives ρ = −b_i·A b_j, and e is orthogonal to the other vectors.
    """
    dim = matrices.shape[1]
    base = np.tile(np.vstack([np.eye(dim), -np.ones(dim)]), (len(matrices), 1, 1))
    pairs = [
        (i, j, [k for k in range(dim + 1) if k not in (i, j)])
        for i, j in combinations(range(dim + 1), 2)
    ]
    rounding = 1e-14 * np.einsum("nii->n", matrices)
    for _ in range(4 * LONGEST_OFFSET):
        obtuse = np.ones(len(matrices), bool)
        for i, j, others in pairs:
            acute = np.einsum("ni,nij,nj->n", base[:, i], matrices, base[:, j]) > rounding
            for k in others:
                base[acute, k] += 2 // (dim - 1) * base[acute, i]
            base[acute, i] *= -1
            obtuse &= ~acute
        if obtuse.all():
            break
    weights = [-np.einsum("ni,nij,nj->n", base[:, i], matrices, base[:, j]) for i, j, _ in pairs]
    offsets = [
        base[:, rest[0], ::-1] * [1, -1]
        if dim == 2
        else np.cross(base[:, rest[0]], base[:, rest[1]])
        for _, _, rest in pairs
    ]
    rho = np.stack(weights, axis=1)
    return np.where(rho > rounding[:, None], rho, 0), np.stack(offsets, axis=1).astype(int), obtuse


def selling_rows(
    lattice: Lattice, nodes: Ints, diffusion: Floats, drift: Floats
) -> tuple[Rows, Mask, Mask]:
    """The rows; where they fit in the grid; and where they hold the drift as well."""
    scaled = diffusion / np.outer(lattice.step, lattice.step)
    rho, offsets, found = selling(scaled)
    offsets[rho == 0] = 0
    at = np.column_stack(np.unravel_index(nodes, lattice.shape)) + lattice.corner
    room = np.minimum(np.minimum(at, np.array(lattice.whole) - 1 - at), LONGEST_OFFSET)
    found &= (abs(offsets) <= room[:, None]).all(axis=(1, 2))
    # b = Σ ρ (e·A⁻¹b) e, so centred differences along the same vectors give the drift.
    lean = (offsets @ np.linalg.solve(scaled, (drift / lattice.step)[..., None]))[..., 0] / 2
    centred = abs(lean).max(axis=1) <= 1
    lean[~centred] = 0
    jumps = offsets @ lattice.strides
    columns = (nodes[:, None] + np.hstack([jumps, -jumps])).astype(np.intc)
    return Rows(columns, np.hstack([rho * (1 + lean), rho * (1 - lean)])), found, centred
