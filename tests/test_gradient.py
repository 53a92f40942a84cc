"""Equations whose coefficients depend on u and its gradient."""

import numpy as np
import pytest
from problems import box, grid, norm
from scipy.optimize import brentq

import widestencil as ws


def scherk(x):
    return np.log(np.cos(1.2 * x[:, 1]) / np.cos(1.2 * x[:, 0])) / 1.2


def cap(x):
    return -np.sqrt(4 - norm(x) ** 2)


def annulus(side):
    return ws.Cloud.fill(ws.Ball([0, 0], 3) - ws.Ball([0, 0], 1.2), 6 / side)


def gauss(x, u, p):
    return (1 + (p * p).sum(axis=1)) ** (x.shape[1] / 2 + 1) / 2 ** x.shape[1]


SMOOTH = {
    "scherk": (ws.MinimalSurface(), scherk),
    "cap": (ws.MinimalSurface(1), cap),
    "gauss": (ws.MongeAmpere(gauss), cap),
    "liouville": (
        ws.MongeAmpere(lambda x, u, p: (1 + norm(x) ** 2) * np.maximum(u, 0) ** 2),
        lambda x: np.exp(norm(x) ** 2 / 2),
    ),
    "p = 4": (ws.PLaplace(4), lambda x: norm(x + 2) ** (2 / 3)),
    "p = 1.5": (ws.PLaplace(1.5), lambda x: 1 / norm(x + 2)),
}


@pytest.mark.parametrize("side", [200, 201])
@pytest.mark.parametrize("p", [1.3, 1.5])
def test_a_flat_peak_of_the_p_laplacian_has_its_height(p, side):
    found = ws.solve(ws.PLaplace(p, -1), ws.Cloud.grid([(-1, 1)], side), 0)
    assert found.u.max() == pytest.approx(1 - 1 / p, rel=0.01)


def order_of(equation, exact, clouds, boundary=None, **options):
    solutions = [ws.solve(equation, cloud, boundary or exact, **options) for cloud in clouds]
    assert max(s.iterations for s in solutions) <= 15
    errors = [abs(s.u - exact(s.cloud.points)).max() for s in solutions]
    cells = [len(cloud.interior) ** (1 / cloud.dim) + 1 for cloud in clouds]  # along a side
    return -np.polyfit(np.log(cells), np.log(errors), 1)[0]


@pytest.mark.parametrize("make", [grid, box])
@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_solutions_converge_at_second_order(name, make):
    assert order_of(*SMOOTH[name], [make(21), make(41), make(81)]) > 1.8


def test_the_catenoid_converges_at_second_order():
    assert (
        order_of(ws.MinimalSurface(), lambda x: np.arccosh(norm(x)), [annulus(20), annulus(60)])
        > 1.8
    )


@pytest.mark.parametrize(
    ("equation", "least"), [(ws.MinimalSurface(1.5), 1.5), (ws.MongeAmpere(gauss), 0.8)]
)
@pytest.mark.slow
def test_a_cap_converges_in_3d(equation, least):
    """The determinant's gradient is upwind there, and so of first order."""
    assert order_of(equation, cap, [grid(8, 3), grid(18, 3)]) > least


def test_a_cap_converges_with_a_flux_and_at_fourth_order():
    sides = dict.fromkeys(["xmin", "ymin", "ymax"], cap) | {
        "xmax": ws.Neumann(lambda x: -1 / cap(x))
    }
    assert order_of(*SMOOTH["cap"], [grid(21), grid(61)], sides) > 1.8
    assert order_of(*SMOOTH["cap"], [grid(21), grid(61)], order=4) > 3.3


@pytest.mark.parametrize("p", [1.5, 4])
def test_the_p_laplacian_converges_through_a_critical_point(p):
    def exact(x):
        return (1 - 1 / p) * (1 - norm(x) ** (p / (p - 1)))

    assert order_of(ws.PLaplace(p, -2), exact, [grid(21), grid(61), grid(121)]) > 0.8


class Viscous(ws.Equation):
    """ε Δu − |∇u|² / 2 − u = f."""

    def __init__(self, epsilon, f):
        self.epsilon, self.f = epsilon, f

    def discretize(self, ops):
        f, laplacian = ops.sample(self.f, "f"), ops.linear(self.epsilon * np.eye(ops.dim))
        return ops.depending(lambda u, p: lambda v: laplacian(v) - norm(p) ** 2 / 2 - u - f)


