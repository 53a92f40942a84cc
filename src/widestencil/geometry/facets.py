"""Questions about a closed curve of segments, or a closed surface of triangles."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _backend
from .._machine import available_cores
from .._threads import run, spans
from .._types import Floats, Ints, Mask
from .._vectors import extent

# Directions of rays, in no simple ratio, so that they miss the edges of any regular mesh.
RAYS = np.array([[0.1934173, 0.3719827, 1], [-1, 0.2846391, 0.4170593], [0.3310729, -1, -0.157983]])
BATCH = 8192


class Facets:
    def __init__(self, corners: Floats) -> None:
        self.tree = _backend.at_hand().facet_tree(corners)
        self.low, self.high = extent(corners.reshape(-1, corners.shape[2]))

    def _each(self, task: Callable[[int, int], tuple[Any, ...]], total: int) -> list[Any]:
        workers = available_cores() if total > BATCH else 1
        parts = run(lambda span: task(*span), spans(total, BATCH) or [(0, 0)], workers)
        return [np.concatenate(arrays) for arrays in zip(*parts)]

    def crossings(self, a: Floats, b: Floats) -> tuple[Ints, Ints, Floats]:
        """Each segment, facet and t for which a + t (b − a) is on the facet."""
        a, b, kernel = (
            np.ascontiguousarray(a),
            np.ascontiguousarray(b),
            _backend.at_hand().crossings,
        )

        def task(lo: int, hi: int) -> tuple[Ints, Ints, Floats]:
            segment, facet, t = kernel(self.tree, a[lo:hi], b[lo:hi])
            return lo + segment, facet, t

        segment, facet, t = self._each(task, len(a))
        return segment, facet, t

    def closest(self, x: Floats, exact: float) -> tuple[Floats, Floats, Ints]:
        """The distance, vector and number of the nearest triangle; rough ones beyond `exact`."""
        x, kernel = np.ascontiguousarray(x), _backend.at_hand().closest
        distance, v, facet = self._each(lambda lo, hi: kernel(self.tree, x[lo:hi], exact), len(x))
        return distance, v, facet

    def enclose(self, x: Floats, ray: int = 0) -> Mask:
        """Whether a ray from each point crosses an odd number of facets."""
        inside = np.asarray(((x > self.low) & (x < self.high)).all(axis=1))
        way = RAYS[ray, -x.shape[1] :]
        way = 2 * (self.high - self.low) * way / abs(way).max()
        crossed = self.crossings(x[inside], x[inside] + way)[0]
        inside[inside] = np.bincount(crossed, minlength=inside.sum()) % 2
        return inside

    def surely_enclose(self, x: Floats) -> Mask:
        inside = self.enclose(x)
        for ray in range(1, len(RAYS)):
            inside[inside] = self.enclose(x[inside], ray)
        return inside
