"""A periodic cloud with copies of its nodes laid round it, so that stencils need not wrap."""

from itertools import product
from typing import Any

import numpy as np

from .._types import Floats, Ints
from .cloud import Cloud
from .periods import Periods
from .points import nearest
from .regions import DomainRegion


def stencil_margin(nodes: int, dim: int, on_grid: bool, radius: float | None) -> float:
    """The spacings of copies that hold the stencils."""
    side = nodes ** (1 / dim)
    lattice = {1: 4, 2: 2 * side**0.5, 3: 3 + 0.52 * side**0.5}[dim]
    margin = lattice if on_grid else 2 + (6 - dim) / 2 * side ** (1 / 3)
    return float(max(margin, 6 if dim == 2 else 4, min(radius or 0, side) + 2))


def unrolled(cloud: Cloud, margin: float | None = None, radius: float | None = None) -> Cloud:
    """`margin` counts spacings; by default it holds the stencils. Beyond it they are cut short."""
    if (periods := cloud._periods) is None:
        return cloud
    if margin is None:
        margin = stencil_margin(len(cloud), cloud.dim, cloud._cell is not None, radius)
    if cloud._cell:
        wide, home, originals = Cloud._widened(
            cloud._cell, periods, cloud._mask, int(np.ceil(margin))
        )
    else:
        wide, home, originals = _with_copies(cloud, periods, margin)
    wide._points[originals], wide._normals = cloud._points, cloud._normals[home]
    _ = wide._region  # for which the outermost copies are a boundary

    def copies(nodes: Ints) -> Ints:
        return np.flatnonzero(np.isin(home, nodes))

    wide._set(wide._points, {name: copies(nodes) for name, nodes in cloud._groups.items()})
    wide._interior_groups = {name: copies(nodes) for name, nodes in cloud._interior_groups.items()}
    wide._given, wide._home, wide._originals = cloud, home, originals
    wide._strays = copies(cloud._strays)
    return wide


class RepeatedRegion(DomainRegion):
    # Its simplices would not show where its walls are, so its domain has to be stored.
    def __reduce_ex__(self, protocol: Any) -> Any:
        return object.__reduce_ex__(self, protocol)


def _with_copies(cloud: Cloud, periods: Periods, margin: float) -> tuple[Cloud, Ints, Ints]:
    assert cloud._repeated
    x, dim = cloud._points, cloud.dim
    spacing = nearest(x, x[cloud._interior], 2 * dim)[0][:, -1].max() / (1.2 if dim > 1 else 1)
    reach = margin * min(spacing, periods.lengths.max()) * periods.axes
    tiles = np.ceil(reach / periods.lengths).astype(int)
    homes, points = [np.arange(len(x))], [x]
    for tile in filter(any, product(*(range(-n, n + 1) for n in tiles))):
        moved = x + tile * periods.lengths
        beyond = np.maximum(periods.bounds[:, 0] - moved, moved - periods.bounds[:, 1])
        homes.append(np.flatnonzero((beyond <= reach)[:, periods.axes].all(axis=1)))
        points.append(moved[homes[-1]])
    home, everywhere = np.concatenate(homes), np.concatenate(points)
    marked = np.isin(home, cloud._boundary)
    if dim == 1:
        marked[[everywhere.argmin(), everywhere.argmax()]] = True
    wide = Cloud._of_domain(cloud._repeated, everywhere, {"boundary": marked})
    if dim > 1:
        wide._region = RepeatedRegion(everywhere, wide._boundary, wide._interior, cloud._repeated)
    return wide, home, homes[0]


def one_period(wide: Cloud, blocks: list[Ints]) -> tuple[Floats, list[Ints], Ints]:
    """Of an unrolled cloud's cells, those that tile one period: their points, which begin with the
    cloud's own; the cells; and the node that each point stands for."""
    assert wide._given and wide._given._periods and wide._home is not None
    periods, x = wide._given._periods, wide._points
    off_ties = 1.234e-7 * periods.lengths
    blocks = [b[~periods.tile(x[b].mean(axis=1) + off_ties).any(axis=1)] for b in blocks]
    used = np.concatenate([block.ravel() for block in blocks])
    nodes = np.append(wide._originals, np.setdiff1d(used, wide._originals))
    number = np.empty(len(x), np.intc)
    number[nodes] = np.arange(len(nodes))
    return x[nodes], [number[block] for block in blocks], wide._home[nodes]
