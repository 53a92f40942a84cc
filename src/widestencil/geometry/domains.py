"""Regions of space, each given by a signed distance that is negative inside."""

from __future__ import annotations

from abc import ABC, abstractmethod
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_dimension, finite_array, positive_number, read_only
from .._locks import cached_property
from .._types import Floats, Ints, Mask
from .._vectors import lengths, unit
from .points import LARGEST
from .sampling import Spacing, along_curve, along_segment, refine_cells, thin


class Samples(NamedTuple):
    """Points on a surface: its corners, its edges (3D only) and its smooth faces."""

    corners: Floats
    edges: Floats
    faces: Floats


def as_bounds(bounds: ArrayLike) -> Floats:
    array = finite_array(bounds, "bounds")
    array = array[None] if array.shape == (2,) else array
    if array.ndim != 2 or array.shape[1] != 2:
        raise ValueError(f"bounds must be one (low, high) pair per axis, not shape {array.shape}")
    check_dimension(len(array), "bounds")
    if not (array[:, 0] < array[:, 1]).all():
        raise ValueError(f"bounds must have low < high on every axis, not {array.tolist()}")
    if abs(array).max() > LARGEST or np.ptp(array, axis=1).min() < 1 / LARGEST:
        raise ValueError(
            f"bounds must lie within ±1e30 and be at least 1e-30 apart, not {array.tolist()}; "
            "change their units"
        )
    return read_only(array.copy())


def by_segment(segments: int, row: Ints, t: Floats) -> Floats:
    """Cuts t of the segments `row`, in the form that `_cuts` returns."""
    order = np.argsort(row)
    row, t = row[order], t[order]
    place = np.arange(len(row)) - np.searchsorted(row, row)
    cuts = np.ones((segments, place.max(initial=0) + 1))
    cuts[row, place] = t
    return cuts


