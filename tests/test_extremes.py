"""Every public number at its extremes gives a finite result or a clear error. CI runs this on the
build with bounds checks, where a stray index is an IndexError."""

import warnings

import numpy as np
import pytest
from problems import ball, grid, random_cloud

import widestencil as ws

TINY, HUGE = np.nextafter(0, 1), np.finfo(float).max
REALS = [0, -1, TINY, 1e-200, 1e-29, 1, 3.14159265, 1e29, 1e200, HUGE, np.inf, np.nan]
WHOLES = [-1, 0, 1, 2**31, 2**63, 10**400]
CLOUDS = {"grid": grid(7), "cloud": random_cloud(60), "grid 3D": grid(5, 3), "ball": ball(120, 3)}
CORNER = np.eye(4)[:, 1:], [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]


def solved(on, equation=None, boundary=None, **options):
    data = (lambda x: np.cos(x[:, 0])) if boundary is None else boundary
    return ws.solve(equation or ws.Pucci(2), on, data, **{"max_iter": 15} | options)


def last(cloud, times=1, **options):
    return list(ws.evolve(ws.Poisson(), cloud, 1, times, 0, **{"rtol": 0.1} | options))[-1]


def ones(cloud):
    return np.ones(cloud.dim)


ON_CLOUDS = {
    "points": lambda c, v: solved(ws.Cloud(c.points * v, c.boundary)),
    "one axis": lambda c, v: solved(ws.Cloud(c.points * [v, *ones(c)[1:]], c.boundary)),
    "origin": lambda c, v: solved(ws.Cloud(c.points + v, c.boundary)),
    "normals": lambda c, v: solved(
        ws.Cloud(c.points, c.boundary, normals=v * c.normals), None, ws.Robin(1, 1, 1)
    ),
    "grid's bounds": lambda c, v: solved(ws.Cloud.grid([(0, v)] * c.dim, 5)),
    "grid's one axis": lambda c, v: solved(ws.Cloud.grid([(0, v), *[(0, 1)] * (c.dim - 1)], 5)),
    "ball": lambda c, v: solved(ws.Cloud.fill(ws.Ball(0 * ones(c), v), v / 2.5)),
    "center": lambda c, v: solved(ws.Cloud.fill(ws.Ball(v * ones(c), 1), 0.4)),
    "box": lambda c, v: solved(ws.Cloud.fill(ws.Box([(0, v), *[(0, 1)] * (c.dim - 1)]), 0.3)),
    "spacing": lambda c, v: solved(ws.Cloud.fill(ws.Ball(0 * ones(c), 3), v)),
    "graded": lambda c, v: solved(ws.Cloud.fill(ws.Ball(0 * ones(c), 3), lambda x: v)),
    "radius": lambda c, v: solved(ws.Stencils(c, radius=v)),
    "angle": lambda c, v: solved(ws.Stencils(c, angular_resolution=v)),
    "default's angle": lambda c, v: solved(
        ws.Stencils(c, scheme="positive", angular_resolution=v), ws.InfinityLaplace()
    ),
    "w": lambda c, v: ws.Stencils(c).second(v * ones(c)).data,
    "u": lambda c, v: ws.Stencils(c).eigenvalues(c.points[:, 0] ** 2 / 1e3 * v).max[c.interior],
    "alpha": lambda c, v: solved(c, ws.Pucci(v)),
    "low": lambda c, v: solved(c, ws.PucciExtremal(v, 2)),
    "high": lambda c, v: solved(c, ws.PucciExtremal(1e-3, v)),
    "f": lambda c, v: solved(c, ws.Pucci(2, v)),
    "determinant": lambda c, v: solved(c, ws.MongeAmpere(v)),
    "speed": lambda c, v: solved(c, ws.Eikonal(v)),
    "envelope": lambda c, v: solved(c, ws.ConvexEnvelope(v * np.cos(3 * c.points[:, 0]))),
    "obstacle": lambda c, v: solved(c, ws.Obstacle(ws.Poisson(), lower=-v)),
    "A": lambda c, v: solved(c, ws.Linear(np.diag([v, *ones(c)[1:]]))),
    "b": lambda c, v: solved(c, ws.Linear(1, v * ones(c))),
    "c": lambda c, v: solved(c, ws.Linear(1, c=v)),
    "data": lambda c, v: solved(c, None, v * c.points[:, 0] ** 2, order=2),
    "flux": lambda c, v: solved(c, None, ws.Robin(1, 1, v)),
    "Robin's a": lambda c, v: solved(c, None, ws.Robin(v, 1, 1)),
    "Robin's b": lambda c, v: solved(c, None, ws.Robin(1, v, 1)),
    "initial": lambda c, v: solved(c, initial=v),
    "tol": lambda c, v: solved(c, tol=v),
    "x": lambda c, v: np.nan_to_num(solved(c)(v * ones(c))),
    "times": lambda c, v: last(c, v),
    "start": lambda c, v: last(c, start=-v),
    "max_step": lambda c, v: last(c, max_step=v),
    "rtol": lambda c, v: last(c, rtol=v, time_order=2),
    "growth": lambda c, v: list(ws.evolve(ws.Linear(1, c=-v), c, 1, 1, 0, rtol=0.3))[-1],
    "metric": lambda c, v: solved(c, ws.Eikonal(metric=np.diag([v, *ones(c)[1:]]))),
    "controls": lambda c, v: solved(c, ws.Bellman(lambda x, a: a, controls=[1, v])),
    "rates": lambda c, v: solved(c, ws.Regimes([ws.Poisson(1)] * 2, [[0, v], [1, 0]]))[0],
    "free drift": lambda c, v: solved(c, ws.Linear(b=v * ones(c), c=1, f=1), ws.Free()),
    "ticks": lambda c, v: solved(ws.Cloud.tensor(*[[-2, -1, 0, v]] * c.dim)),
    "period": lambda c, v: solved(
        ws.Cloud.grid([(0, v), *[(0, 1)] * (c.dim - 1)], 4, periodic=True), ws.Linear(1, c=1, f=1)
    ),
}
ALONE = {
    "line": lambda v: solved(ws.Cloud([-2, -1, 0, v])),
    "interval": lambda v: solved(
        ws.Cloud(range(5)), ws.Bellman(1, lambda x, a: a, interval=(0, v))
    ),
    "polygon": lambda v: solved(ws.Cloud.fill(ws.Polygon([(0, 0), (v, 0), (0, v)]), v / 8)),
    "surface": lambda v: solved(ws.Cloud.fill(ws.Surface(v * CORNER[0], CORNER[1]), v / 9)),
    "implicit": lambda v: solved(
        ws.Cloud.fill(ws.Implicit(lambda x: v * (x[:, 0] - 0.5), [(0, 1)] * 2), 0.1)
    ),
    "nearest": lambda v: solved(ws.Stencils(grid(7), scheme="nearest", radius=v)),
    "froese": lambda v: solved(ws.Stencils(random_cloud(60), scheme="froese", radius=v)),
}
COUNTS = {
    "shape": lambda n: solved(ws.Cloud.grid([(0, 1)] * 2, n)),
    "refine_boundary": lambda n: solved(ws.Cloud.grid([(0, 1)] * 2, 5, refine_boundary=n)),
    "seed": lambda n: solved(ws.Cloud.fill(ws.Ball([0, 0], 1), 0.3, seed=n)),
    "workers": lambda n: solved(ws.Stencils(grid(7), workers=n)),
    "node": lambda n: ws.Stencils(grid(7)).neighbours(n),
    "max_iter": lambda n: solved(grid(7), max_iter=n),
    "order": lambda n: solved(grid(7), order=n),
    "boundary": lambda n: solved(ws.Cloud(grid(7).points, [*grid(7).boundary.tolist(), n])),
    "cells": lambda n: solved(ws.Cloud(grid(3).points, cells=[[0, 1, 3], [n, 3, 4]])),
    "group": lambda n: solved(grid(7).with_interior_groups({"well": [n]})),
}


