"""Boundaries with no condition, and the eikonal equation's metric."""

import numpy as np
import pytest
from clouds import box_mesh
from problems import box, grid

import widestencil as ws


def tensor(n, dim=2):
    return ws.Cloud.tensor(*[np.sinh(np.linspace(-1, 1, n)) / np.sinh(1)] * dim)


def mesh(n, dim=2):
    points, cells = box_mesh(n, dim)
    sides = {
        "xyz"[k] + end: points[:, k] == s
        for k in range(dim)
        for end, s in (("min", -1), ("max", 1))
    }
    return ws.Cloud(points, sides, cells=cells)


KINDS = [grid, box, tensor, mesh]


def free_but(cloud, **given):
    return dict.fromkeys(cloud.groups, ws.Free()) | given


def miss(solution, exact):
    return abs(solution.u - exact(solution.cloud.points)).max()


@pytest.mark.parametrize("make", KINDS)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_plane_flows_out_undisturbed(make, dim):
    def plane(x):
        return x @ [1, 2, 3][:dim]

    cloud, b = make(9, dim), np.array([-1, -0.4, 0][:dim])
    sides = free_but(cloud, xmin=plane, ymin=plane)
    assert miss(ws.solve(ws.Linear(b=b, f=-1.8), cloud, sides), plane) < 1e-6


@pytest.mark.parametrize("make", KINDS)
def test_a_degenerate_edge_keeps_its_diffusion_along_itself(make):
    def exact(x):
        return np.exp(x[:, 0] + x[:, 1] / 2)

    def A(x):
        return np.array([[1 + 0 * x[:, 1], 0 * x[:, 1]], [0 * x[:, 1], 1 + x[:, 1]]]).T

    equation = ws.Linear(A, [0, 1], f=lambda x: (1.75 + x[:, 1] / 4) * exact(x))
    sides = {"xmin": exact, "xmax": exact, "ymax": exact, "ymin": ws.Free()}
    coarse, fine = (miss(ws.solve(equation, make(n), sides), exact) for n in (15, 45))
    assert fine < coarse / 4 and fine < 3e-3, (coarse, fine)


@pytest.mark.parametrize("order", [None, 2])
def test_a_diffusion_that_dies_at_both_ends_needs_no_condition(order):
    """Legendre's operator."""
    equation = ws.Linear(lambda x: 1 - x * x, lambda x: -2 * x, 1, lambda x: 7 - 21 * x * x)
    solution = ws.solve(equation, ws.Cloud.grid([-1, 1], 201), ws.Free(), order=order)
    assert miss(solution, lambda x: 3 * x[:, 0] ** 2 - 1) < 2e-3


@pytest.mark.parametrize("cloud", [ws.Cloud.grid([-1, 1], 21), grid(21), box(21)])
def test_a_state_constraint_forbids_the_controls_that_leave(cloud):
    """Moving right pays, and leaving is not allowed. So the state cycles: u = 0, and not 1."""
    right = np.eye(cloud.dim)[0]
    equation = ws.Max(ws.Linear(b=right, c=1, f=-1), ws.Linear(b=-right, c=1, f=1))
    solution = ws.solve(equation, cloud, ws.Free())
    assert miss(solution, lambda x: 1 - np.exp(x[:, 0] - 1)) < 0.12
    assert (solution.choice[cloud.groups["xmax"]] == 1).all()


@pytest.mark.parametrize(
    "equation",
    [
        ws.Poisson(),
        ws.Pucci(2),
        ws.PucciExtremal(1, 2),
        ws.MongeAmpere(1),
        ws.InfinityLaplace(),
        ws.Linear(A=1e-9, b=[-1, 0]),
        ws.Obstacle(ws.Poisson(), lower=-1),
        ws.Max(ws.Poisson(), ws.Linear(A=[[1, 0], [0, 0]])),
    ],
)
def test_diffusion_out_of_the_domain_is_refused(equation):
    sides = {"xmin": 0, "ymin": 0, "ymax": 0, "xmax": ws.Free()}
    with pytest.raises(ValueError, match=r"Free\(\) cannot hold .*nodes 43, 44.*'xmax'"):
        ws.solve(equation, grid(7), sides)


def test_one_control_that_stays_is_enough():
    along, across = (ws.Linear(A=np.diag(a), f=-2) for a in ([0, 1], [1, 0]))
    sides = {"xmin": ws.Free(), "xmax": ws.Free(), "ymin": 0, "ymax": 0}
    solution = ws.solve(ws.Min(along, across), grid(11), sides)
    assert miss(solution, lambda x: 1 - x[:, 1] ** 2) < 1e-7


