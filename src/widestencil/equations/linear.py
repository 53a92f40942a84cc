"""Linear equations."""

from __future__ import annotations

from .._types import Data
from ..operators.operators import Operator, Operators
from .coefficients import decay, matrix_field
from .equation import Equation


class Linear(Equation):
    """A : D²u + b·∇u − c u = f, with A symmetric and ⪰ 0, and c ≥ 0 unless in `evolve`.

    A may be degenerate or discontinuous, and a number at each node stands for that multiple of the
    identity. The drift b is upwinded where it has to be.
    """

    _linear = True

    def __init__(
        self, A: Data | None = None, b: Data | None = None, c: Data | None = None, f: Data = 0
    ) -> None:
        self.A, self.b, self.c, self.f = A, b, c, f

    def discretize(self, ops: Operators) -> Operator:
        diffusion = drift = None
        if self.A is not None:
            diffusion = matrix_field(ops, self.A, "A")
        if self.b is not None:
            drift = ops.sample(self.b, "b", (ops.dim,))
        derivatives, f = ops.linear(diffusion, drift), ops.sample(self.f, "f")
        derivatives = ops._carrying(f, derivatives, diffusion, drift)
        c = decay(ops, 0 if self.c is None else self.c)
        if c.any():
            return lambda u: derivatives(u) - c * ops.value(u) - f
        return lambda u: derivatives(u) - f


class Poisson(Equation):
    """Δu = f."""

    _linear = True

    def __init__(self, f: Data = 0) -> None:
        self.f = f

    def discretize(self, ops: Operators) -> Operator:
        return Linear(A=1, f=self.f).discretize(ops)
