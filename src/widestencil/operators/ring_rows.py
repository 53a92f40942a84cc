"""Barycentric operators at some of an equation's rows."""

import numpy as np

from .._rows import Rows, Scale, stack_rows
from .._types import Floats, Ints, Mask
from ..schemes.barycentric import Barycentric
from .barycentric import BarycentricOperators
from .terms import Term


class RingRows:
    """Those of `nodes` that are marked, which must be interior. Rings are built for them alone."""

    def __init__(self, scheme: Barycentric, nodes: Ints, marked: Mask) -> None:
        self.nodes, self.places = nodes, np.flatnonzero(marked)
        self.whole = len(self.places) == len(nodes)
        if len(self.places) < len(scheme.layout.nodes):
            scheme = scheme.restricted(np.searchsorted(scheme.layout.nodes, nodes[self.places]))
        self.scheme, self.ops = scheme, BarycentricOperators(scheme)

    def take(self, values: Floats) -> Floats:
        return values if self.whole or len(values) == 1 else values[self.places]

    def spread(self, values: Scale, fill: float = 0.0) -> Scale:
        if self.whole:
            return values
        full = np.full(len(self.nodes), fill)
        full[self.places] = values
        return full

    def spread_rows(self, rows: Rows) -> Rows:
        return (
            rows if self.whole else stack_rows(len(self.nodes), self.nodes, [(self.places, rows)])
        )

    def lift(self, term: Term, fill: float = 0.0) -> Term:
        """A term over these rows as one over all, with the value `fill` at the others."""
        if self.whole:
            return term
        parts = tuple((self.spread(scale), self.spread_rows(rows)) for scale, rows in term._parts)
        value, bound = np.asarray(self.spread(term.value, fill)), term._bound
        return Term(value, parts, None, lambda: self.spread(bound()))
