"""More checks that test_mpi.py runs under mpiexec, as: on_ranks_more.py TOPIC"""

import logging
import sys
import warnings
import zlib
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from clouds import box_mesh
from mpi4py import MPI
from petsc4py import PETSc
from problems import PROBLEMS, applied, norm, wave

import widestencil as ws
from widestencil import mpi
from widestencil.mpi import _linear
from widestencil.mpi._team import Team

WORLD = MPI.COMM_WORLD
RANK, SIZE = WORLD.rank, WORLD.size
SQUARE, DISC, TURN = [(-1, 1)] * 2, ws.Ball([0, 0], 1), 2 * np.pi


def in_step(self, *values, failure=None, meet=Team.meet):
    """Ranks that meet must have come by the same calls, or they would add up unlike things."""
    frame, path = sys._getframe(), []
    while frame := frame.f_back:
        path.append((frame.f_code.co_name, frame.f_lineno))
    marks = self.comm.allgather(None if failure else zlib.crc32(repr(path).encode()))
    if None not in marks and len(set(marks)) > 1:
        print(f"rank {RANK} is out of step at {path[:6]}", flush=True)
        self.comm.Abort(1)
    return meet(self, *values, failure=failure)


def both(maker, *given, **options):
    return [getattr(kind, maker)(*given, **options) for kind in (mpi.Cloud, ws.Cloud)]


def scattered(whole):
    return [mpi.Cloud.scatter(whole if RANK == 0 else None), whole]


def pinned(clouds, **groups):
    return [cloud.with_interior_groups(groups) for cloud in clouds]


def graded(count, strength=2):
    return np.sinh(np.linspace(-strength, strength, count)) / np.sinh(strength)


def miss(solution, exact, *time):
    return WORLD.allreduce(abs(solution.u - exact(solution.cloud.points, *time)).max(), MPI.MAX)


def same(found, expected, share=2e-8):
    numbers = found.cloud.numbers
    np.testing.assert_array_equal(found.cloud.points, expected.cloud.points[numbers])
    np.testing.assert_array_equal(found.cloud.normals, expected.cloud.normals[numbers])
    apart = abs(found.u - expected.u[numbers]).max()
    assert apart <= share * np.ptp(expected.u), apart / np.ptp(expected.u)
    assert found.constant == pytest.approx(expected.constant, abs=1e-6)
    assert found.time == expected.time


def agree(clouds, equation, boundary=None, scheme=None, **options):
    found = mpi.solve(equation, clouds[0], boundary, scheme=scheme, **options)
    on = ws.Stencils(clouds[1], scheme=scheme, workers=1)
    same(found, ws.solve(equation, on, boundary, **options))
    return found


def agree_in_time(clouds, equation, initial, times, boundary=None, **options):
    """The iterations' own errors move the steps a little, and so u by a small share of rtol."""
    found = list(mpi.evolve(equation, clouds[0], initial, times, boundary, **options))
    on, share = ws.Stencils(clouds[1], workers=1), 1e-6 if "max_step" in options else 1e-4
    expected = ws.evolve(equation, on, initial, times, boundary, **options)
    for pair in zip(found, expected, strict=True):
        same(*pair, share)
    return found[-1]


def free_but(clouds, **given):
    return dict.fromkeys(clouds[1].groups, ws.Free()) | given


def ripple(x, t=0.0):
    """It solves the heat equation, and is not defined beyond one period."""
    inside = np.where((x[:, 0] >= 0) & (x[:, 0] < TURN), 1, np.nan)
    return inside * np.sin(x[:, 0] + 1) * np.cos(x[:, 1]) * np.exp(-2 * t)


def check_quick():
    torus = both("grid", [(0, TURN)] * 2, (40, 24), periodic=True)
    found = agree_in_time(torus, ws.Poisson(), ripple, [0, 0.1, 0.3], time_order=2)
    assert miss(found, ripple, 0.3) < 5e-3
    target = pinned(both("tensor", graded(31), graded(25, 1)), spot=lambda x: norm(x - 0.5) < 0.2)
    found = agree(target, ws.Eikonal(), free_but(target, spot=lambda x: norm(x - 0.5)))
    assert miss(found, lambda x: norm(x - 0.5)) < 0.05
    with pytest.raises(ValueError, match=r"make max_step less than 0\.5"):
        growth = ws.Linear(A=1, c=lambda x: -2.0 * (x[:, 0] > 6))
        list(mpi.evolve(growth, torus[0], 1, 1, max_step=1))


