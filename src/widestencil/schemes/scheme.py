"""What every monotone scheme provides, on the layout's own numbering."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from scipy.sparse import coo_array, csr_array

from .._rings import Band
from .._rows import Rows, Scale
from .._types import Floats, Ints
from ..geometry.cloud import Cloud
from ..neighbours.layout import Layout

if TYPE_CHECKING:
    from .barycentric import Barycentric


@dataclass(frozen=True)
class Extreme:
    """The optimum over directions at each row, and the row that attains it."""

    value: Floats
    rows: Rows


class Scheme(ABC):
    """`width` is the cloud's half-width in spacings, and `band` holds the radii of its rings."""

    name: ClassVar[str]

    def __init__(self, layout: Layout, band: Band, width: float) -> None:
        self.layout, self.band, self.width = layout, band, width
        # Accurate weights by order, and CFL bounds by kind of row.
        self.cache: dict[Any, Any] = {}

    @classmethod
    @abstractmethod
    def build(
        cls,
        layout: Layout,
        interior: float,
        radius: float | None = None,
        angle: float | None = None,
        kind: str | None = None,
    ) -> Self:
        """`interior` counts the interior nodes of the whole cloud, on every rank."""

    @classmethod  # noqa: B027
    def check_options(cls, cloud: Cloud, radius: float | None, band: str | None) -> None:
        """Refuse a cloud or a setting that the scheme is not defined for."""

    @property
    @abstractmethod
    def paper(self) -> "Barycentric":
        """The scheme whose rings and derivatives `Stencils` shows."""

    @property
    def shaped(self) -> "Barycentric":
        """The scheme whose wide rings equations use."""
        return self.paper

    @abstractmethod
    def restricted(self, rows: Ints) -> Self:
        """The same scheme at some of the rows, sharing the rings that have been built."""

    @abstractmethod
    def coarsened(self, layout: Layout, factor: int) -> "Scheme":
        """A scheme for a first guess, on a layout with `factor` times fewer nodes."""

    @abstractmethod
    def prepare(self) -> None:
        """Build what every equation will need, so that a bad cloud is reported at once."""

    def reach(self) -> Floats:
        """At each row, the length of the rings that every equation needs."""
        return self.paper.wide.outer

    def check(self, u: Floats) -> None:
        """An equation of the user's own could pass anything on, and the kernels trust it."""
        if not isinstance(u, np.ndarray) or u.shape != (len(self.layout.points),):
            raise TypeError(
                "operators take the u that the equation was given; pass it on unchanged"
            )

    def apply(self, rows: Rows, u: Floats, nodes: Ints | None = None) -> Floats:
        self.check(u)
        nodes = self.layout.nodes if nodes is None else nodes
        values, kernel = np.empty(len(nodes)), self.layout.kernels.differences
        self.layout.each(
            lambda lo, hi: kernel(nodes, rows.columns, rows.weights, u, values, lo, hi),
            len(nodes),
            rows.columns.shape[1] / 2,
        )
        return values

    def matrix(self, nodes: Ints, parts: list[tuple[Scale, Rows]], diagonal: Floats) -> csr_array:
        """Scaled rows, less a diagonal, as an (N, N) matrix in the cloud's numbering."""
        order, size = self.layout.given_order, len(self.layout.given)
        values = np.hstack(
            [-diagonal[:, None], *(np.reshape(s, (-1, 1)) * r.weights for s, r in parts)]
        )
        columns = np.hstack([nodes[:, None], *(rows.columns for _, rows in parts)])
        at = (np.repeat(order[nodes], columns.shape[1]), order[columns.ravel()])
        matrix = coo_array((values.ravel(), at), shape=(size, size)).tocsr()
        matrix.eliminate_zeros()
        return matrix
