"""The search radii, in local spacings."""

import numpy as np

from .._checks import TooLargeError, check_memory
from .._rings import LARGEST_RING, Band
from .._types import Floats
from .layout import BALL_VOLUME, Layout

# The paper's C_n: a ball of radius C_n h holds a simplex round any line through its centre.
SIMPLEX_BALL = {2: 2.0, 3: 1 + 2 / np.sqrt(3)}


def first_order_band(dim: int) -> Band:
    """First derivatives keep a fixed angle, and so the nearest neighbours, to be O(h)."""
    return Band(1.0, 0.0, 1.8 if dim == 3 else 1.7, 2.0)


def half_width(steps: Floats, dim: int, interior: float) -> float:
    """L in spacings: the radius of a ball that would hold the interior nodes."""
    volume = interior * np.prod(steps / steps.max())
    return max(1.0, float(volume / BALL_VOLUME[dim]) ** (1 / dim))


def radius_for(layout: Layout, angle: float) -> float:
    """The radius that gives the angular resolution dθ: C_n h / sin(dθ / 2)."""
    return max(1.0, SIMPLEX_BALL[layout.dim] * layout.resolution / np.sin(angle / 2))


def widest_gap(radius: float) -> float:
    """The angle to allow between neighbours, if none was asked for: an arc of 3.5 spacings."""
    return min(2.0, 3.5 / radius)


def ring_size(layout: Layout, band: Band) -> float:
    """The neighbours to expect, far from the boundary."""
    steps = np.ones(1) if band.kind == "box" else layout.steps
    outer, dim = min(band.outer, 1e12), layout.dim
    size = BALL_VOLUME[dim] * (outer**dim - min(band.inner, outer - 1) ** dim)
    return float(size * np.prod(steps.max() / steps))


def check_size(layout: Layout, band: Band) -> None:
    rings, size = layout.ring_storage(band, ring_size(layout, band))
    needed = rings * size * (6 if layout.dim == 2 else 30)
    request = f"radius {band.radius:.3g} gives about {size:.3g} neighbours per node, which"
    cure = "use a smaller radius, a larger angular_resolution, or more equal spacings"
    check_memory(needed, request, cure)
    if size > LARGEST_RING:
        raise TooLargeError(
            f"{request} would need about {needed / 1e9:.3g} GB of memory, and is over the limit of "
            f"{LARGEST_RING:,}; {cure}"
        )
