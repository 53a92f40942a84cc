"""The default scheme: the narrowest rows that are monotone and exact on quadratics.

Only the degenerate part of an equation, which has no such rows, takes barycentric ones.
"""

import hashlib
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

from .._families import Controls
from .._locks import cached_property
from .._rings import Rings
from .._types import Floats, Ints
from ..neighbours.adjacency import STRETCHED
from ..neighbours.layout import Layout
from ..neighbours.radii import check_size, first_order_band, half_width
from ..rows.cloud_families import CloudFamilies, cloud_families
from ..rows.fluxes import Fluxes
from ..rows.positive import PositiveRows, positive_rows
from .barycentric import Barycentric
from .scheme import Scheme

Built = TypeVar("Built")

# The sets of rows that are remembered for the next solve or time step; and the most nodes for which
# that is worth their memory.
REMEMBERED, LARGEST_REMEMBERED = 6, 200_000


class Shaped(Barycentric):
    """Barycentric rows on rings of the shape of the cells."""

    @cached_property
    def wide(self) -> Rings:
        return self.layout.shaped_rings(self.band)

    @cached_property
    def narrow(self) -> Rings:
        return self.layout.shaped_rings(first_order_band(self.layout.dim))


class Positive(Scheme):
    name = "positive"

    def __init__(self, layout: Layout, paper: Barycentric, shaped: Barycentric) -> None:
        super().__init__(layout, shaped.band, shaped.width)
        self._paper, self._shaped = paper, shaped
        self._rows: dict[bytes, Any] = {}

    @classmethod
    def build(
        cls,
        layout: Layout,
        interior: float,
        radius: float | None = None,
        angle: float | None = None,
        kind: str | None = None,
    ) -> Self:
        width = half_width(layout.steps, layout.dim, interior)
        paper = Barycentric(
            layout, Barycentric.choose_band(layout, width, radius, angle, kind), width
        )
        if radius is not None or angle is not None:
            check_size(layout, paper.band)
        if layout.aspect.max(initial=1) == 1:
            return cls(layout, paper, paper)
        width = half_width(np.ones(1), layout.dim, interior)
        return cls(
            layout,
            paper,
            Shaped(layout, Barycentric.choose_band(layout, width, radius, angle, kind), width),
        )

    @property
    def paper(self) -> Barycentric:
        if not len(self.layout.cloud.interior):
            raise ValueError("the cloud has no interior nodes, and so no rings; use a finer mesh")
        check_size(self.layout, self._paper.band)
        return self._paper

    @property
    def shaped(self) -> Barycentric:
        return self._shaped

    def prepare(self) -> None:
        # The nodes of a domain or a mesh are sure to be surrounded.
        if self.layout.cloud._domain is None and self.layout.cloud._cells is None:
            _ = self.shaped.narrow
            if len(self.layout.points) > LARGEST_REMEMBERED and self.layout.owns_all:
                del self.shaped.narrow  # only a drift needs them again

    def reach(self) -> Floats:
        return self.shaped.narrow.outer

    def restricted(self, rows: Ints) -> Self:
        shaped = self.shaped.restricted(rows)
        paper = shaped if self._paper is self.shaped else self._paper.restricted(rows)
        return type(self)(shaped.layout, paper, shaped)

    def coarsened(self, layout: Layout, factor: int) -> Self:
        if self.layout.aspect.max() > STRETCHED:
            raise ValueError("the cells are stretched, and a sample of the nodes would not be")
        coarse = self.shaped.coarsened(layout, factor)
        return type(self)(layout, coarse, coarse)

    def linear(
        self, fluxes: Fluxes | None, nodes: Ints, diffusion: Floats, drift: Floats
    ) -> PositiveRows:
        return self._remembered(
            lambda: positive_rows(self.layout, fluxes, nodes, diffusion, drift),
            fluxes,
            nodes,
            diffusion,
            drift,
        )

    def families(self, fluxes: Fluxes | None, nodes: Ints, controls: Controls) -> CloudFamilies:
        """Those far from any flux are remembered apart, since only the fluxes may have changed."""

        def inner() -> CloudFamilies:
            closed_form = self.layout.lattice_families(nodes, controls)
            rest = ~near
            for family in closed_form:
                rest[family.nodes] = False
            found = cloud_families(self.layout, None, nodes[rest[nodes]], controls)
            return found._replace(families=closed_form + found.families)

        def outer() -> CloudFamilies:
            rest = near.copy()
            for family in far.families:
                rest[family.nodes] = False
            return cloud_families(self.layout, fluxes, nodes[rest[nodes]], controls)

        near = np.zeros(len(self.layout.points), bool)
        if fluxes:
            self.layout.prepare_near()
            near = fluxes.beside | (self.layout.boundary > 0)
        far = self._remembered(inner, None, nodes, np.array(controls), near)
        if not fluxes:
            return far
        rest = self._remembered(outer, fluxes, nodes, np.array(controls))
        return CloudFamilies(far.families + rest.families, np.append(far.short, rest.short))

    def _remembered(
        self, build: Callable[[], Built], fluxes: Fluxes | None, *given: np.ndarray
    ) -> Built:
        if len(self.layout.points) > LARGEST_REMEMBERED:
            return build()
        digest = hashlib.blake2b()
        for array in (
            *given,
            *((fluxes.node, fluxes.normal, fluxes.a, fluxes.free) if fluxes else ()),
        ):
            digest.update(repr(array.shape).encode() + array.tobytes())
        # Threads may share a scheme, so the dictionary is replaced and never changed.
        key, known = digest.digest(), self._rows
        found = known[key] if key in known else build()
        self._rows = dict(
            [*((k, v) for k, v in known.items() if k != key), (key, found)][-REMEMBERED:]
        )
        return found

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rows": {}}
