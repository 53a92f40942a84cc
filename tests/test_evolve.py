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
        first, _, last = ws.evolve(ws.Poisson(), make(side, dim), heat, [0, 0.1, 0.3], heat)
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
        equation, cloud, cloud.points[:, 0], [2], sides, start=1, max_step=0.25, order=order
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
