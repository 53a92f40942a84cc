"""Maps with known answers, and the monitors of the literature."""

import numpy as np

import widestencil as ws

SQUARE = ws.Box([(-0.5, 0.5)] * 2)


def _q(z):
    """Benamou, Froese and Oberman's q, and its first two derivatives."""
    cos, sin, pi = np.cos(8 * np.pi * z), np.sin(8 * np.pi * z), np.pi
    q = (-(z**2) / (8 * pi) + 1 / (256 * pi**3) + 1 / (32 * pi)) * cos + z * sin / (32 * pi**2)
    return q, (z**2 - 1 / 4) * sin, 2 * z * sin + 8 * pi * (z**2 - 1 / 4) * cos


def waved(x):
    (a, da, _), (b, db, _) = _q(x[:, 0]), _q(x[:, 1])
    return x + 4 * np.column_stack([da * b, a * db])


def waves(x):
    """The density that `waved` makes uniform."""
    (a, da, dda), (b, db, ddb) = _q(x[:, 0]), _q(x[:, 1])
    return (1 + 4 * dda * b) * (1 + 4 * a * ddb) - (4 * da * db) ** 2


def ring(x):
    return 1 + 10 / np.cosh(np.minimum(200 * abs((x * x).sum(axis=1) - 1 / 16), 300)) ** 2


def bell(x):
    return 1 + 50 / np.cosh(np.minimum(100 * (x * x).sum(axis=1), 300)) ** 2


def square(side):
    return ws.Cloud.grid(SQUARE.bounds, side)


def unevenness(points, side, monitor):
    """The deviation of area times monitor over a moved grid's cells, as a share of its mean."""
    y = points.reshape(side, side, 2)
    a, b = y[1:, 1:] - y[:-1, :-1], y[:-1, 1:] - y[1:, :-1]
    middle = (y[1:, 1:] + y[:-1, :-1] + y[:-1, 1:] + y[1:, :-1]) / 4
    product = (a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]).ravel() * monitor(
        middle.reshape(-1, 2)
    )
    return product.std() / product.mean()
