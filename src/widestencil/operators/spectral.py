"""Functions of the Hessian's eigenvalues, from second derivatives along orthogonal directions."""

from abc import abstractmethod
from functools import reduce
from operator import add, mul

import numpy as np

from .._reference.frames import lowest_shift
from .._rows import Scale
from .._types import Floats
from .operators import Operator, Operators
from .policy import maximiser
from .terms import Term


class SpectralOperators(Operators):
    @abstractmethod
    def _frame(self, u: Floats, parameters: Floats) -> list[Term]:
        """The second derivatives along the frame that `best_frame` picks for these parameters."""

    def _columns(self, *values: Scale) -> Floats:
        return np.column_stack([np.broadcast_to(v, len(self._nodes)) for v in values])

    def _pucci(self, alpha: Floats) -> Operator:
        def operator(u: Floats) -> Term:
            least, greatest = self.eigenvalues(u)
            return alpha * greatest + least

        return operator

    def _monge_ampere(self, f: Floats) -> Operator:
        if self.dim == 1:
            return lambda u: self.eigenvalues(u)[0] - f
        return lambda u: self._determinant_shift(u, f)

    def _extremal(self, low: Floats, high: Floats, sign: int) -> Operator:
        negative, positive = (low, high) if sign > 0 else (high, low)
        return lambda u: self._best_sum(u, negative, positive, sign)

    def _determinant_shift(self, u: Floats, f: Floats) -> Term:
        """−max μ over frames, where Π(D_ii u + μ) = f with every factor ≥ 0."""
        axes = self._frame(u, self._columns(f))
        value, factors = lowest_shift(np.column_stack([t.value for t in axes]), f)
        # ∂(−μ)/∂D_ii is proportional to 1 / factor; at a zero factor that one takes it all.
        smallest = factors.min(axis=1, keepdims=True)
        share = np.divide(smallest, factors, out=np.ones_like(factors), where=factors > 0)
        share /= share.sum(axis=1, keepdims=True)
        parts = reduce(add, [term * weight for term, weight in zip(axes, share.T)])._parts
        return Term(value, parts, None, axes[0]._bound)

    def _best_sum(self, u: Floats, negative: Floats, positive: Floats, sign: int) -> Term:
        """The greatest (sign 1) or least (sign -1) sum over frames of the D_ii u, each times the
        coefficient for its sign."""
        if self.dim == 2:
            axes = list(self.eigenvalues(u))
        else:
            axes = self._frame(u, -sign * self._columns(negative, positive))
        scales = [np.where(t.value > 0, positive, negative) for t in axes]
        total = reduce(add, map(mul, axes, maximiser(scales) if sign > 0 else scales))
        bound, largest = axes[0]._bound, self.dim * np.maximum(negative, positive)
        return Term(total.value, total._parts, None, lambda: largest * bound())
