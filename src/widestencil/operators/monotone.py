"""What a solver needs to know of monotone operators, once an equation has been built from them."""

from typing import Self

import numpy as np

from .._types import Floats, Mask
from .operators import NOISE, Operators
from .terms import Term


class MonotoneOperators(Operators):
    # Whether any diffusion has rows of the nearest neighbours.
    _narrow = False

    def _served(self) -> Mask | None:
        """The rows where the equation holds, if not all. A first-order condition takes the rest."""
        return None

    def _borrow(self, other: Self) -> None:
        """Take from operators on the same rows what would only be built again."""

    def _check_free(self, term: Term) -> None:
        """Refuse an equation that needs a condition where there is none."""

    def _doubtful(self) -> Mask | None:
        """The rows that may be inconsistent, for want of neighbours in some direction."""
        return None

    def _require_elliptic(self, diffusion: Floats) -> None:
        self.require(
            _semidefinite(diffusion),
            "A is not positive semi-definite",
            "the equation is elliptic only where no eigenvalue of A is negative",
        )


def _semidefinite(matrices: Floats) -> Mask:
    """Whether elimination finds positive pivots, once the noise is added to the diagonal."""
    dim = matrices.shape[1]
    rest = matrices / abs(matrices).max(initial=1e-300) + NOISE * np.eye(dim)
    holds = np.ones(len(rest), bool)
    for _ in range(dim):
        holds &= rest[:, 0, 0] > 0
        pivot = np.where(holds, rest[:, 0, 0], np.inf)[:, None, None]
        rest = rest[:, 1:, 1:] - rest[:, 1:, :1] * rest[:, 1:, :1].swapaxes(1, 2) / pivot
    return holds
