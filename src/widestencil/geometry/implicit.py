"""Domains given by a function of the user's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._checks import real_array
from .._locks import exclusive
from .._types import Floats
from .._vectors import lengths
from .domains import Box, Domain, Samples, by_segment
from .sampling import Spacing

# Steps of a march along a segment are at least this share of it.
SHORTEST_STEP = 1e-3
# The function is asked about points up to this share of the bounds beyond them.
MARGIN = 1e-3


class Implicit(Domain):
    """The points within `bounds` where ``distance(x)`` is negative.

    `distance` takes an ``(n, dim)`` array. It need not be a true distance, but must be
    continuous, with a gradient that does not vanish on the surface. It may be called from any
    thread, but from one at a time.
    """

    _knows_corners = False

    def __init__(self, distance: Callable[[Floats], ArrayLike], bounds: ArrayLike) -> None:
        if not callable(distance):
            raise TypeError(f"distance must be a function of an (n, dim) array, not {distance!r}")
        self._function = distance
        self._box = Box(bounds)
        self.bounds = self._box.bounds
        low, high = self.bounds.T
        self._least, self._most = low - MARGIN * (high - low), high + MARGIN * (high - low)
        x = np.random.default_rng(0).uniform(low, high, (4096, len(low)))
        step = 1e3 * self._tolerance
        rise = [self._level(x + step * e) - self._level(x - step * e) for e in np.eye(x.shape[1])]
        self._steepest = float(lengths(np.transpose(rise)).max() / (2 * step))
        if not self._steepest > 0:
            raise ValueError("distance is flat; it must fall through zero at the boundary")

    def __repr__(self) -> str:
        return f"Implicit({self._function!r}, {self.bounds.tolist()})"

    def _level(self, x: Floats) -> Floats:
        """Beyond the bounds the function may be undefined, or steeper than was measured."""
        if not len(x):
            return np.empty(0)
        with exclusive(id(self._function)):
            given = self._function(np.clip(x, self._least, self._most))
            values = real_array(given, "distance").copy()  # the function may reuse its array
        if np.asarray(given).dtype == bool:
            raise TypeError("distance must return numbers, not a mask: for a < b, return a - b")
        values = values[:, 0] if values.shape == x.shape == (len(x), 1) else values
        if values.shape != (len(x),):
            raise ValueError(f"distance must return shape ({len(x)},), not {values.shape}")
        if not np.isfinite(values).all():
            raise ValueError(f"distance is not finite at {x[~np.isfinite(values)][0].tolist()}")
        return values

    def _distance(self, x: Floats) -> Floats:
        return np.maximum(self._level(x) / self._steepest, self._box._distance(x))

    def _cuts(self, a: Floats, b: Floats) -> Floats:
        """Step along each segment as far as the function shows to be clear of the surface."""
        live, length = np.arange(len(a)), np.maximum(lengths(b - a), 1e-300)
        t, side = np.zeros((2, len(a)))
        rows, cuts = [live[:0]], [t[:0]]
        while len(live):
            distance = self._level(a[live] + t[:, None] * (b[live] - a[live])) / self._steepest
            before, side = side, np.sign(distance) * (abs(distance) > 10 * self._tolerance)
            crossed = (side != before) & (t > 0)
            rows.append(live[crossed])
            cuts.append(t[crossed] - SHORTEST_STEP / 2)
            t = t + np.maximum(abs(distance) / length[live], SHORTEST_STEP)
            live, side, t = live[t < 1], side[t < 1], t[t < 1]
        found = by_segment(len(a), np.concatenate(rows), np.concatenate(cuts))
        return np.hstack([found, self._box._cuts(a, b)])

    def _surface(self, spacing: Spacing) -> Samples:
        faces = self._projected_faces(spacing)
        return Samples(faces[:0], faces[:0], faces)
