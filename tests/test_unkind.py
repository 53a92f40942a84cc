"""Ordinary input that is not smooth, round or even: sources, walls, units, corners, thin parts."""

import numpy as np
import pytest
from clouds import box_mesh, cylinder, leaking, quads, slow
from problems import box, error, grid, jittered, norm
from scipy.spatial import Delaunay

import widestencil as ws

QUIET = pytest.mark.filterwarnings("ignore:order=. holds at only")


def green(x):
    """On the unit square, for a source at the centre, by a sine series. It needs y ≠ ½."""
    m, d = np.pi * np.arange(1, 800, 2)[:, None], abs(x[:, 1] - 0.5)
    decay = (np.exp(-m * d) - np.exp(-m * (1 - d))) / (1 + np.exp(-m))
    return (np.sin(m / 2) * np.sin(m * x[:, 0]) * decay / m).sum(axis=0)


def green_error(solution):
    x = solution.cloud.points
    far = abs(x[:, 1] - 0.5) > 0.1
    return abs(solution.u[far] - green(x[far])).max()


@pytest.mark.parametrize("order", [None, 2, 4])
@pytest.mark.parametrize("side", [51, 101])
def test_a_point_source_on_a_grid_gives_greens_function(side, order):
    cloud = grid(side, 2, 0)
    equation = ws.Poisson(-((side - 1) ** 2) * (norm(cloud.points - 0.5) < 1e-9))
    found = green_error(ws.solve(equation, cloud, 0, order=order))
    assert found < 4 / side**2 and found <= 1.5 * green_error(ws.solve(equation, cloud, 0))


@pytest.mark.parametrize("seed", range(4))
def test_a_point_source_on_an_uneven_mesh_has_the_strength_of_its_cells(seed):
    lattice = grid(61, 2, 0)
    x, centre = lattice.points.copy(), len(lattice) // 2
    x[lattice.interior] += np.random.default_rng(seed).uniform(-0.006, 0.006, (59**2, 2))
    x[centre] = 0.5
    cells = Delaunay(x).simplices
    around = x[cells[(cells == centre).any(axis=1)]]
    area = abs(np.linalg.det(around[:, 1:] - around[:, :1])).sum() / 6
    f = -1.0 * (np.arange(len(x)) == centre) / area
    assert green_error(ws.solve(ws.Poisson(f), ws.Cloud(x, cells=cells), 0)) < 0.03 * 0.27


def test_a_peak_that_other_terms_balance_stays_balanced():
    points = jittered(21).points
    mesh, spike = ws.Cloud(points, cells=Delaunay(points).simplices), 1e3 * (np.arange(441) == 220)
    decay = ws.solve(ws.Linear(A=1, c=spike, f=-300 * spike), mesh, 300)
    drift = ws.solve(ws.Linear(A=1, b=np.outer(spike, [1, 0]), f=spike), mesh, points[:, 0])
    np.testing.assert_allclose(decay.u, 300)
    np.testing.assert_allclose(drift.u, points[:, 0], atol=1e-7)
    assert 0.99 < ws.solve(ws.Linear(A=1e-6, c=1e3, f=-spike), mesh, 0).u.max() <= 1


def test_no_stencil_steps_over_a_pinned_line():
    cloud = grid(41, 2, 0)
    x = cloud.points[:, 0]
    room, exact = np.where(abs(x - 0.5) < 1e-9, 0, np.inf), np.maximum(1 - 2 * x, 0)
    found = ws.solve(ws.Obstacle(ws.Poisson(), -room, room), cloud, exact)
    np.testing.assert_allclose(found.u, exact, atol=1e-7)


def test_a_point_mass_gives_a_cone_on_a_grid():
    errors = []
    for side in (31, 63, 127):
        r = norm(grid(side).points)
        mass = ws.MongeAmpere(np.pi * (side - 1) ** 2 / 4 * (r < 1e-9))
        errors.append(abs(ws.solve(mass, grid(side), r).u - r).max())
    assert errors[2] < errors[1] < errors[0] < 0.03 and errors[2] < errors[0] / 2


def bowl(y):
    return np.exp(norm(y) ** 2 / 2)


