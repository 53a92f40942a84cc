"""Comparison principles, invariance, and the three solvers."""

from contextlib import suppress

import numpy as np
import pytest
from peers import qhull_envelope
from problems import (
    PROBLEMS,
    aronsson,
    ball,
    bare,
    box,
    cones,
    grid,
    inverse_distance,
    jittered,
    norm,
    random_cloud,
)
from scipy.sparse.linalg import spsolve
from test_catalogue import MANUFACTURED

import widestencil as ws
from widestencil.linalg.multigrid import Level
from widestencil.solvers.system import System


def test_ordered_data_give_ordered_solutions(cloud):
    random, stencils = np.random.default_rng(6), ws.Stencils(cloud)
    low = random.random(len(cloud))
    high = low + random.random(len(cloud)) * (random.random(len(cloud)) < 0.3)
    for make in (lambda g: ws.Pucci(2, f=-g), ws.ConvexEnvelope, lambda g: ws.Poisson(-g)):
        below, above = (ws.solve(make(g), stencils, g).u for g in (low, high))
        assert (below <= above + 1e-7).all()


@pytest.mark.parametrize("name", ["pucci", "envelope"])
@pytest.mark.parametrize("kind", ["cloud", "lattice", "grid", "ball", "lattice 3D"])
def test_scaling_and_shifting_change_nothing(name, kind):
    base = {
        "cloud": lambda: ball(900),
        "ball": lambda: ball(700, 3),
        "lattice 3D": lambda: grid(8, 3),
    }
    base = base.get(kind, lambda: grid(21))()
    g = (cones if name == "envelope" else inverse_distance)(base.points)

    def solve(stretch=1.0, shift=0.0, gain=1.0):
        cloud = ws.Cloud(base.points * stretch + shift, base.boundary)
        if kind == "grid":
            cloud = ws.Cloud.grid([(shift - stretch, shift + stretch)] * 2, 21)
        equation = ws.ConvexEnvelope(gain * g) if name == "envelope" else ws.Pucci(2)
        return ws.solve(equation, cloud, gain * g).u / gain

    expected = solve()
    for change in (
        {"stretch": 1e6},
        {"stretch": 1e-6},
        {"gain": 1e6},
        {"gain": 1e-6},
        {"shift": 2e6},
    ):
        np.testing.assert_allclose(solve(**change), expected, rtol=0, atol=3e-8 * np.ptp(g))


def test_rotating_and_renumbering_a_cloud_change_nothing_in_the_papers_scheme():
    cloud, turn = random_cloud(500), np.array([[0.8, -0.6], [0.6, 0.8]])
    g, order = inverse_distance(cloud.points), np.random.default_rng(7).permutation(len(cloud))
    moved = ws.Cloud(cloud.points[order] @ turn, np.isin(order, cloud.boundary))
    first, second = (ws.Stencils(c, scheme="barycentric") for c in (cloud, moved))
    expected = ws.solve(ws.Pucci(2), first, g).u[order]
    np.testing.assert_allclose(ws.solve(ws.Pucci(2), second, g[order]).u, expected, atol=1e-8)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_three_solvers_agree(name):
    stencils = ws.Stencils(
        ws.Cloud.fill(ws.Box([(PROBLEMS[name].low, 1)] * 2), (1 - PROBLEMS[name].low) / 12)
    )
    default, newton, euler = (
        PROBLEMS[name].solve(stencils, method=m).u for m in ("newton-euler", "newton", "euler")
    )
    np.testing.assert_allclose(newton, default, atol=1e-7)
    np.testing.assert_allclose(euler, default, atol=1e-7)


def test_euler_steps_do_not_expand():
    stencils, paths = ws.Stencils(random_cloud(200)), []
    for seed in (0, 1):
        path, start = [], np.random.default_rng(seed).random(len(stencils.cloud))
        with pytest.raises(ws.ConvergenceError):
            ws.solve(
                ws.Pucci(5),
                stencils,
                0,
                method="euler",
                initial=start,
                max_iter=30,
                callback=path.append,
            )
        paths.append([step.u for step in path])
    assert (np.diff(abs(np.subtract(*paths)).max(axis=1)) <= 1e-15).all()


