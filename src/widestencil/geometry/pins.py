"""A cloud whose boundary takes in some of its interior groups."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._shapes import CORNERS
from .._types import Ints, Mask
from .barriers import BarredRegion, walls_among_points, walls_in_cells
from .cloud import Cloud
from .lattice import Lattice


def with_pins(cloud: Cloud, names: Sequence[str]) -> Cloud:
    pinned, groups = np.zeros(len(cloud), bool), dict(cloud._groups)
    for name in names:
        nodes = cloud._interior_groups[name]
        pinned[nodes], groups[name] = True, np.union1d(nodes, groups.get(name, nodes))
    normals, region = cloud._normals, cloud._region
    held = copy.copy(cloud)
    held._set(cloud._points, groups)
    held._given, held._normals = cloud._given or cloud, normals
    if cloud.dim == 1:
        held._region = region
        return held
    if lattice := cloud._lattice:
        walls = walls_in_cells([lattice.boxes()], pinned, cloud.dim)
        held._lattice = replace(lattice, clearance=_clearance(lattice, pinned, walls))
    elif cloud._cells is None:
        walls = walls_among_points(cloud._points, pinned)
    else:
        cells = cloud._cells if cloud._twin is None else [cloud._twin[c] for c in cloud._cells]
        walls = walls_in_cells(cells, pinned, cloud.dim)
    held._region = BarredRegion(region, walls) if len(walls) else region
    return held


def _clearance(lattice: Lattice, pinned: Mask, walls: Ints) -> Ints | None:
    """The steps from each node to a pinned one, or to a box that a wall cuts aslant."""
    from scipy.ndimage import distance_transform_cdt  # slow to import

    at = np.stack(np.unravel_index(walls, lattice.shape), axis=2)
    low = at.min(axis=1)[np.ptp(at, axis=1).all(axis=1)]
    free, dim = ~pinned[: lattice.size], len(lattice.shape)
    free[(low[:, None] + CORNERS[: 2**dim, :dim]) @ lattice.strides] = False
    return None if free.all() else distance_transform_cdt(free.reshape(lattice.shape)).ravel()