def in_units(name, scale):
    """One problem on the unit box, with each axis multiplied by `scale`."""
    dim = len(scale)
    return {
        "correlated": ws.Linear((1.4 * np.eye(dim) - 0.4) * np.outer(scale, scale), scale, f=1),
        "degenerate": ws.Linear(np.outer(*[[1, 0.37, 0.2][:dim] * scale] * 2), f=1),
        "monge-ampere": ws.MongeAmpere(lambda x: bowl(x / scale) / scale.prod() ** 2),
        "envelope": ws.ConvexEnvelope(lambda x: np.cos(5 * norm(x / scale - 0.4))),
    }[name]


@pytest.mark.parametrize("name", ["correlated", "degenerate", "monge-ampere", "envelope"])
@pytest.mark.parametrize("scale", [(160, 1), (1, 1e-4), (1, 30, 0.01)])
def test_the_unit_of_an_axis_changes_nothing_on_a_grid(name, scale):
    found = []
    for ends in (np.ones(len(scale)), np.array(scale, float)):
        cloud = ws.Cloud.grid([(0, end) for end in ends], 25 if len(ends) == 2 else 9)
        data = None if name == "envelope" else bowl(cloud.points / ends)
        found.append(ws.solve(in_units(name, ends), cloud, data, tol=1e-10).u)
    np.testing.assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize("name", ["correlated", "monge-ampere"])
@pytest.mark.parametrize("scale", [(1, 0.1), (1e3, 1), (1, 1e-4)])
def test_nor_does_it_change_neumann_conditions(name, scale):
    found = []
    for ends in (np.ones(2), np.array(scale, float)):
        cloud = ws.Cloud.grid([(0, end) for end in ends], 13)
        u = bowl(cloud.points / ends)
        sides = {"xmax": ws.Neumann(u / ends[0]), "ymax": ws.Neumann(u / ends[1])}
        sides |= {"xmin": u, "ymin": ws.Neumann(0)}
        found.append(ws.solve(in_units(name, ends), cloud, sides, tol=1e-10).u)
    np.testing.assert_allclose(*found, atol=1e-4)


@pytest.mark.parametrize("waves", [1, 4])
def test_poisson_on_a_long_box_is_second_order(waves):
    def exact(x):
        return np.sin(np.pi * x[:, 0] / 100) * np.sin(waves * np.pi * x[:, 1])

    equation = ws.Poisson(lambda x: -(np.pi**2) * (waves**2 + 1e-4) * exact(x))
    for side in (41, 81):
        found = ws.solve(equation, ws.Cloud.grid([(0, 100), (0, 1)], side), 0)
        assert error(found, exact) < (waves / (side - 1)) ** 2


@pytest.mark.parametrize("wall", [1, ws.Neumann(-5 / np.log(0.2))], ids=["fixed", "flux"])
@pytest.mark.parametrize("aspect", [10, 1000])
@pytest.mark.parametrize("order", [None, slow(2), slow(4)])
@leaking
def test_a_boundary_layer_feels_its_wall(order, aspect, wall):
    solutions = [
        ws.solve(ws.Poisson(), cylinder(n, aspect), {"wall": wall, "far": 0}, order=order)
        for n in (32, 128)
    ]
    errors = [error(s, lambda x: np.log(norm(x)) / np.log(0.2)) for s in solutions]
    assert errors[1] < errors[0] / 3 < 0.01
    # The few layers that are far thinner than the wall's sag across a stencil stay monotone.
    assert order is None or solutions[1].accurate_fraction > (0.99 if aspect == 10 else 0.85)


@pytest.mark.parametrize("shape", [(41, 21), (56, 21), (201, 21), slow((1001, 21))])
@pytest.mark.parametrize(("order", "limit"), [(2, 2e-4), (4, 1e-6)])
def test_the_filter_holds_on_stretched_quadrilaterals(shape, order, limit):
    def exact(x):
        return np.exp(x @ [1.3, 0.9])

    points = ws.Cloud.grid([(0, 1), (0, 1)], shape).points
    mesh = ws.Cloud(points, cells=quads(np.arange(len(points)).reshape(shape)))
    found = ws.solve(ws.Poisson(lambda x: 2.5 * exact(x)), mesh, exact, order=order)
    assert found.accurate_fraction == 1 and error(found, exact) < limit


def test_order_2_keeps_the_defaults_accuracy_beside_graded_neumann_walls():
    points, cells = box_mesh(41)
    points[:, 1] = np.expm1(3.45 * (points[:, 1] + 1)) / np.expm1(6.9)
    mesh = ws.Cloud(points, cells=cells).with_groups({"end": lambda x: x[:, 0] == -1})
    u = np.exp(points @ [1.3, 0.7])
    sides = {"end": u, "untagged": ws.Neumann(u * (mesh.normals @ [1.3, 0.7]))}
    plain, second = (ws.solve(ws.Poisson(2.18 * u), mesh, sides, order=k).u for k in (None, 2))
    assert abs(second - u).max() < 3 * abs(plain - u).max() < 0.1


