"""Coefficients whose sign keeps an equation elliptic."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import positive_number, real_array
from .._types import Data, Floats
from ..geometry.data import depends_on_time, warn_if_frozen
from ..operators.operators import NOISE, Operators


def non_negative(ops: Operators, data: Data, name: str) -> Floats:
    """The sampled data, with negative rounding noise set to zero."""
    return without_noise(ops, ops.sample(data, name), name)


def decay(ops: Operators, data: Data) -> Floats:
    """The c of −c u. A time step has a decay of its own, which may outweigh a negative one."""
    return non_negative(ops, data, "c") if ops._time is None else ops.sample(data, "c")


def without_noise(ops: Operators, values: Floats, name: str) -> Floats:
    # Data that are nothing but noise have no size of their own to be measured against.
    noise = max(NOISE * np.median(abs(values)) if len(values) else 0, 1e-10 * values.max(initial=0))
    noise = noise if values.max(initial=0) > 1e-13 else 1e-13
    ops.require(
        values >= -noise, f"{name} is negative", f"the equation is elliptic only for {name} >= 0"
    )
    return np.maximum(values, 0)


def positive(ops: Operators, data: Data, name: str) -> Floats:
    values = ops.sample(data, name)
    ops.require(values > 0, f"{name} is not positive", f"the equation needs {name} > 0")
    return values


def checked_if_constant(data: Data, name: str) -> Data:
    """Refuse a constant that is not positive at once, without waiting for a cloud."""
    if not callable(data) and np.ndim(data) == 0:
        positive_number(data, name)
    return data


def matrix_field(ops: Operators, data: Data, name: str) -> Floats:
    """Symmetric matrices, from matrices or from numbers that multiply the identity."""
    dim, grid = ops.dim, ops._layout.given._image_shape

    def matrices(given: ArrayLike, over_grid: bool = False) -> Floats:
        values = real_array(given, name)
        if dim > 1 and (values.ndim < 2 or (over_grid and values.shape == grid)):
            with np.errstate(invalid="ignore"):  # infinity is refused when it is sampled
                return values[..., None, None] * np.eye(dim)
        return values

    field: Data
    if not callable(data):
        if dim > 1 and real_array(data, name).shape == (dim,):
            raise ValueError(f"{name} is a vector; for a diagonal matrix, give np.diag({name})")
        field = matrices(data, over_grid=True)
    elif depends_on_time(data):
        field = lambda x, t: matrices(data(x, t))  # noqa: E731
    else:
        if ops._time is not None:
            warn_if_frozen(data, name)
        field = lambda x: matrices(data(x))  # noqa: E731
    return symmetric(ops, ops.sample(field, name, (dim, dim)), name)


def symmetric(ops: Operators, matrices: Floats, name: str) -> Floats:
    if ops.dim > 1:
        skew = abs(matrices - matrices.swapaxes(1, 2)).max(axis=(1, 2))
        tolerance = 10 * NOISE * abs(matrices).max(initial=0)
        ops.require(skew <= tolerance, f"{name} is not symmetric", f"give ({name} + {name}.T) / 2")
    return matrices
