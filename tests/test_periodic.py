"""Periodic axes, and cell problems."""

import pickle

import numpy as np
import pytest
from clouds import leaking
from scipy.optimize import brentq

import widestencil as ws
from widestencil.geometry.cells import node_volumes

TAU = 2 * np.pi


def graded(n):
    t = np.linspace(0, 1, n + 1)
    return t + 0.08 * np.sin(TAU * t)


def cell(kind, n, dim=2, periodic=True):
    if kind == "grid":
        return ws.Cloud.grid([(0, 1)] * dim, n, periodic=periodic)
    if kind == "tensor":
        return ws.Cloud.tensor(*[graded(n)] * dim, periodic=periodic)
    return ws.Cloud.fill(ws.Box([(0, 1)] * dim), 1 / n, periodic=periodic)


KINDS = ["grid", "tensor", "fill"]


def wave(x):
    return np.sin(TAU * x.sum(axis=1) + 1)


def rate(errors, ratio):
    return np.log(errors[0] / errors[1]) / np.log(ratio)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("dim", "sides"), [(1, (20, 80)), (2, (16, 48)), (3, (8, 16))])
def test_a_wave_converges_at_second_order(kind, dim, sides):
    A, b = np.eye(dim) + 0.3, np.arange(1, dim + 1)

    def f(x):
        assert ((x >= 0) & (x < 1)).all()
        return -(TAU**2 * A.sum() + 30) * wave(x) + TAU * b.sum() * wave(x + 0.25 / dim)

    solutions = [ws.solve(ws.Linear(A, b, 30, f), cell(kind, n, dim)) for n in sides]
    errors = [abs(s.u - wave(s.cloud.points)).max() for s in solutions]
    assert rate(errors, sides[1] / sides[0]) > 1.6, errors


@pytest.mark.parametrize("kind", KINDS)
def test_values_and_gradients_wrap(kind):
    equation = ws.Linear(A=1, c=1, f=lambda x: -(2 * TAU**2 + 1) * wave(x))
    solution = ws.solve(equation, cell(kind, 40), order=4)
    x = np.random.default_rng(0).uniform(-3, 3, (500, 2))
    assert solution.accurate_fraction == 1 and abs(solution(x) - wave(x)).max() < 5e-3
    slope = TAU * wave(solution.cloud.points + 0.125)[:, None]
    assert abs(solution.gradient() - slope).max() < 2e-2
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(solution))(x), solution(x))


@pytest.mark.parametrize("kind", KINDS)
def test_a_channel_takes_conditions_on_its_walls_alone(kind):
    def exact(x):
        return np.sin(TAU * x[:, 0]) * np.cosh(TAU * x[:, 1]) / np.cosh(TAU)

    errors = []
    for n in (20, 60):
        cloud = cell(kind, n, periodic=[True, False])
        solution = ws.solve(ws.Poisson(), cloud, {"ymin": ws.Neumann(), "ymax": exact})
        errors.append(abs(solution.u - exact(cloud.points)).max())
    assert set(cloud.groups) == {"ymin", "ymax"} and rate(errors, 3) > 1.6, errors
    np.testing.assert_allclose(cloud.normals[cloud.groups["ymin"]] + [0, 1], 0, atol=1e-6)
    assert np.isnan(solution([0.5, 1.1]))


@pytest.mark.parametrize("kind", KINDS)
def test_a_linear_cell_problem_gives_the_harmonic_mean(kind):
    """a Δu + 1 − a = constant. The mean of Δu is zero, so it is 1 − 1 / mean(1 / a)."""

    def a(x):
        return 2 + wave(x)

    equation = ws.Linear(A=a, f=lambda x: a(x) - 1)
    found = [ws.solve(equation, cell(kind, n), ergodic=True).constant for n in (16, 64)]
    errors = abs(np.array(found) - (1 - np.sqrt(3)))
    assert errors[1] < 2e-3 and errors[1] < errors[0] / 4 + 1e-7, errors


@pytest.mark.parametrize("kind", KINDS)
def test_puccis_cell_problem_gives_its_constant(kind):
    """3 Λ₊ + Λ₋ is 3 u'' or u'' on a function of x + y, and u'' has mean zero."""
    f = 2 + 3 * np.sin(TAU * np.arange(4096) / 4096)
    exact = brentq(lambda c: np.minimum(f + c, (f + c) / 3).mean(), -9, 9)
    equation = ws.Pucci(3, f=lambda x: 2 + 3 * wave(x))
    errors = [
        abs(ws.solve(equation, cell(kind, n), ergodic=True).constant - exact) for n in (16, 64)
    ]
    assert errors[1] < 5e-3 and errors[1] < errors[0] / 3, errors


def test_a_first_order_cell_problem_gives_the_least_cost():
    equation = ws.Eikonal(lambda x: 3 - np.cos(TAU * x).prod(axis=1) * np.cos(np.pi * x[:, 0]) ** 2)
    errors = [ws.solve(equation, cell("grid", n), ergodic=True).constant - 2 for n in (16, 64)]
    assert 0 <= errors[1] < errors[0] / 4


def holes(centres):
    domain = ws.Box([(0, 1)] * 2)
    for centre in centres:
        domain = domain - ws.Ball(centre, np.sqrt(0.3 / np.pi))
    return domain