@QUIET
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("layers", [2, 3])
def test_the_filter_does_no_harm_on_a_thin_curved_wall(layers, order):
    z = np.outer(np.linspace(0.9, 1, layers), np.exp(2j * np.pi * np.arange(100) / 100))
    index = np.arange(z.size).reshape(z.shape)
    points = np.column_stack([z.real.ravel(), z.imag.ravel()])
    ring = ws.Cloud(points, cells=quads(np.column_stack([index, index[:, 0]])))
    u = np.exp(points[:, 0])
    problem = ws.Linear(A=1, c=1), ring, ws.Neumann(u * ring.normals[:, 0])
    plain, filtered = ws.solve(*problem), ws.solve(*problem, order=order)
    assert abs(filtered.u - u).max() <= 1.5 * abs(plain.u - u).max() < 0.01
    assert plain([0.95, 0.01]) == pytest.approx(np.exp(0.95), abs=0.01)
    assert np.isfinite(plain.gradient()).all()


def test_refining_a_convected_profile_keeps_the_accurate_scheme():
    """Smith and Hutton's problem."""
    errors = []
    for n in (41, 81):
        cloud = ws.Cloud.grid([(-1, 1), (0, 1)], (2 * n - 1, n))
        cloud = cloud.with_groups({"out": lambda p: (p[:, 1] == 0) & (abs(p[:, 0] - 0.5) < 0.5)})
        x, y = cloud.points.T
        exact = 1 + np.tanh(10 - 20 * np.sqrt(np.maximum(1 - (1 - x * x) * (1 - y * y), 0)))
        equation = ws.Linear(A=1e-6, b=np.column_stack([-2 * y * (1 - x * x), 2 * x * (1 - y * y)]))
        found = ws.solve(equation, cloud, {"untagged": exact, "out": ws.Neumann(0)}, order=2)
        errors.append(abs(found.u - exact).max())
    assert errors[1] < errors[0] / 2 and found.accurate_fraction > 0.9


def insulated_error(points, cells, equation):
    """u = x is fixed at both ends, and its flux is given on the rest."""
    x = points[:, 0]
    cloud = ws.Cloud(points, cells=cells)
    cloud = cloud.with_groups({"ends": lambda p: np.isin(p[:, 0], [x.min(), x.max()])})
    found = ws.solve(equation, cloud, {"ends": x, "untagged": ws.Neumann(cloud.normals[:, 0])})
    return abs(found.u - x).max()


@pytest.mark.parametrize("scheme", ["positive", "barycentric"])
@pytest.mark.parametrize("seed", range(4))
def test_a_re_entrant_corner_takes_a_neumann_condition(seed, scheme):
    points, cells = box_mesh(21, 2, lambda x: (x < 0).any(axis=1))
    inner = ws.Cloud(points, cells=cells).interior
    points[inner] += np.random.default_rng(seed).uniform(-0.02, 0.02, (len(inner), 2))
    points[norm(points - [0, -0.1]).argmin()] += [0.04, 0.02]
    points[norm(points - [-0.1, 0]).argmin()] += [0.02, 0.04]
    cloud = ws.Cloud(points, cells=cells).with_groups({"end": lambda x: x[:, 0] == -1})
    conditions = {"end": 1, "untagged": ws.Neumann(0)}
    found = ws.solve(ws.Poisson(), ws.Stencils(cloud, scheme=scheme), conditions, initial=0)
    np.testing.assert_allclose(found.u, 1, atol=1e-6)


@pytest.mark.parametrize("degrees", [20, 5])
def test_an_acute_tip_is_bisected_and_takes_a_neumann_condition(degrees):
    points, cells = box_mesh(13)
    used, cells = np.unique(
        cells[np.diff(points[cells].mean(axis=1))[:, 0] < 0], return_inverse=True
    )
    points, cells = (points[used] + 1) / 2 * [1, np.tan(np.radians(degrees))], cells.reshape(-1, 3)
    points[1, 0] *= 0.9
    cloud = ws.Cloud(points, cells=cells).with_groups({"base": lambda x: x[:, 0] == 1})
    assert np.degrees(np.arctan2(*-cloud.normals[0, ::-1])) == pytest.approx(degrees / 2)
    u = norm(points) ** 2
    found = ws.solve(ws.Poisson(4), cloud, {"base": u, "untagged": ws.Neumann(0)})
    np.testing.assert_allclose(found.u, u, atol=1e-6)


