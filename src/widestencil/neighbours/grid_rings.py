"""Rings on a grid. Nodes equally far from each side, as far as a ring reaches, share one."""

import numpy as np
from scipy.spatial import KDTree

from .._progress import building
from .._rings import Band, Rings
from .._types import Floats, Ints, Mask
from .._vectors import lengths
from ..geometry.lattice import Lattice
from .candidates import Candidates, connect, refuse_open
from .layout import Layout
from .store import Store

# Keeps lattice vectors of exactly the inner or the outer radius out of the ring.
STRICT = 1e-9


def grid_rings(layout: Layout, lattice: Lattice, band: Band) -> Rings:
    spacing, whole = lattice.step.max(), np.array(lattice.whole)
    reach = np.floor(band.outer * spacing / lattice.step - STRICT)
    reach = np.minimum(np.ceil(band.radius) if band.kind == "box" else reach, whole - 2).astype(int)
    ring_of, origin, symmetric = _classes(layout, lattice, reach)

    def within(steps: Floats | Ints) -> Mask:
        if band.kind == "box":
            return (abs(steps) <= reach).all(axis=1)
        return lengths(steps * lattice.step) < (band.outer - STRICT) * spacing

    steps = np.indices(2 * reach + 1).reshape(layout.dim, -1).T - reach
    steps = steps[within(steps) & steps.any(axis=1)]
    beyond_inner = lengths(steps * lattice.step) > (band.inner + STRICT) * spacing
    jumps, extras = steps @ lattice.strides, KDTree(layout.points[lattice.size :])
    store = Store(layout, origin, beyond_inner.sum())

    def task(lo: int, hi: int) -> None:
        found, nodes = [], origin[lo:hi]
        places = np.column_stack(np.unravel_index(nodes, lattice.shape)) + lattice.corner
        balls = extras.query_ball_point(layout.points[nodes], band.outer * spacing)
        for node, at, ball in zip(nodes, places, balls):
            inward = [np.minimum(s + k, n - 1 - s - k) for s, k, n in zip(steps.T, at, whole)]
            depth, near = np.min(inward, axis=0), np.array(ball, np.intp)
            regular = node + jumps[depth >= 0]
            taken = (beyond_inner | (depth == 0))[depth >= 0] | (layout.boundary[regular] > 0)
            regular = regular[taken]
            found.append(np.append(regular, lattice.size + near[within(lattice.extra[near] - at)]))
        start = np.cumsum([0, *map(len, found)], dtype=np.int64)
        candidates = Candidates(nodes, start, np.concatenate(found).astype(np.intc))
        store.put(slice(lo, hi), connect(layout, band, candidates))

    layout.each(building("stencils", task, len(origin)), len(origin), 4 * len(steps))
    refuse_open(layout, origin[store.count == 0])
    outer = np.broadcast_to(band.outer * spacing, len(layout.nodes))
    rings = store.finish(ring_of, outer, band.gap, band.kind == "disc")
    rings.symmetric[:] = symmetric
    return rings


def _classes(layout: Layout, lattice: Lattice, reach: Ints) -> tuple[Ints, Ints, Mask]:
    """The ring of each row; a node with each ring; and which ring is clear of the boundary."""
    kind, clear = np.zeros(lattice.shape, np.intc), np.ones(lattice.shape, bool)
    for index, count, far in zip(lattice.indices(), lattice.whole, reach):
        deep = (index > far) & (index < count - 1 - far)
        kind = kind * np.intc(count) + np.where(deep, far + 1, index).astype(np.intc)
        clear &= deep
    kind, clear = kind.ravel()[layout.nodes], clear.ravel()[layout.nodes]
    if len(lattice.extra):  # these nodes are at no fixed offset
        kind = np.where(clear, -1, np.arange(len(kind), dtype=np.intc))
    if lattice.clearance is not None:  # each node near a pinned one has a ring of its own
        near = np.flatnonzero(lattice.clear(layout.nodes) <= reach.max())
        kind[near], clear[near] = -3 - near, False
    runs = np.flatnonzero(np.diff(kind, prepend=-2))
    _, first, ring = np.unique(kind[runs], return_index=True, return_inverse=True)
    ring_of = np.repeat(ring.astype(np.intc), np.diff(runs, append=len(kind)))
    return ring_of, layout.nodes[runs[first]], clear[runs[first]]
