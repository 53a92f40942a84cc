"""Rings on a cloud: the paper's preprocessing, at each node's own spacing."""

import logging
from itertools import count

import numpy as np
from scipy.spatial import KDTree

from .._progress import building
from .._rings import Band, Rings
from .._threads import interruptible
from .._types import Floats, Ints
from ..geometry.points import Hull
from .adjacency import Adjacency
from .candidates import Candidates, connect, refuse_open
from .layout import Layout
from .radii import ring_size
from .store import Store

log = logging.getLogger("widestencil")

# A ring that is only too coarse is widened this often. One that is open is widened until it closes.
WIDENINGS = 3
GROWTH = 1.25
# A ring that this many layers of cells do not close is left to plain distance.
DEEPEST = 30


def cloud_rings(layout: Layout, band: Band, adjacency: Adjacency | None = None) -> Rings:
    """With an adjacency, the ring of a node with stretched cells is a layer of them."""
    nodes, index, size = layout.nodes, layout.index, ring_size(layout, band)
    spacing, drawn_in = layout.spacing, _drawn_in(layout, band)
    inner, outer = np.maximum(band.inner - drawn_in, 0) * spacing, (band.outer - drawn_in) * spacing
    store, pending, diameter = Store(layout, nodes, size), np.arange(len(nodes)), np.inf
    layered = adjacency.stretched[nodes] if adjacency else np.zeros(len(nodes), bool)

    def task(lo: int, hi: int) -> None:
        rows = pending[lo:hi]
        found = layout.kernels.annuli(index, nodes[rows], inner[rows], outer[rows])
        candidates = Candidates(nodes[rows], *found)
        if adjacency and layered[rows].any():
            depth = round(band.radius * GROWTH ** max(0, 2 * (attempt - WIDENINGS + 1)))
            candidates = _with_layers(layout, adjacency, candidates, depth, attempt >= WIDENINGS)
        store.put(rows, connect(layout, band, candidates))

    for attempt in count():
        cost = size * (3 if layout.dim == 2 else 16) * 2**attempt
        cost *= 1 if layout.cloud._region.convex else 8
        layout.each(building("stencils", task, len(pending)), len(pending), cost)
        if attempt < WIDENINGS:
            coarse = ~layered & (store.cosines[:, 1] < np.cos(band.gap))
            pending = np.flatnonzero(coarse | (store.count == 0))
        else:
            pending = pending[store.count[pending] == 0]
        if not len(pending):
            break
        log.debug("widening %d rings", len(pending))
        if attempt == WIDENINGS:
            diameter = _refuse_exposed(layout, nodes[pending])
        if attempt >= WIDENINGS:
            refuse_open(layout, nodes[pending[(outer[pending] > diameter) & (inner[pending] == 0)]])
            inner[pending] = 0
            outer[pending] *= GROWTH
        outer[pending] *= GROWTH
    return store.finish(np.arange(len(nodes), dtype=np.intc), outer, band.gap, band.kind == "disc")


def _with_layers(
    layout: Layout, adjacency: Adjacency, candidates: Candidates, depth: int, filled: bool
) -> Candidates:
    """At stretched nodes, the layer at a depth and the boundary within it; or all, if `filled`."""
    stretched = adjacency.stretched[candidates.nodes]
    rows = np.flatnonzero(stretched)
    layers = adjacency.layers(candidates.nodes[rows], min(depth, DEEPEST)).tocoo()
    taken = (layers.data > depth) | (
        (layers.data > 1) & (filled | (layout.boundary[layers.col] > 0))
    )
    others = candidates.keep(filled | ~stretched[candidates.rows()])
    return others.union(rows[layers.row[taken]], layers.col[taken])


def _drawn_in(layout: Layout, band: Band) -> Floats | float:
    """How many spacings nearer the ring lies, so as not to reach round a hole or a sharp corner.

    Solutions are singular at re-entrant corners, and there the error grows with the radius. The
    radius stays above its own square root, so it still grows under refinement.
    """
    if layout.cloud._region.convex or not band.inner or not layout.boundary.any():
        return 0.0
    edge, x = KDTree(layout.points[layout.boundary > 0]), layout.points[layout.nodes]
    reach = band.radius * layout.spacing.max(initial=0)
    depth = interruptible(edge.query, x, distance_upper_bound=reach)[0] / layout.spacing
    return band.radius - np.clip(depth, min(band.radius, max(2, np.sqrt(band.radius))), band.radius)


def _refuse_exposed(layout: Layout, nodes: Ints) -> float:
    """Refuse nodes on the cloud's hull, which no widening can surround. Return its diameter."""
    hull = Hull(layout.points)
    refuse_open(layout, nodes[hull.height(layout.points[nodes]) > -1e-13])
    return float(np.sqrt(layout.dim) * hull.width)
