"""The convex envelope."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull

from .._checks import warn
from .._sets import union
from .._threads import interruptible, spans
from .._types import Data, Floats, Ints, Mask
from ..geometry.cloud import Cloud
from ..geometry.data import sample
from ..geometry.points import Hull, normalise
from ..operators.operators import Operator, Operators
from .equation import Equation
from .obstacle import Obstacle

# On cells more stretched than this, rounding in the curvature across them hides that along them.
ASPECT = 5e4


class _LeastEigenvalue(Equation):
    def discretize(self, ops: Operators) -> Operator:
        if ops.dim > 1 and ops._layout.aspect.max(initial=1) > ASPECT:
            warn(
                f"some cells are over {ASPECT:,.0f} times as long as wide, so the envelope may be "
                "too high. It does not depend on the axes' units: rescale them to like lengths"
            )
        return lambda u: ops.eigenvalues(u)[0]


class ConvexEnvelope(Obstacle):
    """The greatest convex function below g: min(Λ₋u, g − u) = 0.

    Without boundary data the envelope is taken on the boundary too. With ``boundary=g`` it is
    Finlay and Oberman's problem.
    """

    def __init__(self, g: Data) -> None:
        self.equation, self.g = _LeastEigenvalue(), g

    def __repr__(self) -> str:
        return "ConvexEnvelope(g)"

    def _obstacles(self, ops: Operators) -> tuple[Floats, Floats]:
        return np.array([-np.inf]), ops.sample(self.g, "g")

    def _natural_boundary(self, cloud: Cloud) -> Floats | None:
        if cloud._home is not None:  # periodic
            return None
        nodes, g = cloud.boundary, np.zeros(len(cloud))
        g[nodes] = sample(cloud, nodes, self.g, "g")
        envelope, x = g.copy(), cloud.points[nodes]
        if cloud.dim == 1:
            recessed = (x[:, 0] > x.min()) & (x[:, 0] < x.max())
        else:
            envelope[nodes], recessed = on_boundary(x, g[nodes])
        if recessed.any():
            g[cloud.interior] = sample(cloud, cloud.interior, self.g, "g")
            live = union(nodes, cloud.interior)
            at = np.searchsorted(live, nodes[recessed])
            envelope[nodes[recessed]] = lower_hull(cloud.points[live], g[live], at)
        return envelope


def on_boundary(points: Floats, g: Floats) -> tuple[Floats, Mask]:
    """The envelope at the boundary's points; and those off its hull, which are left undone.

    A point on a flat face of the hull is a mean only of other points on that face.
    """
    envelope, hull = g.copy(), Hull(points)
    for normal, face in hull.flat_faces():
        x = hull.points[face] @ np.linalg.svd(normal[None])[2][1:].T
        envelope[face] = np.minimum(envelope[face], lower_hull(x, g[face], np.arange(len(x))))
    return envelope, ~hull.touching()


def lower_hull(x: Floats, g: Floats, at: Ints) -> Floats:
    """The convex envelope of the values g, at some of their points."""
    low, size = g.min(), np.ptp(g)
    if size == 0:
        return g[at]
    x = normalise(x)
    # A point high above keeps the hull from being flat.
    lifted = np.vstack([np.column_stack([x, (g - low) / size]), [*x.mean(axis=0), 3]])
    hull = interruptible(ConvexHull, lifted)
    below = hull.equations[:, -2] < -1e-6
    planes = np.delete(hull.equations[below], -2, axis=1) / -hull.equations[below, -2:-1]
    values, above = g[at], np.flatnonzero(~np.isin(at, hull.simplices[below]))
    for lo, hi in spans(len(above), 1 + 1_000_000 // len(planes)):
        heights = planes[:, :-1] @ x[at[above[lo:hi]]].T + planes[:, -1:]
        values[above[lo:hi]] = low + size * heights.max(axis=0)
    return np.minimum(values, g[at])
