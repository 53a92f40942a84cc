"""Checks that test_mpi.py runs under mpiexec, as: on_ranks.py FOLDER"""

import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import meshio
import numpy as np
import pytest
from clouds import box_mesh, cylinder
from mpi4py import MPI
from petsc4py import PETSc
from problems import PROBLEMS, cones, exponential, inverse_distance, norm

import widestencil as ws
from widestencil import mpi
from widestencil.mpi import _linear, _posed

RANK, SIZE = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size
DISC, BALL = ws.Ball([0, 0], 1), ws.Ball([0, 0, 0], 1)
HOLED = DISC - ws.Ball([0.1, 0], 0.3)


def both(maker, *given):
    return [getattr(kind, maker)(*given) for kind in (mpi.Cloud, ws.Cloud)]


def agree(clouds, equation, boundary, order=None, **stencils):
    shared, whole = clouds
    solution = mpi.solve(equation, shared, boundary, order=order, **stencils)
    expected = ws.solve(equation, ws.Stencils(whole, workers=1, **stencils), boundary, order=order)
    np.testing.assert_array_equal(solution.cloud.points, whole.points[solution.cloud.numbers])
    assert abs(solution.u - expected.u[solution.cloud.numbers]).max() < 2e-8 * np.ptp(expected.u)
    assert (solution.wide_fraction > 0) == (expected.wide_fraction > 0)
    assert solution.constant == pytest.approx(expected.constant, abs=1e-6)
    return solution


def check_equations():
    disc, square = both("fill", DISC, 0.04), both("grid", [(-1, 1)] * 2, (45, 37))
    for clouds in (disc, square):
        for name in ("pucci", "envelope", "monge-ampere"):
            agree(clouds, *PROBLEMS[name][:2])
        agree(clouds, ws.ConvexEnvelope(cones), None)
        agree(clouds, *PROBLEMS["pucci"][:2], order=4)
        agree(clouds, *PROBLEMS["poisson"][:2])
        agree(clouds, *PROBLEMS["pucci"][:2], scheme="barycentric")
    agree(disc, PROBLEMS["poisson"].equation, ws.Neumann(exponential))
    halves = [cloud.with_groups({"left": lambda x: x[:, 0] < 0}) for cloud in disc]
    agree(halves, ws.Pucci(2), {"left": ws.Robin(1, 2, inverse_distance), "untagged": 0})
    for clouds in (both("fill", BALL, 0.15), both("grid", [(-1, 1)] * 3, 12)):
        agree(clouds, *PROBLEMS["pucci"][:2])


def check_fluxes_in_a_ranks_own_arrays():
    shared, whole = both("fill", ws.Box([(0, 1), (0, 0.1)]), 0.03)
    found = mpi.solve(
        ws.Poisson(), shared, ws.Robin(1 + shared.points[:, 0], 1, norm(shared.points))
    )
    expected = ws.solve(
        ws.Poisson(), whole, ws.Robin(1 + whole.points[:, 0], 1, norm(whole.points))
    )
    np.testing.assert_allclose(found.u, expected.u[shared.numbers], atol=1e-7)


def check_stretched_cells():
    def exact(x):
        return np.log(norm(x)) / np.log(0.2)

    found = mpi.solve(ws.Poisson(), cylinder(64, 100) if RANK == 0 else None, exact)
    assert abs(found.u - exact(found.cloud.points)).max() < 5e-3


def check_holes_and_grading():
    def spacing(x):
        return 0.012 + 0.08 * (norm(x - [0.1, 0]) - 0.3)

    graded = ws.Cloud.fill(HOLED, spacing)
    points, cells = box_mesh(31, 2, lambda x: abs(x).max(axis=1) > 0.3)
    for whole in (graded, ws.Cloud(points, cells=cells)):
        agree([whole if RANK == 0 else None, whole], ws.Pucci(2), inverse_distance(whole.points))
    made = mpi.solve(ws.Pucci(2), mpi.Cloud.fill(HOLED, spacing), inverse_distance)
    assert len(made.cloud) == pytest.approx(len(graded), rel=0.03)
    assert abs(made.u - inverse_distance(made.cloud.points)).max() < 1e-3


def check_own_points():
    """Three boundary nodes for four ranks leave at least one rank without any."""
    corners = 4 * np.array([[-1, -1], [1.5, -1], [-1, 1.5]])
    points = np.vstack([corners, np.random.default_rng(0).uniform(-1, 0.9, (1500, 2))])
    mine = np.array_split(np.arange(len(points)), SIZE)[RANK]
    cloud = mpi.Cloud(points[mine], mine < 3)
    assert SIZE < 4 or not all(MPI.COMM_WORLD.allgather((cloud.numbers < 3).any()))
    assert max(MPI.COMM_WORLD.allgather(len(cloud.points))) < 1.1 * len(points) / SIZE
    f = np.cos(points[:, 0])
    expected = ws.solve(ws.Pucci(2, f), ws.Cloud(points, [0, 1, 2]), inverse_distance).u
    u = mpi.solve(ws.Pucci(2, cloud.distribute(f[mine])), cloud, inverse_distance).gather()
    assert u is None if RANK else abs(u - expected).max() < 1e-7 * np.ptp(expected)


