"""Problems with exact solutions, shared by the benchmarks and the tests."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import widestencil as ws

Array = NDArray[np.float64]


def norm(x: Array) -> Array:
    return np.sqrt(np.einsum("ni,ni->n", x, x))


def inverse_distance(x: Array) -> Array:
    """-1 / |x + 2|, which solves Pucci's equation with alpha = 2 in 2D and 3D."""
    return -1 / norm(x + 2)


def tip(dim: int, angle: float = np.pi / 5) -> Array:
    return 3 / 7 * np.array([np.cos(angle), np.sin(angle), 0.3][:dim])


def cones(x: Array, angle: float = np.pi / 5) -> Array:
    p = tip(x.shape[1], angle)
    return np.minimum(norm(x - p), norm(x + p))


def segment(x: Array, angle: float = np.pi / 5) -> Array:
    """The distance to the segment between the tips: the envelope of `cones`."""
    p = tip(x.shape[1], angle)
    return norm(x - np.clip(x @ p / (p @ p), -1, 1)[:, None] * p)


def exponential(x: Array) -> Array:
    return np.exp(norm(x) ** 2 / 2)


def exponential_determinant(x: Array) -> Array:
    return (1 + norm(x) ** 2) * exponential(x) ** x.shape[1]


def exponential_laplacian(x: Array) -> Array:
    return (x.shape[1] + norm(x) ** 2) * exponential(x)


def flat_bottom(x: Array) -> Array:
    return np.maximum(norm(x - 0.5) - 0.2, 0) ** 2 / 2


def flat_bottom_determinant(x: Array) -> Array:
    return (1 - 0.2 / np.maximum(norm(x - 0.5), 0.2)) ** (x.shape[1] - 1)


def cap(x: Array) -> Array:
    """Its gradient is infinite at the far corner of the unit box."""
    return -np.sqrt(np.maximum(x.shape[1] - (x * x).sum(axis=1), 0))


def cap_determinant(x: Array) -> Array:
    return x.shape[1] / (-cap(x)) ** (x.shape[1] + 2)


def aronsson(x: Array) -> Array:
    return abs(x[:, 0]) ** (4 / 3) - abs(x[:, 1]) ** (4 / 3)


def wave(x: Array) -> Array:
    return np.sin(x[:, 0] + 0.5) * np.exp(x[:, 1] / 2)


def applied(A: Any, b: Sequence[float] = (0, 0)) -> Callable[[Array], Array]:
    """A : D²u + b·∇u for u = `wave`."""

    def values(x: Array) -> Array:
        u, turned = wave(x), np.cos(x[:, 0] + 0.5) * np.exp(x[:, 1] / 2)
        a = A(x) if callable(A) else np.asarray(A, float)
        second = -a[..., 0, 0] * u + a[..., 0, 1] * turned + a[..., 1, 1] * u / 4
        return second + b[0] * turned + b[1] * u / 2

    return values


def rotating(x: Array, condition: float = 30) -> Array:
    angle = 2 * x[:, 0] + x[:, 1]
    w = np.column_stack([np.cos(angle), np.sin(angle)])
    return np.eye(2) + (condition - 1) * w[:, :, None] * w[:, None]


class Problem(NamedTuple):
    """An equation, and its solution on the box from `low` to 1, which is also its data."""

    equation: ws.Equation
    exact: Callable[[Array], Array]
    low: float = -1.0

    def solve(self, on: ws.Cloud | ws.Stencils, **options: Any) -> ws.Solution:
        return ws.solve(self.equation, on, self.exact, **options)

    def error(self, on: ws.Cloud | ws.Stencils, **options: Any) -> float:
        return error(self.solve(on, **options), self.exact)


PROBLEMS = {
    "pucci": Problem(ws.Pucci(alpha=2), inverse_distance),
    "envelope": Problem(ws.ConvexEnvelope(cones), segment),
    "poisson": Problem(ws.Poisson(exponential_laplacian), exponential),
    "monge-ampere": Problem(ws.MongeAmpere(exponential_determinant), exponential, 0.0),
    "flat-bottom": Problem(ws.MongeAmpere(flat_bottom_determinant), flat_bottom, 0.0),
    "cap": Problem(ws.MongeAmpere(cap_determinant), cap, 0.0),
    "aronsson": Problem(ws.InfinityLaplace(), aronsson),
}


