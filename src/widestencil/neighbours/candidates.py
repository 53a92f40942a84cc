"""From the nodes within the search radii to the ones that form a ring."""

from typing import NamedTuple

import numpy as np

from .._checks import TooLargeError, name_nodes
from .._rings import LARGEST_RING, Band, Connected
from .._sets import distinct
from .._types import Floats, Ints, Mask
from .._vectors import lengths, unit
from .layout import Layout
from .radii import ring_size

# An edge within 15 degrees of the radial direction is a spike.
SPIKE = np.cos(np.radians(15))
# The searches that are kept, each of one thread's batch of nodes.
REMEMBERED = 64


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

    def union(self, rows: Ints, found: Ints) -> "Candidates":
        """These, and ``found[k]`` for ``nodes[rows[k]]``."""
        pairs = distinct(np.append(self.rows(), rows) << 32 | np.append(self.found, found))
        start = np.searchsorted(pairs >> 32, np.arange(len(self.nodes) + 1))
        return Candidates(self.nodes, start.astype(np.int64), pairs.astype(np.intc))

    def in_sight(self, layout: Layout) -> "Candidates":
        return self if layout.cloud._region.convex else self.keep(~layout.hidden(*self))


def near_in_sight(layout: Layout, nodes: Ints, count: int, isotropic: bool) -> Candidates:
    seen, key = layout.seen, (nodes.tobytes(), count, isotropic)
    if seen is not None and (near := seen.get(key)) is not None:
        return Candidates(*near)
    found = Candidates(nodes, *layout.near(nodes, count, isotropic)).in_sight(layout)
    if seen is not None and len(seen) < REMEMBERED:
        seen[key] = found
    return found


def connect(layout: Layout, band: Band, candidates: Candidates) -> Connected:
    candidates = candidates.in_sight(layout)
    if band.kind == "even":
        candidates = candidates.keep(~_spikes(layout, candidates))
    sizes = np.diff(candidates.start)
    if not layout.symmetric and sizes.max() > (crowd := 300 + 8 * ring_size(layout, band)):
        candidates = candidates.keep(_thin(layout, candidates, sizes > crowd, crowd))
        sizes = np.diff(candidates.start)
    if sizes.max() > LARGEST_RING:
        raise TooLargeError(
            f"{name_nodes(layout.names(candidates.nodes[sizes > LARGEST_RING]))} would have "
            f"{sizes.max():,} neighbours, over the limit of {LARGEST_RING:,}; use a smaller "
            "radius, or a boundary whose spacing is nearer the interior's"
        )
    rings = layout.kernels.circle if layout.dim == 2 else layout.kernels.sphere
    return rings.connect(layout.points, layout.boundary, *candidates)


def _spikes(layout: Layout, candidates: Candidates) -> Mask:
    """Interior neighbours that would give the ring a nearly radial edge.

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


def refuse_open(layout: Layout, nodes: Ints) -> None:
    if len(nodes):
        raise ValueError(
            f"nothing surrounds interior {name_nodes(layout.names(nodes))}: the nodes in sight all "
            "lie to one side; mark each as a boundary node, or add boundary nodes beyond it"
        )
