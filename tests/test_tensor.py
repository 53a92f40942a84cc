"""Grids with uneven steps."""

import numpy as np
import pytest

import widestencil as ws

K, A, B = (
    np.array([1, 0.5, -0.7]),
    np.array([[1, 0.6, 0], [0.6, 0.8, -0.3], [0, -0.3, 1]]),
    [1, -2, 1],
)


def axis(kind, n, seed=0):
    t = np.linspace(0, 1, n)
    if kind == "rough":
        t = np.cumsum(np.append(0, np.random.default_rng(seed).uniform(0.3, 1, n - 1)))
    return t / t[-1] if kind in ("even", "rough") else np.sinh(3 * t) / np.sinh(3)


def tensor(kind, n, dim=2, units=1):
    return ws.Cloud.tensor(*(axis(kind, n + k, k) * s for k, s in enumerate(np.ones(dim) * units)))


def growth(x):
    return np.exp(x @ K[: x.shape[1]])


def linear(dim):
    k, a, b = K[:dim], A[:dim, :dim], B[:dim]
    equation = ws.Linear(a, b, 1, lambda x: (k @ a @ k + k @ b - 1) * growth(x))
    sides = dict.fromkeys(["xmax", "ymax", "zmin", "zmax"][: 2 * dim - 2], growth)
    sides["xmin"] = ws.Neumann(lambda x: -growth(x))
    sides["ymin"] = ws.Robin(1, 1, lambda x: growth(x) / 2)
    return equation, sides, growth


def bowl(x):
    return np.exp((x * x).sum(axis=1) / 2)


def pole(x):
    return -1 / np.linalg.norm(x + 1, axis=1)


PROBLEMS = {
    "linear": linear(2),
    "linear in 3D": linear(3),
    "pucci": (ws.Pucci(2), pole, pole),
    "monge-ampere": (
        ws.MongeAmpere(lambda x: (1 + (x * x).sum(axis=1)) * bowl(x) ** 2),
        bowl,
        bowl,
    ),
}


def error(name, cloud, **options):
    equation, boundary, exact = PROBLEMS[name]
    return abs(ws.solve(equation, cloud, boundary, **options).u - exact(cloud.points)).max()


@pytest.mark.parametrize("kind", ["smooth", "rough"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_errors_fall_at_second_order(name, kind):
    dim, sides = (3, (8, 20)) if "3D" in name else (2, (16, 46))
    coarse, fine = (error(name, tensor(kind, n, dim)) for n in sides)
    assert np.log(coarse / fine) / np.log((sides[1] - 1) / (sides[0] - 1)) > 1.6, (coarse, fine)


def test_the_filtered_scheme_is_of_fourth_order():
    coarse, fine = (error("linear", tensor("smooth", n), order=4, tol=1e-11) for n in (21, 61))
    assert np.log(coarse / fine) / np.log(3) > 3.3


def test_an_uneven_grid_is_as_accurate_as_an_even_one_of_its_longest_step():
    assert error("linear", tensor("smooth", 61)) < error("linear", tensor("even", 21))


@pytest.mark.parametrize("units", [(1e4, 1), (1e-3, 1e3)])
def test_the_unit_of_an_axis_changes_nothing(units):
    def solve(s):
        equation = ws.Linear(A[:2, :2] * np.outer(s, s), np.multiply(B[:2], s), 1, -1)
        sides = {"xmin": ws.Neumann(), "ymin": ws.Neumann(), "xmax": 0, "ymax": 0}
        return ws.solve(equation, tensor("smooth", 25, units=s), sides).u

    np.testing.assert_allclose(solve(units), solve((1, 1)), atol=1e-4)


@pytest.mark.parametrize("backend", ["compiled", "reference"])
@pytest.mark.parametrize(
    "equation",
    [ws.Linear(A[:2, :2], [90, -30]), ws.Linear(np.outer([1, 0.6], [1, 0.6])), ws.Eikonal()],
)
def test_no_neighbour_has_a_negative_weight(equation, backend):
    stencils = ws.Stencils(tensor("rough", 9), backend=backend)
    jacobian = equation.evaluate(growth, stencils)[1].toarray()
    assert (jacobian - np.diag(jacobian.diagonal())).min() >= 0 > jacobian.diagonal().min()


def test_it_has_the_groups_and_the_shape_of_a_grid():
    cloud = tensor("smooth", 9)
    solution = ws.solve(ws.Poisson(np.full((9, 10), 4)), cloud, lambda x: (x * x).sum(axis=1))
    assert list(cloud.groups) == ["xmin", "xmax", "ymin", "ymax"]
    np.testing.assert_allclose(solution.as_grid()[:, 0], axis("smooth", 9) ** 2)
    np.testing.assert_allclose(solution([[0.3, 0.4], [1.1, 0]]), [0.25, np.nan], atol=1e-8)
    np.testing.assert_allclose(solution.gradient(), 2 * cloud.points, atol=1e-6)


def test_a_field_of_numbers_stands_for_multiples_of_the_identity():
    cloud = ws.Cloud.grid([(0, 1)] * 3, 3)
    a = 1 + cloud.points[:, 0]
    expected = ws.solve(ws.Linear(a[:, None, None] * np.eye(3), f=1), cloud, 0).u
    for field in (a, a.reshape(3, 3, 3), lambda x: 1 + x[:, 0]):
        np.testing.assert_array_equal(ws.solve(ws.Linear(field, f=1), cloud, 0).u, expected)


@pytest.mark.parametrize(
    "axes", [[[0, 1]], [[0, 1, 1]], [[[0, 1, 2]] * 2], [[0, 1, np.nan]], [[0, 1, 2]] * 4]
)
def test_bad_axes_are_refused(axes):
    with pytest.raises(ValueError, match=r"axis|dimension"):
        ws.Cloud.tensor(*axes)


def test_an_envelope_ignores_the_units_or_warns():
    ticks = np.linspace(0, 1, 21)

    def envelope(unit):
        cloud = ws.Cloud.tensor(unit * ticks, ticks**2)
        x, y = (cloud.points / [unit, 1]).T
        return ws.solve(ws.ConvexEnvelope(((2 * x - 1) ** 2 - 0.4) ** 2 + y), cloud).u

    assert abs(envelope(1e3) - envelope(1)).max() < 1e-7
    with pytest.raises(UserWarning, match="rescale them"):
        envelope(1e5)
