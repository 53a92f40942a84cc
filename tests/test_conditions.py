"""Neumann, Robin and mixed conditions."""

import numpy as np
import pytest
from clouds import box_mesh, leaking
from problems import (
    GRADIENTS,
    ball,
    bare,
    box,
    error,
    grid,
    inverse_distance,
    norm,
    rate,
    solve_with,
)

import widestencil as ws


def ripple(x):
    return np.cos(np.pi * x).prod(axis=1)


@pytest.mark.parametrize("kind", ["neumann", "mixed", "robin"])
@pytest.mark.parametrize("name", GRADIENTS)
@pytest.mark.parametrize(("dim", "sizes"), [(2, (600, 2400, 9600)), (3, (1000, 3000, 9000))])
def test_the_papers_scheme_converges_on_a_disc_and_a_ball(kind, name, dim, sizes):
    clouds = [ball(n, dim) for n in sizes]
    errors = [solve_with(kind, name, cloud, scheme="barycentric")[1] for cloud in clouds]
    order = rate([len(cloud.interior) ** (-1 / dim) for cloud in clouds], errors)
    # Next to the boundary the truncation error is O(h / R) = O(h^(1/3)); see docs/method.md.
    assert order > 0.3


@pytest.mark.parametrize("kind", ["neumann", "mixed", "robin"])
@pytest.mark.parametrize("make", [grid, lambda n: ball(n * n)], ids=["grid", "disc"])
@pytest.mark.parametrize(("order", "least"), [(2, 1.8), (4, 3.5)])
def test_filtered_conditions_keep_the_order(kind, make, order, least):
    clouds = [make(n) for n in (25, 50, 100)[make is grid :]]
    errors = [solve_with(kind, "poisson", cloud, order=order, tol=1e-10)[1] for cloud in clouds]
    assert rate([len(cloud.interior) ** -0.5 for cloud in clouds], errors) > least


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("side", [75, 81, 92])
def test_filtered_conditions_survive_the_corners_of_a_cloud(order, side):
    equation = ws.Linear(A=1, c=1, f=lambda x: -(2 * np.pi**2 + 1) * ripple(x))
    solution = ws.solve(equation, box(side, 2, 0), ws.Neumann(0), order=order)
    assert solution.accurate_fraction == 1 and error(solution, ripple) < 2e-3


@pytest.mark.parametrize(
    "cloud",
    [grid(9), box(9), grid(7, 3), box(7, 3), ws.Cloud.grid([(-1, 1)] * 2, 9, refine_boundary=3)],
    ids=repr,
)
def test_each_side_has_its_own_normal_at_corners(cloud):
    slope = np.array([1.0, -2.0, 0.5])[: cloud.dim]
    sides = {
        name: ws.Neumann(slope["xyz".index(name[0])] * (1 if "max" in name else -1))
        for name in cloud.groups
    }
    linear = cloud.points @ slope
    np.testing.assert_allclose(
        ws.solve(ws.Poisson(), cloud, sides).u, linear - linear.mean(), atol=1e-6
    )
    np.testing.assert_allclose(
        ws.solve(ws.Pucci(2), cloud, sides | {"xmin": linear}).u, linear, atol=1e-6
    )


@pytest.mark.parametrize("method", ["newton-euler", "euler"])
def test_slight_incompatibility_is_reported(method):
    cloud = ball(400 if method == "euler" else 4000)
    balanced, off = (
        ws.solve(ws.Poisson(f), cloud, ws.Neumann(0.5), method=method) for f in (1, 1.05)
    )
    assert off.constant - balanced.constant == pytest.approx(-0.05, abs=1e-5)
    assert abs(balanced.constant) < 0.15 and "mean zero" in repr(off)


@pytest.mark.parametrize(("f", "g"), [(1, 0), (0, 1), (1, -0.5), (1, 2)])
@pytest.mark.parametrize("cloud", [ball(2000), ball(2000, 3)], ids=["disc", "ball"])
def test_plain_incompatibility_is_refused(f, g, cloud):
    with pytest.raises(ValueError, match="incompatible"):
        ws.solve(ws.Poisson(f), cloud, ws.Neumann(g))


