"""Type aliases shared by the whole package."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]  # a mask, as the kernels take it
# A constant, an array over all nodes, or a function of an (n, dim) array.
Data: TypeAlias = ArrayLike | Callable[..., ArrayLike]
