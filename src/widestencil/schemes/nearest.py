"""Oberman's scheme (2008): a direction is snapped to the nearest lattice vector."""

import numpy as np

from .._locks import cached_property
from .._rings import Band
from .._rows import Rows
from .._types import Floats
from ..geometry.cloud import Cloud
from ..neighbours.layout import Layout
from ..rows.directions import frames_among, lattice_directions
from .fixed_directions import FixedDirections


class Nearest(FixedDirections):
    name = "nearest"

    @classmethod
    def check_options(cls, cloud: Cloud, radius: float | None, band: str | None) -> None:
        if cloud._lattice is None or cloud._lattice.ticks is not None:
            raise ValueError('scheme="nearest" needs a Cloud.grid; on clouds use "barycentric"')
        if radius is not None and radius % 1:
            raise ValueError(f'scheme="nearest" needs a whole number for radius, not {radius}')
        super().check_options(cloud, radius, band)

    @staticmethod
    def default_radius(layout: Layout, width: float) -> float:
        return max(2, round(0.8 * width ** (1 / 3)))  # the error is R² + dθ

    @staticmethod
    def make_band(layout: Layout, radius: float, gap: float, kind: str | None) -> Band:
        return Band(radius, 0, np.sqrt(layout.dim) * np.ceil(radius) + 0.01, np.pi, "box")

    @cached_property
    def directions(self) -> Floats:
        return lattice_directions(self.layout.steps, int(np.ceil(self.band.radius)))

    @cached_property
    def frames(self) -> Floats:
        if not self.layout.cubic:
            raise ValueError(
                'scheme="nearest" has too few orthogonal directions for this equation when the '
                'spacings differ; use "barycentric"'
            )
        return frames_among(self.directions)

    def second(self, w: Floats) -> Rows:
        choices = self.directions
        nearest = self.layout.each(
            lambda lo, hi: abs(w[lo:hi] @ choices.T).argmax(axis=1), len(w), len(choices)
        )
        return super().second(choices[np.concatenate(nearest)])
