"""Positive stencils: monotone weights for A : D²u + b·∇u that are exact on quadratics."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from .._progress import building
from .._rows import Rows, stack_rows
from .._types import Floats, Ints, Mask
from ..neighbours.layout import Layout
from .fluxes import Fluxes
from .linear_programmes import Attempt, Slack, Solved

# The neighbours offered to the linear programme at each attempt; and the greatest ratio of A's
# eigenvalues, in space or in the cells' metric, for which it is worth making. Beyond them only a
# lucky direction has a stencil.
NEIGHBOURS = {2: (20, 80, 320, 1280), 3: (56, 200, 700, 2000)}
RATIOS = {2: (np.inf, 1e4, 1e3, 40), 3: (np.inf, 1e3, 150, 10)}
# The price of a third moment. Without one, a lattice of triangles gets rows of three neighbours,
# which are only first-order.
CUBIC = 5.0
# The price of changing A, where there is no row for it.
CHANGE = 300.0


class PositiveRows(NamedTuple):
    rows: Rows
    flux: csr_array | None  # the weights of the boundary's fluxes
    done: Mask  # where they hold the diffusion
    centred: Mask  # where they hold the drift as well
    changed: Mask | None = None  # where they hold it only roughly


def positive_rows(
    layout: Layout, fluxes: Fluxes | None, nodes: Ints, diffusion: Floats, drift: Floats
) -> PositiveRows:
    done, centred, changed = np.zeros((3, len(nodes)), bool)
    parts: list[tuple[Ints, Rows]] = []
    if closed_form := layout.lattice_rows(nodes, diffusion, drift):
        rows, done, centred = closed_form
        if done.all():
            return PositiveRows(rows, None, done, centred)
        parts.append((np.flatnonzero(done), Rows(rows.columns[done], rows.weights[done])))

    def solve(at: Ints) -> Solved:
        matrices, vectors = _some(diffusion, at), _some(drift, at)
        found = Solved(layout, fluxes, nodes[at], matrices[:, None], CUBIC)
        for count, ratio in zip(NEIGHBOURS[layout.dim], RATIOS[layout.dim]):
            rows = found.pending()
            if len(rows) and ratio < np.inf:
                rows = rows[layout.anisotropy(found.nodes[rows], _some(matrices, rows)) < ratio]
            found.attempt(rows, Attempt(count), _some(vectors, rows))
            centred[at[rows]] = found.solved[rows, 0]
            drifting = _some(vectors, rows).any(axis=1)
            found.attempt(rows[drifting & ~found.solved[rows, 0]], Attempt(count))
        if fluxes and len(rows := found.pending()):
            # Diffusion along a free wall has an exact row only if the wall is straight to the bit.
            rows = rows[np.isin(found.nodes[rows], fluxes.node[fluxes.free])]
            nearly = Attempt(NEIGHBOURS[layout.dim][0], _any_change(layout.dim, CHANGE))
            found.attempt(rows, nearly, _some(vectors, rows))
            centred[at[rows]] = found.solved[rows, 0]
        return found

    def solve_slanted(at: Ints) -> Solved:
        """Where A has no row, the nearest matrix that has one. It nears A as the reach grows."""
        matrices, vectors = _some(diffusion, at), _some(drift, at)
        # A diagonal A should have the same three-point rows on the boundary as inside.
        cubic = CUBIC * (matrices * (1 - np.eye(layout.dim))).any()
        found = Solved(layout, fluxes, nodes[at], matrices[:, None], cubic)
        first = NEIGHBOURS[layout.dim][0]
        whole = layout.cloud._lattice.whole if layout.cloud._lattice else len(layout.points)
        widest = max(3 * first, int(2 * np.sqrt(np.prod(whole))))
        change = _any_change(layout.dim, CHANGE)
        mixed = Slack(change.matrices[np.einsum("nii->n", change.matrices) == 0], CHANGE)
        # Less of a mixed derivative is a bounded error, even at a wall. A drift may need more.
        for attempt in (Attempt(first), Attempt(widest, mixed), Attempt(first, change)):
            rows = found.pending()
            found.attempt(rows, attempt, _some(vectors, rows))
        changed[at] = (found.matrices != found.targets).any(axis=(1, 2, 3))
        if len(rows := found.pending()):  # rounding has defeated the programme
            found.targets, changed[at[rows]] = found.targets * np.eye(layout.dim), True
            found.attempt(rows, Attempt(first, change), _some(vectors, rows))
        centred[at] = found.solved[:, 0]
        return found

    pending = np.flatnonzero(diffusion.any(axis=(1, 2)) & ~done)
    solver = solve_slanted if layout.slanted else solve
    rows, flux = _gather(layout, fluxes, nodes, pending, solver, parts, done)
    return PositiveRows(rows, flux, done, centred, changed)


def _any_change(dim: int, price: float) -> Slack:
    entries = np.eye(dim * dim).reshape(dim, dim, dim, dim)[np.triu_indices(dim)]
    entries = entries + entries.swapaxes(1, 2)
    return Slack(np.concatenate([entries, -entries]), price)


def upwind_rows(
    layout: Layout, fluxes: Fluxes, nodes: Ints, edge: Ints, drift: Floats
) -> PositiveRows:
    """b·∇u at the boundary rows `edge`, with the least second moments. The flux gives the part of b
    that points outward."""
    dim, done = layout.dim, np.zeros(len(nodes), bool)
    slack = _any_change(dim, 1.0)

    def solve(at: Ints) -> Solved:
        found = Solved(layout, fluxes, nodes[at], np.zeros((1, 1, dim, dim)), 0)
        for count in NEIGHBOURS[dim][:2]:
            rows = found.pending()
            found.attempt(rows, Attempt(count, slack), drift[np.searchsorted(edge, at[rows])])
        return found

    rows, flux = _gather(layout, fluxes, nodes, edge, solve, [], done)
    return PositiveRows(rows, flux, done, done)


def _some(values: Floats, rows: Ints) -> Floats:
    return values if len(values) == 1 else values[rows]


def _gather(
    layout: Layout,
    fluxes: Fluxes | None,
    nodes: Ints,
    pending: Ints,
    solve: Callable[[Ints], Solved],
    parts: list[tuple[Ints, Rows]],
    done: Mask,
) -> tuple[Rows, csr_array | None]:
    """Solve the pending rows on the threads, add them to the parts, and mark them done."""

    def task(lo: int, hi: int) -> tuple[Ints, Rows, csr_array | None]:
        found = solve(pending[lo:hi])
        done[pending[lo:hi]] = found.solved[:, 0]
        return pending[lo:hi], Rows(found.columns[:, 0], found.weights[:, 0]), found.flux

    if len(pending):
        layout.prepare_near()
    if fluxes:
        fluxes.prepare()
    reporting = building("positive stencils", task, len(pending))
    pieces = layout.each(reporting, len(pending), 5 * NEIGHBOURS[layout.dim][0])
    rows = stack_rows(len(nodes), nodes, parts + [piece[:2] for piece in pieces])
    blocks = [(at, flux) for at, _, flux in pieces if flux is not None]
    if not blocks:
        return rows, None
    at, flux = np.concatenate([b[0] for b in blocks]), vstack([b[1] for b in blocks]).tocoo()
    return rows, csr_array((flux.data, (at[flux.row], flux.col)), (len(nodes), flux.shape[1]))
