"""Optimal transport for the quadratic cost."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import _progress
from .._checks import finite_array, one_of, real_array, warn
from .._locks import cached_property
from .._sets import union
from .._types import Data, Floats
from .._vectors import extent, lengths
from ..geometry.cloud import Cloud
from ..geometry.domains import Domain
from ..geometry.points import Hull, nearest
from ..geometry.tiling import tiling
from ..rows.interpolation import interpolate
from ..schemes.scheme import Scheme
from ..schemes.stencils import Stencils, as_stencils
from ..solvers.monitor import make_solution
from ..solvers.problem import warn_if_rough
from ..solvers.solution import Solution
from .densities import Field, as_field, checked
from .misplaced import warn_if_misplaced
from .pushing import Pushed, push, volumes_of
from .targets import DENT, DomainTarget, Target

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The user is told if the map carries a mass that is off by this factor.
LEAKY = 1.25
# Or if one node holds this share of the source.
LUMP = 0.05
# The inverse takes at most so many Newton steps, each halved until it gains.
INVERSE_STEPS = 60
# As a share of its width, how far a curved target may bulge past the hull of its outline.
OUTLINE = {2: 2e-5, 3: 2e-3}


def transport(
    on: Cloud | Stencils,
    target: Domain,
    *,
    source_density: Data = 1,
    target_density: Data = 1,
    order: int | None = None,
    progress: bool | None = None,
) -> Transport:
    """The map T that carries one density to another with the least mean of |x − T(x)|².

    Densities are normalised, and may be functions or images. An image spans the bounding box, and
    its first axis is x.

    Parameters
    ----------
    on
        The source, in 2D or 3D. If it is not convex, the map is found on a grid round it.
    target
        A convex domain.
    source_density
        It may vanish in places, and may be an array over the nodes.
    target_density
        It must be positive. Features that the nodes cannot resolve are smoothed.
    order
        As for `solve`.
    """
    one_of(order, "order", (None, 2, 4))
    if not isinstance(target, Domain):
        raise TypeError(f"target must be a Ball, Box, Polygon, Surface or Implicit, not {target!r}")
    with _progress.display(progress), np.errstate(over="ignore", invalid="ignore"):
        scheme = as_stencils(on)._scheme
        cloud = scheme.layout.given
        if cloud.dim != len(target.bounds) or cloud.dim == 1 or cloud._periods:
            raise ValueError(
                "the source and the target must both be 2D or both 3D, and not periodic; they are "
                f"a {cloud} and {target}"
            )
        goal, volumes = DomainTarget(target), volumes_of(scheme)
        f, source = node_values(cloud, volumes, source_density, "source_density")
        if not f @ volumes > 0:
            raise ValueError(
                "source_density has no mass at the nodes; it must be positive somewhere"
            )
        spacing = (goal.quadrature[1].sum() / len(cloud)) ** (1 / cloud.dim)
        g = as_field(target_density, "target_density", target.bounds, spacing)
        if is_convex(cloud):
            found = push(scheme, volumes, f, goal, g, "target_density", order)
        else:
            found = _on_grid_round(scheme, volumes, source, goal, g, order)
    warn_if_rough(found.potential)
    warn_if_leaky(found)
    mass = f * volumes / (f @ volumes)
    held = mass > 0
    x, image = cloud.points[held], found.image[held]
    if mass.max() > max(LUMP, 10 / len(mass)):
        warn(
            f"one node holds {mass.max():.0%} of the source's mass, so the map and its cost are "
            "rough. Use finer nodes round the peak"
        )
    elif callable(target_density) or np.ndim(target_density):
        warn_if_misplaced(x, image, mass[held], goal, g)
    cost = mass[held] @ lengths(x - image) ** 2
    return Transport(found.image, float(cost), found.potential, _mass=mass, _target=goal.hull)


def is_convex(cloud: Cloud) -> bool:
    rim = cloud.points[cloud.boundary]
    return bool(cloud._lattice or Hull(rim).height(rim).min() > -DENT)


def warn_if_leaky(found: Pushed) -> None:
    if not 1 / LEAKY < found.correction < LEAKY:
        warn(
            f"the nodes do not resolve this map: its Jacobian is off by a factor of about "
            f"{found.correction:.2g}. Use a finer cloud, best a grid, or milder densities"
        )


def node_values(cloud: Cloud, volumes: Floats, data: Data, name: str) -> tuple[Floats, Field]:
    """A density at the nodes, and anywhere in the domain."""
    x, live = cloud.points, union(cloud.interior, cloud.boundary)
    array = np.zeros(()) if callable(data) else real_array(data, name)
    values = np.zeros(len(cloud))
    if array.shape == cloud._image_shape and cloud._mask is not None:
        array = array[cloud._mask]
    elif array.shape == cloud._image_shape and array.size == len(cloud):
        array = array.ravel()
    if array.shape == (len(cloud),):
        values[live] = checked(array[live], x[live], name)
        return values, lambda y: values[live[nearest(x[live], y, 1)[1][:, 0]]]
    bounds = np.column_stack(extent(x[live])) if cloud._periods is None else cloud._periods.bounds
    function = as_field(data, name, bounds, (volumes.sum() / len(live)) ** (1 / cloud.dim))
    values[live] = function(x[live])
    return (values if cloud._twin is None else values[cloud._twin] * (cloud._twin >= 0)), function


def _on_grid_round(
    scheme: Scheme, volumes: Floats, source: Field, target: Target, g: Field, order: int | None
) -> Pushed:
    """The boundary of a source that is not convex need not go to the target's."""
    layout, cloud = scheme.layout, scheme.layout.given
    (low, high), dim = extent(cloud.points[layout.order]), cloud.dim
    spacing = (max(volumes.sum(), (high - low).prod() / 20) / len(cloud)) ** (1 / dim)
    shape = np.maximum(np.ceil((high - low) / spacing), 8).astype(int) + 1
    grid = Cloud.grid(np.column_stack([low, high]), shape)
    carrier, f = (
        Stencils(grid, backend=layout.backend, workers=layout.workers)._scheme,
        np.zeros(len(grid)),
    )
    splits = 6 - dim
    for shift in (np.indices([splits] * dim).reshape(dim, -1).T + 0.5) / splits - 0.5:
        x = low + abs(grid.points + shift * (high - low) / (shape - 1) - low)
        x = high - abs(high - x)
        inside = cloud._region.contains(layout.kernels, x)
        f[inside] += source(x[inside])
    found = push(carrier, volumes_of(carrier), f, target, g, "target_density", order)
    x = cloud.points[layout.order]
    image = np.column_stack([interpolate(carrier.layout, y, x, order) for y in found.image.T])
    own = make_solution(layout, found.potential(x), order)
    potential = replace(
        found.potential, u=own.u, choices=own.choices, filter_width=None, _layout=layout
    )
    return Pushed(potential, layout.scatter(slice(None), target.inside(image)), found.correction)


