"""One implicit time step: Euler's, or the second-order backward difference (BDF2).

Both solve F[u] = (u − base) / length. BDF2 damps stiff modes at once, so a kink does not ring.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Floats, Mask
from ..operators.operators import Operator, Operators
from ..rows.differences import lagrange_basis
from .monitor import make_solution
from .posed import Posed
from .problem import Problem, Settled
from .solution import Solution
from .system import System

# The data are surveyed again when the step or the time that has passed has grown this much.
RESURVEY = 4
# Where the filter has refused the accurate scheme, it is tried again after this many steps.
REFILTER = 10


class Implicit:
    base: Floats
    length = np.inf

    def rate(self, ops: Operators, offset: int) -> Operator:
        return lambda u: (ops.value(u) - self.base[offset:][ops._rows]) / self.length


class Past(NamedTuple):
    """The last few solutions, and the times since the start. The initial values stand alone, since
    they need not meet the conditions."""

    times: tuple[float, ...]
    values: tuple[Floats, ...]

    def then(self, time: float, u: Floats, kept: int) -> "Past":
        kept = kept if self.times[-1] else 1
        return Past((*self.times, time)[-kept:], (*self.values, u)[-kept:])


class Step(NamedTuple):
    settled: Settled
    past: Past
    error: Floats | None  # for each regime an estimate, once there is enough of a past


class Stepper:
    def __init__(self, posed: Posed, implicit: Implicit, start: float, order: int) -> None:
        self.posed, self.implicit, self.start = posed, implicit, start
        self.order, self._count = order, 0
        self._accurate: Mask | None = None
        self._fastest = np.inf  # the greatest diagonal of F
        self._surveyed: tuple[System | None, float, float] = (None, 0.0, 0.0)
        self._stiffness: tuple[Problem | None, float] = (None, 1.0)

    def _problem(self, time: float, base: Floats, length: float) -> Problem:
        posed = self.posed
        posed.move_to(self.start + time)
        self.implicit.base, self.implicit.length, problem = base, length, posed.problem
        for system in (*posed.systems, problem.system):
            system.step, system.solver.keeps = length, True
        if self._stiffness[0] is not problem:
            self._stiffness = problem, problem.monotone.stiffness
        # The step's own decay shortens the way that a residual can travel.
        stiffness = min(self._stiffness[1], 1 + 2 * length * self._fastest)
        problem.monotone = replace(problem.monotone, stiffness=stiffness, rebuild=None, close=True)
        return problem

    def shown(self, u: Floats) -> list[Solution]:
        """Values that were not solved for, as solutions."""
        return [make_solution(self.posed.scheme.layout, part, None) for part in self.by_regime(u)]

    def by_regime(self, u: Floats) -> Floats:
        return u.reshape(len(self.posed.equations), -1)

    def greatest(self, values: Floats) -> Floats:
        """For each regime, the greatest of its values on any rank."""
        return np.array(self.posed.problem.system.greatest(*self.by_regime(values).max(axis=1)))

    def limits(self, u: Floats) -> tuple[Floats, Floats]:
        """For each regime, the least and the greatest value."""
        return -self.greatest(-u), self.greatest(u)

    def speed(self, u: Floats) -> float:
        """The fastest rate of change at the start: of the stiffest mode, or of u itself."""
        problem = self._problem(0, u, np.inf)
        u = problem.system.with_boundary(u.copy())
        state = problem.system.evaluate(problem.monotone, u)
        diagonal = (
            state.diagonal if state.singular_rows is None else state.diagonal * ~state.singular_rows
        )
        limits = np.array(self.limits(u))
        size = np.ptp(limits) or abs(limits).max() or np.inf
        rates = np.maximum(abs(diagonal), abs(state.defect * state.diagonal) / size)
        return problem.system.greatest(np.nan_to_num(rates[state.governed]).max(initial=0))[0]

    def step(self, past: Past, time: float) -> Step:
        times, values = past
        base, length = values[-1], time - times[-1]
        if self.order == 2 and len(times) > 1:
            ratio = length / (times[-1] - times[-2])
            base = base + ratio**2 / (1 + 2 * ratio) * (base - values[-2])
            length *= (1 + ratio) / (1 + 2 * ratio)
        guess = values[-1].copy()
        if len(times) > 1:
            weights = lagrange_basis(np.array([times]), np.array([time]))
            for weight, u in zip(weights, values[:-1]):
                guess += weight[0] * (u - values[-1])
        problem = self._problem(time, base, length)
        system, (last, *sizes) = problem.system, self._surveyed
        survey = last is not system or length > RESURVEY * sizes[0] or time > RESURVEY * sizes[1]
        if survey:
            self._surveyed = (system, length, time)
        fresh = survey or self._count % REFILTER == 0
        settled = problem.settle(guess.copy(), survey, None if fresh else self._accurate)
        self._count += 1
        self._accurate = settled.filtered.accurate if settled.filtered else None
        state, error = settled.state, None
        (diagonal,) = system.greatest(state.diagonal[state.governed].max(initial=0))
        self._fastest = max(0.0, diagonal - 1 / length)
        if len(times) > self.order:
            # The step and the extrapolation err by multiples of the same derivative.
            miss, nodes = np.zeros(len(guess)), system.free[state.governed]
            miss[nodes] = abs(state.u - guess)[nodes]
            error = self.greatest(miss) * length / (time - times[0])
        return Step(settled, past.then(time, state.u, self.order + 1), error)
