"""Positive rows on a grid, in closed form. Only indices matter, so no axis's unit does."""

from itertools import combinations

import numpy as np

from .._rows import Rows
from .._types import Floats, Ints, Mask
from ..geometry.lattice import Lattice

# A lattice vector is of moderate length up to this, or up to twice the root of the grid's side.
LONGEST_OFFSET = 6
# An entry this small beside those it is the difference of is rounding.
ROUNDING = 1e-13


def selling(matrices: Floats, flips: int = 8 * LONGEST_OFFSET) -> tuple[Floats, Ints, Mask]:
    """Selling's decomposition A = Σ ρ e eᵀ, with ρ ≥ 0 and integer e; and where it was found.

    A superbase is dim + 1 lattice vectors that sum to zero. Flip one until all pairs are obtuse
    in A. Then each pair gives ρ = −b_i·A b_j, and e is orthogonal to the other vectors.
    """
    dim = matrices.shape[1]
    base = np.tile(np.vstack([np.eye(dim), -np.ones(dim)]), (len(matrices), 1, 1))
    pairs = list(combinations(range(dim + 1), 2))
    first, second = np.transpose(pairs)
    others = np.array([[k for k in range(dim + 1) if k not in pair] for pair in pairs])
    rho, pending = np.zeros((len(matrices), len(pairs))), np.arange(len(matrices))
    for _ in range(flips):
        b, a = base[pending], matrices[pending]
        products = (b @ a @ b.swapaxes(1, 2))[:, first, second]
        sizes = (abs(b) @ abs(a) @ abs(b).swapaxes(1, 2))[:, first, second]
        rho[pending] = products = np.where(abs(products) > ROUNDING * sizes, -products, 0)
        pair = products.argmin(axis=1)[(acute := products.min(axis=1) < 0)]
        pending = pending[acute]
        if not len(pending):
            break
        flipped = base[pending, first[pair]]
        base[pending[:, None], others[pair]] += 2 // (dim - 1) * flipped[:, None]
        base[pending, first[pair]] = -flipped
    rest = base[:, others]
    offsets = rest[:, :, 0, ::-1] * [1, -1] if dim == 2 else np.cross(rest[:, :, 0], rest[:, :, 1])
    return rho, np.clip(offsets, -1e9, 1e9).astype(int), np.asarray((rho >= 0).all(axis=1))


def selling_rows(
    lattice: Lattice, nodes: Ints, diffusion: Floats, drift: Floats
) -> tuple[Rows, Mask, Mask]:
    """The rows; where they fit in the grid; and where they hold the drift as well."""
    longest = np.maximum(LONGEST_OFFSET, 2 * np.sqrt(lattice.whole))
    scaled, drift = diffusion / np.outer(lattice.step, lattice.step), drift / lattice.step
    rho, offsets, found = selling(scaled, int(4 * longest.max()))
    found &= ((abs(offsets) <= longest).all(axis=2) | (rho == 0)).all(axis=1) & rho.any(axis=1)
    rho[~found] = offsets[(rho == 0) | ~found[:, None]] = 0
    used = rho.any(axis=0) | (np.arange(rho.shape[1]) == 0)
    rho, offsets = rho[:, used], offsets[:, used]
    found = found & (np.maximum(abs(offsets).max(axis=1), 1) <= lattice.room(nodes)).all(axis=1)
    lean, centred = _centred(scaled, drift, rho, offsets)
    jumps = (offsets @ lattice.strides).astype(np.intc)
    columns = nodes[:, None] + np.hstack([jumps, -jumps]) * found[:, None]
    weights = np.hstack([rho * (1 + lean), rho * (1 - lean)]) * found[:, None]
    return (
        Rows(np.ascontiguousarray(columns), np.ascontiguousarray(weights)),
        found,
        centred & found,
    )


def _centred(diffusion: Floats, drift: Floats, rho: Floats, offsets: Ints) -> tuple[Floats, Mask]:
    """b = Σ ρ (e·A⁻¹b) e, so centred differences along the same vectors give the drift. Returns
    how far each leans, and where no weight becomes negative by it."""
    if not drift.any():
        return np.zeros((1, 1)), np.ones(1, bool)
    diagonal = np.einsum("nii->ni", diffusion)
    ridge = np.where(diagonal > 0, ROUNDING * diagonal, 1)[:, None] * np.eye(drift.shape[1])
    pull = np.linalg.solve(diffusion + ridge, drift[..., None])
    lean = (offsets @ pull)[..., 0] / 2
    # A singular A cannot carry a drift across it.
    miss = abs(2 * ((rho * lean)[:, None] @ offsets)[:, 0] - drift).max(axis=1)
    centred = (abs(lean).max(axis=1) <= 1) & (miss <= 1e-9 * abs(drift).max(axis=1))
    return np.where(centred[:, None], lean, 0), centred
