"""Checks of what users pass in, and the wording of the errors."""

import inspect
import numbers
import warnings
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from ._machine import available_memory
from ._types import Floats, Ints, Mask

Choice = TypeVar("Choice")
Array = TypeVar("Array", bound=np.ndarray[Any, Any])


class TooLargeError(MemoryError, ValueError):
    """A request refused for its size: a bad argument, and a lack of memory."""


def name_nodes(nodes: Ints, noun: str = "node") -> str:
    nodes = np.unique(nodes)
    listed = ", ".join(map(str, nodes[:8]))
    if len(nodes) == 1:
        return f"{noun} {listed}"
    return f"{noun}s {listed}" + (f" and {len(nodes) - 8:,} more" if len(nodes) > 8 else "")


def name_place(points: Floats) -> str:
    """One of some points, and the box round them if they are spread out."""
    one, low, high = (
        "(" + ", ".join(f"{c:.6g}" for c in x + 0.0) + ")"
        for x in (points[len(points) // 2], points.min(axis=0), points.max(axis=0))
    )
    return f"at {one}" if low == high else f"at {one} and elsewhere between {low} and {high}"


def require(holds: Mask | np.bool_, nodes: Ints, fault: str, cure: str, noun: str = "node") -> None:
    if not holds.all():
        where = name_nodes(nodes[~np.broadcast_to(holds, nodes.shape)], noun)
        raise ValueError(f"{fault} at {where}; {cure}")


def one_of(value: Choice, name: str, choices: Collection[Choice]) -> Choice:
    if not (value is None or isinstance(value, str | numbers.Integral)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def real_array(value: object, name: str) -> Floats:
    """The value as float64. It may share the caller's memory, so it is not to be written to."""
    if np.ma.is_masked(value):
        value = np.ma.filled(np.ma.asarray(value, float), np.nan)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged; its rows must have equal shapes") from None
    if array.dtype.kind not in "biuf":
        found = f"an array of {array.dtype}" if array.ndim else type(value).__name__
        raise TypeError(f"{name} must be made of real numbers, not {found}")
    return array.astype(np.float64, copy=False)


def finite_array(value: object, name: str) -> Floats:
    array = real_array(value, name)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def positive_number(value: object, name: str) -> float:
    array = real_array(value, name)
    if array.ndim or not 0 < array < np.inf:
        raise ValueError(f"{name} must be one finite number above zero, not {value!r}")
    return float(array)


def whole_number(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def check_dimension(dim: int, name: str) -> None:
    if dim not in (1, 2, 3):
        raise ValueError(
            f"{name} has dimension {dim}, but only 1, 2 and 3 are supported; give at most 3 "
            "coordinates for each point"
        )


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


def check_memory(needed: float, request: str, cure: str) -> None:
    # Small requests skip the look-up.
    if needed > 1e8 and needed > (memory := available_memory()):
        raise TooLargeError(
            f"{request} would need about {needed / 1e9:.3g} GB of memory, and this process may use "
            f"{memory / 1e9:.3g} GB; {cure}"
        )


def warn(message: str) -> None:
    """Warn at the line of the user's that led here."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("widestencil"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
