"""Accurate derivatives on scattered nodes, from splines. They are not monotone."""

from itertools import product

import numpy as np

from .._progress import building
from .._rows import ROUGHNESS, Derivative, Rows, Weights
from .._types import Floats, Ints, Mask
from .._vectors import lengths
from ..neighbours.layout import Layout

# By dimension and degree: about twice the number of monomials.
NODES_PER_STENCIL = {
    (2, 1): 6,
    (2, 2): 15,
    (2, 3): 21,
    (2, 4): 35,
    (3, 1): 10,
    (3, 2): 27,
    (3, 3): 42,
    (3, 4): 75,
}
# Weights this large, in units of the stencil's radius, come from a nearly singular system.
UNSTABLE = 1e5
# A slope's weights of this size are tried again on more nodes, which must cut them by the second.
SHAKY, STEADIER = 150.0, 4.0
# A singular system can give smaller weights, but they err by more than this on linear functions.
INEXACT = 1e-6
# No moment's error counts for more than this, which keeps a fit to it well conditioned.
WORST_HARM = 1e4
# In 3D the fifth moments of an equation's stencils do not average out, so they are damped.
FIFTH_HARM = 30.0


def boundary_share(count: int) -> int:
    """The boundary nodes that a stencil may have. `Cloud.fill` seldom gives it more."""
    return count // 2


def spline_weights(
    layout: Layout, v: Floats, seen: Ints, degree: int, wanted: list[Derivative]
) -> tuple[Floats, Mask]:
    """Weights for the vectors v, shape (wanted, rows, vectors); and the rows that are sound."""
    size = np.maximum(lengths(v).max(axis=1), 1e-300)[:, None]
    weights = layout.kernels.spline_weights(
        v / size[..., None], seen, _powers(layout.dim, degree), np.array(wanted, np.intc)
    )
    if ROUGHNESS in wanted:
        block = weights[wanted.index(ROUGHNESS)]
        block /= np.where(block[:, :1] == 0, np.inf, -block[:, :1])
    usable = np.einsum("dnk->n", abs(weights)) < UNSTABLE
    for block, (a, b) in zip(weights, wanted):
        slope = np.einsum("nk,nki->ni", block, v) / size
        miss = slope - ((np.arange(layout.dim) == a) & (b < 0))
        usable &= lengths(miss) < INEXACT
    weights[:, ~usable] = 0
    for block, (a, b) in zip(weights, wanted):
        block /= size ** ((a >= 0) + (b >= 0))
    return weights, usable


def whitening(v: Floats, stretched: Mask) -> Floats | None:
    """If any stencil is stretched, the symmetric matrices that make those ones round."""
    if not stretched.any():
        return None
    spectrum, axes = np.linalg.eigh(v.swapaxes(1, 2) @ v)
    spectrum = np.maximum(spectrum / np.maximum(spectrum[:, -1:], 1e-300), 1e-16)
    whiten = axes / np.sqrt(spectrum)[:, None] @ axes.swapaxes(1, 2)
    return np.where(stretched[:, None, None], whiten, np.eye(v.shape[2]))


def _unwhitened(block: Floats, whiten: Floats, wanted: list[Derivative]) -> Floats:
    """By the chain rule. `wanted` must hold the whole gradient, and all of the Hessian or none."""
    result, axes = block.copy(), range(whiten.shape[1])
    for k, (a, b) in enumerate(wanted):
        if b >= 0:
            terms = (
                (whiten[:, a, p] * whiten[:, b, q])[:, None]
                * block[wanted.index((min(p, q), max(p, q)))]
                for p, q in product(axes, axes)
            )
            result[k] = sum(terms)
        elif a >= 0:
            result[k] = sum(whiten[:, a, p, None] * block[wanted.index((p, -1))] for p in axes)
    return result


def _powers(dim: int, degree: int) -> Ints:
    return np.array(
        [p for p in product(range(degree + 1), repeat=dim) if sum(p) <= degree], np.intc
    )