def check_grids():
    tensor = both("tensor", graded(61), graded(45, 3))
    for name in ("poisson", "pucci", "monge-ampere", "envelope"):
        equation, exact, _ = PROBLEMS[name]
        assert miss(agree(tensor, equation, exact), exact) < 0.1
    assert miss(agree(tensor, *PROBLEMS["poisson"][:2], order=4), PROBLEMS["poisson"][1]) < 1e-3
    agree(tensor, *PROBLEMS["pucci"][:2], scheme="barycentric")
    slant = [[1, 0.8], [0.8, 1]]
    assert miss(agree(scattered(tensor[1]), ws.Linear(slant, f=applied(slant)), wave), wave) < 0.02
    agree(tensor, ws.Poisson(1), ws.Robin(1, 1, wave))
    agree(both("tensor", graded(25), graded(11), graded(9)), *PROBLEMS["poisson"][:2])

    units = np.array([1e-3, 1e3])
    for clouds in (
        both("tensor", graded(41) * units[0], graded(61) * units[1]),
        both("grid", np.outer(units, [-1, 1]), (41, 61)),
    ):
        equation = ws.Linear(np.diag(units**2), f=lambda x: applied(np.eye(2))(x / units))
        found = agree(clouds, equation, lambda x: wave(x / units))
        assert miss(found, lambda x: wave(x / units)) < 1e-3
        agree(clouds, equation, dict.fromkeys(clouds[1].groups, ws.Neumann(1e-3)) | {"xmin": 0})

    ticks = TURN * (graded(71, 1) + 1) / 2
    torus = both("grid", [(0, TURN)] * 2, (70, 44), periodic=True)
    load = ws.Poisson(lambda x: -2 * ripple(x))
    assert miss(agree(torus, load), ripple) < 2e-3
    assert miss(agree(torus, load, order=4), ripple) < 1e-5
    assert agree(torus, ws.Pucci(2, ripple), ergodic=True).constant
    agree(torus, ws.Linear(slant, [1, 2], 1, ripple(torus[1].points).reshape(70, 44)))
    with pytest.raises(ValueError, match="periodic data are incompatible"):
        mpi.solve(ws.Poisson(1), torus[0])
    for channel in (
        both("grid", [(0, TURN), (0, 1)], (70, 15), periodic=[True, False]),
        both("tensor", ticks, graded(15), periodic=[True, False]),
    ):
        for clouds in (channel, scattered(channel[1])):
            assert miss(agree(clouds, load, ripple), ripple) < 3e-3
        agree(channel, ws.Pucci(2), {"ymin": ws.Robin(1, 1, ripple), "ymax": 0})
        agree(channel, ws.Pucci(2), ripple, scheme="barycentric")
        with pytest.raises(ValueError, match="boundary is missing"):
            mpi.solve(load, channel[0])
    own = mpi.solve(load, channel[0], ripple(channel[0].points))
    same(own, ws.solve(load, channel[1], ripple))
    # A period that is shorter than the halo is wide.
    agree(both("grid", [(0, TURN), (0, 0.3)], (60, 3), periodic=True), ws.Linear(1, c=1, f=ripple))
    cube = both("grid", [(0, TURN)] * 3, (16, 12, 8), periodic=[True, True, False])
    agree(cube, ws.Pucci(2), ripple)

    mpi.solve(load, torus[0]).save("torus.pvtu")
    again = ws.read("torus.pvtu")
    assert len(again) == 71 * 45 and len(again.boundary) == 2 * (70 + 44)
    assert abs(again.point_data["u"] - ripple(again.points % TURN)).max() < 2e-3

    filled = ws.Cloud.fill(ws.Box(SQUARE), 0.2, periodic=True)
    with pytest.raises(ValueError, match="only if it is a grid"):
        mpi.Cloud.scatter(filled)
    with pytest.raises(ValueError, match="a line cannot"):
        mpi.Cloud.tensor(graded(30))
    if SIZE > 1:
        with pytest.raises(ValueError, match="grids differ"):
            mpi.Cloud.tensor(graded(30) + RANK, graded(30))


