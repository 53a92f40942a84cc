"""A scheme on a sixteenth of a 2D cloud's interior, whose solution is a first guess for all."""

import numpy as np

from .._types import Floats
from ..layouts.cloud import CloudLayout
from .scheme import Scheme

BITS = 4
# The nodes to which a quadratic is fitted, and the degrees of its terms.
FITTED = 13
POWERS = np.array([1, 1, 2, 2, 2])


def _monomials(x: Floats, y: Floats) -> list[Floats]:
    return [x, y, x * x, x * y, y * y]


class Coarse:
    """Each box of 2^BITS nodes keeps the one nearest its middle. The boundary stays whole."""

    def __init__(self, fine: Scheme) -> None:
        self.fine = layout = fine.layout
        box = layout.keys[layout.nodes] >> BITS
        count = np.maximum(np.bincount(box), 1)
        miss = np.zeros(len(box))
        for column, tilt in zip(layout.points.T, (1.0, 0.7)):
            x = column[layout.nodes]
            # The tilt settles a lattice's ties the same way in every box.
            miss += (x - (np.bincount(box, x) / count)[box] + 0.01 * tilt * layout.spacing) ** 2
        least = np.full(len(count), np.inf)
        np.minimum.at(least, box, miss)
        best = np.flatnonzero(miss == least[box])
        kept = best[np.unique(box[best], return_index=True)[1]]

        members = layout.order[
            np.concatenate([layout.nodes[kept], np.flatnonzero(layout.boundary)])
        ]
        cloud, owned, everywhere = layout.cloud, None, members
        if cloud._home is not None:  # the copies round a period stay with their originals
            owned = np.isin(np.arange(len(cloud)), cloud._originals)
            everywhere = np.flatnonzero(np.isin(cloud._home, cloud._home[members]))
        coarse = CloudLayout(cloud, layout.backend, layout.workers, owned, everywhere)
        self.scheme = fine.coarsened(coarse, 2**BITS)
        row_of_box = np.zeros(len(count), np.intc)
        row_of_box[box[kept]] = np.searchsorted(coarse.nodes, coarse.find(members[: len(kept)]))
        self.row = row_of_box[box]
        self.home = np.zeros((layout.dim, len(kept)))
        self.home[:, row_of_box[box[kept]]] = layout.points[layout.nodes[kept]].T

    def _quadratics(self, u: Floats) -> Floats:
        """At each coarse row, the least-squares quadratic through its value."""
        coarse = self.scheme.layout
        coefficients = np.empty((len(POWERS), len(coarse.nodes)))

        def task(lo: int, hi: int) -> None:
            found, _, v = coarse.around(coarse.nodes[lo:hi], FITTED, FITTED // 3)
            size = coarse.spacing[lo:hi, None]
            basis = np.stack(_monomials(v[..., 0] / size, v[..., 1] / size), axis=1)
            # The ridge is for nodes whose neighbours lie on one conic.
            gram = basis @ basis.transpose(0, 2, 1) + 1e-6 * np.eye(len(POWERS))
            fit = np.linalg.solve(gram, basis @ (u[found] - u[found[:, :1]])[..., None])
            coefficients[:, lo:hi] = (fit[..., 0] / size**POWERS).T

        coarse.searching(task, len(coarse.nodes), 5 * FITTED)
        return coefficients

    def refine(self, u: Floats) -> Floats:
        """Extend each coarse value over its box by a quadratic."""
        coarse, fine = self.scheme.layout, self.fine
        coefficients, at_home = self._quadratics(u), u[coarse.nodes]
        values = np.zeros(len(fine.points))

        def task(lo: int, hi: int) -> None:
            nodes, row = fine.nodes[lo:hi], self.row[lo:hi]
            step = (x[nodes] - home[row] for x, home in zip(fine.points.T, self.home))
            terms = (c[row] * monomial for c, monomial in zip(coefficients, _monomials(*step)))
            values[nodes] = sum(terms, at_home[row])

        fine.each(task, len(fine.nodes), 10)
        edge = np.flatnonzero(coarse.boundary)
        values[fine.find(coarse.order[edge])] = u[edge]
        return values
