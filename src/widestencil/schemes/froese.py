"""Froese's scheme (2017): the best-aligned neighbour in each quadrant of a full disc.

The kernels use its weights, which are exact on (w·x)², on rings of the kind "disc".
"""

import numpy as np

from .._locks import cached_property
from .._rings import Band
from .._types import Floats
from ..geometry.cloud import Cloud
from ..neighbours.layout import Layout
from ..rows.directions import half_circle
from .fixed_directions import FixedDirections


class Froese(FixedDirections):
    name = "froese"

    @classmethod
    def check_options(cls, cloud: Cloud, radius: float | None, band: str | None) -> None:
        if cloud.dim != 2:
            raise ValueError('scheme="froese" is defined in 2D only; elsewhere use "barycentric"')
        super().check_options(cloud, radius, band)

    @staticmethod
    def default_radius(layout: Layout, width: float) -> float:
        return max(2.5, 0.7 * width ** (1 / 2))  # the error is R + dθ

    @staticmethod
    def make_band(layout: Layout, radius: float, gap: float, kind: str | None) -> Band:
        return Band(radius, 0, radius, gap, "disc")

    @cached_property
    def directions(self) -> Floats:
        return half_circle(2 * int(np.ceil(np.pi * self.band.radius)))
