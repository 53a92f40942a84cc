"""Rings at boundary nodes, which a ghost node outside the domain closes.

The ghost is given a value so high that no steepest descent leans on it.
"""

import copy
from dataclasses import replace

import numpy as np

from .._rings import Rings
from .._types import Ints, Mask
from .._vectors import lengths, unit
from .candidates import Candidates
from .layout import Layout
from .store import Store

# The nodes that are offered at each attempt.
NEAREST = {2: (10, 30, 100), 3: (36, 100, 300)}
# In radians, how far a chord of a wall may dip into it.
GRAZING = 0.2


def _reachable(layout: Layout, near: Candidates) -> Mask:
    """In sight, or along the same wall: a chord cuts into a hole by no more than O(h²)."""
    own, other = (
        layout.cloud.normals[layout.order[n]] for n in (near.nodes[near.rows()], near.found)
    )
    grazing = abs((unit(near.vectors(layout)) * own).sum(axis=1)) < GRAZING
    return ~layout.hidden(*near) | (grazing & (lengths(own - other) < 2 * GRAZING))


def fans(layout: Layout, nodes: Ints) -> Rings:
    """The ghosts follow the layout's points. A node that sees too little has an empty ring."""
    size, steps = len(layout.points), layout.steps / layout.steps.max()
    layout.prepare_near()
    outward = unit(layout.cloud.normals[layout.order[nodes]]) * steps
    haunted = copy.copy(layout)  # only the ghost's direction matters, so any length will do
    haunted.nodes, own = nodes, np.arange(len(nodes), dtype=np.intc)
    reach = np.full(len(nodes), layout.cloud_width / size ** (1 / layout.dim))
    haunted.points = np.vstack([layout.points, layout.points[nodes] + reach[:, None] * outward])
    scaled, marks = haunted.points / steps, np.zeros(len(haunted.points), np.uint8)
    kernel = layout.kernels.circle if layout.dim == 2 else layout.kernels.sphere
    store = Store(haunted, nodes, NEAREST[layout.dim][0])
    for count in NEAREST[layout.dim]:
        if len(rows := np.flatnonzero(store.count == 0)):
            near = Candidates(nodes[rows], *layout.near(nodes[rows], count, False))
            near = near if layout.cloud._region.convex else near.keep(_reachable(layout, near))
            near = near.union(np.arange(len(rows)), size + rows)
            store.put(rows, kernel.connect(scaled, marks, *near))
    return replace(store.finish(own, reach, np.pi, False), steps=steps)