def check_free():
    def plane(x):
        return x[:, :2] @ [1, 2]

    def exact(x):
        return np.exp(x[:, 0] + x[:, 1] / 2)

    def A(x):
        return np.array([[1 + 0 * x[:, 1], 0 * x[:, 1]], [0 * x[:, 1], 1 + x[:, 1]]]).T

    fading = ws.Linear(A, [0, 1], f=lambda x: (1.75 + x[:, 1] / 4) * exact(x))
    for clouds in (
        both("grid", SQUARE, (45, 37)),
        both("tensor", graded(45, 1), graded(41, 1)),
        both("fill", ws.Box(SQUARE), 0.045),
    ):
        inflow = free_but(clouds, xmin=plane, ymin=plane)
        assert miss(agree(clouds, ws.Linear(b=[-1, -0.4], f=-1.8), inflow), plane) < 1e-6
        sides = {"xmin": exact, "xmax": exact, "ymax": exact, "ymin": ws.Free()}
        assert miss(agree(clouds, fading, sides), exact) < 3e-3
        found = agree(clouds, ws.Eikonal(), free_but(clouds, xmax=0))
        assert miss(found, lambda x: 1 - x[:, 0]) < 1e-6
        # The walks circle through all ranks, and only the discount ends them.
        swirl = ws.Linear(b=lambda x: x[:, ::-1] * [1, -1], c=0.1, f=lambda x: -abs(x[:, 0]))
        agree(clouds, swirl, ws.Free())
        with pytest.raises(ValueError, match=r"Free\(\) cannot hold"):
            mpi.solve(ws.Poisson(), clouds[0], dict.fromkeys(clouds[1].groups, 0) | free("xmax"))
        with pytest.raises(ValueError, match="nothing fixes u"):
            walls = dict.fromkeys(clouds[1].groups, ws.Neumann(0)) | free("xmax")
            mpi.solve(ws.Linear(b=[-1, 0], f=1), clouds[0], walls)
    points, cells = box_mesh(31, 2)
    mesh = scattered(ws.Cloud(points, {"in": (points == -1).any(axis=1)}, cells=cells))
    found = agree(mesh, ws.Linear(b=[-1, -0.4], f=-1.8), free_but(mesh, **{"in": plane}))
    assert miss(found, plane) < 1e-6
    cube = both("grid", [(-1, 1)] * 3, (19, 11, 9))
    inflow = free_but(cube, xmin=plane, ymin=plane)
    assert miss(agree(cube, ws.Linear(b=[-1, -0.4, 0], f=-1.8), inflow), plane) < 1e-6


def free(name):
    return {name: ws.Free()}


