"""The filtered scheme of Froese and Oberman (2013), solved by active sets.

The filtered equation is the accurate one, F_A = 0, wherever F_A is within ε of the monotone F_M,
and F_M = 0 where it is far. Each node here takes one of the two. A result is returned only if
|F_M| ≤ ε at every node, with ε → 0 under refinement, and that is all the convergence proof uses.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._rows import ROUGHNESS, gradient_of, hessian_of
from .._types import Floats, Ints, Mask
from ..linalg.linear import FULL, TENTATIVE, Budget
from ..operators.accurate import AccurateOperators
from ..operators.operators import Operator
from ..operators.terms import Term, switch
from .iteration import newton
from .monitor import Monitor
from .system import Equations, State

log = logging.getLogger("widestencil")

# ε over the truncation error that the monotone scheme would have on a typical Hessian.
WIDTH = 4
# The typical Hessian counts for at most this many times range / L², so that a wild iterate cannot
# widen the filter that judges it.
STEEPEST = 400
# A row is degenerate if its diffusion's second eigenvalue is below this share of the first.
DEGENERATE = 0.02
# u is rough where its fourth differences exceed these shares of its second, there and on average.
# A jump in the Hessian passes; an infinite one does not, however fine the cloud. Nothing smooths
# the errors of a degenerate equation, so it bears less.
ROUGH, ROUGH_IF_DEGENERATE = (0.06, 0.17), (0.02, 0.02)
ROUNDS = 4
NEWTON_STEPS = 20
# After this many steps a smooth solution looks smooth.
SETTLED = 3
# With a smaller share of accurate nodes, the monotone ones decide the error.
WORTHWHILE = 0.4
# Newton's method is given up after so many steps that each leave more than this share.
STALLED_STEPS, PROGRESS = 2, 0.6
# Where it is given up, the rows with this share of the largest residual are blamed.
UNCONVERGED = 0.05
# The first guess must be solved well enough to have a smooth Hessian.
GUESS_RTOL = 1e-4
# The iteration's own error shows this much larger in a fourth difference, and in the monotone F.
NOISE_GAIN, SLACK = 100, 10


@dataclass(frozen=True)
class Filtered:
    state: State
    accurate: Mask  # over the unknowns
    width: Floats


class Filter:
    def __init__(
        self, monitor: Monitor, monotone: Equations, ops: AccurateOperators, interior: Operator
    ) -> None:
        self.monitor, self.system, self.layout = monitor, monitor.system, monitor.system.layout
        self.monotone, self.ops, self.interior = monotone, ops, interior
        self.switches = bool(interior(np.zeros(len(self.system.unknown)))._choices)
        gradient = gradient_of(self.layout.dim)
        self.at_boundary = self.layout.accurate_weights(self.system.flux, ops._order, gradient)
        self.usable = self.system.collect(ops._weights.usable, self.at_boundary.usable) > 0

    def _boundary(self, u: Floats) -> Term:
        system = self.system
        parts = tuple(zip(-system.outward.T, self.at_boundary.rows.values()))
        value = sum(scale * system.scheme.apply(rows, u, system.flux) for scale, rows in parts)
        return system.condition(u, Term(np.asarray(value), parts))

    def mixed(self, accurate: Mask, interior: Operator | None = None) -> Equations:
        """The accurate equations at some unknowns, and the monotone ones at the rest."""

        def blend(nodes: Ints, rough: Operator, exact: Operator) -> Operator:
            chosen = accurate[self.system.unknown[nodes]]

            def operator(u: Floats) -> Term:
                terms = rough(u), exact(u)
                term = switch(
                    terms, chosen.astype(np.intc), np.where(chosen, terms[1].value, terms[0].value)
                )
                return replace(term, _choices=term._choices[1:])

            return exact if chosen.all() else operator

        return Equations(
            blend(self.layout.nodes, self.monotone.interior, interior or self.interior),
            blend(self.system.flux, self.monotone.boundary, self._boundary),
            monotone=False,
        )

    def curvature(self, u: Floats) -> Floats:
        hessian = self.ops._derivatives(u, hessian_of(self.layout.dim))
        return np.sqrt(
            np.sum([entry**2 * (1 + (a != b)) for (a, b), entry in hessian.items()], axis=0)
        )

    def rough(self, state: State, degenerate: Mask | None = None) -> Mask:
        """Where u is not resolved: its fourth differences are not small beside its second."""
        system, curvature = self.system, self.curvature(state.u)
        degenerate = self.degenerate(state.u) if degenerate is None else degenerate
        roughness = abs(self.ops._derivatives(state.u, [ROUGHNESS])[ROUGHNESS])
        roughness -= NOISE_GAIN * max(
            self.monitor.settings.tol * state.unit * system.stiffness, state.floor
        )
        sizes = np.column_stack([curvature, np.full_like(curvature, system.mean(curvature))])
        strict = degenerate[system.unknown[self.layout.nodes], None]
        limit = np.einsum("ni,ni->n", sizes, np.where(strict, ROUGH_IF_DEGENERATE, ROUGH))
        resolved = roughness <= limit * self.layout.spacing**2
        # Where an equation switches between branches, a jump in the Hessian is to be expected.
        return self._at_interior(~(resolved | (self.switches & ~strict[:, 0])))

    def _anywhere(self, marked: Mask) -> bool:
        return self.system.total(marked.sum()) > 0

    def _at_interior(self, marked: Mask) -> Mask:
        return self.system.collect(marked, np.zeros(len(self.system.flux))) > 0

    def judge(self, state: State) -> tuple[Mask, Floats]:
        """Where the monotone equation fails by more than ε; and ε."""
        system, scheme, u = self.system, self.system.scheme, state.u
        rough = system.evaluate(self.monotone, u, state.constant)
        typical = system.mean(self.curvature(u))
        # Interpolation errs by h² D²u in a neighbour's value, and uneven arms by R³ D³u.
        allowed = np.minimum(
            typical * self.spacing**2, STEEPEST * rough.unit * system.stiffness / scheme.width**2
        )
        allowed *= WIDTH * (1 + scheme.band.radius**3 / scheme.width)
        allowed += max(self.monitor.settings.tol * rough.unit, rough.floor) * SLACK
        return ~(abs(rough.defect) <= allowed), allowed * rough.diagonal

    @cached_property
    def spacing(self) -> Floats:
        inward, flux = self.system.inward, self.system.flux
        return self.system.collect(
            self.layout.spacing, 1 / inward.total if len(flux) else np.empty(0)
        )

    def degenerate(self, u: Floats) -> Mask:
        """Where the accurate equation has diffusion along one direction only."""
        dim, rows = self.layout.dim, self.ops._weights.rows
        entry = {id(rows[d]): d for d in hessian_of(dim)}
        diffusion = np.zeros((dim, dim, len(self.layout.nodes)))
        for scale, part in self.interior(u)._parts:
            if id(part) in entry:
                a, b = entry[id(part)]
                diffusion[a, b] += scale / 2
                diffusion[b, a] += scale / 2
        trace = np.einsum("iin->n", diffusion)
        products = (trace**2 - np.einsum("ijn,ijn->n", diffusion, diffusion)) / 2  # of eigenvalues
        return self._at_interior(products < DEGENERATE * trace**2)

    def widen(self, troubled: Mask, times: int) -> Mask:
        """Add the unknowns whose accurate stencils reach a troubled one."""
        system = self.system
        for _ in range(times):
            marked = system.moved(np.zeros(len(system.unknown)), troubled.astype(float)) > 0
            reached = [weights.reach(marked) for weights in (self.ops._weights, self.at_boundary)]
            troubled = troubled | (system.collect(*reached) > 0)
        return troubled

    def attempt(
        self, accurate: Mask, u: Floats, budget: Budget, check_smoothness: bool
    ) -> tuple[State, bool]:
        """Newton's method, given up as soon as it stops gaining. Returns the best iterate.

        With `check_smoothness`, it is also given up when the iterate has settled, and is rough.
        """
        system, tol = self.system, self.monitor.settings.tol
        equations, idle = self.mixed(accurate), 0
        best = state = system.evaluate(equations, u)
        if not self.monitor.history:
            self.monitor.record(state)
        iterates = newton(system, equations, state, tol, budget=budget)
        for step in range(NEWTON_STEPS):
            hopeless = idle >= STALLED_STEPS or not np.isfinite(state.merit)
            if state.converged(tol) or hopeless or not self.monitor.going:
                break
            if check_smoothness and step == SETTLED and self._anywhere(self.rough(state)):
                break
            if (following := next(iterates, None)) is None:
                break
            state = following
            self.monitor.record(state)
            idle = 0 if state.merit < PROGRESS * best.merit else idle + 1
            best = state if state.merit < best.merit else best
        return (state, True) if state.converged(tol) else (best, False)

    def _budget(self, guess: Floats, linear: bool) -> Budget:
        """Multigrid is slow on an accurate equation that is degenerate throughout. That is worth
        waiting for, or factorising, only if the solution promises to be smooth."""
        system, degenerate = self.system, self.degenerate(guess)
        if system.mean(degenerate) < 1 / 2:
            return TENTATIVE
        state = system.evaluate(self.mixed(self.usable), guess)
        return FULL if linear or not self._anywhere(self.rough(state, degenerate)) else TENTATIVE

    def solve(self, u: Floats, start: Operator | None, monotone: Callable[[], State]) -> Filtered:
        """`start` is an accurate equation for a first guess. `monotone` solves the monotone one."""
        system, monitor, budget = self.system, self.monitor, TENTATIVE
        accurate, fallback = self.usable, None
        if self.switches:
            # Free boundaries take many steps to find, and monotone steps are the cheaper.
            fallback = monotone()
            guess = fallback.u
            accurate = accurate & ~self.widen(self.degenerate(guess), 1)
        else:
            # The monotone solution is rough at the scale of the nodes, and Newton's method on
            # eigenvalues stalls from it. So start from a smooth guess.
            guess = (
                u
                if start is None
                else monitor.guess(self.mixed(accurate, start), u, GUESS_RTOL, budget)
            )
            budget = self._budget(guess, start is None)
        for round_ in range(ROUNDS):
            if system.mean(accurate) < WORTHWHILE or not monitor.going:
                break
            check_smoothness = round_ == 0 and budget == TENTATIVE
            state, converged = self.attempt(accurate, guess, budget, check_smoothness)
            budget, guess = TENTATIVE, state.u
            troubled, width = self.judge(state) if converged else (np.zeros_like(accurate), guess)
            # Only the first round is asked to be smooth: the monotone patches never are.
            degenerate = self.degenerate(state.u)
            troubled |= not round_ and self.rough(state, degenerate)
            if converged and not self._anywhere(troubled & accurate):
                return Filtered(state, accurate, width)
            if not converged and (round_ or not self._anywhere(troubled | degenerate)):
                troubled = abs(state.defect) > UNCONVERGED * state.largest
            accurate = accurate & ~self.widen(
                self.widen(troubled & accurate, 1) | (degenerate & accurate), 1 + round_
            )
            log.info("filter: %.1f%% of the unknowns stay accurate", 100 * system.mean(accurate))

        state = fallback or monotone()
        monitor.history[-1] = state.residual
        return Filtered(state, np.zeros_like(accurate), self.judge(state)[1])