def _shifted(function: Callable[[Array], Array], by: float) -> Callable[[Array], Array]:
    return lambda x: function(x + by)


# Froese and Oberman centre the exponential on the unit square.
LITERATURE = {
    "exponential": Problem(
        ws.MongeAmpere(_shifted(exponential_determinant, -0.5)), _shifted(exponential, -0.5), 0.0
    ),
    "flat disc": Problem(
        ws.MongeAmpere(lambda x: 1 - 0.4 / np.maximum(norm(x), 0.4)),
        lambda x: np.maximum(norm(x) - 0.4, 0) ** 2 / 2,
    ),
}


class Smooth(NamedTuple):
    """u = ½ x·Qx + exp(k·x) / 2, where Q has the given eigenvalues on tilted axes; and the equation
    that it solves, from the eigenvalues of its Hessian."""

    spectrum: tuple[float, float, float]
    equation: Callable[[Array], ws.Equation]

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """u, its gradient, and the eigenvalues of its Hessian."""
        dim = x.shape[1]
        axes = np.linalg.qr(np.array([[3.0, -1, 1], [2, 3, -1], [1, 1, 4]])[:dim, :dim])[0]
        q = axes * self.spectrum[:dim] @ axes.T
        k = axes @ np.array([1.0, 0.1, 0.3])[:dim]
        wave = np.exp(x @ k) / 2
        hessian = q + wave[:, None, None] * np.outer(k, k)
        value = np.einsum("ni,ij,nj->n", x, q, x) / 2 + wave
        return value, x @ q + wave[:, None] * k, np.linalg.eigvalsh(hessian)


SMOOTH = {
    "poisson": Smooth((1, -2, 1), lambda e: ws.Poisson(e.sum(axis=1))),
    "pucci": Smooth((1, -2, 0), lambda e: ws.Pucci(2, 2 * e[:, -1] + e[:, 0])),
    "alpha 10": Smooth((1, -2, 0), lambda e: ws.Pucci(10, 10 * e[:, -1] + e[:, 0])),
    "extremal": Smooth((1, -2, 1), lambda e: ws.PucciExtremal(1, 3, np.maximum(e, 3 * e).sum(1))),
    "monge-ampere": Smooth((1, 1, 1.5), lambda e: ws.MongeAmpere(e.prod(axis=1))),
    "condition 100": Smooth((100, 1, 10), lambda e: ws.MongeAmpere(e.prod(axis=1))),
}


def orders(problem: Smooth, kind: str, clouds: Sequence[ws.Cloud]) -> tuple[float, float]:
    """The error on the last cloud and the order, with "dirichlet", "neumann", "mixed" or "robin"
    conditions."""
    errors = []
    for cloud in clouds:
        u, gradient, spectrum = problem.derivatives(cloud.points)
        boundary = _conditions(kind, u, (gradient * cloud.normals).sum(axis=1))
        found = ws.solve(problem.equation(spectrum), _halved(cloud), boundary).u
        errors.append(abs(found - u + (kind == "neumann") * u.mean()).max())
    return errors[-1], rate([_spacing(cloud) for cloud in clouds], errors)


def _spacing(cloud: ws.Cloud) -> float:
    """Up to a factor. A grid has one more cell than interior nodes along each axis."""
    return 1 / (len(cloud.interior) ** (1 / cloud.dim) + ("grid" in repr(cloud)))


def _halved(cloud: ws.Cloud) -> ws.Cloud:
    return cloud.with_groups({"left": lambda x: x[:, 0] < 0})


def _conditions(kind: str, u: Array, flux: Array) -> Any:
    return {
        "dirichlet": u,
        "neumann": ws.Neumann(flux),
        "mixed": {"left": ws.Neumann(flux), "untagged": u},
        "robin": ws.Robin(2, 0.5, 2 * u + 0.5 * flux),
    }[kind]


