"""The filtered scheme of Froese and Oberman (2013), solved by active sets.

The filtered equation is the accurate one, F_A = 0, wherever F_A is within ε of the monotone F_M,
and F_M = 0 where it is far. Each node here takes one of the two. A result is returned only if
|F_M| ≤ ε at every node, with ε → 0 under refinement, and that is all the convergence proof uses.
"""

import logging
from dataclasses import dataclass

import numpy as np

from .._rows import ROUGHNESS, hessian_of
from .._types import Floats, Mask
from .._vectors import congruent, lengths
from ..operators.terms import Term
from .accurate_equations import AccurateEquations
from .equations import Equations, Piece, State
from .iteration import newton
from .monitor import Monitor

log = logging.getLogger("widestencil")

# ε over the truncation error that the monotone scheme would have on the Hessian.
WIDTH = 4
# The Hessian counts for at most this many times range / L², so that a wild iterate cannot widen the
# filter that judges it.
STEEPEST = 400
# u is rough where its fourth differences exceed these shares of its second, there and on average.
# Nothing smooths the errors of a degenerate equation, so it bears less.
ROUGH, ROUGH_IF_DEGENERATE = (0.06, 0.12), (0.02, 0.02)
# Where the schemes meet, at a distance ρ from a singularity, flux of order (h / ρ)² is lost. So ρ
# must not shrink with h. It is this share of the cloud's half-width.
PATCH = 0.25
# In cells, about how far an accurate stencil reaches.
REACH = 2
# The iteration's own error shows this much larger in a fourth difference, and in the monotone F.
NOISE_GAIN, SLACK = 100, 10
ROUNDS, NEWTON_STEPS = 5, 20
# Newton's method is given up after so many steps that each leave more than this share.
STALLED_STEPS, PROGRESS = 2, 0.6
# Where it is given up, the rows with this share of the largest residual are blamed.
UNCONVERGED = 0.05


@dataclass(frozen=True)
class Filtered:
    state: State
    accurate: Mask  # over the unknowns
    width: Floats


