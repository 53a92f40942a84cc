"""The public face of a discretisation."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .. import _progress
from .._checks import name_nodes, one_of, positive_number, whole_number
from .._machine import available_cores
from .._rows import Rows
from .._types import Data, Floats, Ints
from ..geometry.cloud import Cloud
from ..geometry.data import sample
from ..geometry.periodic import unrolled
from ..geometry.pins import with_pins
from ..layouts import make_layout
from ..neighbours.layout import Layout
from ..rows.normal import inward_rows
from .barycentric import Barycentric
from .froese import Froese
from .line import Line
from .nearest import Nearest
from .positive import Positive
from .scheme import Scheme

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCHEMES: dict[str, type[Scheme]] = {
    kind.name: kind for kind in (Barycentric, Nearest, Froese, Positive)
}


class Eigenvalues(NamedTuple):
    """The extreme eigenvalues of the Hessian and their unit directions; NaN on the boundary."""

    min: Floats
    max: Floats
    min_direction: Floats
    max_direction: Floats


class Stencils:
    """Monotone derivatives on a cloud. Pass one to `solve` to choose or reuse a discretisation.

    Parameters
    ----------
    cloud
        The nodes.
    scheme
        ``"positive"`` is second-order, and uses wide rings only for the degenerate part of an
        equation. ``"barycentric"`` is the paper's, and ``"nearest"`` (grids only) and ``"froese"``
        (2D only) are its rivals. The default is the first; or the second, if one of the next three
        arguments is given.
    radius
        The middle of the ring of neighbours, in local spacings. By default it grows with the
        number of nodes, as convergence requires.
    angular_resolution
        The paper's dθ in radians, from which the radius then follows.
    band
        The ring's half-thickness: ``"narrow"`` is h, ``"wide"`` is C_n h, and ``"even"`` is the
        wide ring without its spikes. The default is narrow on clouds and wide on grids.
    backend
        ``"compiled"``, or ``"reference"`` for the same results from NumPy and Qhull.
    workers
        Threads; by default, one for each core at its disposal. Results do not depend on it.
    """

    def __init__(
        self,
        cloud: Cloud,
        *,
        scheme: str | None = None,
        radius: float | None = None,
        angular_resolution: float | None = None,
        band: str | None = None,
        backend: str = "compiled",
        workers: int | None = None,
    ) -> None:
        if not isinstance(cloud, Cloud):
            raise TypeError(f"cloud must be a Cloud, not {type(cloud).__name__}; see ws.Cloud")
        options = check_options(cloud, scheme, radius, angular_resolution, band)
        workers = available_cores() if workers is None else whole_number(workers, "workers", 1)
        with _progress.display():
            layout = make_layout(unrolled(cloud, radius=options[1]), backend, workers)
            self._scheme = make_scheme(layout, len(layout.nodes), *options)
            self._scheme.prepare()
        self._options = options
        # The scheme for the interior groups that were pinned last.
        self._pinned: dict[tuple[str, ...], Scheme] = {}

    def _with_pins(self, names: tuple[str, ...]) -> Scheme:
        known, layout = self._pinned, self._scheme.layout
        if names not in known:
            cloud = with_pins(layout.cloud, names)
            layout = make_layout(cloud, layout.backend, layout.workers)
            self._pinned = known = {names: make_scheme(layout, len(layout.nodes), *self._options)}
        return known[names]

    @property
    def cloud(self) -> Cloud:
        """The nodes."""
        return self._scheme.layout.given

    @property
    def radius(self) -> float:
        """The radius in use, in local spacings."""
        return float(self._scheme.paper.band.radius)

    def first(self, w: Data) -> csr_array:
        """The upwind derivative D_w u = Σ ξ_j (u_j − u_0), with ξ = V⁻¹w ≥ 0.

        `w` is one vector or one per node, and is normalised. Boundary rows are empty.
        """
        return self._directional(w, self._scheme.paper.first)

    def second(self, w: Data) -> csr_array:
        """D_ww u = 2 (D_w u + D_−w u) / (t_p + t_m) on the wide ring, with t = 1 / Σξ.

        `w` is as for `first`. Boundary rows are empty.
        """
        return self._directional(w, self._scheme.paper.second)

    def _directional(self, w: Data, derivative: Callable[[Floats], Rows]) -> csr_array:
        layout = self._scheme.layout
        given = sample(layout.cloud, layout.order[layout.nodes], w, "w", (layout.dim,))
        rows = derivative(layout.directions(given))
        return self._scheme.matrix(layout.nodes, [(1.0, rows)], rows.total)

    def normal(self) -> csr_array:
        """The outward normal derivative, −D_w u for w = −n. Interior rows are empty."""
        layout = self._scheme.layout
        nodes = np.flatnonzero(layout.boundary & layout.owned).astype(np.intc)
        rows = inward_rows(layout, nodes, layout.cloud.normals[layout.order[nodes]])
        return self._scheme.matrix(nodes, [(-1.0, rows)], -rows.total)

    def eigenvalues(self, u: Data) -> Eigenvalues:
        """The least and the greatest D_ww u over directions w, at each interior node."""
        layout = self._scheme.layout
        given = layout.sample(u, "u")
        power = np.frexp(abs(given).max())[1]  # the kernels take squares
        values, directions = self._scheme.paper.eigenvectors(np.ldexp(given, -power))
        return Eigenvalues(*map(layout.fill_seams, (*np.ldexp(values, power), *directions)))

    def neighbours(self, node: int) -> Ints:
        """The nodes in one interior node's wide ring; in 2D, anticlockwise."""
        layout = self._scheme.layout
        if whole_number(node, "node", 0) not in self.cloud.interior:
            raise ValueError(f"node {node} is not an interior node, so it has no ring")
        place = np.flatnonzero((layout.given_order == node) & layout.owned)[0]
        if layout.dim == 1:
            return layout.given_order[[place - 1, place + 1]].astype(np.intp)
        rings = self._scheme.paper.wide
        ring = rings.ring_of[np.searchsorted(layout.nodes, place)]
        offsets = rings.offsets[rings.start[ring] :][: rings.count[ring]]
        return layout.given_order[place + offsets].astype(np.intp)

    def plot(self, node: int, ax: Axes | None = None) -> Axes:
        """Draw one node's ring among the nodes near it. Needs the extra ``plot``."""
        from .._plot import plot_ring

        return plot_ring(self.cloud.points, node, self.neighbours(node), ax)

    def __repr__(self) -> str:
        layout = self._scheme.layout
        title = f"{self._scheme.name} stencils ({layout.backend}) on a {self.cloud}"
        if not len(layout.nodes) or layout.dim == 1:
            return title
        rings, band = self._scheme.shaped.wide, self._scheme.band
        gap = np.arccos(np.clip(rings.cosine, -1, 1))[rings.ring_of]
        count = rings.count[rings.ring_of]
        unmet = layout.names(layout.nodes[rings.unmet[rings.ring_of]])
        lines = {
            "wide radii": f"{band.inner:.3g} to {band.outer:.3g} spacings "
            f"(radius {band.radius:.3g}); "
            f"outer length {rings.outer.min():.3g} to {rings.outer.max():.3g}",
            "neighbours": f"{count.mean():.0f} on average, {count.max()} at most",
            "angular resolution": f"{np.median(gap):.3g} rad typical, {gap.max():.3g} at worst",
            "request not met": f"at {name_nodes(unmet)}" if len(unmet) else "nowhere",
            "memory": f"{rings.nbytes / 1e6:.3g} MB",
        }
        return "\n".join([title, *(f"  {name:<20}{text}" for name, text in lines.items())])


