"""Sets of numbers, by sorting. NumPy's own hash them, which is many times slower."""

import numpy as np

from ._types import Ints


def distinct(numbers: Ints) -> Ints:
    ordered = np.sort(numbers, axis=None)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def union(first: Ints, second: Ints) -> Ints:
    return distinct(np.concatenate([first, second]))