def check(call, values):
    warnings.simplefilter("ignore")
    for value in values:
        print(value)
        try:
            result = call(value)
        except (ValueError, TypeError, ws.ConvergenceError) as error:
            last_frame = list(_frames(error.__traceback__))[-1]
            assert "widestencil" in last_frame and type(error).__name__ != "LinAlgError"
            assert "cannot convert" not in str(error)
        else:
            known = isinstance(result, ws.Solution)
            assert np.isfinite(result.u[result.cloud.interior] if known else result).all()


def _frames(traceback):
    while traceback:
        yield traceback.tb_frame.f_globals.get("__name__", "")
        traceback = traceback.tb_next


@pytest.mark.hostile
@pytest.mark.parametrize(
    "cloud",
    ["grid", "cloud", *(pytest.param(k, marks=pytest.mark.slow) for k in ("grid 3D", "ball"))],
)
@pytest.mark.parametrize("name", ON_CLOUDS)
def test_hostile_numbers_on_clouds(name, cloud):
    check(lambda value: ON_CLOUDS[name](CLOUDS[cloud], value), REALS)


@pytest.mark.hostile
@pytest.mark.parametrize("name", ALONE)
def test_hostile_numbers(name):
    check(ALONE[name], REALS)


@pytest.mark.hostile
@pytest.mark.parametrize("name", COUNTS)
def test_hostile_counts(name):
    check(COUNTS[name], WHOLES)
