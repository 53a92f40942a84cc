"""Medit's text files, after Frey, "MEDIT: an interactive mesh visualization software" (2001)."""

import re
from pathlib import Path

import numpy as np

from .._shapes import NAMED, SHAPES
from .mesh import Block, Mesh, UnsupportedError, by_position, integers, numbered
from .scanner import load, numbers

ELEMENTS = {
    **{"edges": "line", "triangles": "triangle", "quadrilaterals": "quad", "tetrahedra": "tetra"},
    **{"pyramids": "pyramid", "prisms": "wedge", "pentahedra": "wedge", "hexahedra": "hexahedron"},
    "hexaedra": "hexahedron",
}
_KEYWORD = re.compile(rb"[A-Za-z](?<![0-9.][A-Za-z])[A-Za-z_]\w+")


def read_medit(file: Path) -> Mesh:
    data = load(file)
    if data.lstrip().startswith(b"MFEM"):
        raise UnsupportedError("it is MFEM's mesh, not Medit's; save it from MFEM as .vtk or .vtu")
    data = re.sub(rb"#[^\n]*", b"", data)
    names = [name.decode().lower() for name in _KEYWORD.findall(data)]
    if names[:1] != ["meshversionformatted"] or "end" not in names:
        raise ValueError("it does not run from MeshVersionFormatted to End")
    sections = list(zip(names, _KEYWORD.split(data)[1:]))[: names.index("end")]
    dim = int(dict(sections)["dimension"])
    points = _table(dict(sections)["vertices"], "f8", "Vertices")
    if points.shape[1] != dim + 1:
        raise ValueError(f"its vertices do not have {dim} coordinates and a reference each")
    blocks, tags = [], []
    for name, text in sections:
        base, order = re.findall(r"^(.*?)(?:[pq](\d))?$", name)[0]
        if base not in ELEMENTS or not len(rows := _table(text, "i8", name)):
            continue
        linear = NAMED[ELEMENTS[base]]
        shape = SHAPES.get((linear.dim, rows.shape[1] - 1))
        if order > "2":
            raise UnsupportedError(f"it has {name}, of order {order}; mesh with order 1 or 2")
        if shape is None or shape.corners != linear.corners:
            raise ValueError(f"its {name} do not match their count")
        blocks.append(Block(shape, integers(rows[:, :-1]) - 1))
        tags += numbered(blocks[-1], abs(rows[:, -1]))
    return Mesh(points[:, :dim], [by_position(block, points[:, :dim]) for block in blocks], tags)


def _table(text: bytes, kind: str, name: str) -> np.ndarray:
    values = numbers(text, kind)
    count = int(values[0])
    if count == 0 == len(values) - 1:
        return values[1:].reshape(0, 1)
    if count <= 0 or (len(values) - 1) % count:
        raise ValueError(f"its {name} do not match their count, {count:,}")
    return values[1:].reshape(count, -1)
