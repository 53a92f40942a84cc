"""Each equation against an exact solution, and the properties that they share."""

import numpy as np
import pytest
from clouds import off_diagonal, slow
from problems import (
    PROBLEMS,
    Problem,
    applied,
    ball,
    box,
    error,
    exponential,
    exponential_laplacian,
    grid,
    jittered,
    norm,
    wave,
)

import widestencil as ws

CLOUD_AND_GRID = pytest.mark.parametrize("make", [box, grid])


def assert_falls(errors, factor=0.6):
    assert (np.diff(errors) < 0).all() and errors[-1] < factor * errors[0], errors


@CLOUD_AND_GRID
@pytest.mark.parametrize("name", ["monge-ampere", "flat-bottom", "cap"])
@pytest.mark.parametrize(("dim", "sides"), [(2, (13, 45)), slow(2, (17, 97)), slow(3, (8, 20))])
def test_monge_ampere(make, name, dim, sides):
    solutions = [PROBLEMS[name].solve(make(n, dim, 0)) for n in sides]
    assert_falls([error(s, PROBLEMS[name].exact) for s in solutions], 0.8)
    assert max(s.iterations for s in solutions) <= 30


def control(A, b, cost):
    """An equation whose F at `wave` is `cost`."""
    return ws.Linear(A, b, f=lambda x: applied(A, b)(x) - cost(x))


def checkerboard(x):
    return 2 * np.eye(2) + np.sign(x.prod(axis=1))[:, None, None] * (1 - np.eye(2))


def circling(x):
    t = np.column_stack([-x[:, 1], x[:, 0] + 2])
    return t[:, :, None] * t[:, None]


BELLMAN = ws.Max(
    control([[1, 0.4], [0.4, 1]], (2, 0), lambda x: np.minimum(4 * x[:, 0], 0)),
    control([[0.5, 0], [0, 2]], (-1, 1), lambda x: np.minimum(-4 * x[:, 0], 0)),
)
ISAACS = ws.Min(
    ws.Max(
        *BELLMAN.equations,
        control(np.eye(2), (0, 3), lambda x: np.minimum(4 * x[:, 1], 0) * 3 + 2 * (x[:, 1] > 0)),
    ),
    ws.Max(
        control([[2, -1], [-1, 1]], (0, 0), lambda x: np.maximum(-4 * x[:, 1], 0)),
        control(np.eye(2), (1, 1), lambda x: -1 + 0 * x[:, 0]),
    ),
)


def membrane(x):
    """Δu = 4 above the obstacle 0, which it leaves at radius 1/2."""
    r = np.maximum(norm(x), 0.5)
    return r**2 - 0.25 - 0.5 * np.log(2 * r)


def extremal(weight, kind):
    return ws.PucciExtremal(1, 3, lambda x: weight * exponential_laplacian(x), kind)


MANUFACTURED = {
    "aronsson": PROBLEMS["aronsson"],
    "infinity with f": Problem(ws.InfinityLaplace(2), lambda x: norm(x + 2) ** 2),
    "distance": Problem(ws.Eikonal(), lambda x: norm(x + 1.5)),
    "obstacle": Problem(ws.Obstacle(ws.Poisson(4), lower=0), membrane),
    "upper obstacle": Problem(ws.Obstacle(ws.Poisson(-4), upper=0), lambda x: -membrane(x)),
    "checkerboard": Problem(ws.Linear(checkerboard, f=applied(checkerboard)), wave),
    "degenerate": Problem(
        ws.Linear(circling, c=1, f=lambda x: applied(circling)(x) - wave(x)), wave
    ),
    "bellman": Problem(BELLMAN, wave),
    "isaacs": Problem(ISAACS, wave),
    "extremal max": Problem(extremal(3, "max"), exponential),
    "extremal min": Problem(extremal(1, "min"), exponential),
}


@CLOUD_AND_GRID
@pytest.mark.parametrize("name", MANUFACTURED)
def test_errors_fall(make, name):
    assert_falls([MANUFACTURED[name].error(make(n)) for n in (16, 100)])


