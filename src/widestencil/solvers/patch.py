"""The part of a large problem where its residual is.

On a degenerate equation the best directions settle last along thin strips. Newton steps on those
alone, with u held elsewhere, cost a small part of one on the whole.
"""

import numpy as np

from .._types import Ints
from ..linalg.linear import Solver
from ..schemes.scheme import Scheme
from .equations import State
from .system import System

# A patch is made of boxes of 2^BITS nodes, which hold this share of the squared residual.
BITS, SHARE = 8, 0.95
# A patch with more of the rows than this saves nothing.
LARGEST = 0.3


class Patch(System):
    def __init__(self, whole: System, scheme: Scheme) -> None:
        super().__init__(scheme, whole.conditions)
        self.has_dirichlet, self.least_range = True, whole.least_range
        self.greatest_range, self.modest = whole.greatest_range, whole.modest
        self.solver = Solver(self.layout, self.free, None, ill_conditioned=True)


def find_patch(system: System, state: State) -> Patch | None:
    rows = _troubled_rows(system, state)
    if len(rows) > LARGEST * len(system.layout.nodes):
        return None
    return Patch(system, system.scheme.restricted(rows))


def _troubled_rows(system: System, state: State) -> Ints:
    """Those in the worst boxes, and in the boxes that their active rows reach."""
    layout = system.layout
    box = layout.keys >> BITS
    own = box[layout.nodes]
    defect = state.defect[system.unknown[layout.nodes]]
    weight = np.bincount(own, defect**2, box.max() + 1)
    order = np.argsort(-weight, kind="stable")
    marked = np.zeros(len(weight), bool)
    marked[order[: np.searchsorted(np.cumsum(weight[order]), SHARE * weight.sum()) + 1]] = True
    worst = np.flatnonzero(marked[own])
    for _, rows in state.pieces[0].term._parts:
        marked[box[rows.columns[np.searchsorted(state.pieces[0].nodes, layout.nodes[worst])]]] = (
            True
        )
    return np.flatnonzero(marked[own])
