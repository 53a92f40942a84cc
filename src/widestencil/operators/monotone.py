"""Operators from the monotone schemes."""

from collections.abc import Callable

import numpy as np

from .._checks import one_of
from .._rows import Rows, Scale
from .._types import Floats
from .._vectors import lengths, unit
from ..rows.positive import positive_rows
from ..schemes.scheme import Extreme
from .operators import NOISE, Operator, Operators
from .policy import maximiser
from .terms import Term


class MonotoneOperators(Operators):
    def _term(self, found: Extreme, kind: str) -> Term:
        return Term(found.value, ((1.0, found.rows),), None, self._bound(kind))

    def _greatest(self, found: Extreme, kind: str, u: Floats) -> Term:
        rows = maximiser(found.rows)
        if rows is not found.rows:
            found = Extreme(self._scheme.apply(rows, u), rows)
        return self._term(found, kind)

    def _bound(self, kind: str) -> Callable[[], Floats]:
        return lambda: self._scheme.largest_diagonal(kind)

    def eigenvalues(self, u: Floats) -> tuple[Term, Term]:
        self._scheme.refuse_positive("eigenvalues")
        low, high = self._scheme.extremes(u, u)
        return self._term(low, "eigenvalues"), self._greatest(high, "eigenvalues", u)

    def _slope(self, u: Floats, sign: int, rings: str) -> Term:
        self._scheme.refuse_positive("gradient norm")
        turned = u if sign < 0 else -u
        found = self._scheme.least_slope(getattr(self._scheme, rings), turned, turned)
        if sign < 0:
            return self._term(found, rings)
        return self._greatest(Extreme(-found.value, found.rows), rings, u)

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
        self._scheme.refuse_positive("eigenvalues")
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
