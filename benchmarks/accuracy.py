"""Errors, orders and Newton steps of the schemes: python benchmarks/accuracy.py [section ...]"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from problems import (
    LITERATURE,
    MAKERS,
    PROBLEMS,
    ROTATING,
    SMOOTH,
    Problem,
    ball,
    box,
    error,
    grid,
    jittered,
    orders,
    random_cloud,
    rate,
    solve_with,
)
from report import ROOT, publish, table

import widestencil as ws

ROUGH_SIDES = (313,)


def timed(
    problem: Problem, cloud: ws.Cloud, order: int | None = None, **options: Any
) -> tuple[float, float, ws.Solution]:
    start = time.perf_counter()
    solution = problem.solve(ws.Stencils(cloud, **options), order=order)
    return time.perf_counter() - start, error(solution, problem.exact), solution


def default() -> str:
    disc, square, rows = ball(10_000), grid(127, 2, 0), []
    for title, problem, cloud in (
        ("Pucci, 10,000-node disc", PROBLEMS["pucci"], disc),
        ("Pucci, 93² grid", PROBLEMS["pucci"], grid(93)),
        ("Monge–Ampère, exponential, the disc", PROBLEMS["monge-ampere"], disc),
        ("Monge–Ampère, flat bottom, the disc", LITERATURE["flat disc"], disc),
        ("Monge–Ampère, centred exponential, 127² grid", LITERATURE["exponential"], square),
        ("Monge–Ampère, flat bottom, 127² grid", PROBLEMS["flat-bottom"], square),
        ("Monge–Ampère, cap, 127² grid", PROBLEMS["cap"], square),
        ("Rotating A of condition 30, 10,000 jittered nodes", ROTATING, jittered(100)),
        ("Envelope, the disc", PROBLEMS["envelope"], disc),
    ):
        errors = [timed(problem, cloud, scheme=s)[1] for s in ("positive", "barycentric")]
        rows.append([title, *(f"{e:.2e}" for e in errors)])
    return table(["Problem", "Default", "The paper's"], rows)


def convergence() -> str:
    everything, rows = ("dirichlet", "neumann", "mixed", "robin"), []
    flat, solid = ("poisson", "pucci", "monge-ampere"), ("poisson", "extremal", "monge-ampere")
    hard = ("alpha 10", "condition 100")
    for title, clouds, names in (
        ("square grid", [grid(n) for n in (25, 50, 100)], flat + hard),
        ("disc", [ball(n * n) for n in (25, 50, 100)], flat + hard),
        ("random points", [random_cloud(n * n) for n in (25, 50, 100)], flat + hard),
        ("cubic grid", [grid(n, 3) for n in (10, 14, 20)], (*solid, "pucci")),
        ("ball", [ball(n**3, 3) for n in (10, 14, 20)], (*solid, "pucci")),
    ):
        for name in names:
            found = (orders(SMOOTH[name], kind, clouds) for kind in everything)
            rows.append([title, name, *(f"{e:.1e} ({order:.1f})" for e, order in found)])
    return table(["Nodes", "Problem", *map(str.capitalize, everything)], rows)


def smooth() -> str:
    rows = []
    for dim, sides in ((2, (25, 50, 100)), (3, (15, 21, 29, 41))):
        shapes = {
            "disc" if dim == 2 else "ball": [
                ws.Cloud.fill(ws.Ball([0] * dim, 1), 2 / (n - 1) * (0.91 if dim == 2 else 1))
                for n in sides
            ],
            "square" if dim == 2 else "cube": [grid(n, dim) for n in sides],
        }
        for shape, clouds in shapes.items():
            for name in ("pucci", "monge-ampere"):
                used = clouds if name == "pucci" else clouds[:3]
                row, stencils = [name, shape, f"{len(used[-1]):,}"], list(map(ws.Stencils, used))
                for order in (None, 2, 4):
                    errors = [PROBLEMS[name].error(on, order=order) for on in stencils]
                    measured = rate([1 / (n - 1) for n in sides[: len(used)]], errors)
                    row.append(f"{errors[-1]:.1e} ({measured:.1f})")
                rows.append(row)
    return table(["Problem", "Nodes in a", "Nodes", "Default", "Order 2", "Order 4"], rows)


def rough(names: tuple[str, ...] = ("envelope", "aronsson", "flat-bottom", "cap")) -> str:
    rows = []
    for name in names:
        for kind, make in MAKERS.items():
            for side in ROUGH_SIDES:
                cloud = make(side, 2, PROBLEMS[name].low)
                (seconds, miss, _), *filtered = (
                    timed(PROBLEMS[name], cloud, k) for k in (None, 2, 4)
                )
                ratios = [
                    f"{e / miss:.2f}, {t / seconds:.1f}, {s.accurate_fraction:.0%}"
                    for t, e, s in filtered
                ]
                rows.append([name, kind, f"{len(cloud):,}", f"{miss:.1e}", *ratios])
    return table(["Problem", "On a", "Nodes", "Default's error", "Order 2", "Order 4"], rows)


def neumann() -> str:
    rows = []
    for dim, sizes in ((2, (2500, 10_000, 40_000)), (3, (3000, 9000, 27_000))):
        clouds = [ball(n, dim) for n in sizes]
        spacings = [len(c.interior) ** (-1 / dim) for c in clouds]
        for name in ("poisson", "pucci"):
            row = [name, "disc" if dim == 2 else "ball"]
            for kind in ("neumann", "mixed", "robin"):
                errors = [solve_with(kind, name, cloud)[1] for cloud in clouds]
                row.append(f"{errors[-1]:.1e} ({rate(spacings, errors):.2f})")
            rows.append(row)
    return table(["Problem", "Domain", "Neumann", "Mixed", "Robin"], rows)


def monge_ampere() -> str:
    rows = []
    for dim, sides in ((2, (50, 495)), (3, (10, 29))):
        for kind, make in MAKERS.items():
            coarse, fine = (
                ws.Stencils(make(n + (kind == "grid") * (5 if dim == 2 else 2), dim, 0))
                for n in sides
            )
            row = [f"{dim}D {kind}", f"{len(coarse.cloud):,} → {len(fine.cloud):,}"]
            for name in ("monge-ampere", "flat-bottom", "cap"):
                problem = PROBLEMS[name]
                solution = problem.solve(fine)
                errors = f"{problem.error(coarse):.1e} → {error(solution, problem.exact):.1e}"
                row.append(f"{errors} ({solution.iterations})")
            rows.append(row)
    return table(["On a", "Nodes", "Exponential", "Flat bottom", "Cap"], rows)


def draw(file: Path) -> None:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for ax, name, title in zip(
        axes, ("monge-ampere", "cap"), ("Smooth: exp(|x|²/2)", "Singular: −√(2 − |x|²)")
    ):
        clouds = [box(n, 2, 0) for n in (20, 40, 80, 160)]
        for label, options in (
            ('scheme="barycentric"', {"scheme": "barycentric"}),
            ("default", {}),
            ("order=4", {"order": 4}),
        ):
            points = [timed(PROBLEMS[name], cloud, **options)[:2] for cloud in clouds]
            ax.loglog(*zip(*points), "o-", label=label)
        ax.set(title=f"Monge–Ampère on a cloud. {title}", xlabel="seconds", ylabel="max error")
    axes[0].legend()
    figure.savefig(file, dpi=90)


SECTIONS: dict[str, Callable[[], str]] = {
    "default": default,
    "convergence": convergence,
    "neumann": neumann,
    "monge-ampere": monge_ampere,
    "smooth": smooth,
    "rough": rough,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", help=f"any of {', '.join(SECTIONS)}, plot; by default all"
    )
    parser.add_argument("--write", action="store_true", help="update the docs")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "order=. holds at only")
    for name in options.sections or [*SECTIONS, "plot"]:
        if name == "plot":
            draw(ROOT / "docs/images/schemes.png" if options.write else Path("schemes.png"))
        else:
            publish({name: SECTIONS[name]()}, "accuracy.md" if options.write else None)


if __name__ == "__main__":
    main()