class Filter:
    def __init__(self, monitor: Monitor, monotone: Equations, accurate: AccurateEquations) -> None:
        self.monitor, self.system, self.layout = monitor, monitor.system, monitor.system.layout
        self.monotone, self.accurate, self.usable = monotone, accurate, accurate.usable
        self.metric = self.layout.metric(self.layout.nodes)

    def mixed(self, accurate: Mask) -> Equations:
        """The accurate equations at some unknowns, and the monotone ones at the rest."""
        system = self.system

        def pieces(u: Floats) -> list[Piece]:
            found = [p.where(accurate[system.unknown[p.nodes]]) for p in self.accurate.pieces(u)]
            if not accurate.all():
                found += [
                    p.where(~accurate[system.unknown[p.nodes]]) for p in self.monotone.pieces(u)
                ]
            return found

        return Equations(pieces, self.monotone.stiffness, close=self.monotone.close)

    def bending(self, u: Floats) -> tuple[Floats, Floats]:
        """The size of u's second differences over one cell; and what the mean Hessian gives."""
        ops, square = self.accurate.ops, self.layout.cell_length**2
        hessian = congruent(self.metric, ops._hessian(ops._derivatives(u, hessian_of(ops.dim))))
        own = np.sqrt(np.einsum("nij,nij->n", hessian, hessian)) * square
        return own, self.system.mean(own / square) * square

    def degenerate(self, u: Floats) -> Mask:
        return self.accurate.degenerate(u)

    def noise(self, state: State) -> float:
        return max(self.monitor.settings.tol * state.unit, state.floor)

    def rough(self, state: State, degenerate: Mask) -> Mask:
        """Where u is not resolved: its fourth differences are not small beside its second."""
        roughness = abs(self.accurate.ops._derivatives(state.u, [ROUGHNESS])[ROUGHNESS])
        strict, bending = degenerate[self.system.unknown[self.layout.nodes]], self.bending(state.u)
        shares = np.where(strict[:, None], ROUGH_IF_DEGENERATE, ROUGH)
        limit = (
            shares[:, 0] * bending[0] + shares[:, 1] * bending[1] + NOISE_GAIN * self.noise(state)
        )
        return self.accurate.spread(~(roughness <= limit))

    def judge(self, state: State) -> tuple[Mask, Floats]:
        """Where the monotone equation fails by more than ε; and ε."""
        system, scheme, layout = self.system, self.system.scheme, self.layout
        monotone = system.evaluate(self.monotone, state.u, state.constant)
        steepest = STEEPEST * monotone.spread / scheme.width**2
        bending = np.zeros(len(system.unknown))
        bending[layout.nodes] = np.minimum(np.add(*self.bending(state.u)), steepest)
        system.share(bending)
        for rows in self.accurate.at_boundary.rows.values():
            bending[system.flux] = np.maximum(
                bending[system.flux], bending[rows.columns].max(axis=1, initial=0)
            )
        # As a share of the bending, a narrow row errs by o(1), an upwind one by as much as it
        # leans, and a wide one by 1 for its interpolation and by R³ / L for its uneven arms.
        wide = system.collect(monotone.pieces, Term._wide) > 0
        share = (
            scheme.width ** (-2 / 3)
            + self.lean(monotone)
            + wide * (1 + scheme.band.radius**3 / scheme.width)
        )
        allowed = WIDTH * share * bending[system.free] + SLACK * self.noise(monotone)
        return ~(abs(monotone.defect) <= allowed), allowed * monotone.diagonal

    def lean(self, state: State) -> Floats:
        """In cells, how far the mean of each row's neighbours is from the node."""
        system, layout = self.system, self.layout
        drift = np.zeros((len(system.unknown), layout.dim))
        for axis, x in enumerate(np.ascontiguousarray(layout.points.T)):
            for piece in state.pieces:
                for scale, rows in piece.term._parts:
                    drift[piece.nodes, axis] += scale * system.scheme.apply(rows, x, piece.nodes)
        lean = np.ones(len(system.free))
        own = system.unknown[layout.nodes]
        whitened = np.einsum("...ij,...j->...i", np.linalg.inv(self.metric), drift[layout.nodes])
        lean[own] = lengths(whitened) / (layout.cell_length * state.diagonal[own])
        return lean

    def anywhere(self, marked: Mask) -> bool:
        return self.system.total(marked.sum()) > 0

    def widen(self, marked: Mask, times: int) -> Mask:
        for _ in range(times):
            marked = self.accurate.reach(marked)
        return marked

    def attempt(self, accurate: Mask, u: Floats, constant: float) -> tuple[State, bool]:
        """Newton's method, given up as soon as it stops gaining. Returns the best iterate."""
        system, tol = self.system, self.monitor.settings.tol
        equations, idle = self.mixed(accurate), 0
        best = state = system.evaluate(equations, u, constant)
        iterates = newton(system, equations, state, tol)
        for _ in range(NEWTON_STEPS):
            if state.converged(tol) or idle >= STALLED_STEPS or not self.monitor.going:
                break
            if (following := next(iterates, None)) is None:
                break
            state = following
            self.monitor.record(state)
            idle = 0 if state.merit < PROGRESS * best.merit else idle + 1
            best = state if state.merit < best.merit else best
        return (state, True) if state.converged(tol) else (best, False)

    def finished(self, monotone: State) -> State:
        if monotone.converged(self.monitor.settings.tol):
            return monotone
        return self.monitor.converge(self.monotone, monotone.u)

    def solve(self, monotone: State, within: Mask | None = None) -> Filtered:
        """From the monotone solution, which is also what is left if no accurate one is found.

        It may be rough, and is finished only if the first attempt is not kept."""
        system, already = self.system, np.zeros(len(self.usable), bool)
        if self.monitor.settings.order == 2:
            # Where the monotone equation holds the flux, it is second-order and more robust.
            already[monotone.governed] = True
            already &= (self.layout.boundary[system.free] > 0) & self.usable
        accurate = self.usable & ~already
        whole = within is None or not self.anywhere(accurate & ~within)
        accurate &= True if within is None else within
        for round_ in range(ROUNDS):
            if not system.total(accurate.sum()) or not self.monitor.going:
                break
            state, converged = self.attempt(accurate, monotone.u, monotone.constant)
            degenerate, rough = self.degenerate(state.u), np.zeros(len(accurate), bool)
            if whole and round_ == 0:  # monotone patches are never smooth
                rough = self.rough(state, degenerate) & accurate
            if converged:
                troubled, width = self.judge(state)
                if not self.anywhere(troubled & accurate | rough):
                    return Filtered(state, accurate | already, width)
            else:
                troubled = abs(state.defect) > UNCONVERGED * state.largest
            if self.anywhere(rough):
                rough = self.widen(rough, int(np.ceil(PATCH * system.scheme.width / REACH)))
            if self.anywhere(degenerate & (rough | troubled & accurate)):
                troubled |= degenerate
            accurate = accurate & ~rough & ~self.widen(troubled & accurate, 2**round_)
            log.info("filter: %.1f%% of the unknowns stay accurate", 100 * system.mean(accurate))
            monotone = self.finished(monotone)
        monotone = self.finished(monotone)
        self.monitor.history[-1] = monotone.residual
        return Filtered(monotone, np.zeros_like(accurate), self.judge(monotone)[1])
