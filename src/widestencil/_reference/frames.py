"""The best of a fixed set of orthogonal frames at each node."""

import numpy as np

from .._rings import Rings
from .._threads import spans
from .._types import Floats, Ints
from .cone import Batch, dot


def lowest_shift(d: Floats, f: Floats) -> tuple[Floats, Floats]:
    """−μ, where μ is the root of Π(d_i + μ) = f that leaves every factor ≥ 0; and the factors."""
    least = d.min(axis=-1)
    above = d - least[..., None]
    ordered = np.sort(above, axis=-1)
    p, q = ordered[..., -2], ordered[..., -1]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if d.shape[-1] == 2:
            x = 2 * f / (q + np.sqrt(q * q + 4 * f))
        else:
            # x (x + p) (x + q) is convex, so Newton's method falls to the root from above.
            x = np.minimum(np.cbrt(f), np.minimum(np.sqrt(f / q), f / (p * q)))
            for _ in range(8):
                x -= (x * (x + p) * (x + q) - f) / ((x + p) * (x + q) + x * (2 * x + p + q))
    x = np.where(f > 0, x, 0)
    return least - x, above + x[..., None]


def best_frame(
    rings: Rings,
    u: Floats,
    centre: Floats,
    frames: Floats,
    parameters: Floats,
    choice: Ints,
    lo: int,
    hi: int,
) -> None:
    """The frame that minimises a function of its second derivatives d.

    With one parameter f per row the function is `lowest_shift`. With two, it is the sum of the d
    times the first where they are negative and the second where they are positive.
    """
    for first, last in spans(hi - lo, 1 + 2_000_000 // (rings.largest * frames.size)):
        rows = slice(lo + first, lo + last)
        batch = Batch(rings, rows.start, rows.stop)
        w = np.tile(frames.reshape(-1, batch.dim), (last - first, 1, 1))
        places, weights = batch.second(w)
        d = dot(weights, batch.at(batch.rise(u, centre), places)).reshape(-1, *frames.shape[:2])
        given = parameters[rows, None, None]
        if parameters.shape[1] == 1:
            cost = lowest_shift(d, given[..., 0, 0])[0]
        else:
            cost = (d * np.where(d > 0, given[..., 1], given[..., 0])).sum(axis=-1)
        choice[rows] = cost.argmin(axis=1)
