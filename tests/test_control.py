"""Problems of finance, economics and control, as their textbooks pose them."""

import tracemalloc

import numpy as np
import pytest
import upwind
from problems import box, grid

import widestencil as ws


def crowded(low, centre, high, width, count):
    ends = np.arcsinh((np.array([low, high]) - centre) / width)
    return np.append(low, centre + width * np.sinh(np.linspace(*ends, count))[1:])


STEPS = [{"max_step": 1e-4}, {"order": 2, "max_step": 2.5e-3}, {"time_order": 2, "rtol": 1e-5}]


@pytest.mark.parametrize("steps", STEPS)
def test_american_put(steps):
    def payoff(s):
        return np.maximum(100 - s, 0)

    market = ws.Linear(A=lambda s: 0.02 * s**2, b=lambda s: 0.1 * s, c=0.1)
    prices, ends = ws.Cloud.tensor(crowded(0, 100, 300, 15, 400)), {"xmin": ws.Free(), "xmax": 0}
    (put,) = ws.evolve(ws.Obstacle(market, lower=payoff), prices, payoff, 0.25, ends, **steps)
    assert put(100) == pytest.approx(3.0701, abs=1e-3)


@pytest.mark.parametrize("steps", STEPS[:2])
def test_butterfly_with_uncertain_volatility(steps):
    worst = ws.Bellman(
        lambda s, a: (a * s[:, 0]) ** 2 / 2,
        lambda s: 0.1 * s,
        0.1,
        controls=[0.15, 0.25],
        kind="min",
    )
    prices = ws.Cloud.grid([0, 200], 801)
    (price,) = ws.evolve(
        worst, prices, lambda s: np.maximum(10 - abs(s - 100), 0), 0.25, 0, **steps
    )
    assert price(100) == pytest.approx(2.2977, abs=2e-3)
    assert (price.control[400], price.control[480], price.choice[400]) == (0.25, 0.15, 1)


@pytest.mark.parametrize(
    ("shape", "steps"),
    [
        ((80, 40), {"time_order": 2, "max_step": 0.05}),
        pytest.param((200, 100), {}, marks=pytest.mark.slow),
    ],
)
def test_heston_call(shape, steps):
    def A(x):
        s, v = x.T
        return (v / 2 * np.array([[s * s, -0.27 * s], [-0.27 * s, 0.09 + 0 * s]])).T

    cloud = ws.Cloud.tensor(crowded(0, 100, 800, 20, shape[0]), crowded(0, 0, 5, 0.01, shape[1]))
    heston = ws.Linear(A, lambda x: x * [0.025, -1.5] + [0, 0.06], 0.025)
    sides = {"xmin": ws.Free(), "ymin": ws.Free(), "xmax": ws.Neumann(1), "ymax": ws.Neumann(0)}
    (call,) = ws.evolve(heston, cloud, lambda x: np.maximum(x[:, 0] - 100, 0), 1, sides, **steps)
    assert call([100, 0.04]) == pytest.approx(8.8949, abs=0.02)


def test_mertons_portfolio():
    share = 0.05 / (0.4**2 * 0.5)

    def exact(w, t):
        return 2 * np.sqrt(w) * np.exp(t * (0.03 + 0.05 * share / 2) / 2)

    merton = ws.Bellman(
        A=lambda w, a: (0.4 * a * w[:, 0]) ** 2 / 2,
        b=lambda w, a: (0.03 + 0.05 * a) * w[:, 0],
        interval=(0, 2),
    )
    wealth, ends = ws.Cloud.grid([0, 4], 201), {"xmin": ws.Free(), "xmax": exact}
    (value,) = ws.evolve(merton, wealth, exact, 1, ends, max_step=0.05)
    w = wealth.points[25:-1, 0]
    np.testing.assert_allclose(value(w), exact(w, 1), rtol=1e-4)
    np.testing.assert_allclose(value.control[25:-1], share, atol=5e-3)
    assert np.isnan(value.control[-1])


def household(income):
    return ws.Bellman(
        b=lambda x, c: income + 0.03 * x[:, 0] - c, c=0.05, f=lambda x, c: 1 / c, interval=(0, 1)
    )


