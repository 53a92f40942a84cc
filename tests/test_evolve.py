import numpy as np
import pytest
from problems import box, error, grid, norm

import widestencil as ws


def heat(x, t):
    return np.exp(-t * x.shape[1]) * np.cos(x + 0.3).prod(axis=1)


@pytest.mark.parametrize("make", [box, grid])
@pytest.mark.parametrize(("dim", "sides"), [(2, (11, 25, 61)), (3, (7, 17))])
def test_heat_equation_converges_with_moving_boundary_data(make, dim, sides):
    errors = []
    for side in sides:
        first, _, last = ws.evolve(
            ws.Poisson(), make(side, dim), heat, [0, 0.1, 0.3], heat, max_step=0.3 / side
        )
        assert (first.time, last.time) == (0, 0.3)
        np.testing.assert_array_equal(first.u, heat(first.cloud.points, 0))
        errors.append(error(last, lambda x: heat(x, 0.3)))
    assert (np.diff(errors) < 0).all() and errors[-1] < 0.7 * errors[0], errors


@pytest.mark.parametrize("order", [None, 2])
def test_sources_and_fluxes_may_depend_on_time(order):
    cloud, sides = (
        grid(11),
        {"xmin": ws.Neumann(lambda x, t: -t), "xmax": ws.Neumann(lambda x, t: t)},
    )
    sides |= dict.fromkeys(("ymin", "ymax"), ws.Neumann())
    equation = ws.Poisson(lambda x, t: -x[:, 0] - (t > 1.5))
    (last,) = ws.evolve(
        equation,
        cloud,
        cloud.points[:, 0],
        [2],
        sides,
        start=1,
        max_step=0.25,
        order=order,
        time_order=1,
    )
    np.testing.assert_allclose(last.u, 2 * cloud.points[:, 0] + 0.5, atol=1e-7)


def test_long_steps_keep_the_maximum_principle():
    cloud = box(21)
    start = np.random.default_rng(0).random(len(cloud))
    steps = ws.evolve(ws.Pucci(3), cloud, start, [1e-3, 1, 1e3], ws.Neumann(), max_step=1e3)
    ranges = np.array([(0, 1), *((s.u.min(), s.u.max()) for s in steps)])
    assert (np.diff(ranges, axis=0) * [1, -1] > -1e-7).all() and np.ptp(ranges[-1]) < 1e-3


def test_an_obstacle_holds_at_every_step():
    cloud = grid(21)
    lower = 0.5 - norm(cloud.points) ** 2
    for solution in ws.evolve(ws.Obstacle(ws.Poisson(10), lower), cloud, 1, [0.1, 0.5], 1):
        assert (solution.u >= lower - 1e-8).all()
    assert (solution.choice == 1).any()


@pytest.mark.parametrize("times", [[], [0.2, 0.1], [-1], [[1]], [np.nan]])
def test_bad_times_are_refused_at_the_call(times):
    with pytest.raises(ValueError, match="times"):
        ws.evolve(ws.Poisson(), grid(5), 0, times, 0)


def mode(cloud):
    """The slowest mode of the unit grid, and its rate of decay on that grid."""
    step = np.diff(np.unique(cloud.points[:, 0]))[0]
    rate = cloud.dim * (2 / step * np.sin(np.pi * step / 2)) ** 2
    return np.sin(np.pi * cloud.points).prod(axis=1), rate


@pytest.mark.parametrize(
    ("options", "rtol"), [({}, 3e-3), ({"order": 2}, 1e-3), ({"time_order": 2}, 1e-5)]
)
def test_every_output_is_within_rtol_whichever_are_asked_for(options, rtol):
    cloud = ws.Cloud.grid([(0, 1)] * 2, 21)
    start, rate = mode(cloud)
    (alone,), several = (
        list(ws.evolve(ws.Poisson(), cloud, start, times, 0, rtol=rtol, **options))
        for times in ([0.1], [0.001, 0.1, 10])
    )
    np.testing.assert_allclose(alone.u, several[1].u, atol=1e-3 * rtol)
    for found in several:
        exact = np.exp(-rate * found.time) * start
        assert abs(found.u - exact).max() < 4 * rtol * max(exact.max(), 0.01)


@pytest.mark.parametrize(("order", "least"), [(None, 0.9), (2, 1.8)])
def test_the_order_in_time(order, least):
    cloud = ws.Cloud.grid([(0, 1)] * 2, 21)
    start, rate = mode(cloud)
    errors = [
        abs(s.u - np.exp(-0.1 * rate) * start).max()
        for step in (0.01, 0.0025)
        for s in ws.evolve(ws.Poisson(), cloud, start, 0.1, 0, order=order, max_step=step)
    ]
    assert np.log(errors[0] / errors[1]) / np.log(4) > least


