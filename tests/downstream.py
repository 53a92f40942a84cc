"""A user's typed program over the whole public interface. CI gives it to mypy --strict."""

from collections.abc import Callable
from typing import assert_type

import numpy as np
from numpy.typing import NDArray

import widestencil as ws

Array = NDArray[np.float64]


def data(x: Array) -> Array:
    return x[:, 0] ** 2


class Mine(ws.Equation):
    def discretize(self, ops: ws.Operators) -> Callable[[Array], ws.Term]:
        f, drift = ops.sample(data, "f"), ops.first(ops.points)
        along, laplacian = ops.second([1, 1]), ops.linear(np.eye(ops.dim))
        curved, extremal = ops.monge_ampere(f), ops.extremal(1, 2, "min")
        pucci = ops.pucci(3)
        ops.require(f >= 0, "f is negative", "make it positive")

        def residual(u: Array) -> ws.Term:
            diffusion = (along(u) + laplacian(u)).maximum(2 * ops.eigenvalues(u)[0])
            diffusion += (curved(u) + extremal(u) + pucci(u) + ops.infinity_laplacian(u)) / 9
            decay = ops.value(u).apply(np.sinh, np.cosh)
            return diffusion + drift(u) + ops.gradient_norm(u, -1).minimum(0) / 2 - decay - f

        return residual


outline: ws.Domain = ws.Box([(-1, 1), (-1, 1)]) | ws.Polygon([(0, 0), (1.5, 0), (0, 1)])
domain = (outline & ws.Implicit(lambda x: x[:, 1] - 0.9, [(-2, 2)] * 2)) - ws.Ball([0, 0], 0.3)
filled = ws.Cloud.fill(domain, 0.15, seed=1).with_groups({"left": lambda x: x[:, 0] < 0})
grid = ws.Cloud.grid([(0, 1), (0, 1)], (9, 9), refine_boundary=2)
cloud = ws.Cloud(grid.points, grid.groups, normals=grid.normals)

stencils = ws.Stencils(cloud, scheme="barycentric", radius=2, band="wide", workers=1)
matrix = stencils.first([1, 0]) + stencils.second([0, 1]) + stencils.normal()
extremes: ws.Eigenvalues = stencils.eigenvalues(data)
assert_type(extremes.max_direction, Array)
ring = stencils.neighbours(int(stencils.cloud.interior[0]))

equations: list[ws.Equation] = [
    ws.Pucci(2, f=data),
    ws.PucciExtremal(1, 2, kind="min"),
    ws.ConvexEnvelope(data),
    ws.MongeAmpere(1),
    ws.Eikonal(),
    ws.InfinityLaplace(),
    ws.Min(ws.Max(ws.Poisson(1), ws.Linear(np.eye(2), [1, 0], 1, data)), Mine()),
    ws.Obstacle(ws.Poisson(9), lower=-0.1),
]
for equation in equations:
    solution = ws.solve(equation, stencils, ws.Dirichlet(data), tol=1e-9, progress=False)
    assert_type(equation.evaluate(solution.u, stencils)[0], Array)
contact = solution.choice == 1

try:
    solution = ws.solve(Mine(), filled, {"left": ws.Neumann(0), "untagged": ws.Robin(1, 1, data)})
except ws.ConvergenceError as error:
    solution = error.solution
assert_type(solution, ws.Solution)
assert_type(solution([[0.5, 0.5]]), Array)
assert_type(solution.gradient(), Array)
assert_type(solution.residual + solution.accurate_fraction + solution.constant, float)
assert_type(solution.narrow_fraction + solution.wide_fraction, float)
solution.save("u.vtu")
for ax in (solution.plot(), solution.plot_history(), filled.plot(), stencils.plot(10)):
    ax.set_title(f"{solution.iterations} steps")

for step in ws.evolve(ws.Poisson(), ws.read("u.vtu"), data, [0.1], data, max_step=0.05):
    assert_type(step.time, float | None)
assert_type(ws.solve(ws.Poisson(), grid, 1, order=2).as_grid(), Array)

image = ws.Cloud.grid([(0, 1), (0, 1)], 9, mask=np.tri(9, k=4, dtype=bool))
wells = image.with_interior_groups({"well": lambda x: abs(x - 0.5).sum(axis=1) < 0.01})
pinned = {name: float(name == "well") for name in (*wells.groups, *wells.interior_groups)}
ws.solve(ws.Poisson(), wells, pinned).save("well.xdmf", {"x": wells.points})
ws.save_series("well.pvd", ws.evolve(ws.Poisson(), wells, 0, [0.1], pinned), lambda s: {"v": s.u})
saved = ws.read("well.xdmf").point_data["u"]
corner = ws.Surface(np.eye(4)[:, 1:], [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
assert_type(ws.Cloud.fill(corner, 0.1), ws.Cloud)

line = ws.Cloud.tensor(np.linspace(0, 1, 9) ** 2)
saver = ws.Bellman(b=lambda x, c: 0.2 - c, c=0.05, f=lambda x, c: 1 / c, interval=(0.01, 1))
assert_type(ws.solve(saver, line, ws.Free()).control, Array)
regimes = ws.Regimes([saver, ws.Linear(A=1, c=1)], [[0, 1], [2, 0]])
assert_type(ws.solve(regimes, line, (ws.Free(), 0)), list[ws.Solution])
for both in ws.evolve(regimes, line, [0, 1], 0.01, (ws.Free(), 0), rtol=0.1, time_order=2):
    assert_type(both[0], ws.Solution)
torus = ws.Cloud.grid([(0, 1), (0, 1)], 8, periodic=True)
assert_type(ws.solve(ws.Eikonal(1, metric=2), torus, ergodic=True).constant, float)

for smooth in (
    ws.MinimalSurface(),
    ws.PLaplace(3),
    ws.MongeAmpere(lambda x, u, p: 1 + p[:, 0] ** 2),
):
    assert_type(ws.solve(smooth, grid, data), ws.Solution)
assert_type(next(ws.evolve(ws.CurvatureFlow(), grid, data, 0.01, data, max_step=0.01)), ws.Solution)
moved: ws.Transport = ws.transport(grid, ws.Ball([0, 0], 1), source_density=lambda x: 2 + x[:, 0])
assert_type(moved.inverse(moved(grid.points)), Array)
assert_type(moved.cost, float)
assert_type(ws.adapt(grid, lambda x: 2 + x[:, 0]), ws.Cloud)


def distributed() -> Array | None:
    from widestencil import mpi

    shared: mpi.Cloud = mpi.Cloud.scatter(filled)
    part: mpi.Solution = mpi.solve(ws.Pucci(2), shared, data, radius=3)
    part.save("u.pvtu")
    return part.gather()
