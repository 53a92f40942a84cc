"""Other packages on the same problems."""

import numpy as np
from problems import Array
from scipy.spatial import ConvexHull, KDTree


def agd_pucci(side: int) -> float:
    """The error of agd's lattice scheme on the paper's Pucci problem, whose sign it reverses."""
    from agd import Domain
    from agd.AutomaticDifferentiation.Optimization import newton_root
    from agd.ExportedCode.Notebooks_NonDiv.NonlinearMonotoneSecond2D import SchemeConsistent_Opt

    def exact(x: Array) -> Array:
        return 1 / np.hypot(x[0] + 2, x[1] + 2)

    x = np.array(np.meshgrid(*[np.linspace(-1, 1, side)] * 2, indexing="ij"))
    data = Domain.Dirichlet(Domain.Box([[-1, 1], [-1, 1]]), exact, x)
    guess = (x[0] ** 2 + 2 * x[1] ** 2) / 2
    u = newton_root(SchemeConsistent_Opt, guess, (0.5, 0.0, data), stop={"verbosity": 0})
    return float(abs(u - exact(x))[data.interior].max())


def qhull_envelope(points: Array, g: Array) -> Array:
    """The lower hull of the data at every node: the highest of its facets' planes."""
    hull = ConvexHull(np.column_stack([points, g]))
    lower = hull.equations[:, -2] < -1e-8
    planes = np.delete(hull.equations[lower], -2, axis=1) / -hull.equations[lower, -2:-1]
    u, above = g.copy(), np.setdiff1d(np.arange(len(g)), hull.simplices[lower])
    # The highest plane at x is a nearest-neighbour query, one dimension up.
    slopes, offsets = planes[:, :-1], planes[:, -1]
    lift = 2 * offsets + (slopes**2).sum(axis=1)
    tree = KDTree(np.column_stack([slopes, np.sqrt(lift.max() - lift)]))
    best = tree.query(np.column_stack([points[above], np.zeros(len(above))]), workers=-1)[1]
    u[above] = (points[above] * slopes[best]).sum(axis=1) + offsets[best]
    return u
