"""A cloud from a mesh file."""

import os
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from .._checks import TooLargeError, name_place, warn
from .._threads import interruptible
from .._types import Floats, Ints
from .._vectors import extent
from ..formats import MESHES, read_with
from ..formats.mesh import GROUP, INTERIOR_GROUP, Array, Mesh, Tag, any_tags
from .cells import as_cells, label_rows
from .cloud import Cloud
from .line import line_ends
from .points import FLAT, as_points, check_spread
from .seams import SINGLE, Joined, join, many_loose
from .tags import Tagged


def read(path: str | os.PathLike[str], *, tags: str | os.PathLike[str] | None = None) -> Cloud:
    """A `Cloud` from a Gmsh, VTK, XDMF, Abaqus, Medit or Exodus file, in the file's node order.

    The boundary comes from the cells. Its tagged parts become `groups`, and the rest the group
    ``"untagged"``, or ``"boundary"`` if there are no tags. Other tags become `interior_groups`,
    and the values at the nodes `point_data`.

    Parameters
    ----------
    path
        The mesh.
    tags
        A second file that holds tags for the same nodes, as FEniCS keeps those of the facets.
    """
    file = Path(path)
    mesh = read_with(MESHES, file)
    other = None if tags is None else read_with(MESHES, Path(tags))
    try:
        with np.errstate(all="ignore"):
            return _to_cloud(
                mesh, [] if other is None else _moved_tags(other, mesh, Path(tags or ""))
            )
    except (ValueError, TypeError) as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{file}: {error}") from error


def _to_cloud(mesh: Mesh, more_tags: list[Tag]) -> Cloud:
    if mesh.dim == 1 and not np.ptp(mesh.points[:, 1:], axis=0).any():
        return _on_line(mesh, mesh.tags + more_tags)
    if mesh.dim < 2:
        raise ValueError(
            "it has no cells of dimension 2 or 3; mesh the region, and in Gmsh put it in a "
            "physical group so that its cells are saved. A file of tags goes in tags="
        )
    cells = [block.cells for block in mesh.blocks if block.shape.dim == mesh.dim]
    x = as_points(_flatten(mesh.points, cells) if mesh.dim == 2 else mesh.points)
    if x.shape[1] < mesh.dim:
        raise ValueError("it has solid cells, but its nodes have only two coordinates")
    blocks = as_cells(cells, x)
    check_spread(x)
    joined = interruptible(join, x, blocks)
    if mesh.open_ended:
        _refuse_unfinished(joined)
    tags = mesh.tags + more_tags
    groups, inner = Tagged(blocks, joined, mesh.dim).groups(tags)
    _warn_of_lost(x, tags, joined.twin)
    fields = _take_marks(mesh, groups, inner)
    # A grid that we saved may have boundary nodes in no box: those of a mask, or a refinement.
    marked = [values for name, values in mesh.point_data.items() if name.startswith(GROUP)]
    strays = np.flatnonzero(np.any(marked, axis=0) & (joined.twin < 0))
    joined.twin[strays] = strays
    cloud = Cloud._of_mesh(x, blocks, joined, groups, inner, fields)
    cloud._strays = strays
    return cloud


def _take_marks(mesh: Mesh, groups: dict[str, Ints], inner: dict[str, Ints]) -> dict[str, Array]:
    """Add the groups that a saved file marks at its nodes, and return its other point data."""
    fields = {}
    for name, values in mesh.point_data.items():
        if name.startswith(GROUP):
            groups[name.removeprefix(GROUP)] = np.flatnonzero(values)
        elif name.startswith(INTERIOR_GROUP):
            inner[name.removeprefix(INTERIOR_GROUP)] = np.flatnonzero(values)
        else:
            fields[name] = np.array(values)
    return fields


def _on_line(mesh: Mesh, tags: list[Tag]) -> Cloud:
    cells = np.concatenate([block.cells[:, :2] for block in mesh.blocks if block.shape.dim])
    x = as_points(mesh.points[:, 0])
    groups: dict[str, Ints] = {}
    inner: dict[str, Ints] = {}
    ends = line_ends(x, cells)
    for name in dict.fromkeys(tag.name for tag in tags):
        nodes = np.unique(np.concatenate([tag.cells.ravel() for tag in tags if tag.name == name]))
        (groups if np.isin(nodes, ends).all() else inner)[name] = nodes
    fields = _take_marks(mesh, groups, inner)
    cloud = Cloud(x, groups, cells=cells)
    cloud._interior_groups, cloud._point_data = inner, fields
    return cloud


def _flatten(points: Floats, cells: list[Ints]) -> Floats:
    if points.shape[1] != 3 or not np.isfinite(points).all():
        return points
    used = np.zeros(len(points), bool)
    for block in cells:
        used[block] = True
    low, high = extent(points[used])
    level = np.flatnonzero(high - low <= FLAT * (high - low).max())
    if not len(level):
        raise ValueError(
            "it is a curved or tilted surface mesh, which is not supported; mesh the volume "
            "inside it or fill a ws.Surface, or lay a flat mesh in the plane z = 0. A file of "
            "tags goes in tags="
        )
    return np.delete(points, level[-1], axis=1)


def _moved_tags(other: Mesh, mesh: Mesh, file: Path) -> list[Tag]:
    """Another file's tags, on the nodes of the mesh that are at the same places."""
    tags = other.tags or any_tags(other.blocks, other.cell_data)
    if not tags:
        raise ValueError(f"{file} holds no tags")
    x, y = (np.pad(m.points, ((0, 0), (0, 3 - m.points.shape[1]))) for m in (mesh, other))
    if np.array_equal(x, y):
        return tags
    gap, nodes = KDTree(x).query(y)
    for tag in tags:
        astray = tag.cells[gap[tag.cells] > 2 * SINGLE * abs(x).max()]
        if len(astray):
            raise ValueError(f"{file} is for another mesh: it tags nodes {name_place(y[astray])}")
    return [tag._replace(cells=nodes[tag.cells]) for tag in tags]


def _refuse_unfinished(joined: Joined) -> None:
    """Where cells are missing, some nodes have none, or the boundary pinches."""
    facets = joined.skin.facets
    ridges = np.concatenate([np.delete(facets, k, axis=1) for k in range(facets.shape[1])])
    if many_loose(joined.twin) or label_rows(ridges)[1].max() > 2:
        raise ValueError(
            "it seems truncated: it ends in a list of elements, and they leave gaps. If it is "
            "whole, end it with another keyword, such as *END"
        )


def _warn_of_lost(points: Floats, tags: list[Tag], twin: Ints) -> None:
    """A set of nodes may hold those of no cell. A curve or a lone point was meant to count."""
    lost: dict[str, list[Ints]] = {}
    for tag in tags if (twin < 0).any() else []:
        loose = tag.cells[twin[tag.cells] < 0]
        if len(loose) and (tag.shape.dim or len(loose) == tag.cells.size):
            lost.setdefault(tag.name, []).append(loose)
    for name, nodes in lost.items():
        warn(
            f"the group {name!r} loses its nodes {name_place(points[np.concatenate(nodes)])}, "
            "which are in no cell. In Gmsh, embed its points or curves in the region"
        )