ROTATING = Problem(ws.Linear(rotating, f=applied(rotating)), wave)
GRADIENTS = {
    "pucci": lambda x: (x + 2) / norm(x + 2)[:, None] ** 3,
    "poisson": lambda x: x * exponential(x)[:, None],
}


def solve_with(
    kind: str, name: str, cloud: ws.Cloud, scheme: str | None = None, **options: Any
) -> tuple[ws.Solution, float]:
    """A problem with "neumann", "mixed" or "robin" conditions, and its error."""
    equation, exact, _ = PROBLEMS[name]
    flux = (GRADIENTS[name](cloud.points) * cloud.normals).sum(axis=1)
    level = exact(cloud.points).mean() if kind == "neumann" else 0
    boundary = _conditions(kind, exact(cloud.points), flux)
    solution = ws.solve(equation, ws.Stencils(_halved(cloud), scheme=scheme), boundary, **options)
    return solution, error(solution, lambda x: exact(x) - level)


def error(solution: ws.Solution, exact: Callable[[Array], Array]) -> float:
    """The largest error at an interior node."""
    nodes = solution.cloud.interior
    return float(abs(solution.u[nodes] - exact(solution.cloud.points[nodes])).max())


def rate(spacings: Sequence[float], errors: Sequence[float]) -> float:
    """The slope of the best line through log(error) against log(spacing)."""
    return float(np.polyfit(np.log(spacings), np.log(errors), 1)[0])


def grid(side: int, dim: int = 2, low: float = -1.0) -> ws.Cloud:
    return ws.Cloud.grid([(low, 1)] * dim, [side] * dim)


def box(side: int, dim: int = 2, low: float = -1.0) -> ws.Cloud:
    """A cloud as fine as the grid of the same side."""
    return ws.Cloud.fill(ws.Box([(low, 1)] * dim), (1 - low) / (side - 1))


MAKERS = {"grid": grid, "cloud": box}


def jittered(side: int, dim: int = 2, seed: int = 0) -> ws.Cloud:
    """A grid whose interior nodes are moved by up to 0.3 spacings along each axis."""
    lattice = grid(side, dim)
    points, shape = lattice.points.copy(), (len(lattice.interior), dim)
    points[lattice.interior] += np.random.default_rng(seed).uniform(-0.6, 0.6, shape) / (side - 1)
    return ws.Cloud(points, lattice.boundary)


def random_cloud(nodes: int, dim: int = 2, seed: int = 0) -> ws.Cloud:
    """Uniformly random points in a box, whose faces carry a lattice."""
    shell = grid(round(nodes ** (1 / dim)), dim)
    inside = np.random.default_rng(seed).uniform(-1, 1, (nodes, dim))
    points = np.vstack([shell.points[shell.boundary], inside])
    return ws.Cloud(points, np.arange(len(shell.boundary)))


def ball(nodes: int, dim: int = 2, seed: int = 0) -> ws.Cloud:
    """A cloud in the unit disc or ball with just under `nodes` nodes."""
    spacing = (np.pi * (1 if dim == 2 else 4 / 3) / nodes) ** (1 / dim)
    while True:
        cloud = ws.Cloud.fill(ws.Ball([0] * dim, 1), spacing, seed=seed)
        if len(cloud) <= nodes:
            return cloud
        spacing *= (len(cloud) / nodes) ** (1 / dim) * 1.0005


def bare(cloud: ws.Cloud) -> ws.Cloud:
    """The same nodes, with nothing known of them but which are on the boundary."""
    return ws.Cloud(cloud.points, cloud.boundary)


def torus(triangles: int) -> tuple[Array, NDArray[np.intp]]:
    """About so many triangles, on a tube of radius 0.4 round the unit circle."""
    count = int(np.sqrt(triangles / 5))
    around = triangles // (2 * count)
    a, b = 2 * np.pi * np.indices((around, count)).reshape(2, -1) / [[around], [count]]
    radius = 1 + 0.4 * np.cos(b)
    index = np.pad(np.arange(len(a)).reshape(around, count), (0, 1), "wrap")
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], -1)
    vertices = np.column_stack([radius * np.cos(a), radius * np.sin(a), 0.4 * np.sin(b)])
    return vertices, quads[..., [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
