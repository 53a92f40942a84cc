"""Densities, from functions, arrays over the nodes, or images."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import scipy  # which loads ndimage on first use

from .._checks import name_place, real_array
from .._types import Data, Floats
from .targets import Target

Field: TypeAlias = Callable[[Floats], Floats]

# A function is smooth if it changes by less than this between the samples of its table, of which
# there are so many to a cell's side, or so many in all.
SMOOTH, SAMPLES, LARGEST_TABLE = 0.5, {2: 4, 3: 2}, 2**21
# Smoothing keeps the mass, and its tails are exponential so that the logarithm's slope is bounded.
KERNEL = np.exp(-abs(np.arange(-24, 25)))
# Below this share of its mean, a target's density counts as zero.
FAINTEST = 1e-9


def as_field(data: Data, name: str, bounds: Floats, spacing: float) -> Field:
    """A function of points. An image spans the bounds, and is averaged over about `spacing`."""
    if callable(data):
        return lambda x: checked(real_array(data(x.copy()), name), x, name)
    image = real_array(data, name)
    if not image.ndim:
        return lambda x: checked(image, x, name)
    if image.ndim != len(bounds) or min(image.shape) < 2:
        raise ValueError(
            f"{name} has shape {image.shape}; give a number, a function, or an image with "
            f"{len(bounds)} axes, of which the first is x. Turn a colour image to grey"
        )
    if not np.isfinite(image).all() or image.min() < 0:
        raise ValueError(f"{name} is negative, NaN or infinite in places; give values from 0 up")
    pixel = np.ptp(bounds, axis=1) / (np.array(image.shape) - 1)
    # Boxes of a cell's width count each pixel once, so fine detail does not alias.
    for axis, width in enumerate(np.clip(spacing / pixel, 1, image.shape)):
        half = int(width / 2) + 1
        box = np.clip((width + 1) / 2 - abs(np.arange(-half, half + 1)), 0, 1)
        image = scipy.ndimage.correlate1d(image, box / box.sum(), axis, mode="reflect")
    return lambda x: scipy.ndimage.map_coordinates(
        image, ((x - bounds[:, 0]) / pixel).T, order=1, mode="nearest"
    )


def checked(values: Floats, x: Floats, name: str) -> Floats:
    if values.shape not in ((), (len(x),)):
        raise ValueError(f"{name} must return shape ({len(x)},), not {values.shape}")
    values = np.broadcast_to(values, len(x))
    if not (finite := np.isfinite(values)).all():
        raise ValueError(f"{name} is NaN or infinite {name_place(x[~finite])}; it must be finite")
    if (negative := values < -1e-12 * values.max(initial=0)).any():
        raise ValueError(f"{name} is negative {name_place(x[negative])}; clip it at zero")
    return np.maximum(values, 0)


class TargetDensity:
    """The logarithm of a density, anywhere, and ever smoother copies of it.

    A node should feel the density over the whole image of its cell. So each takes the sharpest copy
    that changes little across that image.
    """

    def __init__(self, field: Field, name: str, target: Target, spacing: float) -> None:
        self.field, self.target, dim = field, target, target.dim
        width = np.ptp(target.bounds, axis=1)
        step = max(spacing / SAMPLES[dim], (width.prod() / LARGEST_TABLE) ** (1 / dim))
        shape = tuple(np.maximum(np.ceil(width / step), 4).astype(int).tolist())
        steps = width / shape
        y = target.bounds[:, 0] + (np.indices(shape).reshape(dim, -1).T + 0.5) * steps
        inside, values = target.height(y) < 0, np.zeros(len(y))
        values[inside] = field(y[inside])
        if not values.any():
            raise ValueError(f"{name} has no mass; it must be positive")
        if (faint := inside & (values < FAINTEST * values[inside].mean())).any():
            raise ValueError(
                f"{name} vanishes {name_place(y[faint])}, so the map would tear. Add a floor to "
                "it, such as a hundredth of its mean, or shrink the target"
            )
        table = values.reshape(shape)
        if not inside.all():
            table = table[
                tuple(scipy.ndimage.distance_transform_edt(table == 0, None, False, True))
            ]
        table = np.log(table)
        self.range, self.contrast = (table.min() - 1, table.max() + 1), float(np.ptp(table))
        self.copies: list[Field] = []
        slopes = []
        if (slope := _slope(table, steps)) * steps.max() <= SMOOTH:
            self.copies, slopes = [self._exact], [slope]
        origin = target.bounds[:, 0] + steps / 2
        while True:
            table = np.exp(table - self.range[1])
            for axis in range(dim):
                table = scipy.ndimage.correlate1d(
                    table, KERNEL / KERNEL.sum(), axis, mode="reflect"
                )
            table = np.log(table) + self.range[1]
            self.copies.append(partial(_spline, table, origin, steps))
            slopes.append(_slope(table, steps))
            if min(table.shape) <= 4:
                break
            table, steps = table[(slice(None, None, 2),) * dim], 2 * steps
        self.gentleness = np.maximum.accumulate(-np.log(np.maximum(slopes, 1e-300)))

    def _exact(self, y: Floats) -> Floats:
        """Boundary nodes land on the edge, so it is continued by reflection, with no kink there."""
        foot = self.target.inside(y)
        found, out = np.log(np.maximum(self.field(foot), 1e-300)), (foot != y).any(axis=1)
        if out.any():
            mirror = self.target.inside(2 * foot[out] - y[out])
            found[out] = 2 * found[out] - np.log(np.maximum(self.field(mirror), 1e-300))
        return found.clip(*self.range)

    def seen_by(self, sizes: Floats) -> Field:
        """For some points, each of whose copy changes by at most 1 over its size."""
        wanted = np.log(np.maximum(sizes, 1e-300))
        level = np.interp(wanted, self.gentleness, range(len(self.copies)))
        shares = (np.maximum(1 - abs(level - k), 0) for k in range(len(self.copies)))
        parts = [
            (copy, np.flatnonzero(s), s[s > 0]) for copy, s in zip(self.copies, shares) if s.any()
        ]

        def blended(y: Floats) -> Floats:
            total = np.zeros(len(y))
            for copy, rows, share in parts:
                total[rows] += share * copy(np.take(y, rows, axis=0))
            return total

        return blended


def _slope(table: Floats, steps: Floats) -> float:
    return float(max(abs(np.diff(table, axis=k)).max() / step for k, step in enumerate(steps)))


def _spline(table: Floats, origin: Floats, steps: Floats, y: Floats) -> Floats:
    at = ((y - origin) / steps).T
    return scipy.ndimage.map_coordinates(table, at, order=2, mode="nearest", prefilter=False)
