"""Optimal transport: its errors, its time beside POT's, and its time beside a Dirichlet problem."""

import argparse
import time

import numpy as np
import ot
from maps import SQUARE, bell, ring, square, unevenness, waved, waves
from measure import medians
from report import publish, table

import widestencil as ws

GOAL, MINUTE = 1e-3, 60


def timed(job):
    start = time.perf_counter()
    return job(), time.perf_counter() - start


def ours(side, order=None):
    cloud = square(side)
    found = ws.transport(cloud, SQUARE, source_density=waves, order=order)
    return np.linalg.norm(found.map - waved(cloud.points), axis=1).max()


def centres(side):
    return (np.indices((side, side)).reshape(2, -1).T + 0.5) / side - 0.5


def exact_plan(side):
    """The mean of where each cell's mass goes."""
    x = centres(side)
    f = waves(x) / waves(x).sum()
    plan = ot.emd(f, np.full(len(x), 1 / len(x)), ot.dist(x, x), numItermax=10**9)
    return np.linalg.norm(plan @ x / f[:, None] - waved(x), axis=1).max()


def entropic_plan(side):
    """The least blur that the cells can carry is best: about half a cell."""
    x = centres(side)
    f, costs = waves(x) / waves(x).sum(), ot.dist(x, x)
    plan = ot.sinkhorn(
        f, np.full(len(x), 1 / len(x)), costs, 0.5 / side**2, numItermax=10**5, stopThr=1e-7
    )
    return np.linalg.norm(plan @ x / plan.sum(axis=1)[:, None] - waved(x), axis=1).max()


def against_pot():
    side = next(n for n in range(8, 200, 2) if ours(n) <= GOAL)
    seconds = medians({"ours": lambda: ours(side)}, 9)["ours"]
    rows = [["`transport`", f"{side}²", f"{ours(side):.1e}", f"{seconds:.3f} s"]]
    for name, solver in (("POT, `emd`", exact_plan), ("POT, `sinkhorn`", entropic_plan)):
        runs = []
        for n in (24, 32, 40, 48, 64, 80, 96, 112, 128):
            error, seconds = timed(lambda n=n, solver=solver: solver(n))
            runs += [(error, n, seconds)] if seconds < MINUTE else []
            if seconds > MINUTE / 3:  # the next size would take too long
                break
        error, n, seconds = min(runs)
        rows.append([name, f"{n}²", f"{error:.1e}", f"{seconds:.1f} s"])
    return table(["Solver", "Nodes", "Error of the map", "Time"], rows)


def errors():
    sides = (32, 64, 128, 256)
    rows = [[f"`order={order}`", *(f"{ours(n, order):.1e}" for n in sides)] for order in (None, 4)]
    return table(["", *(f"{n}²" for n in sides)], rows)


def monitors(side):
    cloud = square(side)
    dirichlet = medians(
        {"": lambda: ws.solve(ws.MongeAmpere(ring), cloud, lambda x: (x * x).sum(axis=1) / 2)}, 3
    )[""]
    rows = []
    for monitor in (ring, bell):
        source = timed(lambda m=monitor: ws.transport(cloud, SQUARE, source_density=m))[1]
        target = timed(lambda m=monitor: ws.transport(cloud, SQUARE, target_density=m))[1]
        spread = unevenness(ws.adapt(square(128), monitor).points, 128, monitor)
        times = (f"{t:.1f} s ({t / dirichlet:.1f}×)" for t in (source, target))
        rows.append([monitor.__name__.title(), f"{dirichlet:.1f} s", *times, f"{spread:.1%}"])
    header = [
        "Monitor",
        "Dirichlet problem",
        "As the source",
        "As the target",
        "Unevenness at 128²",
    ]
    return table(header, rows)


if __name__ == "__main__":
    parts = {"map errors": errors, "pot": against_pot, "monitors": lambda: monitors(512)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/transport.md")
    parser.add_argument("--only", choices=parts)
    given = parser.parse_args()
    for name in [given.only] if given.only else parts:
        publish({name: parts[name]()}, "transport.md" if given.write else None)
