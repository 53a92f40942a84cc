"""The eikonal equation on rings, by one sweep in order of value (Tsitsiklis, 1995)."""

import heapq
from itertools import combinations

import numpy as np

from .._rings import Rings
from .._types import Floats, Ints
from .cone import Batch


def march(rings: Rings, f: Floats, roots: Floats, home: Ints, u: Floats) -> None:
    """Lower u, which is infinite where it is not given, until `least_slope` is −f at each row.

    The least value is final, and each row is updated from the faces whose corners are. That is
    exact if no simplex is obtuse, and otherwise too high. Node j has the value ``u[home[j]]``.
    """
    batch, final = Batch(rings, 0, len(rings.nodes)), np.zeros(len(u), bool)
    vectors = batch.v @ roots.swapaxes(1, 2) if len(roots) else batch.v
    neighbours, f = home[batch.neighbours], np.broadcast_to(f, len(rings.nodes))
    users: list[list[tuple[int, list[int]]]] = [[] for _ in u]
    for row, simplices in enumerate(batch.simplices.tolist()):
        sizes = range(1, batch.dim + 1)
        for corners in {c for s in simplices for k in sizes for c in combinations(sorted(s), k)}:
            for place in corners:
                users[neighbours[row, place]].append((row, list(corners)))
    heap = sorted((u[node], node) for node in np.flatnonzero(u < np.inf))
    while heap:
        node = heapq.heappop(heap)[1]
        faces, final[node] = [] if final[node] else users[node], True
        for row, face in faces:
            own, others = rings.nodes[row], neighbours[row, face]
            if not final[own] and final[others].all():
                value = u[node] + _across(vectors[row, face], u[others] - u[node], f[row])
                if value < u[own]:
                    u[own] = value
                    heapq.heappush(heap, (value, own))


def _across(v: Floats, values: Floats, f: float) -> float:
    """The t with (t − values)·G⁻¹(t − values) = f², if the descent points inside the face."""
    inverse = np.linalg.inv(v @ v.T)
    a, b = inverse.sum(), (inverse @ values).sum()
    room = b * b - a * (values @ inverse @ values - f * f)
    t = (b + np.sqrt(max(room, 0))) / a
    return float(t) if room >= 0 and (inverse @ (t - values) >= 0).all() else np.inf
