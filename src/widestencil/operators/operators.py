"""The pieces from which equations are built."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_array, one_of, require
from .._rows import Derivative, Rows, gradient_of, hessian_of
from .._types import Data, Floats, Ints, Mask
from .._vectors import unit
from ..geometry.data import depends_on_time, on_line, sample
from ..schemes.scheme import Scheme
from .gradients import sensitivities, tilted
from .policy import unfrozen
from .terms import Term

Operator: TypeAlias = Callable[[Floats], Term]

# Data may break ellipticity by this share of their size: rounding, even in float32.
NOISE = 1e-7


class Operators(ABC):
    """What `Equation.discretize` is given: data and derivatives at the nodes where it holds.

    Those are the interior nodes and, with the default scheme, the ones that are `Free` or have a
    Neumann or Robin condition.

    Each derivative of u is a `Term` that rises with the neighbours' values. With ``order=2`` or
    ``4`` the same equation is built a second time from accurate operators. Arrays here have one
    row for each of `points`, or a single row for a constant. The ``u`` that an equation is given
    is in an order of its own: pass it on, and read it through `value`.
    """

    _order = 2  # of the gradient that coefficients see
    # A Hessian and a gradient, which stand in for `linear`'s rows while coefficients are varied.
    _probe: tuple[Floats, Floats] | None = None

    # Whether the equation has taken u itself, as it does for an obstacle.
    _valued = False
    # What the user is told beside a solution.
    _caution: str | None = None

    def __init__(
        self,
        scheme: Scheme,
        time: float | None = None,
        solving: bool = True,
        rows: Ints | None = None,
    ) -> None:
        self._scheme, self._layout, self._time, self._solving = scheme, scheme.layout, time, solving
        # The nodes where the equation is taken, in the layout's numbers and in the cloud's.
        self._rows = self._layout.nodes if rows is None else rows
        self._nodes = self._layout.order[self._rows]
        self._unsteady = self._drifts = False

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return self._layout.dim

    @property
    def points(self) -> Floats:
        """The nodes' coordinates. Those with a Neumann or Robin condition are a hair inside."""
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
        self._valued = True
        return Term(u[self._rows], (), -1.0, lambda: 1.0)

    def first(self, w: ArrayLike) -> Operator:
        """The function u ↦ w·∇u, upwinded. Here w is not normalised, and may vanish."""
        return self.linear(None, w)

    def second(self, w: ArrayLike) -> Operator:
        """The function u ↦ D_ww u, along the unit vector of w."""
        given = self._array(w, "w", (self.dim,))
        size = abs(given).max(axis=1, keepdims=True)
        self.require(size[:, 0] > 0, "w is zero", "a direction needs a length")
        return self._second(unit(given / np.where(size > 0, size, 1)))

    def linear(self, A: ArrayLike | None, b: ArrayLike | None = None) -> Operator:
        """The function u ↦ A : D²u + b·∇u, for symmetric A ⪰ 0."""
        matrix, vector = (self.dim, self.dim), (self.dim,)
        diffusion = np.zeros((1, *matrix)) if A is None else self._array(A, "A", matrix)
        drift = np.zeros((1, *vector)) if b is None else self._array(b, "b", vector)
        if self._probe is not None:
            hessian, p = self._probe
            value = (diffusion * hessian).sum(axis=(1, 2)) + (drift * p).sum(axis=1)
            return lambda u: Term(value)
        self._drifts |= bool(drift.any())
        return self._linear(diffusion, drift)

    @abstractmethod
    def eigenvalues(self, u: Floats) -> tuple[Term, Term]:
        """The least and the greatest eigenvalue of the Hessian."""

    def gradient_norm(self, u: Floats, sign: int) -> Term:
        """``sign * |∇u|``, upwinded for that sign: the greatest or the least of the D_w u."""
        return self._norm(u, one_of(sign, "sign", (1, -1)), None)

    @abstractmethod
    def infinity_laplacian(self, u: Floats) -> Term:
        """The second derivative along the gradient."""

    def pucci(self, alpha: ArrayLike) -> Operator:
        """The function u ↦ α Λ₊u + Λ₋u. In 2D it is far more accurate than by `eigenvalues`."""
        return self._pucci(self._non_negative(alpha, "alpha"))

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

    def mean_curvature(self, u: Floats) -> Term:
        """``|∇u| div(∇u / |∇u|)``: the sum of the second derivatives across the gradient."""
        return self.linear(np.eye(self.dim))(u) - self.infinity_laplacian(u)

    def depending(self, build: Callable[[Floats, Floats], Operator]) -> Operator:
        """The function u ↦ ``build(u, p)(u)``, where `build` is given plain arrays of u and p = ∇u.

        `build` makes a monotone operator with some diffusion, from these operators, and should be
        smooth in u and p. It is called several times for each evaluation, to carry the Jacobian
        through. The gradient is centred while the diffusion outweighs it, and upwind beyond that.
        """

        def operator(u: Floats) -> Term:
            own, p = self.value(u).value, self._gradient(u)
            term = build(own.copy(), p.copy())(u)
            self._probe = self._hessian_estimate(u), p
            try:
                with unfrozen():
                    rise, drift = sensitivities(lambda *given: build(*given)(u).value, own, p)
            finally:
                self._probe = None
            return self._with_sensitivities(term, u, p, rise, drift)

        return operator

    def _estimates(self, u: Floats, wanted: list[Derivative]) -> dict[Derivative, Floats]:
        """Accurate derivatives, which are not monotone."""
        cache, key = self._scheme.cache, (len(wanted), self._order, self._rows.tobytes())
        if key not in cache:
            cache[key] = self._layout.accurate_weights(self._rows, self._order, wanted)
        return {d: self._scheme.apply(rows, u, self._rows) for d, rows in cache[key].rows.items()}

    def _gradient(self, u: Floats) -> Floats:
        return np.column_stack(list(self._estimates(u, gradient_of(self.dim)).values()))

    def _hessian_estimate(self, u: Floats) -> Floats:
        return self._hessian(self._estimates(u, gradient_of(self.dim) + hessian_of(self.dim)))

    def _hessian(self, values: dict[Derivative, Floats]) -> Floats:
        axes = range(self.dim)
        return np.array([[values[min(a, b), max(a, b)] for a in axes] for b in axes]).T

    def _with_sensitivities(
        self, term: Term, u: Floats, p: Floats, rise: Floats, drift: Floats
    ) -> Term:
        """A term made for the values u and the gradient p, given its derivatives in those."""
        if drift.any():
            term = self._with_drift(term, u, p, np.nan_to_num(drift, posinf=0, neginf=0))
        if rise.any():
            term += replace(self.value(u) * rise, value=np.zeros(len(rise)))
        return term

    def _with_drift(self, term: Term, u: Floats, p: Floats, drift: Floats) -> Term:
        return tilted(self._scheme, self._rows, term, u, p, drift, lambda b: self.first(b)(u))

    @abstractmethod
    def _norm(self, u: Floats, sign: int, roots: Floats | None) -> Term:
        """With `roots`, over the w of length |root w| = 1. Their determinants are positive."""

    @abstractmethod
    def _second(self, w: Floats) -> Operator: ...

    @abstractmethod
    def _linear(self, diffusion: Floats, drift: Floats) -> Operator: ...

    @abstractmethod
    def _pucci(self, alpha: Floats) -> Operator: ...

    @abstractmethod
    def _monge_ampere(self, f: Floats) -> Operator: ...

    @abstractmethod
    def _extremal(self, low: Floats, high: Floats, sign: int) -> Operator: ...

    def _carrying(
        self, f: Floats, derivatives: Operator, diffusion: Floats | None, drift: Floats | None
    ) -> Operator:
        """The derivatives of a linear equation, fit to carry its source f."""
        return derivatives

    def _array(self, value: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
        array = on_line(finite_array(value, name), self.dim, shape)
        if array.shape not in (shape, (1, *shape), (len(self._nodes), *shape)):
            raise ValueError(f"{name} has shape {array.shape}; pass it through `sample` first")
        return array.reshape(-1, *shape)

    def _patched(self, values: Floats, sound: Mask) -> Floats:
        """Values with others in place of those on the boundary that are not sound."""
        return values

    def _non_negative(self, value: ArrayLike, name: str) -> Floats:
        array = self._array(value, name, ())
        self.require(array >= 0, f"{name} is negative", f"the operator needs {name} >= 0")
        return np.maximum(array, 0)

    def _fixed(self, rows: Rows) -> Operator:
        return lambda u: Term(
            self._scheme.apply(rows, u, self._rows), ((1.0, rows),), None, lambda: rows.total
        )
