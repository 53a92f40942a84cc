"""The linear programmes for positive weights, as both backends read them."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ._types import Floats, Ints

# Added to the neighbours' covariance, as a share of its diagonal, in case they lie in a plane.
RIDGE = 1e-10
# A row is accepted if it meets its moments this well.
EXACT = 1e-10
# The prices of the third moments differ by this share, so that no two vertices tie.
TIE_BREAK = 0.013


class Programmes(NamedTuple):
    """For each of `nodes`, and each matrix A in its row of `targets`: the a, β ≥ 0 with

        Σ a_j v_j + Σ β_c first_c = drift,    ½ Σ a_j v_j v_jᵀ + Σ β_c second_c = A.

    The v lead to ``found[start[i]:start[i + 1]]``, and the c run from ``extra[i]`` to
    ``extra[i + 1]``. `targets` and `drift` may have one row for all nodes.

    With y the v in the metric where their covariance is the identity, the weights minimise

        Σ a_j |y_j|⁴ + Σ β_c price_c size_c + cubic Σ |Σ a_j p(y_j)|,

    where size_c is the norm of column c's moments in that metric, and p runs over the monomials of
    degree three. The last term makes a row exact on cubics wherever that costs little. Its inner
    sum also counts what each β_c third_c : D³ makes of p.
    """

    points: Floats
    nodes: Ints
    start: Ints
    found: Ints
    targets: Floats  # (nodes, matrices, dim, dim)
    drift: Floats
    cubic: float
    round: bool  # whether the metric is only a change of scale
    extra: Ints
    first: Floats
    second: Floats
    third: Floats
    price: Floats


def monomials(dim: int, cubic: bool) -> Ints:
    """The axes of each monomial that is constrained, by degree. The axis `dim` stands for 1."""
    return np.array(
        [
            (*axes, *[dim] * (3 - degree))
            for degree in range(1, 4 if cubic else 3)
            for axes in combinations_with_replacement(range(dim), degree)
        ],
        np.intc,
    )
