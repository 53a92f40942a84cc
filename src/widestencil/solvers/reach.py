"""Parts of the domain that no boundary condition and no decay can reach.

A constant added to u there changes no equation, so there is no solution, or else many.
"""

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import breadth_first_order, connected_components

from .._checks import name_nodes, name_place, warn
from .._rows import merge
from .._types import Floats, Mask
from ..linalg.jacobian import Jacobian
from .equations import Equations, State
from .system import System

# Far beyond any obstacle, and yet its cube is finite.
SHIFT = 1e60
# The times that nodes which answer to the shift are made anchors, before the search is given up.
ROUNDS = 3
# F is unchanged if it moves by less than this share of itself.
SAME = 1e-9
# Second-order rows balance rough data to within this share, and that of one cell in the width.
SLIGHT = 0.02


def refuse_floating(system: System, equations: Equations, state: State) -> None:
    """The active rows tell where to look. Other rows might reach further, so F itself decides."""
    size, free = len(system.unknown), system.free
    anchored = np.zeros(size, bool)
    anchored[system.fixed] = True
    anchored[free] = system.collect(state.pieces, lambda term: term._decays()) > 0
    if state.singular_rows is not None:  # they have an error of their own, if they stay so
        anchored[free] |= state.singular_rows
    if not system.total((~anchored[free]).sum()):
        return
    rows = [(piece.nodes, merge(piece.term._parts)) for piece in state.pieces]
    jacobian = Jacobian(rows, system.unknown, state.diagonal, 0.0, state.governed)
    entries = jacobian.links(np.arange(size, dtype=np.intc), size).tocoo()
    # From each node to those whose rows use it.
    users = csr_array((entries.data > 0, (entries.col, free[entries.row])), (size, size))
    if system.has_null_space(state):  # one body may float, since its mean is then fixed
        names = system.layout.names(free)
        anchored[free] = names == -system.greatest(-names.astype(float).min(initial=np.inf))[0]
        users = users + users.T
    at_rest = None
    for _ in range(ROUNDS):
        adrift = ~_reached(system, users, anchored)
        # Conditions that only copy each other have a warning of their own.
        if not system.total(adrift[free][state.governed].sum()):
            return
        at_rest = _values(system, equations, np.zeros(size)) if at_rest is None else at_rest
        moved = np.zeros(len(free), bool)
        for shift in (SHIFT, -SHIFT):
            values = _values(system, equations, np.where(adrift, shift, 0.0))
            moved |= ~np.isclose(values, at_rest, rtol=SAME, atol=0, equal_nan=True)
        if not system.total((moved & adrift[free]).sum()):
            _refuse(system, users, adrift & system.layout.owned)
        anchored[free] |= moved & adrift[free]


def _values(system: System, equations: Equations, u: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return system.collect(equations.pieces(u), lambda term: term.value)


def _reached(system: System, users: csr_array, anchored: Mask) -> Mask:
    size, reached, count = len(anchored), anchored.astype(float), -1.0
    while count < (count := system.total(reached[system.free].sum())):
        system.share(reached)
        graph = vstack([users, csr_array(reached[None] > 0)], "csr")
        graph.resize((size + 1, size + 1))
        reached[breadth_first_order(graph, size, return_predecessors=False)[1:]] = 1
        if system.layout.owns_all:
            break
    system.share(reached)
    return reached > 0


def _refuse(system: System, users: csr_array, adrift: Mask) -> None:
    layout, cloud, nodes = system.layout, system.layout.cloud, np.flatnonzero(adrift)
    if not len(nodes):
        system.total(0)  # another rank raises, and this one hears of it
    label = connected_components(users[nodes][:, nodes], directed=False)[1]
    nodes = nodes[label == np.bincount(label).argmax()]
    body = layout.order[nodes]
    groups = [repr(name) for name, own in cloud.groups.items() if np.isin(own, body).any()]
    if groups:
        cause = (
            f"bounded by {', '.join(groups)}. It is a separate body with only Neumann conditions "
            "or none, or no drift leads out of it. Give it a Dirichlet or Robin condition, or "
            "solve it alone"
        )
    else:
        cause = "since no drift leads out of it. Add diffusion or decay there, or pin a node of it"
    raise ValueError(
        f"nothing fixes u on the part of the domain {name_place(cloud.points[body])} "
        f"({name_nodes(layout.names(nodes))}), {cause}"
    )


def refuse_incompatible(system: System, equations: Equations, state: State, warns: bool) -> None:
    """The constant should be a discretisation error: small beside the terms that balance in F."""
    scheme, layout = system.scheme, system.layout
    at_rest = system.evaluate(equations, np.zeros_like(state.u))
    source, own = abs(at_rest.defect * at_rest.diagonal), system.unknown[layout.nodes]
    if system.total(len(own)):
        # The source's size, and that of F on a Hessian that would carry the flux.
        squares = np.zeros(len(system.unknown))
        for piece in state.pieces:
            for scale, rows in piece.term._parts:
                v = layout.points[rows.columns] - layout.points[piece.nodes, None]
                squares[piece.nodes] += scale * np.einsum("nk,nki,nki->n", rows.weights, v, v)
        diffusion = system.mean(squares[layout.nodes]) / 4
        flux = system.mean(abs(system.flux_data()[2]))
        size = system.mean(source[own])
        size += diffusion * flux / (scheme.width * system.mean(layout.spacing))
    else:
        size = system.mean(source)
    share = min(0.5, 1.5 * scheme.band.radius / scheme.width + 1 / scheme.band.radius**2)
    rounding = system.mean(state.diagonal) * (state.floor + 10 * system.least_range)
    if abs(state.constant) > share * size + rounding:
        raise ValueError(
            f"the {'Neumann' if len(layout.cloud.boundary) else 'periodic'} data are incompatible "
            f"with the equation: there is a solution only if {state.constant:.3g} is added to f. "
            "Balance the boundary's flux against the source, fix u somewhere with a Dirichlet or "
            "Robin condition, or pass ergodic=True to find that constant"
        )
    second_order = not system.total(sum(piece.is_condition for piece in state.pieces))
    if (
        warns
        and second_order
        and abs(state.constant) > (SLIGHT + 1 / scheme.width) * size + rounding
    ):
        warn(
            f"the data do not balance, so {state.constant:.3g} was added to f. Check the "
            "boundary's flux against the source, or pass ergodic=True if that constant is wanted"
        )
