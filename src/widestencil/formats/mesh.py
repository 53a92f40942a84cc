"""What a reader returns: a file's nodes, cells, tags and data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._shapes import NAMED, Shape
from .._types import Floats, Ints, Mask

Array: TypeAlias = NDArray[Any]

# Cell data that number the parts of the boundary, and that number materials alone.
GROUP_ARRAYS = ("gmsh:physical", "cellentityids")
MATERIAL_ARRAYS = (
    *("material", "materials", "material_id", "materialid", "materialids", "mat_id"),
    *("attribute", "region", "subdomains", "cell_tags", "medit:ref", "objectid"),
)
# The point data in which a saved file marks its groups begin with these.
GROUP, INTERIOR_GROUP = "group:", "interior_group:"
# Tags above this stand for none, as the largest size_t does in FEniCS.
LARGEST_TAG = 2**31 - 2


class UnsupportedError(ValueError):
    """A sound file that holds something that we cannot use."""


class Block(NamedTuple):
    shape: Shape
    cells: Ints
    rows: Ints | slice = slice(None)  # each cell's place in the file's cell data


class Tag(NamedTuple):
    """Some of the cells of one group. Tags of one name and dimension add up."""

    name: str
    shape: Shape
    cells: Ints
    outer: bool = False  # whether it means only the cells' facets on the boundary


def node_set(name: str, nodes: Ints) -> Tag:
    return Tag(name, NAMED["vertex"], nodes[:, None])


@dataclass
class Mesh:
    points: Floats
    blocks: list[Block]
    tags: list[Tag] = field(default_factory=list)
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    # In a piece, the nodes whose values belong to another.
    ghosts: Mask | None = None
    # Whether the format marks no end, so that only the cells can show that some are missing.
    open_ended: bool = False

    def __post_init__(self) -> None:
        with np.errstate(invalid="ignore"):  # a damaged file may hold a signalling NaN
            self.points = np.asarray(self.points, float)
        self.blocks = [block for block in self.blocks if len(block.cells)]
        self.tags = [tag for tag in self.tags if len(tag.cells)]
        for cells in [block.cells for block in self.blocks] + [tag.cells for tag in self.tags]:
            if cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= len(self.points):
                raise ValueError(f"a cell has a node that is not among the {len(self.points):,}")
        for name, values in self.point_data.items():
            expect(len(values), len(self.points), f"values of {name!r}")

    @property
    def dim(self) -> int:
        return max((block.shape.dim for block in self.blocks), default=0)


def expect(found: int, claimed: int, what: str) -> None:
    if found != claimed:
        raise ValueError(f"there are {found:,} {what} where there should be {claimed:,}")


def integers(values: Array) -> Ints:
    """Whole numbers that may have been read as floats."""
    if values.dtype.kind in "iub":
        return values if values.dtype.kind == "i" else values.astype(np.int64)
    if not ((abs(values) < 2**53) & (values == np.floor(values))).all():
        raise ValueError("a count or a node number is not an integer")
    return values.astype(np.int64)


def by_value(values: Array) -> Iterator[tuple[int, Ints]]:
    """Each value, with the places that hold it."""
    if len(values):
        order = np.argsort(values, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
            yield int(values[rows[0]]), rows


def numbered(
    block: Block, numbers: Array, least: int = 1, names: Mapping[tuple[int, int], str] | None = None
) -> list[Tag]:
    """A tag for each number from `least` on, named by dimension and number if it has a name."""
    numbers = np.where((numbers >= least) & (numbers <= LARGEST_TAG), numbers, least - 1)
    return [
        Tag((names or {}).get((block.shape.dim, k), str(k)), block.shape, block.cells[rows])
        for k, rows in by_value(numbers)
        if k >= least
    ]


def are_tags(values: Array) -> bool:
    return values.size == len(values) and bool((values == np.floor(values)).all())


def any_tags(blocks: list[Block], cell_data: Mapping[str, Array]) -> list[Tag]:
    """Cells that are there for their tags may call them anything."""
    marks = next((values.ravel() for values in cell_data.values() if are_tags(values)), None)
    return [] if marks is None else [tag for b in blocks for tag in numbered(b, marks[b.rows])]


def tags_in(
    blocks: list[Block],
    cell_data: Mapping[str, Array],
    names: Mapping[tuple[int, int], str] | None = None,
) -> list[Tag]:
    """The tags in the first array of cell data whose name says that it holds some."""
    arrays = {name.lower(): values for name, values in cell_data.items()}
    dim, tags = max((block.shape.dim for block in blocks), default=0), []
    for block in blocks:
        for key in GROUP_ARRAYS + (MATERIAL_ARRAYS if block.shape.dim == dim else ()):
            if key in arrays and are_tags(arrays[key]):
                least = int(key in GROUP_ARRAYS)
                tags += numbered(block, arrays[key].ravel()[block.rows], least, names)
                break
    return tags


def by_position(block: Block, points: Floats) -> Block:
    """Where programs differ in how they order the later nodes of a solid: by where they lie."""
    shape, first = block.shape, len(block.shape.corners)
    if shape.dim < 3 or not shape.further or not len(block.cells):
        return block
    x = points[block.cells[:: 1 + len(block.cells) // 200]]
    middles = np.stack([x[:, list(corners)].mean(axis=1) for corners in shape.further], axis=1)
    gaps = ((middles[:, :, None] - x[:, None, first:]) ** 2).sum(axis=(0, 3))
    order = first + gaps.argmin(axis=1)
    if len(set(order)) < len(order):
        raise UnsupportedError(f"the order of the nodes in its {shape.name} cells is unclear")
    return Block(shape, block.cells[:, [*range(first), *order]])


class Numbering:
    """The places of things that a file numbers as it likes."""

    def __init__(self, numbers: Ints, noun: str) -> None:
        self.noun, self.order = noun, np.argsort(numbers, kind="stable").astype(np.intc)
        self.sorted = numbers[self.order].astype(np.int64)
        steps = np.diff(self.sorted)
        if not steps.all():
            raise ValueError(f"two {noun}s have the number {self.sorted[1:][steps == 0][0]}")
        self.consecutive = bool((steps == 1).all())

    def known(self, numbers: Ints) -> Ints:
        return numbers[np.isin(numbers, self.sorted)]

    def __call__(self, numbers: Ints) -> Ints:
        if not numbers.size:
            return numbers
        if len(self.sorted) and self.sorted[0] <= numbers.min() <= numbers.max() <= self.sorted[-1]:
            if self.consecutive:
                return self.order[numbers - self.sorted[0]]
            places = np.searchsorted(self.sorted, numbers)
            if (self.sorted[places] == numbers).all():
                return self.order[places]
        missing = np.setdiff1d(numbers, self.sorted)[0]
        raise ValueError(f"{self.noun} {missing} is used but not defined")


def same_places(points: Floats) -> Ints:
    """For each point, the first with the very same coordinates."""
    order = np.lexsort(points.T)
    fresh = np.append(True, (points[order[1:]] != points[order[:-1]]).any(axis=1))[: len(order)]
    first = np.empty(len(points), np.int64)
    first[order] = order[fresh][np.cumsum(fresh) - 1]
    return first


def merged(pieces: Sequence[Mesh], numbers: Ints | None = None) -> Mesh:
    """One mesh, with each node that pieces share once: by global `numbers`, or else by place."""
    pieces = [piece for piece in pieces if len(piece.points)]
    if len(pieces) < 2:
        return pieces[0] if pieces else Mesh(np.empty((0, 3)), [])
    points = np.concatenate([piece.points for piece in pieces])
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    first = same_places(points)
    if numbers is not None:
        _, kept, new = np.unique(numbers, return_index=True, return_inverse=True)
    if numbers is None or (first[kept[new]] != first).any():
        # Nodes that one piece itself keeps apart may be the two faces of a slit.
        owner = np.repeat(np.arange(len(pieces)), np.diff(starts))
        pairs, count = np.unique(first * len(pieces) + owner, return_counts=True)
        apart = np.isin(first, pairs[count > 1] // len(pieces))
        kept, new = np.unique(np.where(apart, np.arange(len(points)), first), return_inverse=True)
    ghosts = [np.zeros(len(p.points), bool) if p.ghosts is None else p.ghosts for p in pieces]
    owned = np.flatnonzero(~np.concatenate(ghosts))[::-1]
    kept[new[owned]] = owned
    own = np.split(new, starts[1:-1])
    return Mesh(
        points[kept],
        [Block(b.shape, at[b.cells]) for piece, at in zip(pieces, own) for b in piece.blocks],
        [t._replace(cells=at[t.cells]) for piece, at in zip(pieces, own) for t in piece.tags],
        {
            name: np.concatenate([piece.point_data[name] for piece in pieces])[kept]
            for name in pieces[0].point_data
            if all(name in piece.point_data for piece in pieces)
        },
    )
