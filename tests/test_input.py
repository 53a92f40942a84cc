"""Bad input gets an error that names the cause; odd but sound input works."""

import warnings

import numpy as np
import pytest
from clouds import box_mesh, off_diagonal
from problems import ball, grid

import widestencil as ws

GRID = grid(5)
X, EDGE = GRID.points, GRID.boundary


def changed(array, index, value):
    array = np.array(array, float)
    array[index] = value
    return array


def poisson(boundary=0, **options):
    return ws.solve(ws.Poisson(), GRID, boundary, **options)


class Meddling(ws.Equation):
    def discretize(self, ops):
        return lambda u: ops.eigenvalues(u[:3])[0]


CASES = {
    "shape \\(n, dim\\)": lambda: ws.Cloud(X[None], EDGE),
    "transpose": lambda: ws.Cloud(X.T, EDGE),
    "dimension 4": lambda: ws.Cloud(np.hstack([X, X]), EDGE),
    "NaN or infinite at node 7": lambda: ws.Cloud(changed(X, 7, np.nan), EDGE),
    "NaN or infinite at node 8": lambda: ws.Cloud(changed(X, 8, np.inf), EDGE),
    "real numbers": lambda: ws.Cloud(X + 0j, EDGE),
    "duplicates: node 12 at the place of node 6": lambda: ws.Cloud(
        changed(X, 12, X[6] + 1e-15), EDGE
    ),
    "no boundary nodes": lambda: ws.Cloud(X),
    "no interior nodes": lambda: ws.Cloud(X, range(25)),
    "mask .* shape": lambda: ws.Cloud(X, np.ones(3, bool)),
    "convert it to bool": lambda: ws.Cloud(X, np.isin(range(25), EDGE) * 1),
    "out of range at node 25": lambda: ws.Cloud(X, [0, 25]),
    "collinear": lambda: ws.Cloud(np.outer(range(9), [1, 2]), [0, 8]),
    "coplanar": lambda: ws.Cloud(np.column_stack([X, X @ [1, 2]]), EDGE),
    "surround nothing": lambda: ws.Stencils(ws.Cloud(X, range(5))),
    "nothing surrounds interior node 2:": lambda: ws.Stencils(ws.Cloud(X, np.setdiff1d(EDGE, 2))),
    "nothing surrounds interior node 13:": lambda: ws.Stencils(
        ws.Cloud(changed(X, 13, [0, 3]), EDGE)
    ),
    "curved surface": lambda: ws.Cloud(np.column_stack([X, X[:, 0] ** 2]), cells=box_mesh(5)[1]),
    "number the nodes from 0": lambda: ws.Cloud(X, cells=box_mesh(5)[1] + 1),
    "normals are zero.* nodes 0, 1": lambda: ws.Cloud(X, EDGE, normals=0 * X),
    "change their units": lambda: ws.Cloud.grid([(0, 1e-200)] * 3, 9),
    "mask must be boolean": lambda: ws.Cloud.grid([(0, 1)] * 2, 5, mask=np.ones((5, 5))),
    "grid's shape \\(5, 5\\)": lambda: ws.Cloud.grid([(0, 1)] * 2, 5, mask=np.eye(4) > 0),
    "no block of 2": lambda: ws.Cloud.grid([(0, 1)] * 2, 5, mask=np.eye(5) > 0),
    "'xmin' is a group of the boundary": lambda: GRID.with_interior_groups({"xmin": [12]}),
    "'well' holds no node": lambda: GRID.with_interior_groups({"well": []}),
    "low < high": lambda: ws.Cloud.grid([(1, 0), (0, 1)], 5),
    "shape must be at least 3": lambda: ws.Cloud.grid([(0, 1)] * 2, (2, 5)),
    "spacing must be": lambda: ws.Cloud.fill(ws.Ball([0, 0], 1), lambda x: x[:, 0]),
    "is empty": lambda: ws.Cloud.fill(ws.Ball([0, 0], 1) - ws.Ball([0, 0], 2), 0.1),
    "not a mask": lambda: ws.Implicit(lambda x: x[:, 0] < 0, [(-1, 1)] * 2),
    "one value for all the points": lambda: poisson(np.linalg.norm),
    "crosses or touches": lambda: ws.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]),
    "about .* nodes, .* GB": lambda: ws.Cloud.fill(ws.Ball([0, 0], 1), 1e-9),
    "spacing gives .* GB": lambda: ws.Cloud.fill(
        ws.Ball([0, 0, 0], 1), lambda x: 1e-6 * (2 + x[:, 0])
    ),
    "grid of .* GB": lambda: ws.Cloud.grid([(0, 1)] * 3, 10**5),
    "radius 1e\\+04 .* GB": lambda: ws.Stencils(ball(200), radius=1e4),
    "neighbours per node.* GB": lambda: ws.Stencils(GRID, radius=1e4),
    "not both": lambda: ws.Stencils(GRID, radius=2, angular_resolution=1),
    "needs a Cloud.grid": lambda: ws.Stencils(ball(200), scheme="nearest"),
    "2D only": lambda: ws.Stencils(grid(5, 3), scheme="froese"),
    "has no infinity Laplacian": lambda: ws.InfinityLaplace().evaluate(
        0, ws.Stencils(GRID, scheme="froese")
    ),
    "too few orthogonal": lambda: ws.MongeAmpere(1).evaluate(
        0, ws.Stencils(ws.Cloud.grid([(0, 1)] * 2, (5, 8)), scheme="nearest")
    ),
    "pass it on unchanged": lambda: ws.solve(Meddling(), GRID, 0),
    "backend must be": lambda: ws.Stencils(GRID, backend="fast"),
    "workers must be": lambda: ws.Stencils(GRID, workers=0),
    "w is zero at node 6": lambda: ws.Stencils(GRID).second(changed(X + 5, 6, 0)),
    "w has shape": lambda: ws.Stencils(GRID).first([1, 0, 0]),
    "u is NaN or infinite at node 3": lambda: ws.Stencils(GRID).eigenvalues(
        changed(X[:, 0], 3, np.nan)
    ),
    "alpha must be": lambda: ws.Pucci(0),
    "alpha is not positive at nodes 6, 7, 8, 11": lambda: ws.solve(ws.Pucci(X[:, 0]), GRID, 0),
    "boundary is missing": lambda: poisson(None),
    "boundary has shape": lambda: poisson(np.zeros(7)),
    "boundary must return shape": lambda: poisson(lambda x: x),
    "boundary is NaN or infinite at node 4": lambda: poisson(changed(X[:, 0], 4, np.inf)),
    "unknown group 'top'; the groups are 'xmin'": lambda: poisson({"top": 0}),
    "no condition at nodes .* 'ymax'": lambda: poisson({"xmin": 0, "xmax": 0, "ymin": 0}),
    "opposite signs": lambda: poisson(ws.Robin(1, -1, 0)),
    "order must be": lambda: poisson(order=3),
    "method must be": lambda: poisson(method="secant"),
    "tol must be": lambda: poisson(tol=-1),
    "initial has shape": lambda: poisson(initial=[1, 2]),
    "must be an Equation": lambda: ws.solve(ws.Poisson, GRID, 0),
    "must be a Cloud": lambda: ws.solve(ws.Poisson(), X, 0),
    "does not involve u at nodes 6, 7": lambda: ws.solve(ws.Linear(f=1), GRID, 0),
}


