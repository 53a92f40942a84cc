"""Positive stencils: monotone weights for A : D²u + b·∇u that are exact on quadratics."""

from functools import partial

import numpy as np

from .._progress import building
from .._rings import SKEW
from .._rows import Rows, stack_rows
from .._types import Floats, Ints, Mask
from .._vectors import lengths
from ..neighbours.layout import Layout

# The neighbours offered to the linear programme, and to its second try.
NEIGHBOURS = {2: (32, 128), 3: (80, 400)}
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
        given = (layout.nodes[at], diffusion[at], drift[at])
        made = _by_linprog(layout, *given, count) if count else layout.lattice_rows(*given)
        if made is None:
            return at[:0], Rows(np.empty((0, 1), np.intc), np.empty((0, 1)))
        rows, found, centred[at] = made
        done[at] = found
        return at[found], Rows(rows.columns[found], rows.weights[found])

    for count in (0, *NEIGHBOURS[layout.dim]):  # first the closed form
        pending = np.flatnonzero(definite & ~done)
        each = layout.searching if count else layout.each
        reporting = building("positive stencils", partial(task, count), len(pending))
        parts += each(reporting, len(pending), 30 + 6 * count)
    return stack_rows(size, layout.nodes, parts), done, centred & done


def _by_linprog(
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
        weights[rows] = layout.kernels.linprog(matrix[rows], target[rows], cost[rows])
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