@dataclass(frozen=True, eq=False, repr=False)
class Transport:
    """An optimal map, as `transport` gives it.

    Attributes
    ----------
    map
        The image of each node, shape ``(N, dim)``.
    cost
        The mean of |x − T(x)|² under the source's density: the squared Wasserstein distance.
    potential
        The convex function whose gradient is the map.
    """

    map: Floats
    cost: float
    potential: Solution
    _mass: Floats = field(kw_only=True)
    _target: Hull = field(kw_only=True)

    def _points(self, given: ArrayLike, name: str) -> Floats:
        points, dim = finite_array(given, name), self.map.shape[1]
        if points.shape[-1:] != (dim,):
            raise ValueError(f"{name} must have shape (n, {dim}), not {points.shape}")
        return points

    def __call__(self, x: ArrayLike) -> Floats:
        """The map at points of shape ``(..., dim)``; NaN outside the source."""
        points, layout, order = self._points(x, "x"), self.potential._layout, self.potential._order
        flat = points.reshape(-1, points.shape[-1])
        return np.column_stack([interpolate(layout, y, flat, order) for y in self.map.T]).reshape(
            points.shape
        )

    @cached_property
    def _jacobians(self) -> Floats:
        return np.stack([replace(self.potential, u=y).gradient() for y in self.map.T], axis=1)

    def inverse(self, y: ArrayLike) -> Floats:
        """The points that go to y, of shape ``(..., dim)``; NaN outside the target."""
        given = self._points(y, "y")
        goal = given.reshape(-1, given.shape[-1])
        nodes, points = np.flatnonzero(self._mass > 0), self.potential.cloud.points
        x, spacing = np.full(goal.shape, np.nan), len(nodes) ** (-1 / goal.shape[1])
        rows = np.flatnonzero(self._target.height(goal) < OUTLINE[goal.shape[1]])
        if not len(rows):
            return x.reshape(given.shape)
        start = nodes[nearest(self.map[nodes], goal[rows], 1)[1][:, 0]]
        x[rows], miss, jacobians = (
            points[start],
            goal[rows] - self.map[start],
            self._jacobians[start],
        )
        inverses, share = np.linalg.pinv(jacobians, 1e-6), np.ones(len(rows))
        for _ in range(INVERSE_STEPS):
            going = (share > 1e-3) & (lengths(miss) > 1e-9 * spacing * self._target.width)
            rows, miss, inverses, share = (a[going] for a in (rows, miss, inverses, share))
            if not len(rows):
                break
            trial = x[rows] + share[:, None] * (inverses @ miss[..., None])[..., 0]
            left = goal[rows] - self(trial)
            better = lengths(left) < lengths(miss)
            x[rows[better]], miss[better] = trial[better], left[better]
            share = np.where(better, np.minimum(1, 1.5 * share), share / 2)
        return x.reshape(given.shape)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As `Solution.save`, with the fields ``map`` and ``displacement``."""
        moved = self.map - self.potential.cloud.points
        self.potential.save(path, {"map": self.map, "displacement": moved})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the images of the cells, or in 3D of the nodes. Needs the extra ``plot``."""
        from .. import _plot

        cloud = self.potential.cloud
        if cloud.dim == 3:
            return _plot.plot_nodes(self.map, {"interior": cloud.interior, **cloud.groups}, ax)
        return _plot.plot_cells(self.map, tiling(cloud, self.potential._layout.kernels).cells, ax)

    def __repr__(self) -> str:
        return (
            f"Transport from a {self.potential.cloud}\n"
            f"  cost {self.cost:.6g}, after {self.potential.iterations} iterations"
        )
