"""From a file's tags to a cloud's groups."""

from collections.abc import Iterator

import numpy as np

from .._locks import cached_property
from .._shapes import SHAPES
from .._types import Ints, Mask
from ..formats.mesh import Tag
from .cells import Keys, among, set_keys
from .seams import Joined

# What a tag is called when one of another dimension has its name.
NOUNS = ("point", "curve", "surface", "volume")


class Tagged:
    """A mesh whose seams have been joined, and whose tags are to be sorted."""

    def __init__(self, blocks: list[Ints], joined: Joined, dim: int) -> None:
        self.blocks, self.joined, self.dim = blocks, joined, dim
        # The last entry serves the nodes in no cell.
        self.on_boundary = np.zeros(len(joined.twin) + 1, bool)
        self.on_boundary[joined.skin.facets] = True

    def groups(self, tags: list[Tag]) -> tuple[dict[str, Ints], dict[str, Ints]]:
        """Those on the boundary, and those inside. A curve that is partly each is in both."""
        alike: dict[tuple[str, int], list[Tag]] = {}
        for tag in tags:
            alike.setdefault((tag.name, self.dim - 1 if tag.outer else tag.shape.dim), []).append(
                tag
            )
        outer: dict[str, Ints] = {}
        inner: dict[str, Ints] = {}
        taken: dict[str, Mask] = {}
        # Facets have the first claim to a name, and materials the last.
        for name, dim in sorted(alike, key=lambda key: (self.dim - 1 - key[1]) % (self.dim + 1)):
            on, off = self._split(alike[name, dim], dim)
            if name in taken and np.array_equal(taken[name], on | off):
                continue
            while name in taken or (name in ("boundary", "untagged") and not on.any()):
                name = f"{NOUNS[dim]} {name}"
            for groups, marked in ((outer, on), (inner, off)):
                if marked.any():
                    groups[name], taken[name] = np.flatnonzero(marked), on | off
        return outer, inner

    def _split(self, tags: list[Tag], dim: int) -> tuple[Mask, Mask]:
        """The nodes of the parts that are on the boundary, and of the rest."""
        on, off = np.zeros((2, len(self.on_boundary)), bool)
        for tag in tags:
            for corners, nodes in self._parts(tag):
                if dim == self.dim - 1:
                    outside = among(set_keys(corners), self.joined.outer)
                    on[nodes[outside]] = True
                    nodes = nodes[~outside & (not tag.outer)]
                off[nodes] = True
        on[-1] = off[-1] = False
        if dim < self.dim - 1 and not (off & ~self.on_boundary).any():
            on, off = off, on
        return (on & self.on_boundary)[:-1], off[:-1]

    def _parts(self, tag: Tag) -> Iterator[tuple[Ints, Ints]]:
        """The corners of the tag's cells or of their facets, and all of their nodes."""
        shape, cells = tag.shape, self.joined.twin[tag.cells]
        if tag.outer and shape.dim == self.dim:
            for corners in (cells[:, facet] for facet in shape.facets):
                yield corners, self._completed(corners)
        elif shape.further or not 0 < shape.dim < self.dim:
            yield cells[:, : len(shape.corners)], cells
        else:
            yield cells, self._completed(cells)

    @cached_property
    def _middles(self) -> tuple[Keys, Ints]:
        """The keys of the edges and faces that have a node in their middle, and those nodes."""
        keys, nodes = [np.zeros(0, np.uint64)], [np.zeros(0, np.int64)]
        for block in self.blocks:
            shape = SHAPES[self.dim, block.shape[1]]
            for k, corners in enumerate(shape.further, len(shape.corners)):
                keys.append(set_keys(self.joined.twin[block[:, corners]]))
                nodes.append(self.joined.twin[block[:, k]])
        distinct, first = np.unique(np.concatenate(keys), return_index=True)
        return distinct, np.concatenate(nodes)[first]

    def _completed(self, corners: Ints) -> Ints:
        """Lines or faces that are given by their corners, with any nodes between them; or -1."""
        keys, middles = self._middles
        if not len(keys):
            return corners
        edges = np.stack([corners, np.roll(corners, 1, axis=1)], axis=2)
        wanted = np.column_stack([*map(set_keys, edges.swapaxes(0, 1)), set_keys(corners)])
        place = np.searchsorted(keys, wanted) % len(keys)
        return np.hstack([corners, np.where(keys[place] == wanted, middles[place], -1)])
