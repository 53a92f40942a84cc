"""Each field's own tool, and the paper's scheme, on the same problems."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

import numpy as np
import peers
from figures import Figure, job, ratio, with_errors
from problems import PROBLEMS, Array, ball, error, exponential, grid

import widestencil as ws

# The seconds after which a scheme is not tried on more nodes.
PATIENCE = 60


def _on_grid(name: str, side: int, order: int | None = None) -> float:
    problem = PROBLEMS[name]
    return error(job(name, grid(side, 2, problem.low), order), problem.exact)


def _poisson(points: Array, cells: Array) -> float:
    return PROBLEMS["poisson"].error(ws.Cloud(points, cells=cells), progress=False)


def _speed(x: Array) -> Array:
    return 1 + np.sin(5 * x[:, 0]) * np.sin(4 * x[:, 1] + 1) / 2


def _eikonal(side: int) -> Array:
    return ws.solve(ws.Eikonal(lambda x: 1 / _speed(x)), grid(side), 0, progress=False).u


def peer(repeats: int) -> Iterator[Figure]:
    ours = next(n for n in count(20) if _on_grid("pucci", n, 4) <= 2e-8)
    # agd is second-order, which predicts its smallest sufficient grid from a coarse one.
    theirs = int(92 * (peers.agd_pucci(93) / 2e-8) ** 0.5)
    theirs = next(n for n in count(theirs) if peers.agd_pucci(n) <= 2e-8)
    mesh = peers.disc_mesh()
    finer = peers.fast_marching(2401, _speed, 2).reshape(2401, 2401)[::4, ::4].ravel()
    jobs: list[tuple[str, Callable[[], float], Callable[[], float], str]] = [
        (
            "Pucci, 257² grid: agd",
            partial(peers.agd_pucci, 257),
            partial(_on_grid, "pucci", 257),
            ">= 40",
        ),
        (
            f"Pucci to 2e-8: agd on {theirs}², `order=4` on {ours}²",
            partial(peers.agd_pucci, theirs),
            partial(_on_grid, "pucci", ours, 4),
            ">= 200",
        ),
        (
            "Monge–Ampère, 129² grid: agd",
            partial(peers.agd_monge_ampere, 129),
            partial(_on_grid, "monge-ampere", 129),
            ">= 30",
        ),
        (
            f"Poisson, {len(mesh[0]):,}-node mesh: scikit-fem, PyAMG",
            partial(peers.elements_poisson, *mesh),
            partial(_poisson, *mesh),
            ">= 3",
        ),
        (
            "Eikonal, 601² grid: scikit-fmm",
            lambda: abs(peers.fast_marching(601, _speed, 1) - finer).max(),
            lambda: abs(_eikonal(601) - finer).max(),
            ">= 0.333",
        ),
    ]
    for title, slow, fast, target in jobs:
        errors = slow(), fast()
        yield with_errors(ratio(title, slow, fast, target, repeats), *errors)


def schemes(repeats: int) -> Iterator[Figure]:
    """The nodes double until the error is met."""
    cells, times = [], []
    for scheme in ("barycentric", "positive"):
        for nodes in (250 << k for k in count()):
            cloud, start = ball(nodes, 3), time.perf_counter()
            miss = error(job("monge-ampere", cloud, scheme=scheme), exponential)
            seconds = time.perf_counter() - start
            if miss <= 3e-3 or seconds > PATIENCE:
                break
        cells += [f"{seconds:.3g} s, {nodes:,} nodes", f"{miss:.1e}"]
        times.append((seconds, miss <= 3e-3))
    value = times[0][0] / times[1][0] * times[1][1]
    bound = "" if times[0][1] else "over "
    yield Figure(("Monge–Ampère on a ball, to 3e-3", *cells, f"{bound}{value:.3g}"), value, ">= 20")
