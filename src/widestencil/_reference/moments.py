"""Positive weights with given moments."""

import numpy as np

from .._moments import EXACT, RIDGE, TIE_BREAK, Programmes, monomials
from .._rings import SKEW
from .._types import Floats, Ints, Mask
from .simplex import linprog


def positive_weights(given: Programmes) -> tuple[Ints, Floats, Mask]:
    """Columns and weights, shape (nodes, matrices, monomials); and which programmes were solved.

    A column is a node, or −1 − c for the extra column c. Unused places have the node itself.
    """
    size, count, dim = len(given.nodes), given.targets.shape[1], given.points.shape[1]
    powers = monomials(dim, given.cubic > 0)
    columns = np.tile(given.nodes[:, None, None], (1, count, len(powers)))
    weights, solved = np.zeros(columns.shape), np.zeros((size, count), bool)
    targets = np.broadcast_to(given.targets, (size, count, dim, dim))
    drifts = np.broadcast_to(given.drift, (size, dim))
    for i, node in enumerate(given.nodes):
        found = given.found[given.start[i] : given.start[i + 1]]
        extra = np.arange(given.extra[i], given.extra[i + 1])
        v = given.points[found] - given.points[node]
        covariance = v.T @ v / max(len(v), 1)
        if given.round:
            covariance = np.eye(dim) * covariance.trace() / dim
        if not (covariance.diagonal() > 0).all():
            continue
        whiten = np.linalg.inv(np.linalg.cholesky(covariance * (1 + RIDGE * np.eye(dim))))
        y = v @ whiten.T
        others = _moments(
            whiten, powers, given.first[extra], given.second[extra], given.third[extra]
        )
        third = np.eye(len(powers))[powers[:, 2] < dim]
        slack = given.cubic * (1 + TIE_BREAK * np.arange(len(third)))
        matrix = np.vstack(
            [np.c_[y, np.ones(len(y))][:, powers].prod(axis=2), others, third, -third]
        )
        norms = np.linalg.norm(others[:, powers[:, 2] == dim], axis=1)
        length = np.linalg.norm(y @ SKEW[:dim, :dim].T, axis=1)
        cost = np.concatenate([length**4, given.price[extra] * norms, slack, slack])
        names = np.concatenate([found, -1 - extra])
        wanted = _moments(whiten, powers, np.tile(drifts[i], (count, 1)), targets[i])
        for k, target in enumerate(wanted):
            scale = abs(target).max()
            x = linprog(matrix.T[None], target[None] / scale, cost[None])[0]
            solved[i, k] = abs(x @ matrix - target / scale).max() < 10 * EXACT
            used = np.flatnonzero((x[: len(names)] > 0) & solved[i, k])
            columns[i, k, : len(used)], weights[i, k, : len(used)] = names[used], scale * x[used]
    return columns, weights, solved


def _moments(
    whiten: Floats, powers: Ints, first: Floats, second: Floats, third: Floats | None = None
) -> Floats:
    """What first·∇ + second : D² + third : D³ makes of each monomial in y, at the node."""
    dim = len(whiten)
    table = np.zeros((len(first), dim + 1, dim + 1, dim + 1))
    table[:, :dim, dim, dim] = first @ whiten.T
    table[:, :dim, :dim, dim] = 2 * whiten @ second @ whiten.T
    if third is not None:
        table[:, :dim, :dim, :dim] = 6 * np.einsum("pa,qb,rc,nabc->npqr", *[whiten] * 3, third)
    return table[:, powers[:, 0], powers[:, 1], powers[:, 2]]
