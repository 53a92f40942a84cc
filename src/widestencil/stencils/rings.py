"""The paper's preprocessing: from search radii to rings of candidate simplices."""

import logging
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._checks import TooLargeError, name_nodes
from .._rings import LARGEST_RING, Connected, Rings
from .._threads import interruptible
from .._types import Floats, Ints, Mask
from ..geometry.points import Hull
from ..geometry.sampling import lengths, unit
from .layout import Layout
from .radii import Band, ring_size

log = logging.getLogger("widestencil")

# A ring that is only too coarse is widened this often. One that is open is widened until it closes.
WIDENINGS = 3
GROWTH = 1.25
# An edge within 15 degrees of the radial direction is a spike.
SPIKE = np.cos(np.radians(15))


class Candidates(NamedTuple):
    """``found[start[i]:start[i + 1]]`` may be neighbours of ``nodes[i]``."""

    nodes: Ints
    start: Ints
    found: Ints

    def rows(self) -> Ints:
        return np.repeat(np.arange(len(self.nodes)), np.diff(self.start))

    def vectors(self, layout: Layout) -> Floats:
        return layout.points[self.found] - layout.points[self.nodes[self.rows()]]

    def keep(self, kept: Mask) -> "Candidates":
        start = np.concatenate([[0], np.cumsum(kept)]).astype(np.int64)[self.start]
        return Candidates(self.nodes, start, self.found[kept])


def build_rings(layout: Layout, band: Band) -> Rings:
    return (_grid_rings if layout.lattice else _cloud_rings)(layout, band)


def _connect(layout: Layout, band: Band, candidates: Candidates) -> Connected:
    if not layout.cloud._region.convex:
        candidates = candidates.keep(~layout.hidden(*candidates))
    if band.kind == "even":
        candidates = candidates.keep(~_spikes(layout, candidates))
    sizes = np.diff(candidates.start)
    if not layout.lattice and sizes.max() > (crowd := 300 + 8 * ring_size(layout, band)):
        candidates = candidates.keep(_thin(layout, candidates, sizes > crowd, crowd))
        sizes = np.diff(candidates.start)
    if sizes.max() > LARGEST_RING:
        raise TooLargeError(
            f"{name_nodes(layout.names(candidates.nodes[sizes > LARGEST_RING]))} would have "
            f"{sizes.max():,} neighbours, over the limit of {LARGEST_RING:,}; use a smaller radius, "
            "or a boundary whose spacing is nearer the interior's"
        )
    return layout.kernels.connect(layout.points, layout.boundary, *candidates)


def _spikes(layout: Layout, candidates: Candidates) -> Mask:
    """Interior neighbours that would give the ring an almost radial edge.

    Of two such, the one farther from the node goes. This shortens the ring's perimeter.
    """
    v, inside = candidates.vectors(layout), layout.boundary[candidates.found] == 0
    spikes = np.zeros(len(v), bool)
    for lo, hi in zip(candidates.start[:-1], candidates.start[1:]):
        at = lo + np.flatnonzero(inside[lo:hi])
        size = lengths(v[at])
        spikes[at] = (size[:, None] - size > SPIKE * lengths(v[at, None] - v[at])).any(axis=1)
    return spikes


def _thin(layout: Layout, candidates: Candidates, crowded: Mask, crowd: float) -> Mask:
    """Next to a much finer patch, keep only the nearest interior node in each narrow cone."""
    rows, v = candidates.rows(), candidates.vectors(layout)
    cones = np.round(unit(v) * (crowd / 40) ** (1 / (layout.dim - 1)))
    marked = layout.boundary[candidates.found]
    order = np.argsort(lengths(v))
    first = np.unique(np.column_stack([rows, marked, cones])[order], axis=0, return_index=True)[1]
    kept = ~crowded[rows] | (marked > 0)
    kept[order[first]] = True
    return kept


