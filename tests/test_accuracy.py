"""The filtered scheme."""

import numpy as np
import pytest
from clouds import slow
from problems import (
    PROBLEMS,
    Problem,
    ball,
    box,
    error,
    grid,
    inverse_distance,
    norm,
    rate,
)
from test_catalogue import MANUFACTURED

import widestencil as ws
from widestencil.linalg.linear import LARGEST_DIRECT
from widestencil.solvers.filter import Filter

QUIET = pytest.mark.filterwarnings("ignore:order=. holds at only")


@pytest.mark.parametrize(
    ("name", "cloud", "limits"),
    [
        ("pucci", ball(10_000), (5e-6, 3e-8)),
        ("pucci", grid(100), (5e-6, 3e-8)),
        slow("monge-ampere", ball(10_000), (1e-4, 1e-7)),
    ],
)
def test_errors_at_ten_thousand_nodes(name, cloud, limits):
    stencils = ws.Stencils(cloud)
    for order, limit in zip((2, 4), limits):
        solution = PROBLEMS[name].solve(stencils, order=order)
        assert error(solution, PROBLEMS[name].exact) <= limit and solution.accurate_fraction == 1


def round_cloud(side, dim):
    return ws.Cloud.fill(ws.Ball([0] * dim, 1), 2 / (side - 1))


@pytest.mark.parametrize(("order", "least"), [(2, 1.8), (4, 3.5)])
@pytest.mark.parametrize("name", ["pucci", "monge-ampere"])
@pytest.mark.parametrize("make", [round_cloud, grid], ids=["ball", "grid"])
@pytest.mark.parametrize(("dim", "sides"), [(2, (20, 40, 80)), slow(3, (11, 24))])
def test_orders_on_smooth_problems(order, least, name, make, dim, sides):
    sides = (15, 28) if (dim, order) == (3, 2) else sides
    errors = [PROBLEMS[name].error(make(n, dim), order=order) for n in sides]
    assert rate([1 / (n - 1) for n in sides], errors) >= least


@pytest.mark.parametrize("make", [box, grid])
@pytest.mark.parametrize(
    "name", ["checkerboard", "degenerate", "bellman", "isaacs", "extremal max", "obstacle"]
)
def test_the_filter_serves_the_whole_catalogue(make, name):
    problem, cloud = MANUFACTURED[name], make(33)
    wide = ws.Stencils(cloud, scheme="barycentric")
    limit = problem.error(wide) / 3
    assert all(problem.error(on, order=k) < limit for on in (cloud, wide) for k in (2, 4))


@pytest.mark.parametrize("make", [round_cloud, grid])
def test_the_filter_serves_a_smooth_infinity_laplacian(make):
    problem, stencils = (
        Problem(ws.InfinityLaplace(), lambda x: norm(x + 2)),
        ws.Stencils(make(31, 2)),
    )
    assert all(problem.error(stencils, order=k) < problem.error(stencils) / 10 for k in (2, 4))


@QUIET
@pytest.mark.parametrize("make", [box, grid])
@pytest.mark.parametrize("name", ["envelope", "aronsson", "flat-bottom", "cap"])
@pytest.mark.parametrize("side", [25, slow(70)])
def test_rough_problems_lose_nothing_and_satisfy_the_monotone_equation(make, name, side):
    problem = PROBLEMS[name]
    stencils = ws.Stencils(make(side, 2, problem.low))
    monotone = problem.error(stencils)
    for order in (2, 4):
        solution = problem.solve(stencils, order=order)
        assert error(solution, problem.exact) <= 1.1 * monotone
        assert (
            abs(problem.equation.evaluate(solution.u, stencils)[0]) <= solution.filter_width
        ).all()


def test_the_filter_width_has_no_units_and_goes_to_zero():
    def width(side, stretch=1.0, gain=1.0):
        cloud = ws.Cloud.grid([(-stretch, stretch)] * 2, side)
        solution = ws.solve(
            ws.Pucci(2), cloud, lambda x: gain * inverse_distance(x / stretch), order=2
        )
        return np.median(solution.filter_width) * stretch**2 / gain

    assert width(21, 1e-5, 1e7) == pytest.approx(width(21), rel=1e-4)
    assert width(161) < width(41) / 2 < width(11) / 4


@QUIET
def test_the_filter_is_right_where_the_accurate_scheme_is_wrong(monkeypatch):
    """Centred differences let a boundary layer of strong drift ring through the whole domain."""
    cloud, drift = grid(31), 300.0
    problem = Problem(ws.Linear(A=1, b=[-drift, 0]), lambda x: np.exp(drift * (x[:, 0] - 1)))
    filtered = problem.error(cloud, order=2)
    monkeypatch.setattr(Filter, "judge", lambda self, state: (~self.usable, state.diagonal))
    monkeypatch.setattr(Filter, "rough", lambda self, state, degenerate=None: ~self.usable)
    assert problem.error(cloud, order=2) > 0.5 > 0.05 > filtered


def test_little_accuracy_is_warned_of():
    with pytest.warns(UserWarning, match="holds at only") as caught:
        solution = PROBLEMS["envelope"].solve(box(31), order=2)
    assert solution.accurate_fraction < 0.5 and caught[0].filename.endswith("problems.py")


@pytest.mark.parametrize(("dim", "sides"), [(2, (41, 81)), (3, (15, 29))])
def test_fourth_order_neumann_rows_need_no_direct_solve(monkeypatch, dim, sides):
    monkeypatch.setitem(LARGEST_DIRECT, dim, 0)
    rates = np.array([1, 0.5, -0.7][:dim])

    def exact(x):
        return np.exp(x @ rates)

    fluxes = {
        axis + end: ws.Neumann(lambda x, slope=sign * rate: slope * exact(x))
        for axis, rate in zip("xyz", rates)
        for end, sign in (("min", -1), ("max", 1))
    }
    errors = []
    for side in sides:
        cloud = ws.Cloud.grid([(0, 1)] * dim, side)
        solution = ws.solve(ws.Poisson(lambda x: rates @ rates * exact(x)), cloud, fluxes, order=4)
        assert solution.accurate_fraction == 1
        errors.append(np.ptp(solution.u - exact(cloud.points)))
    assert errors[0] / errors[1] > 2**3.5