@pytest.mark.parametrize(
    "centres", [[(0.5, 0.5)], [(0, 0), (0, 1), (1, 0), (1, 1)], [(0.1, 0.4), (1.1, 0.4)]]
)
def test_holes_may_cross_the_faces(centres):
    """Where they lie in the cell changes nothing."""
    cloud = ws.Cloud.fill(holes(centres), 0.01, periodic=True)
    away = (cloud.points - centres[0] + 0.5) % 1 - 0.5
    outward = -away / np.linalg.norm(away, axis=1)[:, None]
    np.testing.assert_allclose(cloud.normals[cloud.boundary], outward[cloud.boundary], atol=1e-4)
    solution = ws.solve(ws.Poisson(), cloud, ws.Neumann(1), ergodic=True)
    assert solution.constant == pytest.approx(2 * np.sqrt(0.3 * np.pi) / 0.7, rel=2e-3)
    assert np.isnan(solution(np.add(centres[0], [3, -2])))


@leaking
def test_a_shifted_image_gives_a_shifted_solution():
    image = np.ones((20, 24), bool)
    image[3:9, 5:12] = False
    f = np.random.default_rng(0).random(image.shape)

    def solve(shift):
        mask, source = (np.roll(a, shift, (0, 1)) for a in (image, f))
        cloud = ws.Cloud.grid([(0, 1), (0, 1.2)], image.shape, periodic=True, mask=mask)
        return ws.solve(ws.Linear(A=1, c=1, f=source), cloud, ws.Neumann()).as_grid()

    np.testing.assert_allclose(np.roll(solve((0, 0)), (-5, -5), (0, 1)), solve((-5, -5)), atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_distance_takes_the_short_way_round(kind):
    cloud = cell(kind, 50)
    target = np.linalg.norm(cloud.points - 0.05, axis=1).argmin()
    stencils = ws.Stencils(cloud.with_interior_groups({"target": [target]}))
    exact = np.linalg.norm((cloud.points - cloud.points[target] + 0.5) % 1 - 0.5, axis=1)
    assert abs(ws.solve(ws.Eikonal(), stencils, {"target": 0}).u - exact).max() < 0.025


@pytest.mark.parametrize("shape", [(3,), (3, 3), (3, 40), (3, 3, 3)])
@pytest.mark.parametrize("order", [None, 4])
def test_a_period_shorter_than_the_stencil_is_hostile_but_sound(shape, order):
    cloud = ws.Cloud.grid([(0, 1)] * len(shape), shape, periodic=True)
    w = np.array([1, np.pi, 0.3])[: len(shape)]
    solution = ws.solve(ws.Linear(np.outer(w, w), w, 2, -6), cloud, order=order, initial=wave)
    np.testing.assert_allclose(solution.u, 3, rtol=1e-7)


def test_stencils_wrap():
    cloud = cell("grid", 64)
    stencils, u = ws.Stencils(cloud), wave(cloud.points)
    np.testing.assert_allclose(stencils.second([1, 1]) @ u, -2 * TAU**2 * u, atol=3)
    np.testing.assert_allclose(stencils.eigenvalues(u).max, -2 * TAU**2 * u.clip(max=0), atol=3)
    value, jacobian = ws.Poisson().evaluate(u, stencils)
    np.testing.assert_allclose(jacobian @ u, value, atol=1e-8)
    assert stencils.cloud is cloud and stencils.neighbours(0).max() > 60 * 64


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dim", [1, 2])
def test_plots_and_files_close_the_period(tmp_path, kind, dim):
    solution = ws.solve(ws.Linear(A=0.01, c=1, f=wave), cell(kind, 12, dim))
    solution.save(tmp_path / "u.vtu")
    saved = ws.read(tmp_path / "u.vtu")
    np.testing.assert_array_equal(saved.points[: len(solution.u)], solution.cloud.points)
    np.testing.assert_allclose(saved.point_data["u"], solution(saved.points), atol=1e-9)
    if dim == 2:
        assert node_volumes(saved.points, saved._cells).sum() == pytest.approx(1)
    assert solution.plot().dataLim.width >= 1 - 1e-12


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cell("grid", 9, periodic=[0, 1]), "periodic must be"),
        (lambda: cell("grid", 9, periodic=[True]), "periodic must be"),
        (lambda: ws.Cloud.fill(holes([(0, 0.5)]), 0.1, periodic=True), "faces across x differ"),
        (lambda: ws.Cloud.fill(ws.Ball([0, 0], 1), 0.1, periodic=True), "flat faces|differ"),
        (lambda: ws.solve(ws.Poisson(1), cell("grid", 9)), "ergodic=True"),
        (lambda: ws.solve(ws.Linear(A=1, c=1), cell("grid", 9), ergodic=True), "up to a constant"),
        (lambda: ws.solve(ws.Poisson(), cell("grid", 9), {"xmin": 0}), "unknown group"),
    ],
)
def test_bad_periods_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("c", [0, 1e-6])
def test_a_drift_round_a_ring_averages_over_its_time(c):
    def speed(x):
        return 2 + np.cos(TAU * x)

    equation = ws.Linear(b=speed, c=c, f=lambda x: -speed(x))
    solution = ws.solve(equation, cell("grid", 32, 1), ergodic=not c)
    assert solution.constant + c * solution.u[0] == pytest.approx(np.sqrt(3), rel=1e-5)


def test_a_row_that_ignores_u_may_fix_the_constant():
    class Mechanical(ws.Equation):
        def discretize(self, ops):
            potential = ops.sample(lambda x: np.cos(TAU * x), "V")
            return lambda u: potential - ops.gradient_norm(u, -1).minimum(0) ** 2

    assert ws.solve(Mechanical(), cell("grid", 32, 1), ergodic=True).constant == pytest.approx(-1)
