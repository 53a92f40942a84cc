"""Other packages on the same problems."""

import numpy as np
from problems import Array
from scipy.spatial import ConvexHull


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


def qhull_hull(points: Array, g: Array) -> ConvexHull:
    return ConvexHull(np.column_stack([points, g]))


def qhull_envelope(points: Array, g: Array) -> Array:
    """The lower hull of the data at every node: the highest of its facets' planes."""
    planes = qhull_hull(points, g).equations
    planes = planes[planes[:, -2] < -1e-8]
    slopes, offsets = planes[:, :-2] / -planes[:, -2:-1], planes[:, -1] / -planes[:, -2]
    pieces = np.array_split(points, 1 + len(points) // 20)
    return np.concatenate([(x @ slopes.T + offsets).max(axis=1) for x in pieces])
