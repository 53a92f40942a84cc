"""The optimum over families of rows, as a term."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._families import Family
from .._locks import cached_property
from .._rows import Rows
from .._threads import run
from .._types import Floats, Ints, Mask
from ..rows.fluxes import Fluxes
from ..schemes.scheme import Scheme
from .policy import maximiser
from .terms import Term


class Active(NamedTuple):
    """A linear operator: rows, plus source − decay · u₀ where they use the boundary's flux."""

    rows: Rows
    source: Floats | None = None
    decay: Floats | None = None

    @classmethod
    def of(cls, rows: Rows, flux: csr_array | None, fluxes: Fluxes | None) -> "Active":
        if flux is None or fluxes is None:
            return cls(rows)
        return cls(rows, flux @ fluxes.g, flux @ fluxes.a if fluxes.a.any() else None)

    def term(self, scheme: Scheme, nodes: Ints, u: Floats) -> Term:
        rows, source, decay = self
        value = scheme.apply(rows, u, nodes)
        if source is not None:
            value += source if decay is None else source - decay * u[nodes]
        return Term(
            value, ((1.0, rows),), decay, lambda: rows.total + (0 if decay is None else decay)
        )


class Optimum:
    """At each of `nodes` that has a family, its least mixture where the sign is −1 and its
    greatest where it is 1. At the others it is zero."""

    def __init__(
        self,
        scheme: Scheme,
        fluxes: Fluxes | None,
        nodes: Ints,
        families: list[Family],
        parameter: Floats,
        determinant: bool,
    ) -> None:
        self.scheme, self.fluxes, self.nodes, self.families = scheme, fluxes, nodes, families
        self.parameter, self.determinant = np.ascontiguousarray(parameter, float), determinant
        self.places = [np.searchsorted(nodes, f.nodes).astype(np.intc) for f in families]
        self.covered: Mask = np.zeros(len(nodes), bool)
        for places in self.places:
            self.covered[places] = True
        self._bare, self._width = np.flatnonzero(~self.covered), 0

    def __call__(self, u: Floats, sign: Floats | int) -> Term:
        self.scheme.check(u)
        value, active = self._search(u, np.atleast_1d(sign))
        decay, bound = active.decay, lambda: self._bound
        term = Term(value, ((1.0, active.rows),), decay, bound)
        greatest = np.broadcast_to(np.greater(sign, 0), len(value))
        if greatest.any() and (frozen := maximiser(active)) is not active:
            term = frozen.term(self.scheme, self.nodes, u)._masked(greatest) + term._masked(
                ~greatest
            )
        return term

    def _search(self, u: Floats, sign: Floats) -> tuple[Floats, Active]:
        kernels, workers, size = (
            self.scheme.layout.kernels,
            self.scheme.layout.workers,
            len(self.nodes),
        )
        value, fluxes = np.zeros(size), self.fluxes
        known = np.zeros((2, size if fluxes else 0))

        def search(k: int) -> tuple[Ints, Floats]:
            family, places = self.families[k], self.places[k]
            turn, parameter = (a if len(a) == 1 else a[places] for a in (sign, self.parameter))
            d, data = kernels.family_values(family.nodes, family.offsets, family.weights, u), None
            if family.flux is not None and fluxes:
                data = np.array([family.flux @ fluxes.g, family.flux @ fluxes.a]).reshape(
                    2, *d.shape
                )
                d += data[0] - data[1] * u[family.nodes, None]
            if (turn != -1).any():
                d *= -turn[:, None]
            least, which, share = family.least(kernels, d, parameter, self.determinant)
            value[places] = -turn * least
            if data is not None:
                known[:, places] = (data[:, np.arange(len(d))[:, None], which] * share).sum(axis=2)
            used = 1 + np.flatnonzero(np.einsum("nk->k", share)).max(initial=0)
            return np.ascontiguousarray(which[:, :used]), np.ascontiguousarray(share[:, :used])

        mixtures = run(search, range(len(self.families)), workers)
        rows = self._mixed(mixtures)
        if not fluxes:
            return value, Active(rows)
        return value, Active(rows, known[0], known[1] if fluxes.a.any() else None)

    def _mixed(self, mixtures: list[tuple[Ints, Floats]]) -> Rows:
        """Mixed rows share most of their nodes, so they first try the width that last served."""
        layout = self.scheme.layout

        def mix(k: int) -> int:
            family = self.families[k]
            given = (family.nodes, family.offsets, family.weights, *mixtures[k], self.places[k])
            return int(layout.kernels.mix_rows(*given, len(layout.points), columns, weights))

        sizes = [(f.offsets.shape[2], m[0].shape[1]) for f, m in zip(self.families, mixtures)]
        width = max((own * count for own, count in sizes), default=1)
        width = min(width, self._width or max([8, *(2 * own for own, _ in sizes)]))
        while True:
            columns = np.empty((len(self.nodes), width), np.intc)
            weights = np.empty(columns.shape)
            columns[self._bare], weights[self._bare] = self.nodes[self._bare, None], 0
            needed = max(run(mix, range(len(self.families)), layout.workers), default=1)
            if needed <= width:
                self._width = max(self._width, needed + 1)
                return Rows(columns, weights, tied=self._tied)
            width = needed
            del columns, weights

    @cached_property
    def _tied(self) -> Mask | bool:
        """A cone mixes any rows, and stretched cells have two fans for the determinant."""
        layout = self.scheme.layout
        if layout.dim == 3 or layout.symmetric or not self.determinant:
            return layout.dim == 3
        return layout.aspect[self.nodes] > 1

    @cached_property
    def _bound(self) -> Floats:
        """The greatest diagonal of any row, times the greatest trace of a control."""
        bound = np.zeros(len(self.nodes))
        for family, places in zip(self.families, self.places):
            total = family.weights.sum(axis=2)
            if family.flux is not None and self.fluxes:
                total = total + (family.flux @ self.fluxes.a).reshape(total.shape)
            bound[places] = total.max(axis=1)
        return bound * (3 if self.scheme.layout.dim == 3 and not self.determinant else 1)
