"""Equations whose coefficients depend on the gradient.

Such an equation is linearised about a rough gradient p. The true one is then fitted to the nodes of
the equation's own row, with that row's weights w. So the drift b = ∂F/∂p only tilts the row, to
w_j (1 + v_j·λ) with λ = (Σ w v vᵀ)⁻¹ b. That is a centred difference, and is monotone with
v_j·λ cut to within ±1. What the row then does not carry of b is upwinded.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._rows import Rows
from .._types import Floats, Ints
from ..schemes.scheme import Scheme
from .terms import Term

# Added to a row's second moments, as a share of their diagonal, in case it lies along a line.
RIDGE = 1e-9
# The share of their size by which u and p are moved. It keeps F's rounding below any tolerance.
STEP = 1e-5
# A tilt of 1 would cut a link, and a drift towards a peak could then trap the walk there.
TILT = 0.8


def sensitivities(
    function: Callable[[Floats, Floats], Floats], u: Floats, p: Floats
) -> tuple[Floats, Floats]:
    """The derivatives of a function in u and in p at each row, by centred differences."""
    slopes = []
    for k, given in enumerate(np.column_stack([u, p]).T):
        typical = np.ptp(given) + 1e-3 * abs(given).max()
        step = STEP * (abs(given) * (k > 0) + (typical or 1))

        def moved(by: Floats, k: int = k) -> Floats:
            return function(u + by * (k == 0), p + by[:, None] * (np.arange(p.shape[1]) == k - 1))

        slopes.append((moved(step) - moved(-step)) / (2 * step))
    return slopes[0], np.column_stack(slopes[1:])


def tilted(
    scheme: Scheme,
    nodes: Ints,
    term: Term,
    u: Floats,
    p: Floats,
    drift: Floats,
    upwind: Callable[[Floats], Term],
) -> Term:
    """term + drift·(∇u − p)."""
    size, dim = p.shape
    here, none = nodes[:, None].astype(np.intc), np.zeros((size, 1))
    # A gradient on rows that jump would make F jump too.
    jumps = [(s, rows, np.logical_or(rows.wide, rows.tied)) for s, rows in term._parts]
    steady = [(s * ~where, rows) for s, rows, where in jumps if not where.all()]
    others = [(s * where, rows) for s, rows, where in jumps if where.any()]
    columns = np.hstack([here, *(rows.columns for _, rows in steady)])
    weights = np.hstack([none, *(np.reshape(s, (-1, 1)) * rows.weights for s, rows in steady)])
    used = weights.any(axis=0) | (np.arange(weights.shape[1]) == 0)
    columns, weights = np.ascontiguousarray(columns[:, used]), weights[:, used]
    v = [x[columns] - x[here] for x in scheme.layout.points.T]
    moments = np.empty((size, dim, dim))
    for a, b in zip(*np.triu_indices(dim)):
        moments[:, a, b] = moments[:, b, a] = np.einsum("nk,nk,nk->n", weights, v[a], v[b])
    diagonal = np.einsum("nii->ni", moments)
    ridge = np.where(diagonal > 0, RIDGE * diagonal, 1)[:, None] * np.eye(dim)
    pull = np.linalg.solve(moments + ridge, drift[..., None])
    tilt = weights * np.clip(sum(pull[:, a] * v[a] for a in range(dim)), -TILT, TILT)
    carried = np.column_stack([np.einsum("nk,nk->n", tilt, along) for along in v])
    rows, bound = Rows(columns, np.ascontiguousarray(weights + tilt)), term._bound
    change = scheme.apply(Rows(columns, np.ascontiguousarray(tilt)), u, nodes)
    term = replace(
        term,
        value=term.value + change - np.einsum("ni,ni->n", carried, p),
        _parts=((1.0, rows), *others),
        _bound=lambda: 2 * bound(),
    )
    rest = drift - carried
    rest[(abs(rest) <= 1e3 * RIDGE * abs(drift).max(axis=1, keepdims=True)).all(axis=1)] = 0
    return term + upwind(rest) - np.einsum("ni,ni->n", rest, p) if rest.any() else term
