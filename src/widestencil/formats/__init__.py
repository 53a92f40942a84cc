"""Files of meshes and surfaces. Nothing here knows of clouds."""

import errno
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from .._checks import TooLargeError
from .._types import Floats, Ints
from .abaqus import read_abaqus
from .exodus import read_exodus
from .gmsh import read_gmsh
from .medit import read_medit
from .mesh import Mesh, UnsupportedError
from .surfaces import read_obj, read_ply, read_stl
from .vtk_legacy import read_legacy
from .vtk_xml import read_xml
from .xdmf import read_xdmf

Content = TypeVar("Content")

MESHES: dict[str, Callable[[Path], Mesh]] = {
    ".msh": read_gmsh,
    ".vtk": read_legacy,
    **{f".{p}vt{kind}": read_xml for p in ("", "p") for kind in "upirs"},
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
    ".inp": read_abaqus,
    ".mesh": read_medit,
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), read_exodus),
}
SURFACES: dict[str, Callable[[Path], tuple[Floats, Ints]]] = {
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": read_ply,
}


def read_with(readers: Mapping[str, Callable[[Path], Content]], file: Path) -> Content:
    """Every fault of the file's own becomes a ValueError that names it."""
    if not file.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(file))
    suffix = file.suffix.lower()
    if suffix not in readers:
        hint = "; for the inside of a surface, use ws.Surface" if suffix in SURFACES else ""
        raise ValueError(f"cannot read {file}: its suffix is not one of {', '.join(readers)}{hint}")
    try:
        with np.errstate(all="ignore"):
            return readers[suffix](file)
    except (PermissionError, ImportError, Warning):
        raise
    except TooLargeError as error:
        raise TooLargeError(f"cannot read {file}: {error}") from error
    except UnsupportedError as error:
        raise ValueError(f"cannot read {file}: {error}") from error
    except Exception as error:
        if isinstance(error, MemoryError):
            raise
        # Libraries raise errors of every class for bad bytes.
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise ValueError(
            f"cannot read {file}: it is empty, truncated, damaged or of another format "
            f"({cause[:200]}); export it again"
        ) from error
