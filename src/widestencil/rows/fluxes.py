"""The known fluxes of Neumann and Robin conditions, as columns of the linear programmes.

The equation holds at such a node too. Its row is Σ a_j (u_j − u₀) + Σ β (g − a u₀) with β ≥ 0, so
it is monotone. An error of O(h) in it is one of O(h²) in the flux.
"""

from typing import NamedTuple

import numpy as np

from .._locks import cached_property
from .._types import Floats, Ints, Mask
from .._vectors import lengths
from ..neighbours.candidates import Candidates
from ..neighbours.layout import Layout

# A node is a corner if a face passes through it, to within the first angle, whose normal differs
# from its own by more than the second. Faces turned by more than the third are back to back.
THROUGH, TURNED, OPPOSED = np.radians([3, 12, 160])
SEARCHED = {2: 20, 3: 60}
# The price of a node's own flux, and of a neighbour's, which is for thin walls. Away from a mesh
# one flux at a corner could mean either face's or the bisector's, so its neighbours' come first.
OWN, LENT, AMBIGUOUS = 0.01, 0.1, 100.0
# That of a free face, whose flux is not known to vanish.
TURNING = 30.0
# An ambiguous one is offered only with this many times the neighbours that were searched.
LAST_RESORT = 3


class Columns(NamedTuple):
    """Extra columns as `Programmes` takes them, each with its row, and its face or else -1."""

    row: Ints
    face: Ints
    first: Floats
    second: Floats
    third: Floats
    price: Floats


