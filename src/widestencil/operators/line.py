"""Operators in one dimension, where all of them have three-point rows."""

import numpy as np

from .._locks import cached_property
from .._rows import Rows
from .._types import Floats, Ints
from ..layouts.line import LineLayout
from ..rows.axes import three_point
from .free_rows import WithFreeRows
from .operators import Operator
from .optimum import Active
from .terms import Term, best


class LineOperators(WithFreeRows):
    _layout: LineLayout

    @cached_property
    def _cells(self) -> tuple[Ints, Floats, Floats]:
        """Each row's neighbours, and the distances to them. An end has its one on both sides."""
        layout, rows = self._layout, self._rows
        before, after = layout.before[rows], layout.after[rows]
        one = np.minimum(before, after)
        before, after = (np.where(np.isinf(gap), one, gap) for gap in (before, after))
        return layout.sides(rows), before, after

    @cached_property
    def _faces(self) -> tuple[Ints, Ints]:
        """For each boundary row, its face, and 1 if the interval lies to its right."""
        assert self._fluxes
        nodes, order = self._rows[self._edge], np.argsort(self._fluxes.node)
        face = order[np.searchsorted(self._fluxes.node, nodes, sorter=order)]
        return face, np.isfinite(self._layout.after[nodes]).astype(int)

    def _linear_rows(self, diffusion: Floats, drift: Floats) -> Operator:
        columns, before, after = self._cells
        a, b = np.maximum(diffusion[:, 0, 0], 0), drift[:, 0]
        weights = np.column_stack(three_point(a, b, before, after))
        self._narrow |= bool(a.any())
        rows, fluxes, edge = Rows(columns, weights), self._fluxes, self._edge
        if not fluxes or not len(edge):
            return self._fixed(rows)
        # At an end, a u'' + b u' = 2a (u₁ − u₀) / h² + (2a / h + b n) ∂u/∂n, or else it is upwind.
        (face, inner), flux = self._faces, np.zeros(len(columns))
        outward = np.where(inner, -1, 1) * np.broadcast_to(b, len(columns))[edge]
        spread = np.broadcast_to(a, len(columns))[edge]
        flux[edge] = np.maximum(2 * spread / after[edge] + outward, 0)
        weights[edge, 1 - inner] = 0
        weights[edge, inner] = (flux[edge] - outward) / after[edge]
        self._diffuses |= a > 0

        def spread_faces(values: Floats) -> Floats:
            full = np.zeros(len(columns))
            full[edge] = flux[edge] * values[face]
            return full

        decay = spread_faces(fluxes.a) if fluxes.a.any() else None
        return lambda u: Active(rows, spread_faces(fluxes.g), decay).term(
            self._scheme, self._rows, u
        )

    def _second(self, w: Floats) -> Operator:
        return self._curvature

    @cached_property
    def _curvature(self) -> Operator:
        return self.linear(1.0)

    @cached_property
    def _slopes(self) -> list[Operator]:
        return [self.linear(None, 1.0), self.linear(None, -1.0)]

    def eigenvalues(self, u: Floats) -> tuple[Term, Term]:
        term = self._curvature(u)
        return term, term

    def mean_curvature(self, u: Floats) -> Term:
        return Term(np.zeros(len(self._rows)))

    def infinity_laplacian(self, u: Floats) -> Term:
        return self._curvature(u)

    def _norm(self, u: Floats, sign: int, roots: Floats | None) -> Term:
        term = best(sign, *(slope(u) for slope in self._slopes))
        return term if roots is None else term / roots[:, 0, 0]

    def _pucci(self, alpha: Floats) -> Operator:
        return self.linear(alpha + 1)

    def _monge_ampere(self, f: Floats) -> Operator:
        curvature = self._curvature
        return lambda u: curvature(u) - f

    def _extremal(self, low: Floats, high: Floats, sign: int) -> Operator:
        least, most = self.linear(low), self.linear(high)
        return lambda u: best(sign, least(u), most(u))
