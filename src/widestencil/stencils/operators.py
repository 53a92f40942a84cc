"""The pieces from which equations are built."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, reduce
from operator import add, mul
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_array, one_of, require
from .._reference.frames import lowest_shift
from .._types import Data, Floats, Mask
from ..geometry.data import depends_on_time, sample
from ..geometry.sampling import lengths, unit
from .accurate import ROUGHNESS, Derivative, Weights, accurate_weights, gradient_of, hessian_of
from .policy import maximiser
from .positive import positive_rows
from .scheme import Extreme, Scheme
from .stencils import as_direction, refuse_positive
from .terms import Rows, Scale, Term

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

    def __init__(self, scheme: Scheme, time: float | None = None, solving: bool = True) -> None:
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
        return self._second(as_direction(self._layout, self._array(w, "w", (self.dim,))))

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
    def _second(self, w: Floats) -> Operator: ...

    @abstractmethod
    def _linear(self, diffusion: Floats, drift: Floats) -> Operator: ...

    @abstractmethod
    def _frame(self, u: Floats, parameters: Floats) -> list[Term]:
        """The second derivatives along the frame that `best_frame` picks for these parameters."""

    @abstractmethod
    def _infinity_laplacian(self, u: Floats) -> Term: ...

    def _array(self, value: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
        array = finite_array(value, name)
        if array.shape not in (shape, (1, *shape), (len(self._nodes), *shape)):
            raise ValueError(f"{name} has shape {array.shape}; pass it through `sample` first")
        return array.reshape(-1, *shape)

    def _fixed(self, rows: Rows) -> Operator:
        return lambda u: Term(self._scheme.apply(rows, u), ((1.0, rows),), None, lambda: rows.total)

    def _columns(self, *values: Scale) -> Floats:
        return np.column_stack([np.broadcast_to(v, len(self._nodes)) for v in values])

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

    def _extremal(self, u: Floats, negative: Floats, positive: Floats, sign: int) -> Term:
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


class MonotoneOperators(Operators):
    def _least(self, found: Extreme, kind: str) -> Term:
        return Term(found.value, ((1.0, found.rows),), None, self._bound(kind))

    def _greatest(self, found: Extreme, kind: str, u: Floats) -> Term:
        rows = maximiser(found.rows)
        return self._least(
            found if rows is found.rows else Extreme(self._scheme.apply(rows, u), rows), kind
        )

    def _bound(self, kind: str) -> Callable[[], Floats]:
        return lambda: self._scheme.largest_diagonal(kind)

    def eigenvalues(self, u: Floats) -> tuple[Term, Term]:
        refuse_positive(self._scheme, "eigenvalues")
        low, high = self._scheme.extremes(u, u)
        return self._least(low, "eigenvalues"), self._greatest(high, "eigenvalues", u)

    def _slope(self, u: Floats, sign: int, rings: str) -> Term:
        refuse_positive(self._scheme, "gradient norm")
        turned = u if sign < 0 else -u
        found = self._scheme.least_slope(getattr(self._scheme, rings), turned, turned)
        return (
            self._least(found, rings)
            if sign < 0
            else self._greatest(Extreme(-found.value, found.rows), rings, u)
        )

    def gradient_norm(self, u: Floats, sign: int) -> Term:
        return self._slope(u, one_of(sign, "sign", (1, -1)), "narrow")

    def _infinity_laplacian(self, u: Floats) -> Term:
        if self._scheme.name in ("nearest", "froese"):
            raise ValueError(
                f'scheme="{self._scheme.name}" has no infinity Laplacian, which needs a ring with '
                'an inner radius; use "barycentric"'
            )
        return (self._slope(u, 1, "wide") + self._slope(u, -1, "wide")) / self._scheme.arm

    def _second(self, w: Floats) -> Operator:
        return self._fixed(self._scheme.directional(w, 2))

    def _frame(self, u: Floats, parameters: Floats) -> list[Term]:
        refuse_positive(self._scheme, "eigenvalues")
        frames = self._scheme.best_frame(u, u, parameters, self._scheme.frames)
        if parameters.min(initial=0) < 0:  # the least of a negated sum
            frames = maximiser(frames)
        axes = [self._second(frames[:, k])(u) for k in range(self.dim)]
        return [Term(term.value, term._parts, None, self._bound("frames")) for term in axes]

    def _linear(self, diffusion: Floats, drift: Floats) -> Operator:
        parts: list[tuple[Scale, Rows]] = []
        wide, upwind = diffusion.any(axis=(1, 2)), lengths(drift)
        if self._scheme.name == "positive" and wide.any():
            rows, done, centred = positive_rows(self._layout, diffusion, drift)
            parts.append((1.0, rows))
            wide, upwind = wide & ~done, upwind * ~centred
        if wide.any():
            # A : D²u is the sum of λ D_ww over the eigenvectors w of A.
            spectrum, vectors = np.linalg.eigh(diffusion)
            self.require(
                spectrum[:, 0] >= -NOISE * abs(spectrum).max(),
                "A is not positive semi-definite",
                "the equation is elliptic only where no eigenvalue of A is negative",
            )
            spectrum = np.where(spectrum > 1e-15 * spectrum[:, -1:], spectrum, 0)
            for k in np.flatnonzero(spectrum.any(axis=0)):
                parts.append((spectrum[:, k] * wide, self._scheme.directional(vectors[..., k], 2)))
        if upwind.any():
            w = np.where(drift.any(axis=1, keepdims=True), unit(drift), np.eye(self.dim)[0])
            parts.append((upwind, self._scheme.directional(w, 1)))
        nothing = Term(np.zeros(len(self._nodes)))
        return lambda u: sum((self._fixed(rows)(u) * scale for scale, rows in parts), nothing)


class AccurateOperators(Operators):
    """The same operators from an accurate gradient and Hessian."""

    def __init__(self, scheme: Scheme, order: int, time: float | None = None) -> None:
        super().__init__(scheme, time)
        self._order = order

    @cached_property
    def _weights(self) -> Weights:
        kept, wanted = self._scheme.kept, [*gradient_of(self.dim), *hessian_of(self.dim), ROUGHNESS]
        if self._order not in kept:
            kept[self._order] = accurate_weights(
                self._layout, self._layout.nodes, self._order, wanted
            )
        return kept[self._order]

    def _derivatives(self, u: Floats, wanted: list[Derivative]) -> dict[Derivative, Floats]:
        return {d: self._scheme.apply(self._weights.rows[d], u) for d in wanted}

    def _combine(self, values: dict[Derivative, Floats], scales: dict[Derivative, Floats]) -> Term:
        value = sum((scales[d] * values[d] for d in scales), np.zeros(len(self._nodes)))
        return Term(value, tuple((scales[d], self._weights.rows[d]) for d in scales))

    def _along(self, w: Floats) -> dict[Derivative, Floats]:
        return {(a, b): w[:, a] * w[:, b] * (1 + (a != b)) for a, b in hessian_of(self.dim)}

    def _damping(self, diffusion: Floats) -> dict[Derivative, Floats]:
        """Spline weights are unstable across a lone direction of diffusion. This damps the noise
        there, with an error of the scheme's own order."""
        return {} if self._layout.lattice else {ROUGHNESS: diffusion / self._layout.spacing**2}

    def _hessian(self, values: dict[Derivative, Floats]) -> Floats:
        axes = range(self.dim)
        return np.array([[values[min(a, b), max(a, b)] for a in axes] for b in axes]).T

    def _second(self, w: Floats) -> Operator:
        return self._linear(w[:, :, None] * w[:, None], np.zeros((1, self.dim)))

    def _linear(self, diffusion: Floats, drift: Floats) -> Operator:
        scales = {(a, b): diffusion[:, a, b] * (1 + (a != b)) for a, b in hessian_of(self.dim)}
        scales |= dict(zip(gradient_of(self.dim), drift.T))
        spectrum = np.linalg.eigvalsh(diffusion)
        scales |= self._damping(np.maximum(spectrum[:, -1] - 20 * spectrum[:, 0], 0))
        scales = {d: scale for d, scale in scales.items() if scale.any()}
        return lambda u: self._combine(self._derivatives(u, list(scales)), scales)

    def _principal(self, u: Floats, axes: list[int]) -> list[Term]:
        values = self._derivatives(u, hessian_of(self.dim))
        if self.dim == 2:
            angle = np.arctan2(2 * values[0, 1], values[0, 0] - values[1, 1]) / 2
            cosine, sine = np.cos(angle), np.sin(angle)
            vectors = np.array([[-sine, cosine], [cosine, sine]]).T
        else:
            hessian = np.nan_to_num(self._hessian(values))
            blocks = self._layout.each(
                lambda lo, hi: np.linalg.eigh(hessian[lo:hi])[1], len(hessian), 200
            )
            vectors = np.concatenate(blocks)
        return [self._combine(values, self._along(vectors[..., k])) for k in axes]

    def eigenvalues(self, u: Floats) -> tuple[Term, Term]:
        low, high = self._principal(u, [0, -1])
        return low, high

    def _frame(self, u: Floats, parameters: Floats) -> list[Term]:
        return self._principal(u, list(range(self.dim)))

    def _uphill(self, values: dict[Derivative, Floats]) -> tuple[Floats, Floats]:
        gradient = np.column_stack([values[d] for d in gradient_of(self.dim)])
        size = lengths(gradient)[:, None]
        return np.where(size > 0, unit(gradient), np.eye(self.dim)[0]), np.where(
            size > 0, size, np.inf
        )

    def gradient_norm(self, u: Floats, sign: int) -> Term:
        values = self._derivatives(u, gradient_of(self.dim))
        return self._combine(values, dict(zip(values, sign * self._uphill(values)[0].T)))

    def _infinity_laplacian(self, u: Floats) -> Term:
        values = self._derivatives(u, gradient_of(self.dim) + hessian_of(self.dim))
        w, size = self._uphill(values)
        term = self._combine(values, self._along(w))
        damping = self._damping(np.ones(1))
        # The direction turns with the gradient.
        turn = (
            2 * (np.einsum("nij,nj->ni", self._hessian(values), w) - term.value[:, None] * w) / size
        )
        term += self._combine(self._derivatives(u, list(damping)), damping)
        return Term(
            term.value,
            term._parts + self._combine(values, dict(zip(values, turn.T[: self.dim])))._parts,
        )