class Unpicklable(Exception):
    def __init__(self, a, b):
        super().__init__("odd")


def check_errors():
    cloud = mpi.Cloud.fill(DISC, 0.08)

    def failing(error):
        def function(x):
            if RANK == SIZE - 1:
                raise error
            return 0

        return function

    with pytest.raises(KeyError, match="mine"):
        mpi.solve(ws.Poisson(failing(KeyError("mine"))), cloud, 0)
    with pytest.raises((RuntimeError, Unpicklable), match="odd"):
        mpi.solve(ws.Pucci(2), cloud, inverse_distance, callback=failing(Unpicklable(1, 2)))
    with pytest.raises(ZeroDivisionError):
        mpi.Cloud.fill(DISC, lambda x: 0.1 + failing(ZeroDivisionError())(x))
    with pytest.raises(ValueError, match="f is negative at node 77;"):
        mpi.solve(ws.MongeAmpere(1 - 2.0 * (np.arange(len(cloud)) == 77)), cloud, 0)
    with pytest.raises(ws.ConvergenceError) as caught:
        mpi.solve(ws.Pucci(2), cloud, inverse_distance, max_iter=1)
    assert len(caught.value.solution.u) == len(cloud.points)


def check_options_and_output(folder):
    cloud, options = mpi.Cloud.grid([(0, 1)] * 2, 21), PETSc.Options()
    feeble = {"ksp_type": "richardson", "pc_type": "none", "ksp_max_it": 1}
    for name, value in feeble.items():
        options[name] = value
    with pytest.raises(ws.ConvergenceError):
        mpi.solve(ws.Poisson(1), cloud, 0, method="newton")
    for name in feeble:
        del options[name]
    mpi.solve(ws.Poisson(), cloud, lambda x: x[:, 0]).save(folder / "u.pvtu")
    pieces = [meshio.read(folder / f"u_{rank}.vtu") for rank in range(SIZE)]
    assert (folder / "u.pvtu").read_text().count("<Piece") == SIZE
    assert sum(len(piece.cells[0]) for piece in pieces) == 400
    assert all(abs(piece.point_data["u"] - piece.points[:, 0]).max() < 1e-7 for piece in pieces)
    again, whole = ws.read(folder / "u.pvtu"), ws.Cloud.grid([(0, 1)] * 2, 21)
    np.testing.assert_array_equal(again.points, whole.points)
    np.testing.assert_equal(dict(again.groups), dict(whole.groups))


def check_floating_bodies():
    cloud = mpi.Cloud.fill(DISC | ws.Ball([2.5, 0], 1), 0.08)
    cloud = cloud.with_groups({"island": lambda x: x[:, 0] > 1.2})
    for rest in (0, ws.Neumann(0)):
        with pytest.raises(ValueError, match="nothing fixes u"):
            mpi.solve(ws.Poisson(), cloud, {"island": ws.Neumann(0), "untagged": rest})


def check_petsc_objects():
    cloud, vectors, plain = mpi.Cloud.grid([(0, 1)] * 2, 21), [], _posed.DistributedSystem

    def watched(*given):
        system = plain(*given)
        vectors.append(system.ghosts.vector)
        return system

    with mock.patch.object(_posed, "DistributedSystem", watched):
        mpi.solve(ws.Poisson(), cloud, 0)
        with pytest.raises(ValueError, match="negative"):
            mpi.solve(ws.MongeAmpere(lambda x: -x[:, 0]), cloud, 0)
    assert [vector.handle for vector in vectors] == [0, 0]
    for scalar, index, message in [(complex, np.intc, "complex128"), (float, np.int8, "64-bit")]:
        build = SimpleNamespace(ScalarType=scalar, IntType=index)
        with mock.patch.object(_linear, "PETSc", build), pytest.raises(Exception, match=message):
            mpi.solve(ws.Poisson(), cloud, 0)


if __name__ == "__main__":
    check_equations()
    check_holes_and_grading()
    check_fluxes_in_a_ranks_own_arrays()
    check_stretched_cells()
    check_own_points()
    check_errors()
    check_floating_bodies()
    check_petsc_objects()
    check_options_and_output(Path(sys.argv[1]))
    if MPI.COMM_WORLD.allreduce(1) == SIZE and RANK == 0:
        print(f"checked on {SIZE}")