class Fluxes:
    """Face k has a u + normal·∇u = g at ``node[k]``. A node has one for each of its conditions.

    A face that is `free` has no condition. Its zero flux serves only to turn back a drift.
    """

    def __init__(
        self, layout: Layout, node: Ints, normal: Floats, a: Floats, g: Floats, free: Mask
    ) -> None:
        self.layout, self.node, self.normal, self.a, self.g = layout, node, normal, a, g
        self.nodes, self.free = np.unique(node[layout.owned[node]]), free

    def reflecting(self) -> "Fluxes":
        """With insulated walls for the free faces."""
        if not self.free.any():
            return self
        return Fluxes(self.layout, self.node, self.normal, self.a, self.g, self.free & False)

    @cached_property
    def _plain_face(self) -> Ints:
        """At each node that has one face with an unambiguous flux, that face; elsewhere -1."""
        face = np.full(len(self.layout.points), -1, np.intc)
        face[self.node] = np.arange(len(self.node))
        face[np.bincount(self.node, minlength=len(face)) > 1] = -1
        face[self.node[self.free]] = -1
        if self.layout.cloud._skin is None:
            nodes = np.flatnonzero(face >= 0).astype(np.intc)
            corners = self.layout.each(lambda lo, hi: self._corners(nodes[lo:hi]), len(nodes), 200)
            face[np.concatenate([nodes[:0], *corners])] = -1
        return face

    def _corners(self, nodes: Ints) -> Ints:
        layout = self.layout
        near = Candidates(nodes, *layout.near(nodes, SEARCHED[layout.dim], False))
        near = near.keep(layout.boundary[near.found] > 0)
        row = near.rows()
        v = near.vectors(layout) / layout.local_steps(nodes[row])
        own, other = (layout.cloud.normals[layout.order[n]] for n in (nodes[row], near.found))
        turn = np.arccos(np.clip(np.einsum("ni,ni->n", own, other), -1, 1))
        through = abs(np.einsum("ni,ni->n", other, v)) < THROUGH * lengths(v)
        through &= other.any(axis=1)  # a pinned node has no face
        return nodes[row[through & (turn > TURNED) & (turn < OPPOSED)]]

    @cached_property
    def beside(self) -> Mask:
        """The nodes near a face. Inside a thin wall they have no row without its flux."""
        layout, nodes = self.layout, np.unique(self.node)
        beside = np.zeros(len(layout.points), bool)

        def mark(lo: int, hi: int) -> None:
            beside[layout.near(nodes[lo:hi], SEARCHED[layout.dim], False)[1]] = True

        layout.each(mark, len(nodes), 200)
        return beside

    def prepare(self) -> None:
        _ = self._plain_face, self.beside

    def columns(self, near: Candidates, count: int) -> Columns:
        """For a face at the vector v, the moments of g − a u₀ = n·∇u(v) + a (u(v) − u₀)."""
        row, face, price = self._offered(near)
        if count < LAST_RESORT * SEARCHED[self.layout.dim]:
            row, face, price = (
                row[price < AMBIGUOUS],
                face[price < AMBIGUOUS],
                price[price < AMBIGUOUS],
            )
        v = self.layout.points[self.node[face]] - self.layout.points[near.nodes[row]]
        normal, a = self.normal[face], self.a[face, None]
        second = (normal + a * v / 2)[:, :, None] * v[:, None]
        second = (second + second.swapaxes(1, 2)) / 2
        third = (normal + a * v / 3)[:, :, None, None] * v[:, None, :, None] * v[:, None, None]
        third = (third + third.swapaxes(1, 2) + third.swapaxes(1, 3)) / 6
        # Like a neighbour, a distant flux pays for its fourth moment, here 4 y³ over its size.
        steps = np.broadcast_to(self.layout.local_steps(near.nodes), (len(near.nodes), v.shape[1]))
        squares = lengths(near.vectors(self.layout) / steps[near.rows()]) ** 2
        spread = np.bincount(near.rows(), squares, len(near.nodes))[row] / self.layout.dim
        y = lengths(v / steps[row]) * np.sqrt(np.diff(near.start)[row] / np.maximum(spread, 1e-300))
        price = price + 4 * y**3 / np.sqrt(1 + 4 * y**2)
        return Columns(row, face, normal + a * v, second, third, price)

    def least(self, near: Candidates, matrices: Floats) -> tuple[Ints, Ints, Floats]:
        """The rows and faces of the nodes' own fluxes, and the least β of each.

        On a flat wall, neighbours no deeper than d need β ≥ 2 n·A n / d.
        """
        row, face, ambiguous = self._own(near.nodes)
        normal, count = self.normal[face], np.bincount(row, minlength=len(near.nodes))[row]
        depth = np.zeros(len(face))
        for v in _padded(near, self.layout)[row].swapaxes(0, 1):
            depth = np.maximum(depth, abs(np.einsum("ni,ni->n", v, normal)))
        own = matrices if len(matrices) == 1 else matrices[row]
        across = (normal[:, None, None] @ own @ normal[:, None, :, None]).min(axis=(1, 2, 3))
        amount = 2 * across / np.where(depth > 0, depth * count, np.inf)
        # An ambiguous flux errs by O(1), which is harmless only in so far as a Robin's a rules.
        stiff = self.a[face] * depth
        share = np.select([self.free[face], ambiguous], [0, stiff / (1 + stiff)], 1)
        return row, face, amount * share

    def _own(self, nodes: Ints) -> tuple[Ints, Ints, Mask]:
        """The faces at some nodes: the place of each one's node among those, its number, and
        whether it is ambiguous."""
        place = np.full(len(self.layout.points), -1, np.intc)
        place[nodes] = np.arange(len(nodes))
        faces = np.flatnonzero(place[self.node] >= 0)
        row = place[self.node[faces]]
        alone = np.bincount(row, minlength=len(nodes)) == 1
        return row, faces, ((self._plain_face[nodes] < 0) & alone)[row]

    def _offered(self, near: Candidates) -> tuple[Ints, Ints, Floats]:
        """The rows, faces and prices of the nodes' own fluxes, and then of their neighbours'."""
        nodes, plain = near.nodes, self._plain_face
        (own_row, own, ambiguous), lends = self._own(nodes), plain[near.found] >= 0
        lent_row = near.rows()[lends]
        # A short arm needs much flux. Across thin cells that must not make a long one cheaper.
        cheap = OWN / self.layout.aspect[self.node[own]] ** 2
        price = np.select([self.free[own], ambiguous], [TURNING, AMBIGUOUS], cheap)
        price = np.append(price, np.full(len(lent_row), LENT))
        return np.append(own_row, lent_row), np.append(own, plain[near.found[lends]]), price


def _padded(near: Candidates, layout: Layout) -> Floats:
    """The vectors to each node's neighbours, and then zeros."""
    row = near.rows()
    v = np.zeros((len(near.nodes), np.diff(near.start).max(initial=0), layout.dim))
    v[row, np.arange(len(row)) - near.start[row]] = near.vectors(layout)
    return v
