"""Gmsh's MSH files, versions 2, 4.0 and 4.1, after section 10 of its reference manual."""

import re
from pathlib import Path

import numpy as np

from .._shapes import NAMED, Shape, corner_sets
from .._types import Floats, Ints
from .mesh import (
    Array,
    Block,
    Mesh,
    Numbering,
    Tag,
    UnsupportedError,
    by_value,
    expect,
    integers,
    numbered,
)
from .scanner import Scanner, load, numbers, record_starts, rows_at

TYPES = {
    **{15: "vertex", 1: "line", 8: "line3", 2: "triangle", 9: "triangle6"},
    **{3: "quad", 16: "quad8", 10: "quad9", 4: "tetra", 11: "tetra10"},
    **{5: "hexahedron", 17: "hexahedron20", 12: "hexahedron27"},
    **{6: "wedge", 18: "wedge15", 13: "wedge18", 7: "pyramid", 19: "pyramid13", 14: "pyramid14"},
}
# The later nodes of the cells in which their order is not VTK's, by the number of corners.
FURTHER = {
    4: corner_sets("01 12 20 03 23 13"),
    5: corner_sets("01 03 04 12 14 23 24 34 0123"),
    6: corner_sets("01 02 03 12 14 25 34 35 45 0134 0235 1245"),
    8: corner_sets("01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567"),
}
HIGHER_TYPES = range(20, 141)


def read_gmsh(file: Path) -> Mesh:
    data = load(file)
    start = data[:200].lstrip()
    if re.match(rb"\(\s*\d+\s", start):
        raise UnsupportedError(
            "it is an Ansys Fluent mesh, not Gmsh's; export it as Abaqus .inp, Exodus or VTK"
        )
    if start.startswith(b"$NOD"):
        raise UnsupportedError("it has Gmsh's format 1; save it again in format 4.1")
    return _Reader(Scanner(data)).mesh()


def _shape(kind: int) -> Shape:
    if kind in HIGHER_TYPES:
        raise UnsupportedError(
            f"it has Gmsh elements of type {kind}, of order 3 or more; mesh with order 1 or 2"
        )
    if kind not in TYPES:
        raise ValueError(f"there is no element type {kind}")
    return NAMED[TYPES[kind]]