def _cloud_rings(layout: Layout, band: Band) -> Rings:
    nodes, index, kernels = layout.nodes, layout.index, layout.kernels
    spacing, drawn_in = layout.spacing, _drawn_in(layout, band)
    inner, outer = np.maximum(band.inner - drawn_in, 0) * spacing, (band.outer - drawn_in) * spacing
    ring_of, pending = np.empty(len(nodes), np.intc), np.arange(len(nodes))
    pieces: list[Connected] = []
    origins: list[Ints] = []
    unmet, attempt, diameter = pending[:0], 0, np.inf

    def task(lo: int, hi: int) -> Connected:
        rows = pending[lo:hi]
        found = kernels.annuli(index, nodes[rows], inner[rows], outer[rows])
        return _connect(layout, band, Candidates(nodes[rows], *found))

    while len(pending):
        cost = 4 * (layout.dim - 1) * ring_size(layout, band) * 2**attempt
        fresh = layout.building("stencils", task, len(pending), cost)
        ring_of[pending] = sum(map(len, origins)) + np.arange(len(pending))
        origins.append(nodes[pending])
        pieces += fresh
        is_open = np.concatenate([piece[0] for piece in fresh]) == 0
        coarse = np.concatenate([piece[4][:, 1] for piece in fresh]) < np.cos(band.gap)
        del fresh
        if attempt < WIDENINGS:
            pending = pending[coarse]
        else:
            unmet = np.concatenate([unmet, pending[coarse & ~is_open]])
            pending = pending[is_open]
            if len(pending):
                if attempt == WIDENINGS:
                    diameter = _refuse_exposed(layout, nodes[pending])
                hopeless = (outer[pending] > diameter) & (inner[pending] == 0)
                _refuse_open(layout, nodes[pending[hopeless]])
                inner[pending] = 0
                outer[pending] *= GROWTH
        outer[pending] *= GROWTH
        attempt += 1
        log.debug("widening %d rings", len(pending))
    return _assemble(layout, band, pieces, ring_of, np.concatenate([nodes[:0], *origins]), outer, unmet)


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
    _refuse_open(layout, nodes[hull.height(layout.points[nodes]) > -1e-13])
    return float(np.sqrt(layout.dim) * hull.width)


def _refuse_open(layout: Layout, nodes: Ints) -> None:
    if len(nodes):
        raise ValueError(
            f"nothing surrounds interior {name_nodes(layout.names(nodes))}: the nodes in sight all "
            "lie to one side; mark each as a boundary node, or add boundary nodes beyond it"
        )


