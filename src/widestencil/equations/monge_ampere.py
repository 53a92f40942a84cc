"""The Monge–Ampère equation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checks import read_only, real_array
from .._types import Data, Floats
from ..geometry.data import arguments, on_line
from ..operators.gradients import STEP, sensitivities
from ..operators.operators import Operator, Operators
from ..operators.policy import unfrozen
from ..operators.terms import Term
from .coefficients import non_negative, without_noise
from .equation import Equation

# A wild iterate's f is cut to this, so that the iteration can come back from it.
LARGEST = 1e100


class MongeAmpere(Equation):
    """det D²u = f, with u convex and f ≥ 0.

    f may be a function of ``(x, u, p)``, with p = ∇u, that does not fall with u. The Gauss
    curvature of the graph is K for f = K (1 + |p|²)^(dim/2 + 1).

    F = −max μ over orthogonal frames, where μ is the root of Π(D_ii u + μ) = f that leaves every
    factor ≥ 0. This is a Bellman equation, so Newton's method needs no convex first guess.
    """

    def __init__(self, f: Data) -> None:
        self.f = f

    def discretize(self, ops: Operators) -> Operator:
        if arguments(self.f) == 3:
            return with_gradient(ops, self._density(ops))
        return ops.monge_ampere(non_negative(ops, self.f, "f"))

    def _density(self, ops: Operators) -> Callable[[Floats, Floats], Floats]:
        x, function = read_only(ops.points), self.f
        assert callable(function)

        def density(u: Floats, p: Floats) -> Floats:
            f = on_line(real_array(function(x, u.copy(), p.copy()), "f"), ops.dim, ())
            if f.shape not in ((), (len(x),)):
                raise ValueError(f"f must return shape ({len(x)},), not {f.shape}")
            f = np.broadcast_to(f, len(x))
            ops.require(~np.isnan(f), "f is NaN", "it must be defined for every u and gradient")
            return without_noise(ops, np.minimum(f, LARGEST), "f")

        return density

    def _start(self, ops: Operators) -> Operator:
        # The equation itself, where the Hessian is a multiple of the identity.
        laplacian, flat = ops.linear(np.eye(ops.dim)), np.zeros((len(ops._rows), ops.dim))
        if arguments(self.f) == 3:
            density = self._density(ops)
            return lambda u: (
                laplacian(u) - ops.dim * density(ops.value(u).value, flat) ** (1 / ops.dim)
            )
        f = non_negative(ops, self.f, "f")
        return lambda u: laplacian(u) - ops.dim * f ** (1 / ops.dim)


def with_gradient(ops: Operators, density: Callable[[Floats, Floats], Floats]) -> Operator:
    """As `Operators.depending`, but by the chain rule: the operator is needed only twice."""

    def operator(u: Floats) -> Term:
        own, p = ops.value(u).value, ops._gradient(u)
        f = density(own, p)
        term = ops.monge_ampere(f)(u)
        rise, drift = sensitivities(density, own, p)
        if not (rise.any() or drift.any()):
            return term
        with unfrozen():
            change = ops.monge_ampere(f * (1 + STEP))(u).value - term.value
        gain = np.minimum(np.divide(change, STEP * f, out=np.zeros(len(f)), where=f > 0), 0)
        return ops._with_sensitivities(term, u, p, gain * rise, gain[:, None] * drift)

    return operator
