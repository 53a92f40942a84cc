"""Domains, holes, grading and rough clouds."""

import numpy as np
import pytest
from clouds import box_mesh
from problems import (
    PROBLEMS,
    Problem,
    ball,
    bare,
    error,
    exponential,
    grid,
    inverse_distance,
    norm,
    random_cloud,
)
from scipy.spatial import KDTree

import widestencil as ws

SQUARE = ws.Box([(-1, 1)] * 2)
CUBE = ws.Box([(-1, 1)] * 3)
ELL = [(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]
TIPS = [(0, 0.75**0.5), (0, -(0.75**0.5))]
ANNULUS = ws.Ball([0, 0], 1) - ws.Ball([0, 0], 0.4)
SHELL = ws.Ball([0] * 3, 1) - ws.Ball([0] * 3, 0.4)
SLENDER = ws.Implicit(lambda x: x**2 @ [1, 64] - 1, [(-1, 1), (-1 / 8, 1 / 8)])
# Each with its volume, and corners that must be kept.
DOMAINS = {
    "disc": (ws.Ball([0, 0], 1), np.pi, []),
    "polygon": (ws.Polygon(ELL), 3, ELL),
    "flush difference": (SQUARE - ws.Box([(0, 1)] * 2), 3, ELL),
    "flush union": (ws.Box([(-1, 1), (-1, 0)]) | ws.Box([(-1, 0), (0, 1)]), 3, ELL),
    "lens": (ws.Ball([-0.5, 0], 1) & ws.Ball([0.5, 0], 1), 1.228, TIPS),
    "two discs": (ws.Ball([-0.5, 0], 1) | ws.Ball([0.5, 0], 1), 5.055, TIPS),
    "ellipse": (ws.Implicit(lambda x: x**2 @ [1, 4] - 1, [(-1, 1)] * 2), np.pi / 2, []),
    "long ellipse": (SLENDER, np.pi / 8, []),
    "diamond": (ws.Implicit(lambda x: abs(x).sum(axis=1) - 1, [(-2, 2)] * 2), 2, [(1, 0), (0, -1)]),
    "cube": (CUBE, 8, [(1, 1, 1), (-1, 1, -1)]),
    "shell": (SHELL, 3.92, []),
    "notched cube": (CUBE - ws.Box([(0, 2)] * 3), 7, [(0, 0, 0), (1, 0, 0), (1, 1, 0)]),
    "half ball": (ws.Implicit(lambda x: norm(x) - 1, [(-2, 2), (-2, 2), (0, 2)]), 2.09, []),
    "octahedron": (
        ws.Implicit(lambda x: abs(x).sum(axis=1) - 1.5, [(-2, 2)] * 3),
        4.5,
        [(0, 0, 1.5)],
    ),
}


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.parametrize("graded", [False, True])
def test_fill_is_well_spread_keeps_corners_and_solves(name, graded):
    domain, volume, corners = DOMAINS[name]
    dim = len(domain.bounds)
    size = 0.05 if dim == 2 else 0.14

    def spacing(x):
        return size * (1 + graded * 0.4 * x[:, 0])

    cloud = ws.Cloud.fill(domain, spacing if graded else size)
    x, local = cloud.points, spacing(cloud.points)
    assert (domain._distance(x[cloud.interior]) < 0).all()
    assert abs(domain._distance(x[cloud.boundary])).max() < 1e-9
    gaps = KDTree(x).query(x, [2])[0][:, 0] / local
    assert gaps[cloud.interior].min() > 0.4 and gaps.min() > 0.1
    assert 0.65 < (local[cloud.interior] ** dim).sum() / volume < 1.02
    probes = np.random.default_rng(0).uniform(*domain.bounds.T, (5000, dim))
    probes = probes[domain._distance(probes) < 0]
    assert (KDTree(x).query(probes)[0] < 1.25 * spacing(probes)).all()
    assert all(norm(x - corner).min() < 1e-6 for corner in corners)
    assert PROBLEMS["pucci"].error(cloud) < 3e-3


def test_fill_repeats_for_a_seed_and_asks_only_inside():
    def spacing(x):
        assert (norm(x) > 0.4 - 1e-8).all() and (norm(x) < 1 + 1e-8).all()
        return 0.03 + 0.2 * (norm(x) - 0.4)

    for wanted in (0.1, spacing):
        first, again, other = (ws.Cloud.fill(ANNULUS, wanted, seed=s).points for s in (1, 1, 2))
        assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_a_polygon_with_many_edges_has_the_distance_of_its_circle():
    angle = np.linspace(0, 2 * np.pi, 1500, endpoint=False)
    outline = ws.Polygon(np.column_stack([np.cos(angle), np.sin(angle)]))
    x = np.vstack([np.random.default_rng(0).uniform(-2, 2, (5000, 2)), np.zeros((50, 2))])
    np.testing.assert_allclose(outline._distance(x), norm(x) - 1, atol=(np.pi / 1500) ** 2)


def test_cutting_a_polygons_edges_up_changes_no_ring():
    corners = np.array(ELL, float)
    pieces = np.linspace(corners, np.roll(corners, -1, axis=0), 200, endpoint=False, axis=1)
    cloud = ws.Cloud.fill(ws.Polygon(corners), 0.05)
    fine = ws.Cloud._of_domain(ws.Polygon(pieces.reshape(-1, 2)), cloud.points, {})
    fine._set(cloud.points, dict(cloud.groups))
    first, second = ws.Stencils(cloud), ws.Stencils(fine)
    for node in cloud.interior[norm(cloud.points[cloud.interior]) < 0.4]:
        assert set(first.neighbours(node)) == set(second.neighbours(node))


def test_grid_order_and_groups():
    cloud = ws.Cloud.grid([(0, 2), (5, 6)], (3, 4))
    np.testing.assert_allclose(cloud.points[[1, 4]], [[0, 5 + 1 / 3], [1, 5]])
    assert list(cloud.interior) == [5, 6] and list(cloud.groups["ymax"]) == [3, 7, 11]
    for array in (
        cloud.points,
        cloud.interior,
        cloud.boundary,
        cloud.normals,
        cloud.groups["xmin"],
    ):
        assert not array.flags.writeable


def notched(x):
    return (x < 0).any(axis=1)


def mesh(side, dim=2, keep=None):
    points, cells = box_mesh(side, dim, keep)
    return ws.Cloud(points, cells=cells)


def wedge(x):
    """Harmonic on the L, and with a jump if continued across the notch."""
    angle = (np.arctan2(x[:, 1], x[:, 0]) - np.pi / 4) % (2 * np.pi) - np.pi / 4
    return norm(x) ** (2 / 3) * np.sin(2 * angle / 3)


LOGARITHM = Problem(ws.Poisson(), lambda x: np.log(norm(x)))
RADIAL = Problem(ws.Pucci(2), lambda x: -1 / norm(x))


@pytest.mark.parametrize(
    ("make", "problem", "sides"),
    [
        (lambda n: ws.Cloud.fill(ANNULUS, 2 / n), LOGARITHM, (20, 80)),
        (lambda n: bare(ws.Cloud.fill(ANNULUS, 2 / n)), RADIAL, (20, 80)),
        (lambda n: ws.Cloud.fill(ws.Polygon(ELL), 2 / n), Problem(ws.Poisson(), wedge), (20, 120)),
        (lambda n: mesh(n + 1, 2, notched), Problem(ws.Poisson(), wedge), (20, 120)),
        (lambda n: ws.Cloud.fill(SHELL, 2 / n), RADIAL, (12, 28)),
        (lambda n: mesh(n + 1), PROBLEMS["pucci"], (16, 64)),
        (lambda n: mesh(n + 1, 3), PROBLEMS["poisson"], (8, 22)),
    ],
    ids=[
        "annulus",
        "bare annulus",
        "L",
        "L mesh",
        "shell",
        "coarse boundary",
        "coarse boundary 3D",
    ],
)
def test_convergence(make, problem, sides):
    coarse, fine = (problem.error(make(n)) for n in sides)
    assert fine < 0.7 * coarse


def slotted(kind, width=0.01):
    dim = 3 if "3D" in kind else 2
    slot = ws.Box([(-width / 2, width / 2), (-0.8, 2), (-2, 2)][:dim])
    domain = (SQUARE if dim == 2 else CUBE) - slot
    if kind == "polygon":
        w = width / 2
        domain = ws.Polygon(
            [(-1, -1), (1, -1), (1, 1), (w, 1), (w, -0.8), (-w, -0.8), (-w, 1), (-1, 1)]
        )
    if kind == "implicit":
        domain = ws.Implicit(domain._distance, [(-1.1, 1.1)] * 2)
    if "mesh" in kind:
        side = 21 if dim == 2 else 11
        points, cells = box_mesh(side, dim)
        # Give the cells on the right their own copies of the nodes on the slit.
        on_slit = np.flatnonzero((points[:, 0] == 0) & (points[:, 1] > -0.75))
        copy_of = np.arange(len(points))
        copy_of[on_slit] = len(points) + np.arange(len(on_slit))
        right = points[cells, 0].mean(axis=1) > 0
        cells[right] = copy_of[cells[right]]
        cloud = ws.Cloud(np.vstack([points, points[on_slit]]), cells=cells)
        return cloud, (cloud.points[:, 0] > 0) | (np.arange(len(cloud)) >= len(points))
    cloud = ws.Cloud.fill(domain, 0.05 if dim == 2 else 0.16)
    return bare(cloud) if kind == "bare" else cloud, cloud.points[:, 0] > 0


@pytest.mark.parametrize(
    "kind", ["difference", "polygon", "implicit", "bare", "mesh", "difference 3D", "mesh 3D"]
)
def test_no_stencil_crosses_a_slot(kind):
    cloud, right = slotted(kind)
    stencils, upper = ws.Stencils(cloud), cloud.points[:, 1] > -0.1
    matrices = [
        stencils.second(np.eye(cloud.dim)[0]),
        stencils.first(np.ones(cloud.dim)),
        stencils.normal(),
    ]
    matrices.append(ws.Poisson().evaluate(0, ws.Stencils(cloud, scheme="positive"))[1])
    for matrix in matrices:
        assert abs(matrix @ right)[upper].max() < 1e-9
    for node in cloud.interior[upper[cloud.interior]][::3]:
        assert (right[stencils.neighbours(node)] == right[node]).all()


@pytest.mark.parametrize("width", [1e-2, 1e-6])
@pytest.mark.parametrize("order", [None, 2, 4])
def test_nothing_leaks_across_a_slot(width, order):
    cloud = ws.Cloud.fill(SQUARE - ws.Box([(-width / 2, width / 2), (-2, 2)]), 0.06)
    right = 1.0 * (cloud.points[:, 0] > 0)
    solution = ws.solve(ws.Pucci(2), cloud, right, order=order)
    np.testing.assert_allclose(solution.u, right, atol=1e-7)
    np.testing.assert_allclose(
        solution([[-width, 0.1], [0, 0.1], [width, 0.1]]), [0, np.nan, 1], atol=1e-6
    )


def test_an_ambiguous_bare_cloud_is_warned_of():
    lattice = grid(21)
    on_slit = np.flatnonzero((lattice.points[:, 0] == 0) & (lattice.points[:, 1] > 0))
    with pytest.warns(UserWarning, match="ambiguous at boundary nodes"):
        ws.Stencils(ws.Cloud(lattice.points, np.union1d(lattice.boundary, on_slit)))


@pytest.mark.parametrize(
    "make",
    [
        lambda: ws.Cloud.fill(ws.Ball([0, 0], 1), lambda x: 0.02 + 0.4 * abs(1 - norm(x))),
        lambda: ws.Cloud.fill(ws.Box([(0, 1), (0, 0.02)]), 0.01),
        lambda: ws.Cloud.fill(ws.Ball([0, 0], 1) - ws.Ball([0, 0], 0.94), 0.04),
        lambda: ws.Cloud.fill(ws.Ball([0] * 3, 1) - ws.Ball([0] * 3, 0.8), 0.17),
    ],
    ids=["graded", "slender", "thin ring", "thin shell"],
)
def test_accurate_stencils_where_most_nodes_are_on_the_boundary(make):
    cloud = make()
    slope = np.array([1, 2, 3])[: cloud.dim]
    gradient = ws.solve(ws.Poisson(), cloud, cloud.points @ slope, tol=1e-13).gradient()
    assert abs(gradient - slope).max() < 1e-5
    quadratic = Problem(ws.Poisson(2 * cloud.dim), lambda x: norm(x) ** 2)
    assert quadratic.error(cloud, order=2) < 1e-7


def clustered():
    coarse = ball(500)
    patch = np.random.default_rng(0).normal(size=(3000, 2)) * 1e-3
    return ws.Cloud(np.vstack([coarse.points, patch]), coarse.boundary)


@pytest.mark.parametrize(
    "make",
    [
        lambda: random_cloud(5000),
        lambda: random_cloud(3000, 3),
        lambda: ws.Cloud.fill(SQUARE, lambda x: 0.001 + 0.07 * norm(x)),
        lambda: bare(ws.Cloud.fill(SQUARE, lambda x: 0.001 + 0.07 * norm(x - 1) / 2)),
        lambda: ws.Cloud.fill(ws.Box([(-1, 1), (0, 0.02)]), 0.004),
        lambda: ws.Cloud.grid([(-1, 1), (0, 0.02)], (41, 41)),
        lambda: bare(ws.Cloud.grid([(-1, 1), (0, 0.02)], (31, 31))),
        clustered,
    ],
    ids=[
        "random",
        "random 3D",
        "graded",
        "bare graded",
        "thin",
        "thin grid",
        "thin lattice",
        "clustered",
    ],
)
def test_rough_clouds_solve_with_defaults(make):
    assert PROBLEMS["pucci"].error(make()) < 2e-3


@pytest.mark.parametrize("hole", [False, True])
def test_a_tiny_cloud_far_from_the_origin_solves(hole):
    centre, domain = np.array([40, 10]), ws.Ball([40, 10], 5e-4)
    cloud = ws.Cloud.fill(domain - ws.Ball(centre, 1e-4) if hole else domain, 2e-5)
    problem = Problem(ws.Pucci(2), lambda x: inverse_distance((x - centre) / 5e-4))
    assert problem.error(cloud) < 1e-3 and problem.error(bare(cloud), order=4) < 1e-6


def test_seams_are_joined_and_loose_nodes_keep_their_numbers():
    left, right = (box_mesh(11, 2, lambda x, s=s: s * x[:, 0] > 0) for s in (-1, 1))
    points = np.vstack([[[0.33, 0.21], [5, 5]], left[0], right[0]])
    cloud = ws.Cloud(points, cells=[left[1] + 2, right[1] + 2 + len(left[0])])
    assert (len(cloud.interior), len(cloud.boundary), len(cloud)) == (81, 40, 134)
    u = PROBLEMS["poisson"].solve(cloud, order=4).u
    assert np.isnan(u[1])
    np.testing.assert_allclose(
        np.delete(u, 1), exponential(np.delete(points, 1, axis=0)), atol=3e-3
    )


def test_the_true_envelope_on_a_domain_with_a_notch():
    cloud = ws.Cloud.fill(ws.Polygon(ELL), 0.1)
    solution = ws.solve(ws.ConvexEnvelope(lambda x: 2 - abs(x).max(axis=1)), cloud)
    assert error(solution, lambda x: 1) < 1e-7