@pytest.mark.parametrize("cloud", [grid(11), box(11)])
@pytest.mark.parametrize(
    "equation", [e for e, _ in SMOOTH.values()] + [Viscous(1e-3, 0), ws.CurvatureFlow()]
)
def test_no_neighbour_has_a_negative_weight_at_any_u(equation, cloud):
    u = np.random.default_rng(0).random(len(cloud)) + 3 * cloud.points[:, 0]
    jacobian = equation.evaluate(u, cloud)[1].toarray()
    assert (jacobian - np.diag(jacobian.diagonal())).min() >= 0
    assert jacobian.sum(axis=1).max() < 1e-9 * abs(jacobian).max()


@pytest.mark.parametrize("equation", [SMOOTH["cap"][0], SMOOTH["gauss"][0], Viscous(1, 0)])
def test_the_jacobian_carries_the_gradient(equation):
    cloud = grid(41)
    u, change = cap(cloud.points), 1e-6 * np.sin(cloud.points @ [1, 2])
    expected = (
        equation.evaluate(u + change, cloud)[0] - equation.evaluate(u - change, cloud)[0]
    ) / 2
    found = equation.evaluate(u, cloud)[1] @ change
    assert abs(found - expected).max() < 0.01 * abs(expected).max()


def test_little_viscosity_gives_the_viscosity_solution():
    def exact(x):
        return 1 - abs(x[:, 0])

    solution = ws.solve(Viscous(1e-3, lambda x: -0.5 - exact(x)), ws.Cloud.grid([-1, 1], 100), 0)
    assert abs(solution.u - exact(solution.cloud.points)).max() < 0.02


def test_a_density_that_falls_with_u_is_refused():
    with pytest.raises(ValueError, match="not monotone"):
        ws.solve(ws.MongeAmpere(lambda x, u, p: np.exp(-u)), grid(9), 0)


@pytest.mark.parametrize("side", [31, 41])
def test_a_maximum_with_zero_stays_above_it_while_the_policy_is_held(side):
    class Determinant(ws.Equation):
        def discretize(self, ops):
            def residual(u):
                low, high = ops.eigenvalues(u)
                assert low.maximum(0).value.min() >= 0
                return low.maximum(0) * high.maximum(0) + low.minimum(0) - 1

            return residual

    assert ws.solve(Determinant(), grid(side), 0).u.min() == pytest.approx(-0.73, abs=0.04)


@pytest.mark.parametrize(
    ("cloud", "within"), [(grid(100), 0.01), (box(50), 0.02), (grid(19, 3), 0.02)]
)
def test_a_sphere_shrinks_by_its_curvature(cloud, within):
    time = 0.1 / (cloud.dim - 1)
    (found,) = ws.evolve(ws.CurvatureFlow(), cloud, norm, time, ws.Neumann(), max_step=time / 25)
    for w in np.random.default_rng(0).normal(size=(8, cloud.dim)):
        radius = brentq(lambda r, w=w: found(r * w / np.linalg.norm(w)) - 0.6, 0.05, 0.9)
        assert radius == pytest.approx(0.4, rel=within)


def test_nested_curves_stay_nested():
    cloud = grid(31)
    inner = abs(cloud.points).max(axis=1) + 0.1 * np.random.default_rng(0).random(len(cloud))
    outer = inner - 0.3 * (cloud.points[:, 0] > 0.2)
    flows = (
        ws.evolve(ws.CurvatureFlow(), cloud, u, [0.004, 0.04], u, max_step=0.004)
        for u in (inner, outer)
    )
    for high, low in zip(*flows):
        assert (high.u >= low.u - 1e-7).all() and high.u.max() <= inner.max() + 1e-7


def test_the_peak_of_barenblatts_solution_falls():
    def exact(x, t):  # for p = 3 in 2D
        return np.maximum(0.3 - (norm(x) / t**0.2) ** 1.5 / (3 * 5**0.5), 0) ** 2 / t**0.4

    cloud = ws.Cloud.grid([(-2.2, 2.2)] * 2, 33)
    (found,) = ws.evolve(ws.PLaplace(3), cloud, exact(cloud.points, 1), 2, 0, start=1, max_step=0.1)
    np.testing.assert_allclose(found.u, exact(cloud.points, 2), atol=0.03 * 0.09)


@pytest.mark.parametrize("p", [1.6, 3, 6])
def test_a_narrow_source_of_the_p_laplacian_is_right_or_reported(p):
    line = ws.Cloud.grid([(-1, 1)], 401)

    def peak(nodes):
        half = nodes / 400
        found = ws.solve(ws.PLaplace(p, -1.0 * (norm(line.points) < half) / half), line, 0)
        return found.u.max() / (1 - half / p)

    assert peak(33) == pytest.approx(1, abs=0.04)
    with pytest.warns(UserWarning, match="source is too narrow"):
        assert abs(peak(1) - 1) > 0.3
