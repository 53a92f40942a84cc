"""VTK's XML files, and the indices of their pieces, after "VTK File Formats"."""

from collections.abc import Iterator
from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from .._types import Floats
from . import vtk_cells
from .mesh import Array, Block, Mesh, UnsupportedError, merged
from .scanner import load
from .vtk_arrays import KINDS, Arrays

DATASETS = ("UnstructuredGrid", "PolyData", "ImageData", "RectilinearGrid", "StructuredGrid")


def read_xml(file: Path) -> Mesh:
    pieces = [(mesh, numbers) for mesh, numbers in _pieces(file, True) if len(mesh.points)]
    known = [numbers for _, numbers in pieces if numbers is not None]
    whole = len(known) == len(pieces) > 0
    return merged([mesh for mesh, _ in pieces], np.concatenate(known) if whole else None)


def _pieces(file: Path, outermost: bool) -> Iterator[tuple[Mesh, Array | None]]:
    """Each piece, with the global numbers of its nodes if it has them."""
    arrays = Arrays(load(file))
    kind = arrays.root.attrib["type"]
    grid = arrays.root.find(kind)
    if grid is None:
        raise ValueError(f"it has no <{kind}>")
    if kind in DATASETS:
        for piece in grid.findall("Piece"):
            yield _piece(arrays, grid, piece)
    elif kind[1:] in DATASETS and outermost:
        for piece in grid.findall("Piece"):
            source = file.parent / piece.attrib["Source"]
            if not source.is_file():
                raise UnsupportedError(f"its piece {source} is missing; keep the files together")
            yield from _pieces(source, False)
    else:
        raise UnsupportedError(f"it holds a {kind}, and not one mesh; read one of its parts")


def _piece(arrays: Arrays, grid: Element, piece: Element) -> tuple[Mesh, Array | None]:
    if grid.tag in ("UnstructuredGrid", "PolyData"):
        points, blocks, count = _unstructured(arrays, grid, piece)
    else:
        points, blocks = _structured(arrays, grid, piece)
        count = len(blocks[0].cells)

    def data(parent: Element, section: str, size: int | None) -> dict[str, Array]:
        nodes = [n for n in parent.findall(f"{section}/DataArray") if n.get("type") in KINDS]
        return {node.get("Name", ""): arrays(node, size) for node in nodes}

    point_data, cell_data = data(piece, "PointData", len(points)), data(piece, "CellData", count)
    # A group's name is an array that holds its number and its dimension, as meshio has it.
    pairs = {k: v.tolist() for k, v in data(grid, "FieldData", None).items() if v.shape == (2,)}
    names = {(dim, number): name for name, (number, dim) in pairs.items()}
    declared = piece.find("PointData[@GlobalIds]")
    numbers = None if declared is None else point_data.get(declared.attrib["GlobalIds"])
    return vtk_cells.dataset(points, blocks, point_data, cell_data, names), numbers


def _unstructured(arrays: Arrays, grid: Element, piece: Element) -> tuple[Floats, list[Block], int]:
    def cell_list(section: str) -> tuple[Array, Array]:
        ends = arrays(piece.find(f"{section}/*[@Name='offsets']"), counts[section])
        nodes = arrays(piece.find(f"{section}/*[@Name='connectivity']"))
        return nodes.ravel(), np.concatenate([np.zeros(1, ends.dtype), ends])

    sections = vtk_cells.POLYDATA if grid.tag == "PolyData" else ["Cells"]
    counts = {name: int(piece.get(f"NumberOf{name}", 0)) for name in sections}
    size, total = int(piece.attrib["NumberOfPoints"]), sum(counts.values())
    if not size and not total:
        return np.empty((0, 3)), [], 0
    points = arrays(piece.find("Points/DataArray"), size).reshape(size, -1).astype(float)
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    lists = {name: cell_list(name) for name in sections if counts[name]}
    if "Cells" not in lists:
        return points, vtk_cells.polydata(points, lists), total
    kinds = arrays(piece.find("Cells/*[@Name='types']"), total)
    return points, vtk_cells.unstructured(points, kinds, *lists["Cells"]), total


def _structured(arrays: Arrays, grid: Element, piece: Element) -> tuple[Floats, list[Block]]:
    ends = [int(word) for word in piece.attrib["Extent"].split()]
    counts = [high - low + 1 for low, high in zip(ends[::2], ends[1::2])]
    vtk_cells.check_counts(counts)
    if grid.tag == "StructuredGrid":
        points = arrays(piece.find("Points/DataArray"), prod(counts))
    elif grid.tag == "RectilinearGrid":
        axes = piece.findall("Coordinates/DataArray")
        points = vtk_cells.lattice_points([arrays(axis, n) for axis, n in zip(axes, counts)])
    else:
        origin, spacing, direction = (
            np.array(grid.get(name, default).split(), float)
            for name, default in [
                ("Origin", "0 0 0"),
                ("Spacing", "1 1 1"),
                ("Direction", "1 0 0 0 1 0 0 0 1"),
            ]
        )
        index = vtk_cells.lattice_points([low + np.arange(n) for low, n in zip(ends[::2], counts)])
        points = origin + np.einsum("ij,nj->ni", direction.reshape(3, 3), index * spacing)
    return points, vtk_cells.structured(counts)
