"""The default scheme: its errors and orders, and that it is monotone."""

import pickle
import warnings

import numpy as np
import pytest
from clouds import off_diagonal, slow
from problems import (
    LITERATURE,
    PROBLEMS,
    ROTATING,
    SMOOTH,
    ball,
    box,
    grid,
    jittered,
    norm,
    orders,
    random_cloud,
    rate,
    rotating,
)
from test_catalogue import MANUFACTURED, catalogue, checkerboard
from test_input import hostile

import widestencil as ws
from widestencil.rows.selling import selling


@pytest.mark.parametrize(
    ("problem", "make", "limit"),
    [
        (PROBLEMS["pucci"], lambda: ball(10_000), 1.5e-6),
        (PROBLEMS["monge-ampere"], lambda: ball(10_000), 1e-4),
        slow(LITERATURE["flat disc"], lambda: ball(10_000), 3e-4),
        (PROBLEMS["pucci"], lambda: grid(93), 2e-7),
        (PROBLEMS["flat-bottom"], lambda: grid(127, 2, 0), 7.6e-5),
        (PROBLEMS["cap"], lambda: grid(127, 2, 0), 2e-4),
    ],
)
def test_errors_with_defaults(problem, make, limit):
    assert problem.error(make()) <= limit


def test_the_centred_exponential_has_froese_and_obermans_filtered_error():
    assert f"{LITERATURE['exponential'].error(grid(127, 2, 0)):.1e}" <= "2.6e-06"


@pytest.mark.parametrize("kind", ["dirichlet", "neumann", "mixed", "robin"])
@pytest.mark.parametrize("name", ["poisson", "pucci", slow("extremal"), slow("monge-ampere")])
@pytest.mark.parametrize("make", [grid, lambda n: ball(n * n)], ids=["grid", "disc"])
def test_second_order_in_2d(make, name, kind):
    assert orders(SMOOTH[name], kind, [make(n) for n in (25, 50, 100)])[1] >= 1.8


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dirichlet", "neumann", "mixed", "robin"])
@pytest.mark.parametrize("name", ["poisson", "extremal", "monge-ampere"])
@pytest.mark.parametrize("make", [grid, lambda n, dim: ball(n**3, dim)], ids=["grid", "ball"])
def test_second_order_in_3d(make, name, kind):
    assert orders(SMOOTH[name], kind, [make(n, 3) for n in (10, 18)])[1] >= 1.6


@pytest.mark.parametrize("name", ["poisson", "pucci", slow("alpha 10"), slow("monge-ampere")])
def test_second_order_on_random_points(name):
    clouds = [random_cloud(n) for n in (400, 1600, 6400)]
    assert orders(SMOOTH[name], "dirichlet", clouds)[1] >= 1.8


@pytest.mark.parametrize(
    ("make", "name"), [(grid, "alpha 10"), slow(box, "alpha 10"), (grid, "condition 100")]
)
def test_second_order_with_strong_anisotropy(make, name):
    assert orders(SMOOTH[name], "dirichlet", [make(n) for n in (25, 50, 100)])[1] >= 1.8


def test_a_hessian_beyond_a_clouds_families_is_no_worse_than_in_the_papers_scheme():
    cloud = box(40)
    u, _, spectrum = SMOOTH["condition 100"].derivatives(cloud.points)
    default, paper = (
        abs(ws.solve(ws.MongeAmpere(spectrum.prod(axis=1)), on, u).u - u).max()
        for on in (cloud, ws.Stencils(cloud, scheme="barycentric"))
    )
    assert default < paper and default < 0.003 * np.ptp(u)


def test_a_solution_says_which_rows_it_used():
    cloud = box(21)
    narrow, wide = (PROBLEMS[name].solve(cloud) for name in ("pucci", "aronsson"))
    paper = PROBLEMS["pucci"].solve(ws.Stencils(cloud, scheme="barycentric"))
    assert (narrow.narrow_fraction, narrow.wide_fraction) == (1, 0)
    assert wide.wide_fraction == paper.wide_fraction == 1 and wide.narrow_fraction == 0
    assert "narrow rows at 100.0%" in repr(pickle.loads(pickle.dumps(narrow)))


@pytest.mark.parametrize("which", range(len(catalogue(2))))
@pytest.mark.parametrize("cloud", [jittered(12), grid(11), slow(jittered(6, 3))], ids=repr)
def test_ordered_conditions_give_ordered_solutions(cloud, which):
    """Every Jacobian has no negative weight either, at the boundary too."""

    def checked(matrix, b):
        assert off_diagonal(matrix).max(initial=0) <= 0
        return np.linalg.solve(matrix.toarray(), b)

    random = np.random.default_rng(which)
    cloud = cloud.with_groups({"a": lambda x: x[:, 0] < -0.5, "b": lambda x: x[:, 0] > 0.5})
    low = random.random(len(cloud)) / 4
    high = low + random.random(len(cloud)) * (random.random(len(cloud)) < 0.2)
    below, above = (
        ws.solve(
            catalogue(cloud.dim)[which],
            cloud,
            {"a": g - 1, "b": ws.Robin(2, 1, g), "untagged": ws.Neumann(g + 1)},
            linear_solver=checked,
        ).u
        for g in (low, high)
    )
    assert (below <= above + 1e-7).all() and (below < above).any()


