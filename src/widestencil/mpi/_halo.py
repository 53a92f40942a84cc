"""One rank's part of a cloud with its halo, and the stencils on it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import TooLargeError
from .._types import Floats, Ints, Mask
from .._vectors import extent
from ..geometry import cloud as serial
from ..geometry.points import nearest, refuse_duplicates
from ..layouts import make_layout
from ..layouts.cloud import SPACING_RANK
from ..neighbours.cloud_rings import GROWTH, WIDENINGS
from ..neighbours.layout import BALL_VOLUME
from ..schemes.scheme import Scheme
from ..schemes.stencils import check_options, make_scheme
from . import _partition
from ._cloud import Cloud, Nodes

# In spacings: what the accurate, positive and Neumann stencils may reach.
LEAST_REACH = {2: 12, 3: 7}
TRIES = 4


@dataclass(frozen=True)
class Part:
    scheme: Scheme
    owned: Mask  # over the local cloud, which is in order of number
    ghosts: Ints  # PETSc's index of each of its other nodes: their place among all owned nodes


def build_part(cloud: Cloud, options: tuple[Any, ...], backend: str, workers: int) -> Part:
    """Widen the halo until it holds every ring, so that the stencils are the serial ones."""
    team, x = cloud._team, cloud.points

    def part_within(boxes: Floats) -> Part:
        local, owned, ghosts = _local_cloud(cloud, boxes)
        layout = make_layout(local, backend, workers, owned)
        layout.cloud_width = float(np.ptp(np.concatenate(team.everyone(extent(x))), axis=0).max())
        return Part(
            make_scheme(layout, cloud._interior, *check_options(local, *options)), owned, ghosts
        )

    band = part_within(np.array([extent(x)])[:0]).scheme.band
    if cloud._lattice:
        step = cloud._lattice.step
        reach = np.maximum(band.outer * step.max(), LEAST_REACH[len(step)] * step) + step / 2
        low, high = extent(x)
        return part_within(np.array([[low - reach, high + reach]]))

    needed = max(band.outer * GROWTH**WIDENINGS, LEAST_REACH[x.shape[1]]) * _spacing_at_most(cloud)
    for attempt in range(TRIES):
        part, last = part_within(_partition.halo_boxes(x, needed)), attempt == TRIES - 1
        layout = part.scheme.layout
        try:
            limit = needed[(np.cumsum(part.owned) - 1)[layout.order[layout.nodes]]]
            short = bool((part.scheme.reach() > limit).any())
        except ValueError as error:  # a node may lack only the halo to surround it
            if last or isinstance(error, TooLargeError):
                raise
            short = True
        if not team.meet(short).any():
            break
        needed = needed * (4 if short else 1)
    return part


def _spacing_at_most(cloud: Cloud) -> Floats:
    """From a quarter of the rank's own nodes, which errs on the large side near its edges."""
    x, dim = cloud.points, cloud.points.shape[1]
    some, rank = x[~cloud._own.boundary][::4], SPACING_RANK[dim] // 4
    if len(some) <= rank:
        return np.full(len(x), 1e100)
    return nearest(some, x, rank + 1)[0][:, -1] * (BALL_VOLUME[dim] / (4 * rank)) ** (1 / dim)


def _local_cloud(cloud: Cloud, boxes: Floats) -> tuple[serial.Cloud, Mask, Ints]:
    team, own = cloud._team, cloud._own
    first = team.meet(len(own.numbers))[: team.rank].sum()
    table = np.column_stack([own.table(), first + np.arange(len(own.numbers))])
    halo = team.exchange([table[rows] for rows in _partition.wanted(team, own.points, boxes)])
    table = np.concatenate([table, halo])
    order = np.argsort(table[:, 0])
    nodes, owned = Nodes.of(table[order, :-1], own.points.shape[1]), order < len(own.numbers)

    local = serial.Cloud._of_domain(
        cloud._domain, nodes.points, dict(zip(cloud._names, nodes.groups.T))
    )
    local._numbers, local._owned, local._total = nodes.numbers, owned, len(cloud)
    local._normals = nodes.normals
    if cloud._walls is not None:
        local._region = cloud._walls.for_part(
            nodes.points, local.boundary, local.interior, nodes.anchors
        )
    if lattice := cloud._lattice:
        low, high = np.array(np.unravel_index(nodes.numbers[[0, -1]], lattice.whole)).T
        local._lattice = replace(
            lattice, corner=tuple(low.tolist()), shape=tuple((high - low + 1).tolist())
        )
    else:
        refuse_duplicates(nodes.points, nodes.numbers)
    return local, owned, table[order[~owned], -1].astype(np.int64)