@pytest.mark.slow
def test_huggetts_savers_agree_with_an_upwind_solver():
    """On one grid the two are the same scheme. So the other has a far finer one."""
    fine = np.linspace(-0.15, 5, 6401)
    expected, spending = upwind.huggett(fine, [0.1, 0.2], 0.03, 0.05, 1.2)
    economy, gaps = ws.Regimes([household(0.1), household(0.2)], [[0, 1.2], [1.2, 0]]), []
    for stride in (64, 16, 4):
        found = ws.solve(economy, ws.Cloud.grid([-0.15, 5], 6400 // stride + 1), ws.Free())
        gaps.append(abs([s.u for s in found] - expected[:, ::stride]).max())
    assert gaps[2] < gaps[1] / 2 < gaps[0] / 4 and gaps[2] < 0.005 * np.ptp(expected), gaps
    np.testing.assert_allclose([s.control for s in found], spending[:, ::4], rtol=0.02)
    assert found[0].control[0] == pytest.approx(0.1 - 0.03 * 0.15, abs=1e-6)


@pytest.mark.slow
def test_a_pendulums_least_time_agrees_with_an_upwind_solver():
    swing = ws.Bellman(
        b=lambda x, a: np.column_stack([x[:, 1], a - np.sin(x[:, 0])]),
        f=-1,
        controls=[-0.5, 0.5],
        kind="min",
    )
    gaps, hanging = [], []
    for n in (32, 64, 128):
        cloud = ws.Cloud.grid([(-np.pi, np.pi), (-4, 4)], (n, n + 1), periodic=[True, False])
        angle, speed = cloud.points.T.reshape(2, n, n + 1)
        upright = np.hypot(np.pi - abs(angle), speed) < 0.5
        sides = {"ymin": ws.Free(), "ymax": ws.Free(), "upright": 0}
        time = ws.solve(swing, cloud.with_interior_groups({"upright": upright}), sides).as_grid()
        other = upwind.pendulum(angle, speed, upright, 0.5)
        gaps.append(abs(time - other).mean())
        hanging.append(other[n // 2, n // 2])
    assert gaps[2] < gaps[1] / 1.7 < gaps[0] / 1.7**2, gaps
    # The other is far more diffusive, so its first-order error is extrapolated away.
    assert time[64, 64] == pytest.approx(2 * hanging[2] - hanging[1], rel=0.01)


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("count", [3, 12])
@pytest.mark.parametrize("kind", ["max", "min"])
def test_listed_controls_are_the_max_or_min_of_their_equations(kind, count, order):
    turns = np.arange(count) * 2 * np.pi / count + 0.1
    winds, cloud = np.column_stack([np.cos(turns), np.sin(turns)]), box(13)
    sides = dict.fromkeys(cloud.groups, 0) | {"xmin": ws.Robin(1, 1, 0.3)}
    one = ws.Bellman(0.3, lambda x, a: a, f=lambda x, a: a[:, 0] / 3 - 1, controls=winds, kind=kind)
    many = (ws.Max if kind == "max" else ws.Min)(
        *(ws.Linear(0.3, w, f=w[0] / 3 - 1) for w in winds)
    )
    found, expected = (ws.solve(equation, cloud, sides, order=order) for equation in (one, many))
    np.testing.assert_allclose(found.u, expected.u, atol=1e-7)
    np.testing.assert_array_equal(
        found.control[cloud.interior], winds[expected.choice[cloud.interior]]
    )


def test_an_interval_of_angles_gives_puccis_operator():
    def A(x, a):
        w = np.column_stack([np.cos(a), np.sin(a)])
        return np.eye(2) + w[:, :, None] * w[:, None]

    def exact(x):
        return -1 / np.linalg.norm(x + 2, axis=1)

    solution = ws.solve(ws.Bellman(A, interval=(0, np.pi)), grid(21), exact)
    assert abs(solution.u - exact(solution.cloud.points)).max() < 1e-4


def test_memory_does_not_grow_with_the_controls():
    def peak(count):
        turns = np.linspace(0, 6, count)
        winds = np.column_stack([np.cos(turns), np.sin(turns)])
        tracemalloc.start()
        ws.solve(ws.Bellman(0.3, lambda x, a: a, f=-1, controls=winds), grid(31), 0)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(8) * 1.2 > peak(64)


def test_the_control_is_saved(tmp_path):
    solution = ws.solve(household(0.2), ws.Cloud.grid([0, 1], 9), ws.Free())
    solution.save(tmp_path / "u.npz")
    np.testing.assert_array_equal(np.load(tmp_path / "u.npz")["control"], solution.control)


def waves(x):
    return np.array([np.sin(x.sum(axis=1)), np.exp(x[:, 0])])


@pytest.mark.parametrize(("order", "rate"), [(None, 1.7), (4, 3.3)])
@pytest.mark.parametrize("fast", [1, 1e4])
def test_regimes_converge_at_any_rate_of_switching(fast, order, rate):
    def one(x):
        return -2 * waves(x)[0] + fast * (2 + x[:, 0]) * np.diff(waves(x), axis=0)[0]

    def two(x):
        return waves(x)[1] - 3 * np.diff(waves(x), axis=0)[0]

    regimes = ws.Regimes(
        [ws.Poisson(one), ws.Poisson(two)], [[0, lambda x: fast * (2 + x[:, 0])], [3, 0]]
    )
    sides, errors = [lambda x: waves(x)[0], lambda x: waves(x)[1]], []
    for side in (13, 37):
        found = ws.solve(regimes, grid(side), sides, order=order, tol=1e-11)
        errors.append(abs([s.u for s in found] - waves(found[0].cloud.points)).max())
    assert np.log(errors[0] / errors[1]) / np.log(3) > rate, errors


def test_regimes_evolve_towards_their_stationary_mean():
    regimes = ws.Regimes([ws.Poisson()] * 2, np.array([[-1, 1], [3, -3]]))
    ((first, second),) = ws.evolve(regimes, grid(5), [0, 1], 0.5, ws.Neumann(), time_order=2)
    np.testing.assert_allclose(first.u, (1 - np.exp(-2)) / 4, atol=2e-3)
    np.testing.assert_allclose(second.u, (1 + 3 * np.exp(-2)) / 4, atol=2e-3)


def test_regimes_share_one_ergodic_constant():
    regimes = ws.Regimes([ws.Poisson(-4), ws.Poisson(0)], [[0, 1], [3, 0]])
    first, second = ws.solve(regimes, ws.Cloud.grid([(0, 1)] * 2, 9, periodic=True), ergodic=True)
    assert first.constant == pytest.approx(3) and first.u - second.u == pytest.approx(1)


def test_an_obstacle_binds_the_coupled_equation():
    regimes = ws.Regimes([ws.Obstacle(ws.Linear(c=1), lower=1), ws.Linear(c=1)], [[0, 5], [1, 0]])
    first, second = ws.solve(regimes, ws.Cloud.grid([0, 1], 5), ws.Free())
    assert first.u == pytest.approx(1) and second.u == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ws.Regimes([ws.Poisson()] * 2, [[0, -1], [1, 0]]), r"rates.0..1. is negative"),
        (lambda: ws.Regimes([ws.Poisson()] * 2, [[0.9, 0.1], [0.1, 0.9]]), "not probabilities"),
        (lambda: ws.Regimes([ws.Poisson()] * 2, [1, 1]), "2 by 2"),
        (lambda: ws.Bellman(lambda x, t: t, controls=[1]), "is the control"),
        (lambda: ws.Bellman(1, f=lambda x, a: a * np.inf, controls=[1]), "forbids every"),
        (lambda: ws.Bellman(1), "either controls"),
        (lambda: ws.Bellman(1, controls=[]), "controls must have shape"),
        (lambda: ws.Bellman(1, interval=(1, 0)), "interval is empty"),
        (lambda: ws.Bellman(lambda x, a: a, interval=(-1, 1)), "semi-definite"),
        (lambda: ws.Bellman(1, c=lambda x, a: a, controls=[1, -1]), "c is negative"),
        (lambda: ws.Bellman(1, lambda x, a: a, controls=[1]), "b must return shape"),
        (lambda: ws.Bellman(1, f=lambda x, a: a * np.nan, controls=[7]), "for the control 7"),
    ],
)
def test_bad_problems_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ws.solve(make(), grid(5), 0)


def test_a_limit_binds_though_every_sample_of_the_interval_breaks_it():
    saver = household(0.1)
    saver.interval = (0, 5)
    solution = ws.solve(saver, ws.Cloud.grid([0, 1], 11), ws.Free())
    assert solution.control[0] == pytest.approx(0.1, abs=1e-5)


@pytest.mark.parametrize("interval", [(0, 1), (-0.3, 1)])
def test_the_one_control_that_does_not_diffuse_out_is_found(interval):
    equation = ws.Bellman(lambda x, a: a**2, c=1, f=lambda x: -(x**2), interval=interval)
    solution = ws.solve(equation, ws.Cloud.grid([-1, 1], 11), ws.Free())
    np.testing.assert_allclose(solution.u[[0, -1]], 1, atol=1e-4)
