"""Positive stencils for linear operators, with barycentric rows where there are none."""

from typing import NoReturn

from .._rings import Rings
from .._rows import Rows, Scale
from .._types import Floats
from .._vectors import lengths
from ..rows.positive import positive_rows
from .barycentric import Barycentric


class Positive(Barycentric):
    name = "positive"
    cheap_to_rebuild = False

    def prepare(self) -> None:
        """Rings are needed only where the scheme falls back on them."""

    def linear(self, diffusion: Floats, drift: Floats) -> list[tuple[Scale, Rows]]:
        if not diffusion.any():
            return super().linear(diffusion, drift)
        rows, done, centred = positive_rows(self.layout, diffusion, drift)
        wide = self._diffusion(diffusion, diffusion.any(axis=(1, 2)) & ~done)
        return [(1.0, rows), *wide, *self._drift(drift, lengths(drift) * ~centred)]

    def extremes(self, u: Floats, centre: Floats) -> NoReturn:
        _refuse("eigenvalues")

    def best_frame(self, u: Floats, centre: Floats, parameters: Floats, frames: Floats) -> NoReturn:
        _refuse("eigenvalues")

    def least_slope(self, rings: Rings, u: Floats, centre: Floats) -> NoReturn:
        _refuse("gradient norm")


def _refuse(what: str) -> NoReturn:
    raise ValueError(
        f'scheme="positive" has no {what}: it is for Linear and Poisson, and Max, Min and '
        'Obstacle of them; use scheme="barycentric", with order=2 for accuracy'
    )
