"""A rank's own nodes and some of the others', as a serial cloud."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints, Mask
from ..geometry import cloud as serial
from ..geometry.domains import Box
from ..geometry.lattice import Lattice
from ..geometry.points import refuse_duplicates
from . import _partition
from ._cloud import Cloud
from ._nodes import Nodes


class Local(NamedTuple):
    cloud: serial.Cloud
    owned: Mask
    ghosts: Ints  # PETSc's index of each other node: its place among all ranks' own nodes


def alone(cloud: Cloud) -> serial.Cloud:
    """With no halo and no walls, which is enough to choose a scheme."""
    return _as_cloud(cloud, cloud._own, np.ones(len(cloud.points), bool))


def in_boxes(cloud: Cloud, boxes: Floats) -> Local:
    """With the other ranks' nodes that lie in some boxes."""
    nodes, owned, places = _fetch(cloud, _partition.wanted(cloud._team, cloud.points, boxes))
    local = _as_cloud(cloud, nodes, owned)
    if cloud._walls is not None:
        local._region = cloud._walls.for_part(
            nodes.points, local.boundary, local.interior, nodes.anchors
        )
    if not cloud._filled:
        refuse_duplicates(nodes.points, nodes.numbers)
    return Local(local, owned, places[~owned])


def in_block(cloud: Cloud, block: Lattice, homes: list[Ints]) -> Local:
    """A block of a grid that is widened round any periods. Along each axis, `homes` has the index
    that each of the widened grid's stands for."""
    assert cloud._lattice
    team, shape = cloud._team, cloud._lattice.shape
    along = [home[index.ravel()] for home, index in zip(homes, block.indices())]
    mine = np.unravel_index(cloud.numbers, shape)
    wanted = [
        np.flatnonzero(np.all([np.isin(*pair, kind="table") for pair in zip(mine, theirs)], axis=0))
        if rank != team.rank
        else cloud.numbers[:0]
        for rank, theirs in enumerate(team.everyone(along))
    ]
    nodes, owned, places = _fetch(cloud, wanted)
    given = _as_cloud(cloud, nodes, owned)
    if cloud._periods is None:
        given._lattice = block
        return Local(given, owned, places[~owned])

    given._periods, given._cell = cloud._periods, cloud._lattice
    home = np.searchsorted(nodes.numbers, np.ravel_multi_index(np.ix_(*along), shape).ravel())
    within = np.ones(block.shape, bool)
    for index, count, wide in zip(block.indices(), shape, block.whole):
        within &= abs(2 * index + 1 - wide) < count
    copies = Nodes(*(values[home] for values in vars(nodes).values()))
    own = owned[home] & within.ravel()
    local = _as_cloud(cloud, replace(copies, points=block.coordinates()), own)
    local._domain, local._lattice = Box(block.bounds), block
    local._given, local._home = given, home
    local._originals = np.empty(len(given), np.intp)
    local._originals[home] = np.arange(len(home))
    local._originals[owned] = np.flatnonzero(own)
    return Local(local, own, places[home[~own]])


def _fetch(cloud: Cloud, wanted: list[Ints]) -> tuple[Nodes, Mask, Ints]:
    """Send each rank the nodes that it wants. Returns this rank's and those it got, in order of
    number; which are its own; and PETSc's index of each."""
    team, own = cloud._team, cloud._own
    first = team.meet(len(own.numbers))[: team.rank].sum()
    table = np.column_stack([own.table(), first + np.arange(len(own.numbers))])
    table = np.concatenate([table, team.exchange([table[rows] for rows in wanted])])
    order = np.argsort(table[:, 0], kind="stable")
    nodes = Nodes.of(table[order, :-1], own.points.shape[1], len(cloud._names))
    return nodes, order < len(own.numbers), table[order, -1].astype(np.int64)


def _as_cloud(cloud: Cloud, nodes: Nodes, owned: Mask) -> serial.Cloud:
    groups = dict(zip(cloud._names, nodes.groups.T))
    local = serial.Cloud._of_domain(cloud._domain, nodes.points, groups)
    local._numbers, local._owned, local._total = nodes.numbers, owned, len(cloud)
    local._normals, local._filled = nodes.normals, cloud._filled
    local._interior_groups = dict(
        zip(cloud._interior_names, map(np.flatnonzero, nodes.interior_groups.T))
    )
    return local