def check_pins():
    def tent(x):
        return 1 - abs(x[:, 1])

    points, cells = box_mesh(41, 2)
    for clouds in (both("grid", SQUARE, (45, 37)), both("tensor", graded(45), graded(41, 1))):
        for axis in (0, 1):  # along the cut between two ranks, and across it
            wall = pinned(clouds, wall=abs(clouds[1].points[:, axis]) < 1e-9)
            roof = 1 - abs(clouds[1].points[:, axis])
            data = dict.fromkeys([*clouds[1].groups, "wall"], roof)
            for order in (None, 4):
                found = agree(wall, ws.Pucci(2), data, order=order)
                assert abs(found.u - roof[found.cloud.numbers]).max() < 1e-7
        agree(scattered(wall[1]), ws.Poisson(1), dict.fromkeys(data, 0), scheme="barycentric")
        agree(wall, ws.Poisson(1), 0)
        agree(pinned(clouds, dot=[200]), ws.Poisson(), free_but(clouds, dot=0) | walls(clouds, 1))
    mesh = ws.Cloud(points, cells=cells).with_interior_groups({"wall": abs(points[:, 1]) < 1e-9})
    assert miss(agree(scattered(mesh), ws.Poisson(), {"boundary": tent, "wall": 1}), tent) < 1e-7

    def distance(x):
        return norm(x - [0.5, 0.4, 0][: x.shape[1]])

    for clouds, bound in (
        (both("fill", DISC, 0.04), 0.05),
        (both("fill", DISC - ws.Ball([-0.8, -0.6], 0.3), 0.04), 0.05),
        (both("grid", SQUARE, 51), 0.05),
        (both("grid", [(-1, 1)] * 3, 17), 0.15),
    ):
        target = pinned(clouds, spot=lambda x: distance(x) < 0.15)
        assert miss(agree(target, ws.Eikonal(), free_but(target, spot=distance)), distance) < bound
        agree(target, ws.Poisson(), dict.fromkeys(clouds[1].groups, 0) | {"spot": 1})

    def round_the_torus(x):
        return norm((x + TURN / 2) % TURN - TURN / 2)

    torus = both("grid", [(0, TURN)] * 2, 60, periodic=True)
    torus = pinned(torus, seam=lambda x: round_the_torus(x) < 0.4)
    assert miss(agree(torus, ws.Eikonal(), {"seam": round_the_torus}), round_the_torus) < 0.1
    agree(torus, ws.Poisson(1), {"seam": ripple})

    cloud = target[0].with_interior_groups({"own": target[0].points[:, 0] > -0.9})
    with pytest.raises(ValueError, match="only Dirichlet"):
        mpi.solve(ws.Poisson(), cloud, free_but(target, spot=ws.Neumann()))
    with pytest.raises(ValueError, match="holds no node"):
        cloud.with_interior_groups({"none": lambda x: x[:, 0] > 5})
    with pytest.raises(ValueError, match="group of the boundary"):
        cloud.with_interior_groups({"xmin": [3]})
    if SIZE > 1:
        with pytest.raises(ValueError, match="leaves a rank no interior"):
            mpi.solve(ws.Poisson(), cloud, dict.fromkeys([*clouds[1].groups, "own"], 0))


def walls(clouds, g):
    return dict.fromkeys(clouds[1].groups, ws.Robin(1, 1, g))


def check_evolve():
    def heat(x, t=0.0):
        return np.sin(x[:, 0] + 0.5) * np.cos(x[:, 1]) * np.exp(-2 * t)

    def data(x, t):
        return heat(x, t)

    def corner(x):
        return np.maximum(x[:, 0] - 0.6, 0)

    square, disc = both("grid", SQUARE, (33, 25)), both("fill", DISC, 0.07)
    for clouds, options in (
        (square, {"time_order": 2, "max_step": 0.04}),
        (disc, {"order": 2, "max_step": 0.02}),
        (both("tensor", graded(33, 1), graded(25, 1)), {"max_step": 0.01}),
    ):
        found = agree_in_time(clouds, ws.Poisson(), heat, [0.1, 0.2], data, **options)
        assert miss(found, heat, 0.2) < 5e-3
    # u is at rest on most ranks, and the kink lies on one.
    put = ws.Obstacle(ws.Linear(0.1, [0.3, 0], 0.5), lower=corner)
    agree_in_time(square, put, corner, [1.01, 1.2], corner, start=1, time_order=2)
    agree_in_time(disc, ws.Pucci(2), corner, 0.05, ws.Neumann(), rtol=0.05)
    # The data jump on one rank, and there the conditions need new rows.
    valve = ws.Robin(lambda x, t: 1 + 5.0 * (t > 0.05) * (x[:, 0] > 0.9), 1, data)
    agree_in_time(disc, ws.Poisson(), 0, 0.1, valve, max_step=0.01)
    front = pinned(square, spot=lambda x: norm(x - 0.5) < 0.2)
    agree_in_time(front, ws.Eikonal(), 0, 0.5, free_but(front, spot=0), max_step=0.05)

    own = mpi.evolve(ws.Poisson(), disc[0], 1e-6 * heat(disc[0].points), 0.1, 0, time_order=2)
    whole = ws.evolve(ws.Poisson(), disc[1], 1e-6 * heat(disc[1].points), 0.1, 0, time_order=2)
    same(next(own), next(whole), 1e-4)
    # Growth on one rank alone shortens the steps of all.
    growth = ws.Linear(A=0.01, c=lambda x, t: -30.0 * (x[:, 0] > 0.5) * (t > 1))
    agree_in_time(square, growth, 1, 1.1, ws.Neumann(), rtol=0.3, time_order=2)

    def failing(x, t):
        if RANK == SIZE - 1 and t > 0.1:
            raise KeyError("late")
        return 0

    outputs = mpi.evolve(ws.Poisson(failing), square[0], heat, [0.05, 0.2], 0, max_step=0.02)
    assert next(outputs).time == 0.05
    with pytest.raises(KeyError, match="late"):
        next(outputs)
    with pytest.raises(ws.ConvergenceError) as caught:
        next(mpi.evolve(ws.Pucci(2), disc[0], corner, 1, 0, max_step=1, max_iter=1))
    assert len(caught.value.solution.u) == len(disc[0].points)

    class Explosive(ws.Equation):
        def discretize(self, ops):
            laplacian = ops.linear(0.01 * np.eye(2))
            return lambda u: laplacian(u) + ops.value(u) ** 2

    with pytest.raises(ws.ConvergenceError, match="blow up") as caught:
        small = mpi.Cloud.grid(SQUARE, 11)
        next(mpi.evolve(Explosive(), small, corner, 9, ws.Neumann(), rtol=0.1, time_order=2))
    assert isinstance(caught.value.solution, mpi.Solution)
    with pytest.raises(TypeError, match="Regimes cannot"):
        mpi.evolve(ws.Regimes([ws.Poisson()] * 2, [[0, 1], [1, 0]]), square[0], 0, 1, 0)
    if SIZE > 1:
        with pytest.raises(ValueError, match="ranks differ"):
            mpi.evolve(ws.Poisson(), square[0], 0, 1 + RANK, 0)
    if RANK == 0:  # an evolution that one rank drops holds nothing of PETSc's
        del outputs


