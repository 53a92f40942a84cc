"""Operators from wide rings: the paper's scheme, and its rivals."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._locks import cached_property
from .._types import Floats
from ..schemes.barycentric import Barycentric
from ..schemes.median import Median
from ..schemes.scheme import Extreme
from .monotone import MonotoneOperators
from .operators import Operator
from .policy import maximiser
from .spectral import SpectralOperators
from .terms import Term


class BarycentricOperators(MonotoneOperators, SpectralOperators):
    _scheme: Barycentric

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
        low, high = self._scheme.extremes(u, u)
        return self._term(low, "eigenvalues"), self._greatest(high, "eigenvalues", u)

    def _slope(self, u: Floats, sign: int, rings: str, roots: Floats | None = None) -> Term:
        turned = u if sign < 0 else -u
        found = self._scheme.least_slope(getattr(self._scheme, rings), turned, turned, roots)
        if sign < 0:
            term = self._term(found, rings)
        else:
            term = self._greatest(Extreme(-found.value, found.rows), rings, u)
        if roots is None:
            return term
        bound = term._bound
        return replace(term, _bound=lambda: bound() / np.linalg.svd(roots)[1][:, -1])

    def _norm(self, u: Floats, sign: int, roots: Floats | None) -> Term:
        return self._slope(u, sign, "narrow", roots)

    @cached_property
    def _median(self) -> Median:
        return Median(self._scheme)

    def mean_curvature(self, u: Floats) -> Term:
        found = self._median(u)
        return Term(found.value, ((1.0, found.rows),), None, lambda: self._median.bound)

    def infinity_laplacian(self, u: Floats) -> Term:
        arm = self._scheme.arm
        return (self._slope(u, 1, "wide") + self._slope(u, -1, "wide")) / arm

    def _second(self, w: Floats) -> Operator:
        return self._fixed(self._scheme.second(w))

    def _frame(self, u: Floats, parameters: Floats) -> list[Term]:
        frames = self._scheme.best_frame(u, u, parameters, self._scheme.frames)
        if parameters.min(initial=0) < 0:  # the least of a negated sum
            frames = maximiser(frames)
        axes = [self._second(frames[:, k])(u) for k in range(self.dim)]
        return [Term(term.value, term._parts, None, self._bound("frames")) for term in axes]

    def _linear(self, diffusion: Floats, drift: Floats) -> Operator:
        self._require_elliptic(diffusion)
        parts = self._scheme.linear(diffusion, drift)
        nothing = Term(np.zeros(len(self._nodes)))
        return lambda u: sum((self._fixed(rows)(u) * scale for scale, rows in parts), nothing)
