"""Cells to draw a cloud with, and files of values at its nodes."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._shapes import CORNERS, SHAPES
from .._threads import interruptible, spans
from .._types import Ints
from .cloud import Cloud
from .files import quiet_meshio
from .regions import triangulate

# Triangles that use all the nodes of a 2D cell, by its number of nodes.
_EARS = [(0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6)]
TRIANGLES = {
    3: [(0, 1, 2)],
    4: [(0, 1, 2), (0, 2, 3)],
    6: [(0, 3, 5), (1, 4, 3), (2, 5, 4), (3, 4, 5)],
    7: [(a, b, 6) for a, b in pairwise([0, 3, 1, 4, 2, 5, 0])],
    8: [*_EARS, (4, 5, 6), (4, 6, 7)],
    9: [*_EARS, (4, 5, 8), (5, 6, 8), (6, 7, 8), (7, 4, 8)],
}


def cells(cloud: Cloud, kernels: ModuleType) -> list[Ints]:
    """A mesh's own cells, a grid's boxes, or else the Delaunay simplices inside the domain."""
    if cloud._cells is not None:
        return cloud._cells
    if lattice := cloud._lattice:
        low = np.arange(lattice.size).reshape(lattice.shape)[(slice(-1),) * cloud.dim]
        return [low.reshape(-1, 1) + CORNERS[: 2**cloud.dim, : cloud.dim] @ lattice.strides]
    found, region = triangulate(cloud.points)[0], cloud._region
    if region.convex:
        return [found]
    # A simplex is inside if its middle is, and sees all of its corners.
    middle = cloud.points[found].mean(axis=1)
    # In k-d order each batch is near few walls.
    order = interruptible(KDTree, middle, balanced_tree=False).indices
    found, middle = found[order], middle[order]
    inside = region.contains(kernels, middle)
    for lo, hi in spans(len(found), 2048):
        start = np.arange(hi - lo + 1, dtype=np.int64) * found.shape[1]
        hidden = region.blocked(kernels, middle[lo:hi], start, found[lo:hi].ravel())
        inside[lo:hi] &= ~hidden.reshape(hi - lo, -1).any(axis=1)
    return [found[inside]]


def simplices(cloud: Cloud, kernels: ModuleType) -> Ints:
    """The triangles of a 2D cloud."""
    return np.concatenate(
        [b[:, TRIANGLES[b.shape[1]]].reshape(-1, 3) for b in cells(cloud, kernels)]
    )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which then takes the file's place in one step."""
    file = path.resolve()
    if not file.parent.is_dir():
        raise FileNotFoundError(f"cannot save {path}: the folder {file.parent} does not exist")
    with tempfile.TemporaryDirectory(prefix=".saving-", dir=file.parent) as folder:
        draft = Path(folder, "draft" + path.suffix.lower())
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        os.replace(draft, file)


def save(path: Path, cloud: Cloud, fields: dict[str, Any], kernels: ModuleType) -> None:
    if path.suffix.lower() not in (".vtu", ".xdmf", ".npz"):
        raise ValueError(f"cannot save {path}: the suffix must be .vtu, .xdmf or .npz")
    with replacing(path) as draft:
        if draft.suffix == ".npz":
            groups = {f"group_{name}": nodes for name, nodes in cloud.groups.items()}
            arrays = {"points": cloud.points, "boundary": cloud.boundary, **groups, **fields}
            np.savez(draft, **arrays)
        else:
            write_mesh(draft, cloud.points, cells(cloud, kernels), fields)


def write_mesh(file: Path, points: Any, blocks: list[Ints], fields: dict[str, Any]) -> None:
    dim = points.shape[1]
    typed = [(SHAPES[dim, b.shape[1]].name, b) for b in blocks]
    with quiet_meshio() as meshio:
        mesh = meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - dim))), typed, fields)
        if file.suffix == ".vtu":
            interruptible(meshio.vtu.write, str(file), mesh)
        else:
            # The numbers go in the one file, since two files cannot be replaced at once.
            interruptible(meshio.xdmf.write, str(file), mesh, data_format="XML")