def as_stencils(on: Cloud | Stencils) -> Stencils:
    if not isinstance(on, Cloud | Stencils):
        raise TypeError(f"on must be a Cloud or Stencils, not {type(on).__name__}; see ws.Cloud")
    return on if isinstance(on, Stencils) else Stencils(on)


def scheme_for(on: Cloud | Stencils, pins: Callable[[Cloud], tuple[str, ...]]) -> Scheme:
    """`pins` names the interior groups of a cloud that count as boundary."""
    if isinstance(on, Cloud):
        names = pins(on)
        return Stencils(with_pins(unrolled(on), names) if names else on)._scheme
    stencils = as_stencils(on)
    names = pins(stencils.cloud)
    return stencils._with_pins(names) if names else stencils._scheme


def check_options(
    cloud: Cloud, scheme: str | None, radius: float | None, angle: float | None, band: str | None
) -> tuple[str, float | None, float | None, str | None]:
    if scheme is None:
        scheme = "positive" if radius is None and angle is None and band is None else "barycentric"
    one_of(scheme, "scheme", SCHEMES)
    one_of(band, "band", (None, "narrow", "wide", "even"))
    if radius is not None and angle is not None:
        raise ValueError("give radius or angular_resolution, not both: each fixes the other")
    if radius is not None and (radius := positive_number(radius, "radius")) < 1:
        raise ValueError(f"radius counts local spacings, and must be at least 1, not {radius}")
    if angle is not None and (angle := positive_number(angle, "angular_resolution")) >= np.pi:
        raise ValueError(f"angular_resolution is in radians, and must be below pi, not {angle}")
    SCHEMES[scheme].check_options(cloud, radius, band)
    return scheme, radius, angle, band


def make_scheme(
    layout: Layout,
    interior: int,
    name: str,
    radius: float | None,
    angle: float | None,
    band: str | None,
) -> Scheme:
    return (Line if layout.dim == 1 else SCHEMES[name]).build(layout, interior, radius, angle, band)
