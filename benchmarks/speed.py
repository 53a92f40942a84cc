"""Measure speed and memory against their targets: python benchmarks/speed.py [section ...]"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import peers
from figures import Figure, job, ratio, with_errors
from measure import in_new_process, medians, peak_gigabytes
from problems import (
    MAKERS,
    PROBLEMS,
    ball,
    box,
    cones,
    error,
    grid,
    inverse_distance,
    segment,
)
from report import ROOT, publish, table
from rivals import peer, schemes

import widestencil as ws

PUCCI = PROBLEMS["pucci"]
wide_stencils = partial(ws.Stencils, scheme="barycentric")


def reference(repeats: int) -> Iterator[Figure]:
    for nodes, dim, targets in (
        (10_000, 2, (0, 0, 10)),
        (20_000, 2, (30, 10, 30)),
        (5000, 3, (5, 0, 10)),
    ):
        cloud = ball(nodes, dim)
        u = inverse_distance(cloud.points)
        pairs = [
            [partial(wide_stencils, cloud, backend=b) for b in ("reference", "compiled")],
            [
                partial(wide_stencils(cloud, backend=b).eigenvalues, u)
                for b in ("reference", "compiled")
            ],
            [
                partial(job, "pucci", cloud, scheme="barycentric", backend=b)
                for b in ("reference", "compiled")
            ],
        ]
        for what, pair, target in zip(("stencils", "eigenvalues", "whole job"), pairs, targets):
            if target:
                title = f"{nodes:,} nodes in {dim}D: {what}"
                yield ratio(
                    title,
                    *pair,
                    f">= {target}",
                    repeats if what == "whole job" or dim == 3 else 5 * repeats,
                )
    default = (partial(job, "pucci", ball(20_000), backend=b) for b in ("reference", "compiled"))
    yield ratio("20,000 nodes in 2D: whole job, default scheme", *default, ">= 30", 1)


def scaling(repeats: int) -> Iterator[Figure]:
    for name in ("pucci", "monge-ampere", "poisson"):
        for kind, make in MAKERS.items():
            clouds = [make(side, 2, PROBLEMS[name].low) for side in (100, 316, 1000)]
            seconds = [
                medians({"": partial(job, name, cloud)}, times)[""]
                for cloud, times in zip(clouds, (repeats, 1, 1))
            ]
            nodes = list(map(len, clouds))
            exponent = np.log(seconds[-1] / seconds[0]) / np.log(nodes[-1] / nodes[0])
            title = f"{name}, {kind}"
            yield Figure(
                (title, *(f"{s:.3g} s" for s in seconds), f"{exponent:.2f}"),
                exponent,
                "<= 1.1",
                tuple(zip(nodes, seconds)),
            )


def products(repeats: int) -> Iterator[Figure]:
    cloud = grid(1000)
    u = job("pucci", cloud, radius=3).u
    jacobian = PUCCI.equation.evaluate(u, ws.Stencils(cloud, radius=3))[1]
    t = medians(
        {
            "job": lambda: job("pucci", grid(1000), radius=3),
            "products": lambda: [jacobian @ u for _ in range(20)],
        },
        repeats,
    )
    value = 20 * t["job"] / t["products"]
    cells = (f"{t['job']:.3g} s", f"{t['products'] / 20:.3g} s", f"{value:.3g}")
    yield Figure(("Pucci, 1000² grid at radius 3", *cells), value, "<= 300")


def workers(repeats: int) -> Iterator[Figure]:
    cloud = box(500)
    u = inverse_distance(cloud.points)
    for what, make, target, times in (
        ("stencils", lambda n: partial(wide_stencils, cloud, workers=n), ">= 1.7", 3),
        (
            "eigenvalues",
            lambda n: partial(wide_stencils(cloud, workers=n).eigenvalues, u),
            ">= 1.7",
            9,
        ),
        (
            "whole job",
            lambda n: partial(job, "pucci", cloud, scheme="barycentric", workers=n),
            ">= 1.4",
            1,
        ),
    ):
        yield ratio(
            f"250,000-node cloud: {what}",
            make(1),
            make(2),
            target,
            times * repeats,
        )


def large_job(name: str, kind: str, size: int, dim: int, scheme: str) -> list[float]:
    start = time.perf_counter()
    solution = job(name, grid(size, dim) if kind == "grid" else ball(size, dim), scheme=scheme)
    return [peak_gigabytes(), time.perf_counter() - start, error(solution, PROBLEMS[name].exact)]


def memory(repeats: int) -> Iterator[Figure]:
    for title, case, limits in (
        ("Pucci, 1000² grid", ("pucci", "grid", 1000, 2), (0.6, 0.8)),
        ("Pucci, 10⁶-node disc", ("pucci", "cloud", 10**6, 2), (1.5, 1.5)),
        ("Poisson, 10⁶-node ball", ("poisson", "cloud", 10**6, 3), (2,)),
        ("Pucci, 10⁵-node ball", ("pucci", "cloud", 10**5, 3), (3,)),
        ("Pucci, 100³ grid", ("pucci", "grid", 100, 3), (4,)),
        ("Monge–Ampère, 10⁵-node ball", ("monge-ampere", "cloud", 10**5, 3), (3,)),
    ):
        for scheme, limit in zip(("positive", "barycentric"), limits):
            peak, seconds, miss = in_new_process("speed", f"large_job{(*case, scheme)}")
            cells = (title, scheme, f"{peak:.2f} GB", f"{seconds:.3g} s", f"{miss:.1e}")
            yield Figure(cells, peak, f"<= {limit}")


def imports(repeats: int) -> Iterator[Figure]:
    def python(code: str) -> Callable[[], object]:
        return partial(subprocess.run, [sys.executable, "-c", code], check=True)

    scipy = python("import scipy.sparse.linalg, scipy.sparse.csgraph, scipy.spatial")
    yield ratio(
        "Import",
        python("import widestencil"),
        scipy,
        "<= 1.3",
        3 * repeats,
    )


def kernel_seconds(kind: str) -> float:
    stencils = wide_stencils(MAKERS[kind](300), workers=1)
    u = np.random.default_rng(0).random(len(stencils.cloud)) * 1e-9 + inverse_distance(
        stencils.cloud.points
    )
    return medians({"": partial(stencils.eigenvalues, u)}, 7)[""]


def vectors(repeats: int) -> Iterator[Figure]:
    for kind in MAKERS:
        call = partial(in_new_process, "speed", f"kernel_seconds({kind!r})")
        slow, fast = np.median(
            [[call(WIDESTENCIL_PORTABLE=p) for p in "10"] for _ in range(repeats)], axis=0
        )
        cells = (f"{slow:.3g} s", f"{fast:.3g} s", f"{slow / fast:.3g}")
        yield Figure((f"Eigenvalues, 90,000-node {kind}", *cells), slow / fast)


def qhull(repeats: int) -> Iterator[Figure]:
    for nodes in (10_000, 50_000):
        cloud = ball(nodes)
        g = cones(cloud.points)
        g[cloud.boundary] = segment(cloud.points[cloud.boundary])
        hull = partial(peers.qhull_hull, cloud.points, g)
        figure = ratio(f"{nodes:,}-node disc", hull, partial(job, "envelope", cloud), "", repeats)
        miss = abs(peers.qhull_envelope(cloud.points, g) - segment(cloud.points)).max()
        yield with_errors(figure, miss, PROBLEMS["envelope"].error(cloud))


def profile(repeats: int) -> Iterator[Figure]:
    """Where the time goes, from the stack of the main thread."""
    import threading

    parts = {
        "stencils.py:__init__": "stencils",
        "positive.py:families": "stencils",
        "problem.py:_from_coarse": "coarse start",
        "multigrid.py:prepare": "multigrid set-up",
        "multigrid.py:adopt": "multigrid set-up",
        "linear.py:solve": "packing and Krylov cycles",
        "system.py:evaluate": "evaluating F",
    }
    for kind, make in MAKERS.items():
        cloud, seen = make(1000), []
        worker = threading.Thread(target=job, args=("pucci", cloud))
        worker.start()
        while frame := sys._current_frames().get(worker.ident or 0):
            names = set()
            while frame:
                file = Path(frame.f_code.co_filename).name
                names |= {file, f"{file}:{frame.f_code.co_name}"}
                frame = frame.f_back
            order = sorted(parts, key=lambda key: parts[key] != "coarse start")
            seen.append(next((parts[key] for key in order if key in names), "other"))
            time.sleep(0.01)
        shares = {
            part: seen.count(part) / len(seen) for part in dict.fromkeys([*parts.values(), "other"])
        }
        linear = shares["multigrid set-up"] + shares["packing and Krylov cycles"]
        yield Figure((f"10⁶-node {kind}", *(f"{share:.0%}" for share in shares.values())), linear)


# Each measurement, and the header of its table.
SECTIONS = {
    measure.__name__: (measure, header.split("|"))
    for measure, header in (
        (peer, "Job and tool|Its time|Its error|Our time|Our error|Ratio of times"),
        (schemes, "Job|Barycentric|Its error|Default|Its error|Ratio of times"),
        (reference, "Job|Reference|Compiled|Ratio"),
        (scaling, "Job|10⁴ nodes|10⁵|10⁶|Exponent"),
        (products, "Job|Time|One product with its Jacobian|Ratio"),
        (workers, "Job|One worker|Two|Ratio"),
        (memory, "Job|Scheme|Peak memory|Time|Error"),
        (imports, "Job|widestencil|Its SciPy modules alone|Ratio"),
        (vectors, "Job|Scalar|Vector|Ratio"),
        (qhull, "Envelope on a|Qhull's time|Its error|Our time|Our error|Ratio of times"),
        (profile, "Pucci|Stencils|Coarse start|Multigrid set-up|Krylov cycles|F|Other"),
    )
}


def draw(figures: list[Figure], file: Path) -> None:
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")
    for k, found in enumerate(f for f in figures if f.curve):
        ax.loglog(
            *zip(*found.curve),
            "o--" if k % 2 else "o-",
            color=f"C{k // 2}",
            label=found.cells[0],
        )
    ax.loglog([1e4, 1e6], [0.05, 5], ":", color="0.4", label="linear")
    ax.set(xlabel="nodes", ylabel="seconds for the whole job")
    ax.legend()
    figure.savefig(file, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    everything = []
    for name in options.sections or SECTIONS:
        measure, header = SECTIONS[name]
        figures = []
        for figure in measure(options.repeats):
            print(*figure.cells, sep="; ", file=sys.stderr, flush=True)
            figures.append(figure)
        rows = [f.cells for f in figures]
        publish({name: table(header, rows)}, "performance.md" if options.write else None)
        print("", *(f"{f.cells[0]}: {f.verdict}" for f in figures if f.target), sep="\n")
        if name == "scaling":
            draw(
                figures, ROOT / "docs/images/scaling.png" if options.write else Path("scaling.png")
            )
        everything += [f._asdict() for f in figures]
    print(f"\n{json.dumps(everything)}")


if __name__ == "__main__":
    main()
