"""Parts that no condition reaches, and iterates or data that are huge."""

import contextlib

import numpy as np
import pytest
from problems import grid, norm

import widestencil as ws

TWO = ws.Cloud.fill(ws.Ball([0, 0], 0.5) | ws.Ball([1.2, 0], 0.5), 0.07).with_groups(
    {"main": lambda x: x[:, 0] < 0.6, "island": lambda x: x[:, 0] > 0.6}
)
MAIN = TWO.points[:, 0] < 0.6


@pytest.mark.parametrize("scheme", ["positive", "barycentric"])
@pytest.mark.parametrize("flux", [0, 1])
@pytest.mark.parametrize(
    "equation", [ws.Poisson(4), ws.Poisson(), ws.Pucci(2, 1), ws.Eikonal()], ids=type
)
def test_a_floating_body_is_named(equation, flux, scheme):
    with pytest.raises(ValueError, match=r"nothing fixes u .* bounded by 'island'\."):
        stencils = ws.Stencils(TWO, scheme=scheme)
        ws.solve(equation, stencils, {"main": 0, "island": ws.Neumann(flux)}, max_iter=30)


def test_only_one_body_may_float():
    with pytest.raises(ValueError, match="nothing fixes u"):
        ws.solve(ws.Poisson(4), TWO, ws.Neumann(1))


def test_decay_an_obstacle_or_time_fixes_a_body():
    conditions = {"main": 0, "island": ws.Neumann(0)}
    for equation in (ws.Linear(1, c=1, f=-2), ws.Obstacle(ws.Poisson(1), lower=2.0 * ~MAIN - MAIN)):
        np.testing.assert_allclose(
            ws.solve(equation, TWO, conditions, initial=5).u[~MAIN], 2, atol=1e-6
        )
    (step,) = ws.evolve(ws.Poisson(-1), TWO, 0, 2, conditions)
    np.testing.assert_allclose(step.u[~MAIN], 2, atol=1e-6)


@pytest.mark.parametrize("f", [0, 1])
def test_a_drift_that_never_leads_out_is_noticed(f):
    inward = ws.Linear(b=lambda x: x[:, ::-1] * [1, -1] - x, f=f)
    with pytest.raises(ValueError, match="no drift leads out"):
        ws.solve(inward, grid(20), 0)


@pytest.mark.parametrize("penalty", [1e6, 1e9, 1e20])
@pytest.mark.parametrize("equation", [ws.Poisson(4), ws.Pucci(2, 1), ws.Eikonal()], ids=type)
def test_a_penalty_on_one_body_leaves_the_other_alone(equation, penalty):
    found, expected = (ws.solve(equation, TWO, {"main": 0, "island": g}).u for g in (penalty, 0))
    np.testing.assert_allclose(found[MAIN], expected[MAIN], atol=1e-7)


@pytest.mark.parametrize("penalty", [1e9, 1e20])
def test_a_penalty_on_the_walls_or_a_huge_start_changes_no_distance(penalty):
    def distance(wall, initial=None):
        exit_ = lambda x: np.where(norm(x - [-1, 0]) < 0.2, 0, wall)  # noqa: E731
        return ws.solve(ws.Eikonal(), cloud, exit_, initial=initial).u[cloud.interior]

    cloud = grid(31)
    np.testing.assert_allclose(distance(penalty), distance(100), atol=1e-6)
    np.testing.assert_allclose(distance(100, penalty), distance(100), atol=1e-5)


def test_a_solution_that_rounding_swamps_is_refused():
    weak = ws.solve(ws.Poisson(-4), TWO, {"main": 0, "island": ws.Robin(1e-6, 1, 0)}).u
    np.testing.assert_allclose(weak[~MAIN], 1e6, rtol=1e-5)
    np.testing.assert_allclose(weak[MAIN], 0.25 - norm(TWO.points[MAIN]) ** 2, atol=1e-6)
    with pytest.raises((ws.ConvergenceError, ValueError)):
        ws.solve(ws.Poisson(-4), TWO, {"main": 0, "island": ws.Robin(1e-18, 1, 0)}, max_iter=30)


@pytest.mark.parametrize("penalty", [1e4, 1e9])
def test_a_costly_wall_is_walked_round(penalty):
    cloud = grid(41)
    x, y = cloud.points.T
    wall = (abs(x) < 0.11) & (y < 0.5)
    exit_ = np.where(norm(cloud.points - [-1, -0.5]) < 0.1, 0, 50)
    found, expected = (
        ws.solve(ws.Eikonal(1 + cost * wall), cloud, exit_) for cost in (penalty, 300)
    )
    np.testing.assert_allclose(found.u[~wall], expected.u[~wall], atol=1e-6)


def test_huge_data_that_rise_smoothly_leave_the_rest_alone():
    x, y = TWO.points.T
    data = np.where(MAIN, x**2 - y**2, 10 ** (12 * (x - 0.7)))
    np.testing.assert_allclose(ws.solve(ws.Poisson(), TWO, data).u[MAIN], data[MAIN], atol=1e-6)


@pytest.mark.parametrize("a", [1e-6, 1e-10, 1e-13, 1e-16])
def test_a_weak_robin_condition_is_met_or_refused(a):
    with contextlib.suppress(ws.ConvergenceError if a < 1e-8 else ()):
        np.testing.assert_allclose(
            ws.solve(ws.Poisson(), grid(41), ws.Robin(a, 1, a)).u, 1, atol=1e-4
        )


@pytest.mark.parametrize("grid", [True, False])
def test_a_flux_that_misses_the_source_by_a_fifth_is_reported(grid):
    bounds = [(0, 1), (0, 1)]
    cloud = ws.Cloud.grid(bounds, 41) if grid else ws.Cloud.fill(ws.Box(bounds), 0.025)
    assert abs(ws.solve(ws.Poisson(4), cloud, ws.Neumann(1)).constant) < 1e-6
    with pytest.warns(UserWarning, match="do not balance"):
        ws.solve(ws.Poisson(4), cloud, ws.Neumann(0.8))
    found = ws.solve(ws.Poisson(4), cloud, ws.Neumann(0.8), ergodic=True)
    assert found.constant == pytest.approx(-0.8, rel=0.01)
