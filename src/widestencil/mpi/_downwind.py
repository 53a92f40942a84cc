"""A preconditioner for upwind rows, which solves each rank's own exactly.

Policy iteration needs exact solves. They then take an iteration for each rank that a path crosses.
"""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ._multigrid import own_block
from ._team import Team

# The factors of loops may have this many entries for each row, at worst.
FILL = 20


class Downwind:
    """The context of a PETSc preconditioner of the type ``python``."""

    def __init__(self, order: np.ndarray, factors: Any) -> None:
        self.order, self.factors = order, factors

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        x.array[self.order] = self.factors.solve(b.array_r[self.order])


def use_downwind(team: Team, krylov: Any, matrix: Any, factorable: bool) -> bool:
    """Returns False if a block is singular, or has large loops and is not `factorable`."""
    block, factors = own_block(matrix), None
    # SciPy numbers the loops in the order of their dependence, in which the factors do not fill in.
    label = connected_components(block, connection="strong")[1]
    order = np.argsort(label, kind="stable")
    small = (np.bincount(label) ** 2).sum() <= FILL * len(label)
    if small or factorable:
        ordering = "NATURAL" if small else "COLAMD"
        try:
            factors = splu(block[order][:, order].tocsc(), ordering, 0, relax=1, panel_size=1)
        except RuntimeError:  # singular
            factors = None
    if team.meet(factors is None).any():
        return False
    krylov.setType("gmres")
    krylov.getPC().setType("python")
    krylov.getPC().setPythonContext(Downwind(order, factors))
    return True
