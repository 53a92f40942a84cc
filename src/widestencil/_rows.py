"""The stored form of linear rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ._locks import cached_property
from ._types import Floats, Ints, Mask

Scale: TypeAlias = Floats | float


@dataclass(frozen=True, eq=False)
class Rows:
    """Row i is Σ_k weights[i, k] (u[columns[i, k]] − u_i), so it sums to zero by construction."""

    columns: Ints
    weights: Floats
    wide: bool = False  # whether they are from a wide ring
    # Where rows quite unlike them are as good, so that they jump as u moves.
    tied: Mask | bool = False

    @cached_property
    def total(self) -> Floats:
        return np.einsum("nk->n", self.weights)


def stack_rows(size: int, nodes: Ints, parts: Sequence[tuple[Ints, Rows]]) -> Rows:
    """Rows from parts that each give some of them. The rest are empty."""
    width = max((rows.columns.shape[1] for _, rows in parts), default=1)
    columns, weights = np.repeat(nodes[:, None], width, axis=1), np.zeros((size, width))
    for where, rows in parts:
        columns[where, : rows.columns.shape[1]] = rows.columns
        weights[where, : rows.columns.shape[1]] = rows.weights
    return Rows(columns, weights, any(rows.wide for _, rows in parts))


def merge(parts: Sequence[tuple[Scale, Rows]]) -> list[tuple[Scale, Rows]]:
    """Add up the parts that have the same columns."""
    alike: dict[int, dict[int, tuple[Scale, Rows]]] = {}
    for scale, rows in parts:
        group = alike.setdefault(id(rows.columns), {})
        group[id(rows)] = (scale + group[id(rows)][0] if id(rows) in group else scale, rows)
    merged: list[tuple[Scale, Rows]] = []
    for first, *others in (list(group.values()) for group in alike.values()):
        if others:
            weights = np.reshape(first[0], (-1, 1)) * first[1].weights
            for scale, rows in others:
                weights += np.reshape(scale, (-1, 1)) * rows.weights
            first = (1.0, Rows(first[1].columns, weights))
        merged.append(first)
    return merged


Derivative = tuple[int, int]  # two axes, where -1 is none
VALUE: Derivative = (-1, -1)
# What the neighbours predict for the node, less its value. It vanishes on polynomials.
ROUGHNESS: Derivative = (-2, -2)


@dataclass(frozen=True)
class Weights:
    rows: dict[Derivative, Rows]
    usable: Mask

    def replaced(self, nodes: Ints, at: Ints, wider: "Weights") -> "Weights":
        """These with other rows `at` some places. The derivatives still share their columns."""
        rows, usable, everywhere = {}, self.usable.copy(), np.arange(len(nodes))
        usable[at] = wider.usable
        for d in self.rows:
            rows[d] = stack_rows(
                len(nodes), nodes, [(everywhere, self.rows[d]), (at, wider.rows[d])]
            )
            rows[d] = Rows(next(iter(rows.values())).columns, rows[d].weights)
        return Weights(rows, usable)

    def at(self, chosen: Mask) -> "Weights":
        rows = {d: Rows(r.columns[chosen], r.weights[chosen]) for d, r in self.rows.items()}
        return Weights(rows, self.usable[chosen])

    def reach(self, marked: Mask) -> Mask:
        """The rows that use a marked node."""
        distinct = {id(rows.columns): rows.columns for rows in self.rows.values()}
        return np.any([marked[columns].any(axis=1) for columns in distinct.values()], axis=0)


def gradient_of(dim: int) -> list[Derivative]:
    return [(a, -1) for a in range(dim)]


def hessian_of(dim: int) -> list[Derivative]:
    return [(a, b) for a in range(dim) for b in range(a, dim)]
