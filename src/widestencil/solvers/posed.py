"""From what the user gave to a problem, at one time after another."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._types import Data, Floats
from ..equations.conditions import Boundary, Conditions, is_steady, pinned_groups, resolve
from ..equations.equation import Equation, as_equation
from ..equations.regimes import Regimes
from ..geometry.cloud import Cloud
from ..linalg.linear import LinearSolver
from ..schemes.scheme import Scheme
from ..schemes.stencils import Stencils, scheme_for
from .coupled import Coupled, Rate, Stacked
from .monitor import Settings
from .problem import Problem
from .solution import Solution
from .system import System


class Posed:
    """A distributed run gives its own scheme, and makes its own systems."""

    def __init__(
        self,
        equation: Equation | Regimes,
        on: Cloud | Stencils | Scheme,
        boundary: Boundary | Sequence[Boundary] | None,
        settings: Settings,
        linear_solver: LinearSolver | None,
        time: float | None = None,
        rate: Rate | None = None,
    ) -> None:
        self.equation = equation if isinstance(equation, Regimes) else as_equation(equation)
        self.equations = equation.equations if isinstance(equation, Regimes) else (equation,)
        self.settings, self.time, self.rate = settings, time, rate
        boundaries = self._for_each(boundary)
        self.scheme = on if isinstance(on, Scheme) else scheme_for(on, partial(_pins, boundaries))
        cloud = self.scheme.layout.cloud
        self.boundaries = [
            own._natural_boundary(cloud) if given is None else given
            for own, given in zip(self.equations, boundaries)
        ]
        self.steady_boundary = all(map(is_steady, self.boundaries))
        self.systems = [
            self._system(resolve(given, cloud, time), linear_solver) for given in self.boundaries
        ]
        self.problem = self._discretize(None)

    def _system(self, conditions: Conditions, linear_solver: LinearSolver | None) -> System:
        return System(self.scheme, conditions, linear_solver)

    def _for_each(self, given: Any) -> list[Any]:
        count = len(self.equations)
        listed = isinstance(given, list | tuple) or bool(getattr(given, "ndim", 0))
        if isinstance(self.equation, Regimes) and listed and len(given) == count:
            return list(given)
        return [given] * count

    def _discretize(self, system: System | None) -> Problem:
        equation, rate = self.equation, self.rate
        if isinstance(equation, Regimes):
            stacked = system if isinstance(system, Stacked) else Stacked(self.systems)
            return Coupled(equation, stacked, self.settings, self.time, rate)
        build = None if rate is None else lambda ops: equation._implicit(ops, rate(ops, 0))
        return Problem(equation, self.systems[0], self.settings, self.time, build)

    def sample(self, initial: Data | Sequence[Data]) -> Floats:
        """Each regime's values in turn, in the layout's order."""
        sample = self.scheme.layout.sample
        return np.concatenate(
            [sample(own, "initial", self.time) for own in self._for_each(initial)]
        )

    @property
    def steady(self) -> bool:
        return self.steady_boundary and not self.problem.unsteady

    def move_to(self, time: float) -> None:
        self.time, same = time, True
        for k, system in enumerate([] if self.steady_boundary else self.systems):
            conditions = resolve(self.boundaries[k], self.scheme.layout.cloud, time)
            if not system.impose(conditions):
                self.systems[k], same = self._system(conditions, system.solver.custom), False
        if self.problem.unsteady or not same:
            self.problem = self._discretize(self.problem.system if same else None)

    def result(self, solutions: list[Solution]) -> Solution | list[Solution]:
        return solutions if isinstance(self.equation, Regimes) else solutions[0]


def _pins(boundaries: list[Boundary | None], cloud: Cloud) -> tuple[str, ...]:
    names = {pinned_groups(boundary, cloud) for boundary in boundaries}
    if len(names) > 1:
        raise ValueError("the regimes pin different interior groups; pin the same ones in each")
    return names.pop()
