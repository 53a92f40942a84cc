"""Exodus II, after Sjaardema and others, "EXODUS: A Finite Element Data Model" (SAND92-2137)."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from .._shapes import NAMED, SHAPES, corner_sets
from .mesh import Array, Block, Mesh, Tag, UnsupportedError, by_value, integers, node_set
from .scanner import decode
from .xdmf import hdf5

# The dimension of each kind of element, by its first three letters.
DIMENSIONS = {
    **dict.fromkeys(("SPH", "CIR", "NOD", "POI"), 0),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), 1),
    **dict.fromkeys(("TRI", "QUA", "SHE"), 2),
    **dict.fromkeys(("TET", "PYR", "WED", "HEX"), 3),
}
# The later nodes, where their order is not VTK's, and the sides; by the number of corners.
FURTHER = {
    6: corner_sets("01 12 20 03 14 25 34 45 53 0143 1254 2035"),
    8: corner_sets("01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0374 1265 0154 3267"),
}
SIDES = {
    4: corner_sets("013 123 032 021"),
    5: corner_sets("014 124 234 304 0321"),
    6: corner_sets("0143 1254 0352 021 345"),
    8: corner_sets("0154 1265 2376 0473 0321 4567"),
}


@contextmanager
def _variables(file: Path) -> Iterator[Mapping[str, Any]]:
    with file.open("rb") as stream:
        start = stream.read(4)
    if start == b"CDF\x05":
        raise UnsupportedError("it has netCDF's CDF-5 form; convert it with nccopy -k nc4")
    if start[:3] == b"CDF":
        from scipy.io import netcdf_file  # slow to import

        # From memory, no count in the header can ask for more than the file holds.
        with netcdf_file(BytesIO(file.read_bytes()), mmap=False) as store:
            yield store.variables
    else:
        with hdf5().File(file, "r") as store:
            yield store


def read_exodus(file: Path) -> Mesh:
    with _variables(file) as variables:

        def array(name: str) -> Array:
            values = np.asarray(variables[name][:])
            return values.astype(values.dtype.newbyteorder("="))

        def names(kind: str) -> list[str]:
            numbers = array(f"{kind}_prop1").tolist() if f"{kind}_prop1" in variables else []
            given = _strings(array(f"{kind}_names")) if f"{kind}_names" in variables else []
            return [name or str(k) for k, name in zip(numbers, given or [""] * len(numbers))]

        if "coord" in variables:
            points = array("coord").T
        else:
            points = np.column_stack(
                [array(f"coord{x}") for x in "xyz" if f"coord{x}" in variables]
            )
        blocks, kinds, tags = [], [], []
        for k, name in enumerate(names("eb"), 1):
            if f"connect{k}" in variables:
                table = variables[f"connect{k}"]
                kind = table.attrs["elem_type"] if hasattr(table, "attrs") else table.elem_type
                kinds.append((kind if isinstance(kind, str) else decode(bytes(kind))).upper())
                blocks.append(_block(kinds[-1], integers(array(f"connect{k}")) - 1))
                tags.append(Tag(name, *blocks[-1][:2]))
        side_sets = [
            (name, array(f"elem_ss{k}") - 1, array(f"side_ss{k}") - 1)
            for k, name in enumerate(names("ss"), 1)
            if f"elem_ss{k}" in variables
        ]
        tags += _sides(blocks, kinds, side_sets, points.shape[1])
        for k, name in enumerate(names("ns"), 1):
            if f"node_ns{k}" in variables:
                tags.append(node_set(name, integers(array(f"node_ns{k}")) - 1))
        fields = {}
        for k, name in enumerate(
            _strings(array("name_nod_var")) if "name_nod_var" in variables else []
        ):
            apart = f"vals_nod_var{k + 1}"
            steps = variables[apart if apart in variables else "vals_nod_var"]
            if steps.shape[0]:
                last = np.array(steps[steps.shape[0] - 1], float)
                fields[name] = last if apart in variables else last[k]
    return Mesh(points, blocks, tags, fields)


def _strings(rows: Array) -> list[str]:
    return [decode(row.tobytes().partition(b"\0")[0]).strip() for row in rows]


def _block(kind: str, cells: Array) -> Block:
    shape = SHAPES.get((DIMENSIONS.get(kind[:3], -1), cells.shape[-1]))
    # A tetrahedron of 8 nodes is no hexahedron.
    if shape is None or (shape.dim == 3 and shape.name[:3] != kind[:3].lower()):
        raise UnsupportedError(
            f"it has {kind} elements of {cells.shape[-1]} nodes; use the usual ones of order 1 or 2"
        )
    if shape.dim == 3 and shape.further and len(shape.corners) in FURTHER:
        cells = cells[:, shape.order_from(FURTHER[len(shape.corners)])]
    return Block(shape, cells)


def _sides(
    blocks: list[Block], kinds: list[str], sets: list[tuple[str, Array, Array]], axes: int
) -> Iterator[Tag]:
    """Elements are counted through the blocks in turn."""
    ends = np.cumsum([0, *(len(block.cells) for block in blocks)])
    for name, elements, sides in sets:
        if len(elements) and not (elements.min() >= 0 <= sides.min() and elements.max() < ends[-1]):
            raise ValueError(f"the side set {name!r} has an element or a side that does not exist")
    owners = [np.searchsorted(ends, elements, "right") - 1 for _, elements, _ in sets]
    for k, (block, kind) in enumerate(zip(blocks, kinds)):
        shape = block.shape
        table = SIDES[len(shape.corners)] if shape.dim == 3 else shape.facets
        used = {side for (_, _, sides), owner in zip(sets, owners) for side in sides[owner == k]}
        # A shell's first two sides are its faces. So are a triangle's in space, though not every
        # program knows that.
        in_space = (
            kind.startswith("TRI") and axes == 3 and (max(used, default=0) > 2 or used == {2})
        )
        if shape.dim == 2 and ("SHELL" in kind or in_space):
            table = (tuple(range(len(shape.corners))),) * 2 + table
        for (name, elements, sides), owner in zip(sets, owners):
            for side, rows in by_value(sides[owner == k]):
                corners = table[side]
                facet = NAMED[("vertex", "line", "triangle", "quad")[len(corners) - 1]]
                yield Tag(
                    name, facet, block.cells[elements[owner == k][rows] - ends[k]][:, corners]
                )
