"""The known fluxes of Neumann and Robin conditions, as columns of the linear programmes.

The equation holds at such a node too. Its row is Σ a_j (u_j − u₀) + Σ β (g − a u₀) with β ≥ 0, so it
is monotone. An error of O(h) in it is one of O(h²) in the flux.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints, Mask
from .._vectors import lengths
from ..neighbours.candidates import Candidates
from ..neighbours.layout import Layout

# A node is a corner if a face passes through it, to within the first angle, whose normal differs
# from its own by more than the second. Faces turned by more than the third are back to back.
THROUGH, TURNED, OPPOSED = np.radians([3, 12, 160])
SEARCHED = {2: 20, 3: 60}
# A smooth node uses its own flux, and its neighbours' only if it must, as across a thin wall. At a
# corner one flux could mean either face's or the bisector's, so there it is the other way round.
CHEAP, DEAR = 0.01, 100.0


class Columns(NamedTuple):
    """Extra columns as `Programmes` takes them, each with its row, and its face or else -1."""

    row: Ints
    face: Ints
    first: Floats
    second: Floats
    price: Floats


class Fluxes:
    """Face k has a u + normal·∇u = g at ``node[k]``. A node has one for each of its conditions."""

    def __init__(self, layout: Layout, node: Ints, normal: Floats, a: Floats, g: Floats) -> None:
        self.layout, self.node, self.normal, self.a, self.g = layout, node, normal, a, g
        self.nodes = np.unique(node[layout.owned[node]])

    @cached_property
    def _smooth_face(self) -> Ints:
        """At each node that is no corner its one face, and elsewhere -1."""
        face = np.full(len(self.layout.points), -1, np.intc)
        face[self.node] = np.arange(len(self.node))
        face[np.bincount(self.node, minlength=len(face)) > 1] = -1
        nodes = np.flatnonzero(face >= 0).astype(np.intc)
        corners = self.layout.each(lambda lo, hi: self._corners(nodes[lo:hi]), len(nodes), 200)
        face[np.concatenate([nodes[:0], *corners])] = -1
        return face

    def _corners(self, nodes: Ints) -> Ints:
        layout = self.layout
        near = Candidates(nodes, *layout.near(nodes, SEARCHED[layout.dim], False))
        near = near.keep(layout.boundary[near.found] > 0)
        row, v = near.rows(), near.vectors(layout)
        own, other = (layout.cloud.normals[layout.order[n]] for n in (nodes[row], near.found))
        turn = np.arccos(np.clip(np.einsum("ni,ni->n", own, other), -1, 1))
        through = abs(np.einsum("ni,ni->n", other, v)) < THROUGH * lengths(v)
        return nodes[row[through & (turn > TURNED) & (turn < OPPOSED)]]

    def prepare(self) -> None:
        _ = self._smooth_face

    def columns(self, near: Candidates) -> Columns:
        """For a face at the vector v, g − a u₀ is (n + a v)·∇u + (n + a v / 2)·D²u v."""
        nodes, smooth, row = near.nodes, self._smooth_face, near.rows()
        corner = smooth[nodes] < 0
        place = np.full(len(smooth), -1, np.intc)
        place[nodes] = np.arange(len(nodes))
        own = np.flatnonzero(place[self.node] >= 0)
        own_row = place[self.node[own]]
        lent: Mask = (smooth[near.found] >= 0) & (np.bincount(own_row, minlength=len(nodes)) > 0)[
            row
        ]
        replaced = corner & (np.bincount(row[lent], minlength=len(nodes)) > 0)
        price = np.append(
            np.where(replaced[own_row], DEAR, CHEAP), np.where(corner[row[lent]], CHEAP, DEAR)
        )
        row, face = np.append(own_row, row[lent]), np.append(own, smooth[near.found[lent]])
        v = self.layout.points[self.node[face]] - self.layout.points[nodes[row]]
        normal, a = self.normal[face], self.a[face, None]
        second = (normal + a * v / 2)[:, :, None] * v[:, None]
        return Columns(row, face, normal + a * v, (second + second.swapaxes(1, 2)) / 2, price)
