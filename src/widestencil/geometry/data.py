"""Turn a constant, an array over the nodes, or a function into values at some nodes."""

import inspect
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from .._checks import real_array, require, warn
from .._types import Data, Floats, Ints, Mask
from .cloud import Cloud


def arguments(data: object) -> int:
    """The number that a function needs; none for other data."""
    if not callable(data):
        return 0
    try:
        parameters = inspect.signature(data).parameters.values()
    except ValueError:
        return 1
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


def depends_on_time(data: object) -> bool:
    """Whether it is a function of (x, t)."""
    return arguments(data) == 2


def warn_if_frozen(data: Callable[..., ArrayLike], name: str) -> None:
    """``lambda x, t=0`` may mean a function of time, or one that holds a value of t."""
    with suppress(ValueError):
        second = list(inspect.signature(data).parameters.values())[1:2]
        if second and second[0].name in ("t", "time") and arguments(data) == 1:
            warn(
                f"{name}'s argument {second[0].name} has a default, so it is not given the time. "
                "Remove the default if it should be, and rename it if not"
            )


def sample(
    cloud: Cloud,
    nodes: Ints,
    data: Data,
    name: str,
    shape: tuple[int, ...] = (),
    time: float | None = None,
    infinite: bool = False,
) -> Floats:
    """Checked values of shape ``(len(nodes), *shape)``, or ``(1, *shape)`` for a constant."""
    values = raw_values(cloud, nodes, data, name, shape, time)
    holds = usable(values, infinite)
    if not holds.all():
        require(holds, cloud._names(nodes), f"{name} is NaN or infinite", "it must be finite")
    return values


def usable(values: Floats, infinite: bool = False) -> Mask:
    holds = ~np.isnan(values) if infinite else np.isfinite(values)
    return np.asarray(holds.all(axis=tuple(range(1, values.ndim))))


def raw_values(
    cloud: Cloud,
    nodes: Ints,
    data: Data,
    name: str,
    shape: tuple[int, ...],
    time: float | None,
    x: Floats | None = None,
) -> Floats:
    """Values that may not be finite. A function is called at x, if that is given."""
    if not len(nodes):
        return np.zeros((0, *shape))
    if cloud._home is not None and cloud._given and cloud._given._periods:
        x = None if x is None else cloud._given._periods.wrap(x)
        return raw_values(cloud._given, cloud._home[nodes], data, name, shape, time, x)
    if callable(data):
        x = np.take(cloud.points, nodes, axis=0) if x is None else x
        if depends_on_time(data) and time is None:
            raise TypeError(f"{name} takes two arguments; give a function of one (n, dim) array")
        if time is not None and name != "initial":
            warn_if_frozen(data, name)
        later = [time] if depends_on_time(data) else []
        values = on_line(real_array(data(x, *later), name), cloud.dim, shape)
        if values.shape not in (shape, (len(nodes), *shape)):
            raise ValueError(
                f"{name} must return shape {(len(nodes), *shape)} for points of shape {x.shape}, "
                f"not {values.shape}"
            )
        if values.shape == shape and len(x) > 1:
            _require_constant(values, [data(one, *later) for one in (x[:1], x[-1:])], name)
    else:
        values = on_line(real_array(data, name), cloud.dim, shape)
        if values.shape != shape:
            values = _over_nodes(cloud, nodes, values, name, shape)
    return values.reshape(-1, *shape)


def on_line(values: Floats, dim: int, shape: tuple[int, ...]) -> Floats:
    """In one dimension a number, a vector and a matrix are all alike."""
    if dim > 1 or max(shape + values.shape[1:], default=1) > 1:
        return values
    return values.reshape(shape if values.size == 1 else (-1, *shape))


def _require_constant(value: Floats, at_single_points: list[ArrayLike], name: str) -> None:
    """One value for all points is a constant, unless it is a sum or a norm over them."""
    for single in at_single_points:
        if not np.array_equal(np.ravel(single), value.ravel(), equal_nan=True):
            raise ValueError(
                f"{name} returns one value for all the points, but it depends on them; return one "
                "for each row of x, as np.linalg.norm(x, axis=1) does"
            )


def _over_nodes(
    cloud: Cloud, nodes: Ints, array: Floats, name: str, shape: tuple[int, ...]
) -> Floats:
    lattice = cloud._lattice
    if cloud._owned is not None:
        return _over_ranks(cloud, cloud._owned, nodes, array, name, shape)
    if cloud._mask is not None and array.shape == (*cloud._mask.shape, *shape):
        return array[cloud._mask][nodes]
    if lattice and array.shape == (*lattice.shape, *shape):
        fault = f"{name} has the grid's shape, and so no value"
        cure = "give a function or an array over all nodes when the boundary is refined"
        require(nodes < lattice.size, nodes, fault, cure)
        return array.reshape(-1, *shape)[nodes]
    if array.shape != (len(cloud), *shape):
        raise ValueError(
            f"{name} has shape {array.shape}; give a constant of shape {shape}, an array over all "
            f"nodes of shape {(len(cloud), *shape)}, or a function of the points"
        )
    return array[nodes]


def _over_ranks(
    cloud: Cloud, owned: Mask, nodes: Ints, array: Floats, name: str, shape: tuple[int, ...]
) -> Floats:
    grid = cloud._cell.shape if cloud._cell else cloud._lattice and cloud._lattice.whole
    whole = [(cloud._total, *shape), *([(*grid, *shape)] if grid else [])]
    if array.shape in whole:
        return array.reshape(-1, *shape)[cloud._names(nodes)]
    if array.shape != (owned.sum(), *shape):
        raise ValueError(
            f"{name} has shape {array.shape}; give a constant, a function, or an array over all "
            f"{cloud._total} nodes or over this rank's {owned.sum()}"
        )
    # Any valid number will do in the halo, whose values come from their owners.
    values = np.ones((len(cloud), *shape))
    values[owned] = array
    return values[nodes]
