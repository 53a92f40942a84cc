from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Ints

_Singles: TypeAlias = NDArray[np.float32]

class Matrix:
    mirror: int
    def __init__(self, size: int, room: int) -> None: ...
    def pack(
        self,
        parts: list[tuple[Floats, Ints, Floats]],
        unknown: Ints,
        diagonal: Floats,
        decay: Floats,
        lo: int,
        hi: int,
    ) -> None: ...
    def copy(self, start: Ints, columns: Ints, values: Floats, lo: int, hi: int) -> None: ...
    def links_in(self, lo: int, hi: int) -> int: ...
    def multiply(
        self, x: Floats, y: Floats, other: Floats, lo: int, hi: int
    ) -> tuple[float, float]: ...
    def factor(self, lo: int, hi: int) -> None: ...
    def smooth(self, b: Floats, x: Floats, change: _Singles, lo: int, hi: int) -> None: ...
    def prolong(
        self, coarse: Floats, group: Ints, factor: float, add: int, x: Floats, lo: int, hi: int
    ) -> None: ...
    def invert(self) -> Floats | None: ...
    def count_visits(self, weight: _Singles, sweeps: int) -> None: ...
    def link_lengths(self, key: Ints, stride: int) -> Floats: ...
    def aggregate(self, key: Ints, bits: int, group: Ints, lo: int, hi: int) -> int: ...
    def coarsen(
        self,
        coarse: Matrix,
        group: Ints,
        share: _Singles,
        key: Ints,
        coarse_key: Ints,
        coarse_weight: _Singles,
        begin: int,
        end: int,
        filled: int,
        whole: bool,
        lo: int,
        hi: int,
    ) -> None: ...
    def close_gaps(self) -> None: ...

class Cycle:
    def __init__(
        self,
        matrix: Matrix,
        group: Ints,
        share: _Singles,
        inverse: Floats | None,
        coarse: Cycle | None,
        twice: bool,
        factor: float,
    ) -> None: ...
    def run(self, b: Floats, times: int) -> Floats: ...

def restrict(r: Floats, group: Ints, share: _Singles, coarse: Floats, lo: int, hi: int) -> None: ...
def advance(
    step: float, z: Floats, image: Floats, x: Floats, r: Floats, other: Floats, lo: int, hi: int
) -> tuple[float, float]: ...
def redirect(
    beta: float, omega: float, r: Floats, image: Floats, p: Floats, lo: int, hi: int
) -> None: ...
