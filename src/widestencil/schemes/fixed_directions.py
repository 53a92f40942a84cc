"""What the two rival schemes share: every node tries the same directions."""

from abc import abstractmethod

import numpy as np

from .._locks import cached_property
from .._types import Floats
from ..geometry.cloud import Cloud
from .barycentric import Barycentric
from .scheme import Extreme


class FixedDirections(Barycentric):
    """First derivatives stay barycentric."""

    @classmethod
    def check_options(cls, cloud: Cloud, radius: float | None, band: str | None) -> None:
        if band is not None:
            raise ValueError(
                f'band has no meaning for scheme="{cls.name}", which has no inner radius'
            )

    @cached_property
    @abstractmethod
    def directions(self) -> Floats: ...

    @cached_property
    def arm(self) -> Floats:
        raise ValueError(
            f'scheme="{self.name}" has no infinity Laplacian, which needs a ring with an inner '
            'radius; use "barycentric"'
        )

    def extremes(self, u: Floats, centre: Floats) -> tuple[Extreme, Extreme]:
        return self._extreme(u, centre, 1)[0], self._extreme(u, centre, -1)[0]

    def _extreme(self, u: Floats, centre: Floats, sign: int) -> tuple[Extreme, Floats]:
        signs = np.full((len(self.layout.nodes), 2), float(sign))
        w = self.best_frame(u, centre, signs, self.directions[:, None])[:, 0]
        rows = self.second(w)
        return Extreme(self.apply(rows, u) + rows.total * (u - centre)[self.layout.nodes], rows), w

    def _fill_eigenvectors(self, u: Floats, values: Floats, w: Floats) -> None:
        at = self.layout.order[self.layout.nodes]
        for side, sign in enumerate((1, -1)):
            extreme, w[side, at] = self._extreme(u, u, sign)
            values[side, at] = extreme.value
