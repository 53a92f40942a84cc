"""Pinned groups inside the domain, and grids with a mask."""

import pickle

import numpy as np
import pytest
from cells import box_of
from clouds import box_mesh, leaking
from problems import bare, grid, norm

import widestencil as ws
from widestencil._shapes import NAMED


def meshed(points, cells):
    return ws.Cloud(points, cells=cells)


LATTICES = {
    "grid": lambda: grid(21),
    "unlike steps": lambda: ws.Cloud.grid([(-1, 1)] * 2, (41, 11)),
    "points": lambda: bare(grid(21)),
    "triangles": lambda: meshed(*box_mesh(21)),
    "quad9": lambda: meshed(*box_of(NAMED["quad9"], 11)),
    "grid 3D": lambda: grid(9, 3),
    "tetrahedra": lambda: meshed(*box_mesh(7, 3)),
}


def everywhere(cloud, data):
    return dict.fromkeys((*cloud.groups, *cloud.interior_groups), data)


@pytest.mark.parametrize("scheme", ["positive", "barycentric"])
@pytest.mark.parametrize(
    ("name", "across"),
    [
        *((name, (1, 0, 0)) for name in LATTICES),
        *((name, (1, k)) for name in ("grid", "points", "triangles") for k in (1, -1)),
        ("grid 3D", (1, 1, 0)),
    ],
)
def test_no_stencil_steps_over_a_plate(name, across, scheme):
    """On each side u is a plane, which solves every equation here unless a row sees the kink."""
    cloud = LATTICES[name]()
    height = cloud.points @ across[: cloud.dim]
    cloud, tent = cloud.with_interior_groups({"plate": abs(height) < 1e-9}), -abs(height)
    stencils, along = ws.Stencils(cloud, scheme=scheme), np.array([3, 1, 0.5])[: cloud.dim]
    for equation in (
        ws.Poisson(),
        ws.Pucci(5),
        ws.Linear(np.outer(along, along)),
        ws.ConvexEnvelope(1),
    ):
        solution = ws.solve(equation, stencils, everywhere(cloud, tent))
        np.testing.assert_allclose(solution.u, tent, atol=1e-6)
    assert solution.cloud is cloud


@pytest.mark.parametrize("name", ["grid", "triangles"])
@pytest.mark.parametrize("order", [2, 4])
def test_accurate_rows_and_interpolation_stop_at_a_plate(name, order):
    def exact(x):
        return x[:, 0] ** 2 - abs(x[:, 0])

    cloud = LATTICES[name]().with_interior_groups({"plate": lambda x: abs(x[:, 0]) < 1e-9})
    solution = ws.solve(ws.Poisson(2), cloud, everywhere(cloud, exact), order=order)
    np.testing.assert_allclose(solution.u, exact(cloud.points), atol=1e-7)
    x = np.random.default_rng(0).uniform(-0.2, 0.2, (50, 2))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(solution))(x), exact(x), atol=3e-3)


@pytest.mark.parametrize("kind", ["grid", "fill"])
def test_a_target_and_a_core_converge(kind):
    errors = []
    for n in (21, 81):
        cloud = grid(n) if kind == "grid" else ws.Cloud.fill(ws.Box([(-1, 1)] * 2), 2 / n)
        cloud = cloud.with_interior_groups({"core": lambda x: norm(x) < 0.3})
        r = np.maximum(norm(cloud.points), 0.2)
        laplace = ws.solve(ws.Poisson(), cloud, everywhere(cloud, np.log(r))).u - np.log(r)
        distance = (
            ws.solve(ws.Eikonal(), cloud, {**dict.fromkeys(cloud.groups, 9), "core": r}).u - r
        )
        errors.append([abs(laplace).max(), abs(distance[cloud.interior]).max()])
    assert (np.log(np.divide(*errors)) / np.log(4) > [1.6, 0.7]).all()


def test_a_well_fixes_an_insulated_plate_and_may_be_left_out():
    cloud = grid(11).with_interior_groups({"well": [60], "all": np.ones((11, 11), bool)})
    insulated = dict.fromkeys(cloud.groups, ws.Neumann(0))
    np.testing.assert_allclose(ws.solve(ws.Poisson(), cloud, insulated | {"well": 3}).u, 3)
    np.testing.assert_array_equal(ws.solve(ws.Pucci(2, 1), cloud, {"all": 2}).u, 2)
    np.testing.assert_array_equal(
        ws.solve(ws.Poisson(1), cloud, 0).u, ws.solve(ws.Poisson(1), grid(11), 0).u
    )
    (step,) = ws.evolve(ws.Poisson(), cloud, 0, 0.5, insulated | {"well": lambda x, t: t})
    assert step.u[60] == 0.5 and 0 < step.u[0] < 0.5
    with pytest.raises(ValueError, match="only Dirichlet data"):
        ws.solve(ws.Poisson(), cloud, insulated | {"well": ws.Neumann(1)})


@pytest.mark.parametrize("dim", [2, 3])
def test_a_mask_keeps_its_nodes_and_solves_on_them(dim):
    whole, shape = grid(15, dim), (15,) * dim
    mask = (norm(whole.points - 0.3) > 0.4).reshape(shape)
    cloud, exact = ws.Cloud.grid([(-1, 1)] * dim, 15, mask=mask), norm(whole.points) ** 2
    np.testing.assert_array_equal(cloud.points, whole.points[mask.ravel()])
    assert set(cloud.groups) == {*whole.groups, "mask"}
    image = ws.solve(ws.Poisson(2 * dim), cloud, exact.reshape(shape)).as_grid()
    np.testing.assert_allclose(image, np.where(mask, exact.reshape(shape), np.nan), atol=1e-7)


def test_a_masks_walls_insulate_and_its_hairs_are_named():
    mask = np.ones((21, 9), bool)
    mask[:, 4] = False
    sides = dict.fromkeys(("ymin", "ymax", "mask"), ws.Neumann(0))
    sides |= {"xmin": 0, "xmax": lambda x: np.sign(x[:, 1])}
    cloud = ws.Cloud.grid([(0, 1), (-1, 1)], (21, 9), mask=mask)
    x, y = cloud.points.T
    np.testing.assert_allclose(ws.solve(ws.Poisson(), cloud, sides).u, x * np.sign(y), atol=1e-6)
    mask[5:9, 1:4] = False
    with pytest.raises(ValueError, match="one node thin"):
        ws.solve(ws.Poisson(), ws.Cloud.grid([(0, 1), (-1, 1)], (21, 9), mask=mask), sides)


@leaking
def test_a_flux_through_a_staircase_is_warned_of():
    cloud = ws.Cloud.grid([(-1, 1)] * 2, 31, mask=norm(grid(31).points) < 0.9)
    with pytest.warns(UserWarning, match="staircase"):
        ws.solve(ws.Poisson(-4), cloud, ws.Robin(1, 1, 0))
