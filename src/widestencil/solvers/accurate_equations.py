"""The accurate equation at the interior nodes, and accurate Neumann and Robin conditions."""

import numpy as np

from .._rows import gradient_of, hessian_of
from .._types import Floats, Mask
from .._vectors import congruent
from ..operators.accurate import AccurateOperators
from ..operators.operators import Operator
from ..operators.terms import Term
from ..rows.splines import NODES_PER_STENCIL
from .equations import Piece
from .system import System

# A matrix is degenerate if its second eigenvalue is below this share of the first.
DEGENERATE = 0.02
# Walls are back to back if the cosine between their normals is below this.
OPPOSED = -0.8


class AccurateEquations:
    def __init__(self, system: System, ops: AccurateOperators, interior: Operator) -> None:
        self.system, self.ops, self.interior, layout = system, ops, interior, system.layout
        self.at_boundary = layout.accurate_weights(system.flux, ops._order, gradient_of(layout.dim))
        self.usable = self.spread(ops._weights.usable, self.at_boundary.usable)
        # With no condition to be accurate in, a free node keeps its monotone row.
        self.usable[system.unknown[system.unbound]] = False
        if not layout.symmetric:
            self.usable &= ~self.reach(self.spread(np.zeros(len(layout.nodes), bool), self._thin()))

    def _thin(self) -> Mask:
        """The Neumann and Robin nodes that have another wall behind them. Too few layers of nodes
        lie between for a spline, and its error in the flux would be divided by the thickness."""
        layout, nodes = self.system.layout, self.system.flux
        normals = layout.cloud.normals[layout.order]
        count = NODES_PER_STENCIL[layout.dim, max(self.ops._order, 3)]

        def task(lo: int, hi: int) -> Mask:
            found, _, v = layout.around(nodes[lo:hi], count)
            own = normals[nodes[lo:hi], :, None]
            behind = (normals[found] @ own < OPPOSED) & (v @ own < 0)
            return np.asarray(behind.any(axis=(1, 2)))

        return np.concatenate([np.zeros(0, bool), *layout.searching(task, len(nodes), 10 * count)])

    def spread(self, interior: Mask, boundary: Mask | bool = False) -> Mask:
        """Marks on the two sets of rows, in the order of the unknowns."""
        system, marked = self.system, np.empty(len(self.system.free), bool)
        marked[system.unknown[system.layout.nodes]] = interior
        marked[system.unknown[system.flux]] = boundary
        return marked

    def pieces(self, u: Floats) -> list[Piece]:
        system = self.system
        equation = Piece(system.layout.nodes, self.interior(u), False)
        if not len(system.flux):
            return [equation]
        parts = tuple(zip(-system.flux_data()[1].T, self.at_boundary.rows.values()))
        value = sum(scale * system.scheme.apply(rows, u, system.flux) for scale, rows in parts)
        return [equation, system.condition(u, Term(np.asarray(value), parts))]

    def degenerate(self, u: Floats) -> Mask:
        """Where the equation has diffusion along one direction only."""
        layout, rows = self.system.layout, self.ops._weights.rows
        if layout.dim == 1:
            return np.zeros(len(self.usable), bool)
        entry = {id(rows[d]): d for d in hessian_of(layout.dim)}
        diffusion = np.zeros((len(layout.nodes), layout.dim, layout.dim))
        for scale, part in self.interior(u)._parts:
            if id(part) in entry:
                a, b = entry[id(part)]
                diffusion[:, a, b] += scale / 2
                diffusion[:, b, a] += scale / 2
        whiten = np.asarray(np.linalg.inv(layout.metric(layout.nodes)), float)
        return self.spread(
            _is_thin(diffusion) & _is_thin(congruent(whiten.swapaxes(1, 2), diffusion))
        )

    def reach(self, marked: Mask) -> Mask:
        """The marked unknowns, and those whose accurate stencils hold one."""
        nodes = self.system.moved(np.zeros(len(self.system.unknown)), marked.astype(float)) > 0
        return marked | self.spread(self.ops._weights.reach(nodes), self.at_boundary.reach(nodes))


def _is_thin(matrices: Floats) -> Mask:
    trace = np.einsum("nii->n", matrices)
    products = (trace**2 - np.einsum("nij,nij->n", matrices, matrices)) / 2  # of eigenvalues
    return np.asarray(products < DEGENERATE * trace**2)