class Domain(ABC):
    """A region to fill with nodes. Combine domains with ``|``, ``&`` and ``-``."""

    bounds: Floats
    _convex = False
    _knows_corners = True
    # How far its surface may be from where it was meant, for having been stored in few digits.
    _rounding = 0.0

    @abstractmethod
    def _distance(self, x: Floats) -> Floats:
        """Negative inside, and never larger in size than the distance to the surface."""

    @abstractmethod
    def _surface(self, spacing: Spacing) -> Samples: ...

    @abstractmethod
    def _cuts(self, a: Floats, b: Floats) -> Floats:
        """Every t at which a + t (b - a) may cross the surface. Rows are padded with 1."""

    def __or__(self, other: Domain) -> Domain:
        return _Combination(self, "|", other)

    def __and__(self, other: Domain) -> Domain:
        return _Combination(self, "&", other)

    def __sub__(self, other: Domain) -> Domain:
        return _Combination(self, "-", other)

    @cached_property
    def _tolerance(self) -> float:
        """A point this close to the surface is on it."""
        return float(1e-10 * np.ptp(self.bounds, axis=1).max() + 1e-15 * abs(self.bounds).max())

    @property
    def _slack(self) -> float:
        """A point this far outside is not yet out."""
        return 10 * self._tolerance + self._rounding

    def _gradient(self, x: Floats, diagonals: bool = False) -> Floats:
        """By differences. Those along the diagonals too give the mean normal at a corner."""
        dim, step = x.shape[1], 1e3 * self._tolerance
        probes = np.array(list(product((-1.0, 0.0, 1.0), repeat=dim)))
        probes = probes[: len(probes) // 2] if diagonals else np.eye(dim)
        rise = [self._distance(x + step * p) - self._distance(x - step * p) for p in probes]
        return np.transpose(rise) @ np.linalg.pinv(2 * step * probes).T

    def _project(self, x: Floats) -> Floats:
        """Newton's method onto the surface."""
        x, moving = x.copy(), np.arange(len(x))
        longest = np.ptp(self.bounds, axis=1).max() / 4
        for _ in range(20):
            distance = self._distance(x[moving])
            far = abs(distance) > 1e-3 * self._tolerance
            moving = moving[far]
            if not len(moving):
                break
            gradient = self._gradient(x[moving])
            step = distance[far] / np.maximum(lengths(gradient), 1e-100)
            x[moving] -= np.clip(step, -longest, longest)[:, None] * unit(gradient)
        return x

    def _gap(self, x: Floats) -> Floats:
        """The distance without its sign, which may be dear."""
        return abs(self._distance(x))

    def _steepness(self, x: Floats) -> Floats:
        return lengths(self._gradient(x))

    def _on_surface(self, x: Floats) -> Mask:
        return self._gap(x) <= self._tolerance

    def _projected_faces(self, spacing: Spacing) -> Floats:
        """Points on any surface, found from its distance alone."""
        centre, width = refine_cells(
            self.bounds,
            spacing.times(0.7),
            lambda x, radius: self._gap(x) <= radius,
            len(self.bounds) - 1,
        )
        near = self._gap(centre) <= 0.7 * width * self._steepness(centre)
        x = self._project(centre[near])
        x = x[self._on_surface(x)]
        rank = np.random.default_rng(0).random(len(x))
        return x[thin(x, unit(self._gradient(x)), 0.7 * spacing(x), rank)]

    def _leaves(self, a: Floats, b: Floats, from_surface: Mask) -> Mask:
        """Whether each segment, with both ends in the domain, passes outside it."""
        cuts = self._cuts(a, b)
        cuts = np.sort(np.where((cuts > 1e-9) & (cuts < 1 - 1e-9), cuts, 1), axis=1)
        ends = np.column_stack([np.zeros(len(a)), cuts, np.ones(len(a))])
        doubtful = from_surface | (ends[:, 1] < 1)
        segment, piece = np.nonzero((ends[:, :-1] < 1) & doubtful[:, None])
        t = (ends[segment, piece] + ends[segment, piece + 1])[:, None] / 2
        outside = self._distance(a[segment] + t * (b - a)[segment]) > self._slack
        return np.bincount(segment[outside], minlength=len(a)) > 0


class Ball(Domain):
    """The disc or ball of a given centre and radius."""

    _convex = True

    def __init__(self, center: ArrayLike, radius: float) -> None:
        self.center = read_only(np.array(finite_array(center, "center"), ndmin=1))
        if self.center.ndim != 1:
            raise ValueError(f"center must be one point, not shape {self.center.shape}")
        check_dimension(len(self.center), "center")
        self.radius = positive_number(radius, "radius")
        self.bounds = as_bounds(self.center[:, None] + [-self.radius, self.radius])

    def __repr__(self) -> str:
        return f"Ball({self.center.tolist()}, {self.radius})"

    def _distance(self, x: Floats) -> Floats:
        return lengths(x - self.center) - self.radius

    def _cuts(self, a: Floats, b: Floats) -> Floats:
        square = np.maximum(lengths(b - a) ** 2, 1e-200)
        middle = np.einsum("ni,ni->n", self.center - a, b - a) / square
        miss = lengths(a + middle[:, None] * (b - a) - self.center)
        half = np.sqrt(np.maximum(self.radius**2 - miss**2, 0) / square)
        return np.where(half > 0, middle + np.outer([-1, 1], half), 1).T

    def _circle(self, t: Floats) -> Floats:
        angle = 2 * np.pi * t
        return self.center + self.radius * np.column_stack([np.cos(angle), np.sin(angle)])

    def _surface(self, spacing: Spacing) -> Samples:
        none = np.empty((0, len(self.center)))
        if len(self.center) == 2:
            return Samples(
                none, none, along_curve(self._circle, 2 * np.pi * self.radius, spacing, 8)
            )
        # A spiral turning by the golden angle spreads points evenly.
        count = max(20, int(4 * np.pi * (self.radius / (spacing.uniform or np.inf)) ** 2))
        z = 1 - (2 * np.arange(count) + 1) / count
        angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
        ring = np.sqrt(1 - z**2)
        spiral = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), z])
        graded = none if spacing.uniform else self._projected_faces(spacing)
        return Samples(none, none, max(self.center + self.radius * spiral, graded, key=len))