@pytest.mark.parametrize("message", CASES)
def test_error_names_the_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        CASES[message]()


def frozen(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form",
    [
        lambda a: a.tolist(),
        lambda a: a.astype(np.int16),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=0)[::2],
        np.asfortranarray,
        frozen,
    ],
)
def test_any_form_of_array_works_and_is_left_alone(form, capfd):
    points = np.round(4 * grid(9).points)
    g, w = points[:, 0] ** 2, points + 9
    results = []
    for convert in (np.array, form):
        given = [convert(a) for a in (points, g, w)]
        stencils = ws.Stencils(ws.Cloud(given[0], grid(9).boundary.tolist()))
        u = ws.solve(ws.Pucci(2, given[1]), stencils, given[1], initial=given[1]).u
        results.append([u, stencils.second(given[2]) @ g, stencils.eigenvalues(given[1]).max])
        assert all(np.array_equal(a, b) for a, b in zip(given, (points, g, w)))
    np.testing.assert_array_equal(*results)
    assert capfd.readouterr() == ("", "")


def hostile(seed):
    random = np.random.default_rng(seed)
    dim, size = random.integers(2, 4), random.integers(5, 150)
    points = random.uniform(-1, 1, (size, dim))
    for _ in range(random.integers(0, 3)):
        some = random.random(size) < random.random()
        match random.integers(6):
            case 0:
                points = np.round(points * 4) / 4
            case 1:
                points[some] *= 10.0 ** -random.integers(1, 10)
            case 2:
                points[some, 0] = points[some, 1]
            case 3:
                points[some] /= np.linalg.norm(points[some], axis=1, keepdims=True) + 1e-30
            case 4:
                points[:, 0] *= 10.0 ** -random.integers(1, 8)
            case 5:
                points = np.round(points * 3) / 3 + random.normal(
                    size=points.shape
                ) * 10.0 ** -random.integers(3, 10)
    points = np.unique(points, axis=0)
    marked = random.random(len(points)) < random.choice([0, 0, 0.1, 0.6])
    if random.random() < 0.9:
        shell = grid(random.integers(3, 7), dim)
        points = np.vstack(
            [points, shell.points[shell.boundary] * random.choice([1 + 1e-9, 1.01, 30])]
        )
        marked = np.append(marked, np.ones(len(shell.boundary), bool))
    return points * 10.0 ** random.integers(-8, 9), marked, random


@pytest.mark.hostile
@pytest.mark.parametrize("seed", range(150))
def test_hostile_clouds_give_a_result_or_a_clear_error(seed):
    points, marked, random = hostile(seed)
    g = random.random(len(points))
    equation = random.choice(
        [ws.Pucci(2), ws.MongeAmpere(0), ws.InfinityLaplace(), ws.Poisson(), ws.ConvexEnvelope(g)]
    )
    warnings.simplefilter("ignore", UserWarning)
    try:
        stencils = ws.Stencils(ws.Cloud(points, marked))
        solution = ws.solve(equation, stencils, g, max_iter=40)
        ws.solve(ws.Poisson(), stencils, g, order=2, max_iter=40)
    except (ValueError, ws.ConvergenceError) as error:
        assert type(error).__module__.split(".")[0] in ("builtins", "widestencil") and "; " in str(
            error
        )
        return
    assert off_diagonal(stencils.second(random.normal(size=points.shape))).min() >= 0
    assert solution.u.min() > -1e-6 and solution.u.max() < 1 + 1e-6


def test_a_vector_is_not_taken_for_a_diagonal_matrix():
    with pytest.raises(ValueError, match=r"np\.diag\(A\)"):
        ws.solve(ws.Linear(A=[1, 2]), ws.Cloud.grid([(0, 1)] * 2, 9), 0)
