"""Positive rows from a linear programme at each node, on more neighbours until it is solved."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._moments import Programmes, monomials
from .._types import Floats, Ints, Mask
from ..neighbours.candidates import Candidates, near_in_sight
from ..neighbours.layout import Layout
from .fluxes import Columns, Fluxes

# A row all but ignores its condition if it has less than this share of a flat wall's flux.
SCANT = 0.25


class Slack(NamedTuple):
    """Matrices that a row may add to the one asked for, at a price."""

    matrices: Floats
    price: float


class Attempt(NamedTuple):
    neighbours: int
    slack: Slack | None = None


class Solved:
    """The rows of some nodes for some matrices each, filled in by one attempt after another."""

    def __init__(
        self,
        layout: Layout,
        fluxes: Fluxes | None,
        nodes: Ints,
        targets: Floats,
        cubic: float,
        isotropic: bool = False,
    ) -> None:
        self.layout, self.fluxes, self.nodes = layout, fluxes, nodes
        self.targets, self.cubic, self.isotropic = np.ascontiguousarray(targets), cubic, isotropic
        shape = (len(nodes), targets.shape[1], len(monomials(layout.dim, cubic > 0)))
        self.columns, self.weights = np.empty(shape, np.intc), np.zeros(shape)
        self.columns[:] = nodes[:, None, None]
        self.solved = np.zeros(shape[:2], bool)
        # The matrices for which the rows are exact.
        self.matrices = self.targets
        self._flux: list[tuple[Floats, Ints, Ints]] = []

    def pending(self) -> Ints:
        return np.flatnonzero(~self.solved.all(axis=1))

    def try_all(self, attempts: Sequence[Attempt]) -> None:
        for attempt in attempts:
            self.attempt(self.pending(), attempt)

    def attempt(self, rows: Ints, attempt: Attempt, drift: Floats | None = None) -> None:
        """Solve what is unsolved at some rows. `drift` has one entry for each of them, or one."""
        inside = self.layout.boundary[self.nodes[rows]] == 0
        # Across a thin wall u is as smooth as along it, so errors there count in plain lengths.
        # A grid's axes may have unlike units.
        plain = not self.layout.symmetric
        for chosen, at_wall, round_ in (
            (inside, False, False),
            (~inside | self._beside_flux(rows), True, plain),
            (~inside & plain, True, False),
        ):
            chosen = chosen & ~self.solved[rows].all(axis=1)
            if chosen.any():
                given = drift if drift is None or len(drift) == 1 else drift[chosen]
                self._solve(rows[chosen], attempt, given, self.fluxes if at_wall else None, round_)

    def _beside_flux(self, rows: Ints) -> Mask:
        return (
            np.zeros(len(rows), bool)
            if self.fluxes is None
            else self.fluxes.beside[self.nodes[rows]]
        )

    def _solve(
        self,
        rows: Ints,
        attempt: Attempt,
        drift: Floats | None,
        fluxes: Fluxes | None,
        round_: bool,
    ) -> None:
        layout, nodes = self.layout, self.nodes[rows]
        targets = self.targets if len(self.targets) == 1 else self.targets[rows]
        if found := layout.along(nodes, targets, attempt.neighbours):
            near = Candidates(nodes, *found).in_sight(layout)
        else:
            near = near_in_sight(layout, nodes, attempt.neighbours, self.isotropic)
        extra = self._extra_columns(near, attempt, fluxes)
        given = Programmes(
            layout.points,
            *near,
            targets,
            np.zeros((1, layout.dim)) if drift is None else np.ascontiguousarray(drift),
            self.cubic,
            round_,
            np.searchsorted(extra.row, np.arange(len(nodes) + 1)).astype(np.int64),
            *extra[2:],
        )
        columns, weights, solved = layout.kernels.positive_weights(given)
        solved &= ~self.solved[rows]
        if fluxes is not None:
            self._insist(rows, given, fluxes, extra, (columns, weights, solved))
        if len(extra.row):
            i, k, place = np.nonzero((columns < 0) & solved[..., None])
            self._take_extra(rows[i], k, extra, -1 - columns[i, k, place], weights[i, k, place])
            columns[i, k, place], weights[i, k, place] = nodes[i], 0
        if len(rows) == len(self.nodes) and not self.solved.any() and not len(extra.row):
            self.columns, self.weights, self.solved = columns, weights, solved
            return
        i, k = np.nonzero(solved)
        self.columns[rows[i], k], self.weights[rows[i], k] = columns[i, k], weights[i, k]
        self.solved[rows[i], k] = True

    def _insist(
        self,
        rows: Ints,
        given: Programmes,
        fluxes: Fluxes,
        extra: Columns,
        found: tuple[Ints, Floats, Mask],
    ) -> None:
        """Neighbours surround a node on a concave wall, so its row could leave out the condition.
        Where one has too little flux, solve again with the least amount already taken."""
        (columns, weights, solved), near = found, Candidates(*given[1:4])
        row, face, amount = fluxes.least(near, given.targets)
        is_flux = np.append(extra.face >= 0, False)[np.where(columns < 0, -1 - columns, -1)]
        least = np.bincount(row, amount, len(rows))
        wanting = solved & ((weights * is_flux).sum(axis=2) < SCANT * least[:, None])
        if not wanting.any():
            return
        drift = np.broadcast_to(given.drift, (len(rows), self.layout.dim)).copy()
        np.subtract.at(drift, row, amount[:, None] * fluxes.normal[face])
        again = self.layout.kernels.positive_weights(given._replace(drift=drift))
        wanting &= again[2]
        columns[wanting], weights[wanting] = again[0][wanting], again[1][wanting]
        at, k = np.nonzero(wanting[row])
        self._flux.append((amount[at], rows[row[at]] * solved.shape[1] + k, face[at]))

    def _extra_columns(self, near: Candidates, attempt: Attempt, fluxes: Fluxes | None) -> Columns:
        size, dim = len(near.nodes), self.layout.dim
        matrices, price = attempt.slack or Slack(np.zeros((0, dim, dim)), 0)
        row = np.repeat(np.arange(size), len(matrices))
        extra = Columns(
            row,
            np.full(len(row), -1),
            np.zeros((len(row), dim)),
            np.tile(-matrices, (size, 1, 1)),
            np.zeros((len(row), dim, dim, dim)),
            np.full(len(row), float(price)),
        )
        if fluxes is None:
            return extra
        both = [
            np.concatenate(pair) for pair in zip(fluxes.columns(near, attempt.neighbours), extra)
        ]
        order = np.argsort(both[0], kind="stable")
        return Columns._make(array[order] for array in both)

    def _take_extra(self, i: Ints, k: Ints, extra: Columns, used: Ints, amount: Floats) -> None:
        flux: Mask = extra.face[used] >= 0
        self._flux.append(
            (amount[flux], (i * self.solved.shape[1] + k)[flux], extra.face[used[flux]])
        )
        if not flux.all():
            self.own_matrices()
            added = -amount[~flux, None, None] * extra.second[used[~flux]]
            np.add.at(self.matrices, (i[~flux], k[~flux]), added)

    def own_matrices(self) -> None:
        """Give each node its own copy of `matrices`, to be changed."""
        if self.matrices is self.targets:
            self.matrices = np.broadcast_to(
                self.targets, (len(self.nodes), *self.targets.shape[1:])
            ).copy()

    @property
    def flux(self) -> csr_array | None:
        """The β, with a row for each matrix of each node and a column for each face."""
        if self.fluxes is None or not self._flux:
            return None
        amount, row, face = map(np.concatenate, zip(*self._flux))
        return csr_array((amount, (row, face)), (self.solved.size, len(self.fluxes.node)))