class Box(Domain):
    """The rectangle or box with one ``(low, high)`` pair of bounds per axis."""

    _convex = True

    def __init__(self, bounds: ArrayLike) -> None:
        self.bounds = as_bounds(bounds)

    def __repr__(self) -> str:
        return f"Box({self.bounds.tolist()})"

    def _distance(self, x: Floats) -> Floats:
        sides = [np.maximum(low - c, c - high) for c, (low, high) in zip(x.T, self.bounds)]
        return np.max(sides, axis=0)

    def _cuts(self, a: Floats, b: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return ((self.bounds - a[:, :, None]) / (b - a)[:, :, None]).reshape(len(a), -1)

    def _sides(self, x: Floats) -> dict[str, Mask]:
        return {
            f"{letter}{end}": abs(column - value) <= self._tolerance
            for letter, column, pair in zip("xyz", x.T, self.bounds)
            for end, value in zip(("min", "max"), pair)
        }

    def _surface(self, spacing: Spacing) -> Samples:
        corners = np.array(list(product(*self.bounds)))
        ends = [(a, b) for a, b in combinations(corners, 2) if (a != b).sum() == 1]
        edges = np.concatenate([along_segment(a, b, spacing) for a, b in ends])
        if len(self.bounds) == 2:
            return Samples(corners, edges[:0], edges)
        if not spacing.uniform:
            faces = self._projected_faces(spacing)
            inward = np.minimum(faces - self.bounds[:, 0], self.bounds[:, 1] - faces)
            return Samples(corners, edges, faces[np.median(inward, axis=1) > spacing(faces) / 2])
        ticks = [along_segment(low[None], high[None], spacing)[:, 0] for low, high in self.bounds]
        planes = [
            np.stack(np.meshgrid(*ticks[:k], self.bounds[k], *ticks[k + 1 :]), -1).reshape(-1, 3)
            for k in range(3)
        ]
        return Samples(corners, edges, np.concatenate(planes))


class _Combination(Domain):
    _knows_corners = False

    def __init__(self, first: Domain, operation: str, second: Domain) -> None:
        if not isinstance(second, Domain):
            raise TypeError(f"a domain combines only with another domain, not with {second!r}")
        if len(first.bounds) != len(second.bounds):
            raise ValueError("cannot combine domains that differ in dimension")
        self._parts, self._operation = (first, second), operation
        self._rounding = first._rounding + second._rounding
        self._convex = operation == "&" and first._convex and second._convex
        low, high = np.sort([first.bounds, second.bounds], axis=0)
        self.bounds = {
            "|": np.column_stack([low[:, 0], high[:, 1]]),
            "&": np.column_stack([high[:, 0], low[:, 1]]),
            "-": first.bounds,
        }[operation]
        if (self.bounds[:, 0] >= self.bounds[:, 1]).any():
            raise ValueError(f"the domain {self} is empty: its parts do not overlap")

    def __repr__(self) -> str:
        return f"({self._parts[0]} {self._operation} {self._parts[1]})"

    def _distance(self, x: Floats) -> Floats:
        first, second = (part._distance(x) for part in self._parts)
        if self._operation == "|":
            return np.minimum(first, second)
        return np.maximum(first, second if self._operation == "&" else -second)

    def _cuts(self, a: Floats, b: Floats) -> Floats:
        return np.hstack([part._cuts(a, b) for part in self._parts])

    def _on_surface(self, x: Floats) -> Mask:
        # Where the parts' surfaces coincide the distance can be zero with one side missing.
        near, slack = self._tolerance + self._rounding, self._rounding
        on = abs(self._distance(x)) <= near
        shared = np.flatnonzero(on & (abs(self._parts[1]._distance(x)) <= near))
        probes = unit(np.random.default_rng(0).normal(size=(96, x.shape[1])))
        around = x[shared, None] + (1e4 * self._tolerance + 30 * slack) * probes
        distance = self._distance(around.reshape(-1, x.shape[1])).reshape(-1, len(probes))
        on[shared] = (distance > slack).any(axis=1) & (distance < -slack).any(axis=1)
        return on

    def _surface(self, spacing: Spacing) -> Samples:
        pooled = map(np.concatenate, zip(*(part._surface(spacing) for part in self._parts)))
        return Samples(*(x[self._on_surface(x)] for x in pooled))
