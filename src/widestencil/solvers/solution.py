"""What a solve returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_array
from .._types import Data, Floats, Ints
from ..formats.mesh import Array
from ..geometry.cloud import Cloud
from ..geometry.export import as_fields, save, save_steps
from ..geometry.tiling import tiling, triangles
from ..neighbours.layout import Layout
from ..rows.interpolation import gradient, interpolate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A solution, and how it was reached.

    Attributes
    ----------
    u
        The value at each node, in the cloud's order.
    residual
        The largest residual, scaled to estimate the iteration's error as a share of u's range.
    iterations
        Newton steps and Euler phases; for ``method="euler"``, single steps.
    history
        The residual of the first guess, and after each iteration.
    accurate_fraction
        The share of the unknowns where the accurate equation holds; 0 for the monotone scheme.
    narrow_fraction, wide_fraction
        The share of the unknowns whose rows are narrow throughout, and of the rest. Wide rows serve
        the degenerate part of an equation, and are of order 1 or less.
    filter_width
        The ε within which the monotone equation holds at each node; None for the monotone scheme.
    constant
        Where u is fixed only up to a constant, it has mean zero and solves F[u] = constant.
    choices
        The active branch of each nested `Max`, `Min` or `Obstacle`, outermost first, with shape
        ``(N, depth)``. It is −1 where there is a boundary condition, and where the active branch
        nests no deeper.
    time
        The time, for a solution from `evolve`.
    """

    u: Floats
    residual: float
    iterations: int
    history: Floats
    choices: Ints
    _layout: Layout = field(kw_only=True)
    _order: int | None = None
    accurate_fraction: float = 0.0
    filter_width: Floats | None = None
    constant: float = 0.0
    time: float | None = None
    wide_fraction: float = 0.0
    _control: Floats | None = None

    @property
    def narrow_fraction(self) -> float:
        """The share of the unknowns with no wide row."""
        return 1 - self.wide_fraction

    @property
    def cloud(self) -> Cloud:
        """The nodes."""
        return self._layout.given

    @property
    def choice(self) -> Ints:
        """The active branch of the outermost `Max`, `Min` or `Obstacle`: the optimal control."""
        if not self.choices.shape[1]:
            raise AttributeError("this equation has no Max, Min or Obstacle, and so no choice")
        return self.choices[:, 0]

    @property
    def control(self) -> Floats:
        """The optimal control of a `Bellman` equation at each node; NaN where it does not hold."""
        if self._control is None:
            raise AttributeError(
                "there is no control: these are initial values, or the equation has no Bellman in "
                "it. For a Max or Min, see choice"
            )
        return self._control

    def __call__(self, x: ArrayLike) -> Floats:
        """Interpolate at points of shape ``(..., dim)``. Outside the domain the value is NaN.

        On a line, x may be a number or an array of them.
        """
        points, dim = finite_array(x, "x"), self.cloud.dim
        if dim == 1 and (points.ndim < 2 or points.shape[-1] > 1):
            points = points[..., None]
        if points.shape[-1:] != (dim,):
            raise ValueError(f"x must have shape (n, {dim}), not {points.shape}")
        values = interpolate(self._layout, self.u, points.reshape(-1, dim), self._order)
        return values.reshape(points.shape[:-1])

    def gradient(self) -> Floats:
        """∇u at every node, shape ``(N, dim)``."""
        return gradient(self._layout, self.u, self._order or 2)

    def as_grid(self) -> Floats:
        """u as an array of the grid's shape, less a refined boundary; NaN outside a mask."""
        lattice, mask = self.cloud._lattice, self.cloud._mask
        if mask is not None:
            image = np.full(mask.shape, np.nan)
            image[mask] = self.u
            return image
        if lattice is None:
            raise ValueError("as_grid needs a Cloud.grid; on a cloud, interpolate with solution(x)")
        return self.u[: lattice.size].reshape(lattice.shape)

    def save(self, path: str | os.PathLike[str], fields: Mapping[str, Data] | None = None) -> None:
        """Write a ``.vtu``, ``.xdmf`` or ``.npz`` file with the groups, whole or not at all.

        `fields` holds more arrays to save, by name, each with a row for each node.
        """
        save(Path(path), self.cloud, self._fields(fields), self._layout.kernels)

    def _fields(self, more: Mapping[str, Data] | None) -> dict[str, Array]:
        choice = {"choice": self.choice} if self.choices.shape[1] else {}
        control = {} if self._control is None else {"control": self._control}
        return {"u": self.u, **choice, **control, **as_fields(self.cloud, more)}

    def plot(
        self, ax: Axes | None = None, *, axis: int = 2, at: float | None = None, **style: Any
    ) -> Axes:
        """Draw u in colour, or on a line its graph. Holes are empty. Needs the extra ``plot``.

        In 3D it draws the slice where coordinate `axis` equals `at`, by default the middle one.
        `style` goes to Matplotlib.
        """
        from .. import _plot

        cloud = self.cloud
        if cloud.dim == 3:
            corners = cloud.points if cloud._periods is None else cloud._periods.bounds.T
            return _plot.plot_slice(corners, self, axis, at, ax, style)
        points, blocks, nodes = tiling(cloud, self._layout.kernels)
        if cloud.dim == 1:
            return _plot.plot_curve(points[:, 0], blocks[0], self.u[nodes], ax, style)
        return _plot.plot_values(points, triangles(blocks), self.u[nodes], ax, style)

    def plot_history(self, ax: Axes | None = None) -> Axes:
        """Draw the residual against the iteration. Needs the extra ``plot``."""
        from .._plot import plot_history

        return plot_history(self.history, ax)

    def __repr__(self) -> str:
        lines = [
            f"Solution on a {self.cloud}" + ("" if self.time is None else f" at t = {self.time:g}"),
            f"  u from {np.nanmin(self.u):.6g} to {np.nanmax(self.u):.6g}",
            f"  residual {self.residual:.1e} after {self.iterations} iterations",
            f"  narrow rows at {self.narrow_fraction:.1%} of the unknowns, "
            f"wide at {self.wide_fraction:.1%}",
        ]
        if self._order:
            lines.append(f"  order {self._order} at {self.accurate_fraction:.1%} of the unknowns")
        if self.constant:
            lines.append(f"  mean zero, with F = {self.constant:.3g}")
        return "\n".join(lines)


def save_series(
    path: str | os.PathLike[str],
    solutions: Iterable[Solution],
    fields: Callable[[Solution], Mapping[str, Data]] | None = None,
) -> None:
    """Write solutions as a time series for ParaView, whole or not at all.

    Parameters
    ----------
    path
        A ``.pvd`` or ``.xdmf`` file. The numbers go beside it, in a folder or an HDF5 file.
    solutions
        As from `evolve`; each is written as it comes. One with no time takes its place, 0, 1, ….
    fields
        ``fields(solution)`` gives more arrays to save, as for `Solution.save`.
    """
    if fields is not None and not callable(fields):
        raise TypeError("fields must be a function of a Solution that returns arrays by name")

    def steps() -> Iterator[tuple[float, Cloud, dict[str, Array], ModuleType]]:
        for k, solution in enumerate(solutions):
            if not isinstance(solution, Solution):
                raise TypeError(f"solutions must hold Solutions, not {type(solution).__name__}")
            time = float(k if solution.time is None else solution.time)
            values = solution._fields(None if fields is None else fields(solution))
            yield time, solution.cloud, values, solution._layout.kernels

    save_steps(Path(path), steps())


class ConvergenceError(RuntimeError):
    """The iteration did not converge. `solution` is its best iterate."""

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.args[0], self.solution)