@contextmanager
def iterations():
    """The count of each linear solve."""
    counts, log = [], logging.getLogger("widestencil")

    def note(message, *given):
        if message.startswith("linear solve"):
            counts.append(given[0])

    with mock.patch.object(log, "debug", note):
        yield counts


@contextmanager
def petsc_options(**given):
    options = PETSc.Options()
    for name, value in given.items():
        options[name] = value
    yield
    for name in given:
        del options[name]


def check_linear():
    def count(cloud):
        with iterations() as counts:
            mpi.solve(ws.Poisson(1), cloud, 0)
        return sum(counts)

    coarse, fine = (mpi.Cloud.fill(DISC, spacing) for spacing in (0.032, 0.008))
    default = count(fine)
    assert default <= 1.5 * count(coarse)
    with petsc_options(pc_type="bjacobi"):
        assert count(fine) > 3 * default
    with petsc_options(mg_levels_ksp_max_it=4):
        assert count(fine) < default
    for options in ({"pc_type": "gamg"}, {"ksp_type": "gmres"}, {"ksp_type": "preonly"}):
        with petsc_options(**options):
            count(coarse)

    with iterations() as counts:  # the first step's rows are erratic
        mpi.solve(ws.Pucci(10), mpi.Cloud.grid(SQUARE, 200), wave)
    assert max(counts) < 30

    clouds = both("fill", DISC, 0.04)
    with petsc_options(mg_levels_ksp_richardson_scale=1e200):
        agree(clouds, *PROBLEMS["pucci"][:2], method="newton")
    with mock.patch.object(_linear, "use_multigrid", wraps=_linear.use_multigrid) as built:
        next(mpi.evolve(ws.Poisson(1), clouds[0], 0, 1, 0, max_step=0.05))
    assert built.call_count < 5

    def exhausted(*given, aggregate=mpi._multigrid.aggregate):
        if RANK == SIZE - 1:
            raise MemoryError
        return aggregate(*given)

    with mock.patch.object(mpi._multigrid, "aggregate", exhausted), pytest.raises(MemoryError):
        count(coarse)


if __name__ == "__main__":
    warnings.simplefilter("error")
    Team.meet = in_step
    globals()[f"check_{sys.argv[1]}"]()
    if WORLD.allreduce(1) == SIZE and RANK == 0:
        print(f"checked on {SIZE}")