def _lower_moments(
    block: Floats, y: Floats, seen: Ints, powers: Ints, degree: int, harm: Floats | float
) -> Floats:
    """The change c in the weights that keeps their moments up to `degree`, and minimises
    |c|² + Σ (harm · moment)² over the other `powers`. The vectors y are scaled to length 1."""
    y = y / lengths(y).max(axis=1)[:, None, None]
    raised = np.cumprod(np.stack([np.ones(y.shape), *[y] * powers.max()], axis=-1), axis=-1)
    table = (np.arange(y.shape[1]) < seen[:, None])[..., None].astype(float)
    for axis, power in enumerate(powers.T):
        table = table * raised[:, :, axis, power]
    higher = powers.sum(axis=1) > degree
    gram = table.swapaxes(1, 2) @ table + np.eye(len(powers)) * (higher / harm**2)[..., None]
    moments = (block.swapaxes(0, 1) @ table * higher).swapaxes(1, 2)
    return -(table @ np.linalg.solve(gram, moments)).transpose(2, 0, 1)


def _along_cells(block: Floats, v: Floats, seen: Ints, degree: int) -> Floats:
    """The least change that stops derivatives across thin cells from picking up higher ones along
    them, which are magnified by the square of the aspect."""
    spectrum, axes = np.linalg.eigh(v.swapaxes(1, 2) @ v)
    size = np.sqrt(np.maximum(spectrum, 1e-16 * spectrum[:, -1:]))
    powers, thin = _powers(v.shape[2], degree + 2), size / size[:, -1:]
    harm = np.clip((thin[:, None] ** powers).prod(axis=2) / thin[:, :1] ** 2, 1e-3, WORST_HARM)
    return _lower_moments(block, v @ axes / size[:, None], seen, powers, degree, harm)


def spline_rows(layout: Layout, nodes: Ints, order: int, wanted: list[Derivative]) -> Weights:
    # Degree p leaves an error of order p - 1 in the Hessian. At degree 4 it averages out to one
    # order more, at degree 2 it does not, and degree 5 is unstable next to the boundary.
    degree = max(order, 3)
    count = NODES_PER_STENCIL[layout.dim, degree]
    first, noise, radius = _spline_rows(layout, nodes, degree, count, wanted)
    # On cells that are a little stretched, the nearest nodes may lie on too few lines.
    again = np.flatnonzero(~first.usable | (noise * radius > SHAKY))
    if not len(again):
        return first
    second, less, _ = _spline_rows(layout, nodes[again], degree, 2 * count, wanted)
    better = second.usable & (~first.usable[again] | (STEADIER * less < noise[again]))
    return first.replaced(nodes, again[better], second.at(better)) if better.any() else first


def _spline_rows(
    layout: Layout, nodes: Ints, degree: int, count: int, wanted: list[Derivative]
) -> tuple[Weights, Floats, Floats]:
    """Also the sum of the sizes of each row's weights for a slope, and each stencil's radius."""
    noise, radius = np.zeros((2, len(nodes)))
    columns = np.empty((len(nodes), count - 1), np.intc)
    weights, usable = np.empty((len(wanted), *columns.shape)), np.empty(len(nodes), bool)
    # Boundary rows that lean on each other, across a finer spacing, are unstable.
    on_boundary = 1 if layout.boundary[nodes].all() else boundary_share(count)
    derivative = np.array([d != ROUGHNESS for d in wanted])[:, None, None]

    def task(lo: int, hi: int) -> None:
        found, seen, v = layout.around(nodes[lo:hi], count, on_boundary)
        stretched = layout.aspect[nodes[lo:hi]] > 1
        whiten = whitening(v, stretched)
        block, usable[lo:hi] = spline_weights(
            layout, v if whiten is None else v @ whiten, seen, degree, wanted
        )
        if whiten is not None:
            at = np.flatnonzero(stretched & usable[lo:hi])
            block = _unwhitened(block, whiten, wanted)
            block[:, at] += derivative * _along_cells(block[:, at], v[at], seen[at], degree)
        if (layout.dim, degree) == (3, 4) and ROUGHNESS in wanted:
            at = np.flatnonzero(~stretched & usable[lo:hi])
            given = (block[:, at], v[at], seen[at], _powers(3, 5))
            block[:, at] += derivative * _lower_moments(*given, degree, FIFTH_HARM)
        # The node's own weight is implied by the others.
        columns[lo:hi], weights[:, lo:hi] = found[:, 1:], block[..., 1:]
        slopes = abs(block[[a >= 0 > b for a, b in wanted]]).sum(axis=2)
        noise[lo:hi] = slopes.max(axis=0, initial=0)
        radius[lo:hi] = lengths(v).max(axis=1) / layout.aspect[nodes[lo:hi]]

    layout.searching(building("accurate stencils", task, len(nodes)), len(nodes), count**2 / 2)
    rows = {d: Rows(columns, block) for d, block in zip(wanted, weights)}
    return Weights(rows, usable), noise, radius
