"""Writing XDMF 3."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from .._shapes import NAMED
from .drafts import replacing_with_data, sync
from .mesh import Array, Block, Mesh
from .write_vtk import in_space, known_to_vtk
from .xdmf import TOPOLOGIES, hdf5

# VTK's XML parser takes no more than 10 MB of text in one element, and a number takes 25 bytes.
MOST_INLINE = 300_000
ATTRIBUTE_TYPES = {1: "Scalar", 3: "Vector", 9: "Tensor"}
# XDMF has no triangle of seven nodes.
FAN = [(a, b, 6) for a, b in pairwise([0, 3, 1, 4, 2, 5, 0])]

Store = Callable[[Array], str]


def _item(values: Array, form: str, text: str) -> str:
    kind = "Float" if values.dtype.kind == "f" else "Int"
    shape = " ".join(map(str, values.shape))
    return (
        f'<DataItem NumberType="{kind}" Precision="{values.itemsize}" Dimensions="{shape}" '
        f'Format="{form}">{text}</DataItem>'
    )


def _inline(values: Array) -> str:
    rows = values.reshape(len(values), -1).tolist()
    return _item(values, "XML", "\n".join(" ".join(map(repr, row)) for row in rows))


@contextmanager
def _in_hdf5(file: Path) -> Iterator[Store]:
    with hdf5().File(file, "w") as store:

        def put(values: Array) -> str:
            name = f"data{len(store)}"
            store[name] = values
            return _item(values, "HDF", f"{file.name}:/{name}")

        yield put
    sync(file)


def _topology(mesh: Mesh) -> tuple[str, Array]:
    blocks = [
        Block(NAMED["triangle"], b.cells[:, FAN].reshape(-1, 3))
        if b.shape.name == "triangle7"
        else known_to_vtk(b)
        for b in mesh.blocks
    ]
    count = f'NumberOfElements="{sum(len(block.cells) for block in blocks)}"'
    if len(blocks) == 1:
        shape, cells, _ = blocks[0]
        kind = f'TopologyType="{TOPOLOGIES[shape.name][1]}" NodesPerElement="{shape.width}"'
        return f"{kind} {count}", cells
    rows = [np.insert(b.cells, 0, TOPOLOGIES[b.shape.name][0], axis=1).ravel() for b in blocks]
    return f'TopologyType="Mixed" {count}', np.concatenate(rows)


def _geometry(mesh: Mesh, store: Store) -> str:
    attributes, cells = _topology(mesh)
    return (
        f'<Geometry GeometryType="XYZ">{store(in_space(mesh.points))}</Geometry>\n'
        f"<Topology {attributes}>{store(cells)}</Topology>\n"
    )


def _attributes(mesh: Mesh, store: Store) -> str:
    lines = []
    for name, values in mesh.point_data.items():
        if values.dtype.kind == "u":  # readers disagree on the name of this type
            values = values.astype(np.intc)
        kind = ATTRIBUTE_TYPES.get(values.size // len(values), "Matrix")
        head = f'<Attribute Name={quoteattr(name)} AttributeType="{kind}" Center="Node">'
        lines.append(f"{head}{store(values)}</Attribute>\n")
    return "".join(lines)


def _write(file: Path, grid: str) -> None:
    start = '<?xml version="1.0" encoding="UTF-8"?>\n<Xdmf Version="3.0"><Domain>\n'
    file.write_text(f"{start}{grid}</Domain></Xdmf>\n", encoding="utf-8")


def save_xdmf(path: Path, mesh: Mesh) -> None:
    """In one file where VTK can read that. It misreads NaN as text, and all that follows."""

    def grid(store: Store) -> str:
        return f'<Grid Name="Grid">\n{_geometry(mesh, store)}{_attributes(mesh, store)}</Grid>\n'

    arrays = [in_space(mesh.points), _topology(mesh)[1], *mesh.point_data.values()]
    with replacing_with_data(path, ".h5") as (draft, data):
        if all(values.size <= MOST_INLINE and np.isfinite(values).all() for values in arrays):
            _write(draft, grid(_inline))
        else:
            with _in_hdf5(data) as store:
                _write(draft, grid(store))


def save_xdmf_series(path: Path, steps: Iterable[tuple[float, Mesh]]) -> None:
    """Steps with the very same list of blocks share their geometry."""
    with replacing_with_data(path, ".h5") as (draft, data), _in_hdf5(data) as store:
        grids, blocks, geometry = [], None, ""
        for time, mesh in steps:
            if mesh.blocks is not blocks:
                blocks, geometry = mesh.blocks, _geometry(mesh, store)
            grids.append(
                f'<Grid Name="Grid" GridType="Uniform"><Time Value="{time!r}"/>\n'
                f"{geometry}{_attributes(mesh, store)}</Grid>\n"
            )
        head = '<Grid Name="Series" GridType="Collection" CollectionType="Temporal">\n'
        _write(draft, f"{head}{''.join(grids)}</Grid>\n")
