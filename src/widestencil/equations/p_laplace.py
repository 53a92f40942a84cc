"""The p-Laplacian."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import positive_number
from .._types import Data, Floats
from .._vectors import lengths
from ..operators.operators import Operator, Operators
from ..operators.terms import Term
from .equation import Equation

# For p below 2 and above. |∇u| and its floor are blended by this power, so that the floor is felt
# only beside it; and the floor is at least this times the mean slope, over the width in cells.
BLEND, FLAT = (4, 8), (0.25, 1.0)
# The error is about |p − 2| / (p − 1) over the nodes across the source, or less if p < 2. The user
# is told where that is above this share, and always of a source on one node.
DOUBTFUL = (0.25, 0.04)


class PLaplace(Equation):
    """div(|∇u|^(p−2) ∇u) = f, for a number p > 1.

    At a peak or a critical point, |∇u| counts as what it would be a cell away.
    """

    def __init__(self, p: float, f: Data = 0) -> None:
        self.p, self.f = positive_number(p, "p"), f
        if self.p <= 1:
            raise ValueError(f"p must be above 1, not {p}; for p = 1, see CurvatureFlow")

    def discretize(self, ops: Operators) -> Operator:
        power, f, laplacian = self.p - 2, ops.sample(self.f, "f"), ops.linear(np.eye(ops.dim))
        # About half the shortest side of each cell.
        total = laplacian(np.zeros(len(ops._layout.points)))._diagonal()
        half = 1 / np.sqrt(2 * np.where(total > 0, total, np.inf))
        needed = abs(power) / (self.p - 1) / DOUBTFUL[power > 0] + 1.5 * bool(power)
        if _nodes_across(ops, laplacian, f, total) < min(needed, ops._scheme.width / 2):
            ops._caution = (
                "PLaplace's source is too narrow for these nodes: its flux is not conserved, and u "
                "may be wrong everywhere. Spread the source, or refine round it"
            )
        from_source = (abs(f) * 2.5 * half / ops.dim) ** (1 / (self.p - 1))
        blend, flat = BLEND[power > 0], FLAT[power > 0]
        # Newton's method does better on the equation over |∇u|^(p−2), which does not degenerate.
        divided = ops._solving and ops._time is None

        def operator(u: Floats) -> Term:
            bend, p = laplacian(u), ops._gradient(u)
            kink = half * abs(bend.value)  # the one-sided slope, where the centred one vanishes
            floor = np.maximum(from_source, flat * lengths(p).mean() / ops._scheme.width)

            def build(u: Floats, p: Floats) -> Operator:
                size = _blended(blend, lengths(p), floor, kink)
                w, scale = np.nan_to_num(p / size[:, None]), size**power
                # Peaks are then flat, and the floor is felt far round them. So that the flux beyond
                # is right, the equation must stay a divergence there.
                if power < 0:
                    w *= lengths(w)[:, None] ** (blend / 2 - 1)
                rows = ops.linear(np.eye(ops.dim) + power * w[:, :, None] * w[:, None])
                return lambda u: rows(u) - f / scale if divided else rows(u) * scale - f

            term, size = ops.depending(build)(u), _blended(blend, lengths(p), floor, kink)
            # The part of the Jacobian that comes through the kink, where that is monotone.
            varying = (f / size**power if divided else term.value + f) * np.sign(bend.value)
            gain = np.maximum(power * varying * half * (kink / size) ** (blend - 1) / size, 0)
            term += replace(bend * np.nan_to_num(gain), value=np.zeros(len(size)))
            return term * size**power if divided else term

        return operator

    def _start(self, ops: Operators) -> Operator:
        # A source that gives gradients of about the right size.
        f, laplacian = ops.sample(self.f, "f"), ops.linear(np.eye(ops.dim))
        reach = ops._layout.cloud_width / (2 * ops.dim)
        load = np.sign(f) * (abs(f) * reach) ** (1 / (self.p - 1)) / reach
        return lambda u: laplacian(u) - load


def _nodes_across(ops: Operators, laplacian: Operator, f: Floats, diagonal: Floats) -> float:
    """The source's mass over that of its edges. It is w for a slab that is w nodes thick."""
    values, within = np.zeros((2, len(ops._layout.points)))
    values[ops._rows], within[ops._rows] = f, 1
    edges = abs(laplacian(values).value - f * laplacian(within).value)
    edges /= np.where(diagonal > 0, diagonal, np.inf)
    return 2 * abs(values).sum() / ops.dim / edges.sum() if edges.any() else np.inf


def _blended(blend: float, *sizes: Floats) -> Floats:
    most = np.maximum.reduce(sizes) + 1e-30
    return most * np.maximum(sum((size / most) ** blend for size in sizes), 1) ** (1 / blend)