def test_zero_data_are_compatible_from_any_start():
    u = ws.solve(ws.Poisson(), ball(300), ws.Neumann(), initial=inverse_distance).u
    np.testing.assert_allclose(u, 0, atol=1e-9)


def test_robin_conditions_on_both_sides_of_a_thin_wall():
    wall = ws.Cloud.fill(ws.Ball([0, 0], 1) - ws.Ball([0, 0], 0.97), 0.02)
    u = ws.solve(ws.Poisson(), wall, ws.Robin(1, 1, 1), max_iter=10).u
    np.testing.assert_allclose(u, 1, atol=1e-9)


@pytest.mark.parametrize("a", [1e-3, 1e-5])
def test_a_robin_condition_that_is_nearly_neumann(a):
    solution = ws.solve(ws.Poisson(4), ball(2000), ws.Robin(a, 1, 2 + a), order=2)
    assert solution.accurate_fraction == 1 and error(solution, lambda x: norm(x) ** 2) < 1e-8 / a


def test_decay_or_an_obstacle_fixes_the_constant():
    cloud = ball(500)
    np.testing.assert_allclose(ws.solve(ws.Linear(A=1, c=2, f=-6), cloud, ws.Neumann()).u, 3)
    resting = ws.solve(ws.Obstacle(ws.Poisson(1), lower=-5), cloud, ws.Neumann())
    np.testing.assert_allclose(resting.u, -5)


@pytest.mark.parametrize("dim", [2, 3])
def test_normals_from_points_and_from_cells(dim):
    round_ = ball(1500, dim)
    np.testing.assert_allclose(
        round_.normals[round_.boundary], round_.points[round_.boundary], atol=1e-6
    )
    np.testing.assert_allclose(bare(round_).normals, round_.normals, atol=0.05)
    points, cells = box_mesh(5, dim)
    for square in (ws.Cloud(points, cells=cells), bare(grid(5, dim))):
        np.testing.assert_allclose(square.normals, grid(5, dim).normals, atol=1e-6)
    shell = ws.Cloud.fill(ws.Ball([0] * dim, 1) - ws.Ball([0] * dim, 0.5), 0.12)
    np.testing.assert_allclose(bare(shell).normals, shell.normals, atol=0.15)


@leaking
def test_normals_bisect_a_curved_edge_and_flux_beside_it_converges():
    def exact(x):
        return 1 / norm(x)

    errors = []
    for spacing in (0.16, 0.08):
        cloud = ws.Cloud.fill(ws.Box([(-1, 1), (-1, 1), (-1, 0)]) - ws.Ball([0] * 3, 0.5), spacing)
        cloud = cloud.with_groups({"cup": lambda x: norm(x) < 0.5001})
        rim = cloud.groups["cup"][cloud.points[cloud.groups["cup"], 2] > -1e-6]
        np.testing.assert_allclose(cloud.normals[rim, 2], 0.5**0.5, atol=0.01)
        assert len(rim) > 3 / spacing
        solution = ws.solve(ws.Poisson(), cloud, {"cup": ws.Neumann(4), "untagged": exact})
        errors.append(error(solution, exact))
    assert errors[1] < 0.7 * errors[0]


def test_given_normals_are_used_and_inward_ones_refused():
    cloud = ball(300)
    given = ws.Cloud(cloud.points, cloud.boundary, normals=3 * cloud.points)
    np.testing.assert_allclose(given.normals, cloud.normals, atol=1e-6)
    with pytest.raises(ValueError, match="point outward"):
        ws.Stencils(ws.Cloud(cloud.points, cloud.boundary, normals=-cloud.points)).normal()


def test_functions_are_called_only_where_they_are_needed():
    def inside(x):
        assert (abs(x) < 1).all()
        return x[:, 0]

    def on_left(x):
        assert (x[:, 0] == -1).all() and (abs(x[:, 1]) < 1).all()
        return x[:, 1]

    boundary = dict.fromkeys(("xmax", "ymin", "ymax"), inverse_distance) | {
        "xmin": ws.Neumann(on_left)
    }
    assert ws.solve(ws.Poisson(inside), grid(9), boundary).residual < 1e-8
