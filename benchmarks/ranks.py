"""Time and memory on several MPI ranks: python benchmarks/ranks.py"""

import argparse
import sys
import time
from pathlib import Path
from shutil import which

import numpy as np
from measure import in_new_process, peak_gigabytes
from problems import PROBLEMS
from report import publish, table

import widestencil as ws

PRECONDITIONERS = {
    "block Jacobi with ILU(0), the default": "",
    "additive Schwarz with ILU(0)": "-pc_type asm",
    "GAMG": "-pc_type gamg",
    "GAMG, unsmoothed": "-pc_type gamg -pc_gamg_agg_nsmooths 0 -mg_levels_ksp_type richardson "
    "-mg_levels_pc_type sor",
}


def job(dim: int, spacing: float) -> list[float] | None:
    """Nodes, seconds, the largest rank's peak memory, and the error."""
    from mpi4py import MPI

    from widestencil import mpi

    equation, exact, _ = PROBLEMS["pucci"]
    MPI.COMM_WORLD.Barrier()
    start = time.perf_counter()
    solution = mpi.solve(equation, mpi.Cloud.fill(ws.Ball([0] * dim, 1), spacing), exact)
    miss = abs(solution.u - exact(solution.cloud.points)).max()
    figures = MPI.COMM_WORLD.gather(
        [len(solution.cloud), time.perf_counter() - start, peak_gigabytes(), miss]
    )
    return None if figures is None else np.max(figures, axis=0).tolist()


def launch(ranks: int, dim: int, spacing: float, options: str = "") -> list[float]:
    mpiexec = which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    launcher, call = (mpiexec, "-n", str(ranks)), f"job({dim}, {spacing})"
    return in_new_process("ranks", call, launcher, PETSC_OPTIONS=options, OPENBLAS_NUM_THREADS="1")


def scaling(repeats: int, page: str | None) -> None:
    timed = [[launch(n, 3, 0.0283) for n in (1, 2)] for _ in range(repeats)]
    runs = np.vstack([np.median(timed, axis=0), launch(4, 3, 0.0283)])  # four only for the memory
    rows = [
        [
            str(n),
            f"{nodes:,.0f}",
            f"{t:.1f}",
            f"{runs[0, 1] / t:.2f}",
            f"{peak:.2f}",
            f"{peak / runs[0, 2]:.0%}",
            f"{miss:.2e}",
        ]
        for n, (nodes, t, peak, miss) in zip((1, 2, 4), runs)
    ]
    header = ["Ranks", "Nodes", "Seconds", "Speed-up", "Peak GB per rank", "Of one rank's", "Error"]
    publish({"ranks": table(header, rows)}, page)


def preconditioners(page: str | None) -> None:
    rows = [
        [
            name,
            *(
                f"{launch(2, dim, spacing, flags)[1]:.1f}"
                for dim, spacing in ((2, 0.008), (3, 0.08))
            ),
        ]
        for name, flags in PRECONDITIONERS.items()
    ]
    publish(
        {
            "preconditioners": table(
                ["Preconditioner", "2D, 50,000 nodes", "3D, 10,000 nodes"], rows
            )
        },
        page,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--write", action="store_true", help="update docs/clusters.md")
    options = parser.parse_args()
    page = "clusters.md" if options.write else None

    scaling(options.repeats, page)
    preconditioners(page)


if __name__ == "__main__":
    main()
