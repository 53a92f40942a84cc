"""Rings at boundary nodes, which a ghost node outside the domain closes.

The ghost is given a value so high that no steepest descent leans on it.
"""

import copy
from dataclasses import replace

import numpy as np

from .._rings import Rings
from .._types import Ints
from .._vectors import lengths, unit
from .candidates import Candidates
from .layout import Layout
from .store import Store

NEAREST = {2: 10, 3: 36}


def fans(layout: Layout, nodes: Ints) -> Rings:
    """The ghosts follow the layout's points. A node that sees too little has an empty ring."""
    size, steps = len(layout.points), layout.steps / layout.steps.max()
    layout.prepare_near()
    near = Candidates(nodes, *layout.near(nodes, NEAREST[layout.dim], False)).in_sight(layout)
    reach = np.zeros(len(nodes))
    np.maximum.at(reach, near.rows(), lengths(near.vectors(layout) / steps))
    outward = unit(layout.cloud.normals[layout.order[nodes]]) * steps
    haunted = copy.copy(layout)
    haunted.nodes = nodes
    haunted.points = np.vstack([layout.points, layout.points[nodes] + reach[:, None] * outward])
    own = np.arange(len(nodes), dtype=np.intc)
    near = near.union(own.astype(np.int64), size + own)
    store = Store(haunted, nodes, NEAREST[layout.dim])
    kernel = layout.kernels.circle if layout.dim == 2 else layout.kernels.sphere
    marks = np.zeros(len(haunted.points), np.uint8)
    store.put(slice(None), kernel.connect(haunted.points / steps, marks, *near))
    return replace(store.finish(own, reach, np.pi, False), steps=steps)
