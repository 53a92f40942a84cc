"""Optimal maps, against exact ones and against POT."""

import pickle

import numpy as np
import pytest
from clouds import box_mesh
from maps import SQUARE, bell, ring, square, unevenness, waved, waves
from problems import norm
from scipy.linalg import sqrtm

import widestencil as ws

DISC = ws.Ball([0, 0], 1)
unresolved = pytest.mark.filterwarnings("ignore:the nodes do not resolve target_density")


def miss(found, exact):
    return norm(found.map - exact(found.potential.cloud.points)).max()


def test_the_square_example_is_of_second_order():
    coarse, fine = (
        miss(ws.transport(square(n), SQUARE, source_density=waves), waved) for n in (32, 64)
    )
    assert fine <= 6e-4 and np.log(coarse / fine) / np.log(63 / 31) > 1.8


@pytest.mark.slow
def test_the_square_example_at_fourth_order():
    assert miss(ws.transport(square(256), SQUARE, source_density=waves, order=4), waved) <= 1e-6


def ellipsoid(axes):
    inverse, half = np.linalg.inv(axes), 1.05 * norm(axes)
    return ws.Implicit(lambda x: norm(x @ inverse) ** 2 - 1, np.outer(half, [-1, 1]))


@pytest.mark.parametrize(
    ("source", "target", "spacing"),
    [
        (np.diag([0.8, 0.4]), np.array([[0.6, 0.2], [0.2, 0.8]]), 0.06),
        (np.eye(3), np.diag([1.5, 1, 0.7]), 0.25),
    ],
)
def test_one_ellipsoid_goes_to_another_by_an_affine_map(source, target, spacing):
    inverse = np.linalg.inv(source)
    matrix = inverse @ sqrtm(source @ target @ target @ source).real @ inverse
    found = ws.transport(ws.Cloud.fill(ellipsoid(source), spacing), ellipsoid(target))
    assert miss(found, lambda x: x @ matrix) < 1e-3


@pytest.mark.parametrize(
    ("densities", "scale"),
    [
        (
            {"source_density": lambda x: (1 + norm(x) ** 2) * (1 + 3 * norm(x) ** 2)},
            lambda r: (1 + r * r) / 2,
        ),
        (
            {"target_density": lambda y: 1 + 2 * norm(y) ** 2},
            lambda r: 2 / np.sqrt(1 + np.sqrt(1 + 8 * r * r)),
        ),
    ],
)
@pytest.mark.slow
def test_a_curved_map_on_a_disc_converges(densities, scale):
    spacings = [0.1, 0.07, 0.05, 0.035, 0.025]
    maps = [ws.transport(ws.Cloud.fill(DISC, h), DISC, **densities) for h in spacings]
    errors = [miss(found, lambda x: x * scale(norm(x))[:, None]) for found in maps]
    assert np.polyfit(np.log(spacings), np.log(errors), 1)[0] > 1.5


def halves(x):
    return 1.0 * (abs(x[:, 0]) > 0.2) * (np.hypot(abs(x[:, 0]) - 0.2, x[:, 1]) < 1)


@pytest.mark.parametrize("as_bodies", [False, True])
def test_two_half_discs_close_their_gap(as_bodies):
    bodies = (ws.Ball([-0.2, 0], 1) & ws.Box([(-2, -0.2), (-2, 2)])) | (
        ws.Ball([0.2, 0], 1) & ws.Box([(0.2, 2), (-2, 2)])
    )
    errors = []
    for n in (24, 96):
        cloud = ws.Cloud.fill(bodies, 2.4 / n) if as_bodies else ws.Cloud.grid([(-1.3, 1.3)] * 2, n)
        found, x = (
            ws.transport(cloud, DISC, source_density=1 if as_bodies else halves),
            cloud.points,
        )
        errors.append(norm(found.map - x + np.sign(x) * [0.2, 0])[halves(x) > 0].mean())
    assert errors[1] < errors[0] / 2 and found.cost == pytest.approx(0.04, rel=0.1), errors


@pytest.mark.parametrize(
    "side", [32, 64, *(pytest.param(n, marks=pytest.mark.slow) for n in (128, 256))]
)
@pytest.mark.parametrize("monitor", [ring, bell])
@unresolved
def test_a_monitor_serves_as_source_and_as_target(monitor, side):
    there = ws.transport(square(side), SQUARE, source_density=monitor)
    back = ws.transport(square(side), SQUARE, target_density=monitor)
    assert norm(there(back.map) - square(side).points).mean() < 0.5 / side


