"""The error that a small hole, a re-entrant corner or a neck with a flux condition causes.

Rows that are exact on quadratics do not conserve flux. Where u is far from quadratic they make or
lose some, and with no Dirichlet data nearby to absorb that, it shifts u everywhere.
"""

from dataclasses import replace

import numpy as np

from .._checks import name_place, warn
from .._moments import monomials
from .._rows import merge
from .._types import Floats, Ints, Mask
from .._vectors import lengths, unit
from ..neighbours.candidates import Candidates
from ..neighbours.layout import Layout
from .equations import Equations, State
from .system import System

NEAR = {2: 20, 3: 56}
# A wall is concave, or sharply so, if a node near it lies this far behind its tangent plane.
BEHIND, FAR_BEHIND = np.sin(np.radians([5, 30]))
# Walls are back to back if the cosine between their normals is below this.
OPPOSED = -0.8
# They make a neck if they are nearer than this times the nearest interior node.
THIN = 0.8
# The share of the rows' misfits that does not cancel, as measured on holes and corners; and a
# factor on that at a neck's mouth.
UNCANCELLED, AT_MOUTH = 0.35, 0.2
# The user is told of an estimated error above this share of u's range.
DOUBTFUL = 0.03


def warn_if_leaking(system: System, monotone: Equations, state: State) -> None:
    """Accurate rows do no better where monotone ones fail in this way, so those judge both."""
    layout = system.layout
    if not system.total(len(system.flux)) or layout.dim == 1:
        return
    nodes, mouths = _suspects(system)
    if not system.total(len(nodes)):
        return
    state, defect = system.evaluate(monotone, state.u, state.constant), np.zeros(len(system.free))
    if len(nodes):
        defect[system.unknown[nodes]] = UNCANCELLED * _misfit(layout, state, nodes, mouths)
    defect /= state.diagonal
    step = system.newton_step(replace(state, defect=defect), 0.01)
    error = system.greatest(abs(step[0]).max(initial=0))[0] if step else 0.0
    (worst,) = system.greatest(defect.max(initial=0))
    if error > max(DOUBTFUL * state.spread, state.floor * state.stiffness) and worst in defect:
        place = layout.cloud.points[layout.order[system.free[defect == worst]]]
        warn(
            f"u may be wrong by about {error:.2g}: the nodes are too coarse for the hole, corner "
            f"or neck {name_place(place[:1])}, and flux is not conserved there. Refine round it"
        )


def _suspects(system: System) -> tuple[Ints, Mask]:
    """The unknowns on or near concave walls that have a Neumann or Robin condition; and which of
    them are at the mouth of a neck that is only about a cell wide."""
    layout, fluxes = system.layout, system.fluxes
    walls = np.setdiff1d(fluxes.nodes, fluxes.node[fluxes.free]).astype(np.intc)
    concave, sharp, thin = np.zeros((3, len(layout.points)), bool)

    def mark(lo: int, hi: int) -> None:
        near = Candidates(walls[lo:hi], *layout.near(walls[lo:hi], NEAR[layout.dim], False))
        row, v = near.rows(), near.vectors(layout)
        own, other = (layout.cloud.normals[layout.order[n]] for n in (near.nodes[row], near.found))
        height = np.einsum("ni,ni->n", unit(v), own)
        for marks, least in ((concave, BEHIND), (sharp, FAR_BEHIND)):
            behind = np.bincount(row, height > least, hi - lo) > 0
            marks[near.nodes[behind]] = marks[near.found[behind[row]]] = True
        opposed = (np.einsum("ni,ni->n", own, other) < OPPOSED) & (height < -FAR_BEHIND)
        across, inward = np.full((2, hi - lo), np.inf)
        for least_of, chosen in ((across, opposed), (inward, layout.boundary[near.found] == 0)):
            np.minimum.at(least_of, row[chosen], lengths(v[chosen]))
        # A shell that is thin throughout has no interior nodes, and no mouth.
        thin[near.nodes] = (across < THIN * inward) & (inward < np.inf)

    if not layout.cloud._region.convex:
        layout.prepare_near()
        layout.each(mark, len(walls), 200)
    nodes = system.free[concave[system.free]].astype(np.intc)
    return nodes, (sharp & thin)[nodes]


def _misfit(layout: Layout, state: State, nodes: Ints, mouths: Mask) -> Floats:
    """Σ a_j |u_j − q_j| over each row, with q the quadratic that best fits u nearby. A mouth has
    too few nodes to show how u bends, so there q is constant."""
    u, powers = state.u, monomials(layout.dim, False)[:, :2]

    def basis(v: Floats) -> Floats:
        return np.concatenate([v, np.ones((*v.shape[:2], 1))], axis=2)[..., powers].prod(axis=3)

    found, _, v = layout.around(nodes, NEAR[layout.dim])
    scale = np.maximum(abs(v).max(axis=1, keepdims=True), 1e-300)
    weight = 1 / (np.arange(found.shape[1]) + 3.0)[:, None] ** 2  # they come nearest first
    rises = (u[found] - u[nodes, None])[..., None]
    fit = np.linalg.pinv(weight * basis(v / scale), 1e-9) @ (weight * rises)
    fit[mouths], total = 0, np.zeros(len(nodes))
    for piece in state.pieces:
        _, at, row = np.intersect1d(nodes, piece.nodes, True, return_indices=True)
        for factor, rows in [] if piece.is_condition else merge(piece.term._parts):
            weights = np.broadcast_to(factor, len(piece.nodes))[row, None] * rows.weights[row]
            columns, own = rows.columns[row], nodes[at, None]
            fitted = basis((layout.points[columns] - layout.points[own]) / scale[at]) @ fit[at]
            misses = abs(u[columns] - u[own] - fitted[..., 0])
            total[at] += (weights * misses).sum(axis=1)
    return total * np.where(mouths, AT_MOUTH, 1)
