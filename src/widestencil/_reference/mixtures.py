"""The best mixture of a family's rows, in 3D.

Row k is exact for a matrix M_k of trace 1, and has the value d_k. Any ξ ≥ 0 gives a positive row
for A = Σ ξ_k M_k. The best ξ solves a convex programme, here by Dantzig and Wolfe's method: A is a
mean of known controls, and the dual solution H, a Hessian, shows which control to add.
"""

import numpy as np

from .._types import Floats, Ints
from .frames import lowest_shift

# A symmetric matrix is stored as these entries, the last three times √2, so that A : H is a dot.
ENTRIES = ([0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1])
FACTORS = np.sqrt([1, 1, 1, 2, 2, 2])
# The rows in a mixture: one for each constraint.
MIXED = 7
# The duality gap at which to stop, as a share of the largest value; and a limit on the pivots.
GAP, PIVOTS = 1e-14, 600
# In the same units, the price of the artificial columns that make the first basis.
ARTIFICIAL = 1e3
# Where the method starts: a Hessian with no symmetry, so that no pivot is degenerate.
START = np.array([1.03, 0.98, 1.01, 0.013, -0.021, 0.017])


def pack(matrices: Floats) -> Floats:
    return matrices[..., ENTRIES[0], ENTRIES[1]] * FACTORS


def unpack(packed: Floats) -> Floats:
    return (packed / FACTORS)[..., [[0, 5, 4], [5, 1, 3], [4, 3, 2]]]


def best_mixture(
    d: Floats, matrices: Floats, parameter: Floats, determinant: bool
) -> tuple[Floats, Ints, Floats]:
    """The least value, and the rows and their ξ.

    With `determinant` that is of ξ·d − 3 (f det A)^⅓ over tr A = 1, for the parameter f. Otherwise
    it is of ξ·d over r ⪯ A ⪯ 1, for the parameter r.
    """
    size = len(d)
    value, which, share = np.empty(size), np.zeros((size, MIXED), np.intc), np.zeros((size, MIXED))
    matrices, parameter = np.broadcast_to(matrices, (*d.shape, 6)), np.broadcast_to(parameter, size)
    for i in range(size):
        xi = _mixture(d[i], matrices[i], parameter[i], determinant)
        value[i] = xi @ d[i]
        if determinant:
            value[i] -= 3 * np.cbrt(parameter[i] * max(np.linalg.det(unpack(xi @ matrices[i])), 0))
        used = np.flatnonzero(xi)
        which[i, : len(used)], share[i, : len(used)] = used, xi[used]
    return value, which, share


def _control(hessian: Floats, parameter: float, determinant: bool) -> tuple[Floats, float]:
    """The A that is best for a Hessian, and the term that is added to A : H."""
    spectrum, vectors = np.linalg.eigh(unpack(hessian))
    if determinant:
        weights = 1 / lowest_shift(spectrum, np.array(parameter))[1]
        weights /= weights.sum()
        cost = -3 * np.cbrt(parameter * weights.prod())
    else:
        weights, cost = np.where(spectrum > 0, parameter, 1), 0
    return pack(vectors * weights @ vectors.T), cost


def _mixture(d: Floats, matrices: Floats, parameter: float, determinant: bool) -> Floats:
    """The simplex method for the least ξ·d + η·cost with Σ ξ M − Σ η A = 0 and Σ η = 1."""
    scale = max(abs(d).max(), np.cbrt(parameter) * determinant) or 1.0
    d, parameter = d / scale, parameter / scale**3 if determinant else parameter
    if determinant and parameter < GAP**3:
        return np.eye(len(d))[d.argmin()]
    control, cost = _control(START - 1, 1.0 if determinant else parameter, determinant)
    basis = np.diag(np.append(np.where(control < 0, -1.0, 1.0), 1))
    basis[:6, 6] = -control
    costs = np.append(np.full(6, ARTIFICIAL), cost * np.cbrt(parameter))
    names = np.full(MIXED, -1)
    for _ in range(PIVOTS):
        inverse = np.linalg.inv(basis)
        dual = costs @ inverse
        name = (d - matrices @ dual[:6]).argmin()
        column, cost = np.append(matrices[name], 0), d[name]
        if cost - column @ dual > -GAP or name in names:
            control, cost = _control(dual[:6], parameter, determinant)
            name, column = -1, np.append(-control, 1)
            if cost - column @ dual > -GAP:
                break
        step = inverse @ column
        ratios = np.maximum(inverse[:, 6], 0) / np.maximum(step, 1e-300)
        leaving = np.where(step > 1e-9 * abs(step).max(), ratios, np.inf).argmin()
        basis[:, leaving], costs[leaving], names[leaving] = column, cost, name
    amounts = np.maximum(np.linalg.inv(basis)[:, 6], 0)
    xi = np.bincount(names[names >= 0], amounts[names >= 0], len(d)).astype(float)
    return xi / xi.sum() if determinant else xi