def pictures():
    x = np.indices((200, 200)) / 199 - 0.5
    disc, frame = (np.hypot(*x) < 0.3) & (abs(x[0]) > 0.05), abs(abs(x).max(axis=0) - 0.275) < 0.075
    return 1 + 99.0 * disc, 1 + 99.0 * frame


@pytest.mark.parametrize("side", [40, pytest.param(128, marks=pytest.mark.slow)])
@unresolved
def test_one_sharp_image_is_carried_to_another(side):
    source, target = pictures()
    found = ws.transport(square(side), SQUARE, source_density=source, target_density=target)
    ticks = np.linspace(-0.5, 0.5, 200)
    x = np.stack(np.meshgrid(ticks, ticks, indexing="ij"), axis=-1).reshape(-1, 2)
    for power in (1, 2):
        carried = np.average(abs(found(x)).max(axis=1) ** power, weights=source.ravel())
        assert carried == pytest.approx(
            np.average(abs(x).max(axis=1) ** power, weights=target.ravel()), rel=0.05
        )


@pytest.mark.slow
def test_the_cost_agrees_with_pot():
    ot = pytest.importorskip("ot")

    def f(x):
        return np.exp(3 * x[:, 0] * x[:, 1] + x[:, 0])

    x = (np.indices((48, 48)).reshape(2, -1).T + 0.5) / 48 - 0.5
    y = 2 * x[norm(x) < 0.5]
    exact = ot.emd2(
        f(x) / f(x).sum(), ring(y / 3) / ring(y / 3).sum(), ot.dist(x, y), numItermax=10**7
    )
    found = ws.transport(square(96), DISC, source_density=f, target_density=lambda y: ring(y / 3))
    assert found.cost == pytest.approx(exact, rel=0.015)


@pytest.mark.parametrize(
    "cloud", [square(12), ws.Cloud.tensor(*[np.linspace(0, 1, 12) ** 2 - 0.5] * 2)]
)
def test_units_and_origins_do_not_matter(cloud):
    found = ws.transport(cloud, ws.Box([(1e4, 1e4 + 300), (-2, 98)]))
    assert miss(found, lambda x: (x + 0.5) * [300, 100] + [1e4, -2]) < 1e-3
    np.testing.assert_allclose(found.potential.gradient(), found.map, rtol=1e-6, atol=1e-3)


@pytest.mark.parametrize(
    ("source", "shape", "target"),
    [
        ([100, 1], 13, [100, 1]),
        ([1, 1], 13, [30, 1]),
        ([1, 1, 1], 8, [4, 1, 1]),
    ],
)
def test_corners_go_to_the_corners_of_a_long_box(source, shape, target):
    cloud = ws.Cloud.grid(np.outer(source, [0, 1]), shape)
    found = ws.transport(cloud, ws.Box(np.outer(target, [0, 1])))
    assert miss(found, lambda x: x * target / source) < 1e-5


def test_a_stretch_beyond_the_stencils_is_reported():
    with pytest.warns(UserWarning, match="stretches one direction 10 times"):
        ws.transport(ws.Cloud.grid([(0, 1)] * 3, 6), ws.Box([(0, 10), (0, 1), (0, 1)]))


def test_a_point_mass_is_reported():
    f = np.ones((17, 17))
    f[8, 8] = 100
    with pytest.warns(UserWarning, match="one node holds"):
        ws.transport(square(17), SQUARE, source_density=f)


