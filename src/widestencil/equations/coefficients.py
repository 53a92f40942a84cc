"""Coefficients whose sign keeps an equation elliptic."""

import numpy as np

from .._checks import positive_number
from .._types import Data, Floats
from ..operators.operators import NOISE, Operators


def non_negative(ops: Operators, data: Data, name: str) -> Floats:
    """The sampled data, with negative rounding noise set to zero."""
    values = ops.sample(data, name)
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
