"""Flux conditions on holes, re-entrant corners and necks."""

import re

import numpy as np
import pytest
from clouds import box_mesh, leaking
from problems import error, norm

import widestencil as ws


def well(radius, spacing, dim=2):
    cloud = ws.Cloud.fill(ws.Ball([0] * dim, 1) - ws.Ball([0] * dim, radius), spacing)
    return cloud.with_groups({"well": lambda x: norm(x) < 0.7})


def holed_square(meshed):
    if meshed:
        points, cells = box_mesh(21, 2, lambda x: abs(x).max(axis=1) > 0.3)
        used, cells = np.unique(cells, return_inverse=True)
        cloud = ws.Cloud(points[used], cells=cells.reshape(-1, 3))
    else:
        cloud = ws.Cloud.fill(ws.Box([(-1, 1)] * 2) - ws.Box([(-0.3, 0.3)] * 2), 0.1)
    return cloud.with_groups({"hole": lambda x: abs(x).max(axis=1) < 0.5})


@leaking
@pytest.mark.parametrize("equation", [ws.Poisson(), ws.Pucci(2)], ids=repr)
@pytest.mark.parametrize("meshed", [False, True])
def test_a_stiff_robin_condition_holds_at_re_entrant_corners(meshed, equation):
    cloud = holed_square(meshed)
    found = ws.solve(equation, cloud, {"hole": ws.Robin(1, 1e-6, 1), "untagged": 0})
    np.testing.assert_allclose(found.u[cloud.groups["hole"]], 1, atol=1e-3)


@leaking
def test_the_flux_at_a_re_entrant_corner_of_a_mesh_counts():
    cloud = holed_square(True)
    for corner in np.flatnonzero(np.isclose(abs(cloud.points), 0.3).all(axis=1)):
        flux = ws.Neumann(np.arange(len(cloud)) == corner)
        assert ws.solve(ws.Poisson(), cloud, {"hole": flux, "untagged": 0}).u[corner] > 0.01


@pytest.mark.parametrize("order", [None, 4])
@pytest.mark.parametrize(("radius", "spacing"), [(0.1, 0.06), (0.02, 0.05)])
def test_a_well_with_too_few_nodes_is_warned_of(radius, spacing, order):
    conditions = {"well": ws.Neumann(1 / radius), "untagged": 0}
    with pytest.warns(UserWarning, match="flux is not conserved") as caught:
        found = ws.solve(ws.Poisson(), well(radius, spacing), conditions, order=order)
    estimate = float(re.search(r"about (\S+):", str(caught[0].message))[1])
    assert 1 / 4 < estimate / error(found, lambda x: -np.log(norm(x))) < 4


def test_a_graded_well_is_right_and_quiet():
    cloud = well(0.01, lambda x: np.clip(norm(x) / 8, 0.01 / 8, 0.05))
    found = ws.solve(ws.Poisson(), cloud, {"well": ws.Neumann(100), "untagged": 0})
    assert found([0.5, 0]) == pytest.approx(np.log(2), rel=0.015)


def test_a_neck_narrower_than_the_spacing_is_warned_of():
    left, right = ws.Box([(0, 1), (0, 1)]), ws.Box([(2, 3), (0, 1)])
    cloud = ws.Cloud.fill(left | ws.Box([(0.9, 2.1), (0.49, 0.51)]) | right, 0.05)
    cloud = cloud.with_groups({"ends": lambda x: abs(x[:, 0] - 1.5) == 1.5})
    with pytest.warns(UserWarning, match="neck"):
        ws.solve(ws.Poisson(), cloud, {"ends": lambda x: x[:, 0], "untagged": ws.Neumann(0)})


def test_a_thin_shell_is_no_neck():
    angle, radius = np.meshgrid(np.linspace(0, 3, 13), [0.97, 1], indexing="ij")
    x = (radius * [np.cos(angle), np.sin(angle)]).reshape(2, -1).T
    cloud = ws.Cloud(x, cells=2 * np.arange(12)[:, None] + [0, 1, 3, 2])
    cloud = cloud.with_groups({"ends": np.isin(angle.ravel(), [0, 3])})
    found = ws.solve(ws.Poisson(), cloud, {"ends": angle.ravel(), "untagged": ws.Neumann(0)})
    assert abs(found.u - angle.ravel()).max() < 0.01