def test_the_result_maps_inverts_plots_and_saves(tmp_path):
    found = ws.transport(
        square(48), SQUARE, source_density=waves(square(48).points).reshape(48, 48)
    )
    x = np.random.default_rng(0).uniform(-0.5, 0.5, (200, 2))
    assert abs(found(x) - waved(x)).max() < 1e-3 and abs(found.inverse(waved(x)) - x).max() < 1e-3
    assert np.isnan(found([1, 0])).all() and np.isnan(found.inverse([1, 0])).all()
    assert found.cost == pytest.approx(
        np.average(norm(waved(x) - x) ** 2, weights=waves(x)), rel=0.2
    )
    found.save(tmp_path / "map.vtu")
    np.testing.assert_array_equal(ws.read(tmp_path / "map.vtu").point_data["map"][:, :2], found.map)
    assert found.plot().collections and pickle.loads(pickle.dumps(found)).cost == found.cost


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (DISC - ws.Ball([0, 0], 0.3), {}, "not convex.*swap"),
        (ws.Polygon([(0, 0), (2, 0), (1, 0.9), (2, 2), (0, 2)]), {}, "not convex"),
        (ws.Ball([0, 0, 0], 1), {}, "both be 2D"),
        (DISC, {"source_density": lambda x: x[:, 0]}, "source_density is negative"),
        (DISC, {"target_density": -np.ones((4, 4))}, "target_density is negative"),
        (DISC, {"source_density": 0}, "no mass"),
        (DISC, {"target_density": 0}, "no mass"),
        (DISC, {"target_density": lambda y: y[:, 0] > 0}, "vanishes.*floor"),
        (DISC, {"source_density": np.ones((5, 5, 3))}, "grey"),
    ],
)
def test_bad_problems_are_refused(target, options, message):
    with pytest.raises(ValueError, match=message):
        ws.transport(square(9), target, **options)


@pytest.mark.slow
@pytest.mark.parametrize("monitor", [ring, bell])
def test_adapt_evens_out_area_times_monitor(monitor):
    assert unevenness(ws.adapt(square(128), monitor).points, 128, monitor) < 0.1


def hill(x):
    return 1 + 3 * np.exp(-12 * norm(x - 0.15) ** 2)


@pytest.mark.parametrize("monitor", [hill, hill(square(33).points)])
def test_an_adapted_grid_keeps_its_sides_and_solves(monitor):
    before = square(33).with_interior_groups({"middle": [544]})
    after = ws.adapt(before, monitor)
    assert unevenness(after.points, 33, hill) < 0.02 and after.interior_groups["middle"] == [544]
    np.testing.assert_array_equal(abs(after.points) == 0.5, abs(before.points) == 0.5)
    solution = ws.solve(ws.Poisson(4), after, ws.Robin(1, 1, lambda x: norm(x) ** 2 + 1))
    np.testing.assert_allclose(solution.as_grid().ravel(), norm(after.points) ** 2, atol=1e-6)


def areas(points, triangles):
    return np.linalg.det(points[triangles[:, 1:]] - points[triangles[:, :1]])


def test_a_sheared_mesh_keeps_its_corners_and_sides():
    points, cells = box_mesh(25, 2)
    shear = np.array([[0.5, 0], [0.15, 0.5]])
    after = ws.adapt(ws.Cloud(points @ shear, cells=cells), hill)
    np.testing.assert_array_equal(
        abs(after.points @ np.linalg.inv(shear)) > 1 - 1e-9, abs(points) == 1
    )
    product = (
        areas(after.points, cells)
        / areas(points @ shear, cells)
        * hill(after.points[cells].mean(axis=1))
    )
    assert product.min() > 0 and product.std() < 0.06 * product.mean()


def test_nodes_slide_round_a_disc():
    before = ws.Cloud.fill(ws.Ball([0, 0], 0.5), 0.03)
    after = ws.adapt(before, hill)
    np.testing.assert_allclose(norm(after.points[after.boundary]), 0.5)
    assert abs(after.points - before.points)[after.boundary].max() > 0.03
    near, was = (norm(cloud.points[cloud.interior] - 0.15) < 0.2 for cloud in (after, before))
    weights = hill(before.points[before.interior])
    assert near.mean() == pytest.approx(weights[was].sum() / weights.sum(), rel=0.07)


@pytest.mark.parametrize("periodic", [True, [True, False]])
def test_a_periodic_grid_adapts_across_its_seam(periodic):
    def monitor(x):
        return 2 + np.cos(2 * np.pi * x[:, 0] - 1)

    before = ws.Cloud.grid([(0, 1)] * 2, (64, 60), periodic=periodic)
    after = ws.adapt(before, monitor)
    x = after.points.reshape(64, 60, 2)[:, 7, 0]
    shift = x + np.sin(2 * np.pi * x - 1) / (4 * np.pi) - np.arange(64) / 64
    assert np.ptp(shift) < 1e-3 and abs(after.points - before.points)[:, 1].max() < 1e-6
    solution = ws.solve(ws.Linear(1, c=40, f=lambda x: 2 - monitor(x)), after, ws.Neumann())
    assert abs(solution.u * (40 + 4 * np.pi**2) - monitor(after.points) + 2).max() < 0.005


