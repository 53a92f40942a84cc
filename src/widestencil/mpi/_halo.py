"""How wide a rank's halo must be, and the stencils within it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import TooLargeError, positive_number
from .._rings import Band
from .._types import Floats, Ints, Mask
from .._vectors import extent
from ..equations.conditions import Boundary, pinned_groups
from ..geometry import cloud as serial
from ..geometry.lattice import Lattice
from ..geometry.periodic import stencil_margin
from ..geometry.periods import widened_axes
from ..geometry.pins import with_pins
from ..geometry.points import nearest
from ..layouts import make_layout
from ..layouts.cloud import SPACING_RANK
from ..neighbours.cloud_rings import GROWTH, WIDENINGS
from ..neighbours.layout import BALL_VOLUME
from ..schemes.positive import Positive
from ..schemes.scheme import Scheme
from ..schemes.stencils import check_options, make_scheme
from . import _partition
from ._cloud import Cloud
from ._local import Local, alone, in_block, in_boxes

# In spacings: what the accurate, positive and Neumann stencils may reach.
LEAST_REACH = {2: 12, 3: 7}
# In an evenly filled domain, the greatest local spacing over the given one.
BESIDE_WALL = 1.5
TRIES = 4


@dataclass(frozen=True)
class Part:
    scheme: Scheme
    owned: Mask  # over the local cloud
    ghosts: Ints  # PETSc's index of each of its other nodes


def build_part(
    cloud: Cloud, boundary: Boundary | None, options: tuple[Any, ...], backend: str, workers: int
) -> Part:
    """With a halo that holds every ring, so that the stencils are the serial ones."""
    team, own = cloud._team, cloud._own
    bare = alone(cloud)
    pins = pinned_groups(boundary, bare)
    pinned = own.interior_groups[:, [cloud._interior_names.index(name) for name in pins]]
    inside = ~own.boundary & ~pinned.any(axis=1)
    counts = team.meet(inside.sum())
    if not counts.all():
        raise ValueError(
            f"pinning {', '.join(map(repr, pins))} leaves a rank no interior nodes; use fewer "
            "ranks, or cut that part out of the domain"
        )
    width = float(np.ptp(np.concatenate(team.everyone(extent(own.points))), axis=0).max())

    def scheme_on(nodes: serial.Cloud, owned: Mask) -> Scheme:
        layout = make_layout(nodes, backend, workers, owned)
        layout.cloud_width = width
        return make_scheme(layout, int(counts.sum()), *check_options(nodes, *options))

    def part_of(local: Local) -> Part:
        nodes = with_pins(local.cloud, pins) if pins else local.cloud
        return Part(scheme_on(nodes, local.owned), local.owned, local.ghosts)

    if cloud._lattice is None:
        band = scheme_on(bare, np.ones(len(bare), bool)).band
        return _widening(cloud, inside, band, part_of)
    block, homes = _own_block(cloud, cloud._lattice, options[1])
    bare._lattice = block
    band = scheme_on(bare, np.ones(len(bare), bool)).band
    return part_of(in_block(cloud, _with_halo(block, band), homes))


def _own_block(cloud: Cloud, lattice: Lattice, radius: Any) -> tuple[Lattice, list[Ints]]:
    """The rank's nodes in a grid that is widened as in serial; and what its indices stand for."""
    whole, homes = lattice, [np.arange(count) for count in lattice.shape]
    if cloud._periods is not None:
        radius = None if radius is None else positive_number(radius, "radius")
        margin = stencil_margin(len(cloud), len(lattice.shape), True, radius)
        whole, homes = widened_axes(lattice, cloud._periods.axes, int(np.ceil(margin)))
    low, high = np.array(np.unravel_index(cloud.numbers[[0, -1]], lattice.shape)).T
    corner = low + (np.array(whole.shape) - lattice.shape) // 2
    return _block(whole, corner, corner + high - low), homes


def _block(lattice: Lattice, low: Ints, high: Ints) -> Lattice:
    return replace(lattice, corner=tuple(low.tolist()), shape=tuple((high - low + 1).tolist()))


def _with_halo(block: Lattice, band: Band) -> Lattice:
    """Rings reach as far along every axis as they do along that of the longest step."""
    dim, axes, low = len(block.shape), block.axes(from_corner=True), np.array(block.corner)
    high, cells, rings = low + block.shape - 1, LEAST_REACH[dim], band.outer
    if block.ticks is not None:  # slanted rows look along more lines as the grid is refined
        lines = 0.5 * (2 * np.sqrt(np.prod(block.whole))) ** (1 / dim)
        cells = int(np.ceil(max(cells, lines, band.outer * GROWTH**WIDENINGS)))
        rings = cells
    elif dim == 2:  # so do Selling's vectors, and in 2D a halo that holds them is cheap
        cells = max(cells, int(2 * np.sqrt(max(block.whole))))
    longest = max(np.diff(t[max(a - 1, 0) : b + 2]).max() for t, a, b in zip(axes, low, high))
    first = [np.searchsorted(t, t[a] - rings * longest) - 1 for t, a in zip(axes, low)]
    last = [np.searchsorted(t, t[b] + rings * longest, "right") for t, b in zip(axes, high)]
    low, high = np.minimum(first, low - cells), np.maximum(last, high + cells)
    return _block(block, np.maximum(low, 0), np.minimum(high, np.array(block.whole) - 1))


def _widening(cloud: Cloud, inside: Mask, band: Band, part_of: Callable[[Local], Part]) -> Part:
    x = cloud.points
    spacings = max(band.outer * GROWTH**WIDENINGS, LEAST_REACH[x.shape[1]])
    if cloud._spacing is None:
        needed = spacings * _spacing_at_most(x, inside)
    else:
        needed = np.full(len(x), spacings * BESIDE_WALL * cloud._spacing)
    for attempt in range(TRIES):
        part = part_of(in_boxes(cloud, _partition.halo_boxes(x, needed)))
        if cloud._filled and isinstance(part.scheme, Positive):  # it may need no rings at all
            break
        layout, last = part.scheme.layout, attempt == TRIES - 1
        try:
            limit = needed[(np.cumsum(part.owned) - 1)[layout.order[layout.nodes]]]
            short = bool((part.scheme.reach() > limit).any())
        except ValueError as error:  # a node may lack only the halo to surround it
            if last or isinstance(error, TooLargeError):
                raise
            short = True
        if not cloud._team.meet(short).any():
            break
        needed = needed * (4 if short else 1)
    return part


def _spacing_at_most(x: Floats, inside: Mask) -> Floats:
    """From a quarter of the rank's own nodes, which errs on the large side near its edges."""
    dim = x.shape[1]
    some, rank = x[inside][::4], SPACING_RANK[dim] // 4
    if len(some) <= rank:
        return np.full(len(x), 1e100)
    return nearest(some, x, rank + 1)[0][:, -1] * (BALL_VOLUME[dim] / (4 * rank)) ** (1 / dim)