@CLOUD_AND_GRID
@pytest.mark.parametrize(
    "name", ["aronsson", "infinity with f", "distance", "extremal max", slow("extremal min")]
)
def test_errors_fall_in_3d(make, name):
    assert_falls([MANUFACTURED[name].error(make(n, 3)) for n in (7, 16)], 0.8)


def test_pucci_extremal_weighs_the_middle_eigenvalue():
    cloud = grid(11, 3)
    u, centre = cloud.points**2 @ [1, -0.5, -2] / 2, len(cloud) // 2
    for kind, expected in (("max", 3 - 0.5 - 2), ("min", 1 - 1.5 - 6)):
        found = ws.PucciExtremal(1, 3, kind=kind).evaluate(u, cloud)[0][centre]
        assert found == pytest.approx(expected, abs=0.3)


def test_eikonal_gives_the_distance_to_the_boundary():
    assert_falls(
        [error(ws.solve(ws.Eikonal(), ball(n), 0), lambda x: 1 - norm(x)) for n in (500, 8000)]
    )
    cloud = ws.Cloud.grid([(0, 2), (0, 1)], (41, 31))
    exact = np.minimum(cloud.points, [2, 1] - cloud.points).min(axis=1)
    np.testing.assert_allclose(ws.solve(ws.Eikonal(2), cloud, 0).u, 2 * exact, atol=0.04)


@CLOUD_AND_GRID
def test_choices_are_the_contact_set_and_the_controls(make):
    cloud = make(81)
    x, inside = cloud.points, np.isin(np.arange(len(cloud)), cloud.interior)
    contact = MANUFACTURED["obstacle"].solve(cloud).choice
    assert (contact[norm(x) < 0.4] == 1).all() and (contact[inside & (norm(x) > 0.6)] == 0).all()
    clear = inside & (abs(x) > 0.2).all(axis=1)
    bellman, isaacs = (MANUFACTURED[name].solve(cloud) for name in ("bellman", "isaacs"))
    np.testing.assert_array_equal(bellman.choice[clear], x[clear, 0] < 0)
    assert (bellman.choice[cloud.boundary] == -1).all()
    expected = np.column_stack([x[:, 1] > 0, (x[:, 1] < 0) & (x[:, 0] < 0)])
    np.testing.assert_array_equal(isaacs.choices[clear], expected[clear])


@CLOUD_AND_GRID
@pytest.mark.parametrize("scheme", ["barycentric", "positive"])
def test_strong_drift_gives_no_overshoot(make, scheme):
    stencils = ws.Stencils(make(61), scheme=scheme)
    u = ws.solve(ws.Linear(A=1, b=[1e4, 4e3]), stencils, lambda x: 1.0 * (x[:, 1] > 0)).u
    assert u.min() > -1e-8 and u.max() < 1 + 1e-8


class Growth(ws.Equation):
    """A user's equation that takes every kind of arithmetic."""

    def discretize(self, ops):
        along, drift = ops.second(np.ones(ops.dim)), ops.first(ops.points)

        def operator(u):
            own, uphill = ops.value(u), ops.gradient_norm(u, 1).maximum(0)
            return (
                along(u) / 2 + drift(u) + uphill * uphill - own**3 + (1 - own.apply(np.exp, np.exp))
            )

        return operator


def catalogue(dim):
    drift = ws.Linear(np.eye(dim) + 1, lambda x: x[:, ::-1], lambda x: x[:, 0] ** 2, 1)
    return [
        ws.Pucci(0.3, 1),
        ws.ConvexEnvelope(lambda x: 9 * x[:, 0]),
        ws.Poisson(1),
        drift,
        ws.MongeAmpere(lambda x: np.maximum(30 * x[:, 0], 0)),
        ws.PucciExtremal(0.5, 2),
        ws.PucciExtremal(0, 2, kind="min"),
        ws.Eikonal(),
        ws.InfinityLaplace(),
        ws.Min(ws.Max(drift, ws.Eikonal()), ws.Pucci(2)),
        ws.Obstacle(drift, -3, lambda x: 20 * x[:, 0] ** 2 + 20 * (x[:, 1] > 0)),
        Growth(),
    ]