@pytest.mark.parametrize("make", [grid, box])
def test_a_coarse_start_saves_steps_and_changes_nothing(make):
    cloud = make(165)
    stencils, g = ws.Stencils(cloud, radius=2), cones(cloud.points)
    warm, cold = (ws.solve(ws.ConvexEnvelope(g), stencils, g, initial=u) for u in (None, g))
    np.testing.assert_allclose(warm.u, cold.u, atol=1e-7)
    assert warm.iterations < cold.iterations


def test_multigrid_stays_quick_on_single_lattice_lines(caplog, monkeypatch):
    def cycles():
        caplog.clear()
        with caplog.at_level("DEBUG", "widestencil"):
            PROBLEMS["envelope"].solve(ws.Stencils(grid(150), radius=2))
        return sum(r.args[0] for r in caplog.records if r.msg.startswith("linear solve"))

    weighted = cycles()
    monkeypatch.setattr("widestencil.linalg.multigrid.VISIT_SWEEPS", 0)
    assert weighted < 0.7 * cycles()


@pytest.mark.parametrize("make", [grid, box])
@pytest.mark.parametrize("name", ["envelope", "flat-bottom"])
def test_steps_on_patches_change_nothing(make, name, caplog, monkeypatch):
    stencils = ws.Stencils(make(60, 2, PROBLEMS[name].low), radius=2)
    plain = PROBLEMS[name].solve(stencils)
    for setting, value in (
        ("solvers.problem.PATCHED", 0),
        ("linalg.linear.SLOW", 0),
        ("solvers.patch.BITS", 4),
    ):
        monkeypatch.setattr(f"widestencil.{setting}", value)
    with caplog.at_level("DEBUG", "widestencil"):
        patched = PROBLEMS[name].solve(stencils)
    assert "solved a patch" in caplog.text
    np.testing.assert_allclose(patched.u, plain.u, atol=1e-7)


class Saturating(ws.Equation):
    """arctan(Δu) = 0, on which full Newton steps overshoot ever further."""

    def discretize(self, ops):
        laplacian = ops.linear(np.eye(ops.dim))
        return lambda u: laplacian(u).apply(np.arctan, lambda x: 1 / (1 + x**2))


def test_the_default_succeeds_where_newton_cycles():
    problem, cloud = MANUFACTURED["isaacs"], ws.Stencils(box(49), scheme="barycentric")
    with pytest.raises(ws.ConvergenceError):
        problem.solve(cloud, method="newton", max_iter=60)
    assert problem.error(cloud, max_iter=60) < 0.01


def test_the_default_succeeds_where_newton_diverges():
    cloud, options = grid(15), {"initial": lambda x: 2 * (1 - x**2).prod(axis=1), "max_iter": 100}
    with pytest.raises(ws.ConvergenceError):
        ws.solve(Saturating(), cloud, lambda x: x[:, 0], method="newton", **options)
    first, again = (ws.solve(Saturating(), cloud, lambda x: x[:, 0], **options) for _ in range(2))
    np.testing.assert_allclose(first.u, cloud.points[:, 0], atol=1e-7)
    np.testing.assert_array_equal(first.history, again.history)


@pytest.mark.parametrize("seed", range(4))
def test_games_converge_from_rough_data(seed):
    """Neither equation is convex or concave, so Newton's method alone may cycle."""
    for equation, cloud in (
        (ws.Pucci(0.1), jittered(9, 3, seed)),
        (ws.InfinityLaplace(), jittered(31, 2, seed)),
    ):
        g = np.random.default_rng(seed).random(len(cloud))
        solution = ws.solve(equation, cloud, g)
        assert abs(equation.evaluate(solution.u, cloud)[0]).max() < 1e-5


@pytest.mark.parametrize("options", [{"method": "newton"}, {"method": "euler"}, {}, {"order": 2}])
def test_a_solve_that_does_not_converge_raises(options):
    with pytest.raises(ws.ConvergenceError, match="max_iter") as caught:
        PROBLEMS["pucci"].solve(ball(500), max_iter=1, **options)
    best = caught.value.solution
    assert best.iterations == 1 and best.residual > 1e-8 and np.isfinite(best.u).all()


