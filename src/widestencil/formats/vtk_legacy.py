"""VTK's legacy files, versions 2 to 5.1, after "VTK File Formats" in its documentation."""

from math import prod
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from .._types import Floats
from . import vtk_cells
from .mesh import Array, Block, Mesh, UnsupportedError, expect
from .scanner import Scanner, load, record_starts

KINDS = {
    **{"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{"float": "f4", "double": "f8", "vtkidtype": "i4"},
    **{f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)},
    **{"vtktypefloat32": "f4", "vtktypefloat64": "f8"},
}
SECTIONS = {"VERTICES": "Verts", "LINES": "Lines", "POLYGONS": "Polys", "TRIANGLE_STRIPS": "Strips"}
# The components of each kind of attribute that is announced by its name and type alone.
ATTRIBUTES = {
    **{"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6},
    **{"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1},
}


def read_legacy(file: Path) -> Mesh:
    return _Reader(Scanner(load(file))).mesh()


class _Reader:
    def __init__(self, source: Scanner) -> None:
        self.source, source.order = source, ">"
        if not source.filled_line().lower().startswith("# vtk"):
            raise ValueError("it does not begin with '# vtk DataFile'")
        self.title, mode = source.line(), source.filled_line().upper()
        if mode not in ("ASCII", "BINARY"):
            raise ValueError("its third line is neither ASCII nor BINARY")
        source.binary = mode == "BINARY"
        self.kind = ""
        self.arrays: dict[str, Array] = {}
        self.lists: dict[str, tuple[Array, Array]] = {}
        self.data: dict[str, dict[str, Array]] = {"": {}, "POINT_DATA": {}, "CELL_DATA": {}}
        self.sizes, self.section = {"": 0}, ""

    def mesh(self) -> Mesh:
        while words := self.source.filled_line().split():
            self._keyword(words[0].upper(), words[1:])
        points, blocks, cells = self._geometry()
        expect(self.sizes.get("CELL_DATA", cells), cells, "values in CELL_DATA")
        expect(self.sizes.get("POINT_DATA", len(points)), len(points), "values in POINT_DATA")
        cell_data = self.data["CELL_DATA"]
        for name, values in cell_data.items():
            expect(len(values), cells, f"values of {name!r}")
        tags = cell_data.get("CellEntityIds")
        # Gmsh writes -1 for no group only when it saves everything, the model's points included.
        if tags is not None and "by Gmsh" in self.title:
            saved_all = any((tags[b.rows] == -1).any() for b in blocks if b.shape.dim == 0)
            cell_data["CellEntityIds"] = tags if saved_all else abs(tags)
        return vtk_cells.dataset(points, blocks, self.data["POINT_DATA"], cell_data)

    def _geometry(self) -> tuple[Floats, list[Block], int]:
        arrays = self.arrays
        if self.kind in ("UNSTRUCTURED_GRID", "POLYDATA"):
            points = arrays["POINTS"].astype(float)
            count = sum(len(offsets) - 1 for _, offsets in self.lists.values())
            if self.kind == "POLYDATA":
                return points, vtk_cells.polydata(points, self.lists), count
            blocks = vtk_cells.unstructured(points, arrays["CELL_TYPES"], *self.lists["CELLS"])
            return points, blocks, count
        if self.kind not in ("STRUCTURED_POINTS", "RECTILINEAR_GRID", "STRUCTURED_GRID"):
            raise UnsupportedError(f"it holds {self.kind or 'no DATASET'}, and not a mesh")
        counts = [int(n) for n in arrays["DIMENSIONS"]]
        vtk_cells.check_counts(counts)
        if self.kind == "STRUCTURED_GRID":
            points = arrays["POINTS"]
        elif self.kind == "RECTILINEAR_GRID":
            points = vtk_cells.lattice_points([arrays[f"{x}_COORDINATES"] for x in "XYZ"])
        else:
            points = vtk_cells.lattice_points([np.arange(n) for n in counts])
            points = points * arrays["SPACING"] + arrays["ORIGIN"]
            if "DIRECTION" in arrays:
                turned = (points - arrays["ORIGIN"]) @ arrays["DIRECTION"].reshape(3, 3).T
                points = turned + arrays["ORIGIN"]
        expect(len(points), prod(counts), "points")
        blocks = vtk_cells.structured(counts)
        return points, blocks, len(blocks[0].cells)

    def _array(self, count: int, width: int, kind: str) -> Array:
        source, kind = self.source, kind.lower()
        if kind in ("string", "utf8_string"):
            self._pass_strings(count * width)
            values = np.zeros(count * width, object)
        elif kind == "bit" and source.binary:
            values = np.unpackbits(source.take(-(-count * width // 8), "u1"))[: count * width]
        else:
            values = source.take(count * width, "u1" if kind == "bit" else KINDS[kind])
        if source.peek().upper() == "METADATA":
            source.filled_line()
            self._pass_metadata(width)
        return values if width == 1 else values.reshape(count, width)

    def _pass_metadata(self, width: int) -> None:
        while line := self.source.line():
            for _ in range(width if line == "COMPONENT_NAMES" else 0):
                self.source.line()

    def _pass_strings(self, count: int) -> None:
        source = self.source
        for _ in range(count):
            if source.at == len(source.data):
                raise ValueError("it ends within an array of strings")
            if source.binary:  # the first two bits say how many bytes give the length
                head = source.take(1 << (3 - (source.data[source.at] >> 6)), "u1").tobytes()
                source.take(int.from_bytes(head) % (1 << (8 * len(head) - 2)), "u1")
            else:
                source.line()

    def _cell_list(self, count: int, size: int) -> tuple[Array, Array]:
        if self.source.peek().upper() == "OFFSETS":
            offsets = self._array(count, 1, self.source.filled_line().split()[1])
            return self._array(size, 1, self.source.filled_line().split()[1]), offsets
        values = self._array(size, 1, "int")
        starts = record_starts(values, [0], lambda width: width + 1)
        expect(len(starts) - 1, count, "cells")
        return np.delete(values, starts[:-1]), starts - np.arange(len(starts))

    def _keyword(self, key: str, words: list[str]) -> None:
        if key == "DATASET":
            self.kind = words[0].upper()
        elif key in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO", "DIRECTION"):
            self.arrays[key.replace("ASPECT_RATIO", "SPACING")] = np.array(words, float)
            expect(len(words), 9 if key == "DIRECTION" else 3, f"numbers after {key}")
        elif key == "EXTENT":
            self.arrays["DIMENSIONS"] = np.diff(np.array(words, int))[::2] + 1
        elif key == "POINTS" or (key.endswith("_COORDINATES") and key[0] in "XYZ"):
            self.arrays[key] = self._array(int(words[0]), 3 if key == "POINTS" else 1, words[1])
        elif key == "CELLS" or key in SECTIONS:
            self.lists[SECTIONS.get(key, key)] = self._cell_list(int(words[0]), int(words[1]))
        elif key == "CELL_TYPES":
            self.arrays[key] = self._array(int(words[0]), 1, "int")
        elif key in self.data:
            self.section, self.sizes[key] = key, int(words[0])
        elif key == "FIELD":
            for _ in range(int(words[1])):
                if (line := self.source.filled_line()) != "NULL_ARRAY":
                    name, width, count, kind = line.split()
                    self._keep(name, self._array(int(count), int(width), kind))
        elif not key.startswith("#"):
            self._attribute(key, words)

    def _attribute(self, key: str, words: list[str]) -> None:
        count, colour = self.sizes[self.section], "unsigned_char" if self.source.binary else "float"
        if key == "SCALARS":
            if self.source.peek().upper() == "LOOKUP_TABLE":
                self.source.filled_line()
            self._keep(words[0], self._array(count, int(words[2]) if words[2:] else 1, words[1]))
        elif key in ATTRIBUTES:
            self._keep(words[0], self._array(count, ATTRIBUTES[key], words[1]))
        elif key == "TEXTURE_COORDINATES":
            self._keep(words[0], self._array(count, int(words[1]), words[2]))
        elif key == "COLOR_SCALARS":
            values = self._array(count, int(words[1]), colour)
            self._keep(words[0], values if self.source.binary else np.round(255 * values))
        elif key == "LOOKUP_TABLE":
            self._array(int(words[1]), 4, colour)
        else:
            raise ValueError(f"{key[:40]!r} stands where a keyword should")

    def _keep(self, name: str, values: Array) -> None:
        if values.dtype != object:
            self.data[self.section][unquote(name)] = values
