"""One dimension, through the whole path."""

import numpy as np
import pytest

import widestencil as ws

UNIT = ws.Box([0, 1])


def shuffled(n):
    random = np.random.default_rng(n)
    x = np.cumsum(np.append(0, random.uniform(0.3, 1, n - 1)))
    x = random.permutation(x / x[-1])
    return ws.Cloud(x, {"xmin": x == 0, "xmax": x == 1})


KINDS = {
    "grid": lambda n: ws.Cloud.grid([(0, 1)], n),
    "tensor": lambda n: ws.Cloud.tensor(np.sinh(np.linspace(0, 2, n)) / np.sinh(2)),
    "fill": lambda n: ws.Cloud.fill(UNIT, lambda x: (0.5 + x) / n),
    "points": shuffled,
}


def miss(solution, exact):
    return abs(solution.u - exact(solution.cloud.points[:, 0])).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("order", "rate"), [(None, 1.8), (4, 3.3)])
@pytest.mark.parametrize(
    "boundary", [np.exp, {"xmin": ws.Neumann(-1), "xmax": ws.Robin(2, 1, 3 * np.e)}]
)
def test_a_linear_equation_converges_at_its_order(kind, order, rate, boundary):
    equation = ws.Linear(A=lambda x: 1 + x, b=3, c=lambda x: x[:, 0], f=lambda x: 4 * np.exp(x))
    errors = [
        miss(ws.solve(equation, KINDS[kind](n), boundary, order=order, tol=1e-11), np.exp)
        for n in (20, 160)
    ]
    assert np.log(errors[0] / errors[1]) / np.log(8) > rate, errors


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize(
    ("equation", "exact"),
    [
        (ws.Pucci(2, f=6), lambda x: x**2),
        (ws.PucciExtremal(1, 3, f=-2), lambda x: -(x**2)),
        (ws.PucciExtremal(1, 3, f=-6, kind="min"), lambda x: -(x**2)),
        (ws.MongeAmpere(2), lambda x: x**2),
        (ws.InfinityLaplace(2), lambda x: x**2),
        (ws.Eikonal(2), lambda x: 2 * x),
    ],
)
def test_the_catalogue_is_exact_on_polynomials(equation, exact, order):
    assert miss(ws.solve(equation, shuffled(30), exact, order=order), exact) < 1e-9


def test_kinks_are_those_of_the_viscosity_solution():
    line = ws.Cloud.grid([-1, 1], 41)
    assert miss(ws.solve(ws.Eikonal(), line, 0), lambda x: 1 - abs(x)) < 1e-12
    envelope = ws.solve(ws.ConvexEnvelope(lambda x: abs(abs(x) - 0.5)), line)
    assert miss(envelope, lambda x: np.maximum(abs(x) - 0.5, 0)) < 1e-12


def test_a_free_boundary_is_found_in_a_few_steps_on_a_fine_line():
    solution = ws.solve(ws.Obstacle(ws.Poisson(8), lower=0), ws.Cloud.grid([0, 1], 20001), 0.25)
    assert miss(solution, lambda x: 4 * np.maximum(abs(x - 0.5) - 0.25, 0) ** 2) < 1e-7
    assert solution.iterations < 15


def test_a_thin_layer_does_not_ring():
    solution = ws.solve(ws.Linear(A=1e-4, b=-1), ws.Cloud.grid([0, 1], 30), lambda x: x)
    assert (np.diff(solution.u) >= 0).all() and solution.u[-2] < 1e-2


@pytest.mark.parametrize(
    "cloud",
    [
        ws.Cloud.fill(UNIT | ws.Ball(2.5, 0.5), 0.1),
        ws.Cloud.fill(ws.Implicit(lambda x: (x - 1) * (2 - x), [0, 3]), 0.1),
        ws.Cloud.grid([0, 3], 31, mask=lambda x: abs(x - 1.5) > 0.49),
    ],
)
def test_two_intervals_do_not_feel_each_other(cloud):
    def exact(x):
        return x % 2 * (x % 2 - 1)

    solution = ws.solve(ws.Poisson(2), cloud, 0)
    assert miss(solution, exact) < 1e-9
    np.testing.assert_allclose(
        solution([0.95, 1, 1.5, 2.5, 4]), [-0.0475, 0, np.nan, -0.25, np.nan], atol=1e-9
    )
    np.testing.assert_array_equal(np.sort(cloud.normals[cloud.boundary, 0]), [-1, -1, 1, 1])
    assert np.isnan(solution.plot().lines[0].get_ydata()).sum() == 1
    with pytest.raises(ValueError, match="nothing fixes u"):
        ws.solve(ws.Poisson(), cloud, ws.Robin(lambda x: 1.0 * (x < 1.5), 1, 0))


def test_a_pinned_node_is_a_kink_that_nothing_steps_over():
    line = ws.Cloud.grid([-1, 1], 21).with_interior_groups({"pin": lambda x: abs(x) < 1e-9})
    solution = ws.solve(ws.Poisson(), line, {"xmin": 1, "xmax": 1, "pin": 0}, order=4)
    assert miss(solution, abs) < 1e-9 and abs(solution(0.03) - 0.03) < 1e-9


def test_results_take_plain_arrays():
    line = shuffled(30)
    x = line.points[:, 0]
    solution = ws.solve(ws.Linear(A=1 + x, b=x, f=2 + 2 * x + 2 * x**2), line, x**2)
    assert solution(0.5).shape == () and solution([0.5]).shape == (1,)
    assert solution(np.zeros((4, 1))).shape == (4,) and solution(np.zeros((4, 3))).shape == (4, 3)
    np.testing.assert_allclose(solution(np.linspace(0, 1, 7)), np.linspace(0, 1, 7) ** 2, atol=1e-9)
    np.testing.assert_allclose(solution.gradient()[:, 0], 2 * x, atol=1e-8)
    stencils, inside = ws.Stencils(line), line.interior
    np.testing.assert_allclose((stencils.second(1) @ x**2)[inside], 2)
    np.testing.assert_allclose((stencils.first(-1) @ x)[inside], -1)
    np.testing.assert_allclose(stencils.eigenvalues(x**2).max[inside], 2)
    np.testing.assert_allclose(stencils.normal() @ x, line.normals[:, 0], atol=1e-12)
    assert np.diff(x[stencils.neighbours(inside[0])]) > 0 and "1D" in repr(stencils)
    assert line.plot().collections and stencils.plot(inside[0]).collections


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_a_saved_line_is_read_back(tmp_path, suffix):
    line = shuffled(12).with_interior_groups({"well": [3]})
    solution = ws.solve(ws.Poisson(1), line, 0)
    solution.save(tmp_path / f"u.{suffix}", {"slope": solution.gradient()})
    again = ws.read(tmp_path / f"u.{suffix}")
    np.testing.assert_array_equal(again.points, line.points)
    np.testing.assert_array_equal(again.point_data["u"], solution.u)
    assert set(again.groups) == {"xmin", "xmax"} and again.interior_groups["well"] == [3]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ws.Cloud([0, 1, 1, 2]), "duplicates"),
        (lambda: ws.Stencils(shuffled(9), radius=2), "no rings"),
        (lambda: ws.Cloud.tensor([0, 2, 1]), "must increase"),
        (lambda: ws.solve(ws.Linear(A=-1), shuffled(9), 0), "semi-definite"),
    ],
)
def test_bad_lines_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