@pytest.mark.parametrize("equation", [ws.Poisson(), ws.PucciExtremal(1, 2)], ids=repr)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_plate_with_no_interior_node(dim, equation):
    points, cells = box_mesh(11, dim, lambda x: x[:, -1] < -0.8)
    points[:, -1] /= 4
    assert not len(ws.Cloud(points, cells=cells).interior)
    assert insulated_error(points, cells, equation) < 1e-6
    fixed = ws.solve(ws.Poisson(points[:, 1]), ws.Cloud(points, cells=cells), points[:, 0])
    np.testing.assert_array_equal(fixed.u, points[:, 0])


def test_a_thin_plate_of_bare_points():
    face = grid(11, 2, 0).points
    inner = np.c_[np.random.default_rng(0).uniform(0.1, 0.9, (12, 2)), np.full(12, 0.05)]
    x = np.vstack([np.c_[face, np.zeros(121)], np.c_[face, np.full(121, 0.1)], inner])
    cloud = ws.Cloud(x, np.arange(242)).with_groups({"ends": lambda p: p[:, 0] % 1 == 0})
    conditions = {"ends": x[:, 0], "untagged": ws.Neumann(0)}
    np.testing.assert_allclose(ws.solve(ws.Poisson(), cloud, conditions).u, x[:, 0], atol=1e-6)
    with pytest.warns(UserWarning, match="too thin"):
        ws.solve(ws.Poisson(), ws.Stencils(cloud, scheme="barycentric"), conditions)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("meshed", [True, False])
def test_one_flux_on_all_sides_holds_on_each_side_of_a_corner(dim, meshed):
    points, cells = box_mesh(7, dim)
    cloud = ws.Cloud(points, cells=cells) if meshed else box(7, dim)
    u = norm(cloud.points) ** 2
    found = ws.solve(ws.Poisson(2 * dim), cloud, ws.Neumann(2))
    np.testing.assert_allclose(found.u, u - u.mean(), atol=1e-6)


def test_two_bodies_keep_their_own_conditions():
    domain = ws.Box([(0, 1), (0, 1)]) | ws.Box([(1.02, 2), (0, 1)])
    cloud = ws.Cloud.fill(domain, 0.07).with_groups({"left": lambda x: x[:, 0] < 1.01})
    found = ws.solve(ws.Pucci(2), cloud, {"left": ws.Robin(1, 1, 3), "untagged": ws.Robin(2, 1, 2)})
    np.testing.assert_allclose(found.u, np.where(cloud.points[:, 0] < 1.01, 3, 1), atol=1e-6)


@pytest.mark.parametrize("length", [10, 1000])
@pytest.mark.parametrize("kind", ["grid", "tensor", "mesh"])
def test_one_flux_all_round_a_stretched_box_leaves_the_answer_of_a_line(kind, length):
    ticks = np.linspace(0, 1, 11) ** (1.5 if kind == "tensor" else 1)
    cloud = ws.Cloud.tensor(ticks, length * ticks)
    if kind == "mesh":
        cloud = ws.Cloud(cloud.points, cells=cloud._lattice.boxes())
    equation = ws.Linear(A=1, c=1, f=lambda x: 10 * np.cos(np.pi * x[:, 0]))
    found, line = (ws.solve(equation, on, ws.Neumann(0)) for on in (cloud, ws.Cloud.tensor(ticks)))
    assert abs(found.u - line(cloud.points[:, 0])).max() < 1e-3


@pytest.mark.parametrize("unit", [100, 1e4])
def test_uneven_bare_points_may_have_unlike_units(unit):
    square = ws.Cloud.grid([(0, 1), (0, 1)], 25)
    x = square.points.copy()
    x[square.interior] += np.random.default_rng(0).uniform(-0.01, 0.01, (23**2, 2))
    exact, cloud = np.sin(np.pi * x).prod(axis=1), ws.Cloud(x * [unit, 1], square.boundary)
    found = ws.solve(ws.Linear(np.diag([unit**2, 1]), f=-2 * np.pi**2 * exact), cloud, 0)
    assert abs(found.u - exact).max() < 0.01
