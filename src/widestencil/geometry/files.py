"""Mesh files, through meshio."""

import codecs
import errno
import io
import logging
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from .._shapes import SHAPES
from .._threads import interruptible
from .._types import Floats, Ints
from .._vectors import extent
from .cloud import Cloud
from .groups import with_rest
from .points import FLAT

log = logging.getLogger("widestencil")

SUFFIXES = {".msh": "gmsh", ".vtk": "vtk", ".vtu": "vtu", ".xdmf": "xdmf", ".xmf": "xdmf"}
MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_redirecting = threading.Lock()


@contextmanager
def quiet_meshio() -> Iterator[ModuleType]:
    """meshio, with what it prints sent to the log."""
    try:
        import meshio
    except ImportError as error:
        raise ImportError("mesh files need meshio: install widestencil's extra [io]") from error
    printed = io.StringIO()
    with _redirecting, redirect_stdout(printed), redirect_stderr(printed):
        yield meshio
    if printed.getvalue().strip():
        log.info("meshio: %s", printed.getvalue().strip())


def read(path: str | os.PathLike[str]) -> Cloud:
    """A `Cloud` from a Gmsh, VTK, VTU or XDMF file, in the file's node order.

    The boundary comes from the cells. Its tagged parts become groups, and the rest the group
    ``"untagged"``, or ``"boundary"`` if there are no tags. Needs the extra ``io``.
    """
    file = Path(path)
    if not file.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(file))
    kind = SUFFIXES.get(file.suffix.lower())
    if kind is None:
        raise ValueError(f"cannot read {file}: its suffix is not one of {', '.join(SUFFIXES)}")
    try:
        with quiet_meshio() as meshio, _without_mark(file, kind) as plain:
            if kind == "gmsh":
                _check_ending(plain)
            # The readers of single formats raise, where meshio.read would exit.
            mesh = interruptible(getattr(meshio, kind).read, str(plain))
    except (PermissionError, ImportError):
        raise
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"cannot read {file} as a {kind} file: it is empty, truncated, damaged or of another "
            f"format ({type(error).__name__}: {error}); export it again"
        ) from error
    try:
        return _to_cloud(mesh)
    except (ValueError, TypeError, IndexError) as error:
        raise ValueError(f"{file}: {error}") from error


@contextmanager
def _without_mark(file: Path, kind: str) -> Iterator[Path]:
    """The file, or a UTF-8 copy if an editor gave it a byte-order mark. XML readers need none."""
    with file.open("rb") as stream:
        encoding = next((e for mark, e in MARKS.items() if stream.peek(3).startswith(mark)), None)
    if encoding is None or kind not in ("gmsh", "vtk"):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, file.name)
        copy.write_bytes(file.read_text(encoding=encoding).encode())
        yield copy


def _check_ending(file: Path) -> None:
    """meshio takes a Gmsh file that is cut inside its last number."""
    with file.open("rb") as stream:
        stream.seek(max(0, file.stat().st_size - 4096))
        if not stream.read().rstrip().rpartition(b"\n")[2].startswith(b"$End"):
            raise ValueError("its last section is not closed")


def _to_cloud(mesh: Any) -> Cloud:
    dim = max((block.dim for block in mesh.cells if len(block)), default=0)
    if dim < 2:
        raise ValueError(
            "it has no cells of dimension 2 or 3; mesh the region, and in Gmsh put it in a "
            "physical group so that its cells are saved"
        )
    blocks = [block for block in mesh.cells if block.dim == dim and len(block)]
    if unknown := {block.type for block in blocks} - {shape.name for shape in SHAPES.values()}:
        raise ValueError(f"cells of type {min(unknown)} are not supported; use order 1 or 2")
    points = np.asarray(mesh.points, float)
    cloud = Cloud(_flatten(points) if dim == 2 else points, cells=[b.data for b in blocks])
    groups = {}
    for name, nodes in _tags(mesh, dim).items():
        nodes = np.intersect1d(nodes if cloud._twin is None else cloud._twin[nodes], cloud.boundary)
        if len(nodes):
            groups[name] = nodes
        else:
            log.info("the tag %r is not on the boundary, and is left out", name)
    cloud._groups = with_rest(groups, cloud._boundary)
    return cloud


def _flatten(points: Floats) -> Floats:
    if points.shape[1] == 2:
        return points
    low, high = extent(points)
    level = np.flatnonzero(high - low <= FLAT * (high - low).max())
    if not len(level):
        raise ValueError(
            "it is a curved or tilted surface mesh, which is not supported; mesh the volume "
            "inside it, or lay a flat mesh in the plane z = 0"
        )
    return np.delete(points, level[-1], axis=1)


def _tags(mesh: Any, dim: int) -> dict[str, Ints]:
    """The nodes of each named or numbered set of lower-dimensional cells, and of each point set."""
    found: dict[str, list[Ints]] = {name: [nodes] for name, nodes in mesh.point_sets.items()}
    names = {tuple(v): name for name, v in mesh.field_data.items() if np.shape(v) == (2,)}
    for k, block in enumerate(mesh.cells):
        if block.dim >= dim or not len(block):
            continue
        for name, members in mesh.cell_sets.items():
            if not name.startswith("gmsh:") and members[k] is not None and len(members[k]):
                found.setdefault(name, []).append(block.data[members[k]].ravel())
        for key in {"gmsh:physical", "CellEntityIds"} & set(mesh.cell_data):
            tags = np.ravel(mesh.cell_data[key][k]).astype(int)
            for tag in np.unique(tags[tags > 0]):
                name = names.get((tag, block.dim), str(tag))
                found.setdefault(name, []).append(block.data[tags == tag].ravel())
    return {name: np.concatenate(parts).astype(np.intp) for name, parts in found.items()}
