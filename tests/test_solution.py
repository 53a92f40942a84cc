"""Using a solution, and living inside other programs."""

import _thread
import io
import logging
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib import pyplot
from problems import PROBLEMS, ball, bare, box, exponential, grid, inverse_distance, norm
from test_backends import python

import widestencil as ws
from widestencil import _progress, _threads

HOLED = ws.Box([(-1, 1)] * 2) - ws.Implicit(lambda x: norm(x) - 0.4, [(-1, 1)] * 2)


@pytest.mark.parametrize(
    "cloud", [box(31), bare(box(31)), grid(31), box(12, 3), grid(12, 3)], ids=repr
)
@pytest.mark.parametrize("order", [None, 4])
def test_interpolation_and_gradient_keep_the_solutions_accuracy(cloud, order):
    solution = PROBLEMS["poisson"].solve(cloud, order=order)
    at_nodes = abs(solution.u - exponential(cloud.points)).max()
    x = np.random.default_rng(0).uniform(-1, 1, (300, cloud.dim))
    np.testing.assert_allclose(solution(x), exponential(x), atol=3 * at_nodes)
    np.testing.assert_allclose(solution(cloud.points[::7]), solution.u[::7], atol=1e-9)
    assert np.isnan(solution(np.full(cloud.dim, 1.1))) and solution(
        x.reshape(30, 10, -1)
    ).shape == (30, 10)
    exact = cloud.points * exponential(cloud.points)[:, None]
    np.testing.assert_allclose(
        solution.gradient(), exact, atol=150 * at_nodes + 1e-3 * (order == 4)
    )


def test_grid_data_and_solutions_have_the_grids_shape():
    cloud = ws.Cloud.grid([(0, 1), (0, 2)], (9, 13))
    x, y = np.meshgrid(np.linspace(0, 1, 9), np.linspace(0, 2, 13), indexing="ij")
    solution = ws.solve(ws.Poisson(6 * x + 2), cloud, x**3 + y**2, order=4)
    np.testing.assert_allclose(solution.as_grid(), x**3 + y**2, atol=1e-8)


def test_plots_take_and_return_axes_and_leave_holes_empty():
    for cloud in (ws.Cloud.fill(HOLED, 0.1), bare(ws.Cloud.fill(HOLED, 0.1))):
        stencils, ax = ws.Stencils(cloud), pyplot.subplots()[1]
        solution = PROBLEMS["pucci"].solve(stencils)
        assert solution.plot(ax) is ax
        corners = np.array([path.vertices[:3] for path in ax.collections[0].get_paths()])
        area = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
        assert area == pytest.approx(4 - np.pi * 0.16, abs=0.01)
        assert (
            cloud.plot(ax)
            is stencils.plot(cloud.interior[0], ax)
            is solution.plot_history(ax)
            is ax
        )
    solid = ws.Stencils(ball(300, 3))
    assert PROBLEMS["pucci"].solve(solid).plot(axis=0, at=0.25).get_title() == "x = 0.25"
    assert solid.cloud.plot().name == solid.plot(0).name == "3d"
    pyplot.close("all")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [
        (io.StringIO, None, False),
        (io.StringIO, True, True),
        (Terminal, None, True),
        (Terminal, False, False),
    ],
)
def test_progress_shows_in_terminals_or_on_request(stream, progress, shown, monkeypatch, caplog):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(_progress, "DELAY", 0)
    cloud = grid(9)
    with caplog.at_level(logging.DEBUG, "widestencil"):
        PROBLEMS["pucci"].solve(cloud, progress=progress)
    assert bool(sys.stderr.getvalue()) == shown and "residual" in caplog.text


@pytest.mark.parametrize(
    "make", [lambda: ws.Cloud.fill(HOLED, 0.1), lambda: bare(ball(300)), lambda: grid(7, 3)]
)
def test_pickled_objects_give_the_same_answers(make):
    cloud = make()
    stencils = ws.Stencils(cloud)
    solution = PROBLEMS["pucci"].solve(stencils, order=2)
    for copy in pickle.loads(pickle.dumps([cloud, stencils])):
        np.testing.assert_allclose(PROBLEMS["pucci"].solve(copy, order=2).u, solution.u, atol=1e-5)
    copy = pickle.loads(pickle.dumps(ws.ConvergenceError("message", solution))).solution
    x = np.array([[0.1] * cloud.dim, [0.6] * cloud.dim])
    np.testing.assert_allclose(copy(x), solution(x), atol=1e-5)
    assert not copy.cloud.points.flags.writeable


def test_threads_share_stencils():
    stencils = ws.Stencils(ball(5000))

    def solve(k):
        return ws.solve(ws.Pucci(1 + k), stencils, inverse_distance, order=2 if k % 2 else None).u

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(solve, range(4))), [solve(k) for k in range(4)])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_solves():
    code = """
import os, signal, widestencil as ws
stencils = ws.Stencils(ws.Cloud.fill(ws.Ball([0, 0], 1), 0.015), workers=2)
before = ws.solve(ws.Pucci(2, 1), stencils, 0).u
if os.fork() == 0:
    signal.alarm(60)
    os._exit(int((ws.solve(ws.Pucci(2, 1), stencils, 0).u != before).any()))
print(os.wait()[1])
"""
    assert python(code).strip() == "0"


@pytest.fixture
def _ctrl_c_heard():
    """A shell's background jobs ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_ctrl_c_heard")
def test_ctrl_c_abandons_the_work_in_hand():
    started, release = [], threading.Event()

    def task(item):
        started.append(item)
        if item == 3:
            _thread.interrupt_main()
        release.wait(0.005)

    with pytest.raises(KeyboardInterrupt):
        _threads.run(task, range(10_000), 2)
    assert len(started) < 10_000
    with pytest.raises(KeyboardInterrupt):
        _threads.interruptible(
            lambda: (_thread.interrupt_main(), release.wait(60), started.clear())
        )
    assert started
    release.set()