@pytest.mark.parametrize("which", range(len(catalogue(2))))
@pytest.mark.parametrize("cloud", [jittered(13), grid(13), jittered(7, 3), grid(7, 3)], ids=repr)
def test_f_is_monotone_and_its_jacobian_is_its_slope(which, cloud):
    equation, stencils = catalogue(cloud.dim)[which], ws.Stencils(cloud)
    random = np.random.default_rng(which)
    u = random.normal(size=len(cloud)) / 10 + norm(cloud.points) ** 2
    value, jacobian = equation.evaluate(u, stencils)
    assert off_diagonal(jacobian).min() >= 0 and jacobian.sum(axis=1).max() < 1e-9
    for size in (1e-4, 1e-2, 1, 1):
        raised = random.random(len(cloud)) < 0.2
        after = equation.evaluate(u + size * raised * random.random(len(cloud)), stencils)[0]
        assert (after >= value - 1e-10)[~raised].all()
    step = 1e-7 * random.normal(size=len(cloud))
    ahead, behind = (equation.evaluate(u + s, stencils)[0] - value for s in (step, -step))
    smooth = abs(ahead + behind) < 1e-10
    assert smooth.mean() > 0.95
    np.testing.assert_allclose(
        ((ahead - behind) / 2)[smooth], (jacobian @ step)[smooth], atol=1e-10
    )


class Own(ws.Equation):
    def __init__(self, build):
        self.build = build

    def discretize(self, ops):
        return self.build(ops)


@pytest.mark.filterwarnings("ignore:order=. holds at only")
@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize(
    ("listed", "build"),
    [
        (ws.MongeAmpere(2), lambda ops: ops.monge_ampere(2)),
        (ws.PucciExtremal(1, 3, kind="min"), lambda ops: ops.extremal(1, 3, "min")),
        (ws.InfinityLaplace(), lambda ops: ops.infinity_laplacian),
    ],
)
def test_users_can_write_what_the_catalogue_does(listed, build, order):
    ours, theirs = (
        ws.solve(e, grid(15), lambda x: norm(x + 2) ** 2, order=order) for e in (listed, Own(build))
    )
    np.testing.assert_allclose(theirs.u, ours.u, atol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda ops: ops.monge_ampere(-1), "f is negative"),
        (lambda ops: ops.monge_ampere([1, 2]), "f has shape"),
        (lambda ops: ops.extremal(2, 1), "low exceeds high"),
        (lambda ops: ops.extremal(1, np.nan), "high must be finite"),
        (lambda ops: ops.extremal(1, 2, "most"), "kind must be"),
    ],
)
def test_the_operators_check_their_coefficients(build, message):
    with pytest.raises(ValueError, match=message):
        ws.solve(Own(build), grid(5), 0)


def test_an_equation_that_is_not_monotone_is_refused():
    class Backward(ws.Equation):
        def discretize(self, ops):
            return lambda u: ops.eigenvalues(u)[1] - ops.eigenvalues(u)[0]

    with pytest.raises(ValueError, match="not monotone"):
        ws.solve(Backward(), grid(9), 0)


def with_entry(value, rest=1.0):
    data = np.tile(np.asarray(rest, float), (81, *[1] * np.ndim(rest)))
    data[40] = value
    return data


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda e: ws.MongeAmpere(with_entry(-e)), "f is negative"),
        (lambda e: ws.Eikonal(with_entry(-e)), "f is negative"),
        (lambda e: ws.Linear(with_entry(np.diag([1, -e]), np.eye(2))), "semi-definite"),
        (lambda e: ws.Linear(with_entry([[1, e], [0, 1]], np.eye(2))), "not symmetric"),
        (lambda e: ws.Linear(A=1, c=with_entry(-e)), "c is negative"),
        (lambda e: ws.Obstacle(ws.Poisson(), with_entry(1 + e, -1), 1), "obstacles cross"),
        (lambda e: ws.PucciExtremal(with_entry(1 + e), 1), "low exceeds high"),
    ],
)
def test_data_that_break_ellipticity_are_refused_but_rounding_is_not(make, message):
    with pytest.raises(ValueError, match=f"{message}.* at node 40;"):
        ws.solve(make(1e-3), grid(9), 0)
    assert ws.solve(make(1e-15), grid(9), 0).residual < 1e-8