@pytest.mark.parametrize("steps", [{"max_step": 0.005}, {}])
def test_second_order_steps_do_not_ring_after_a_kink(steps):
    line = ws.Cloud.grid([-1, 1], 801)
    for found in ws.evolve(ws.Poisson(), line, abs, [0.005, 0.01, 0.05], 1, order=2, **steps):
        curvature = np.diff(found.u, 2) * 400**2
        assert curvature.min() > -1e-4 and (np.diff(curvature[:400]) > -1e-4).all()


RING = ws.Cloud.grid([0, 1], 4, periodic=True)


@pytest.mark.parametrize(("time_order", "rtol"), [(1, 1e-2), (2, 1e-4)])
@pytest.mark.parametrize(
    ("equation", "initial", "exact"),
    [
        (ws.Linear(A=1, c=-1), 1, np.exp),
        (ws.Poisson(lambda x, t: -t), 0, lambda t: t * t / 2),
        (ws.Poisson(lambda x, t: -np.cos(9 * t)), 0, lambda t: np.sin(9 * t) / 9),
        (ws.Poisson(lambda x, t: -5.0 * (0.6 < t < 0.7)), 0, lambda t: 0.5 * (t > 0.7)),
    ],
)
def test_growth_rest_swings_and_pulses_are_followed(equation, initial, exact, time_order, rtol):
    for found in ws.evolve(equation, RING, initial, [1e-7, 1], rtol=rtol, time_order=time_order):
        size = abs(exact(np.linspace(0, found.time, 99))).max()
        assert abs(found.u - exact(found.time)).max() <= 10 * rtol * size


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    line = ws.Cloud.grid([0, 1], 21)
    start, rate = mode(line)
    (found,) = ws.evolve(ws.Linear(1 / unit), line, start, 1.1 * unit, 0, start=unit, time_order=2)
    np.testing.assert_allclose(found.u, np.exp(-0.1 * rate) * start, atol=1e-3)


def test_a_step_that_growth_would_upset_is_refused():
    with pytest.raises(ValueError, match=r"make max_step less than 0\.5"):
        list(ws.evolve(ws.Linear(A=1, c=-2), RING, 1, 1, max_step=1))


def test_a_blow_up_is_reported():
    class Explosive(ws.Equation):
        def discretize(self, ops):
            return lambda u: ops.value(u) ** 2

    with pytest.raises(ws.ConvergenceError):
        list(ws.evolve(Explosive(), RING, 1, 2, time_order=2, rtol=0.01))


def test_pulses_that_recur_are_not_stepped_over():
    monthly = ws.Poisson(lambda x, t: -12.0 * (t % 1 < 1 / 12))
    (found,) = ws.evolve(monthly, RING, 0, 6, rtol=1e-2)
    assert found.u == pytest.approx(6, rel=1e-2)


def test_a_pulse_that_an_output_has_seen_is_not_lost():
    once = ws.Poisson(lambda x, t: -1.0 * (9 < t < 9.1))
    found = [s.u[0] for s in ws.evolve(once, RING, 0, [9.05, 10], rtol=1e-2)]
    assert found == pytest.approx([0.05, 0.1], rel=1e-2)


def test_a_source_that_rises_through_many_powers_takes_few_steps():
    calls = []

    def f(x, t):
        calls.append(t)
        return -np.exp(-100 * (t - 1) ** 2)

    (found,) = ws.evolve(ws.Poisson(f), RING, 0, 2, rtol=1e-2)
    assert found.u == pytest.approx(np.sqrt(np.pi) / 10, rel=2e-2) and len(set(calls)) < 1500


def test_each_regime_has_its_own_range():
    regimes, line = ws.Regimes([ws.Poisson()] * 2, np.zeros((2, 2))), ws.Cloud.grid([0, 1], 21)
    start, rate = mode(line)
    ((small, _),) = ws.evolve(regimes, line, [start, 1e4], 0.1, [0, 1e4], time_order=2)
    np.testing.assert_allclose(small.u, np.exp(-0.1 * rate) * start, atol=1e-3)


@pytest.mark.parametrize("name", ["A", "f"])
def test_a_time_with_a_default_is_reported(name):
    equation = ws.Linear(**{"A": 1, name: lambda x, t=0: np.full(len(x), 1.0 + t)})
    with pytest.warns(UserWarning, match=f"{name}'s argument t has a default"):
        list(ws.evolve(equation, ws.Cloud.grid([(0, 1)] * 2, 9), 0, 0.1, 0, max_step=0.05))
