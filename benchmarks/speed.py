"""Measure speed and memory against their targets: python benchmarks/speed.py [section ...]"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import peers
from measure import in_new_process, medians, peak_gigabytes
from problems import (
    MAKERS,
    PROBLEMS,
    ball,
    bare,
    box,
    cones,
    error,
    grid,
    inverse_distance,
    segment,
)
from report import ROOT, publish, table

import widestencil as ws

PUCCI = PROBLEMS["pucci"]
wide_stencils = partial(ws.Stencils, scheme="barycentric")


class Figure(NamedTuple):
    """A row of a table, and the `value` that a `target` such as ">= 3" is about.

    `curve` holds (nodes, seconds).
    """

    cells: tuple[str, ...]
    value: float
    target: str = ""
    curve: tuple[tuple[int, float], ...] = ()

    @property
    def verdict(self) -> str:
        if not self.target:
            return ""
        sign, limit = self.target.split()
        met = self.value >= float(limit) if sign == ">=" else self.value <= float(limit)
        return (
            f"{self.value:.3g} {'≥' if sign == '>=' else '≤'} {limit}: {'met' if met else 'missed'}"
        )


def job(name: str, cloud: ws.Cloud, order: int | None = None, **options: Any) -> ws.Solution:
    """From bare points, or a grid's shape, to the solution."""
    fresh = cloud if "grid" in repr(cloud) else bare(cloud)
    return PROBLEMS[name].solve(ws.Stencils(fresh, **options), order=order, progress=False)


def ratio(
    measure: str, slow: Callable[[], object], fast: Callable[[], object], target: str, repeats: int
) -> Figure:
    t = medians({"slow": slow, "fast": fast}, repeats)
    value = t["slow"] / t["fast"]
    return Figure(
        (measure, f"{t['slow']:.3g} s", f"{t['fast']:.3g} s", f"{value:.3g}"), value, target
    )


def with_errors(figure: Figure, first: float, second: float) -> Figure:
    measure, slow, fast, value = figure.cells
    return figure._replace(cells=(measure, slow, f"{first:.1e}", fast, f"{second:.1e}", value))


def peer(repeats: int) -> Iterator[Figure]:
    ours = next(n for n in range(20, 200) if PUCCI.error(grid(n), order=4) <= 2e-8)
    # agd is second-order, which predicts its smallest sufficient grid from a coarse one.
    theirs = int(92 * (peers.agd_pucci(93) / 2e-8) ** 0.5)
    while peers.agd_pucci(theirs) > 2e-8:
        theirs += 1
    for title, sides, options, target in (
        (
            f"Error 2e-8: agd on {theirs}², `order=4` on {ours}²",
            (theirs, ours),
            {"order": 4},
            ">= 50",
        ),
        ("93² grid", (93, 93), {}, ">= 3"),
        ("257² grid", (257, 257), {}, ">= 10"),
    ):
        slow = partial(peers.agd_pucci, sides[0])
        fast = partial(lambda n, given: job("pucci", grid(n), **given), sides[1], options)
        figure = ratio(title, slow, fast, target, repeats)
        yield with_errors(figure, slow(), error(fast(), PUCCI.exact))


def reference(repeats: int) -> Iterator[Figure]:
    for nodes, dim, targets in (
        (10_000, 2, (0, 0, 10)),
        (20_000, 2, (30, 10, 15)),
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


def scaling(repeats: int) -> Iterator[Figure]:
    for name, target in (
        ("pucci", "<= 1.15"),
        ("envelope", "<= 1.25"),
        ("monge-ampere", "<= 1.25"),
    ):
        for kind, make in MAKERS.items():
            clouds = [make(side, 2, PROBLEMS[name].low) for side in (100, 316, 1000)]
            seconds = list(
                medians(
                    {str(len(c)): partial(job, name, c, radius=3) for c in clouds}, repeats
                ).values()
            )
            nodes = list(map(len, clouds))
            exponent = np.log(seconds[-1] / seconds[0]) / np.log(nodes[-1] / nodes[0])
            title = f"{name}, {kind}"
            yield Figure(
                (title, *(f"{s:.3g} s" for s in seconds), f"{exponent:.2f}"),
                exponent,
                target,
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
    yield Figure(("Pucci, 1000² grid at radius 3", *cells), value, "<= 800")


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
        ("Pucci, 1000² grid", ("pucci", "grid", 1000, 2), (0.8, 0.8)),
        ("Pucci, 10⁶-node disc", ("pucci", "cloud", 10**6, 2), (2, 1.5)),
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
        "barycentric.py:wide": "rings",
        "cloud.py:_arrange": "rings",
        "problem.py:_from_coarse": "coarse start",
        "multigrid.py:prepare": "multigrid set-up",
        "linear.py:solve": "packing and Krylov cycles",
        "system.py:evaluate": "evaluating F",
    }
    for kind, make in MAKERS.items():
        cloud, seen = make(1000), []
        worker = threading.Thread(target=job, args=("pucci", cloud), kwargs={"radius": 3})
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
        (peer, "Job|agd's time|Its error|Our time|Our error|Ratio of times"),
        (reference, "Job|Reference|Compiled|Ratio"),
        (scaling, "Job, at radius 3|10⁴ nodes|10⁵|10⁶|Exponent"),
        (products, "Job|Time|One product with its Jacobian|Ratio"),
        (workers, "Job|One worker|Two|Ratio"),
        (memory, "Job|Scheme|Peak memory|Time|Error"),
        (imports, "Job|widestencil|Its SciPy modules alone|Ratio"),
        (vectors, "Job|Scalar|Vector|Ratio"),
        (qhull, "Envelope on a|Qhull's time|Its error|Our time|Our error|Ratio of times"),
        (profile, "Pucci at radius 3|Rings|Coarse start|Multigrid set-up|Krylov cycles|F|Other"),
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
    ax.set(xlabel="nodes", ylabel="seconds for the whole job, radius 3")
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
