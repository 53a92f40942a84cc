"""Positive stencils: monotone weights for A : D²u + b·∇u that are exact on quadratics."""

from functools import partial
from itertools import combinations

import numpy as np

from .._progress import building
from .._rings import SKEW
from .._rows import Rows, stack_rows
from .._types import Floats, Ints, Mask
from .._vectors import lengths
from ..neighbours.layout import Layout

# The neighbours offered to the linear programme, and to its second try.
NEIGHBOURS = {2: (32, 128), 3: (80, 400)}
# A lattice vector longer than this is no longer of moderate width.
LONGEST_OFFSET = 6
# Below this ratio of eigenvalues only a lucky direction has a stencil, so none is sought.
DEGENERATE = 1e-4


def positive_rows(layout: Layout, diffusion: Floats, drift: Floats) -> tuple[Rows, Mask, Mask]:
    """The rows; where they hold the diffusion; and where they hold the drift as well."""
    size = len(layout.nodes)
    spectrum = np.linalg.eigvalsh(diffusion)
    definite = np.broadcast_to(spectrum[:, 0] > DEGENERATE * spectrum[:, -1], size)
    diffusion = np.broadcast_to(diffusion, (size, layout.dim, layout.dim))
    drift = np.broadcast_to(drift, (size, layout.dim))
    done, centred = np.zeros(size, bool), np.zeros(size, bool)
    parts: list[tuple[Ints, Rows]] = []

    def task(count: int, lo: int, hi: int) -> tuple[Ints, Rows]:
        at = pending[lo:hi]
        given = (layout, layout.nodes[at], diffusion[at], drift[at])
        rows, found, centred[at] = _programme(*given, count) if count else _lattice(*given)
        done[at] = found
        return at[found], Rows(rows.columns[found], rows.weights[found])

    for count in (0,) * bool(layout.lattice) + NEIGHBOURS[layout.dim]:
        pending = np.flatnonzero(definite & ~done)
        each = layout.searching if count else layout.each
        reporting = building("positive stencils", partial(task, count), len(pending))
        parts += each(reporting, len(pending), 30 + 6 * count)
    return stack_rows(size, layout.nodes, parts), done, centred & done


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


def _lattice(
    layout: Layout, nodes: Ints, diffusion: Floats, drift: Floats
) -> tuple[Rows, Mask, Mask]:
    lattice = layout.lattice
    assert lattice is not None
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


def _programme(
    layout: Layout, nodes: Ints, diffusion: Floats, drift: Floats, count: int
) -> tuple[Rows, Mask, Mask]:
    """The a ≥ 0 of least Σ a |v|⁴ with Σ a v = b and ½ Σ a v vᵀ = A; failing that, with b = 0."""
    dim = layout.dim
    columns, seen, v = layout.around(nodes, count + 1)
    v[np.arange(count + 1) >= seen[:, None]] = 0
    length = np.maximum(lengths(v).mean(axis=1), 1e-300)[:, None]
    v /= length[..., None]
    trace = np.einsum("nii->n", diffusion)[:, None]
    i, j = np.triu_indices(dim)
    matrix = np.concatenate([v, v[..., i] * v[..., j] / 2], axis=2).transpose(0, 2, 1).copy()
    target = np.ascontiguousarray(np.hstack([drift * length, diffusion[:, i, j]]) / trace)
    size = lengths(v @ SKEW[:dim, :dim].T)
    cost = np.where(size > 0, size**4, 1)

    def attempt(rows: Ints) -> Mask:
        weights[rows] = layout.kernels.cheapest(matrix[rows], target[rows], cost[rows])
        return abs(np.einsum("nik,nk->ni", matrix, weights) - target).max(axis=1) < 1e-10

    weights = np.zeros(cost.shape)
    found = centred = attempt(np.arange(len(nodes)))
    retry = np.flatnonzero(~centred & drift.any(axis=1))
    if len(retry):
        target[retry, :dim] = 0
        found = attempt(retry)
    used = np.argsort(-weights, axis=1)[:, : matrix.shape[1]]
    scaled = np.take_along_axis(weights, used, axis=1) * trace / length**2
    return Rows(np.take_along_axis(columns, used, axis=1), scaled), found, centred
