"""A scheme on a sixteenth of the interior nodes, whose solution is a first guess for the whole."""

import numpy as np

from .._types import Floats
from .accurate import gradient_of, hessian_of, spline_rows
from .layout import Layout
from .radii import choose_band, default_radius
from .scheme import Scheme

BITS = 4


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
        coarse = Layout(layout.cloud, layout.backend, layout.workers, members=members)
        width = fine.width / 2 ** (BITS / layout.dim)
        radius = min(fine.band.radius, default_radius(coarse, "barycentric", width))
        self.scheme = Scheme(
            coarse,
            "barycentric",
            choose_band(coarse, "barycentric", width, radius, None, None),
            width,
        )
        row_of_box = np.zeros(len(count), np.intc)
        row_of_box[box[kept]] = np.searchsorted(coarse.nodes, coarse.find(members[: len(kept)]))
        self.row = row_of_box[box]
        self.home = np.zeros((layout.dim, len(kept)))
        self.home[:, row_of_box[box[kept]]] = layout.points[layout.nodes[kept]].T

    def refine(self, u: Floats) -> Floats:
        """Extend each coarse value over its box by Taylor's quadratic."""
        coarse, fine = self.scheme.layout, self.fine
        weights = spline_rows(coarse, coarse.nodes, 2, gradient_of(fine.dim) + hessian_of(fine.dim))
        table = {
            d: self.scheme.apply(rows, u) / (1 + (d[0] == d[1])) for d, rows in weights.rows.items()
        }
        at_home, values = u[coarse.nodes], np.zeros(len(fine.points))

        def task(lo: int, hi: int) -> None:
            nodes, row = fine.nodes[lo:hi], self.row[lo:hi]
            step = [*(x[nodes] - home[row] for x, home in zip(fine.points.T, self.home)), 1.0]
            values[nodes] = at_home[row] + sum(
                c[row] * step[a] * step[b] for (a, b), c in table.items()
            )

        fine.each(task, len(fine.nodes), 10)
        edge = np.flatnonzero(coarse.boundary)
        values[fine.find(coarse.order[edge])] = u[edge]
        return values
