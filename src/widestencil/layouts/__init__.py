"""The kinds of node set. Each answers for itself what the schemes ask of a `Layout`."""

import numpy as np

from .._types import Mask
from ..geometry.cloud import Cloud
from ..neighbours.layout import Layout
from .cloud import CloudLayout
from .grid import GridLayout
from .line import LineLayout
from .tensor import TensorLayout


def make_layout(cloud: Cloud, backend: str, workers: int, owned: Mask | None = None) -> Layout:
    if owned is None and cloud._home is not None:
        owned = np.isin(np.arange(len(cloud)), cloud._originals)
    kind: type[Layout] = CloudLayout
    if cloud.dim == 1:
        kind = LineLayout
    elif cloud._lattice is not None:
        kind = GridLayout if cloud._lattice.ticks is None else TensorLayout
    return kind(cloud, backend, workers, owned)
