"""The part of a grid that an image picks out."""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats, Ints, Mask
from .lattice import Lattice


def as_mask(mask: ArrayLike, lattice: Lattice) -> Mask:
    array = np.array(mask(lattice.coordinates()) if callable(mask) else mask)
    if array.dtype != bool:
        raise TypeError(f"mask must be boolean, not {array.dtype}; compare it, as in image > 0")
    if array.shape not in (lattice.shape, (lattice.size,), (lattice.size, 1)):
        raise ValueError(f"mask must have the grid's shape {lattice.shape}, not {array.shape}")
    if len(lattice.extra):
        raise ValueError("a grid cannot have both mask and refine_boundary; leave one out")
    return array.reshape(lattice.shape)


def masked(lattice: Lattice, mask: Mask) -> tuple[Floats, Ints, dict[str, Ints]]:
    """The nodes that are kept, the boxes that have all their corners, and the groups."""
    kept, boxes = mask.ravel(), lattice.boxes()
    whole = np.asarray(kept[boxes].all(axis=1))
    if not whole.any():
        raise ValueError("mask holds no block of 2 nodes along every axis; use a finer image")
    rim = np.zeros(len(kept), bool)
    rim[boxes[~whole]] = True
    sides = {**lattice.sides(), "mask": rim}
    groups = {name: np.flatnonzero(on[kept]) for name, on in sides.items() if on[kept].any()}
    number = np.cumsum(kept, dtype=np.intc) - 1
    return lattice.coordinates()[kept], number[boxes[whole]], groups
