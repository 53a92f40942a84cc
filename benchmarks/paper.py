"""Repeat the experiments of Finlay and Oberman beside their figures: python benchmarks/paper.py

published.csv holds the error tables of "Improved accuracy of monotone finite difference schemes
on point clouds and regular grids", and PUBLISHED_SECONDS its timing table.
"""

import argparse
import csv
import time
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from problems import PROBLEMS, ball, cones, error, segment
from report import ROOT, publish, table

import widestencil as ws

SIDES = (16, 23, 32, 46, 64, 91)
# Seconds. Euler's time grows as the square of the nodes, so a row ends after a run this long.
PATIENCE = 5
# Euler, Newton and their combination, on the largest grid.
PUBLISHED_SECONDS = {
    ("barycentric", 2): (500.98, 28.86, 28.35),
    ("nearest", 2): (383.43, 13.51, 9.54),
    ("barycentric", 3): (317.98, 45.68, 53.77),
    ("nearest", 3): (823.99, 17.66, 10.61),
}


class Row(NamedTuple):
    problem: str
    geometry: str
    scheme: str
    radius: int
    side: int
    nodes: int
    published: float


def published() -> list[Row]:
    with (Path(__file__).parent / "published.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    return [Row(*r[:3], int(r[3] or 0), int(r[4] or 0), int(r[5]), float(r[6])) for r in rows]


def on_grid(scheme: str, radius: int, side: int) -> ws.Stencils:
    cloud = ws.Cloud.grid([(-1, 1)] * 2, [side + 2] * 2, refine_boundary=radius)
    return ws.Stencils(cloud, scheme=scheme, radius=radius)


@cache
def measure(row: Row) -> float:
    """The error on the paper's grid, or with the defaults on a disc with no more nodes."""
    problem = PROBLEMS[row.problem]
    if row.geometry == "disc":
        return problem.error(ws.Stencils(ball(row.nodes), scheme=row.scheme))
    data = cones if row.problem == "envelope" else problem.exact
    solution = ws.solve(problem.equation, on_grid(row.scheme, row.radius, row.side), data)
    return error(solution, problem.exact)


def series() -> list[tuple[str, str, list[Row]]]:
    groups = groupby(published(), key=lambda row: row[:4])
    return [
        (p, f"{g}, {s}" + (f", r = {r}" if r else ""), list(rows)) for (p, g, s, r), rows in groups
    ]


def errors() -> str:
    lines = [
        [problem, name, *(f"{measure(r):.2g} ({r.published:.2g})" for r in rows)]
        for problem, name, rows in series()
    ]
    text = table(["Problem", "Scheme", *(f"Size {k}" for k in range(1, 7))], lines)
    for geometry in ("grid", "disc"):
        ratios = [measure(r) / r.published for r in published() if r.geometry == geometry]
        text += (
            f"\n\nOn the {geometry}, our error over the published one runs from {min(ratios):.2f} "
            f"to {max(ratios):.2f}, with geometric mean {np.exp(np.log(ratios).mean()):.2f}."
        )
    return text


def timings(sides: tuple[int, ...]) -> str:
    lines = []
    for (scheme, radius), figures in PUBLISHED_SECONDS.items():
        for method, figure in zip(("euler", "newton", "newton-euler"), figures):
            seconds, taken = [], 0.0
            for side in sides:
                if taken > PATIENCE:
                    seconds.append("not run")
                    continue
                start = time.perf_counter()
                PROBLEMS["pucci"].solve(on_grid(scheme, radius, side), method=method, tol=1e-5)
                taken = time.perf_counter() - start
                seconds.append(f"{taken:.2g}")
            lines.append([f"{scheme}, r = {radius}", method, *seconds, f"{figure:.0f}"])
    return table(["Scheme", "Method", *(f"{s}²" for s in sides), "Published, 91²"], lines)


def rotation(side: int, angles: np.ndarray) -> dict[str, np.ndarray]:
    """The envelope's error as the problem turns against the grid."""
    found = {}
    for scheme in ("barycentric", "nearest"):
        stencils, values = on_grid(scheme, 3, side), []
        for angle in angles:
            g, exact = partial(cones, angle=angle), partial(segment, angle=angle)
            values.append(error(ws.solve(ws.ConvexEnvelope(g), stencils, exact), exact))
        found[scheme] = np.array(values)
    return found


def bands() -> str:
    """The choices of search radii, each at the default radius."""
    lines = []
    for name, cloud in (("disc", ball(9674)), ("grid", ws.Cloud.grid([(-1, 1)] * 2, [93] * 2))):
        for band in ("narrow", "wide", "even"):
            stencils = ws.Stencils(cloud, band=band)
            size = np.mean([len(stencils.neighbours(n)) for n in cloud.interior[::37]])
            found = (PROBLEMS[p].error(stencils) for p in ("pucci", "envelope", "poisson"))
            lines.append([name, band, f"{size:.0f}", *(f"{e:.2g}" for e in found)])
    return table(["Nodes", "Band", "Neighbours", "Pucci", "Envelope", "Poisson"], lines)


def draw(angles: np.ndarray, turned: dict[str, np.ndarray], file: Path) -> None:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
    for k, (problem, name, rows) in enumerate(series()):
        ax, nodes = axes[int(problem == "pucci")], [row.nodes for row in rows]
        ax.loglog(nodes, [measure(r) for r in rows], "o-", color=f"C{k % 6}", label=name, ms=4)
        ax.loglog(nodes, [r.published for r in rows], ":", color=f"C{k % 6}")
        ax.set(
            title=f"{problem.capitalize()} (dotted: published)", xlabel="nodes", ylabel="max error"
        )
    axes[1].legend(fontsize=8)
    for scheme, values in turned.items():
        axes[2].plot(np.degrees(angles), values, label=scheme)
    axes[2].set(title="Envelope under rotation, r = 3", xlabel="angle in degrees", ylim=(0, None))
    axes[2].legend()
    figure.savefig(file, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/paper.md and its plot")
    write = parser.parse_args().write
    angles = np.linspace(0, np.pi / 2, 46)
    turned = rotation(91, angles)
    draw(angles, turned, ROOT / "docs/images/paper.png" if write else Path("paper.png"))
    spread = [[name, f"{e.mean():.2g}", f"{e.std():.2g}"] for name, e in turned.items()]
    parts = {
        "errors": errors(),
        "rotation": table(["Scheme", "Mean error", "Standard deviation"], spread),
        "timings": timings(SIDES),
        "bands": bands(),
    }
    publish(parts, "paper.md" if write else None)


if __name__ == "__main__":
    main()
