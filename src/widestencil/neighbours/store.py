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
        self.entries = self._empty(int(1.3 * expected_size * len(origin)))
        self.overflow: list[tuple[int, list[np.ndarray]]] = []

    def _empty(self, room: int) -> list[np.ndarray]:
        """Offsets, opposite simplices and facets."""
        facets = np.empty((2 * room if self.layout.dim == 3 else 0, 6), np.uint16)
        both = np.empty(3 * room, np.uint16)  # one large block gets huge pages sooner than two
        return [both[: 2 * room].view(np.intc), both[2 * room :], facets]

    def _write(self, at: int, entries: list[np.ndarray]) -> None:
        for target, source, first in zip(self.entries, entries, (at, at, 2 * at)):
            target[first : first + len(source)] = source

    def _first(self, size: int) -> list[np.ndarray]:
        return [array[:end] for array, end in zip(self.entries, (size, size, 2 * size))]

    def put(self, rings: Ints | slice, connected: Connected) -> None:
        count, offsets, opposite, facets, self.cosines[rings] = connected
        with self.lock:
            at, self.filled = self.filled, self.filled + len(offsets)
        if at + len(offsets) <= len(self.entries[0]):
            self._write(at, [offsets, opposite, facets])
        else:
            self.overflow.append((at, [offsets.copy(), opposite.copy(), facets.copy()]))
        self.start[rings], self.count[rings] = at + np.cumsum(count) - count, count

    def finish(self, ring_of: Ints, outer: Floats, gap: float, froese: bool) -> Rings:
        if self.overflow:
            self.overflow.append((0, self._first(min(at for at, _ in self.overflow))))
            self.entries = self._empty(self.filled)
            while self.overflow:
                self._write(*self.overflow.pop())
        offsets, opposite, facets = self._first(self.filled)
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
