"""Signs, exactness and orders of the monotone derivatives."""

import numpy as np
import pytest
from clouds import off_diagonal
from problems import grid, jittered, rate

import widestencil as ws


def directions(cloud, stencils):
    """Random ones, lattice ones, and at each node one that hits a neighbour."""
    hit = np.ones_like(cloud.points)
    for node in cloud.interior:
        hit[node] = cloud.points[stencils.neighbours(node)[node % 4]] - cloud.points[node]
    lattice = [[1, 0, 0], [0, -1, 0], [1, 1, 1], [2, -1, 0]]
    random = np.random.default_rng(1).normal(size=cloud.points.shape)
    return [random, hit, -hit, *(w[: cloud.dim] for w in lattice)]


def test_weights_are_non_negative_sum_to_zero_and_are_exact_on_linear_functions(cloud):
    stencils, slope = ws.Stencils(cloud), np.array([0.7, -1.3, 0.4])[: cloud.dim]
    u, inside = cloud.points @ slope + 2, cloud.interior
    for w in directions(cloud, stencils):
        unit = np.broadcast_to(w / np.linalg.norm(w, axis=-1, keepdims=True), cloud.points.shape)
        for matrix, exact in ((stencils.first(w), unit @ slope), (stencils.second(w), 0 * u)):
            size = -matrix.diagonal()[inside]
            assert off_diagonal(matrix).min() >= 0 and size.min() > 0
            assert (abs(matrix.sum(axis=1))[inside] < 1e-13 * size).all()
            assert (abs(matrix @ u - exact)[inside] < 1e-12 * size).all()
            assert matrix[cloud.boundary].nnz == 0


def test_normal_derivative_is_monotone_and_exact_on_linear_functions(cloud):
    matrix, slope = ws.Stencils(cloud).normal(), np.array([0.7, -1.3, 0.4])[: cloud.dim]
    assert off_diagonal(matrix).max() <= 0 and matrix[cloud.interior].nnz == 0
    np.testing.assert_allclose(
        matrix @ (cloud.points @ slope + 1), cloud.normals @ slope, atol=1e-9
    )


def test_second_derivative_is_the_papers_formula():
    points = np.array([[0, 0], [2, 0.5], [1.5, -1], [-2.2, 0.7], [-2, -1.5], [0, 2], [0.2, -2]])
    row = ws.Stencils(ws.Cloud(points, range(1, 7)), radius=3).second([1, 0]).toarray()[0]
    plus, minus = np.linalg.solve(points[1:3].T, [1, 0]), np.linalg.solve(points[3:5].T, [-1, 0])
    arms = 1 / plus.sum() + 1 / minus.sum()
    np.testing.assert_allclose(row[1:], 2 * np.r_[plus, minus, 0, 0] / arms)


def test_eigenvalues_are_attained_in_their_directions(cloud):
    stencils, u = ws.Stencils(cloud), np.random.default_rng(2).random(len(cloud))
    found = stencils.eigenvalues(u)
    assert all(np.isnan(field[cloud.boundary]).all() for field in found)
    for value, w in ((found.min, found.min_direction), (found.max, found.max_direction)):
        np.testing.assert_allclose(
            (stencils.second(w) @ u)[cloud.interior], value[cloud.interior], rtol=1e-8, atol=1e-8
        )


@pytest.mark.parametrize("shape", [(15, 15), (25, 13)])
def test_closed_form_beats_every_direction_on_symmetric_stencils(shape):
    cloud = ws.Cloud.grid([(-1, 1)] * 2, shape)
    stencils, u = (
        ws.Stencils(cloud, radius=2),
        np.cos(cloud.points @ [2, 1]) + cloud.points[:, 0] ** 2,
    )
    deep, found = abs(cloud.points).max(axis=1) < 0.45, stencils.eigenvalues(u)
    sampled = np.array(
        [stencils.second([np.cos(t), np.sin(t)]) @ u for t in np.arange(0, np.pi, 0.01)]
    )
    assert (sampled.max(axis=0) <= found.max + 1e-10)[deep].all()
    assert (sampled.min(axis=0) >= found.min - 1e-10)[deep].all()


