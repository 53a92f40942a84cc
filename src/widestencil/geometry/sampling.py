"""Well-spread points on curves, on surfaces and in volumes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._checks import check_memory
from .._machine import available_cores
from .._progress import report
from .._threads import spans
from .._types import Floats, Ints, Mask
from .._vectors import lengths, unit
from .points import nearest

Field = Callable[[Floats], Floats]

BYTES_PER_NODE = 200  # the least that filling a domain and then using the cloud takes
JITTER = 0.15  # in spacings; enough that no two stencils are alike, and no ties remain
BATCH = 1 << 16


@dataclass(frozen=True)
class Spacing:
    """The wanted distance between nodes: a constant, or a checked function of position."""

    value: float | Field

    @property
    def uniform(self) -> float | None:
        return None if callable(self.value) else self.value

    def __call__(self, x: Floats) -> Floats:
        return self.value(x) if callable(self.value) else np.full(len(x), self.value)

    def times(self, factor: float) -> "Spacing":
        return Spacing(self.uniform * factor if self.uniform else lambda x: factor * self(x))


def check_count(nodes: float) -> None:
    request = f"this spacing gives about {nodes:.3g} nodes, which"
    check_memory(BYTES_PER_NODE * nodes, request, "use a larger spacing")


def along_curve(curve: Field, length: float, spacing: Spacing, least: int = 1) -> Floats:
    """Points on a curve of constant speed over [0, 1], without its last end."""
    t = np.linspace(0, 1, 2 if spacing.uniform else 33)
    while True:
        steps = np.diff(t) * length / spacing(curve((t[1:] + t[:-1]) / 2))
        check_count(steps.sum())
        if spacing.uniform or steps.max() < 0.5:
            break
        t = np.sort(np.concatenate([t, ((t[1:] + t[:-1]) / 2)[steps >= 0.5]]))
    total = np.concatenate([[0], np.cumsum(steps)])
    count = max(least, int(np.ceil(total[-1] - 1e-6)))
    return curve(np.interp(np.arange(count) * total[-1] / count, total, t))


def along_segment(a: Floats, b: Floats, spacing: Spacing) -> Floats:
    """Points strictly between two ends."""
    return along_curve(lambda t: a + t[:, None] * (b - a), float(lengths(b - a)), spacing)[1:]


def close_packed(
    bounds: Floats, spacing: float, seed: int, part: tuple[int, int]
) -> Iterator[Floats]:
    """Layers of a jittered hexagonal or body-centred lattice with one node per spacing^dim.

    Each layer has its own random stream, so any `part` (which, of how many) can be made alone.
    """
    dim = len(bounds)
    side = spacing * (np.sqrt(2 / np.sqrt(3)) if dim == 2 else np.cbrt(2))
    gap = spacing**dim / side ** (dim - 1)
    layers = np.arange(bounds[0, 0] + gap / 2, bounds[0, 1], gap)
    axes = [np.arange(low - side / 4, high + side / 4, side) for low, high in bounds[1:]]
    plane = np.stack(np.meshgrid([0.0], *axes, indexing="ij"), axis=-1).reshape(-1, dim)
    mine = np.array_split(np.arange(len(layers)), part[1])[part[0]]
    for lo, hi in spans(len(mine), max(1, BATCH // len(plane))):
        report(f"filling the domain, {lo / len(mine):.0%}")
        batch = []
        for k in mine[lo:hi]:
            jitter = np.random.default_rng([seed, k]).uniform(-JITTER, JITTER, plane.shape)
            batch.append(plane + [layers[k], *[k % 2 * side / 2] * (dim - 1)] + spacing * jitter)
        yield np.concatenate(batch)


def refine_cells(
    bounds: Floats, spacing: Spacing, keep: Callable[[Floats, Floats], Mask], measure: int
) -> tuple[Floats, Floats]:
    """Centres and widths, in Z order, of cubes halved until none is wider than the spacing.

    `keep(centre, radius)` drops cubes on the way, and those left cover a set of dimension
    `measure`.
    """
    dim = len(bounds)
    children = np.array(list(product((-0.25, 0.25), repeat=dim)))
    centre = bounds.mean(axis=1)[None]
    width = np.array([np.ptp(bounds, axis=1).max() * 1.0137])  # off any symmetry of the domain
    active = np.array([True])
    while active.any():
        copies = np.where(active, len(children), 1)
        shift = np.tile(children, (active.sum(), 1))
        centre, width, active = (np.repeat(a, copies, axis=0) for a in (centre, width, active))
        centre[active] += shift * width[active, None]
        width[active] /= 2
        kept = np.ones(len(centre), bool)
        fresh, expected = np.flatnonzero(active), []
        for lo, hi in spans(len(fresh), BATCH):
            cells = fresh[lo:hi]
            kept[cells] = keep(centre[cells], width[cells] * np.sqrt(dim) / 2)
            cells = cells[kept[cells]]
            ratio = width[cells] / spacing(centre[cells])
            active[cells] = ratio > 1
            expected.append(ratio)
        # The median is not misled by one cube that sits on a spot of fine spacing.
        ratio = np.concatenate(expected)
        if len(ratio) > 256:
            check_count(len(ratio) * max(np.median(ratio), 1) ** measure)
        centre, width, active = centre[kept], width[kept], active[kept]
    return centre, width


def relax(points: Floats, fixed: Floats, spacing: Spacing) -> Floats:
    """Push apart the points that are closer than the spacing."""
    everything = np.concatenate([points, fixed])
    for _ in range(3):
        moving = everything[: len(points)]
        wanted = 1.15 * spacing(moving)[:, None]
        others = nearest(everything, moving, 5 * points.shape[1])[1][:, 1:]
        for lo, hi in 4 * spans(len(points), BATCH):
            away = moving[lo:hi, None] - everything[others[lo:hi]]
            overlap = np.maximum(wanted[lo:hi] - lengths(away), 0)
            moving[lo:hi] += 0.25 * np.einsum("nk,nki->ni", overlap, unit(away))
    return everything[: len(points)]


def thin(points: Floats, normals: Floats, radius: Floats, rank: Floats) -> Ints:
    """A subset of surface points in which none is within its radius of one of lower rank.

    Points that face apart, as across a slot, do not crowd each other.
    """
    chosen, asking = np.arange(len(points)), np.arange(len(points))
    while len(chosen) > 1 and len(asking):
        own, workers = chosen[asking], available_cores() if len(asking) > BATCH else 1
        distance, other = nearest(points[chosen], points[own], 12, workers)
        within = distance < radius[own, None]
        entry = np.flatnonzero(within & (rank[chosen][other] < rank[own, None]))
        first, better = asking[entry // other.shape[1]], other.ravel()[entry]
        a, b = (np.take(normals[chosen], ends, axis=0) for ends in (first, better))
        touching = distance.ravel()[entry] < 1e-3 * radius[chosen][first]
        crowded = (np.einsum("ni,ni->n", a, b) > 0.3) | touching
        first, better = first[crowded], better[crowded]
        if not len(first):
            break
        dropped = np.zeros(len(chosen), bool)
        while len(first):
            waiting = np.zeros(len(chosen), bool)
            waiting[first] = True
            dropped[first[~waiting[better]]] = True
            undecided = ~dropped[first] & ~dropped[better]
            first, better = first[undecided], better[undecided]
        # Only these may have more points within their radius.
        again = within[:, -1] & ~dropped[asking]
        chosen, asking = chosen[~dropped], (np.cumsum(~dropped) - 1)[asking[again]]
    return chosen
