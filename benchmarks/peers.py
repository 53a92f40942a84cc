"""Other packages on the same problems."""

from collections.abc import Callable
from typing import Any

import numpy as np
from problems import Array, exponential, exponential_determinant, exponential_laplacian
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


def agd_monge_ampere(side: int) -> float:
    """The error of its lattice scheme (MA-LBR), with the damping that it documents, and only the
    two superbases that this problem needs."""
    from agd import Domain, Selling
    from agd.AutomaticDifferentiation.Optimization import damping_default, newton_root
    from agd.ExportedCode.Notebooks_NonDiv.MongeAmpere import SchemeMALBR_Opt

    def on(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda x: function(x.reshape(2, -1).T).reshape(x.shape[1:])

    x = np.array(np.meshgrid(*[np.linspace(0, 1, side)] * 2, indexing="ij"))
    data = Domain.Dirichlet(Domain.Box([[0, 1], [0, 1]]), on(exponential), x)
    given = (Selling.SuperbasesForConditioning(2), on(exponential_determinant)(x), data)

    def invalid(u: Array, *given: object) -> bool:
        return bool((SchemeMALBR_Opt(u, *given) >= given[1] / 2)[data.interior].any())

    guess = 3 * ((x - 0.5) ** 2).sum(axis=0) - 0.5  # convex, and below the data
    damping = damping_default(criterion=invalid)
    u = newton_root(SchemeMALBR_Opt, guess, given, damping=damping, stop={"verbosity": 0})
    return float(abs(u - on(exponential)(x))[data.interior].max())


def disc_mesh() -> tuple[Array, Array]:
    """scikit-fem's own, of 131,585 nodes."""
    import skfem

    mesh = skfem.MeshTri.init_circle(8)
    return mesh.p.T.copy(), mesh.t.T.copy()


def elements_poisson(points: Array, cells: Array) -> float:
    """The error of linear elements, by conjugate gradients and PyAMG's smoothed aggregation. It is
    quicker here than its classical multigrid, and the tolerance is the loosest that will do."""
    import pyamg
    import skfem
    from skfem.models import laplace

    def load(v: Array, w: Any) -> Array:
        return -exponential_laplacian(w.x.reshape(2, -1).T).reshape(w.x.shape[1:]) * v

    mesh = skfem.MeshTri(np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T))
    basis, u = skfem.Basis(mesh, skfem.ElementTriP1()), exponential(points)
    system = laplace.assemble(basis), skfem.LinearForm(load).assemble(basis)
    matrix, b, u, free = skfem.condense(*system, x=u, D=mesh.boundary_nodes())
    u[free] = pyamg.smoothed_aggregation_solver(matrix).solve(b, tol=1e-7, accel="cg")
    return float(abs(u - exponential(points)).max())


def fast_marching(side: int, speed: Callable[[Array], Array], order: int) -> Array:
    """The time to the boundary of [-1, 1]², by scikit-fmm."""
    import skfmm

    x = np.stack(np.meshgrid(*[np.linspace(-1, 1, side)] * 2, indexing="ij"), axis=-1)
    level = 1 - abs(x).max(axis=2)
    speeds = speed(x.reshape(-1, 2)).reshape(side, side)
    return np.asarray(skfmm.travel_time(level, speeds, 2 / (side - 1), order=order)).ravel()


def qhull_hull(points: Array, g: Array) -> ConvexHull:
    return ConvexHull(np.column_stack([points, g]))


def qhull_envelope(points: Array, g: Array) -> Array:
    """The lower hull of the data at every node: the highest of its facets' planes."""
    planes = qhull_hull(points, g).equations
    planes = planes[planes[:, -2] < -1e-8]
    slopes, offsets = planes[:, :-2] / -planes[:, -2:-1], planes[:, -1] / -planes[:, -2]
    pieces = np.array_split(points, 1 + len(points) // 20)
    return np.concatenate([(x @ slopes.T + offsets).max(axis=1) for x in pieces])
