"""Small linear programmes, one for each node."""

import numpy as np

from .._types import Floats


def linprog(matrix: Floats, target: Floats, cost: Floats) -> Floats:
    """For each node the x ≥ 0 of least cost·x with matrix x = target; zero if there is none."""
    from scipy import optimize  # slow to import, and needed nowhere else

    x = np.zeros(cost.shape)
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for node in range(len(x)):
        result = optimize.linprog(cost[node], A_eq=matrix[node], b_eq=target[node], options=tight)
        if result.success:
            x[node] = np.maximum(result.x, 0)
    return x
