"""Iterations, time and memory on several MPI ranks: python benchmarks/ranks.py [SECTION ...]"""

import argparse
import logging
import sys
import time
from pathlib import Path
from shutil import which
from typing import NamedTuple

import numpy as np
from measure import in_new_process, peak_gigabytes
from problems import PROBLEMS
from report import publish, table

import widestencil as ws

# The nodes of the two clouds on which iterations are counted, and of the timed ones.
COARSE, FINE, TIMED = 50_000, 800_000, 200_000
# In the model: the nodes in all, and on each rank.
MODELLED, PER_RANK = (10**6, 10**7, 10**8), 200_000


class Run(NamedTuple):
    nodes: float
    seconds: float
    peak: float  # in gigabytes, on the largest rank
    idle: float  # the same before there is a cloud
    iterations: float = 0  # of all the linear solves
    digits: float = 0  # that they gained


class Solves(logging.Handler):
    """Adds up the iterations of the linear solves, and the digits that they gain."""

    iterations, digits = 0, 0.0

    def emit(self, record: logging.LogRecord) -> None:
        if record.msg.startswith("linear solve"):
            steps, left = record.args
            self.iterations += steps
            self.digits += max(0, -np.log10(max(left, 1e-16)))


def ball(dim: int, nodes: float) -> tuple[ws.Ball, float]:
    """With the spacing that gives about so many nodes."""
    return ws.Ball([0] * dim, 1), (np.pi * (1 if dim == 2 else 4 / 3) / nodes) ** (1 / dim)


def on_ranks(name: str, dim: int, nodes: float) -> list[float] | None:
    from mpi4py import MPI

    from widestencil import mpi

    (equation, exact, _), solves, log = PROBLEMS[name], Solves(), logging.getLogger("widestencil")
    log.addHandler(solves)
    log.setLevel(logging.DEBUG)
    idle = peak_gigabytes()
    MPI.COMM_WORLD.Barrier()
    start = time.perf_counter()
    cloud = mpi.solve(equation, mpi.Cloud.fill(*ball(dim, nodes)), exact).cloud
    seconds = time.perf_counter() - start
    run = Run(len(cloud), seconds, peak_gigabytes(), idle, solves.iterations, solves.digits)
    runs = MPI.COMM_WORLD.gather(run)
    return None if runs is None else np.max(runs, axis=0).tolist()


def in_serial(name: str, dim: int, nodes: float) -> Run:
    equation, exact, _ = PROBLEMS[name]
    idle, start = peak_gigabytes(), time.perf_counter()
    cloud = ws.Cloud.fill(*ball(dim, nodes))
    ws.solve(equation, ws.Stencils(cloud, workers=1), exact)
    return Run(len(cloud), time.perf_counter() - start, peak_gigabytes(), idle)


def launch(ranks: int | None, name: str, dim: int, nodes: float, **variables: str) -> Run:
    """With no ranks, the serial solver."""
    mpiexec = which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    launcher = (mpiexec, "-n", str(ranks)) if ranks else ()
    call = f"{'on_ranks' if ranks else 'in_serial'}({name!r}, {dim}, {nodes})"
    return Run(*in_new_process("ranks", call, launcher, OPENBLAS_NUM_THREADS="1", **variables))


def in_turns(jobs: list[tuple], repeats: int) -> list[Run]:
    """Medians. The jobs take turns, so that a busy spell slows them all alike."""
    runs = [[launch(*job) for job in jobs] for _ in range(repeats)]
    return [Run(*figures) for figures in np.median(runs, axis=0)]


def iterations(name: str, dim: int, options: argparse.Namespace) -> str:
    rows = []
    for ranks in (1, 2, 4):
        # With more ranks than cores, those that wait must leave the cores to the others.
        coarse, fine = (
            launch(ranks, name, dim, options.scale * n, MPIR_CVAR_CH4_PROGRESS_THROTTLE="1")
            for n in (COARSE, FINE)
        )
        rates = [run.iterations / run.digits for run in (coarse, fine)]
        counts = [f"{rate:.2f} ({run.iterations:.0f})" for rate, run in zip(rates, (coarse, fine))]
        rows.append([str(ranks), *counts, f"{rates[1] / rates[0]:.2f}"])
    title = f"{name.capitalize()}, {dim}D: ranks"
    return table([title, f"{coarse.nodes:,.0f} nodes", f"{fine.nodes:,.0f} nodes", "Growth"], rows)


def speed(dim: int, options: argparse.Namespace) -> str:
    rows = []
    for name in ("poisson", "pucci"):
        jobs = [(ranks, name, dim, options.scale * TIMED) for ranks in (None, 1, 2)]
        serial, one, two = runs = in_turns(jobs, options.repeats)
        ratios = (one.seconds / serial.seconds, one.seconds / two.seconds)
        rows.append(
            [
                name.capitalize(),
                *(f"{run.seconds:.1f} s, {run.peak:.2f} GB" for run in runs),
                *(f"{ratio:.2f}" for ratio in ratios),
            ]
        )
    header = ["Serial", "One rank", "Two ranks", "One rank / serial", "One rank / two"]
    return table([f"{dim}D, {one.nodes:,.0f} nodes", *header], rows)


def model(options: argparse.Namespace) -> str:
    """A node's time and memory as powers of N, through two sizes on two ranks."""
    rows = []
    for name in ("poisson", "pucci"):
        for dim in (2, 3):
            jobs = [(2, name, dim, options.scale * n) for n in (COARSE, TIMED)]
            small, large = runs = in_turns(jobs, options.repeats)
            costs = [2 * np.array([run.seconds, run.peak - run.idle]) / run.nodes for run in runs]
            # A node gets cheaper at first, as fixed costs fade, but that cannot go on.
            powers = (np.log(costs[1] / costs[0]) / np.log(large.nodes / small.nodes)).clip(0)
            row = [f"{name.capitalize()}, {dim}D"]
            row += [f"{1e6 * costs[1][0]:.0f} µs, {1e6 * costs[1][1]:.1f} kB"]
            row += [f"{powers[0]:.2f}, {powers[1]:.2f}"]
            for nodes in MODELLED:
                seconds, gigabytes = PER_RANK * costs[1] * (nodes / large.nodes) ** powers
                row.append(f"{seconds:.0f} s, {gigabytes + large.idle:.1f} GB")
            rows.append(row)
    sizes = [f"{nodes:,} nodes, {nodes // PER_RANK} ranks" for nodes in MODELLED]
    return table(["Problem", "Measured, per node", "Powers of N", *sizes], rows)


SECTIONS = {
    "iterations-2d": lambda options: iterations("pucci", 2, options),
    "iterations-3d": lambda options: iterations("poisson", 3, options),
    "speed-2d": lambda options: speed(2, options),
    "speed-3d": lambda options: speed(3, options),
    "model": model,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--repeats", type=int, default=1, help="of each timed job")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the numbers of nodes")
    parser.add_argument("--write", action="store_true", help="update docs/clusters.md")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(unknown)}")
    for name in options.sections or SECTIONS:
        publish({name: SECTIONS[name](options)}, "clusters.md" if options.write else None)


if __name__ == "__main__":
    main()
