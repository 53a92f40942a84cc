"""Files of values at a cloud's nodes."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from .._checks import real_array
from .._shapes import SHAPES
from .._types import Data
from ..formats.drafts import replacing
from ..formats.mesh import GROUP, INTERIOR_GROUP, Array, Block, Mesh
from ..formats.write_vtk import save_pvd, write_vtu
from ..formats.write_xdmf import save_xdmf, save_xdmf_series
from .cells import oriented
from .cloud import Cloud
from .data import raw_values
from .tiling import Tiling, tiling

# Names that a file keeps for itself, or that `numpy.savez` takes for its own arguments.
RESERVED = r"(u|choice|points|boundary|file|allow_pickle|(interior_)?group[_:].*)"
# XML cannot hold these.
CONTROLS = "[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]"


def as_fields(cloud: Cloud, fields: Mapping[str, Data] | None) -> dict[str, Array]:
    """The user's own fields, each with a row for each node."""
    if fields is not None and not isinstance(fields, Mapping):
        raise TypeError(
            f"fields must be a dictionary of arrays by name, not {type(fields).__name__}"
        )
    found = {}
    for name, data in (fields or {}).items():
        if not isinstance(name, str) or not name or re.fullmatch(RESERVED, name):
            raise ValueError(f"a field cannot be called {name!r}; give it another name")
        given = data(cloud.points) if callable(data) else data
        values = real_array(given, f"the field {name!r}")
        grid = cloud._image_shape
        rows = len(grid) if grid and values.shape[: len(grid)] == grid else 1
        shape, nodes = values.shape[rows:], np.arange(len(cloud))
        if values.ndim and rows == 1 and len(values) != len(cloud):
            raise ValueError(
                f"the field {name!r} has shape {values.shape}; give a row for each of the "
                f"{len(cloud)} nodes"
            )
        values = raw_values(cloud, nodes, values, f"the field {name!r}", shape, None)
        whole = np.asarray(given).dtype.kind in "biu" and abs(values).max(initial=0) < 2**31
        found[name] = np.broadcast_to(values, (len(cloud), *shape)).astype(
            np.intc if whole else float
        )
    return found


def tiling_to_save(cloud: Cloud, kernels: ModuleType) -> Tiling:
    found = tiling(cloud, kernels)
    if cloud.dim == 1:  # XDMF has no points with one coordinate
        return found._replace(points=np.pad(found.points, [(0, 0), (0, 1)]))
    return found._replace(cells=[oriented(found.points, block) for block in found.cells])


def as_mesh(cloud: Cloud, tiles: Tiling, fields: Mapping[str, Array]) -> Mesh:
    """With groups as marks at the nodes, and vectors and matrices in three dimensions."""
    data = {}
    for name, values in fields.items():
        if cloud.dim > 1 and values.shape[1:] in ((cloud.dim,), (cloud.dim, cloud.dim)):
            values = np.pad(values, [(0, 0)] + [(0, 3 - cloud.dim)] * (values.ndim - 1))
        data[name] = values.reshape(len(values), -1) if values.ndim > 1 else values
    for prefix, groups in ((GROUP, cloud.groups), (INTERIOR_GROUP, cloud.interior_groups)):
        for name, nodes in groups.items():
            data[f"{prefix}{name}"] = np.bincount(nodes, minlength=len(cloud)).astype(np.uint8)
    for name in data:
        if re.search(CONTROLS, name):
            raise ValueError(f"the name {name!r} has a character that XML cannot hold; change it")
    mesh = Mesh(tiles.points, [], [], {name: values[tiles.nodes] for name, values in data.items()})
    mesh.blocks = [Block(SHAPES[cloud.dim, block.shape[1]], block) for block in tiles.cells]
    return mesh


def save(path: Path, cloud: Cloud, fields: dict[str, Array], kernels: ModuleType) -> None:
    suffix = path.suffix.lower()
    if suffix == ".npz":
        arrays: dict[str, Any] = {"points": cloud.points, "boundary": cloud.boundary, **fields}
        arrays |= {f"group_{name}": nodes for name, nodes in cloud.groups.items()}
        arrays |= {f"interior_group_{name}": nodes for name, nodes in cloud.interior_groups.items()}
        with replacing(path) as draft:
            np.savez(draft, **arrays)
    elif suffix == ".vtu":
        with replacing(path) as draft:
            write_vtu(draft, as_mesh(cloud, tiling_to_save(cloud, kernels), fields))
    elif suffix == ".xdmf":
        save_xdmf(path, as_mesh(cloud, tiling_to_save(cloud, kernels), fields))
    else:
        raise ValueError(f"cannot save {path}: the suffix must be .vtu, .xdmf or .npz")


def save_steps(
    path: Path, steps: Iterable[tuple[float, Cloud, dict[str, Array], ModuleType]]
) -> None:
    def meshes() -> Iterator[tuple[float, Mesh]]:
        last, before = None, -np.inf
        for time, cloud, fields, kernels in steps:
            if time <= before:
                raise ValueError(f"cannot save {path}: the time {time:g} comes after {before:g}")
            if cloud is not last:
                last, tiles = cloud, tiling_to_save(cloud, kernels)
            before = time
            yield time, as_mesh(cloud, tiles, fields)
        if last is None:
            raise ValueError(
                f"cannot save {path}: there are no solutions. The result of evolve can be run "
                "through once only; to use it twice, make a list of it"
            )

    writer = {".pvd": save_pvd, ".xdmf": save_xdmf_series}.get(path.suffix.lower())
    if writer is None:
        raise ValueError(f"cannot save {path}: the suffix of a series must be .pvd or .xdmf")
    writer(path, meshes())
