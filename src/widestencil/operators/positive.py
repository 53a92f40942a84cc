"""Operators from positive rows, with barycentric ones for what is degenerate."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Self

import numpy as np

from .._families import Controls
from .._locks import cached_property
from .._rings import Rings
from .._rows import Rows, Scale, stack_rows
from .._types import Floats, Ints, Mask
from .._vectors import lengths, unit
from ..neighbours.fans import fans
from ..rows.cloud_families import SHELLS, CloudFamilies, laplacian_rows
from ..rows.directions import half_circle, icosahedral
from ..rows.fluxes import Fluxes
from ..rows.positive import PositiveRows, upwind_rows
from ..rows.sources import row_scales
from ..schemes.barycentric import NEGLIGIBLE
from ..schemes.positive import Positive
from .free_rows import WithFreeRows
from .operators import NOISE, Operator
from .optimum import Active, Optimum
from .policy import maximiser
from .ring_rows import RingRows
from .terms import Term, best

# Of a matrix with no positive row, the part whose eigenvalues are within this ratio tries again.
ROUND = 10
# A matrix within this ratio should have a row, and it is a fault of the nodes if it has none.
DEFINITE = 40
# In cells, the reach of the lattice vectors to the nearest nodes: the axes and the diagonals.
NEAREST = 1.8
# They decide an eigenvalue only if they beat the wide rows by this factor, as at a kink or where it
# is zero. Near ties between rows so unlike would move one cell in each Newton step.
HANDICAP = 2.0
# The directions of |∇u| at a boundary node in 2D, over half a turn.
SLOPES = 8


class PositiveOperators(WithFreeRows):
    _scheme: Positive

    def __init__(
        self, scheme: Positive, fluxes: Fluxes | None, time: float | None, solving: bool
    ) -> None:
        super().__init__(scheme, fluxes, time, solving)
        self._short = np.zeros(len(self._rows), bool)
        self._families: dict[Controls, CloudFamilies] = {}

    def _doubtful(self) -> Mask:
        # Round cells lack rows only beside the boundary, where an O(1) error costs O(h²).
        return self._short & (self._layout.aspect[self._rows] > 1)

    def _borrow(self, other: Self) -> None:
        if not (self._fluxes or other._fluxes):
            self._families = other._families

    def _known_laplacian(self) -> Rows | None:
        """On scattered nodes, the first row of a family is the identity's."""
        if self._layout.symmetric or self._fluxes or not self._families:
            return None
        return laplacian_rows(next(iter(self._families.values())).families, self._rows, self.dim)

    def _zero(self, u: Floats) -> Term:
        return Term(np.zeros(len(self._rows)))

    def _sum(self, operators: list[Operator]) -> Operator:
        return lambda u: reduce(add, [operator(u) for operator in operators or [self._zero]])

    def _rings(self, where: Mask | np.bool_) -> RingRows | None:
        """Rings at the interior rows among some. The boundary rows among them are not served."""
        self._lacking |= where
        marked = where & self._inside
        return RingRows(self._scheme.shaped, self._rows, marked) if marked.any() else None

    @cached_property
    def _everywhere(self) -> RingRows:
        return RingRows(self._scheme.shaped, self._rows, self._inside)

    def _on_rings(
        self, where: Mask | np.bool_, build: Callable[[RingRows], Operator]
    ) -> list[Operator]:
        if (rings := self._rings(where)) is None:
            return []
        operator = build(rings)
        return [lambda u: rings.lift(operator(u))]

    def _scaled(self, scale: Scale, rows: Rows) -> Operator:
        return lambda u: self._fixed(rows)(u) * scale

    def _with_flux(self, found: PositiveRows) -> Operator:
        return lambda u: Active.of(found.rows, found.flux, self._fluxes).term(
            self._scheme, self._rows, u
        )

    def _second(self, w: Floats) -> Operator:
        return self._linear(w[:, :, None] * w[:, None], np.zeros((1, self.dim)))

    def _linear_rows(self, diffusion: Floats, drift: Floats) -> Operator:
        plain = not drift.any() and np.array_equal(diffusion, np.eye(self.dim)[None])
        if plain and (rows := self._known_laplacian()) is not None:
            self._narrow = True
            return self._fixed(rows)
        operators, diffuses = [], np.asarray(diffusion.any(axis=(1, 2)))
        if diffuses.any():
            found = self._scheme.linear(self._fluxes, self._rows, diffusion, drift)
            self._diffuses |= found.done
            self._narrow |= bool(found.done.any())
            if found.changed is not None and found.changed.any() and not drift.any():
                definite = self._layout.anisotropy(self._rows, diffusion) < DEFINITE
                self._short |= found.changed & definite
            operators = [
                self._with_flux(found),
                *self._degenerate(diffusion, diffuses & ~found.done),
            ]
            drift = drift * ~found.centred[:, None] if drift.any() else drift
        return self._sum(operators + self._upwind(drift))

    def _carrying(
        self, f: Floats, derivatives: Operator, diffusion: Floats | None, drift: Floats | None
    ) -> Operator:
        layout, nodes = self._layout, self._rows
        if diffusion is None:
            return derivatives

        def rows_for(matrix: Floats) -> tuple[Rows, Floats | None]:
            found = self._scheme.linear(self._fluxes, nodes, matrix[None], np.zeros((1, self.dim)))
            return found.rows, Active.of(found.rows, found.flux, self._fluxes).decay

        scale = row_scales(layout, nodes, f, diffusion, drift, rows_for)
        return derivatives if scale is None else lambda u: derivatives(u) * scale

    def _degenerate(self, diffusion: Floats, where: Mask) -> list[Operator]:
        """In the cells' metric A = Σ λ w wᵀ. Positive rows take what they can of each λ."""
        if (rings := self._rings(where)) is None:
            return []
        layout, nodes, diffusion = self._layout, self._rows[rings.places], rings.take(diffusion)
        self._short[rings.places] |= layout.anisotropy(nodes, diffusion) < DEFINITE
        metric = layout.metric(nodes)
        whiten = np.linalg.inv(metric)
        spectrum, vectors = np.linalg.eigh(whiten @ diffusion @ whiten.swapaxes(1, 2))
        spectrum = np.where(spectrum > NEGLIGIBLE * spectrum[:, -1:], spectrum, 0)
        vectors, operators = metric @ vectors, []
        narrow = np.minimum(spectrum, ROUND * spectrum[:, :1])
        if narrow.any():
            matrices = vectors * narrow[:, None] @ vectors.swapaxes(1, 2)
            found = self._scheme.linear(None, nodes, matrices, np.zeros((1, self.dim)))
            operators.append(self._scaled(1.0, rings.spread_rows(found.rows)))
            spectrum = spectrum - narrow * found.done[:, None]
        for k in np.flatnonzero(spectrum.any(axis=0)):
            w = vectors[..., k]
            rows = rings.spread_rows(rings.scheme.second(unit(w)))
            operators.append(self._scaled(rings.spread(spectrum[:, k] * lengths(w) ** 2), rows))
        return operators

    def _upwind(self, drift: Floats) -> list[Operator]:
        drifts, operators = np.broadcast_to(drift.any(axis=1), len(self._rows)), []
        if (drifts & self._inside).any():
            rings = self._everywhere
            for scale, rows in rings.scheme.linear(
                np.zeros((1, self.dim, self.dim)), rings.take(drift)
            ):
                operators.append(self._scaled(rings.spread(scale), rings.spread_rows(rows)))
        edge = self._edge[drifts[self._edge] & ~self._unbound[self._edge]]
        if (drifts & self._unbound).any():
            operators.append(self._free_drift(drift))
        if self._fluxes and len(edge):
            given = np.broadcast_to(drift, (len(self._rows), self.dim))[edge]
            found = upwind_rows(self._layout, self._fluxes, self._rows, edge, given)
            self._lacking[edge] |= ~found.done[edge]
            operators.append(self._with_flux(found))
        return operators

    @cached_property
    def _unbound(self) -> Mask:
        """The free rows that have no other face."""
        if not self._fluxes or not self._free.any():
            return self._free
        return self._free & ~np.isin(self._rows, self._fluxes.node[~self._fluxes.free])

    def _free_drift(self, drift: Floats) -> Operator:
        """Upwind rows on the fans. The ghost's share is the outward part, which is dropped."""
        at, rings = self._fans
        given = np.broadcast_to(drift, (len(self._rows), self.dim))[at] * self._unbound[at, None]
        found = self._scheme.shaped.upwind(rings, given)
        return self._fixed(self._without_ghosts(found))

    def _without_ghosts(self, found: Rows) -> Rows:
        at, rings = self._fans
        real = found.columns < len(self._layout.points)
        rows = Rows(np.where(real, found.columns, rings.nodes[:, None]), found.weights * real)
        return stack_rows(len(self._rows), self._rows, [(at, rows)])

    def _optimum(self, controls: Controls, parameter: Floats) -> Optimum:
        if controls not in self._families:
            self._families[controls] = self._scheme.families(self._fluxes, self._rows, controls)
        found = self._families[controls]
        optimum = Optimum(
            self._scheme, self._fluxes, self._rows, found.families, parameter, controls.determinant
        )
        self._diffuses |= optimum.covered
        self._narrow = True
        self._short[np.searchsorted(self._rows, found.short)] = True
        self._short |= self._inside & ~optimum.covered
        return optimum

    def _within_ratio(self, small: Floats, large: Floats) -> tuple[Optimum | None, Floats]:
        """The optimum for eigenvalues from `small` to at most `large`; and that greatest one."""
        ratio = SHELLS[self.dim][-1].ratio
        reached = np.minimum(large, ratio * small)
        if not reached.any():
            return None, reached
        parameter = np.divide(small, reached, out=np.ones(len(reached)), where=reached > 0)
        optimum = self._optimum(Controls(False, min(ratio, 1 / parameter.min())), parameter)
        return optimum, reached if optimum.covered.all() else reached * optimum.covered

    def _pucci(self, alpha: Floats) -> Operator:
        if self.dim == 3:  # the middle eigenvalue has no weight
            weights = np.ones(1), alpha
            return lambda u: reduce(add, map(Term.__mul__, self.eigenvalues(u), weights))
        if (alpha == 1).all():
            return self.linear(np.eye(2))
        return self._pair(alpha, np.ones(1))

    def _pair(self, greatest: Floats, least: Floats) -> Operator:
        """greatest Λ₊ + least Λ₋, in 2D."""
        small, sign = np.minimum(greatest, least), np.where(greatest > least, 1, -1)
        optimum, reached = self._within_ratio(small, np.maximum(greatest, least))
        small = np.minimum(small, reached)
        left = [
            least - np.where(sign > 0, small, reached),
            greatest - np.where(sign > 0, reached, small),
        ]

        def wide(rings: RingRows) -> Operator:
            return lambda u: reduce(
                add, map(Term.__mul__, rings.ops.eigenvalues(u), map(rings.take, left))
            )

        operators = self._on_rings((left[0] > 0) | (left[1] > 0), wide)
        if optimum:
            operators.append(lambda u: optimum(u, sign) * (small + reached))
        return self._sum(operators)

    def _extremal(self, low: Floats, high: Floats, sign: int) -> Operator:
        return self._diffusing(self._between(low, high, sign), high > NOISE * high.max())

    def _between(self, low: Floats, high: Floats, sign: int) -> Operator:
        low, high = np.broadcast_arrays(low, high)
        if (low == high).all():
            return self.linear(low[:, None, None] * np.eye(self.dim))
        if self.dim == 2:
            # The extreme controls are the two multiples of the identity, and those of Pucci.
            pair, laplacian = self._pair(*(high, low)[::sign]), self.linear(np.eye(2))

            def operator(u: Floats) -> Term:
                round_ = laplacian(u)
                return best(sign, pair(u), round_ * low, round_ * high)

            return operator
        optimum, reached = self._within_ratio(low, high)
        least = np.where(reached > 0, 0, low)
        operators = self._on_rings(
            high > reached,
            lambda rings: rings.ops._extremal(rings.take(least), rings.take(high - reached), sign),
        )
        if optimum:
            operators.append(lambda u: optimum(u, sign) * reached)
        return self._sum(operators)

    def _monge_ampere(self, f: Floats) -> Operator:
        """The families reach only so near to singular matrices, and barycentric frames do the rest.
        Those are given a smaller f, by more than their error, so that they decide nowhere else."""
        scheme = self._scheme
        optimum = self._optimum(Controls(True, reach=scheme.band.outer), f)
        self._lacking |= ~optimum.covered
        if self._layout.resolves_degenerate_determinants or not self._inside.any():
            return lambda u: optimum(u, -1)
        # A lattice's own vectors serve cells of any shape.
        self._short |= self._inside & (not self._layout.uniform)
        rings, margin = self._everywhere, min(0.5, 2 * scheme.band.radius / scheme.width)
        less = np.where(optimum.covered, (1 - margin) * self._least_nearby(f), f)
        wide, missing = (
            rings.ops._monge_ampere(rings.take(less)),
            np.where(optimum.covered, 0, np.inf),
        )
        return lambda u: best(-1, optimum(u, -1) + missing, rings.lift(wide(u), np.inf))

    def _least_nearby(self, f: Floats) -> Floats:
        """A wide row would spread a point mass over its whole ring."""
        if len(f) == 1:
            return f
        everywhere, least, rings = (
            np.full(len(self._layout.points), np.inf),
            f.copy(),
            self._everywhere,
        )
        everywhere[self._rows] = f
        for w in np.eye(self.dim):
            around = everywhere[rings.scheme.second(w[None]).columns].min(axis=1)
            least[rings.places] = np.minimum(least[rings.places], around)
        return least

    @cached_property
    def _nearest_on_lattice(self) -> Optimum | None:
        """The extreme second difference along the lattice vectors to the nearest nodes."""
        families = self._layout.lattice_families(self._layout.nodes, Controls(True, 1, NEAREST))
        return (
            Optimum(self._scheme, None, self._rows, families, np.zeros(1), True)
            if families
            else None
        )

    def eigenvalues(self, u: Floats) -> tuple[Term, Term]:
        self._lacking[self._edge] = True
        if not self._inside.any():
            return self._zero(u), self._zero(u)
        rings, nearest = self._everywhere, self._nearest_on_lattice
        low, high = map(rings.lift, rings.ops.eigenvalues(u))
        if nearest is None:
            return low, high
        least, most = nearest(u, -1), nearest(u, 1)
        least *= np.where(least.value < 0, 1 / HANDICAP, HANDICAP)
        most *= np.where(most.value > 0, 1 / HANDICAP, HANDICAP)
        if (missing := self._inside & ~nearest.covered).any():  # beside a slanted, pinned wall
            least, most = least + np.where(missing, np.inf, 0), most - np.where(missing, np.inf, 0)
        return best(-1, low, least), best(1, high, most)

    @cached_property
    def _boundary_slopes(self) -> list[tuple[Floats, Operator]]:
        """D_w at the Neumann and Robin rows, for fixed directions."""
        half = half_circle(SLOPES) if self.dim == 2 else icosahedral()
        walls = ~(self._inside | self._free)[:, None]
        return [(w, self._sum(self._upwind(walls * w))) for w in (*half, *-half)]

    @cached_property
    def _fans(self) -> tuple[Ints, Rings]:
        """The free rows that have a ring, and those rings."""
        rows = np.flatnonzero(self._free)
        rings = fans(self._layout, self._rows[rows])
        self._lacking[rows[rings.count == 0]] = True
        return rows[rings.count > 0], rings.at(np.flatnonzero(rings.count))

    def _free_slope(self, u: Floats, sign: int, roots: Floats | None) -> Term:
        """The same as inside, over the directions that do not leave."""
        (at, rings), size = self._fans, len(u)
        roots = roots if roots is None or len(roots) == 1 else roots[at]
        ghost = 1e9 * abs(u).max() + 1e-200
        turned = np.append(-sign * u, np.full(len(rings.points) - size, ghost))
        found = self._scheme.shaped.least_slope(rings, turned, turned, roots).rows
        rows = self._without_ghosts(found)
        return self._fixed(maximiser(rows) if sign > 0 else rows)(u)

    def _norm(self, u: Floats, sign: int, roots: Floats | None) -> Term:
        self._scheme.check(u)
        term, walls = self._zero(u), ~(self._inside | self._free)
        if self._inside.any():
            rings = self._everywhere
            term = rings.lift(
                rings.ops._norm(u, sign, None if roots is None else rings.take(roots))
            )
        if self._free.any():
            term += self._free_slope(u, sign, roots)
        if not self._diffuses[walls].any():
            self._lacking |= walls
            return term
        slopes = (
            slope(u) if roots is None else slope(u) / lengths(roots @ w)
            for w, slope in self._boundary_slopes
        )
        return term + best(sign, *slopes)

    @cached_property
    def _round_rings(self) -> RingRows:
        """The infinity Laplacian takes its ring for round. A mesh's stretched cells have none."""
        if self._layout.symmetric:
            return RingRows(self._scheme.paper, self._rows, self._inside)
        self._short |= self._inside
        return self._everywhere

    def mean_curvature(self, u: Floats) -> Term:
        self._lacking[self._edge] = True
        if not self._inside.any():
            return self._zero(u)
        return self._round_rings.lift(self._round_rings.ops.mean_curvature(u))

    def infinity_laplacian(self, u: Floats) -> Term:
        self._lacking[self._edge] = True
        if not self._inside.any():
            return self._zero(u)
        return self._round_rings.lift(self._round_rings.ops.infinity_laplacian(u))
