"""The sizes of a problem's data. They keep a huge iterate from loosening its own stopping test."""

import numpy as np

from .._types import Floats
from .equations import Equations
from .system import System

# Data that are this many times the rest are a penalty; and a u that is, is huge.
GAP = 1e4
# No more than so many groups of sizes are looked through for a gap.
GROUPS = 4
# Data below this, both outright and beside the largest, are the rounding of a zero, as of sin π.
NOISE = 1e-12
# So are these on the boundary, where data are taken a hair inside.
BESIDE_ZERO = 1e-7


def data_sizes(system: System, equations: Equations) -> Floats:
    """About how large each datum alone would make u: Dirichlet values, and F at u = 0."""
    with np.errstate(all="ignore"):
        pieces = equations.pieces(np.zeros(len(system.unknown)))
        value = abs(system.collect(pieces, lambda term: term.value))
        diagonal = system.collect(pieces, lambda term: term._diagonal())
        decay = system.collect(pieces, lambda term: term._decays())
        diagonal = np.where(
            diagonal > 0, diagonal, system.greatest(diagonal.max(initial=0))[0] or 1
        )
        sizes = value / np.maximum(diagonal / equations.stiffness, decay)
    sizes[~np.isfinite(sizes)] = 0
    least = BESIDE_ZERO * min(system.greatest(sizes.max(initial=0))[0], 1)
    sizes[(sizes < least) & (system.layout.boundary[system.free] > 0)] = 0
    return np.concatenate([sizes, abs(system.values)])


def below_penalty(system: System, sizes: Floats) -> float | None:
    """The size of the data that a penalty dwarfs: the greatest below the first wide gap."""
    level = top = system.greatest(sizes.max(initial=0))[0]
    sizes = sizes[sizes > NOISE * min(level, 1)]
    for _ in range(GROUPS):
        low = sizes * GAP < level
        below, minus_least = system.greatest(
            sizes[low].max(initial=0), -sizes[~low].min(initial=np.inf)
        )
        if 0 < below * GAP < -minus_least:
            return below
        level = -minus_least
    # Data that rise smoothly show no gap. Then only their size in the user's units gives a hint.
    least = max(-system.greatest(-sizes.min(initial=np.inf))[0], 1)
    return least if GAP * least < top else None
