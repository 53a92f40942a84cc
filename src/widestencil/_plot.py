"""Matplotlib drawings of plain arrays."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ._checks import one_of
from ._shapes import SHAPES
from ._types import Floats, Ints

try:
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError("plots need matplotlib: install widestencil's extra [plot]") from error

SLICE_PIXELS = 160


def _axes(ax: Axes | None, dim: int = 2) -> Any:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot(
            projection="3d" if dim == 3 else None
        )
    if dim == 3 and ax.name != "3d":
        raise ValueError('3D nodes need 3D axes; make them with add_subplot(projection="3d")')
    return ax


def _frame(ax: Any, points: Floats, names: str = "xyz") -> Axes:
    sides = np.ptp(points, axis=0)
    ax.set(
        aspect="equal" if sides.max() < 20 * sides.min() else "auto",
        xlabel=names[0],
        ylabel=names[1],
    )
    return ax


def _in_plane(points: Floats) -> Floats:
    return np.pad(points, [(0, 0), (0, 1)]) if points.shape[1] == 1 else points


def plot_nodes(points: Floats, groups: Mapping[str, Ints], ax: Axes | None) -> Axes:
    points = _in_plane(points)
    axes = _axes(ax, points.shape[1])
    for name, nodes in groups.items():
        axes.scatter(*points[nodes].T, s=min(16, 1 + 8000 / len(points)), linewidths=0, label=name)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), markerscale=2, frameon=False)
    return _frame(axes, points)


def plot_ring(points: Floats, node: int, ring: Ints, ax: Axes | None) -> Axes:
    points = _in_plane(points)
    axes = _axes(ax, points.shape[1])
    distance = np.linalg.norm(points - points[node], axis=1)
    near = points[distance < 1.3 * distance[ring].max()]
    if points.shape[1] == 2:
        axes.scatter(*near.T, s=10, color="0.7")
        axes.plot(*points[np.append(ring, ring[0])].T, linewidth=1, color="C0")
    axes.scatter(*points[ring].T, s=20, color="C0")
    axes.scatter(*points[node], s=40, color="C3")
    axes.set_title(f"Ring of node {node}")
    return _frame(axes, near)


def plot_curve(
    x: Floats, segments: Ints, u: Floats, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    nodes = np.unique(segments)
    nodes = nodes[np.argsort(x[nodes])]
    # A NaN breaks the curve where no segment leads on.
    lows = np.where(x[segments[:, 0]] < x[segments[:, 1]], *segments.T)
    breaks = np.flatnonzero(~np.isin(nodes[:-1], lows)) + 1
    axes = _axes(ax)
    axes.plot(*(np.insert(values[nodes], breaks, np.nan) for values in (x, u)), **style)
    axes.set(xlabel="x", ylabel="u")
    return axes


def plot_values(
    points: Floats, triangles: Ints, u: Floats, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    axes = _axes(ax)
    colours = axes.tripcolor(*points.T, triangles, u, **{"shading": "gouraud", **style})
    axes.figure.colorbar(colours, ax=axes, label="u")
    return _frame(axes, points)


def plot_cells(points: Floats, blocks: list[Ints], ax: Axes | None) -> Axes:
    from matplotlib.collections import PolyCollection

    axes, width = _axes(ax), min(0.6, 30 / len(points) ** 0.5)
    for block in blocks:
        corners = points[block[:, : len(SHAPES[2, block.shape[1]].corners)]]
        axes.add_collection(PolyCollection(list(corners), fc="none", ec="C0", lw=width))
    axes.autoscale_view()
    return _frame(axes, points[np.isfinite(points).all(axis=1)])


def plot_slice(
    points: Floats,
    u: Callable[[Floats], Floats],
    axis: int,
    at: float | None,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    one_of(axis, "axis", (0, 1, 2))
    low, high = points.min(axis=0), points.max(axis=0)
    at = (low[axis] + high[axis]) / 2 if at is None else at
    if not low[axis] <= at <= high[axis]:
        raise ValueError(f"at={at} misses the cloud, which spans {low[axis]:g} to {high[axis]:g}")
    kept = [k for k in range(3) if k != axis]
    across, up = np.meshgrid(*(np.linspace(low[k], high[k], SLICE_PIXELS) for k in kept))
    values = u(np.insert(np.stack([across, up], axis=-1), axis, at, axis=-1))
    axes = _axes(ax)
    axes.figure.colorbar(axes.pcolormesh(across, up, values, **style), ax=axes, label="u")
    axes.set_title(f"{'xyz'[axis]} = {round(at, 12) + 0:.3g}")
    return _frame(axes, points[:, kept], "xyz".replace("xyz"[axis], ""))


def plot_history(history: Floats, ax: Axes | None) -> Axes:
    axes = _axes(ax)
    # A constant first guess has no range to measure by, and an exact answer no logarithm.
    axes.semilogy(np.clip(history, 1e-17, 1e17), marker="o" if len(history) < 100 else None)
    axes.set(xlabel="iteration", ylabel="residual")
    return axes
