"""How far the mass that a map carries lies from the target's."""

import numpy as np

from .._checks import warn
from .._threads import spans
from .._types import Floats
from .._vectors import lengths
from .densities import Field
from .targets import Target

# The user is told if it is further than this share of the usual move, and this share of a cell.
OF_MOVE, OF_CELL = 0.1, 0.25
# The most cosines along each axis.
WAVES = {2: 32, 3: 8}


def warn_if_misplaced(x: Floats, image: Floats, mass: Floats, target: Target, g: Field) -> None:
    """The distance is that of H⁻¹, which is Wasserstein's for densities that are nearly even."""
    (y, volumes), (low, high), dim = target.quadrature, target.bounds.T, target.dim
    cells = len(x) ** (1 / dim)
    count, wanted = min(int(cells / 2) + 1, WAVES[dim]), volumes * g(y)
    waves = np.pi * np.arange(count) / (high - low)[:, None]
    gap = _spectrum(image - low, mass, waves) - _spectrum(y - low, wanted / wanted.sum(), waves)
    index = np.indices([count] * dim).reshape(dim, -1).T[1:]
    slopes = lengths(np.pi * index / (high - low))
    miss = np.sqrt(2.0 ** (index > 0).sum(axis=1) @ (gap[1:] / slopes) ** 2)
    moves = image - x
    move = np.sqrt(mass @ lengths(moves - mass @ moves) ** 2)
    if miss > max(OF_MOVE * move, OF_CELL * volumes.sum() ** (1 / dim) / cells):
        warn(
            f"the nodes do not resolve target_density: the mass lands about {miss:.2g} from its "
            f"place, and moves by about {move:.2g}. Use a finer cloud, or make the rougher density "
            "the source and take the inverse"
        )


def _spectrum(x: Floats, weights: Floats, waves: Floats) -> Floats:
    """The weighted sum of each product of cosines, in C order."""
    total = np.zeros(waves.shape[1] ** len(waves))
    for lo, hi in spans(len(x), 4096):
        *others, last = np.cos(x[lo:hi].T[:, :, None] * waves[:, None])
        product = weights[lo:hi, None]
        for cosines in others:
            product = (product[:, :, None] * cosines[:, None]).reshape(hi - lo, -1)
        total += (product.T @ last).ravel()
    return total
