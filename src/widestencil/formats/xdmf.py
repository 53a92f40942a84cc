"""XDMF 2 and 3, after "XDMF Model and Format", with the tags that FEniCS writes."""

import re
from math import prod
from pathlib import Path
from types import ModuleType
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from .._checks import check_memory
from .._shapes import NAMED
from .._types import Floats
from .mesh import (
    Array,
    Block,
    Mesh,
    UnsupportedError,
    any_tags,
    by_value,
    expect,
    integers,
    merged,
    tags_in,
)
from .polygons import triangulated
from .scanner import load, numbers, parse_xml, record_starts, rows_at

# For each shape: its number in a mixed topology, its name, and any other names.
TOPOLOGIES = {
    "vertex": (1, "Polyvertex"),
    "line": (2, "Polyline"),
    "triangle": (4, "Triangle"),
    "quad": (5, "Quadrilateral"),
    "tetra": (6, "Tetrahedron"),
    "pyramid": (7, "Pyramid"),
    "wedge": (8, "Wedge"),
    "hexahedron": (9, "Hexahedron"),
    "line3": (34, "Edge_3"),
    "quad9": (35, "Quadrilateral_9", "Quad_9"),
    "triangle6": (36, "Triangle_6", "Tri_6"),
    "quad8": (37, "Quadrilateral_8", "Quad_8"),
    "tetra10": (38, "Tetrahedron_10", "Tet_10"),
    "pyramid13": (39, "Pyramid_13"),
    "wedge15": (40, "Wedge_15"),
    "wedge18": (41, "Wedge_18"),
    "hexahedron20": (48, "Hexahedron_20", "Hex_20"),
    "hexahedron27": (50, "Hexahedron_27", "Hex_27"),
}
POLYGON = 3  # this kind and the two before it say how many nodes they have
_BY_NUMBER = {int(entry[0]): NAMED[shape] for shape, entry in TOPOLOGIES.items()}
_BY_NAME = {str(name).lower(): int(e[0]) for e in TOPOLOGIES.values() for name in e[1:]}
_BY_NAME["polygon"] = POLYGON
# References that lead further than this go round in a circle.
DEEPEST = 16


def hdf5() -> ModuleType:
    try:
        import h5py
    except ImportError as error:
        raise ImportError("this file needs h5py: install widestencil's extra [io]") from error
    return h5py


class Grid(NamedTuple):
    points: Floats
    blocks: list[Block]
    point_data: dict[str, Array]
    cell_data: dict[str, Array]


def read_xdmf(file: Path) -> Mesh:
    """The first grid of the highest dimension. Others on the same points give tags and data; those
    on other points are further pieces. Of a series in time, the last step counts."""
    document = _Document(file)
    grids = [document.grid(node) for node in document.leaves(document.root)]
    grids.sort(key=lambda grid: -max((block.shape.dim for block in grid.blocks), default=0))
    pieces: list[Mesh] = []
    for points, blocks, point_data, cell_data in grids:
        own = next((mesh for mesh in pieces if np.array_equal(mesh.points, points)), None)
        tags = tags_in(blocks, cell_data)
        if not tags and (own is not None or not _fills_space(points, blocks)):
            tags = any_tags(blocks, cell_data)
        mesh = Mesh(points, blocks, tags, point_data, cell_data)
        if own is None:
            pieces.append(mesh)
        else:
            own.blocks, own.cell_data = own.blocks + mesh.blocks, {}
            own.tags += mesh.tags
            own.point_data |= mesh.point_data
    return merged(pieces)


def _fills_space(points: Floats, blocks: list[Block]) -> bool:
    spread = (np.ptp(points, axis=0) > 0).sum() if len(points) else 0
    return any(block.shape.dim >= spread for block in blocks)


