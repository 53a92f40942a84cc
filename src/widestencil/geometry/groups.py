"""Selections of nodes, and named parts of the boundary."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._checks import require
from .._types import Ints


def as_indices(selection: ArrayLike, size: int, name: str) -> Ints:
    array = np.asarray(selection)
    array = array[:, 0] if array.dtype == bool and array.shape == (size, 1) else array
    if array.dtype == bool:
        if array.shape != (size,):
            raise ValueError(f"the mask {name!r} must have shape ({size},), not {array.shape}")
        return np.flatnonzero(array)
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{name!r} must be a boolean mask or integer indices, not {array.dtype}")
    if array.ndim > 1:
        raise ValueError(f"the indices {name!r} must have shape (n,), not {array.shape}")
    array = array.ravel()
    inside = (array >= -size) & (array < size)
    require(inside, array, f"{name!r} is out of range", f"the cloud has {size} nodes")
    nodes = np.unique(array.astype(np.intp) % max(size, 1))
    if len(array) == size > 2 and nodes.max() <= 1:
        raise ValueError(f"{name!r} holds only 0 and 1; if it is a mask, convert it to bool")
    return nodes


def as_groups(boundary: ArrayLike | Mapping[str, ArrayLike], size: int) -> dict[str, Ints]:
    named = boundary if isinstance(boundary, Mapping) else {"boundary": boundary}
    return {name: as_indices(selection, size, name) for name, selection in named.items()}


def with_rest(groups: dict[str, Ints], boundary: Ints) -> dict[str, Ints]:
    """The groups, and one more for the boundary nodes that they leave out."""
    rest = np.setdiff1d(boundary, np.concatenate([boundary[:0], *groups.values()]))
    name = "untagged" if groups else "boundary"
    return groups | {name: np.union1d(rest, groups.get(name, rest))} if len(rest) else groups
