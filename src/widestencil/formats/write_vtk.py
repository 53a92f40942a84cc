"""Writing VTK's XML files."""

import base64
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np

from .._machine import available_cores
from .._shapes import NAMED
from .._threads import run, spans
from .._types import Floats
from .drafts import replacing_with_data, sync
from .mesh import Array, Block, Mesh
from .vtk_arrays import KINDS

# The bytes that are compressed at once.
BLOCK = 1 << 20
# The point data that give the nodes of a piece their numbers in the whole.
NUMBERS = "GlobalNodeId"
_TYPES = {np.dtype(kind): name for name, kind in KINDS.items()}
_START = '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="{}" version="1.0" {}>\n'


def in_space(points: Floats) -> Floats:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def known_to_vtk(block: Block) -> Block:
    if block.shape.name == "pyramid14":
        return Block(NAMED["pyramid13"], block.cells[:, :13])
    return block


def _attributes(name: str, values: Array) -> str:
    text = f'type="{_TYPES[values.dtype]}" Name={quoteattr(name)}'
    if values.ndim > 1:
        text += f' NumberOfComponents="{values.shape[1]}"'
    return text + (' IdType="1"' if name == NUMBERS else "")


def _roles(fields: Mapping[str, Array]) -> str:
    return 'Scalars="u"' + (f' GlobalIds="{NUMBERS}"' if NUMBERS in fields else "")


def _write_array(stream: BinaryIO, name: str, values: Array) -> None:
    raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).ravel().view(np.uint8).data
    parts = spans(len(raw), BLOCK)
    blocks = run(lambda span: zlib.compress(raw[slice(*span)], 1), parts, available_cores())
    header = np.array([len(blocks), BLOCK, len(raw) % BLOCK, *map(len, blocks)], "<u8")
    stream.write(f'<DataArray {_attributes(name, values)} format="binary">'.encode())
    stream.write(base64.b64encode(header.tobytes()))
    stream.write(base64.b64encode(b"".join(blocks)))
    stream.write(b"</DataArray>\n")


def write_vtu(file: Path, mesh: Mesh) -> None:
    blocks = [known_to_vtk(block) for block in mesh.blocks]
    counts = [len(block.cells) for block in blocks]
    nodes = np.concatenate([np.zeros(0, np.int64), *(block.cells.ravel() for block in blocks)])
    cells = {
        "connectivity": nodes,
        "offsets": np.cumsum(np.repeat([b.shape.width for b in blocks], counts), dtype=np.int64),
        "types": np.repeat([block.shape.vtk for block in blocks], counts).astype(np.uint8),
    }
    sections = {
        f"PointData {_roles(mesh.point_data)}": mesh.point_data,
        "Points": {"Points": in_space(mesh.points)},
        "Cells": cells,
    }
    form = 'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor"'
    sizes = f'NumberOfPoints="{len(mesh.points)}" NumberOfCells="{sum(counts)}"'
    with file.open("wb") as stream:
        stream.write(_START.format("UnstructuredGrid", form).encode())
        stream.write(f"<UnstructuredGrid><Piece {sizes}>\n".encode())
        for head, arrays in sections.items():
            stream.write(f"<{head}>\n".encode())
            for name, values in arrays.items():
                _write_array(stream, name, values)
            stream.write(f"</{head.split()[0]}>\n".encode())
        stream.write(b"</Piece></UnstructuredGrid></VTKFile>\n")


def write_pvtu(file: Path, pieces: list[str], fields: Mapping[str, Array]) -> None:
    lines = [
        _START.format("PUnstructuredGrid", "") + '<PUnstructuredGrid GhostLevel="0">',
        f"<PPointData {_roles(fields)}>",
        *(f"<PDataArray {_attributes(name, values)}/>" for name, values in fields.items()),
        "</PPointData>",
        f"<PPoints><PDataArray {_attributes('Points', np.zeros((0, 3)))}/></PPoints>",
        *(f"<Piece Source={quoteattr(name)}/>" for name in pieces),
        "</PUnstructuredGrid></VTKFile>\n",
    ]
    file.write_text("\n".join(lines), encoding="utf-8")


def save_pvd(path: Path, steps: Iterable[tuple[float, Mesh]]) -> None:
    """An index in ParaView's format, and a folder of steps beside it."""
    with replacing_with_data(path, "") as (draft, folder):
        folder.mkdir()
        lines = [_START.format("Collection", "") + "<Collection>"]
        for k, (time, mesh) in enumerate(steps):
            file = folder / f"{k:05}.vtu"
            write_vtu(file, mesh)
            sync(file)
            lines.append(
                f'<DataSet timestep="{time!r}" part="0" file="{folder.name}/{file.name}"/>'
            )
        draft.write_text("\n".join([*lines, "</Collection></VTKFile>\n"]), encoding="utf-8")
