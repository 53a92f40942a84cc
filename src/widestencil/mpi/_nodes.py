"""What is known of some nodes, in a form that can be sent to another rank."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Floats, Ints, Mask
from .._vectors import unit
from ..geometry import cloud as serial
from ..geometry.lattice import Lattice


@dataclass(frozen=True)
class Nodes:
    """Boundary nodes are those in one of `groups`."""

    numbers: Ints
    points: Floats
    normals: Floats
    anchors: Floats
    groups: Mask  # shape (nodes, groups)
    interior_groups: Mask

    def table(self) -> Floats:
        return np.column_stack(list(vars(self).values()))

    @classmethod
    def of(cls, table: Floats, dim: int, groups: int) -> Nodes:
        number, *vectors, marks = np.split(table, 1 + dim * np.arange(4), axis=1)
        points, normals, anchors = map(np.ascontiguousarray, vectors)
        outer, inner = marks[:, :groups] > 0, marks[:, groups:] > 0
        return cls(number[:, 0].astype(np.int64), points, normals, anchors, outer, inner)

    @classmethod
    def of_cloud(cls, cloud: serial.Cloud, first: int, names: Sequence[str]) -> Nodes:
        size, inner = len(cloud), cloud.interior_groups
        return cls(
            first + np.arange(size),
            cloud.points,
            cloud.normals,
            cloud.points if cloud._lattice else cloud._region.anchors,
            _marks(cloud.groups, names, size),
            _marks(inner, list(inner), size),
        )

    @classmethod
    def of_slab(cls, slab: Lattice, first: int, names: Sequence[str]) -> Nodes:
        """`names` are the sides that are a boundary."""
        x, sides = slab.coordinates(), slab.sides()
        normals, groups = np.zeros(x.shape), np.zeros((len(x), len(names)), bool)
        for k, name in enumerate(names):
            groups[:, k] = sides[name]
            normals[sides[name], "xyz".index(name[0])] = 1 if name.endswith("max") else -1
        return cls(first + np.arange(len(x)), x, unit(normals), x, groups, groups[:, :0])

    @property
    def boundary(self) -> Mask:
        return np.asarray(self.groups.any(axis=1))


def _marks(groups: Mapping[str, Ints], names: Sequence[str], size: int) -> Mask:
    marks = np.zeros((size, len(names)), bool)
    for k, name in enumerate(names):
        if name in groups:
            marks[groups[name], k] = True
    return marks