@pytest.mark.hostile
@pytest.mark.parametrize("seed", [*range(1000, 1012), *map(slow, range(1012, 1060))])
def test_hostile_clouds_have_no_negative_weight_and_keep_data_in_order(seed):
    points, marked, random = hostile(seed)
    low = random.random(len(points))
    high = low + random.random(len(points)) * (random.random(len(points)) < 0.3)
    equation = [ws.Poisson(), ws.Pucci(5), ws.PucciExtremal(1, 4), ws.MongeAmpere(0)][seed % 4]
    warnings.simplefilter("ignore", UserWarning)
    try:
        stencils = ws.Stencils(ws.Cloud(points, marked))
        assert off_diagonal(equation.evaluate(low, stencils)[1]).min() >= 0
        below, above = (
            ws.solve(
                equation, stencils, ws.Robin(1, np.ptp(points) * (seed % 3 == 0), g), max_iter=60
            ).u
            for g in (low, high)
        )
    except (ValueError, ws.ConvergenceError) as error:
        assert "; " in str(error)
        return
    assert (below <= above + 1e-6 * abs(above).max()).all()


@pytest.mark.parametrize("make", [jittered, grid])
def test_positive_stencils_are_second_order_for_a_rotating_matrix(make):
    problem, errors = ROTATING, []
    for side in (25, 50, 100):
        stencils = ws.Stencils(make(side), scheme="positive")
        assert off_diagonal(problem.equation.evaluate(0, stencils)[1]).min() >= 0
        errors.append(problem.error(stencils))
    assert rate([1 / 24, 1 / 49, 1 / 99], errors) >= 1.7
    assert errors[-1] <= problem.error(ws.Stencils(stencils.cloud, scheme="barycentric")) / 10


@pytest.mark.parametrize("cloud", [ball(400), grid(15), ball(900, 3), grid(8, 3)], ids=repr)
def test_positive_stencils_are_exact_on_quadratics(cloud):
    A, b = np.eye(cloud.dim) + 0.4, np.arange(cloud.dim) - 0.5
    hessian = np.array([[2, -1, 0.5], [-1, -3, 1], [0.5, 1, 1]])[: cloud.dim, : cloud.dim]
    u = ((cloud.points @ hessian) * cloud.points).sum(axis=1) / 2
    value = ws.Linear(A, b).evaluate(u, ws.Stencils(cloud, scheme="positive"))[0]
    exact = (A * hessian).sum() + cloud.points @ hessian @ b
    np.testing.assert_allclose(value[cloud.interior], exact[cloud.interior], atol=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_selling_decomposes_the_matrix(dim):
    factors = np.random.default_rng(0).normal(size=(200, dim, dim))
    matrices = factors @ factors.transpose(0, 2, 1) + 0.02 * np.eye(dim)
    weights, offsets, found = selling(matrices)
    assert found.all() and weights.min() >= 0
    np.testing.assert_allclose(
        np.einsum("nk,nki,nkj->nij", weights, offsets, offsets), matrices, atol=1e-11
    )


@pytest.mark.parametrize("make", [box, grid])
def test_positive_stencils_fall_back_where_the_matrix_is_degenerate(make):
    cloud = make(21)
    equation = ws.Linear(lambda x: np.where(x[:, :1, None] > 0, rotating(x, 1e9), checkerboard(x)))
    u = norm(cloud.points) ** 2
    value, jacobian = equation.evaluate(u, cloud)
    right = np.intersect1d(cloud.interior, np.flatnonzero(cloud.points[:, 0] > 0))
    assert off_diagonal(jacobian).min() >= 0
    wide = equation.evaluate(u, ws.Stencils(cloud, scheme="barycentric"))[0]
    np.testing.assert_allclose(value[right], wide[right], rtol=1e-6)
    np.testing.assert_allclose(value[np.setdiff1d(cloud.interior, right)], 8)
    assert 0.3 < ws.solve(equation, cloud, u).wide_fraction <= len(right) / len(cloud.interior)


@pytest.mark.parametrize("name", ["bellman", "isaacs", "obstacle"])
def test_positive_stencils_serve_max_min_and_obstacles(name):
    cloud = box(41)
    assert (
        MANUFACTURED[name].error(cloud)
        < MANUFACTURED[name].error(ws.Stencils(cloud, scheme="barycentric")) / 5
    )