@pytest.mark.slow
def test_a_3d_grid_adapts_within_a_tenth_of_a_cell():
    errors = []
    for n in (7, 13):
        z = ws.adapt(ws.Cloud.grid([(0, 1)] * 3, n), lambda x: 1 + x[:, 2]).points[:n, 2]
        errors.append(abs((z + z * z / 2) / 1.5 - np.linspace(0, 1, n)).max())
    assert errors[1] < errors[0] and errors[1] < 0.1 / 12


@pytest.mark.parametrize("side", [21, 33])
def test_an_adapted_mesh_adapts_again(side):
    def monitor(x):
        return 1 + 5 * np.exp(-30 * norm(x - [-0.2, 0.1]) ** 2)

    once = ws.adapt(square(side), monitor)
    twice, index = ws.adapt(once, monitor), np.arange(side**2).reshape(side, side)
    cells = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:]], axis=-1).reshape(-1, 3)
    shrunk = areas(twice.points, cells) / areas(once.points, cells)
    product = shrunk * monitor(twice.points[cells].mean(axis=1))
    assert product.min() > 0 and product.std() < 0.1 * product.mean()


def test_slopes_on_an_adapted_mesh_do_not_magnify_noise():
    cloud = ws.adapt(square(33), lambda x: 1 + 5 * np.exp(-30 * norm(x - [-0.2, 0.1]) ** 2))
    noise = np.random.default_rng(0).uniform(-1, 1, len(cloud))
    (start,) = ws.evolve(ws.Poisson(0), cloud, noise, 0, ws.Neumann())
    assert abs(start.gradient()).max() < 100 * 32


def test_adapt_refuses_a_hole_and_an_inverted_cell():
    with pytest.raises(ValueError, match="convex"):
        ws.adapt(ws.Cloud.fill(DISC - ws.Ball([0, 0], 0.3), 0.2), 1)
    points, cells = box_mesh(13, 2)
    # One cell is all but flat, so any bending turns it over.
    a, b, c = cells[norm(points[cells].mean(axis=1) - 0.3).argmin()]
    for sign in (1, -1):
        moved = points.copy()
        moved[b] = (points[a] + points[c]) / 2 + 1e-5 * (points[b] - points[a])
        try:
            after = ws.adapt(
                ws.Cloud(moved, cells=cells), lambda x, s=sign: np.exp(2 * s * x.prod(axis=1))
            )
        except ValueError as error:
            assert "would invert" in str(error)
            return
        assert (areas(after.points, cells) * areas(moved, cells) > 0).all()
    raise AssertionError("neither bend turned the flat cell over")


@pytest.mark.slow
def test_a_bell_as_the_target_has_its_cost_or_a_warning():
    """The map is that of one axis, along each."""

    def carried(sigma, side):
        ticks = np.linspace(-0.5, 0.5, 4001)
        share = np.cumsum(np.exp(-0.5 * (ticks / sigma) ** 2))
        exact = 2 * np.mean((np.interp(ticks + 0.5, share / share[-1], ticks) - ticks) ** 2)
        found = ws.transport(
            square(side), SQUARE, target_density=lambda y: np.exp(-0.5 * (norm(y) / sigma) ** 2)
        )
        return found.cost / exact

    assert carried(0.3, 61) == pytest.approx(1, abs=0.02)
    with pytest.warns(UserWarning, match="do not resolve target_density"):
        assert carried(0.2, 15) < 0.9


@pytest.mark.parametrize("period", [7, 8, 16])
def test_stripes_finer_than_the_nodes_count_as_their_mean(period):
    image = np.ones((321, 321))
    image[::period] = 10
    found = ws.transport(square(21), SQUARE, source_density=image)
    assert miss(found, lambda x: x) < 0.01


@pytest.mark.parametrize(("dim", "side", "stripes"), [(2, 17, 6), (3, 9, 2)])
def test_stripes_of_the_target_that_are_too_fine_are_reported(dim, side, stripes):
    sides = [(-0.5, 0.5)] * dim
    cloud = ws.Cloud.grid(sides, side)
    with pytest.warns(UserWarning, match="do not resolve target_density"):
        ws.transport(
            cloud,
            ws.Box(sides),
            target_density=lambda y: 1 + 9.0 * (np.cos(stripes * np.pi * y[:, -1]) > 0),
        )
