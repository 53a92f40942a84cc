"""Collect rings as threads finish them."""

import threading

import numpy as np

from .._rings import Connected, Rings
from .._types import Floats, Ints
from .layout import Layout


class Store:
    """Entries go straight into one array, whose unused pages cost nothing. Joining pieces at the
    end would double the peak memory. Where a ring lands depends on the threads; no result does."""

    def __init__(self, layout: Layout, origin: Ints, expected_size: float) -> None:
        self.layout, self.origin = layout, origin
        self.start, self.count = np.zeros(len(origin), np.int64), np.zeros(len(origin), np.intc)
        self.cosines = np.empty((len(origin), 2))
        self.filled, self.lock = 0, threading.Lock()
        self.offsets, self.opposite, self.facets = self._empty(
            int(1.3 * expected_size * len(origin))
        )

    def _empty(self, room: int) -> list[np.ndarray]:
        facets = np.empty((2 * room if self.layout.dim == 3 else 0, 6), np.uint16)
        return [np.empty(room, np.intc), np.empty(room, np.uint16), facets]

    def _write(self, at: int, entries: list[np.ndarray]) -> None:
        for target, source, first in zip(
            (self.offsets, self.opposite, self.facets), entries, (at, at, 2 * at)
        ):
            target[first : first + len(source)] = source

    def _entries(self) -> list[np.ndarray]:
        return [
            self.offsets[: self.filled],
            self.opposite[: self.filled],
            self.facets[: 2 * self.filled],
        ]

    def put(self, rings: Ints | slice, connected: Connected) -> None:
        count, offsets, opposite, facets, self.cosines[rings] = connected
        with self.lock:
            at = self.filled
            if at + len(offsets) > len(self.offsets):
                before = self._entries()
                self.offsets, self.opposite, self.facets = self._empty(2 * (at + len(offsets)))
                self._write(0, before)
            self._write(at, [offsets, opposite, facets])
            self.filled += len(offsets)
        self.start[rings], self.count[rings] = at + np.cumsum(count) - count, count

    def finish(self, ring_of: Ints, outer: Floats, gap: float, froese: bool) -> Rings:
        offsets, opposite, facets = self._entries()
        return Rings(
            points=self.layout.points,
            nodes=self.layout.nodes,
            ring_of=ring_of,
            origin=self.origin,
            start=self.start,
            count=self.count,
            offsets=offsets,
            opposite=opposite,
            facets=facets,
            symmetric=np.zeros(len(self.count), np.uint8),
            cosine=self.cosines[:, 0].astype(np.float32),
            unmet=self.cosines[:, 1] < np.cos(gap),
            outer=outer,
            largest=int(self.count.max(initial=4)),
            froese=froese,
        )