class _Document:
    def __init__(self, file: Path) -> None:
        self.folder, self.root = file.parent, parse_xml(load(file))
        if self.root.tag != "Xdmf":
            raise ValueError(f"its root is <{self.root.tag}>, not <Xdmf>")
        self.read: dict[Element, Array] = {}

    def _beside(self, name: str) -> Path:
        file = self.folder / name
        if not file.is_file():
            raise UnsupportedError(f"its data are in {file}, which is missing; keep them together")
        return file

    def _find(self, pointer: str, root: Element) -> list[Element]:
        """The forms of XPointer that XDMF's writers use."""
        holder = Element("")
        holder.append(root)
        if steps := re.fullmatch(r"element\(/(.*)\)", pointer.strip()):
            for step in steps[1].split("/"):
                holder = holder[int(step) - 1]
            return [holder]
        path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
        choice = re.search(r"\[(self::.*)\]$", path)
        found = holder.findall("." + (path[: choice.start()] if choice else path))
        found = [n for n in found if not choice or n.tag in re.findall(r"self::(\w+)", choice[1])]
        if not found:
            raise ValueError(f"nothing is at {pointer}")
        return found

    def _followed(self, node: Element, depth: int = 0) -> list[Element]:
        if depth > DEEPEST:
            raise ValueError("its references go round in a circle")
        if node.tag.endswith("/XInclude}include"):  # writers differ in the year
            root = parse_xml(load(self._beside(href))) if (href := node.get("href")) else self.root
            found = self._find(node.get("xpointer", "/*"), root)
        elif reference := node.get("Reference"):
            found = self._find(node.text or "" if reference == "XML" else reference, self.root)[:1]
        else:
            return [node]
        return [end for n in found if n is not node for end in self._followed(n, depth + 1)]

    def children(self, node: Element, *tags: str) -> list[Element]:
        return [end for child in node for end in self._followed(child) if end.tag in tags]

    def leaves(self, node: Element, depth: int = 0) -> list[Element]:
        if depth > DEEPEST:
            raise ValueError("its grids contain themselves")
        inner = self.children(node, "Domain", "Grid")
        if node.tag == "Grid" and not inner:
            return [node] if self.children(node, "Topology") else []
        if node.get("CollectionType") == "Temporal":
            inner = inner[-1:]
        return [leaf for child in inner for leaf in self.leaves(child, depth + 1)]

    def items(self, node: Element) -> list[Array]:
        found = self.children(node, "DataItem")
        self.read |= {item: self._item(item) for item in found if item not in self.read}
        return [self.read[item] for item in found]

    def _item(self, item: Element) -> Array:
        if item.get("ItemType", "Uniform") != "Uniform":
            raise UnsupportedError(
                f"it has a DataItem of type {item.get('ItemType')}; save as .vtu"
            )
        shape = [int(word) for word in item.attrib["Dimensions"].split()]
        kind = item.get("NumberType", item.get("DataType", "Float")).lower()
        size = "1" if "char" in kind else item.get("Precision", "4")
        kind, text = kind[0].replace("c", "i") + size, (item.text or "").strip()
        form = item.get("Format", "XML").upper()
        if form == "XML":
            values = numbers(text.encode(), kind)
        elif form == "BINARY":
            order = ">" if item.get("Endian") == "Big" else "<"
            raw = self._beside(text).read_bytes()
            values = np.frombuffer(raw, order + kind, prod(shape), int(item.get("Seek", 0)))
        else:
            name, _, path = text.rpartition(":")
            with hdf5().File(self._beside(name), "r") as store:
                expect(store[path].size, prod(shape), f"numbers in {path}")
                check_memory(8.0 * prod(shape), f"its array {path}", "use a smaller mesh")
                values = store[path][()]
        expect(values.size, prod(shape), "numbers in a DataItem")
        return values.astype(values.dtype.newbyteorder("="), copy=False).reshape(shape)

    def grid(self, node: Element) -> Grid:
        topology, geometry = (self.children(node, tag)[0] for tag in ("Topology", "Geometry"))
        name = topology.get("TopologyType", topology.get("Type", ""))
        if name.lower() not in (*_BY_NAME, "mixed"):
            raise UnsupportedError(
                f"its topology is {name}, and only unstructured cells of order 1 or 2 are read "
                "from XDMF; save it from ParaView in one of VTK's formats"
            )
        axes, items = (
            geometry.get("GeometryType", geometry.get("Type", "XYZ")),
            self.items(geometry),
        )
        points = np.column_stack([x.ravel() for x in items]).reshape(-1, len(axes.replace("_", "")))
        points = np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))
        blocks, count = self._cells(topology, name.lower(), points)
        data: dict[str, dict[str, Array]] = {"Node": {}, "Cell": {}}
        for attribute in self.children(node, "Attribute"):
            centre = attribute.get("Center", "Node")
            if centre in data and "ItemType" not in attribute.attrib:
                size = len(points) if centre == "Node" else count
                values = self.items(attribute)[0].reshape(size, -1 if size else 1)
                data[centre][attribute.get("Name", "")] = (
                    values[:, 0] if values.size == size else values
                )
        return Grid(points, blocks, data["Node"], data["Cell"])

    def _cells(self, topology: Element, name: str, points: Floats) -> tuple[list[Block], int]:
        table = integers(self.items(topology)[0])
        if name == "mixed":
            blocks, count = _mixed(table.ravel(), points)
        else:
            kind = _BY_NAME[name]
            width = table.shape[-1] if table.ndim > 1 else _BY_NUMBER.get(kind, NAMED["quad"]).width
            if kind <= POLYGON:
                width = int(topology.get("NodesPerElement", width))
            cells = table.reshape(-1, width) - int(topology.get("BaseOffset", 0))
            blocks, count = [_block(kind, cells, np.arange(len(cells)), points)], len(cells)
        if claimed := topology.get("NumberOfElements"):
            expect(count, int(claimed), "cells")
        return blocks, count


def _block(kind: int, cells: Array, rows: Array, points: Floats) -> Block:
    if kind == POLYGON:
        shape, parts = NAMED["triangle"], triangulated(points, cells)
    elif kind < POLYGON:
        shape = _BY_NUMBER[kind]
        parts = np.lib.stride_tricks.sliding_window_view(cells, shape.width, axis=1)
    else:
        shape, parts = _BY_NUMBER[kind], cells[:, None]
        expect(cells.shape[1], shape.width, f"nodes in a {shape.name}")
    return Block(shape, parts.reshape(-1, shape.width), np.repeat(rows, parts.shape[1]))


def _mixed(values: Array, points: Floats) -> tuple[list[Block], int]:
    def length(kind: int, second: int = 0) -> int:
        if kind not in (*_BY_NUMBER, POLYGON):
            raise UnsupportedError(f"it has cells of XDMF's type {kind}; use order 1 or 2")
        return 2 + second if kind <= POLYGON else 1 + _BY_NUMBER[kind].width

    try:
        # The kind alone gives the length, which lets long runs be checked at once.
        starts = record_starts(
            values, [0], lambda kind: length(kind, kind if kind < POLYGON else -2)
        )
        counted = starts[:-1][values[starts[:-1]] <= POLYGON]
        expect((values[counted + 1] != values[counted]).sum(), 0, "long lines")
    except ValueError:
        starts = record_starts(values, [0, 1], length)
    blocks = []
    for kind, alike in by_value(values[starts[:-1]]):
        skipped = 2 if kind <= POLYGON else 1
        for size, rows in by_value(np.diff(starts)[alike]):
            cells = rows_at(values, starts[alike[rows]] + skipped, size - skipped)
            blocks.append(_block(kind, cells, alike[rows], points))
    return blocks, len(starts) - 1
