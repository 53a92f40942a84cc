"""Operators from an accurate gradient and Hessian, for the filtered scheme."""

from dataclasses import replace

import numpy as np

from .._locks import cached_property
from .._rows import (
    ROUGHNESS,
    Derivative,
    Weights,
    gradient_of,
    hessian_of,
)
from .._types import Floats
from .._vectors import lengths, unit
from ..schemes.scheme import Scheme
from .operators import Operator
from .spectral import SpectralOperators
from .terms import Term

# The third-order upwind scheme adds |b| / 12h times a fourth difference, which is 6 roughnesses.
UPWINDING = 0.5


class AccurateOperators(SpectralOperators):
    """The same operators from an accurate gradient and Hessian."""

    def __init__(self, scheme: Scheme, order: int, time: float | None, fixed_ends: bool) -> None:
        super().__init__(scheme, time)
        self._order, self._fixed_ends = order, fixed_ends

    @cached_property
    def _weights(self) -> Weights:
        cache, key = self._scheme.cache, (self._order, self._fixed_ends and self._layout.symmetric)
        if key not in cache:
            layout = self._layout.with_fixed_ends() if self._fixed_ends else self._layout
            wanted = [*gradient_of(self.dim), *hessian_of(self.dim), ROUGHNESS]
            cache[key] = layout.accurate_weights(layout.nodes, self._order, wanted)
        return cache[key]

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
        return (
            {} if self._layout.symmetric else {ROUGHNESS: diffusion / self._layout.cell_length**2}
        )

    def _second(self, w: Floats) -> Operator:
        return self._linear(w[:, :, None] * w[:, None], np.zeros((1, self.dim)))

    def _linear(self, diffusion: Floats, drift: Floats) -> Operator:
        scales = {(a, b): diffusion[:, a, b] * (1 + (a != b)) for a, b in hessian_of(self.dim)}
        scales |= dict(zip(gradient_of(self.dim), drift.T))
        spectrum = np.linalg.eigvalsh(diffusion)
        scales |= self._damping(np.maximum(spectrum[:, -1] - 20 * spectrum[:, 0], 0))
        # Where the drift outweighs the diffusion, centred differences ring. Fourth differences stop
        # that, as in third-order upwinding.
        if drift.any():
            whiten = np.linalg.inv(self._layout.metric(self._rows))
            length = self._layout.cell_length
            speed = lengths((whiten @ drift[..., None])[..., 0]) / length
            spread = (
                np.linalg.eigvalsh(whiten @ diffusion @ whiten.swapaxes(1, 2))[:, 0] / length**2
            )
            scales[ROUGHNESS] = scales.get(ROUGHNESS, 0) + UPWINDING * np.maximum(
                speed - 2 * spread, 0
            )
        scales = {d: scale for d, scale in scales.items() if scale.any()}
        return lambda u: self._combine(self._derivatives(u, list(scales)), scales)

    def _principal(self, u: Floats, axes: list[int]) -> list[Term]:
        values = self._derivatives(u, hessian_of(self.dim))
        if self.dim == 1:
            vectors = np.ones((1, 1, 1))
        elif self.dim == 2:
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
        direction = np.where(size > 0, unit(gradient), np.eye(self.dim)[0])
        return direction, np.where(size > 0, size, np.inf)

    def _norm(self, u: Floats, sign: int, roots: Floats | None) -> Term:
        values = self._derivatives(u, gradient_of(self.dim))
        if roots is None:
            w = self._uphill(values)[0]
        else:
            inverse = np.linalg.inv(roots)
            dual = (np.column_stack(list(values.values()))[:, None] @ inverse)[:, 0]
            w = (inverse @ self._uphill(dict(zip(values, dual.T)))[0][..., None])[..., 0]
        return self._combine(values, dict(zip(values, sign * w.T)))

    def _estimates(self, u: Floats, wanted: list[Derivative]) -> dict[Derivative, Floats]:
        return self._derivatives(u, wanted)

    def _with_drift(self, term: Term, u: Floats, p: Floats, drift: Floats) -> Term:
        rows = (self._weights.rows[d] for d in gradient_of(self.dim))
        return replace(term, _parts=(*term._parts, *zip(drift.T, rows)))

    def infinity_laplacian(self, u: Floats) -> Term:
        values = self._derivatives(u, gradient_of(self.dim) + hessian_of(self.dim))
        w, size = self._uphill(values)
        term = self._combine(values, self._along(w))
        damping = self._damping(np.ones(1))
        # The direction turns with the gradient.
        across = np.einsum("nij,nj->ni", self._hessian(values), w) - term.value[:, None] * w
        turning = self._combine(values, dict(zip(gradient_of(self.dim), (2 * across / size).T)))
        term += self._combine(self._derivatives(u, list(damping)), damping)
        return Term(term.value, term._parts + turning._parts)