@pytest.mark.parametrize("value", [0.0, 3.0, 1e12])
def test_constant_solutions_are_found(value):
    for initial in (None, aronsson):
        u = ws.solve(ws.Pucci(2), ball(300), value, initial=initial).u
        np.testing.assert_allclose(u, value, rtol=1e-12, atol=1e-12)


def test_poisson_is_the_linear_system_of_the_second_derivatives():
    cloud = ball(800)
    stencils, inside = ws.Stencils(cloud, scheme="barycentric"), cloud.interior
    matrix = (stencils.second([1, 0]) + stencils.second([0, 1]))[inside][:, inside]
    expected = spsolve(matrix.tocsc(), np.ones(len(inside)))
    for solver in (None, lambda a, b: spsolve(a.tocsc(), b)):
        found = ws.solve(ws.Poisson(1), stencils, 0, linear_solver=solver).u[inside]
        np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(
    "clouds",
    [(ball(400), ball(6400)), (grid(21), grid(81)), (bare(grid(7, 3)), grid(15, 3))],
    ids=["disc", "square", "cube"],
)
def test_the_envelope_lies_above_qhulls_and_tends_to_it(clouds):
    gaps = []
    for cloud in clouds:
        g = np.cos(4 * cloud.points[:, 0] + cloud.points[:, 1]) + norm(cloud.points) ** 2
        gap = ws.solve(ws.ConvexEnvelope(g), cloud).u - qhull_envelope(cloud.points, g)
        assert gap.min() > -1e-7 and abs(gap[cloud.boundary]).max() < 1e-9
        gaps.append(gap.max())
    assert gaps[1] < 0.6 * gaps[0]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("periodic", [False, True])
def test_one_sweep_solves_the_eikonal_equation_round_a_costly_wall(dim, periodic):
    def cost(x):
        return np.where((abs(x[:, 0] - 0.5) < 0.1) & (x[:, 1] < 0.7), 1e3, 1)

    side = {2: 61, 3: 13}[dim]
    cloud = ws.Cloud.grid([(0, 1)] * dim, side, periodic=[periodic] + [False] * (dim - 1))
    marched = ws.solve(ws.Eikonal(cost), cloud, lambda x: 5 * x[:, 1])
    residual = ws.Eikonal(cost).evaluate(marched.u, cloud)[0]
    assert marched.iterations == 0 and abs(residual).max() < 1e-8


def test_a_guess_does_not_change_the_cost_of_free_travel():
    cloud, equation = grid(25), ws.Eikonal(lambda x: 1.0 * (abs(x).max(axis=1) > 0.49))
    assert ws.solve(equation, cloud, 0, initial=0)([0, 0]) == pytest.approx(0.5, abs=1e-9)


@pytest.mark.slow
def test_euler_steps_after_a_stall_keep_to_their_budget(monkeypatch):
    calls, evaluate = [], System.evaluate
    monkeypatch.setattr(System, "evaluate", lambda *given: calls.append(1) or evaluate(*given))
    with suppress(ws.ConvergenceError):
        ws.solve(ws.MinimalSurface(), grid(65), lambda x: 1.0 * (x[:, 0] > 0.3), max_iter=28)
    assert 0 < len(calls) < 300


@pytest.mark.parametrize("shape", [(105, 105), (103, 106), (104, 108), (601, 22)])
def test_a_coarser_grid_saves_steps_and_changes_nothing(shape):
    cloud, (equation, exact, _) = ws.Cloud.grid([(-1, 1)] * 2, shape), PROBLEMS["pucci"]
    warm, cold = (ws.solve(equation, cloud, exact, initial=u) for u in (None, 0))
    np.testing.assert_allclose(warm.u, cold.u, atol=1e-8)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("name", ["poisson", "pucci"])
def test_late_newton_steps_keep_the_coarse_levels(name, monkeypatch):
    built, prepare = [], Level.prepare
    monkeypatch.setattr(Level, "prepare", lambda *a: built.append(a[0].size) or prepare(*a))
    cloud = ball(3000)
    solution = PROBLEMS[name].solve(cloud)
    assert 0 < built.count(len(cloud.interior)) < solution.iterations
