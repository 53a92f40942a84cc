"""The search radii, in local spacings."""

from dataclasses import dataclass

import numpy as np

from .._checks import TooLargeError, check_memory
from .._rings import LARGEST_RING
from .layout import BALL_VOLUME, Layout

# The paper's C_n: a ball of radius C_n h holds a simplex round any line through its centre.
SIMPLEX_BALL = {2: 2.0, 3: 1 + 2 / np.sqrt(3)}
# The paper's resolution h, in spacings. Its tables take half a spacing on grids.
CLOUD_RESOLUTION, GRID_RESOLUTION = 0.7, 0.5
# The default radius on a cloud over (L / h)^(1/3). In 3D a wider ring costs its square.
CLOUD_RADIUS = {2: 1.33, 3: 1.0}


@dataclass(frozen=True)
class Band:
    """Neighbours lie beyond `inner` (boundary nodes excepted) and within `outer`."""

    radius: float
    inner: float
    outer: float
    gap: float  # a ring with a wider angle than this is widened
    kind: str = "narrow"


def first_order_band(dim: int) -> Band:
    """First derivatives keep a fixed angle, and so the nearest neighbours, to be O(h)."""
    return Band(1.0, 0.0, 1.8 if dim == 3 else 1.7, 2.0)


def half_width(layout: Layout, interior: int) -> float:
    """L in spacings: the radius of a ball that would hold the interior nodes."""
    step = layout.lattice.step if layout.lattice else np.ones(1)
    volume = interior * np.prod(step / step.max())
    return max(1.0, float(volume / BALL_VOLUME[layout.dim]) ** (1 / layout.dim))


def default_radius(layout: Layout, scheme: str, width: float) -> float:
    """The radius that balances the spatial error with the angular one."""
    if scheme == "nearest":  # R² + dθ
        return max(2, round(0.8 * width ** (1 / 3)))
    if scheme == "froese":  # R + dθ
        return max(2.5, 0.7 * width ** (1 / 2))
    if layout.lattice and layout.dim == 2:  # R² + dθ²
        return max(2.0, 0.6 * width ** (1 / 2))
    if layout.lattice:  # where short lattice vectors leave wider gaps
        return 1.5 + 0.65 * width ** (1 / 2)
    return max(2.0, CLOUD_RADIUS[layout.dim] * (width / CLOUD_RESOLUTION) ** (1 / 3))  # R + dθ²


def choose_band(
    layout: Layout,
    scheme: str,
    width: float,
    radius: float | None,
    angle: float | None,
    kind: str | None,
) -> Band:
    h = GRID_RESOLUTION if layout.lattice else CLOUD_RESOLUTION
    if angle is not None:
        radius = max(1.0, SIMPLEX_BALL[layout.dim] * h / np.sin(angle / 2))
    elif radius is None:
        radius = default_radius(layout, scheme, width)
    gap = angle or min(2.0, 3.5 / radius)
    if scheme == "nearest":
        band = Band(radius, 0, np.sqrt(layout.dim) * np.ceil(radius) + 0.01, np.pi, "box")
    elif scheme == "froese":
        band = Band(radius, 0, radius, gap, "disc")
    else:
        kind = kind or ("wide" if layout.lattice else "narrow")
        # On grids the wide band is r ± 1 in any dimension, as in the paper's tables.
        half = h * (1 if kind == "narrow" else 2 if layout.lattice else SIMPLEX_BALL[layout.dim])
        band = Band(radius, max(0.0, radius - half), radius + half, gap, kind)
    _check_size(layout, band)
    return band


def ring_size(layout: Layout, band: Band) -> float:
    """The neighbours to expect, far from the boundary."""
    step = layout.lattice.step if layout.lattice and band.kind != "box" else np.ones(1)
    outer, dim = min(band.outer, 1e12), layout.dim
    size = BALL_VOLUME[dim] * (outer**dim - min(band.inner, outer - 1) ** dim)
    return float(size * np.prod(step.max() / step))


def _check_size(layout: Layout, band: Band) -> None:
    size, rings = ring_size(layout, band), float(len(layout.nodes))
    if layout.lattice:
        reach = 2 * min(band.outer, 1e12) * layout.lattice.step.max() / layout.lattice.step + 1
        rings = min(rings, float(np.minimum(reach, layout.lattice.shape).prod()))
        if band.radius <= max(layout.lattice.whole):  # a thin grid cuts its rings short
            size = min(size, float(np.minimum(reach, layout.lattice.shape).prod()))
    needed = rings * size * (6 if layout.dim == 2 else 30)
    request = f"radius {band.radius:.3g} gives about {size:.3g} neighbours per node, which"
    cure = "use a smaller radius, a larger angular_resolution, or more equal spacings"
    check_memory(needed, request, cure)
    if size > LARGEST_RING:
        raise TooLargeError(
            f"{request} would need about {needed / 1e9:.3g} GB of memory, and is over the limit of "
            f"{LARGEST_RING:,}; {cure}"
        )