def test_the_papers_scheme_refuses_it():
    with pytest.raises(ValueError, match="default scheme"):
        ws.solve(ws.Eikonal(), ws.Stencils(grid(9), radius=2), ws.Free())


def test_the_shortest_path_goes_round_a_hole():
    def exact(x):
        """From (−1, 0) round the disc of radius ½, for points in its shadow."""
        r, turn = np.linalg.norm(x, axis=1), np.pi - abs(np.arctan2(x[:, 1], x[:, 0]))
        arc = turn - np.pi / 3 - np.arccos(np.minimum(0.5 / r, 1))
        round_ = 0.75**0.5 + arc / 2 + np.sqrt(np.maximum(r * r - 0.25, 0))
        return np.where(arc > 0, round_, np.linalg.norm(x - [-1, 0], axis=1))

    errors = []
    for spacing in (0.06, 0.02):
        cloud = ws.Cloud.fill(ws.Ball([0, 0], 1.5) - ws.Ball([0, 0], 0.5), spacing)
        cloud = cloud.with_interior_groups({"start": lambda x: exact(x) < 0.2})
        solution = ws.solve(ws.Eikonal(), cloud, {"boundary": ws.Free(), "start": exact})
        errors.append(miss(solution, exact))
    assert errors[1] < errors[0] / 2 and errors[1] < 0.03, errors


METRIC = np.array([[3, 1.2, 0.5], [1.2, 1, 0], [0.5, 0, 2]])


@pytest.mark.parametrize("make", KINDS)
@pytest.mark.parametrize(("dim", "sides"), [(2, (21, 61)), (3, (9, 19))])
def test_a_metric_gives_its_own_distance(make, dim, sides):
    metric = METRIC[:dim, :dim]

    def exact(x):
        return 2 * np.sqrt(np.einsum("ni,ij,nj->n", x, metric, x))

    errors = []
    for side in sides:
        cloud = make(side, dim).with_interior_groups({"start": lambda x: exact(x) < 1})
        errors.append(
            miss(ws.solve(ws.Eikonal(2, metric), cloud, free_but(cloud, start=exact)), exact)
        )
    assert errors[1] < 0.65 * errors[0], errors


def test_a_varying_metric_converges_in_both_backends():
    """The plane's own metric, in the coordinates where (x, y) is (x, y + x² / 2)."""

    def metric(x):
        return np.array([[1 + x[:, 0] ** 2, x[:, 0]], [x[:, 0], 1 + 0 * x[:, 0]]]).T

    def exact(x):
        return np.hypot(x[:, 0] + 2, x[:, 1] + x[:, 0] ** 2 / 2 + 2)

    equation = ws.Eikonal(metric=metric)
    coarse, twin, fine = (
        ws.solve(equation, ws.Stencils(grid(n), backend=backend), exact)
        for n, backend in ((15, "compiled"), (15, "reference"), (57, "compiled"))
    )
    np.testing.assert_allclose(coarse.u, twin.u, atol=1e-7)
    assert miss(fine, exact) < miss(coarse, exact) / 3
    rough, accurate = (
        next(ws.evolve(equation, grid(29), exact, 0.01, exact, max_step=0.01, order=order))
        for order in (None, 4)
    )
    assert miss(accurate, exact) < miss(rough, exact) / 30


def test_a_singular_metric_is_refused():
    with pytest.raises(ValueError, match="metric is not positive definite"):
        ws.solve(ws.Eikonal(metric=np.ones((2, 2))), grid(5), 0)


def test_diffusion_may_run_along_a_slanted_wall():
    """Wright and Fisher's process on its triangle."""

    def A(x):
        return x[:, :, None] * (np.eye(2) - x[:, None])

    triangle = ws.Cloud.fill(ws.Polygon([(0, 0), (1, 0), (0, 1)]), 0.1)
    solution = ws.solve(ws.Linear(A, c=1, f=lambda x: -3 * x.prod(axis=1)), triangle, ws.Free())
    assert miss(solution, lambda x: x.prod(axis=1)) < 1e-6


def test_a_forgotten_target_is_named():
    with pytest.raises(ValueError, match=r"nothing fixes u.*target"):
        ws.solve(ws.Eikonal(), grid(7), ws.Free())


def test_a_function_of_an_outward_difference_is_refused():
    class Summed(ws.Equation):
        def discretize(self, ops):
            up, down = ops.first(1), ops.first(-1)
            return lambda u: up(u).apply(np.exp, np.exp) + down(u) - ops.value(u)

    with pytest.raises(ValueError, match=r"node 4.*not by a sum"):
        ws.solve(Summed(), ws.Cloud.grid([0, 1], 5), ws.Free())
