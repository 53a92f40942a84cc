"""Surfaces of triangles or polygons: STL, Wavefront OBJ, and Stanford PLY."""

import re
from pathlib import Path

import numpy as np

from .._types import Floats, Ints
from .mesh import Array, UnsupportedError, by_value, expect, integers
from .polygons import triangulated
from .scanner import Scanner, as_utf8, load, numbers, rows_at

PLY_KINDS = {
    **{"char": "i1", "short": "i2", "int": "i4", "float": "f4", "double": "f8"},
    **{"uchar": "u1", "ushort": "u2", "uint": "u4", "float32": "f4", "float64": "f8"},
    **{f"{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)},
}
STL_HEADER, STL_FACET = 84, 50


def read_stl(file: Path) -> tuple[Floats, Ints]:
    data = file.read_bytes()
    count = int.from_bytes(data[STL_HEADER - 4 : STL_HEADER], "little")
    spare = len(data) - STL_HEADER - STL_FACET * count
    # A binary header may begin with "solid" too, so go by the length.
    if 0 <= spare < STL_FACET:
        facets = np.frombuffer(data, np.uint8, STL_FACET * count, STL_HEADER)
        points = facets.reshape(count, STL_FACET)[:, 12:48].copy().view("<f4").reshape(-1, 3)
    else:
        text = as_utf8(data).lower()
        if b"endsolid" not in text[max(text.rfind(b"endfacet"), 0) :]:
            raise ValueError("it has no endsolid, nor the length that a binary header gives")
        points = numbers(b" ".join(re.findall(rb"(?m)^\s*vertex(\s+\S+\s+\S+\s+\S+)", text)))
        expect(len(points), 9 * text.count(b"endfacet"), "coordinates")
    points = points.reshape(-1, 3)
    return points, np.arange(len(points)).reshape(-1, 3)


def read_obj(file: Path) -> tuple[Floats, Ints]:
    text = re.sub(rb"#[^\n]*", b"", re.sub(rb"\\\r?\n", b" ", load(file)))
    vertices: list[bytes] = []
    corners: list[bytes] = []
    widths, before = [], []
    for words in map(bytes.split, re.sub(rb"/\S*", b"", text).splitlines()):
        if words[:1] == [b"v"]:
            expect(len(words[1:4]), 3, "coordinates in a vertex")
            vertices += words[1:4]
        elif words[:1] == [b"f"]:
            corners += words[1:]
            widths.append(len(words) - 1)
            before.append(len(vertices) // 3)
        elif words[:1] == [b"surf"]:
            raise UnsupportedError("it has free-form surfaces; export it as polygons")
    points, nodes = numbers(b" ".join(vertices)).reshape(-1, 3), numbers(b" ".join(corners), "i8")
    # A negative number counts back from the last vertex so far.
    nodes = np.where(nodes < 0, nodes + np.repeat(np.array(before, int), widths), nodes - 1)
    return points, _triangles(points, nodes, np.array(widths, int))


def _triangles(points: Floats, nodes: Ints, widths: Ints) -> Ints:
    if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(points):
        raise ValueError(f"a face has a vertex that is not among the {len(points):,}")
    starts = np.cumsum(widths) - widths
    parts = (triangulated(points, rows_at(nodes, starts[rows], n)) for n, rows in by_value(widths))
    return np.concatenate([np.zeros((0, 3), int), *(part.reshape(-1, 3) for part in parts)])


def read_ply(file: Path) -> tuple[Floats, Ints]:
    source = Scanner(load(file))
    if source.filled_line() != "ply":
        raise ValueError("it does not begin with 'ply'")
    elements: list[tuple[str, int, list[list[str]]]] = []
    while (words := source.filled_line().split())[0] != "end_header":
        if words[0] == "format":
            source.binary, source.order = words[1] != "ascii", ">" if "big" in words[1] else "<"
        elif words[0] == "element":
            elements.append((words[1], int(words[2]), []))
        elif words[0] == "property":
            elements[-1][2].append(words[1:])
    rest = source.data[source.at :]
    values: Array = np.frombuffer(rest, np.uint8) if source.binary else numbers(rest)
    tables = {}
    for name, count, properties in elements:
        tables[name], used = _ply_element(values, count, properties, source)
        values = values[used:]
    if len(values) and not (source.binary and values.tobytes().isspace()):
        raise ValueError("it holds more than its header announces")
    points = np.column_stack([tables["vertex"][axis][0] for axis in "xyz"]).astype(float)
    faces = tables.get("face", {})
    nodes, widths = faces.get("vertex_indices", faces.get("vertex_index", np.zeros((2, 0), int)))
    return points, _triangles(points, integers(nodes), widths)


def _ply_element(
    values: Array, count: int, properties: list[list[str]], source: Scanner
) -> tuple[dict[str, tuple[Array, Ints]], int]:
    """Each property's values and how many each record has; and how much of `values` they take."""

    def size(kind: str) -> int:
        return int(PLY_KINDS[kind][1]) if source.binary else 1

    def at(starts: Ints, kind: str) -> Array:
        raw = rows_at(values, starts, size(kind)) if len(starts) else values[:0]
        return (raw.view(source.order + PLY_KINDS[kind]) if source.binary else raw).ravel()

    def walk(starts: Ints) -> tuple[dict[str, tuple[Ints, Ints, str]], Ints]:
        found = {}
        for *kinds, name in properties:
            widths = np.ones(len(starts), np.int64)
            if kinds[0] == "list":
                widths, starts = integers(at(starts, kinds[1])), starts + size(kinds[1])
            found[name] = starts, widths, kinds[-1]
            starts = starts + widths.astype(np.int64) * size(kinds[-1])
        return found, starts

    if not 0 <= count <= len(values):
        raise ValueError(f"it ends before the {count:,} records that it announces")
    # Records of one length come in runs. Guess that a run goes on, and keep what proves right.
    runs, end, left, window = [np.zeros(0, np.int64)], 0, count, 1
    while left:
        length = int(walk(np.array([end]))[1][0]) - end
        if not 0 < length <= len(values) - end:
            raise ValueError("it ends within a record")
        starts = end + length * np.arange(min(left, 8 * window, (len(values) - end) // length))
        try:
            wrong = np.flatnonzero(walk(starts)[1] != starts + length)
            window = int(wrong[0]) if len(wrong) else len(starts)
        except ValueError:
            window = 1
        runs.append(starts[:window])
        end, left = end + window * length, left - window
    table = {}
    for name, (starts, widths, kind) in walk(np.concatenate(runs))[0].items():
        within = np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)
        table[name] = at(np.repeat(starts, widths) + size(kind) * within, kind), widths
    return table, end