def truncation(cloud, order):
    """The worst error over directions at each node."""
    stencils, k = ws.Stencils(cloud), np.array([0.65, 0.45])
    phase, worst = cloud.points @ k + 0.3, np.zeros(len(cloud))
    for angle in np.arange(0.05, np.pi, 0.2):
        w = np.array([np.cos(angle), np.sin(angle)])
        if order == 1:
            miss = stencils.first(w) @ np.sin(phase) - (k @ w) * np.cos(phase)
        else:
            miss = stencils.second(w) @ np.sin(phase) + (k @ w) ** 2 * np.sin(phase)
        worst = np.maximum(worst, abs(miss))
    return worst[cloud.interior], abs(cloud.points[cloud.interior]).max(axis=1)


@pytest.mark.parametrize(
    ("make", "order", "expected"),
    [(jittered, 1, 1), (grid, 1, 1), (jittered, 2, 2 / 3), (grid, 2, 1)],
)
def test_orders_away_from_the_boundary(make, order, expected):
    sides = np.array([33, 65, 129, 257])
    errors = [e[depth < 0.6].mean() for e, depth in (truncation(make(n), order) for n in sides)]
    assert rate(1 / (sides - 1), errors) == pytest.approx(expected, abs=0.2)


def test_next_to_a_coarse_boundary_second_derivatives_converge_more_slowly():
    """One arm is a spacing long, so the error is O(h / R), and O(1) in a corner."""
    sides, errors = np.array([33, 65, 129, 257]), []
    for n in sides:
        worst, depth = truncation(grid(n), 2)
        errors.append(worst[depth > 1 - 3 / n].mean())
    assert 0.3 < rate(1 / (sides - 1), errors) < 0.85


def test_grid_rings_are_the_papers():
    cloud = ws.Cloud.grid([(0, 20)] * 2, (21, 21))
    v = cloud.points[ws.Stencils(cloud, radius=3).neighbours(220)] - 10
    assert {tuple(sorted(abs(p))) for p in v} == {(1, 2), (2, 2), (0, 3), (1, 3), (2, 3)}


def test_rings_follow_the_local_spacing():
    cloud = ws.Cloud.fill(ws.Box([(0, 1)] * 2), lambda x: 0.005 + 0.03 * x[:, 0])
    stencils = ws.Stencils(cloud, radius=3)
    for target in ([0.1, 0.5], [0.7, 0.5]):
        node = np.linalg.norm(cloud.points - target, axis=1).argmin()
        reach = np.linalg.norm(cloud.points[stencils.neighbours(node)] - cloud.points[node], axis=1)
        assert reach.mean() == pytest.approx(3 * (0.005 + 0.03 * target[0]), rel=0.2)


def test_angular_resolution_is_met_away_from_the_boundary():
    cloud = jittered(61)
    stencils = ws.Stencils(cloud, angular_resolution=0.4)
    for node in np.flatnonzero(abs(cloud.points).max(axis=1) < 0.3):
        v = cloud.points[stencils.neighbours(node)] - cloud.points[node]
        angles = np.sort(np.arctan2(v[:, 1], v[:, 0]))
        assert np.diff(angles, append=angles[0] + 2 * np.pi).max() <= 0.4
    assert all(word in repr(stencils) for word in ("radii", "angular", "not met", "MB"))


@pytest.mark.parametrize(("scheme", "make"), [("nearest", grid), ("froese", jittered)])
def test_rival_schemes_are_monotone_and_consistent(scheme, make):
    cloud = make(41)
    stencils, w = ws.Stencils(cloud, scheme=scheme), np.array([2, 1]) / np.sqrt(5)
    matrix = stencils.second(w)
    assert off_diagonal(matrix).min() >= 0
    deep = abs(cloud.points).max(axis=1) < 0.7
    # Both are exact on the square of the coordinate along w.
    np.testing.assert_allclose((matrix @ (cloud.points @ w + 1) ** 2)[deep], 2, rtol=1e-9)
