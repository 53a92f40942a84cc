"""Which rank owns a node, and which ranks need a copy of it."""

import numpy as np

from .._types import Floats, Ints, Mask
from .._vectors import extent
from ._team import Team

SAMPLES = 100_000
# A boundary node has no ring, so it is a small part of the work.
BOUNDARY_WEIGHT = 0.05
# A halo is asked for as this many boxes, so that its width can follow the local spacing.
BOXES = 32


def bisect(x: Floats, sample: Floats, weight: Floats, parts: int) -> Ints:
    """Cut across the longest side, again and again, into parts of equal sampled weight."""
    label = np.zeros(len(x), np.intp)
    if parts == 1 or not len(sample):
        return label
    axis, fewer = int(np.ptp(sample, axis=0).argmax()), parts // 2
    order = np.argsort(sample[:, axis])
    passed = np.cumsum(weight[order])
    cut = sample[order[np.searchsorted(passed, passed[-1] * fewer / parts)], axis]
    for first, count, side in ((0, fewer, np.less), (fewer, parts - fewer, np.greater_equal)):
        mine, sampled = side(x[:, axis], cut), side(sample[:, axis], cut)
        label[mine] = first + bisect(x[mine], sample[sampled], weight[sampled], count)
    return label


def owners(team: Team, x: Floats, boundary: Mask, total: int) -> Ints:
    taken = np.random.default_rng(team.rank).random(len(x)) * total < SAMPLES
    weight = np.where(boundary[taken], BOUNDARY_WEIGHT, 1.0)
    sample, weight = map(np.concatenate, zip(*team.everyone((x[taken], weight))))
    return bisect(x, sample, weight, team.size)


def halo_boxes(x: Floats, reach: Floats) -> Floats:
    """Boxes, as (low, high), that hold all that is within reach of the points."""
    sample = x[:: 1 + len(x) // 2000]
    label = bisect(x, sample, np.ones(len(sample)), BOXES)
    boxes = []
    for k in np.unique(label):
        low, high = extent(x[label == k])
        boxes.append([low - reach[label == k].max(), high + reach[label == k].max()])
    return np.array(boxes)


def wanted(team: Team, x: Floats, boxes: Floats) -> list[Ints]:
    """For each rank, the points of this one that lie in its boxes."""
    low, high = extent(x)
    lists = []
    for rank, theirs in enumerate(team.everyone(boxes)):
        inside = np.zeros(len(x), bool)
        for least, most in theirs if rank != team.rank else []:
            if (least <= high).all() and (most >= low).all():
                inside |= np.all([(c >= a) & (c <= b) for c, a, b in zip(x.T, least, most)], axis=0)
        lists.append(np.flatnonzero(inside))
    return lists