class _Reader:
    def __init__(self, source: Scanner) -> None:
        self.source, self.version, self.size = source, 0.0, "i8"
        self.names: dict[tuple[int, int], str] = {}
        # By an entity's dimension and number: its groups; None if it is only a partition's rim.
        self.groups: dict[tuple[int, int], list[int] | None] = {}
        self.nodes: list[tuple[Ints, Floats]] = []
        # Cells, with the groups that all of them are in, or with one for each.
        self.cells: list[tuple[Shape, Ints, list[int] | Ints]] = []
        self.data: dict[str, tuple[Ints, Floats]] = {}

    def mesh(self) -> Mesh:
        while line := self.source.filled_line():
            if not line.startswith("$") or not (
                self.version or line in ("$MeshFormat", "$Comments")
            ):
                raise ValueError(f"{line[:40]!r} does not begin a section")
            self._section(line[1:])
        if not self.nodes or not self.cells:
            raise ValueError("it lacks $Nodes or $Elements")
        places = Numbering(np.concatenate([tags for tags, _ in self.nodes]), "node")
        points = np.concatenate([x for _, x in self.nodes])
        blocks, tags = [], []
        for shape, nodes, groups in self.cells:
            cells = places(nodes)
            if shape.dim == 3 and shape.further:
                cells = cells[:, shape.order_from(FURTHER[len(shape.corners)])]
            blocks.append(Block(shape, cells))
            # A minus sign only says that the group lists the entity backwards.
            if isinstance(groups, list):
                named = (self.names.get((shape.dim, abs(k)), str(abs(k))) for k in groups if k)
                tags += [Tag(name, shape, cells) for name in named]
            else:
                tags += numbered(blocks[-1], abs(groups), names=self.names)
        fields = {}
        for name, (nodes, values) in self.data.items():
            fields[name] = np.full((len(points), *values.shape[1:]), np.nan)
            fields[name][places(nodes)] = values
        return Mesh(points, blocks, tags, fields)

    def _section(self, name: str) -> None:
        end = f"$End{name}"
        if name == "MeshFormat":
            self._format()
        elif name == "PhysicalNames":
            self._names()
        elif name in ("Entities", "PartitionedEntities") and self.version >= 4:
            self._entities(name != "Entities")
        elif name in ("Nodes", "ParametricNodes") and self.version < 4:
            self._old_nodes(name != "Nodes")
        elif name == "Nodes":
            self._nodes()
        elif name == "Elements":
            self._elements() if self.version >= 4 else self._old_elements()
        elif name == "NodeData":
            self._node_data()
        else:
            self.source.until(end.encode())
        if self.source.filled_line() != end:
            raise ValueError(f"${name} does not end where its counts say")

    def _format(self) -> None:
        version, binary, size = self.source.filled_line().split()[:3]
        self.version, self.source.binary = float(version), binary == "1"
        if not (2 <= self.version < 3 or self.version in (4, 4.1)):
            raise UnsupportedError(f"it has Gmsh's format {version}; save it again in format 4.1")
        self.size = "i4" if size == "4" else "i8"
        if self.source.binary and self.source.integers(1) != [1]:
            self.source.order = ">"

    def _names(self) -> None:
        for _ in range(int(self.source.filled_line())):
            dim, number, name = self.source.filled_line().split(None, 2)
            if name.strip('"'):
                self.names[int(dim), abs(int(number))] = name.strip('"')

    def _list(self) -> list[int]:
        return self.source.integers(self.source.integers(1, self.size)[0])

    def _entities(self, partitioned: bool) -> None:
        source = self.source
        if partitioned:
            source.take(1, self.size)
            source.take(2 * source.integers(1, self.size)[0], "i4")  # the ghost entities
        for dim, count in enumerate(source.integers(4, self.size)):
            for _ in range(count):
                number, parent = source.integers(1)[0], dim
                if partitioned:
                    parent = source.integers(2)[0]
                    self._list()
                source.take(3 if dim == 0 and self.version > 4 else 6, "f8")
                groups = self._list()
                self.groups[dim, number] = groups if parent == dim else None
                if dim:
                    self._list()

    def _blocks(self) -> list[int]:
        """The number of blocks, and of the things in them."""
        return self.source.integers(4 if self.version > 4 else 2, self.size)[:2]

    def _block(self) -> tuple[int, int, int, int]:
        dim, entity, kind = self.source.integers(3)
        if self.version == 4:
            dim, entity = entity, dim
        return dim, entity, kind, self.source.integers(1, self.size)[0]

    def _numbered_rows(self, count: int, width: int) -> tuple[Ints, Floats]:
        """Rows of an integer and some floats."""
        source = self.source
        if not source.binary:
            rows = source.take(count * (1 + width), "f8").reshape(count, 1 + width)
            return integers(rows[:, 0]), rows[:, 1:]
        raw = source.take(count * (4 + 8 * width), "u1").reshape(count, 4 + 8 * width)
        tags = raw[:, :4].copy().view(source.order + "i4").ravel()
        return tags, raw[:, 4:].copy().view(source.order + "f8")

    def _nodes(self) -> None:
        blocks, total = self._blocks()
        found = 0
        for _ in range(blocks):
            dim, _, parametric, count = self._block()
            width, found = 3 + dim * parametric, found + count
            if self.version == 4:
                tags, x = self._numbered_rows(count, width)
            else:
                tags = self.source.take(count, self.size)
                x = self.source.take(count * width, "f8").reshape(count, width)
            self.nodes.append((tags, x[:, :3]))
        expect(found, total, "nodes")

    def _elements(self) -> None:
        blocks, total = self._blocks()
        found = 0
        for _ in range(blocks):
            dim, entity, kind, count = self._block()
            shape, found = _shape(kind), found + count
            expect(dim, shape.dim, f"dimensions in a {shape.name}")
            rows = self.source.take(
                count * (1 + shape.width), self.size if self.version > 4 else "i4"
            )
            groups = self.groups.get((dim, entity), [])
            if groups is not None:
                self.cells.append((shape, rows.reshape(count, 1 + shape.width)[:, 1:], groups))
        expect(found, total, "elements")

    def _old_nodes(self, parametric: bool) -> None:
        source, count = self.source, int(self.source.filled_line())
        if not parametric:
            self.nodes.append(self._numbered_rows(count, 3))
            return
        # After a node come its entity's dimension and number, and then 0, 1, 2 or 0 parameters.
        text = source.until(b"$EndParametricNodes")
        if source.binary:
            words: Array = np.frombuffer(text, source.order + "i4", len(text) // 4)
            starts = record_starts(words, [7], lambda dim: 9 + 2 * (dim % 3), count)
            x = rows_at(words, starts[:-1] + 1, 6).view(source.order + "f8")
        else:
            words = numbers(text)
            starts = record_starts(words, [4], lambda dim: 6 + dim % 3, count)
            x = rows_at(words, starts[:-1] + 1, 3)
        expect(len(words), starts[-1], "numbers for the nodes")
        self.nodes.append((integers(words[starts[:-1]]), x))

    def _old_elements(self) -> None:
        source, count = self.source, int(self.source.filled_line())
        text = source.until(b"$EndElements")
        if source.binary:
            words: Array = np.frombuffer(text, source.order + "i4", len(text) // 4)
            heads = record_starts(
                words, [0, 1, 2], lambda kind, n, tags: 3 + n * (1 + tags + _shape(kind).width)
            )[:-1]
            kinds, repeats, tags = rows_at(words, heads, 3).astype(np.int64).T
            sizes = (np.diff(heads, append=len(words)) - 3) // np.maximum(repeats, 1)
            run = np.repeat(np.arange(len(heads)), repeats)
            place = np.arange(len(run)) - (np.cumsum(repeats) - repeats)[run]
            first, kinds, tags = heads[run] + 4 + place * sizes[run], kinds[run], tags[run]
        else:
            words = numbers(text, "i8")
            heads = record_starts(words, [1, 2], lambda kind, tags: 3 + tags + _shape(kind).width)
            first, kinds, tags = heads[:-1] + 3, words[heads[:-1] + 1], words[heads[:-1] + 2]
        expect(len(first), count, "elements")
        for kind, rows in by_value(kinds):
            shape, groups = _shape(kind), np.where(tags[rows] > 0, words[first[rows]], 0)
            self.cells.append(
                (shape, rows_at(words, first[rows] + tags[rows], shape.width), groups)
            )

    def _node_data(self) -> None:
        def lines() -> list[str]:
            found = []
            for _ in range(int(self.source.filled_line())):
                found.append(self.source.filled_line())
                if not found[-1]:
                    raise ValueError("it ends within $NodeData")
            return found

        names, _, counts = lines(), lines(), lines()
        nodes, values = self._numbered_rows(int(counts[2]), int(counts[1]))
        name = names[0].strip('"') if names else "data"
        self.data[name] = nodes, values[:, 0] if values.shape[1] == 1 else values
