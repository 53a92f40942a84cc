"""The rows of the speed tables, and the job that most of them time."""

from collections.abc import Callable
from typing import Any, NamedTuple

from measure import medians
from problems import PROBLEMS, bare

import widestencil as ws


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
