"""The convergence monitor: it records the iterates, and decides when to stop."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._checks import name_nodes, one_of, positive_number, require, whole_number
from .._progress import report
from .._sets import union
from .._types import Floats, Ints, Mask
from ..neighbours.layout import Layout
from ..operators.terms import Term
from ..rows.interpolation import fill_loose
from .equations import Equations, Piece, State
from .iteration import METHODS
from .solution import ConvergenceError, Solution
from .system import System

log = logging.getLogger("widestencil")

TOLERANCE = 1e-8
NONE = np.zeros(0, np.intc)
NEWTON_STEPS = 500
# The times that Euler's steps may carry the boundary's values to the middle.
EULER_SWEEPS = 2000


@dataclass(frozen=True)
class Settings:
    order: int | None
    method: str
    tol: float
    max_iter: int | None
    callback: Callable[[Solution], object] | None = None
    ergodic: bool = False
    checks: bool = True  # whether to warn of a doubtful result

    def __post_init__(self) -> None:
        one_of(self.order, "order", (None, 2, 4))
        one_of(self.method, "method", METHODS)
        positive_number(self.tol, "tol")
        if self.max_iter is not None:
            whole_number(self.max_iter, "max_iter", 0)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of a Solution, not {self.callback!r}")
        if self.order and self.method == "euler":
            raise ValueError('the accurate scheme has no CFL bound; drop order= or method="euler"')


class Monitor:
    """Iterates on a system, and keeps the record."""

    def __init__(self, system: System, settings: Settings, stiffness: float) -> None:
        self.system, self.settings = system, settings
        self.history: list[float] = []
        euler = settings.method == "euler"
        default = int(EULER_SWEEPS * (stiffness + 0.5)) if euler else NEWTON_STEPS
        self.limit = default if settings.max_iter is None else settings.max_iter

    def guess(self, start: Equations, u: Floats, rtol: float) -> Floats:
        """Solve a linear equation roughly, to start from."""
        change = self.system.newton_step(self.system.evaluate(start, u), rtol)
        return self.system.moved(u, change[0]) if change else u

    @property
    def going(self) -> bool:
        """Whether another iteration is allowed."""
        return len(self.history) <= self.limit

    def record(self, state: State) -> None:
        self.history.append(state.residual)
        steps = len(self.history) - 1
        log.debug("iteration %d: residual %.2e", steps, state.residual)
        report(f"iteration {steps}, residual {state.residual:.1e}")
        if steps and self.settings.callback:
            self.settings.callback(self.solution(state))

    def converge(
        self,
        equations: Equations,
        u: Floats,
        check: Callable[[System, Equations, State], None] | None = None,
        loose: float = 0.0,
    ) -> State:
        """Solve monotone equations, or raise. `check` looks at the first iterate."""
        system, tol = self.system, max(self.settings.tol, loose)
        state = system.evaluate(equations, u)
        if not np.isfinite(state.merit):
            nodes = system.layout.names(system.free)
            require(
                np.isfinite(system.collect(state.pieces, lambda term: term.value)),
                nodes,
                "F is NaN or infinite",
                "check the data, or give initial=",
            )
        if check:
            check(system, equations, state)
        if not self.history:
            self.record(state)
        least, singular_rows = state.largest, state.singular_rows
        self.best = state.u, state.constant
        iterates = METHODS[self.settings.method](system, equations, state, tol)
        while self.going and not state.converged(tol):
            following = next(iterates, None)
            if following is None:
                break
            state = following
            self.record(state)
            if state.largest < least and not state.provisional:
                least, self.best = state.largest, (state.u, state.constant)
        if state.converged(tol):
            self._refuse_singular(state, singular_rows)
            return state
        state = system.evaluate(equations, *self.best)
        self._refuse_singular(state, singular_rows)
        cure = (
            "raise max_iter"
            if not self.going
            else 'use method="newton-euler", or a better initial='
        )
        raise ConvergenceError(
            f"no convergence after {len(self.history) - 1} iterations: the residual is "
            f"{state.residual:.1e}, and tol is {tol:.1e}{self._worst(state)}; {cure}, and "
            "check that the problem has a solution. The best iterate is this error's .solution",
            self.solution(state),
        )

    def _worst(self, state: State) -> str:
        worst = self.system.free[abs(state.defect) >= state.largest]
        return f" (worst at {name_nodes(self.system.layout.names(worst))})" if len(worst) else ""

    def _refuse_singular(self, state: State, at_first: Mask | None) -> None:
        """Refuse rows that ignored u at the start, and that no choice could make depend on it."""
        if at_first is not None and state.singular_rows is not None and not self.settings.ergodic:
            require(
                ~(at_first & state.singular_rows) | (self.system.bound(state) != 0),
                self.system.layout.names(self.system.free),
                "the equation does not involve u",
                "give it diffusion, drift or decay there",
            )

    def solution(self, state: State) -> Solution:
        return self.describe(self.system, self.levelled(state), state.pieces, state)

    def levelled(self, state: State) -> Floats:
        """u, with mean zero if it is fixed only up to a constant."""
        system, u = self.system, state.u
        return u - system.mean(u[system.free]) if system.has_null_space(state) else u

    def describe(self, system: System, u: Floats, pieces: list[Piece], state: State) -> Solution:
        return replace(
            make_solution(system.layout, u, self.settings.order, pieces, system.unbound),
            residual=state.residual,
            iterations=max(0, len(self.history) - 1),
            history=np.array(self.history),
            constant=state.constant,
            wide_fraction=system.mean(system.collect(pieces, Term._wide) > 0),
        )


def make_solution(
    layout: Layout, u: Floats, order: int | None, pieces: Sequence[Piece] = (), free: Ints = NONE
) -> Solution:
    """Values in the layout's order as a solution with no history. `free` has no condition."""
    u = layout.scatter(slice(None), u)
    fill_loose(layout, u)
    depth = max((len(piece.term._choices) for piece in pieces), default=0)
    branches = np.full((len(layout.points), depth), -1, np.intc)
    for piece in pieces:
        for level, choice in enumerate(piece.term._choices):
            branches[piece.active_nodes, level] = (
                choice if piece.active is None else choice[piece.active]
            )
    shown = union(layout.nodes, free)
    branches = layout.scatter(shown, branches[shown], -1)
    control = None
    for piece in pieces:
        if (own := piece.term._control) is not None:
            if control is None:
                control = np.full((len(layout.points), *own.shape[1:]), np.nan)
            control[piece.active_nodes] = own if piece.active is None else own[piece.active]
    control = None if control is None else layout.scatter(slice(None), control)
    return Solution(
        u, 0.0, 0, np.zeros(1), branches, _layout=layout, _order=order, _control=control
    )