def _grid_rings(layout: Layout, band: Band) -> Rings:
    """Nodes that are equally far from each side, as far as their rings reach, share a ring."""
    lattice = layout.lattice
    assert lattice is not None
    spacing, whole = lattice.step.max(), np.array(lattice.whole)
    box = band.kind == "box"
    reach = np.ceil(band.radius) if box else np.floor(band.outer * spacing / lattice.step - 1e-9)
    reach = np.minimum(reach, whole - 2).astype(int)

    # Along each axis, every index far from both ends is of the same kind.
    kind = np.zeros(lattice.shape, np.intc)
    for index, count, far in zip(lattice.indices(), whole, reach):
        deep = (index > far) & (index < count - 1 - far)
        kind = kind * np.intc(count) + np.where(deep, far + 1, index).astype(np.intc)
    kind = kind.ravel()[layout.nodes]
    inmost = np.ravel_multi_index(tuple(reach + 1), lattice.whole)
    has_inmost = bool((2 * reach + 2 < whole).all())
    if len(lattice.extra):  # the extra nodes are at no fixed offset
        kind = np.where(has_inmost & (kind == inmost), -1, np.arange(len(kind), dtype=np.intc))
        inmost = -1
    changes = np.flatnonzero(np.diff(kind, prepend=-2))
    kinds, first, run_ring = np.unique(kind[changes], return_index=True, return_inverse=True)
    ring_of = np.repeat(run_ring.astype(np.intc), np.diff(changes, append=len(kind)))
    origin = layout.nodes[changes[first]]

    steps = np.stack(np.meshgrid(*(np.arange(-r, r + 1) for r in reach)), -1).reshape(-1, layout.dim)
    size = lengths(steps * lattice.step) / spacing
    within = (size > 0) & (box | (size < band.outer - 1e-9))
    steps, beyond_inner = steps[within], size[within] > band.inner + 1e-9
    extra = np.arange(lattice.size, len(layout.points), dtype=np.intc)

    def task(lo: int, hi: int) -> Connected:
        found = []
        for node in origin[lo:hi]:
            at = np.array(np.unravel_index(node, lattice.shape)) + lattice.corner
            margin = np.min([np.minimum(s + k, n - 1 - s - k) for s, k, n in zip(steps.T, at, whole)], 0)
            chosen = steps[(margin == 0) | ((margin > 0) & beyond_inner)]
            apart = lattice.extra[near_extra[node]] - at
            close = (abs(apart) <= reach).all(axis=1) if box else lengths(apart * lattice.step) < (band.outer - 1e-9) * spacing
            found.append(np.concatenate([node + chosen @ lattice.strides, extra[near_extra[node]][close]]))
        start = np.cumsum([0, *map(len, found)], dtype=np.int64)
        return _connect(layout, band, Candidates(origin[lo:hi], start, np.concatenate(found).astype(np.intc)))

    near_extra = _near(layout.points[extra], layout.points[origin], origin, band.outer * spacing)
    pieces = layout.building("stencils", task, len(origin), 4 * len(steps))
    outer = np.broadcast_to(band.outer * spacing, len(layout.nodes))
    coarse = np.concatenate([[], *(piece[4][:, 1] for piece in pieces)]) < np.cos(band.gap)
    unmet = np.flatnonzero(coarse[ring_of]) if coarse.any() else ring_of[:0]
    rings = _assemble(layout, band, pieces, ring_of, origin, outer, unmet)
    _refuse_open(layout, origin[rings.count == 0])
    rings.symmetric[:] = has_inmost & (kinds == inmost)
    return rings


def _near(points: Floats, x: Floats, names: Ints, radius: float) -> dict[int, Ints]:
    balls = KDTree(points).query_ball_point(x, radius)
    return {name: np.array(ball, np.intp) for name, ball in zip(names.tolist(), balls)}


def _join(arrays: list[np.ndarray]) -> np.ndarray:
    """Concatenate, freeing each part once it is copied."""
    whole = np.empty((sum(map(len, arrays)), *arrays[0].shape[1:]), arrays[0].dtype)
    end = len(whole)
    while arrays:
        part = arrays.pop()
        whole[end - len(part) : end] = part
        end -= len(part)
    return whole


def _assemble(
    layout: Layout,
    band: Band,
    pieces: list[Connected],
    ring_of: Ints,
    origin: Ints,
    outer: Floats,
    unmet: Ints,
) -> Rings:
    if not pieces:  # a rank that owns no interior node
        none, places = np.empty(0, np.intc), np.empty((0, 6), np.uint16)
        pieces = [(none, none, places.ravel(), places, np.empty((0, 2)))]
    fields = [list(field) for field in zip(*pieces)]
    pieces.clear()
    count, offsets, opposite, facets, cosines = map(_join, fields)
    return Rings(
        points=layout.points,
        nodes=layout.nodes,
        ring_of=ring_of,
        origin=origin,
        start=np.cumsum(count, dtype=np.int64) - count,
        count=count,
        offsets=offsets,
        opposite=opposite,
        facets=facets,
        symmetric=np.zeros(len(count), np.uint8),
        gap=np.arccos(np.clip(cosines[:, 0], -1, 1)),
        outer=outer,
        unmet=unmet,
        largest=int(count.max(initial=4)),
        froese=band.kind == "disc",
    )
