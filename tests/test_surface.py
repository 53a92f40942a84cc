"""The inside of a surface of triangles."""

import meshio
import numpy as np
import pytest
from clouds import box_mesh
from damage import check_damage
from problems import norm, torus

import widestencil as ws


def skin(keep=None, side=3):
    """Of a cube, less some of its boxes. The triangles face either way."""
    points, cells = box_mesh(side, 3, keep)
    return points, ws.Cloud(points, cells=cells)._skin.facets


def notched(x):
    return (x < 0).any(axis=1)


def test_corners_and_edges_get_nodes_and_faces_their_normals():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    points, triangles = skin(notched)
    cloud = ws.Cloud.fill(ws.Surface(points @ turn + 50, triangles), 0.13)
    x = ((cloud.points - 50) @ turn.T).round(9)
    assert (abs(x).max(axis=1) <= 1).all() and (x.min(axis=1) <= 0).all()
    assert len(cloud.interior) == pytest.approx(7 / 0.13**3, rel=0.25)
    for corner in ([0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, -1], [-1, -1, -1]):
        assert (x == corner).all(axis=1).any()
    inner_edge = np.sort(x[(x[:, :2] == 0).all(axis=1), 2])
    assert np.diff(inner_edge).max() < 0.13 and inner_edge[[0, -1]].tolist() == [0, 1]
    floor = (x[:, 2] == 0) & (x[:, :2] % 1 > 0).all(axis=1) & (x[:, :2] > 0).all(axis=1)
    np.testing.assert_allclose(cloud.normals[floor] @ turn.T - [0, 0, 1], 0, atol=1e-6)
    np.testing.assert_allclose(
        ws.solve(ws.Poisson(6), cloud, norm(x) ** 2).u, norm(x) ** 2, atol=1e-6
    )


def test_a_cavity_is_left_empty():
    cloud = ws.Cloud.fill(ws.Surface(*skin(lambda x: abs(x).max(axis=1) > 0.3, 4)), 0.15)
    assert abs(cloud.points).max(axis=1).min() == pytest.approx(1 / 3)


@pytest.mark.slow
def test_a_torus_converges_with_fluxes():
    def exact(x):
        return np.exp(x[:, 0])

    surface, errors = ws.Surface(*torus(20_000)), []
    for spacing in (0.2, 0.1):
        cloud = ws.Cloud.fill(surface, spacing)
        robin = ws.Robin(1, 1, exact(cloud.points) * (1 + cloud.normals[:, 0]))
        errors.append(abs(ws.solve(ws.Poisson(exact), cloud, robin).u - exact(cloud.points)).max())
    assert np.log2(errors[0] / errors[1]) > 1.6


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.obj", {}), *((f"a.{s}", {"binary": b}) for s in ("stl", "ply") for b in (True, False))],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning:meshio")
def test_files(name, options, tmp_path):
    points, triangles = skin(notched)
    meshio.write(tmp_path / name, meshio.Mesh(points, [("triangle", triangles)]), **options)
    surface = ws.Surface(tmp_path / name)
    assert (len(surface.vertices), len(surface.triangles)) == (26, 48)
    check_damage(tmp_path / name, ws.Surface, 12)


def test_a_gap_is_named():
    points, triangles = skin()
    lid = (points[triangles][..., 2] == 1).all(axis=1)
    with pytest.raises(ValueError, match=r"open.* 8 edges.* \(-1, -1, 1\) and \(1, 1, 1\)"):
        ws.Surface(points, triangles[~lid])


@pytest.mark.parametrize("shift", [(0.7, 0.4, 0.3), (1, 0, 0), (2, 0, 0), (2, 0.3, 0.2)])
def test_bodies_that_overlap_or_touch_are_refused_but_may_be_joined(shift):
    points, triangles = skin()
    with pytest.raises(ValueError, match="crosses or lies against itself"):
        ws.Surface(np.vstack([points, points + shift]), np.vstack([triangles, triangles + 27]))
    cloud = ws.Cloud.fill(
        ws.Surface(points, triangles) | ws.Surface(points + shift, triangles), 0.25
    )
    assert norm(cloud.points[cloud.boundary] - np.divide(shift, 2)).min() > 0.5


def test_faces_that_are_flush_in_single_precision_leave_no_wall_or_skin():
    points, triangles = skin()
    cube = ws.Surface((0.35 * (points + 1)).astype(np.float32), triangles)
    joined = ws.Cloud.fill(cube | ws.Box([(0.7, 1.4), (0, 0.7), (0, 0.7)]), 0.08)
    assert ws.solve(ws.Poisson(-1), joined, 0)([0.7, 0.35, 0.35]) == pytest.approx(0.0353, rel=0.03)
    cube = ws.Surface((0.15 * (points + 1)).astype(np.float32), triangles)
    notch = ws.Cloud.fill(cube - ws.Box([(0.15, 0.3)] * 3), 0.03)
    assert notch.points.min(axis=1).max() < 0.15 + 1e-6
