"""The pieces from which equations are built."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import reduce
from operator import add, mul
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_array, one_of, require
from .._reference.frames import lowest_shift
from .._rows import Rows, Scale
from .._types import Data, Floats, Mask
from ..geometry.data import depends_on_time, sample
from ..schemes.barycentric import Barycentric
from .policy import maximiser
from .terms import Term

Operator: TypeAlias = Callable[[Floats], Term]

# Data may break ellipticity by this share of their size: rounding, even in float32.
NOISE = 1e-7


class Operators(ABC):
    """What `Equation.discretize` is given: data and derivatives at the interior nodes.

    Each derivative of u is a `Term` that rises with the neighbours' values. With ``order=2`` or
    ``4`` the same equation is built a second time from accurate operators. Arrays here have one
    row for each of `points`, or a single row for a constant. The ``u`` that an equation is given
    is in an order of its own: pass it on, and read it through `value`.
    """

    def __init__(
        self, scheme: Barycentric, time: float | None = None, solving: bool = True
    ) -> None:
        self._scheme, self._layout, self._time, self._solving = scheme, scheme.layout, time, solving
        self._nodes = self._layout.order[self._layout.nodes]
        self._unsteady = False

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self._layout.dim

    @property
    def points(self) -> Floats:
        """The interior nodes' coordinates."""
        return self._layout.cloud.points[self._nodes]

    def sample(
        self, data: Data, name: str, shape: tuple[int, ...] = (), *, infinite: bool = False
    ) -> Floats:
        """A constant, an array over all nodes, or a function, checked and taken at `points`.

        Errors call it `name`. `shape` is that of one value, and `infinite` allows ±inf.
        """
        self._unsteady |= depends_on_time(data)
        return sample(self._layout.cloud, self._nodes, data, name, shape, self._time, infinite)

    def require(self, holds: Mask, fault: str, cure: str) -> None:
        """Raise a ValueError that names the nodes where `holds` is false."""
        require(holds, self._layout.cloud._names(self._nodes), fault, cure)

    def value(self, u: Floats) -> Term:
        """u itself. An equation must not rise with it."""
        return Term(u[self._layout.nodes], (), -1.0, lambda: 1.0)

    def first(self, w: ArrayLike) -> Operator:
        """The function u ↦ w·∇u, upwinded. Here w is not normalised, and may vanish."""
        return self.linear(None, w)

    def second(self, w: ArrayLike) -> Operator:
        """The function u ↦ D_ww u, along the unit vector of w."""
        return self._second(self._layout.directions(self._array(w, "w", (self.dim,))))

    def linear(self, A: ArrayLike | None, b: ArrayLike | None = None) -> Operator:
        """The function u ↦ A : D²u + b·∇u, for symmetric A ⪰ 0."""
        matrix, vector = (self.dim, self.dim), (self.dim,)
        diffusion = np.zeros((1, *matrix)) if A is None else self._array(A, "A", matrix)
        drift = np.zeros((1, *vector)) if b is None else self._array(b, "b", vector)
        return self._linear(diffusion, drift)

    @abstractmethod
    def eigenvalues(self, u: Floats) -> tuple[Term, Term]:
        """The least and the greatest eigenvalue of the Hessian."""

    @abstractmethod
    def gradient_norm(self, u: Floats, sign: int) -> Term:
        """``sign * |∇u|``, upwinded for that sign: the greatest or the least of the D_w u."""

    @abstractmethod
    def infinity_laplacian(self, u: Floats) -> Term:
        """The second derivative along the gradient."""

    def monge_ampere(self, f: ArrayLike) -> Operator:
        """The function u ↦ −μ, where det(D²u + μ I) = f ≥ 0 and D²u + μ I ⪰ 0.

        It vanishes where u is convex and det D²u = f.
        """
        return self._monge_ampere(self._non_negative(f, "f"))

    def extremal(self, low: ArrayLike, high: ArrayLike, kind: str = "max") -> Operator:
        """The function u ↦ the max (or min) of A : D²u over low ⪯ A ⪯ high, with low ≥ 0."""
        sign = 1 if one_of(kind, "kind", ("max", "min")) == "max" else -1
        least, most = self._non_negative(low, "low"), self._non_negative(high, "high")
        self.require(least <= most * (1 + NOISE), "low exceeds high", "give low <= high")
        return self._extremal(np.minimum(least, most), most, sign)

    @abstractmethod
    def _second(self, w: Floats) -> Operator: ...

    @abstractmethod
    def _linear(self, diffusion: Floats, drift: Floats) -> Operator: ...

    @abstractmethod
    def _frame(self, u: Floats, parameters: Floats) -> list[Term]:
        """The second derivatives along the frame that `best_frame` picks for these parameters."""

    def _array(self, value: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
        array = finite_array(value, name)
        if array.shape not in (shape, (1, *shape), (len(self._nodes), *shape)):
            raise ValueError(f"{name} has shape {array.shape}; pass it through `sample` first")
        return array.reshape(-1, *shape)

    def _non_negative(self, value: ArrayLike, name: str) -> Floats:
        array = self._array(value, name, ())
        self.require(array >= 0, f"{name} is negative", f"the operator needs {name} >= 0")
        return array

    def _fixed(self, rows: Rows) -> Operator:
        return lambda u: Term(self._scheme.apply(rows, u), ((1.0, rows),), None, lambda: rows.total)

    def _columns(self, *values: Scale) -> Floats:
        return np.column_stack([np.broadcast_to(v, len(self._nodes)) for v in values])

    def _monge_ampere(self, f: Floats) -> Operator:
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
