"""Exact solves in one dimension, where the factors do not fill in."""

import numpy as np
from scipy.linalg.lapack import dgbsv
from scipy.sparse.linalg import splu

from .._types import Floats
from .jacobian import Jacobian

# A row that reaches further has wrapped round, or leads to another regime.
WIDEST = 8


def solve(jacobian: Jacobian, b: Floats) -> Floats | None:
    """None if the matrix is singular."""
    size, entries = len(b), [(np.arange(len(b)), np.arange(len(b)), np.ones(len(b)))]
    for nodes, parts in jacobian.rows:
        at = jacobian.unknown[nodes]
        for scale, rows in parts:
            columns = jacobian.unknown[rows.columns]
            weights = rows.weights * (-scale / jacobian.diagonal[at])[:, None]
            kept = (columns >= 0) & (weights != 0)
            entries.append((at[np.nonzero(kept)[0]], columns[kept], weights[kept]))
    row, column, weight = map(np.concatenate, zip(*entries))
    reach = int(abs(row - column).max())
    if reach > WIDEST:
        try:
            return splu(jacobian.to_csr().tocsc()).solve(b)
        except RuntimeError:
            return None
    height = 3 * reach + 1  # LAPACK's layout, with room for the pivots' fill
    band = np.bincount(column * height + 2 * reach + row - column, weight, height * size)
    _, _, x, failure = dgbsv(reach, reach, band.reshape(size, height).T, b, overwrite_ab=True)
    return None if failure else x
