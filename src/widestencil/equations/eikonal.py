"""The eikonal equation."""

from __future__ import annotations

import numpy as np

from .._types import Data, Floats, Ints
from ..operators.operators import Operator, Operators
from .coefficients import matrix_field, non_negative
from .equation import Equation

# A metric is singular if, with a unit diagonal, it has an eigenvalue below this.
SINGULAR = 1e-12


class Eikonal(Equation):
    """|∇u| = f, as F = f − |∇u|: u is the least cost of travel to the boundary, plus its data.

    With a positive definite `metric` M, a step w costs f √(w·M w), and √(∇u·M⁻¹∇u) = f.
    """

    metric: Data | None = None
    _sweeps = True

    def __init__(self, f: Data = 1, metric: Data | None = None) -> None:
        self.f, self.metric = f, metric

    def _roots(self, ops: Operators) -> Floats | None:
        if self.metric is None:
            return None
        metric = matrix_field(ops, self.metric, "metric")
        size = np.sqrt(np.maximum(np.einsum("nii->ni", metric), 1e-300))
        definite = np.linalg.eigvalsh(metric / size[:, None] / size[..., None])[:, 0] > SINGULAR
        ops.require(definite, "metric is not positive definite", "every step must have a cost")
        metric = np.where(definite[:, None, None], metric, np.eye(ops.dim))
        return np.ascontiguousarray(np.linalg.cholesky(metric).swapaxes(1, 2))

    def discretize(self, ops: Operators) -> Operator:
        f, roots = non_negative(ops, self.f, "f"), self._roots(ops)
        return lambda u: ops._norm(u, -1, roots) + f

    def _marched(self, ops: Operators, u: Floats, home: Ints) -> Floats | None:
        if ops.dim == 1 or not len(ops._layout.nodes):
            return None
        inside, roots = ops._layout.boundary[ops._rows] == 0, self._roots(ops)
        roots = np.empty((0, ops.dim, ops.dim)) if roots is None else roots
        f, roots = (
            np.ascontiguousarray(a[inside] if len(a) > 1 else a)
            for a in (non_negative(ops, self.f, "f"), roots)
        )
        ops._layout.kernels.march(ops._scheme.shaped.narrow, f, roots, home, u)
        return u

    def _start(self, ops: Operators) -> Operator:
        # A superharmonic guess has no pit, so its steepest descents all reach the boundary.
        f, laplacian = non_negative(ops, self.f, "f"), ops.linear(np.eye(ops.dim))
        if (roots := self._roots(ops)) is not None:
            f = f * abs(roots).max(axis=(1, 2))
        load = 4 * ops.dim * f / ops._layout.cloud_width
        return lambda u: laplacian(u) + load
